"""Text files as people and spreadsheets save them, split into rows of cells."""

import codecs
import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from ...errors import InputError
from ...support.machine import MOST_TABLE_BYTES
from ...support.notes import Warn, logged
from ..paths import opening
from .code_pages import CODE_PAGES, code_page

MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
DELIMITERS = "\t", ";", "|", ",", " "  # in order of preference; " " stands for any run of blanks
MOST_CELLS, MOST_COLUMNS = 5_000_000, 100_000
SAMPLE_LINES = 200  # that decide the delimiter
SAMPLE_WIDTH = 5000  # characters of each
BLANK_CELL = re.compile(r'"([^"]*)"|((?:[^ \t"]|(?<=\S)")+(?:[ \t]+[(\[][^)\]]*[)\]])?)')


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


def read_text(path: Path, warn: Warn = logged) -> str:
    with opening(path), path.open("rb") as file:
        data = file.read(MOST_TABLE_BYTES + 1)
    if len(data) > MOST_TABLE_BYTES:
        raise InputError(
            f"{path}: it is larger than the limit for tables, {MOST_TABLE_BYTES >> 20} MB. "
            "Split it, or save the curves as a NIfTI series."
        )
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a spreadsheet workbook. Save the sheet as CSV.")
    encodings = [name for mark, name in MARKS if data.startswith(mark)][:1]
    if not encodings and data[:200].count(0) > len(data[:200]) // 4:  # UTF-16 with no mark
        encodings = ["utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"]
    encoding = encodings[0] if encodings else "utf-8"
    text = decoded(data, encoding)
    if text is None and not encodings and not re.search(rb"[\x00-\x08]", data.rstrip(b"\0")):
        encoding = code_page(data)
        if (text := decoded(data, encoding)) is not None:
            warn(
                "encoding",
                f"{path.name} is not UTF-8, so is read as {CODE_PAGES[encoding]}. Check its names.",
            )
    if text is None:
        raise InputError(f"{path}: this is not a text file. Save it as CSV, in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\u200b", "")


def decoded(data: bytes, encoding: str) -> str | None:
    try:
        text = data.decode(encoding).replace("\ufeff", "").rstrip("\0\x1a")
    except UnicodeDecodeError:
        return None
    return None if re.search(r"[\x00-\x08]", text) else text


def check_size(path: Path, text: str, most_rows: int) -> None:
    """Counting is quick, and parsing is not."""
    rows = sum(1 for _ in islice(re.finditer(r"(?m)^[^\d\n]*\d", text), 2 * most_rows))
    if rows > most_rows + SAMPLE_LINES:
        raise InputError(f"{path}: it has too many rows; the limit is {most_rows:,}. Average some.")
    cells = max(map(text.count, "\t;|,")) or len(text.split(None, MOST_CELLS))
    if cells > min(MOST_CELLS, MOST_COLUMNS * max(rows, 1)) or text.count("\n") > MOST_CELLS:
        raise InputError(
            f"{path}: it has too many cells; the limits are {MOST_CELLS:,}, and {MOST_COLUMNS:,} "
            "in a row. Split it, or save the curves as a NIfTI series."
        )


def split(text: str, delimiter: str) -> list[Row]:
    """The rows that have any content. Raises csv.Error on a quote that is never closed."""
    if delimiter == " ":
        lines = enumerate(text.split("\n"), 1)
        rows = [(i, ["".join(cell) for cell in BLANK_CELL.findall(line)]) for i, line in lines]
    else:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num, cells) for cells in reader]
    stripped = [Row(line, [cell.strip() for cell in cells]) for line, cells in rows]
    return [row for row in stripped if any(row.cells)]


def read_rows(
    path: Path,
    text: str,
    score: Callable[[list[Row]], float],
    delimiters: tuple[str, ...] = DELIMITERS,
) -> tuple[list[Row], str]:
    """The rows of a file's `text` under the delimiter that scores best, and that delimiter."""
    if declared := re.match(r'"?sep=(.)"?[^\S\n]*(?=\n)', text, re.IGNORECASE):
        text, delimiters = text[declared.end() :], (declared[1].replace('"', ","),)
    lines = text.strip("\n").split("\n", SAMPLE_LINES)[:SAMPLE_LINES]
    sample = "\n".join(line[:SAMPLE_WIDTH] for line in lines)
    try:
        delimiter = max(delimiters, key=lambda each: score(split(sample, each)))
        rows = split(text, delimiter)
    except csv.Error as error:
        raise InputError(f"{path}: not a table ({error}). Check its quotation marks.") from error
    if not rows:
        raise InputError(f"{path}: the file is empty. Save the table again.")
    return rows, delimiter
