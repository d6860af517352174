"""The answer of a study: the main measures of each region, and who changed in them."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from math import log
from statistics import median

from ..maps import MAPS, REGION_QUANTITIES, map_title
from .columns import map_of_column
from .outcome import Outcome
from .visits import FLOW_MEASURES, Key, Row, Study

# Besides its flow, a region shows the first of these that it has.
KINETIC_MEASURES = "gfr", "curve_khe", "ktrans_median", "curve_ktrans"
MIN_LARGE_CHANGE_PERCENT = 20.0  # Without a repeatability, changes beyond this are listed.


@dataclass(frozen=True)
class Headline:
    """A main measure of one region, with its reliable rows of changes.csv."""

    region: str
    measure: str
    title: str
    unit: str
    changes: list[Row]
    left_out: int  # The number of changes that are unreliable or could not be computed.

    @property
    def region_name(self) -> str:
        """The region's name, as the page shows it."""
        return self.region or "All enhancing voxels"


def size_of_change(row: Row) -> float:
    """Return the absolute log ratio of a change, so that a halving and a doubling
    count the same.
    """
    return abs(log(max(1 + row["change_percent"] / 100, 1e-3)))


def is_reliable(row: Row) -> bool:
    """Tell whether a row of changes.csv has a percentage, and a reliable baseline and visit."""
    return row.get("change_percent") is not None and "unreliable" not in row["note_codes"].split()


def describe_measure(measure: str, outcomes: list[Outcome]) -> tuple[str, str]:
    """Return the title and the unit of a measure."""
    if measure == "gfr":
        return "GFR", REGION_QUANTITIES[measure][0]
    name = map_of_column(measure) or "beta"
    titles = Counter(
        map_title(name, scan.record["settings"]["hematocrit"]) for scan in outcomes if scan.meaning
    )
    return titles.most_common(1)[0][0], MAPS[name].unit


def find_headlines(study: Study, outcomes: list[Outcome]) -> list[Headline]:
    """Return the main measures of each region. The regions that changed most come first."""
    rows: dict[Key, list[Row]] = defaultdict(list)
    for row in study.changes:
        if row["measure"] in (*FLOW_MEASURES, *KINETIC_MEASURES):
            rows[row["region"], row["measure"]].append(row)
    headlines = []
    for region in dict.fromkeys(region for region, _ in rows):
        for measures in FLOW_MEASURES, KINETIC_MEASURES:
            for measure in [name for name in measures if (region, name) in rows][:1]:
                reliable = list(filter(is_reliable, rows[region, measure]))
                left_out = len(rows[region, measure]) - len(reliable)
                title, unit = describe_measure(measure, outcomes)
                headlines.append(Headline(region, measure, title, unit, reliable, left_out))
    largest: dict[str, float] = defaultdict(float)
    for headline in headlines:
        sizes = sorted(map(size_of_change, headline.changes))
        upper_quarter = sizes[3 * len(sizes) // 4 :] or [0]  # One outlier does not set the order.
        largest[headline.region] = max(largest[headline.region], median(upper_quarter))
    return sorted(headlines, key=lambda headline: -largest[headline.region])


def find_responders(study: Study, headlines: list[Headline]) -> list[dict]:
    """Return the changes that exceed the repeatability, or that are large if it is not known.

    The repeats themselves are left out, unless the study has no other visits.
    """
    visits = set(study.design.visits[1:]) - set(study.design.repeats) or study.design.visits
    responders = []
    for headline in headlines:
        for row in (row for row in headline.changes if row["visit"] in visits):
            is_large = size_of_change(row) > log(1 + MIN_LARGE_CHANGE_PERCENT / 100)
            if row.get("exceeds_rc", is_large):
                scan = study.scans[row["subject"]][row["visit"]][0]
                responders.append({"headline": headline, "row": row, "scan": scan})
    return sorted(
        responders, key=lambda each: ("exceeds_rc" not in each["row"], -size_of_change(each["row"]))
    )


def find_group_changes(study: Study, headlines: list[Headline]) -> list[dict]:
    """Return the rows of groups.csv for the main measures. The repeats come last."""
    order = {
        (each.region, each.measure): place for place, each in enumerate(headlines) if each.changes
    }
    rows = [row for row in study.groups if (row["region"], row["measure"]) in order]
    rows.sort(
        key=lambda row: (row["visit"] in study.design.repeats, order[row["region"], row["measure"]])
    )
    return [
        {"headline": headlines[order[row["region"], row["measure"]]], "row": row} for row in rows
    ]
