"""The answer of a trial: the change of each group, and its contrast with the reference group."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from statistics import median
from typing import Any

from .repeatability import MEAN_CHANGE_FIGURES, contrast, mean_change

Row = dict[str, Any]
GroupKey = tuple[str, str, str, str]
KEY_COLUMNS = "group", "region", "measure", "visit"

# The unit and the meaning of each column that this module adds to the statistics.
GROUP_FIGURES = {
    "subjects_at_zero": (
        "subjects",
        "Subjects whose value fell to 0, and who therefore cannot enter the geometric mean",
    ),
    "median_change_percent": ("%", "The median change, which includes the subjects at zero"),
    "subjects_left_out": ("subjects", "Subjects whose change is missing or unreliable"),
}
REFERENCE_FIGURE = {"reference": ("", "The group with which this one is compared")}
GROUP_COLUMNS = [*KEY_COLUMNS, *MEAN_CHANGE_FIGURES, *GROUP_FIGURES]
CONTRAST_COLUMNS = [
    *("group", "reference", "region", "measure", "visit", "subjects", "reference_subjects"),
    *("difference_percent", "low_percent", "high_percent", "p"),
]


@dataclass
class GroupChanges:
    """What the subjects of one group did, in one measure of one region at one visit."""

    ratios: list[float] = field(default_factory=list)  # Each is a visit's value / the baseline.
    at_zero: int = 0
    left_out: int = 0

    def figures(self) -> Row:
        """Return the group's columns of groups.csv."""
        return mean_change(self.ratios) | {
            "subjects_at_zero": self.at_zero,
            "median_change_percent": 100 * (median(self.ratios + self.at_zero * [0.0]) - 1),
            "subjects_left_out": self.left_out,
        }


def gather_changes(
    changes: Iterable[Row], groups: Mapping[str, str]
) -> dict[GroupKey, GroupChanges]:
    """Sort the rows of changes.csv by group. A key without any usable change is left out."""
    gathered: dict[GroupKey, GroupChanges] = defaultdict(GroupChanges)
    for row in changes:
        if group := groups[row["subject"]]:
            own = gathered[group, row["region"], row["measure"], row["visit"]]
            if row["usable_ratio"] is None:
                own.left_out += 1
            elif row["usable_ratio"] == 0:
                own.at_zero += 1
            else:
                own.ratios.append(row["usable_ratio"])
    return {key: own for key, own in gathered.items() if own.ratios or own.at_zero}


def list_group_changes(gathered: dict[GroupKey, GroupChanges]) -> list[Row]:
    """Return the rows of groups.csv."""
    return [
        dict(zip(KEY_COLUMNS, key, strict=True)) | own.figures() for key, own in gathered.items()
    ]


def list_contrasts(gathered: dict[GroupKey, GroupChanges], reference: str) -> list[Row]:
    """Return the rows of contrasts.csv. They also hold the two `GroupChanges`, for the page."""
    rows = []
    for key, own in gathered.items():
        other = gathered.get((reference, *key[1:]))
        if other and key[0] != reference:
            row: Row = dict(zip(KEY_COLUMNS, key, strict=True))
            row |= {"reference": reference, "changes": (own, other)}
            rows.append(row | contrast(own.ratios, other.ratios))
    return rows
