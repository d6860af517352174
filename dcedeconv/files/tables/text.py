"""Reading text files as people and spreadsheets save them, and splitting them
into rows of cells.
"""

import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from ...errors import InputError
from ...runtime.limits import MAX_TABLE_BYTES
from ...support.findings import Warn, log_finding
from ..paths import reading_file

# What Excel and Notepad write if they do not write UTF-8: "Unicode text", or the Windows code page
# of Western, Japanese, Chinese, Korean or Cyrillic text.
UNICODE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
CODE_PAGES = ["cp1252", "cp932", "gbk", "cp950", "euc_kr", "cp1251"]
NUMBER_RUN = re.compile(rb"[-+\d.,;\s]{8,}")  # The numbers of a table say nothing of its language.
# In the order of preference. " " stands for any run of blanks.
DELIMITERS = "\t", ";", "|", ",", " "
MAX_CELLS = 5_000_000
MAX_COLUMNS = 100_000
SAMPLE_LINES = 200  # The delimiter is chosen from this many lines.
SAMPLE_WIDTH = 5000  # This many characters of each line are used.
BLANK_CELL = re.compile(r'"([^"]*)"|((?:[^ \t"]|(?<=\S)")+(?:[ \t]+[(\[][^)\]]*[)\]])?)')


@dataclass(frozen=True)
class Row:
    """The cells of one row, with the number of its line in the file."""

    line: int
    cells: list[str]


def read_text(path: Path, warn: Warn = log_finding) -> str:
    """Read a text file in any common encoding, with its line ends normalised."""
    with reading_file(path), path.open("rb") as file:
        data = file.read(MAX_TABLE_BYTES + 1)
    if len(data) > MAX_TABLE_BYTES:
        raise InputError(
            f"The file is larger than the limit for tables, which is {MAX_TABLE_BYTES >> 20} MB.",
            "Split it, or save the curves as a NIfTI series.",
            code="too_large",
            path=path,
        )
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(
            "This is a spreadsheet workbook.",
            "Save the sheet as CSV.",
            code="file_format",
            path=path,
        )
    text = decode_text(data, "utf-8")
    if text is None and (encoding := detect_encoding(data)):
        text = decode_text(data, encoding)
        if text is not None and encoding in CODE_PAGES:
            warn(
                "encoding",
                f"{path.name} is not UTF-8 text, so it was read with the encoding {encoding}. That "
                "is a guess, which a short header often misleads. If the names or the unit of time "
                "are wrong in the results, save the file as CSV UTF-8.",
            )
    if text is None:
        raise InputError(
            "This is not a text file.", "Save it as CSV, in UTF-8.", code="file_format", path=path
        )
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\u200b", "")


def detect_encoding(data: bytes) -> str | None:
    """Return the likeliest encoding of text that is not UTF-8. A tie goes to Western text."""
    from charset_normalizer import from_bytes

    candidates = UNICODE_ENCODINGS if b"\0" in data.rstrip(b"\0") else CODE_PAGES
    matches = from_bytes(NUMBER_RUN.sub(b" ", data), cp_isolation=candidates, threshold=10)
    ranked = sorted(matches, key=lambda each: (round(each.chaos, 2), each.encoding != "cp1252"))
    return ranked[0].encoding if ranked else None


def decode_text(data: bytes, encoding: str) -> str | None:
    """Decode bytes, or return None if they are not text in this encoding."""
    try:
        text = data.decode(encoding).replace("\ufeff", "").rstrip("\0\x1a")
    except UnicodeDecodeError:
        return None
    return None if re.search(r"[\x00-\x08]", text) else text


def check_table_size(path: Path, text: str, max_rows: int) -> None:
    """Stop if the text has too many rows or cells. Counting them is much faster than parsing."""
    rows = sum(1 for _ in islice(re.finditer(r"(?m)^[^\d\n]*\d", text), 2 * max_rows))
    if rows > max_rows + SAMPLE_LINES:
        raise InputError(
            f"The table has more rows than the limit of {max_rows:,}.",
            "Average neighbouring rows.",
            code="too_large",
            path=path,
        )
    cells = max(map(text.count, "\t;|,")) or len(text.split(None, MAX_CELLS))
    if cells > min(MAX_CELLS, MAX_COLUMNS * max(rows, 1)) or text.count("\n") > MAX_CELLS:
        raise InputError(
            f"The table has more cells than the limit of {MAX_CELLS:,}, or of {MAX_COLUMNS:,} "
            "in one row.",
            "Split it, or save the curves as a NIfTI series.",
            code="too_large",
            path=path,
        )


def split_rows(text: str, delimiter: str) -> list[Row]:
    """Return the rows that have any content. An unclosed quotation mark raises csv.Error."""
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
    """Split a file's `text` with the delimiter that gets the best `score`.

    Return the rows and that delimiter.
    """
    if declared := re.match(r'"?sep=(.)"?[^\S\n]*(?=\n)', text, re.IGNORECASE):
        text = text[declared.end() :]
        delimiters = (declared[1].replace('"', ","),)
    lines = text.strip("\n").split("\n", SAMPLE_LINES)[:SAMPLE_LINES]
    sample = "\n".join(line[:SAMPLE_WIDTH] for line in lines)
    try:
        delimiter = max(delimiters, key=lambda each: score(split_rows(sample, each)))
        rows = split_rows(text, delimiter)
    except csv.Error as error:
        raise InputError(
            f"The file cannot be read as a table ({error}).",
            "Check its quotation marks.",
            code="not_a_table",
            path=path,
        ) from error
    if not rows:
        raise InputError(
            "The file is empty.", "Save the table again.", code="file_empty", path=path
        )
    return rows, delimiter
