"""Text files as people and spreadsheets save them, split into rows of cells."""

import codecs
import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from ...support.machine import MOST_TABLE_BYTES
from ...support.notes import log
from ..paths import opening

MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
DELIMITERS = "\t", ";", "|", ",", " "  # in order of preference; " " stands for any run of blanks
SAMPLE_LINES = 200  # that decide the delimiter
BLANK_CELL = re.compile(r'"([^"]*)"|((?:[^ \t"]|(?<=\S)")+(?:[ \t]+[(\[][^)\]]*[)\]])?)')


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


def read_text(path: Path) -> str:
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
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding).replace("\ufeff", "").rstrip("\0\x1a")
        except UnicodeDecodeError:
            continue
        if not re.search(r"[\x00-\x08]", text):
            if encoding == "cp1252":
                log.warning("%s is not UTF-8, and is read as Windows-1252. Check its names.", path)
            return text.replace("\r\n", "\n").replace("\r", "\n").replace("\u200b", "")
    raise InputError(f"{path}: this is not a text file. Save it as CSV, in UTF-8.")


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
    sample = "\n".join(text.strip("\n").split("\n", SAMPLE_LINES)[:SAMPLE_LINES])
    try:
        delimiter = max(delimiters, key=lambda each: score(split(sample, each)))
        rows = split(text, delimiter)
    except csv.Error as error:
        raise InputError(f"{path}: not a table ({error}). Check its quotation marks.") from error
    if not rows:
        raise InputError(f"{path}: the file is empty. Save the table again.")
    return rows, delimiter
