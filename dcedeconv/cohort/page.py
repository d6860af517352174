"""What goes on a cohort's page."""

from collections import Counter, defaultdict
from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import DcedeconvError
from ..maps import is_enhancing
from ..outputs.report.html import render
from ..outputs.report.style import default_matplotlib
from ..result import load
from ..support.arguments import make_thread_pool
from ..support.findings import log, log_finding
from ..workflow.display import Range, SliceView, colour_map_of
from .outcome import Outcome
from .visits import Study

HEADLINES = "beta_median", "curve_beta", "median_beta"  # the first that a region has is drawn
MOST_REGIONS = 8
GALLERY_PIXELS = 3e6  # for all scans together, which keeps the page near 3 MB
SIDES = 48, 192  # pixels of one picture, at least and at most


def render_index(
    outcomes: list[Outcome], study: Study | None, remarks: list[str], files: list[str], drawn: bool
) -> bytes:
    pictures: dict[str, Any] = {"overlay": None, "regions": [], "gallery": None}
    try:
        if drawn:
            with default_matplotlib():
                pictures = draw(outcomes, study)
    except Exception as error:  # the table of scans matters more than the pictures
        log.debug("The pictures failed here:", exc_info=True)
        log_finding(
            "report",
            f"The cohort's pictures could not be drawn ({error}). The tables are complete.",
        )
    urgent = sorted(
        outcomes, key=lambda each: (not each.error, not each.oddities, not each.warnings)
    )
    return render(
        "index.html",
        scans=urgent,
        remarks=remarks,
        files=files,
        most_regions=MOST_REGIONS,
        **pictures,
    )


def draw(outcomes: list[Outcome], study: Study | None) -> dict[str, Any]:
    from ..outputs.report.cohort_plots import plot_aifs

    aifs = [(each.id, *each.aif, bool(each.oddities)) for each in outcomes if each.aif]
    return {
        "overlay": plot_aifs(aifs) if aifs else None,
        "regions": region_sections(study) if study else [],
        "gallery": gallery([each for each in outcomes if each.top], study),
    }


def region_sections(study: Study) -> list[dict[str, Any]]:
    from ..outputs.report.cohort_plots import plot_bland_altman, plot_courses

    visits = study.design.visits
    sections = []
    rows = defaultdict(list)
    for row in study.changes:
        if row["measure"] in HEADLINES and row.get("change") is not None:
            rows[row["region"], row["measure"]].append(row)
    for region, _ in Counter(region for region, _ in rows).most_common(MOST_REGIONS):
        measure = next(name for name in HEADLINES if (region, name) in rows)
        courses: dict[str, np.ndarray] = defaultdict(lambda: np.full(len(visits), np.nan))
        for row in rows[region, measure]:
            courses[row["subject"]][[0, visits.index(row["visit"])]] = row["baseline"], row["value"]
        figures, repeats = (
            each.get((region, measure)) for each in (study.repeatability, study.repeats)
        )
        sections.append(
            {
                "name": region or "All enhancing voxels",
                "measure": measure,
                "course": plot_courses(visits, courses),
                "figures": figures,
                "agreement": repeats and plot_bland_altman(np.array([v[:2] for v in repeats])),
            }
        )
    return sections


def gallery(scans: list[Outcome], study: Study | None) -> dict[str, Any] | None:
    """A slice of each scan, with a subject's visits side by side."""
    from ..outputs.report import slices

    if not scans:
        return None
    if study:
        subjects = {name: place for place, name in enumerate(study.scans)}
        visits = {name: place for place, name in enumerate(study.design.visits)}

        def place(scan: Outcome) -> tuple[int, int]:
            return subjects.get(scan.labels["subject"], -1), visits.get(scan.labels["visit"], -1)

        scans = sorted(scans, key=place)
    limits = 0.0, float(np.quantile([each.top for each in scans], 0.75, method="higher"))
    side = int(np.clip(np.sqrt(GALLERY_PIXELS / len(scans)), *SIDES))
    colours = slices.make_palette(colour_map_of("beta"))
    tiles = make_thread_pool(None, False).map(lambda scan: tile(scan, limits, colours, side), scans)
    return {
        "tiles": list(filter(None, tiles)),
        "top": limits[1],
        "bar": slices.draw_colour_bar(colours),
    }


def tile(scan: Outcome, limits: Range, colours: np.ndarray, side: int) -> dict[str, Any] | None:
    from ..outputs.report import slices

    with suppress(DcedeconvError):  # a map was removed meanwhile
        result = load(str(scan.folder))
        (flow, grid) = result.flat("beta")
        (status, _) = result.flat("status")
        view = SliceView(grid)
        k = result.record["display_slice"] - 1
        png = slices.draw_map_tile(
            view.stack(flow)[k], is_enhancing(view.stack(status)[k]), limits, colours, side
        )
        return {"scan": scan, "png": png, "aspect": view.aspect}
    return None
