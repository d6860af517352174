"""Guessing the Windows code page of a text that is not UTF-8."""

import re
from contextlib import suppress

CODE_PAGES = {
    "cp1252": "Windows-1252",
    "cp932": "Shift-JIS",
    "gb18030": "GBK",
    "cp950": "Big5",
    "cp949": "Korean (EUC-KR)",
    "cp1251": "Windows-1251",
    "cp1250": "Windows-1250",
    "cp1253": "Windows-1253",
    "cp1254": "Windows-1254",
    "latin-1": "Latin-1",
}
# Western text has only occasional accents, and no rare signs such as a dagger.
NON_WESTERN_PATTERN = re.compile(
    rb"[\x80-\xff]{3}|[\x81-\x90\x98-\x9b\x9d-\x9f\xa1-\xa5\xb9\xbc-\xbf]"
)
CYRILLIC_WORD = re.compile(r"[А-ЯЁІЇЄ]?[а-яёіїє]+|[А-ЯЁІЇЄ]+")
# The common characters of each script, as the rows of its national standard hold them.
COMMON_CHARACTERS = {
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\xfc]",
    "cp949": rb"[\xa1-\xa3\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp950": rb"[\xa1\xa4-\xc6][\x40-\xfe]",
}
MAX_SAMPLE_BYTES = 20_000


def guess_code_page(data: bytes) -> str:
    """Return the most likely code page.

    A header is too short for a detector alone, so its choices are narrowed.
    """
    names = [cell for cell in re.split(rb"[\r\n\t,;]", data[: 2**20]) if not cell.isascii()]
    sample = b" ".join(dict.fromkeys(names[: MAX_SAMPLE_BYTES // 10]))
    possible = [name for name in CODE_PAGES if can_decode(data, name)]
    if not NON_WESTERN_PATTERN.search(sample) and "cp1252" in possible:
        return "cp1252"
    likely = [name for name in possible if is_ordinary_text(sample, name)]
    if len(likely) == 1:
        return likely[0]
    from charset_normalizer import from_bytes

    choices = likely or possible
    if "cp949" in likely:  # Chinese words seldom keep to the rows that hold Hangul
        choices = [name for name in likely if name != "gb18030" or len(sample) < 8]
    for match in from_bytes(sample, cp_isolation=choices, preemptive_behaviour=False):
        if found := [name for name in choices if name in match.could_be_from_charset]:
            return found[0]
    return choices[0]


def can_decode(data: bytes, encoding: str) -> bool:
    """Tell whether the bytes are valid in this encoding."""
    with suppress(UnicodeDecodeError):
        data.decode(encoding)
        return True
    return False


def is_ordinary_text(sample: bytes, encoding: str) -> bool:
    """Tell whether the sample reads as common words or characters in this encoding."""
    if encoding == "cp1251":
        words = re.findall(r"[^\x00-\x40\[-`{-\x7f]+", sample.decode(encoding))
        return all(word.isascii() or CYRILLIC_WORD.fullmatch(word) for word in words)
    if encoding not in COMMON_CHARACTERS:
        return False
    letters = [each.encode(encoding) for each in sample.decode(encoding) if not each.isascii()]
    common = sum(bool(re.fullmatch(COMMON_CHARACTERS[encoding], each)) for each in letters)
    return common >= 0.85 * len(letters)
