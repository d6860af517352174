import base64
import io
import re

import nibabel as nib
import numpy as np
import pytest
from markupsafe import escape
from PIL import Image, ImageColor

import dcedeconv
from dcedeconv.files.images.output import make_grid
from dcedeconv.outputs.report import plots
from dcedeconv.outputs.report.paragraph import write_paragraph
from dcedeconv.workflow.display import OUTLINE_COLOURS, SliceView

from ...helpers import ARTERY, SIGNAL, image, make_signal


def page(case, **options):
    case.run(no_report=False, **options)
    return (case.out / "report.html").read_text()


def tiles(html, name):
    section = html.split(f'id="map-{name}"')[1].split('class="montage"')[0].split("</section>")[0]
    found = re.findall(r'base64,([^"]+)" alt="[^"]*, slice', section)
    return [np.asarray(Image.open(io.BytesIO(base64.b64decode(data)))) for data in found]


def test_the_patients_right_is_on_the_left_and_the_front_on_top():
    marked = np.zeros((4, 6, 2))
    marked[-1, -1, 1] = 1  # right, anterior and superior
    view = SliceView(make_grid(marked.shape, np.diag([3.0, 1, 5, 1])))
    assert view.stack(marked.ravel("F"))[1, 0, 0] == 1
    assert (view.letters, view.aspect) == ("RLA", 2)


@pytest.mark.parametrize("order", [[[0, -1], [1, -1], [2, 1]], [[2, 1], [0, -1], [1, -1]]])
def test_another_orientation_is_drawn_the_same_way_up(case, order):
    expected = tiles(page(case), "beta")
    case.save(image(SIGNAL).as_reoriented(np.array(order)))
    found = tiles(page(case), "beta")
    assert len(expected) == 3
    np.testing.assert_allclose(np.int16(found), expected, atol=1)


@pytest.mark.parametrize(
    ("shape", "count"), [((20, 20, 1), 1), ((12, 12, 100), 6), ((200, 200, 6), 6)]
)
def test_any_size_gives_a_short_page(case, shape, count):
    signal, artery, *_ = make_signal(shape, np.arange(0, 60, 2.0), noise=8)
    case.scan, case.mask = case.save(signal, "s.nii"), case.save(artery, "m.nii")
    labels = np.uint8(np.arange(artery.size).reshape(shape) % 30)
    html = page(case, roi=case.save(labels, "labels.nii"))
    assert len(tiles(html, "delay")) == count
    assert len(html) < 3e6


def test_names_stay_text(case):
    case.scan = case.save(SIGNAL, "<b id=x>&.nii.gz")
    html = page(case, roi=case.save(1 - ARTERY, "<i id=y>$\\x$.nii"))
    assert "&lt;b id=x&gt;&amp;.nii.gz" in html
    assert "<b id=x>" not in html
    assert "<i id=y>" not in html


def test_the_page_describes_this_very_run(case):
    html = page(case, method="tsvd", regularization=0.15, hematocrit=0.4, drop_frames="5", dt=2.5)
    paragraph = write_paragraph(dcedeconv.load(case.out).record)
    assert {"0.15", "0.4", "2.5"} <= set(re.findall(r"\d+\.\d+", paragraph))
    assert str(escape(paragraph)) in html
    assert paragraph != write_paragraph(case.run().record)


def test_a_report_that_cannot_be_drawn_costs_no_map(case, clean_flow, monkeypatch):
    monkeypatch.setattr(plots, "plot_aif", None)
    np.testing.assert_array_equal(case.flow(no_report=False), clean_flow)
    assert case.warnings == ["report"]
    assert not (case.out / "report.html").exists()


@pytest.mark.parametrize("width", [1280, 390])
def test_in_a_browser_every_figure_loads_and_no_request_leaves(case, tab, width):
    page(case, roi=case.save(1 - ARTERY, "tissue.nii"), viewer=True)
    tab.set_viewport_size({"width": width, "height": 700})
    tab.goto((case.out / "report.html").as_uri())
    sizes = tab.evaluate("[...document.images].map(i => Math.min(i.naturalWidth, i.width))")
    assert len(sizes) == 2 + 2 + 1 + 8 * 4 + 2
    assert min(sizes) > 0
    assert tab.evaluate("document.documentElement.scrollWidth - innerWidth") <= 0
    if width > 700:
        for part in ".verdict", "#flow a[href='viewer.html']":
            box = tab.locator(part).bounding_box()
            assert box["y"] + box["height"] < 700


def test_every_region_is_outlined_though_they_overlap_or_lie_apart(case):
    labels = np.zeros_like(ARTERY)
    labels[4, 3, 0], labels[1, 3, 2] = 1, 2
    html = page(case, roi=[case.save(labels, "labels.nii"), case.save(1 - ARTERY, "all.nii")])
    found = re.findall(r'base64,([^"]+)" alt="The outlines', html)
    pictures = [Image.open(io.BytesIO(base64.b64decode(data))).convert("RGB") for data in found]
    colours = np.unique(np.concatenate([np.reshape(each, (-1, 3)) for each in pictures]), axis=0)
    for colour in OUTLINE_COLOURS[:3]:
        assert np.abs(colours - np.array(ImageColor.getrgb(colour))).max(axis=1).min() < 16


def test_faint_tissue_beside_vessels_has_its_own_range_and_digits(case):
    signal = np.where(ARTERY[..., None], SIGNAL, 200 + (SIGNAL - 200) / 1e4)
    signal[5] = SIGNAL[1, 0, 0]  # a sixth of the image is vessel
    html = page(case.with_scan(signal), roi=case.save(1 - ARTERY, "tissue.nii"), sigma=1e-4)
    header = nib.load(case.out / "beta.nii.gz").header
    assert header["cal_min"] == 0
    assert 0.014 < header["cal_max"] < 0.02  # the true flows reach 0.016
    assert re.search(r'<td>0\.0\d\d+ <span class="note">\(0\.00\d+ to&nbsp;0\.0\d+\)', html)


@pytest.mark.parametrize(
    ("shape", "spacing", "plane"),
    [
        ((16, 16, 100), (2, 2, 2), "axial"),
        ((64, 48, 100), (1, 1, 3), "axial"),
        ((96, 12, 80), (2, 6, 2), "coronal"),
        ((1, 64, 64), (1, 1, 1), "sagittal"),
        ((50, 60, 55), (1, 1, 1), "axial"),
    ],
)
def test_slices_are_in_the_plane_of_acquisition(shape, spacing, plane):
    assert SliceView(make_grid(shape, np.diag([*spacing, 1.0]))).plane == plane
