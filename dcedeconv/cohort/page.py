"""What goes on a cohort's page, and the figures that are also written as files."""

import re
from collections import defaultdict
from contextlib import suppress
from typing import Any
from urllib.parse import quote

import numpy as np
from markupsafe import Markup

from ..errors import DcedeconvError
from ..maps import is_enhancing
from ..outputs.report.html import keep_options_whole, render
from ..outputs.report.style import default_matplotlib
from ..result import load
from ..runtime.parallel import make_thread_pool
from ..support.catalogue import CATALOGUE
from ..support.findings import Finding, log, log_finding, select_warnings
from ..workflow.display import Range, SliceView, colour_map_of, find_body
from .headlines import (
    MIN_LARGE_CHANGE_PERCENT,
    Headline,
    describe_contrasts,
    find_responders,
    select_headline_rows,
)
from .outcome import Outcome
from .visits import Study

MAX_CHARTS = 12  # This many main measures are drawn.
MIN_SCANS_SHARING = 3  # A warning that this many scans have is said only once.
GALLERY_PIXELS = 3e6  # For all scans together. This keeps the page near 3 MB.
TILE_SIDES = 48, 192  # The fewest and the most pixels along one side of a scan's picture.
FIGURE_FOLDER = "figures"


def render_index(
    outcomes: list[Outcome],
    study: Study | None,
    headlines: list[Headline],
    findings: list[Finding],
    files: list[str],
    drawn: bool,
) -> dict[str, bytes]:
    """Return the content of index.html and of each figure's PDF, by their file names."""
    pictures: dict[str, Any] = {"overlay": None, "charts": [], "gallery": None}
    try:
        if drawn:
            with default_matplotlib():
                pictures = draw_pictures(outcomes, study, headlines)
    except Exception as error:  # The table of scans matters more than the pictures.
        log.debug("The pictures failed here:", exc_info=True)
        log_finding(
            "report",
            f"The cohort's pictures could not be drawn ({error}). The tables are complete.",
        )
    links = Links(outcomes)
    shared = group_shared_warnings(outcomes)
    page = render(
        "index.html",
        scans=sorted(
            outcomes, key=lambda scan: (not scan.error, not scan.oddities, not scan.warnings)
        ),
        findings=[
            links.mark_scans(each.text) for each in findings if not CATALOGUE[each.code].is_note
        ],
        shared=shared,
        own_warnings=lambda scan: [
            text for code, text in list_warnings(scan) if code not in shared
        ],
        catalogue=CATALOGUE,
        links=links,
        design=study and study.design,
        contrasts=describe_contrasts(study, headlines) if study else [],
        groups=select_headline_rows(study.groups, study, headlines) if study else [],
        responders=find_responders(study, headlines) if study else [],
        large_change=MIN_LARGE_CHANGE_PERCENT,
        undrawn=[each for each in headlines if not each.changes],
        beyond_limit=[each for each in headlines if each.changes][MAX_CHARTS:],
        files=files,
        **pictures,
    )
    figures = (chart[kind] for chart in pictures["charts"] for kind in ("course", "agreement"))
    return {"index.html": page} | {each["file"]: each["pdf"] for each in figures if each}


class Links:
    """The address of each scan: its report, or else its row in the page's table."""

    def __init__(self, outcomes: list[Outcome]) -> None:
        self._scans = {str(Markup.escape(scan.id)): scan for scan in outcomes}
        self._numbers = {scan.id: number for number, scan in enumerate(outcomes, 1)}

    def anchor(self, scan: Outcome) -> str:
        """Return the id of the scan's row."""
        return f"scan-{self._numbers[scan.id]}"

    def to(self, scan: Outcome) -> Markup:
        """Return the scan's id as a link."""
        address = (
            f"./{quote(scan.id, errors='replace')}/report.html"
            if scan.report
            else f"#{self.anchor(scan)}"
        )
        return Markup('<a href="{}">{}</a>').format(address, scan.id)

    def mark_scans(self, text: str) -> Markup:
        """Escape a text about the cohort, and link the scans that it names."""
        name = "|".join(map(re.escape, sorted(self._scans, key=len, reverse=True)))
        one = f"(?:{name})(?=[,;. ]|$)"

        def link_list(found: re.Match) -> str:
            return re.sub(one, lambda each: self.to(self._scans[each[0]]), found[0])

        listing = f"(?:(?<=Scan )|(?<=rows )|(?<= in )){one}(?:, {one})*"
        return Markup(re.sub(listing, link_list, str(keep_options_whole(text))))


def list_warnings(scan: Outcome) -> list[tuple[str, str]]:
    """Return the code and the text of each of a scan's warnings."""
    return [(each["code"], each["text"]) for each in select_warnings(scan.findings)]


