"""Following each subject over the visits: the changes, and their repeatability."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import chain
from typing import Any

from ..maps import (
    DESCRIPTIVE_MAPS,
    KINETIC_SYMBOLS,
    MAPS,
    NOT_FITTED,
    STATUS_MEANINGS,
    Status,
    is_at_bound,
)
from ..settings.comparison import find_differences
from ..summary.reliability import find_chosen_model, find_main_flag
from ..support.findings import Finding, Reason
from ..support.wording import count_noun, list_first
from .columns import map_of_column
from .comparability import explain_skipped_step, find_incomparable, name_settings
from .design import Design
from .groups import gather_changes, list_contrasts, list_group_changes
from .outcome import Outcome
from .repeatability import REPEATABILITY_FIGURES, repeatability

Row = dict[str, Any]
Key = tuple[str, str]  # A region and a measure.

# The maps that describe the tissue, as opposed to the fit.
FOLLOWED_MAPS = (
    *("beta", "delay", "volume", "mtt", "t1", *KINETIC_SYMBOLS),
    *DESCRIPTIVE_MAPS,
)
WHOLE_REGION_MEASURES = "size_ml", "median_beta", "gfr", "split_function"
# The first of these that a region has is its flow.
FLOW_MEASURES = "beta_median", "curve_beta", "median_beta"
SIGNED_MAPS = "delay", "washout"  # These can be 0 or negative, so they get no percentages.
DURATION_DEPENDENT_MAPS = "volume", "mtt", "ve", "kep", "peak", "time_to_peak", "washout"
MAX_DURATION_RATIO = 1.1
MIN_REPEAT_PAIRS = 5  # With fewer, the repeatability is too uncertain to judge a change.
# The unit and the meaning of each column that this module fills.
VISIT_FIGURES = {
    "measure": (
        "",
        "The quantity. Outside summary.csv, this is the name of a column of cohort.csv",
    ),
    "baseline": ("that of the measure", "The measure at the baseline visit"),
    "value": ("that of the measure", "The measure at this visit"),
    "change": ("that of the measure", "value - baseline"),
    "change_percent": (
        "%",
        "The change as a percentage of the baseline, for measures that are positive",
    ),
    "exceeds_rc": ("", "Whether change_percent is below rc_fall_percent or above rc_rise_percent"),
    "usable_ratio": (
        "ratio",
        "value / baseline, as the groups use it. It is 0 for a complete response, and empty if "
        "it is unreliable",
    ),
    "note": ("", "Why a change is missing, or is to be read with care"),
    "note_codes": ("", "A code for each sentence of the note"),
    "group": ("", "The value of the column that --group-by names, or all"),
}
CHANGE_COLUMNS = "subject region measure visit baseline value change change_percent exceeds_rc note"
REPEAT_COLUMNS = ["region", "measure", *REPEATABILITY_FIGURES]


@cache
def is_measure(column: str) -> bool:
    """Tell whether a column of cohort.csv is followed over the visits."""
    is_summary = column.startswith("curve_") or column.endswith(("_median", "_mean"))
    return column in WHOLE_REGION_MEASURES or (
        is_summary and map_of_column(column) in FOLLOWED_MAPS
    )


def regions_of(scan: Outcome | None) -> dict[str, Row]:
    """Return a scan's rows by region. A scan without regions has one row with an empty name."""
    if scan is None:
        return {}
    whole = {"region": "", "median_beta": scan.figures.get("median_beta")}
    return {row["region"]: row for row in scan.regions or [whole]}


def find_obstacle(
    first: Outcome, second: Outcome, measure: str, rows: tuple[Row, Row]
) -> Reason | None:
    """Return why a measure cannot be compared between two scans, whose `rows` hold one region."""
    if measure == "size_ml":
        return None
    if first.checksums and first.checksums == second.checksums:
        return Reason("same_scan", "both visits have the same scan and the same masks")
    name = map_of_column(measure) or ("ft" if measure in ("gfr", "split_function") else "beta")
    if first.meaning != second.meaning and (
        differing := find_incomparable(first.meaning, second.meaning, name)
    ):
        cause = explain_skipped_step(differing, first.findings + second.findings)
        remedy = cause or "Give both the same inputs and options"
        text = f"the visits differ in {name_settings(differing)}. {remedy}"
        return Reason("settings_differ", text)
    units = {scan.figures.get("aif_unit") for scan in (first, second)}
    if "{}" in MAPS[name].unit and "signal units" in units:
        return Reason("signal_units", "it is in signal units, which depend on the receiver gain")
    return find_kinetic_obstacle(name, measure, rows) if name in KINETIC_SYMBOLS else None


