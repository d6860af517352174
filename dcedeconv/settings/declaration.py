"""How an option is declared: its parser, its help, its default, and what it means for a cohort."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from .parsers import Parser


class Unset:
    """The default of an option that --auto may choose, if the caller left the option out.

    It tells `Settings(auto=True)` from `Settings(auto=True, register=False)`.
    """

    def __init__(self, default: Any) -> None:
        self.default = default

    def __repr__(self) -> str:
        return repr(self.default)


@dataclass(frozen=True)
class Defining:
    """Marks an option that defines what a result's figures mean.

    Two results can be compared only if they agree in it. It is therefore a column of cohort.csv.
    """

    column: int  # Its place among those columns. A new option takes the next number.
    title: str = ""  # Its name in a sentence, if the flag alone is not clear.
    unit: str = ""
    meaning: str = "It is shown as given, or as --auto chose it"  # For columns.csv.
    _: KW_ONLY
    is_parameter: bool = False  # It is a number that only some analyses need.
    is_of_patient: bool = False  # It is measured in each patient, so scans may differ in it.
    is_kinetic: bool = False  # It affects only the maps of the kinetic model.


def option(
    group: str,
    parse: Parser,
    metavar: str,
    text: str,
    default: Any = None,
    *,
    assumed: float | None = None,
    defining: Defining | None = None,
) -> Any:
    """Declare a field of `Settings`. A switch has an empty `metavar`, and `text` is its help.

    An option with an `assumed` value stays None if it is not given, so that a run can say that it
    assumed the value. `Settings.value_of` returns the value to use.
    """
    metadata = {
        "group": group,
        "parse": parse,
        "metavar": metavar,
        "help": text if assumed is None else f"{text} Default: {assumed}.",
        "default": default.default if isinstance(default, Unset) else default,
        "assumed": assumed,
        "defining": defining,
    }
    return field(default=default, metadata=metadata)