def group_shared_warnings(outcomes: list[Outcome]) -> dict[str, list[Outcome]]:
    """Return the scans that have each warning, for the warnings that several scans share."""
    scans = defaultdict(list)
    for scan in outcomes:
        for code in dict(list_warnings(scan)):
            scans[code].append(scan)
    return {code: each for code, each in scans.items() if len(each) >= MIN_SCANS_SHARING}


def draw_pictures(
    outcomes: list[Outcome], study: Study | None, headlines: list[Headline]
) -> dict[str, Any]:
    """Draw the charts of the main measures, the gallery of the scans, and their AIFs."""
    from ..outputs.report.cohort_plots import plot_aifs

    aifs = [(scan.id, *scan.aif, bool(scan.oddities)) for scan in outcomes if scan.aif]
    drawable = [each for each in headlines if each.changes][:MAX_CHARTS]
    return {
        "overlay": plot_aifs(aifs) if aifs else None,
        "charts": [draw_charts(study, each, k) for k, each in enumerate(drawable, 1)]
        if study
        else [],
        "gallery": draw_gallery([scan for scan in outcomes if scan.top], study),
    }


def draw_charts(study: Study, headline: Headline, number: int) -> dict[str, Any]:
    """Draw each subject's course in one measure, and its Bland-Altman plot if there are repeats."""
    from ..outputs.report.cohort_plots import figure_to_pdf, plot_bland_altman, plot_courses
    from ..outputs.report.plots import figure_to_png

    def export(axes: Any, kind: str) -> dict[str, Any]:
        region = re.sub(r"[^A-Za-z0-9]+", "_", headline.region)[:40].strip("_") or "region"
        name = f"{FIGURE_FOLDER}/{number:02}_{region}_{headline.measure}_{kind}.pdf"
        return {"png": figure_to_png(axes), "pdf": figure_to_pdf(axes), "file": name}

    visits = study.design.visits
    courses: dict[str, np.ndarray] = defaultdict(lambda: np.full(len(visits), np.nan))
    for row in headline.changes:
        ends = row["baseline"], row["baseline"] * row["usable_ratio"]
        courses[row["subject"]][[0, visits.index(row["visit"])]] = ends
    groups = {name: study.group_of(name) for name in study.scans} if study.design.group_by else {}
    key = headline.region, headline.measure
    pairs = np.array([values[:2] for values in study.repeats.get(key, [])])
    symbol = headline.title if len(headline.title) < 20 else headline.title.split()[-1]
    return {
        "headline": headline,
        "course": export(
            plot_courses(visits, courses, f"{symbol} ({headline.unit})", groups), "course"
        ),
        "agreement": export(plot_bland_altman(pairs, headline.unit), "bland_altman")
        if pairs.size
        else None,
        "figures": study.repeatability.get(key),
    }


def draw_gallery(scans: list[Outcome], study: Study | None) -> dict[str, Any] | None:
    """Draw a slice of each scan on one colour scale, with a subject's visits side by side."""
    from ..outputs.report import slices

    if not scans:
        return None
    if study:
        subjects = {name: place for place, name in enumerate(study.scans)}
        visits = {name: place for place, name in enumerate(study.design.visits)}

        def place(scan: Outcome) -> tuple[int, int]:
            return subjects.get(scan.labels["subject"], -1), visits.get(scan.labels["visit"], -1)

        scans = sorted(scans, key=place)
    limits = 0.0, float(np.quantile([scan.top for scan in scans], 0.75, method="higher"))
    side = int(np.clip(np.sqrt(GALLERY_PIXELS / len(scans)), *TILE_SIDES))
    colours = slices.make_palette(colour_map_of("beta"))
    tiles = make_thread_pool(None, False).map(
        lambda scan: draw_tile(scan, limits, colours, side), scans
    )
    return {
        "tiles": list(filter(None, tiles)),
        "top": limits[1],
        "bar": slices.draw_colour_bar(colours),
    }


def draw_tile(
    scan: Outcome, limits: Range, colours: np.ndarray, side: int
) -> dict[str, Any] | None:
    """Draw the flow in the slice that stands for a scan. Return None if its maps are gone."""
    from ..outputs.report import slices

    with suppress(DcedeconvError):
        result = load(str(scan.folder))
        flow, grid = result.flat("beta")
        view = SliceView(grid)
        shown = is_enhancing(result.flat("status")[0]) & find_body(view, result.flat("anatomy")[0])
        index = result.record["display_slice"] - 1
        png = slices.draw_map_tile(
            view.stack(flow)[index], view.stack(shown)[index], limits, colours, side
        )
        return {"scan": scan, "png": png, "aspect": view.aspect}
    return None
