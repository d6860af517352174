"""The design of a study: its visits, its repeats and its groups, as the manifest gives them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from heapq import heappop, heappush
from itertools import chain, pairwise

from ..errors import SettingsError
from ..settings.rules import make_missing_option_error, suggestion
from ..support.findings import Finding
from ..support.wording import list_first, quote_names
from .manifest import Job

REFERENCE_NAME = re.compile(r"^(placebo|control)s?(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True)
class Design:
    """Which visits a study has, and how they are to be compared."""

    visits: list[str]  # The baseline comes first. The others are in the order of time.
    repeats: list[str]  # The visits between which nothing changed.
    group_by: str | None = None  # The covariate that holds each subject's group.
    reference: str | None = None  # The group with which the others are compared.

    @classmethod
    def of(
        cls,
        jobs: Sequence[Job],
        baseline: str | None,
        repeats: Sequence[str],
        group_by: str | None = None,
        reference: str | None = None,
    ) -> "Design | None":
        """Check the options against the manifest. Return None if the manifest has no visits."""
        visits = order_visits(jobs)
        named = {"--baseline-visit": [baseline] if baseline else [], "--repeat-visits": repeats}
        for option, value in (named | {"--group-by": group_by}).items():
            if value and not visits:
                raise SettingsError(
                    f"{option} needs the columns subject and visit in the manifest.",
                    "Add those columns.",
                    code="option_missing",
                )
        for option, names in named.items():
            for name in (name for name in names if name not in visits):
                raise SettingsError(
                    f"{option} names the visit {name!r}, but the manifest has only "
                    f"{list_first(visits)}.{suggestion(name, visits)}",
                    "Correct the name.",
                    code="visit_not_found",
                )
        if len(repeats) == 1:
            raise SettingsError(
                "--repeat-visits names only one visit.",
                "Give two or more, as in A,B.",
                code="option_value",
            )
        if reference and not group_by:
            raise make_missing_option_error("--reference-group", "--group-by")
        if not visits:
            return None
        if group_by:
            check_groups(jobs, group_by)
            reference = choose_reference([job.labels[group_by] for job in jobs], reference)
        visits.sort(key=lambda visit: visit != baseline)
        return cls(visits, list(repeats), group_by, reference)


def choose_reference(cells: list[str], wanted: str | None) -> str | None:
    """Return the group that --reference-group names, or the placebo or control, or the first."""
    groups = list(dict.fromkeys(filter(None, cells)))
    if not wanted:
        usual = (group for group in groups if REFERENCE_NAME.search(group))
        return next(chain(usual, groups), None)
    alike = [group for group in groups if group.casefold() == wanted.casefold()]
    if not alike:
        raise SettingsError(
            f"--reference-group names {wanted!r}, but the manifest has only the groups "
            f"{list_first(groups)}.{suggestion(wanted, groups)}",
            "Correct the name.",
            code="option_value",
        )
    return wanted if wanted in alike else alike[0]


def merge_orders(names: list[str], pairs: set[tuple[str, str]]) -> tuple[list[str], bool]:
    """Sort names so that the first of each pair precedes the second, and else keep their order.

    Also tell whether that is possible. If the pairs contradict each other, the order is kept.
    """
    sorter: TopologicalSorter = TopologicalSorter(dict.fromkeys(names, ()))
    for first, second in pairs:
        sorter.add(second, first)
    try:
        sorter.prepare()
    except CycleError:
        return names, False
    places = {name: place for place, name in enumerate(names)}
    ordered: list[str] = []
    ready: list[tuple[int, str]] = []
    while sorter.is_active():
        for name in sorter.get_ready():
            heappush(ready, (places[name], name))
        ordered.append(heappop(ready)[1])
        sorter.done(ordered[-1])
    return ordered, True


def order_visits(jobs: Sequence[Job]) -> list[str]:
    """Return the visits in the order of each subject's rows. A subject may have missed some."""
    by_subject: dict[str, dict[str, None]] = defaultdict(dict)
    visits: dict[str, None] = {}
    for job in jobs:
        if visit := job.labels.get("visit"):
            visits[visit] = by_subject[job.labels["subject"]][visit] = None
    pairs = {pair for own in by_subject.values() for pair in pairwise(own)}
    return merge_orders(list(visits), pairs)[0]


def check_groups(jobs: Sequence[Job], column: str) -> None:
    """Stop if a subject belongs to two groups."""
    groups: dict[str, str] = {}
    for job in jobs:
        subject = job.labels["subject"]
        group = job.labels[column]
        if subject and group and groups.setdefault(subject, group) != group:
            raise SettingsError(
                f'Subject "{subject}" has both "{groups[subject]}" and "{group}" in the '
                f"column {column}.",
                "Give --group-by a column that has one value for each subject.",
                code="group_conflict",
            )


def spelling_key(name: str) -> str:
    """Return a name without its letter case, its separators and the leading zeros
    of its numbers.
    """
    without_zeros = re.sub(r"(?<![\d.,])0+(?=\d)", "", name.casefold())
    return re.sub(r"(?<=[^\W\d])[\s_-]+|[\s_-]+(?!\d)", "", without_zeros)


def find_misspellings(jobs: Sequence[Job], columns: Iterable[str]) -> list[Finding]:
    """Return a warning for each set of names in these columns that differ only in spelling."""
    findings = []
    for column in columns:
        spellings = defaultdict(list)
        for name in dict.fromkeys(job.labels.get(column, "") for job in jobs):
            spellings[spelling_key(name)].append(name)
        for names in (names for names in spellings.values() if len(names) > 1):
            text = (
                f"The column {column} has the names {quote_names(names)}, which are probably "
                "misspellings of one name. They are treated as different. If they are the same, "
                "spell them in one way."
            )
            findings.append(Finding("misspelling", text))
    return findings
