"""Putting the visits of a BIDS dataset into the order of time, by their dates or their names."""

import re
from collections import defaultdict
from datetime import datetime
from itertools import combinations, pairwise

from ...support.findings import log_finding
from ...support.wording import list_first, natural_order
from ..design import merge_orders
from .scan import ListedScan

# The words that place a visit in a trial, from the first to the last. Other names lie between the
# third and the fourth.
EARLY_WORDS = r"screen(ing)?", r"(base(line)?|bl|test)", r"(pre|before)[a-z]*"
LATE_WORDS = r"(post|after|retest|follow.?up|fu|eot|end|final)[a-z]*"
DAYS_PER_UNIT = {
    "h|hours?": 1 / 24,
    "d|days?": 1,
    "w|wk|weeks?": 7,
    "m|mo|months?": 30,
    "years?": 365,
}


def place_by_name(name: str) -> tuple[int, str, list]:
    """Return a visit's stage in a trial, the kind of its name, and its place within that kind."""
    text = name.casefold()
    words = re.sub(r"\d+", "", text)
    numbers = list(map(int, re.findall(r"[0-9]+", text)))
    for stage, pattern in enumerate(EARLY_WORDS):
        if re.fullmatch(pattern, words):
            return stage, words, numbers
    for pattern, days in DAYS_PER_UNIT.items():
        if re.fullmatch(pattern, words) and len(numbers) == 1:
            return len(EARLY_WORDS), "time", [days * numbers[0]]
    return len(EARLY_WORDS) + bool(re.fullmatch(LATE_WORDS, words)), words, numbers


def names_give_order(first: str, second: str) -> bool:
    """Tell whether two names alone show which visit came first."""
    (stage, kind, _), (other_stage, other_kind, _) = map(place_by_name, (first, second))
    return kind == other_kind or (
        stage != other_stage and min(stage, other_stage) < len(EARLY_WORDS)
    )


def sort_by_time(
    scans: list[ListedScan], dates: dict[tuple[str, str], datetime]
) -> list[ListedScan]:
    """Sort each subject's visits by time. The first subject is one who has the first visit."""
    dated = defaultdict(list)
    for (subject, visit), date in dates.items():
        dated[subject].append((date, visit))
    known = {
        (first, second)
        for visits in dated.values()
        for (earlier, first), (later, second) in combinations(sorted(visits), 2)
        if earlier < later
    }
    names = sorted(
        {scan.visit for scan in scans}, key=lambda v: (place_by_name(v), natural_order(v))
    )
    visits, is_consistent = merge_orders(names, known)
    unsure = [pair for pair in pairwise(visits) if not (pair in known or names_give_order(*pair))]
    if unsure or not is_consistent:
        cause = "Neither their dates nor their names show the order of all visits"
        cause = (
            cause if is_consistent else "The dates give another order of visits in some subjects"
        )
        log_finding(
            "visits_unclear",
            f"{cause}. They are listed as {list_first(visits)}, and every change would be computed "
            f'from "{visits[0]}". If another visit is the baseline, give --baseline-visit to '
            "`batch`.",
        )
    places = {visit: place for place, visit in enumerate(visits)}
    starts = [scan.subject for scan in scans if places[scan.visit] == 0][:1]
    return sorted(
        scans,
        key=lambda scan: (
            scan.subject not in starts,
            natural_order(scan.subject),
            places[scan.visit],
        ),
    )
