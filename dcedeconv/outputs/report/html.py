"""Filling the templates. Everything is escaped, and every picture is embedded."""

import base64
import math
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined


def png_uri(png: bytes) -> str:
    """Return a PNG as a data address, so that the page needs no other file."""
    return "data:image/png;base64," + base64.b64encode(png).decode()


def format_figure(value: float | None) -> str:
    """Write a number with three significant digits, and without an exponent in the usual range."""
    if value is None or math.isnan(value):
        return "\N{EN DASH}"
    return f"{value:,.0f}" if 999 < abs(value) < 1e9 else f"{value + 0.0:.3g}"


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
    environment.filters.update(png=png_uri, rounded=format_figure)
    return environment


def render(template: str, **context: Any) -> bytes:
    """Fill a template, and return the page as UTF-8."""
    return template_environment().get_template(template).render(context).encode(errors="replace")
