"""matplotlib as it comes, whatever the user's backend and matplotlibrc say, and fonts for names."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from ..support.notes import log

PLOT_FORMATS = ".png", ".pdf", ".svg"
_turn = threading.RLock()  # matplotlib's settings belong to the whole process


def import_matplotlib() -> Any:
    """A notebook hands its MPLBACKEND to programs that lack that backend. None is needed here."""
    with _turn:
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
def plain_matplotlib(changes: dict[str, Any] | None = None) -> Iterator[None]:
    with _turn:
        matplotlib = import_matplotlib()
        defaults = {k: v for k, v in matplotlib.rcParamsDefault.items() if k != "backend"}
        with matplotlib.rc_context(defaults | (changes or {})):
            yield


@cache
def font_with(character: str) -> str | None:
    """The family of an installed font that has this character."""
    from matplotlib.font_manager import findfont, fontManager
    from matplotlib.ft2font import FT2Font

    usual = findfont("DejaVu Sans")
    for path, family in [(usual, "DejaVu Sans"), *((f.fname, f.name) for f in fontManager.ttflist)]:
        with suppress(OSError, RuntimeError):
            if "Last Resort" not in family and FT2Font(path).get_char_index(ord(character)):
                return family
    return None


def lettering(name: str) -> tuple[str, dict[str, Any]]:
    """A user's text, and the properties that draw it as it is."""
    families = {letter: font_with(letter) for letter in name if not letter.isascii()}
    if None in families.values():
        log.warning("No installed font can draw %r. Install one, such as Noto Sans CJK.", name)
    shown = (c if families.get(c, True) else ascii(c).strip("'") for c in name)
    fonts = dict.fromkeys(["DejaVu Sans", *filter(None, families.values())])
    return "".join(shown), {"fontfamily": list(fonts), "parse_math": False}
