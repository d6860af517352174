"""Filling the templates. Everything is escaped, and every picture is embedded."""

import base64
import math
import re
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

MIN_SHOWN_MEASURE = 1e-4


def png_uri(png: bytes) -> str:
    """Return a PNG as a data address, so that the page needs no other file."""
    return "data:image/png;base64," + base64.b64encode(png).decode()


def format_figure(value: float | None) -> str:
    """Write a number with three significant digits, and without an exponent in the usual range."""
    if value is None or math.isnan(value):
        return "\N{EN DASH}"
    return f"{value:,.0f}" if 999 < abs(value) < 1e9 else f"{value + 0.0:.3g}"


def format_measure(value: float | None) -> str:
    """Write a measure of tissue. What is left of a 0 after a fit, such as 6e-08,
    is written as 0.
    """
    return format_figure(value and (0 if abs(value) < MIN_SHOWN_MEASURE else value))


def format_change(percent: float | None) -> str:
    """Write a change in percent, with its sign."""
    if percent is None:
        return "\N{EN DASH}"
    return f"{round(percent):+,} %".replace("-", "\N{MINUS SIGN}").replace(
        " ", "\N{NO-BREAK SPACE}"
    )


def keep_options_whole(text: str) -> Markup:
    """Escape a text, and mark each option in it, so that no line breaks inside an option."""
    return Markup(re.sub(r"(?<![\w-])--[a-z][a-z0-9-]*", r"<code>\g<0></code>", str(escape(text))))


@cache
def template_environment() -> Environment:
    """Return the Jinja environment, which escapes all text."""
    environment = Environment(
        loader=PackageLoader("dcedeconv.outputs.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        png=png_uri,
        rounded=format_figure,
        measure=format_measure,
        change=format_change,
        prose=keep_options_whole,
    )
    return environment


def render(template: str, **context: Any) -> bytes:
    """Fill a template, and return the page as UTF-8."""
    return template_environment().get_template(template).render(context).encode(errors="replace")
