"""Each subject's visits: what changed from the baseline, and how well measures repeat."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import SettingsError
from ..result import DEPENDENT_SETTINGS, find_differences
from ..settings.rules import suggestion
from ..support.wording import list_first
from ..workflow.reliability import find_main_flag
from .columns import map_of_column
from .manifest import Job
from .outcome import Outcome
from .repeatability import repeatability

Row = dict[str, Any]
FOLLOWED = (  # the maps that describe the tissue, and not the fit
    *("beta", "delay", "volume", "mtt", "t1", "ktrans", "ve", "vp"),
    *("iauc60", "iauc60_ratio", "peak", "time_to_peak", "washout"),
)
CHANGE_COLUMNS = "region measure visit baseline value change change_percent exceeds_rc note"
REPEAT_COLUMNS = "region measure subjects wcv_percent rc_percent icc"


@dataclass(frozen=True)
class Design:
    visits: list[str]  # the baseline first, and then in the manifest's order
    repeats: list[str]

    @classmethod
    def of(
        cls, jobs: Sequence[Job], baseline: str | None, repeats: Sequence[str]
    ) -> "Design | None":
        visits = list(dict.fromkeys(filter(None, (job.labels.get("visit") for job in jobs))))
        named = {"--baseline-visit": [baseline] if baseline else [], "--repeat-visits": repeats}
        for option, names in named.items():
            if names and not visits:
                raise SettingsError(
                    f"{option} needs the columns subject and visit in the manifest.",
                    "Add those columns.",
                    code="option_missing",
                )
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
        return (
            cls(sorted(visits, key=lambda each: each != baseline), [*repeats]) if visits else None
        )


def is_measure(column: str) -> bool:
    summary = column.startswith("curve_") or column.endswith(("_median", "_mean"))
    return column in ("size_ml", "median_beta") or (summary and map_of_column(column) in FOLLOWED)


def regions_of(scan: Outcome | None) -> dict[str, Row]:
    """A scan with no region is followed as a whole, under an empty name."""
    if scan is None:
        return {}
    whole = {"region": "", "median_beta": scan.figures.get("median_beta")}
    return {row["region"]: row for row in scan.regions or [whole]}


def unlike(first: Outcome, second: Outcome, measure: str) -> tuple[list[str], list[str]]:
    """The settings that forbid a comparison, and the facts of a visit that merely differ."""
    if measure == "size_ml" or first.meaning == second.meaning:
        return [], []
    names = find_differences([first.meaning, second.meaning], map_of_column(measure) or "beta")
    plasma = first.meaning["hematocrit"] and second.meaning["hematocrit"]
    facts = [
        name for name in names if name in DEPENDENT_SETTINGS or (name == "hematocrit" and plasma)
    ]
    return [name for name in names if name not in facts], facts


class Study:
    def __init__(self, outcomes: Iterable[Outcome], design: Design) -> None:
        self.design = design
        self.scans: dict[str, dict[str, list[Outcome]]] = defaultdict(dict)  # by subject and visit
        self._said: dict[str, dict[str, None]] = defaultdict(dict)  # whom each remark concerns
        for each in outcomes:
            if (subject := each.labels["subject"]) and (visit := each.labels["visit"]):
                self.scans[subject].setdefault(visit, []).append(each)
            else:
                self._said["a scan with no subject or no visit is left out"][each.id] = None
        self.repeats = self._gather_repeats()
        self.repeatability = {key: repeatability(found) for key, found in self.repeats.items()}
        self.changes = [
            row
            for subject in self.scans
            for visit in design.visits[1:]
            for row in self._changes(subject, visit)
        ]

    @property
    def remarks(self) -> list[str]:
        return [f"For {list_first(list(whom))}: {text}." for text, whom in self._said.items()]

    def _remark(self, subject: str, text: str) -> str:
        self._said[text][subject] = None
        return text

    def scan(self, subject: str, visit: str) -> tuple[Outcome | None, str]:
        """The one finished scan of that visit, or else why there is none."""
        found = self.scans[subject].get(visit, [])
        if len(found) == 1 and not found[0].error:
            return found[0], ""
        fault = "is missing" if not found else "failed" if len(found) == 1 else "is repeated"
        return None, self._remark(subject, f"visit {visit} {fault}")

    def _gather_repeats(self) -> dict[tuple[str, str], list[list[float]]]:
        """By region and measure, each subject's values."""
        gathered = defaultdict(list)
        for subject in self.scans:
            scans = [
                scan for visit in self.design.repeats if (scan := self.scan(subject, visit)[0])
            ]
            own = defaultdict(list)
            for scan in scans:
                for region, row in regions_of(scan).items():
                    for measure in filter(is_measure, row):
                        if grave := unlike(scans[0], scan, measure)[0]:
                            text = f"repeats that differ in {', '.join(grave)} are left out"
                            self._remark(subject, text)
                        elif row[measure] is not None:
                            own[region, measure].append(row[measure])
            for key, values in own.items():
                if len(values) > 1:
                    gathered[key].append(values)
        return gathered

    def _changes(self, subject: str, visit: str) -> Iterator[Row]:
        visits = self.design.visits[0], visit
        (first, lacks), (second, fault) = (self.scan(subject, each) for each in visits)
        before = regions_of(first)
        after = regions_of(second)
        own = self.scans[subject]
        labels = (own.get(visit) or next(iter(own.values())))[0].labels
        for region in before | after:
            pair = (before.get(region, {}), after.get(region, {}))
            notes = [lacks, fault]
            for name, row in zip(visits, pair, strict=True):
                if first and second and not row:
                    notes.append(self._remark(subject, f"visit {name} has no region {region!r}"))
                elif row.get("voxels") == 0:
                    notes.append(f"the region is empty at visit {name}")
                elif find_main_flag(row):
                    notes.append(f"the region is doubtful at visit {name}")
            for measure in filter(is_measure, pair[0] | pair[1]):
                grave, facts = unlike(first, second, measure) if first and second else ([], [])
                said = list(notes)
                if grave:
                    text = f"visits that differ in {', '.join(grave)} are not compared"
                    said.append(self._remark(subject, text))
                if facts:
                    said.append(f"the visits differ in {', '.join(facts)}")
                row = labels | {"visit": visit, "region": region, "measure": measure}
                row |= {"baseline": pair[0].get(measure), "value": pair[1].get(measure)}
                row["note"] = "; ".join(filter(None, said))
                yield row if grave else row | self._change(row)

    def _change(self, row: Row) -> Row:
        if row["baseline"] is None or row["value"] is None:
            return {}
        change = row["value"] - row["baseline"]
        if row["baseline"] <= 0:
            return {"change": change}
        percent = 100 * change / row["baseline"]
        rc = self.repeatability.get((row["region"], row["measure"]), {}).get("rc_percent")
        exceeds = None if rc is None else abs(percent) > rc
        return {"change": change, "change_percent": percent, "exceeds_rc": exceeds}
