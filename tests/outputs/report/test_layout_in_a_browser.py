"""The report and the cohort's page fit a screen of 1280 px and a page of A4, and
lead with the answer.
"""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import dcedeconv

from ...helpers import ARTERY, SIGNAL, Case, body, command, image

A4_TEXT_PIXELS = 688  # The width of A4 less its margins, at 96 pixels per inch.
TOO_WIDE = """() => [...document.querySelectorAll("td, th, img, li, dd")]
    .filter((each) => each.getBoundingClientRect().right > innerWidth + 1
        || each.scrollWidth > each.clientWidth + 1)
    .map((each) => each.outerHTML.slice(0, 80))"""


def assert_fits(tab, page):
    tab.goto(page.as_uri())
    for media, width in ("print", A4_TEXT_PIXELS), ("screen", 1280):
        tab.emulate_media(media=media)
        tab.set_viewport_size({"width": width, "height": 720})
        assert tab.evaluate(TOO_WIDE) == [], media


@pytest.mark.parametrize(
    ("model", "turn"), [("exchange", (90, 0, 0)), ("filtration", (25, -15, 10))]
)
def test_every_figure_of_a_coronal_and_of_an_oblique_report_is_visible(case, tab, model, turn):
    phantom = body()
    affine = phantom.affine.copy()
    affine[:3] = Rotation.from_euler("xyz", turn, degrees=True).as_matrix() @ affine[:3]
    case.scan = case.save(image(phantom.images["scan"], affine, 3))
    masks = {
        "aif_mask": phantom.images["aorta"],
        "roi": {"a_long_name_of_a_region": phantom.images["labels"]},
    }
    result = case.run(**masks, kinetics=model, describe=True, no_report=False)
    assert_fits(tab, case.out / "report.html")
    tables = tab.inner_text("#regions")
    assert f"{result.regions[3]['fp_median']:.3g}" in tables
    assert "e-0" not in tables
    assert tab.locator("#regions .tile").first.bounding_box()["width"] > 480
    assert tab.evaluate("getComputedStyle(document.querySelector('code')).whiteSpace") == "nowrap"
    tab.emulate_media(media="print")
    assert tab.evaluate("getComputedStyle(document.querySelector('h2')).breakAfter") == "avoid"


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Subject a responds, one scan of b is truncated, and one of c is analysed differently."""
    case = Case(tmp_path_factory.mktemp("cohort"))
    case.save(1 - ARTERY, "tumour.nii")
    lines = ["id,subject,visit,scan,method"]
    for k, name in enumerate(["a1", "a2", "b1", "b2", "c1", "c2"]):
        signal = np.where(
            ARTERY[..., None], SIGNAL, 200 + (SIGNAL - 200) * (0.6 if name == "a2" else 1)
        )
        path = case.save(signal + k, f"{name}.nii")
        path.write_bytes(path.read_bytes()[: 999 if name == "b2" else None])
        lines.append(f"{name},{name[0]},{name[1]},{path.name},{'tsvd' * (name == 'c2')}")
    case.manifest = case.write("m.csv", "\n".join(lines))
    case.options = {"aif_mask": case.mask, "roi": case.folder / "tumour.nii", "kinetics": "tofts"}
    dcedeconv.batch(case.manifest, case.out, **case.options)
    return case


def test_the_first_screen_of_a_cohort_gives_the_answer(cohort, tab):
    assert_fits(tab, cohort.out / "index.html")
    assert "\N{MINUS SIGN}40" in tab.inner_text("#responders")
    assert tab.locator(".shared").count() == 2  # The haematocrit, and the unconverted signal.
    assert tab.locator(".gallery .marked").last.inner_text().startswith("c2")
    for place, name in ("#responders", "a2"), (".unusual-scan", "c2"), (".failed-scan", "b2"):
        tab.goto((cohort.out / "index.html").as_uri())
        link = tab.locator(f"{place} a").first
        assert (link.inner_text(), link.bounding_box()["y"] < 700) == (name, True)
        link.click()
        assert tab.inner_text("tr:target" if name == "b2" else "h1").startswith(name)


def test_a_corrected_subject_reaches_the_report_without_a_new_run(cohort, tab):
    cohort.manifest.write_text(cohort.manifest.read_text().replace(",c,", ",<z>,"))
    for _ in range(2):
        outcomes = dcedeconv.batch(cohort.manifest, cohort.out, **cohort.options)
        assert [each.id for each in outcomes if not each.skipped] == ["b2"]
    tab.goto((cohort.out / "c1/report.html").as_uri())
    assert tab.title().startswith("c1: subject <z>, visit 1")
    tab.click("header a")
    assert tab.url.endswith("index.html")


def test_a_figure_has_letters_a_plasma_label_and_nothing_in_the_air(case):
    from dcedeconv.outputs.figure import load_column

    phantom = body(scanner=True)
    result = case.hold(phantom).run(signal="relative", hematocrit=0.4)
    column = load_column(result, "", "beta", [], False, [])
    in_air = column.view.stack(phantom.images["labels"].ravel("F") == 0)
    assert np.isfinite(column.values[in_air]).mean() < 0.005
    assert column.slices in ([1], [2])
    command("figure", case.out, case.out, "--map", "flow", "-o", case.folder / "f.svg")
    for text in ">A<", ">B<", "Plasma flow (mL/min/100mL)":
        assert text in (case.folder / "f.svg").read_text()
