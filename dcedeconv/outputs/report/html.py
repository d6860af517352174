"""Filling the templates. Everything is escaped, and every picture is embedded."""

import base64
import re
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from ...support.wording import format_change, format_figure, format_measure


def png_uri(png: bytes) -> str:
    """Return a PNG as a data address, so that the page needs no other file."""
    return "data:image/png;base64," + base64.b64encode(png).decode()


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
