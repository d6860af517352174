"""The errors that this package raises. Each message gives the cause and the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager


class DcedeconvError(Exception):
    """Base of every expected failure."""


class InputError(DcedeconvError, ValueError):
    """A file or an array cannot be used."""


class SettingsError(DcedeconvError, ValueError):
    """An option is out of range, missing, or does not go with another."""


class OutputError(DcedeconvError):
    """The result cannot be written."""


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Name the file behind an `InputError` raised by code that sees only arrays."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from error


def gist(error: Exception) -> str:
    """A message's cause, without the file before it and the remedy after it."""
    return str(error).partition(": ")[2].partition(". ")[0]
