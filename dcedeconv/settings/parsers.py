"""Parsers for the values of options. Each takes text or a Python value.

A parser that refuses a value raises `ValueError`. Its text completes "The option must be ...".
"""

import math
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeGuard

from ..support.defaults import MAX_TR_S

B1_FROM_FAT = "fat"  # This value of --b1 asks for an estimate from the T1 of fat.
Parser = Callable[[Any], Any]
NAMED_NUMBER = r"([^=,;]+)=\s*(\d+(?:[.,]\d+)?)\s*(?:[,;]|$)"


def number(low: float, high: float, unit: str = "", *, whole: bool = False) -> Parser:
    """Make a parser for a number from `low` to `high`. It accepts a decimal comma."""

    def parse(value: Any) -> float:
        try:
            parsed = float(value.replace(",", ".") if isinstance(value, str) else value)
        except (TypeError, ValueError, OverflowError):
            parsed = math.nan
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", str(value)) and low <= parsed <= high / 1000:
            raise ValueError(
                "written without a comma, because a comma can mark decimals or thousands"
            )
        if not low <= parsed <= high or (whole and parsed != int(parsed)):
            kind = "a whole number" if whole else "a number"
            raise ValueError(f"{kind} from {low:g} to {high:g} {unit}".strip())
        return int(parsed) if whole else parsed

    return parse


def choice(names: Iterable[str]) -> Parser:
    """Make a parser for one of these names, in any letter case."""

    def parse(value: Any) -> str:
        if str(value).lower() not in names:
            raise ValueError("one of " + ", ".join(names))
        return str(value).lower()

    return parse


def several(parse: Parser) -> Parser:
    """Make a parser for one or more values, of which repeats are dropped."""

    def parse_all(value: Any) -> tuple:
        values = [value] if isinstance(value, str | os.PathLike | InMemory) else value
        return tuple(dict.fromkeys(map(parse, values)))

    return parse_all


def switch(value: Any) -> bool:
    """Parse yes or no."""
    word = str(value).lower()
    if word not in ("true", "yes", "1", "false", "no", "0"):
        raise ValueError("yes or no")
    return word in ("true", "yes", "1")


def path(value: Any) -> Path:
    """Parse the path of a file or folder."""
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise ValueError("a path")
    return Path(value)


class InMemory(ABC):
    """An image or a table that a Python caller gave in place of a file. It is already read."""

    path: Path  # Its name in messages. This is never opened.
    file: Path | None = None  # The file that the caller loaded it from, if any.

    @abstractmethod
    def content(self) -> Iterable[bytes]:
        """Yield the bytes from which its checksum is computed."""

    def __str__(self) -> str:
        return f"{self.path.name} (in memory)"


Source = Path | InMemory


def is_file_or_array(value: Any) -> TypeGuard[Source]:
    """Tell whether an option's value is a file or stands for one, as opposed to a number."""
    return isinstance(value, Source)


def file_or_array(value: Any) -> Source:
    """Parse the path of an input, unless it is already in memory."""
    return value if isinstance(value, InMemory) else path(value)


def path_of(source: Source) -> Path:
    """Return the path by which messages name an input."""
    return source.path if isinstance(source, InMemory) else source


@dataclass(frozen=True)
class NamedFile(os.PathLike):
    """The file of a region, together with the name that the user gave to the region."""

    name_given: str
    file: Source

    def __fspath__(self) -> str:
        return str(self.file)


def region_file(value: Any, base: Path = Path()) -> Source | NamedFile:
    """Parse FILE or NAME=FILE.

    If `base` holds a file whose own name has "=", that file is meant.
    """
    found = re.fullmatch(r"([^/\\=]+)=(.+)", value) if isinstance(value, str) else None
    if found and not os.path.exists(base / value):  # noqa: PTH110 - this one never raises
        return NamedFile(found[1].strip(), path(found[2].strip()))
    return value if isinstance(value, NamedFile) else file_or_array(value)


def file_of(entry: Source | NamedFile) -> Source:
    """Return the file of an entry of --roi, without the name of its region."""
    return entry.file if isinstance(entry, NamedFile) else entry


def label(value: Any) -> int | str:
    """Parse the value or the name of a label."""
    if isinstance(value, str) and value.strip() and names_a_file(value):
        return value.strip()
    return int(number(-(2**31), 2**31, "or a name", whole=True)(value))


