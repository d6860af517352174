"""Using matplotlib with its default settings, whatever the user's configuration is, and finding
fonts.
"""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from ...support.findings import log_finding

PLOT_FORMATS = ".png", ".pdf", ".svg"
_settings_lock = threading.RLock()  # matplotlib's settings belong to the whole process


def import_matplotlib() -> Any:
    """Import matplotlib without MPLBACKEND, which a notebook may set to a backend that is not
    installed.
    """
    with _settings_lock:
        backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
        try:
            import matplotlib
        finally:
            if backend is not None:
                os.environ["MPLBACKEND"] = backend
        if backend:
            with suppress(ValueError):  # the caller's own figures still get it, if it exists
                matplotlib.rcParams["backend"] = backend
    return matplotlib


@contextmanager
def default_matplotlib(changes: dict[str, Any] | None = None) -> Iterator[None]:
    """Use matplotlib's default settings, with these `changes`, inside the block."""
    with _settings_lock:
        matplotlib = import_matplotlib()
        defaults = {k: v for k, v in matplotlib.rcParamsDefault.items() if k != "backend"}
        with matplotlib.rc_context(defaults | (changes or {})):
            yield


@cache
def find_font_with(character: str) -> str | None:
    """Return the family of an installed font that has this character."""
    from matplotlib.font_manager import findfont, fontManager
    from matplotlib.ft2font import FT2Font

    usual = findfont("DejaVu Sans")
    for path, family in [(usual, "DejaVu Sans"), *((f.fname, f.name) for f in fontManager.ttflist)]:
        with suppress(OSError, RuntimeError):
            if "Last Resort" not in family and FT2Font(path).get_char_index(ord(character)):
                return family
    return None


def prepare_label(name: str) -> tuple[str, dict[str, Any]]:
    """Return a user's text, and the text properties that draw it literally."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    families = {letter: find_font_with(letter) for letter in name if not letter.isascii()}
    if None in families.values():
        log_finding(
            "font", f"No installed font can draw {name!r}. Install one, such as Noto Sans CJK."
        )
    shown = (c if families.get(c, True) else ascii(c).strip("'") for c in name)
    fonts = dict.fromkeys(["DejaVu Sans", *filter(None, families.values())])
    return "".join(shown), {"fontfamily": list(fonts), "parse_math": False}
