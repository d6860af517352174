"""Filling the templates. Everything is escaped, and every picture is embedded."""

import base64
import math
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined


def png_uri(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def rounded(value: float | None) -> str:
    """Three significant digits, without an exponent in the usual range."""
    if value is None or math.isnan(value):
        return "\N{EN DASH}"
    return f"{value:,.0f}" if 999 < abs(value) < 1e9 else f"{value + 0.0:.3g}"


@cache
def templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("dcedeconv.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(png=png_uri, rounded=rounded)
    return environment


def render(template: str, **context: Any) -> bytes:
    return templates().get_template(template).render(context).encode(errors="replace")