def series_numbers(value: Any) -> int | tuple[int, ...]:
    """Parse the number of a DICOM series, or a list of such numbers."""
    listing = re.split(r"[,;\s]+", value.strip()) if isinstance(value, str) else value
    numbers = tuple(
        map(number(0, 2**31, whole=True), listing if isinstance(listing, Iterable) else [listing])
    )
    return numbers[0] if len(numbers) == 1 else numbers  # type: ignore[return-value]


def frame_list(value: Any) -> str:
    """Parse frame numbers and ranges, and return them in the form 0,40-42,200-."""
    text = value if isinstance(value, str) else ",".join(map(str, value))
    parts = re.split(r"[,;\s]+", re.sub(r"\s*-\s*", "-", text.strip()))
    for part in filter(None, parts):
        found = re.fullmatch(r"(\d{1,9})(?:-(\d{0,9}))?", part)
        if not found or int(found[2] or found[1]) < int(found[1]):
            raise ValueError(
                "a list of frame numbers and ranges, counted from 0, such as 0,40-42,200-"
            )
    return ",".join(filter(None, parts))


parse_delay = number(-60, 300, "seconds")
parse_tr = number(0.0005, MAX_TR_S, "seconds (not milliseconds)")
parse_flip_angle = number(1, 90, "degrees")
parse_t1 = number(0.02, 10, "seconds (not milliseconds)")


def increasing_pair(parse: Parser) -> Parser:
    """Make a parser for a lower and an upper limit, each of which `parse` reads."""

    def parse_pair(value: Any) -> tuple[float, ...]:
        if isinstance(value, str):
            value = re.split(r",?\s+|;\s*" if re.search(r"[\s;]", value) else ",", value.strip())
        pair = tuple(map(parse, value))
        if len(pair) != 2 or pair[0] >= pair[1]:
            raise ValueError("two numbers of seconds, with the lower one first")
        return pair

    return parse_pair


delay_pair = increasing_pair(parse_delay)
time_window = increasing_pair(number(0, 1e6, "seconds"))


def name_list(value: Any) -> tuple[str, ...]:
    """Parse names, which are given as a list or are separated by commas or semicolons."""
    words = re.split("[,;]", value) if isinstance(value, str) else map(str, value)
    if not (names := tuple(dict.fromkeys(filter(None, map(str.strip, words))))):
        raise ValueError("a list of names, such as left,right")
    return names


def named_volumes(value: Any) -> tuple[tuple[str, float], ...]:
    """Parse a volume in mL for each name, from a mapping or from a text such as
    left=150,right=140.
    """
    if isinstance(value, str):
        if not re.fullmatch(rf"(?:{NAMED_NUMBER})+", value):
            raise ValueError("a list of names with volumes in mL, such as left=150,right=140")
        value = re.findall(NAMED_NUMBER, value)
    pairs = list(value.items() if hasattr(value, "items") else value)
    volumes = {str(name).strip(): number(0.001, 20_000, "mL")(size) for name, size in pairs}
    if len(set(map(str.casefold, volumes))) < len(pairs):
        raise ValueError("a list in which each name occurs once")
    return tuple(volumes.items())


def angle_list(value: Any) -> tuple[float, ...]:
    """Parse flip angles in degrees. Angles that are all below 1.6 must be in radians."""
    if isinstance(value, str):
        value = re.split(r"[\s;]+" if ";" in value else r"[\s,]+", value.strip())
    try:
        angles = tuple(map(number(0.5, 90), value))
    except (TypeError, ValueError):
        angles = ()
    if not angles or max(angles) < 1.6:
        raise ValueError("flip angles from 0.5 to 90 degrees (not radians), such as 2,10,20")
    return angles


def names_a_file(value: Any) -> bool:
    """Tell whether a value is a path, as opposed to a number."""
    return isinstance(value, os.PathLike | InMemory) or not re.fullmatch(r"[-+\d.,eE]+", str(value))


def t1_value_or_map(value: Any) -> float | Source:
    """Parse a T1 in seconds, or the path of a T1 map."""
    return file_or_array(value) if names_a_file(value) else parse_t1(value)


def b1_value_or_map(value: Any) -> float | Source | str:
    """Parse the true divided by the nominal flip angle, the path of a B1 map, or the word fat."""
    if means_fat(value, Path()):
        return B1_FROM_FAT
    if names_a_file(value):
        return file_or_array(value)
    return number(0.2, 2.5, "(a ratio, not percent)")(value)


def means_fat(value: Any, folder: Path) -> bool:
    """Tell whether a value of --b1 is the word fat, and not a file of that name in the `folder`."""
    is_word = isinstance(value, str | Path) and str(value).lower() == B1_FROM_FAT
    return is_word and not os.path.lexists(folder / value)