def find_kinetic_obstacle(name: str, measure: str, rows: tuple[Row, Row]) -> Reason | None:
    """Return why two values of a kinetic model cannot be compared. `name` is that of their map."""
    of_curve = not measure.endswith(("_median", "_mean"))
    column = f"curve_{name}" if of_curve else measure
    # A region that no longer enhances has responded, whatever model or bound its noise gives.
    enhancing = [row for row in rows if not does_not_enhance(row, measure)]
    models = [find_chosen_model(row, of_curve) for row in enhancing]
    if len(set(models)) > 1:
        return Reason("model_differs", "the chosen models differ: {} and {}".format(*models))
    if any(is_at_bound(name, row.get(column)) for row in enhancing):
        return Reason("at_bound", "a value is at a bound of the fit")
    return None


def list_cautions(first: Outcome, second: Outcome, measure: str) -> list[Reason]:
    """Return the differences between two scans that allow a comparison, but may affect it."""
    if measure == "size_ml":
        return []
    name = map_of_column(measure) or "beta"
    cautions = []
    if first.meaning != second.meaning and (
        differing := find_differences([first.meaning, second.meaning], name)
    ):
        cautions.append(
            Reason("values_differ", f"The visits differ in {name_settings(differing)}.")
        )
    durations = [scan.figures.get("duration_s") or 0 for scan in (first, second)]
    if name in DURATION_DEPENDENT_MAPS and max(durations) > MAX_DURATION_RATIO * min(durations):
        text = (
            "The scans last {:.0f} and {:.0f} s after the bolus, and this measure depends on that."
        )
        cautions.append(Reason("duration_differs", text.format(*durations)))
    return cautions


def does_not_enhance(region: Row, measure: str) -> bool:
    """Tell whether a region's measure is only noise around 0, so that a ratio has no meaning."""
    is_perfusion = measure != "size_ml" and map_of_column(measure) != "t1"
    return is_perfusion and find_main_flag(region) == Status.NO_ENHANCEMENT


def find_usable_ratio(
    change: Row, rows: tuple[Row, Row], flags: tuple[Status | None, Status | None]
) -> float | None:
    """Return a row of changes.csv as value / baseline, or None if it is not to be used.

    This one rule serves the groups, the contrasts, the charts and the list of responders. `rows`
    hold the region at both visits, and `flags` tell what makes it unreliable there. The ratio is
    0 for a complete response, in which the region has vanished or no longer enhances.
    """
    measure, baseline, value = change["measure"], change["baseline"], change["value"]
    name = map_of_column(measure) or "beta"
    if baseline is None or baseline <= 0 or name in SIGNED_MAPS:
        return None
    if measure == "size_ml":
        return None if value is None else value / baseline
    if flags[0]:
        return None
    if rows[1].get("voxels") == 0 or flags[1] == Status.NO_ENHANCEMENT:
        return None if MAPS[name].shape_only or name == "t1" else 0.0
    return None if flags[1] or value is None else max(value, 0) / baseline


