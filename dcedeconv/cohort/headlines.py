"""The answer of a study: the main measures of each region, and who changed in them."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from math import inf, log
from statistics import median

from ..maps import MAPS, REGION_QUANTITIES, map_title
from ..summary import WHOLE_SCAN
from ..support.wording import format_change
from .columns import map_of_column
from .outcome import Outcome
from .visits import FLOW_MEASURES, Key, Row, Study

# Besides its flow, a region shows the first of these that it has.
KINETIC_MEASURES = "gfr", "curve_khe", "ktrans_median", "curve_ktrans"
SIGNIFICANCE = 0.05
MIN_LARGE_CHANGE_PERCENT = 20.0  # Without a repeatability, changes beyond this are listed.


@dataclass(frozen=True)
class Headline:
    """A main measure of one region, with its usable rows of changes.csv."""

    region: str
    measure: str
    title: str
    unit: str
    changes: list[Row]
    left_out: list[Row]  # The changes that are unreliable or could not be computed.

    @property
    def region_name(self) -> str:
        """The region's name, as the page shows it."""
        return self.region or "All enhancing voxels"


def size_of_change(row: Row) -> float:
    """Return the absolute log ratio, so that a halving and a doubling count the same."""
    return abs(log(row["usable_ratio"])) if row["usable_ratio"] else inf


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
                own = rows[region, measure]
                reliable = [row for row in own if row["usable_ratio"] is not None]
                left_out = [row for row in own if row["usable_ratio"] is None]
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

    Complete responses come first. The repeats themselves are left out, unless the study has no
    other visits.
    """
    visits = set(study.design.visits[1:]) - set(study.design.repeats) or study.design.visits
    responders = []
    for headline in headlines:
        for row in (row for row in headline.changes if row["visit"] in visits):
            is_large = size_of_change(row) > log(1 + MIN_LARGE_CHANGE_PERCENT / 100)
            if row["usable_ratio"] == 0 or row.get("exceeds_rc", is_large):
                scan = study.scans[row["subject"]][row["visit"]][0]
                group = study.group_of(row["subject"])
                cautions = list_cautions(study, row)
                responders.append(
                    {
                        "headline": headline,
                        "row": row,
                        "scan": scan,
                        "group": group,
                        "cautions": cautions,
                    }
                )

    def rank(responder: dict) -> tuple[bool, bool, float]:
        row = responder["row"]
        return row["usable_ratio"] > 0, "exceeds_rc" not in row, -size_of_change(row)

    return sorted(responders, key=rank)


def list_cautions(study: Study, change: Row) -> list[str]:
    """Return what the summaries of both visits say against the two values of a change."""
    name = map_of_column(change["measure"]) or change["measure"]
    measure = "flow" if change["measure"] in FLOW_MEASURES else name
    visits = study.scans[change["subject"]]
    rows = visits[study.design.visits[0]][0].summary + visits[change["visit"]][0].summary
    region = change["region"] or WHOLE_SCAN
    own = (row for row in rows if (row.region, row.measure) == (region, measure))
    return list(dict.fromkeys(text for row in own for text in row.cautions))


def select_headline_rows(rows: list[Row], study: Study, headlines: list[Headline]) -> list[dict]:
    """Return the rows of groups.csv or contrasts.csv for the main measures. Repeats come last."""
    order = {(each.region, each.measure): place for place, each in enumerate(headlines)}
    rows = [row for row in rows if (row["region"], row["measure"]) in order]
    rows.sort(
        key=lambda row: (row["visit"] in study.design.repeats, order[row["region"], row["measure"]])
    )
    return [
        {"headline": headlines[order[row["region"], row["measure"]]], "row": row} for row in rows
    ]


def describe_contrasts(study: Study, headlines: list[Headline]) -> list[str]:
    """Say in words how each group differs from the reference group, in each main measure."""
    entries = select_headline_rows(study.contrasts, study, headlines)
    return [describe_contrast(entry["row"], entry["headline"]) for entry in entries]


def describe_contrast(row: Row, headline: Headline) -> str:
    """Write one row of contrasts.csv as sentences. Complete responses come first."""
    group, reference = f'"{row["group"]}"', f'"{row["reference"]}"'
    title = headline.title.lower() if headline.measure in FLOW_MEASURES else headline.title
    what = f'the {title} of "{headline.region or WHOLE_SCAN}"'
    start = f'At visit "{row["visit"]}", {what}'
    sentences = []
    if any(each.at_zero for each in row["changes"]):
        own, other = (
            f"{each.at_zero} of {each.at_zero + len(each.ratios)}" for each in row["changes"]
        )
        sentences.append(
            f"{start} fell to 0 (a complete response) in {own} subjects of group {group}, and "
            f"in {other} of group {reference}."
        )
        start = "In the other subjects, it"
    if row["difference_percent"] is not None:
        text = (
            f"{start} changed by {format_change(row['difference_percent'])} in group {group} "
            f"relative to group {reference}"
        )
        if row["p"] is None:
            sentences.append(f"{text}. The data are too few for an interval.")
        else:
            low, high = format_change(row["low_percent"]), format_change(row["high_percent"])
            p = "p < 0.001" if row["p"] < 0.001 else f"p = {row['p']:.2g}"
            verdict = "significant" if row["p"] < SIGNIFICANCE else "not significant"
            sentences.append(f"{text} (95 % interval {low} to {high}, {p}), which is {verdict}.")
    return " ".join(sentences)
