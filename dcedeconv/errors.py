"""The errors that this package raises."""

from collections.abc import Iterator
from contextlib import contextmanager


class DcedeconvError(Exception):
    """The base class of every expected failure.

    Parameters
    ----------
    cause : str
        What was found, in complete sentences.
    remedy : str, optional
        What the user can do about it.
    code : str, optional
        A short name for the kind of failure. Programs should test this, and not the text.
    path : path or str, optional
        The file or folder that the failure concerns.

    Examples
    --------
    >>> error = DcedeconvError("The file is empty.", "Copy it again.", code="empty", path="a.nii")
    >>> print(error)
    a.nii: The file is empty. Copy it again.
    >>> error.code
    'empty'
    """

    def __init__(
        self, cause: str = "", remedy: str = "", *, code: str = "", path: object = None
    ) -> None:
        super().__init__(cause)
        self.cause = cause
        self.remedy = remedy
        self.code = code
        self.path = path

    def __str__(self) -> str:
        place = "" if self.path is None else f"{self.path}: "
        return f"{place}{self.cause} {self.remedy}".rstrip()


class InputError(DcedeconvError, ValueError):
    """A file or an array cannot be used. The parameters are those of `DcedeconvError`.

    Examples
    --------
    >>> try:
    ...     dcedeconv.load("no_such_folder")
    ... except dcedeconv.InputError as error:
    ...     print(error.code, error.path)
    no_result no_such_folder
    """


class SettingsError(DcedeconvError, ValueError):
    """An option is missing, is out of range, or conflicts with another option.

    The parameters are those of `DcedeconvError`.

    Examples
    --------
    >>> try:
    ...     dcedeconv.Settings(hematocrit=42)
    ... except dcedeconv.SettingsError as error:
    ...     print(error.code)
    option_value
    """


class OutputError(DcedeconvError):
    """The result cannot be written. The parameters are those of `DcedeconvError`.

    Examples
    --------
    >>> _ = dcedeconv.run(scan_file, aif_mask=aorta_file, output="twice", no_report=True)
    >>> try:
    ...     dcedeconv.run(scan_file, aif_mask=aorta_file, output="twice")
    ... except dcedeconv.OutputError as error:
    ...     print(error.code)
    output_exists
    """


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Name `source` as the file behind any `InputError` that has no path of its own.

    The science sees only arrays, so it cannot name the file from which they came.
    """
    try:
        yield
    except InputError as error:
        if error.path is None:
            error.path = source
        raise