class Study:
    """The scans of a cohort by subject and visit, with the tables that follow from them."""

    def __init__(self, outcomes: Iterable[Outcome], design: Design) -> None:
        self.design = design
        self.scans: dict[str, dict[str, list[Outcome]]] = defaultdict(dict)
        self._subjects_by_problem: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
        self._other_findings: list[Finding] = []
        for scan in outcomes:
            if (subject := scan.labels["subject"]) and (visit := scan.labels["visit"]):
                self.scans[subject].setdefault(visit, []).append(scan)
            else:
                text = (
                    f"Scan {scan.id} has no subject or no visit, so it has no change figures. "
                    "Fill in both cells."
                )
                self._other_findings.append(Finding("visits", text))
        self.repeats = self._gather_repeats()
        self.repeatability = {
            key: repeatability(values, map_of_column(key[1]) not in SIGNED_MAPS)
            for key, values in self.repeats.items()
        }
        self.changes = [
            row
            for subject in self.scans
            for visit in design.visits[1:]
            for row in self._compare_visit(subject, visit)
        ]
        gathered = gather_changes(self.changes, self._find_groups())
        self.groups = list_group_changes(gathered)
        self.contrasts = list_contrasts(gathered, design.reference) if design.reference else []

    @property
    def findings(self) -> list[Finding]:
        """The warnings about the visits. Subjects with the same problem share one warning."""
        findings = [
            Finding(
                code,
                f"{'Subjects' if len(subjects) > 1 else 'Subject'} {list_first(list(subjects))}: "
                f"{text}",
            )
            for (code, text), subjects in self._subjects_by_problem.items()
        ]
        # The size of a region can be compared even between scans whose perfusion cannot.
        usable = [each for key, each in self.repeatability.items() if key[1] != "size_ml"]
        pairs = max((figures["pairs"] for figures in usable), default=0)
        if self.design.repeats and pairs < MIN_REPEAT_PAIRS:
            text = (
                f"The study has only {count_noun(pairs, 'pair')} of repeats, so no change is "
                f"judged against the repeatability. That needs at least {MIN_REPEAT_PAIRS} pairs."
            )
            findings.append(Finding("few_repeats", text))
        return findings + self._other_findings

    def _report(self, subject: str, problem: str, code: str = "visits") -> None:
        """Record a problem of a subject, for the warnings."""
        self._subjects_by_problem[code, problem][subject] = None

    def _report_obstacle(self, subject: str, visits: Sequence[str], obstacle: Reason) -> None:
        """Record that two visits were analysed differently. Other obstacles are said elsewhere."""
        if obstacle.code == "settings_differ":
            self._report(
                subject,
                f'Visits "{visits[0]}" and "{visits[1]}" were not compared, because '
                f"{obstacle.text}.",
            )

    def find_scan(self, subject: str, visit: str) -> tuple[Outcome | None, Reason | None]:
        """Return the one finished scan of a visit, or else the reason why there is none."""
        scans = self.scans[subject].get(visit, [])
        if len(scans) == 1 and not scans[0].error:
            return scans[0], None
        if not scans:
            reason = Reason("visit_missing", f'The manifest has no visit "{visit}".')
        elif len(scans) > 1:
            reason = Reason(
                "visit_repeated", f'The manifest has several scans for visit "{visit}".'
            )
        else:
            reason = Reason("visit_failed", f'Scan {scans[0].id} (visit "{visit}") failed.')
        self._report(subject, f"{reason.text} The changes that need this visit are left empty.")
        return None, reason

    def _gather_repeats(self) -> dict[Key, list[list[float]]]:
        """Return each subject's values at the repeated visits, by region and measure."""
        gathered = defaultdict(list)
        for subject in self.scans:
            scans = [
                scan for visit in self.design.repeats if (scan := self.find_scan(subject, visit)[0])
            ]
            first_rows = regions_of(scans[0] if scans else None)
            values = defaultdict(list)
            for scan in scans:
                for region, row in regions_of(scan).items():
                    for measure in filter(is_measure, row):
                        pair = first_rows.get(region, row), row
                        obstacle = None
                        if scan is not scans[0]:
                            obstacle = find_obstacle(scans[0], scan, measure, pair)
                        if obstacle:
                            self._report_obstacle(
                                subject,
                                [each.labels["visit"] for each in (scans[0], scan)],
                                obstacle,
                            )
                        elif row[measure] is not None and not does_not_enhance(row, measure):
                            values[region, measure].append(row[measure])
            for key, repeated in values.items():
                if len(repeated) > 1:
                    gathered[key].append(repeated)
        return gathered

    def _describe_region(self, subject: str, visit: str, name: str, row: Row) -> Reason | None:
        """Return what is wrong with a region's row at a visit that has a finished scan."""
        flag = find_main_flag(row)
        if not row:
            reason = Reason("region_missing", f'Visit "{visit}" has no region "{name}".')
        elif row.get("voxels") == 0:
            return Reason("region_empty", f'The region is empty at visit "{visit}".')
        elif flag and flag & NOT_FITTED:
            reason = Reason(
                "not_fitted", f'At visit "{visit}", "{name}" was {STATUS_MEANINGS[flag]}.'
            )
        elif flag:
            return Reason(
                "unreliable",
                f'The region is unreliable at visit "{visit}": {STATUS_MEANINGS[flag]}.',
            )
        else:
            return None
        self._report(subject, f"{reason.text} The figures that need it are left empty.")
        return reason

    def _compare_visit(self, subject: str, visit: str) -> Iterator[Row]:
        """Yield the rows of changes.csv for one visit of one subject."""
        visits = self.design.visits[0], visit
        (first, first_problem), (second, second_problem) = (
            self.find_scan(subject, each) for each in visits
        )
        own = self.scans[subject]
        labels = (own.get(visit) or next(iter(own.values())))[0].labels
        before = regions_of(first)
        after = regions_of(second)
        for region in before | after:
            rows = before.get(region, {}), after.get(region, {})
            flags = find_main_flag(rows[0]), find_main_flag(rows[1])
            problems = [first_problem, second_problem]
            if first and second:
                problems += [
                    self._describe_region(subject, each, region, row)
                    for each, row in zip(visits, rows, strict=True)
                ]
            for measure in filter(is_measure, rows[0] | rows[1]):
                row: Row = {**labels, "visit": visit, "region": region, "measure": measure}
                row |= {"baseline": rows[0].get(measure), "value": rows[1].get(measure)}
                notes = [problem for problem in problems if problem]
                is_compared = bool(first and second)
                if first and second and row["baseline"] is not None and row["value"] is not None:
                    if obstacle := find_obstacle(first, second, measure, rows):
                        is_compared = False
                        self._report_obstacle(subject, visits, obstacle)
                        notes.append(
                            Reason(obstacle.code, f"This is not compared, because {obstacle.text}.")
                        )
                    else:
                        notes += list_cautions(first, second, measure)
                        notes += self._add_change(row, is_noise=does_not_enhance(rows[0], measure))
                row["usable_ratio"] = find_usable_ratio(row, rows, flags) if is_compared else None
                row["note"] = " ".join(note.text for note in notes)
                row["note_codes"] = " ".join(dict.fromkeys(note.code for note in notes))
                yield row

    def _add_change(self, row: Row, is_noise: bool) -> list[Reason]:
        """Add the change and its verdict to a row. Return the reason for a missing verdict."""
        row["change"] = row["value"] - row["baseline"]
        if row["baseline"] <= 0 or is_noise or map_of_column(row["measure"]) in SIGNED_MAPS:
            return []
        percent = row["change_percent"] = 100 * row["change"] / row["baseline"]
        if not self.design.repeats:
            return []
        figures = self.repeatability.get((row["region"], row["measure"]), {})
        if figures.get("pairs", 0) < MIN_REPEAT_PAIRS or figures["rc_fall_percent"] is None:
            text = (
                f"There are fewer than {MIN_REPEAT_PAIRS} usable pairs of repeats, so this is "
                "not judged."
            )
            return [Reason("few_repeats", text)]
        row["exceeds_rc"] = not figures["rc_fall_percent"] <= percent <= figures["rc_rise_percent"]
        return []

    def group_of(self, subject: str) -> str:
        """Return a subject's group. Any one of the subject's rows may give it."""
        column = self.design.group_by
        if column is None:
            return "all"
        scans = chain.from_iterable(self.scans[subject].values())
        return next((scan.labels[column] for scan in scans if scan.labels[column]), "")

    def _find_groups(self) -> dict[str, str]:
        """Return each subject's group, and report the subjects that have none."""
        groups = {subject: self.group_of(subject) for subject in self.scans}
        for subject in (subject for subject, group in groups.items() if not group):
            self._report(
                subject,
                f"The column {self.design.group_by} is empty, so groups.csv leaves these scans "
                "out.",
            )
        return groups


def find_repeated_scans(outcomes: Iterable[Outcome]) -> list[Finding]:
    """Return a warning for each scan that several visits name."""
    by_scan = defaultdict(list)
    for scan in outcomes:
        if scan.checksums and scan.labels.get("visit"):
            by_scan[scan.checksums["scan"]].append(scan.id)
    return [
        Finding(
            "same_scan",
            f"The rows {list_first(ids)} name the same scan: the checksums of their files are "
            "identical. Such repeats agree perfectly. Check the manifest for a copied row.",
        )
        for ids in by_scan.values()
        if len(ids) > 1
    ]
