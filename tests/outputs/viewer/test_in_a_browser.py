import json
import re
import shutil

import nibabel as nib
import numpy as np
import pytest
from playwright.sync_api import expect

from dcedeconv.maps import STATUS_MEANINGS, Status

from ...helpers import ARTERY, SIGNAL, TIMES, command, image, load, refused, rows_of

expect.set_options(timeout=30_000)
VOXEL = 4, 3, 2  # as `image` stores it: the axes run to the left, the front and the head
ORDERS = [
    [[0, 1], [1, 1], [2, 1]],
    [[0, -1], [1, -1], [2, -1]],
    [[1, 1], [0, -1], [2, 1]],
    [[2, -1], [1, 1], [0, 1]],
    [[0, 1], [2, 1], [1, -1]],
    [[2, 1], [0, -1], [1, -1]],
    [[1, -1], [2, -1], [0, -1]],
]


def opened(tab, folder, address=""):
    tab.goto((folder / "viewer.html").as_uri() + address)
    tab.wait_for_selector("#picture[data-frame]")
    return tab


def spot(tab, i, j):
    """On the screen, the patient's right is on the left and the front is on top."""
    box = tab.locator("#picture").bounding_box()
    left, top, width, height = map(float, tab.get_attribute("#picture", "data-frame").split(","))
    assert width / height == pytest.approx(6 / 5)
    return box["x"] + left + width * (i + 0.5) / 6, box["y"] + top + height * (4.5 - j) / 5


def shown(tab, name):
    return float(tab.inner_text(f"[data-map={name}] td").split()[0])


def series(tab):
    return json.loads(tab.wait_for_selector("#curve[data-series]").get_attribute("data-series"))


@pytest.mark.parametrize("order", ORDERS)
def test_clicks_and_strokes_meet_their_voxels_in_any_orientation(case, tab, order):
    def stored(data):
        return image(data).as_reoriented(np.array(order))

    case.with_scan(stored(SIGNAL)).run(viewer=True)
    marked = np.zeros_like(ARTERY)
    marked[VOXEL] = 1
    voxel = tuple(np.argwhere(stored(marked).get_fdata())[0])
    opened(tab, case.out).fill("#slice", "2")
    tab.mouse.click(*spot(tab, *VOXEL[:2]))
    expect(tab.locator("#where")).to_have_text("Voxel {}, {}, {}".format(*voxel))
    for name in "beta", "delay", "mtt", "anatomy":
        assert shown(tab, name) == pytest.approx(case.map(name)[voxel], rel=1e-3)

    tab.fill("#size", "1")
    tab.check("#brush")
    for k in 0, 1:
        tab.fill("#slice", str(k))
        for j in 0, 1:
            tab.mouse.move(*spot(tab, 1, j))
            tab.mouse.down()
            tab.mouse.move(*spot(tab, 3 + k * j, j))
            tab.mouse.up()
    tab.mouse.click(*spot(tab, 5, 4))
    tab.keyboard.press("Control+z")
    tab.keyboard.press("e")
    tab.mouse.click(*spot(tab, 4, 1))
    expect(tab.locator("#mean")).to_contain_text("the 12 voxels drawn")
    with tab.expect_download() as download:
        tab.click("#download")
    download.value.save_as(mask := case.folder / download.value.suggested_filename)
    assert f"--roi {mask.name}" in tab.inner_text("code")
    np.testing.assert_array_equal(load(mask), stored(ARTERY).get_fdata())
    np.testing.assert_allclose(nib.load(mask).affine, stored(ARTERY).affine)
    flow = case.map("beta")
    np.testing.assert_array_equal(case.flow(aif_mask=mask), flow)


SPGR = {"signal": "spgr", "tr": 0.004, "flip_angle": 25}


@pytest.mark.parametrize(
    "options",
    [
        {"drop_frames": "3,30"},
        {"signal": "relative", "method": "penalized", "delay": 2},
        {"method": "tikhonov"},
        SPGR | {"pool": True},
        SPGR | {"t1": 1.1, "hematocrit": 0.4},
    ],
)
def test_the_curves_are_those_of_the_run(case, tab, options):
    marked = np.zeros_like(ARTERY)
    marked[VOXEL] = 1
    result = case.run(viewer=True, save="fit", roi=case.save(marked, "one.nii"), **options)
    kept = np.delete(np.arange(TIMES.size), result.record["frames"]["dropped"])
    data, fit = series(opened(tab, case.out, "#voxel=4,3,2"))
    own = np.genfromtxt(case.out / "region_curves.csv", delimiter=",", names=True)["one"][kept]
    np.testing.assert_allclose(data, own, atol=0.005 * own.max())
    np.testing.assert_allclose(fit, case.map("fit")[VOXEL][kept], atol=0.01 * own.max())
    assert "in one" in tab.inner_text("#where")


def test_the_keyboard_and_the_wheel_reach_every_voxel(case, tab):
    signal = SIGNAL.copy()
    signal[5, 4, 0, 9] = np.nan
    case.with_scan(signal).run(viewer=True)
    opened(tab, case.out, "#voxel=4,3,2")
    for key in "ArrowRight", "ArrowUp", "PageDown", "+", "d":
        tab.keyboard.press(key)
    tab.mouse.move(300, 400)
    tab.mouse.wheel(0, 100)
    expect(tab.locator("#where")).to_have_text("Voxel 5, 4, 0")
    expect(tab.locator("#flags")).to_have_text(STATUS_MEANINGS[Status.NOT_FINITE])
    expect(tab.locator("#frame-number")).to_have_text("0, 0 s")
    tab.evaluate("location.hash = '#voxel=6,0,0'")
    expect(tab.locator("#message")).to_contain_text("0,0,0 to 5,4,2")


def test_names_stay_text_and_the_patients_stays_out(case, tab):
    named = image(SIGNAL)
    named.header["descrip"] = b"Mustermann"
    case.scan = case.save(named, "Mustermann.nii")
    hostile = "<img src=x id=y><!--<script>"
    case.run(viewer=True, roi=case.save(1 - ARTERY, f"{hostile}.nii"))
    moved = shutil.move(case.out, case.folder / "moved # here")
    expect(opened(tab, moved, "#voxel=4,3,2").locator("#where")).to_contain_text(hostile)
    assert tab.locator("#y").count() == 0
    header = tab.evaluate("atob(JSON.parse(scan.textContent).header)")
    assert not re.search(f"Mustermann|{case.folder.name}", tab.content() + header)


@pytest.mark.parametrize("name", ["maps2.js", "curves2.js"])
@pytest.mark.parametrize("fault", ["missing", "damaged"])
def test_a_lost_file_is_named(case, tab, name, fault):
    case.run(viewer=True)
    file = case.out / "viewer_data" / name
    text = file.read_text()
    file.write_text(text[:60] + text[60:64].swapcase() + "AAAA" + text[68:])
    if fault == "missing":
        file.unlink()
    expect(opened(tab, case.out, "#voxel=4,3,1").locator("#curve")).to_be_visible()
    tab.keyboard.press("PageUp")
    expect(tab.locator("#message")).to_contain_text(f"viewer_data/{name} is {fault}")
    expect(tab.locator("#curve")).to_be_hidden()
    tab.keyboard.press("PageDown")
    expect(tab.locator("#message")).to_be_hidden()
    expect(tab.locator("#curve")).to_be_visible()


def test_a_scan_is_viewed_before_its_times_are_known(case, tab):
    case.with_scan(image(SIGNAL, dt=0))
    assert command("view", case.scan, "-o", case.out).exit_code == 0
    opened(tab, case.out, "#voxel=1,0,0")
    expect(tab.locator("#curve")).to_contain_text("Frame")
    assert abs(int(tab.input_value("#frame")) - SIGNAL[1, 0, 0].argmax()) <= 1
    assert "--overwrite" in command("view", case.scan, "-o", case.out).output


def test_an_empty_region_a_mask_and_saved_coefficients_go_with_every_page(case, tab):
    part = 1 - ARTERY
    part[..., 2] = 0
    gone = f"gone={case.save(0 * ARTERY, 'none.nii')}"
    options = {"mask": case.save(part, "part.nii"), "save": "coefficients", "roi": gone}
    case.run(**options)
    expected = case.map("coefficients")
    assert case.run(viewer=True, no_report=False, jobs=2, **options).warnings == []
    np.testing.assert_array_equal(case.map("coefficients"), expected)
    assert ": NaN" not in (case.out / "run.json").read_text()
    expect(opened(tab, case.out, "#voxel=4,3,2").locator("#flags")).to_contain_text("outside")


def test_a_file_in_the_place_of_the_data_stops_the_run(case):
    case.out.mkdir()
    (case.out / "viewer_data").write_text("mine")
    assert case.command("--viewer").exit_code == 1
    with refused("output_not_ours"):
        case.run(viewer=True)
    assert (case.out / "viewer_data").read_text() == "mine"


def test_the_address_follows_the_slice_and_a_bad_one_gives_a_message(case, tab):
    case.run(viewer=True)
    opened(tab, case.out, "#voxel=4,3,1").keyboard.press("W")
    expect(tab).to_have_url(re.compile("#voxel=4,3,2$"))
    tab.goto("about:blank")
    expect(opened(tab, case.out, "#voxel=4,%,1").locator("#message")).to_contain_text("5,4,2")


def test_keys_do_the_same_wherever_no_field_needs_them(case, tab):
    case.run(viewer=True)
    opened(tab, case.out, "#voxel=4,3,1").fill("#size", "1")
    tab.check("#brush")
    for key in "Space", "ArrowLeft", "Space", "ArrowLeft":
        tab.keyboard.press(key)
    tab.click("#undo")
    expect(tab.locator("#mean")).to_contain_text("1 voxel ")
    tab.keyboard.press("Space")  # This paints, and does not press Undo again.
    expect(tab.locator("#mean")).to_contain_text("2 voxels")
    for key, count in ("Z", "1 voxel "), ("y", "2 voxels"):
        tab.keyboard.press(key)
        expect(tab.locator("#mean")).to_contain_text(count)
    for control, key, voxel in (
        ("#map", "PageUp", "2, 3, 2"),
        ("#size", "s", "2, 3, 1"),
        ("#opacity", "ArrowRight", "3, 3, 1"),
    ):
        tab.focus(control)
        tab.keyboard.press(key)
        expect(tab.locator("#where")).to_contain_text(voxel)
    assert (tab.input_value("#map"), tab.input_value("#opacity")) == ("beta", "0.7")


def test_the_view_follows_the_cursor(case, tab):
    case.run(viewer=True)
    opened(tab, case.out, "#voxel=0,0,1")
    for key in ["+"] * 5 + ["ArrowRight"] * 5:
        tab.keyboard.press(key)
    expect(tab.locator("#where")).to_contain_text("5, 0, 1")
    box = tab.locator("#picture").bounding_box()
    assert box["x"] < spot(tab, 5, 0)[0] < box["x"] + box["width"]


def test_ranges_are_checked_kept_and_reset_and_flags_have_a_key(case, tab):
    case.run(viewer=True, mask=case.save(1 - ARTERY, "tissue.nii"))
    usual = opened(tab, case.out).input_value("#high")
    tab.fill("#high", "77")
    tab.select_option("#map", "status")
    expect(tab.locator("#flag-key")).to_contain_text(STATUS_MEANINGS[Status.OUTSIDE_MASK])
    expect(tab.locator("#bar")).to_be_hidden()
    tab.select_option("#map", "beta")
    assert tab.input_value("#high") == "77"
    for wrong in "", "-5":
        tab.fill("#high", wrong)
        expect(tab.locator("#message")).to_contain_text("77")
    tab.click("#reset")
    expect(tab.locator("#message")).to_be_empty()
    assert tab.input_value("#high") == usual


def test_the_drawing_page_repeats_the_options_of_view(case, tab):
    command("view", case.scan, "-o", case.out, "--dt", 2.5)
    assert "--dt 2.5 --aif-mask" in opened(tab, case.out).text_content("code")


@pytest.mark.parametrize("model", ["extended-tofts", "best", "liver"])
def test_the_kinetic_curve_is_that_of_the_library(case, tab, model):
    one = np.zeros_like(ARTERY)
    one[VOXEL] = 1
    case.run(viewer=True, kinetics=model, roi={"one": one})
    rows = rows_of((case.out / "region_curves.csv").read_text())
    expected = np.array([float(row["one_kinetic_fit"]) for row in rows])
    drawn = series(opened(tab, case.out, "#voxel=4,3,2"))[2]
    np.testing.assert_allclose(drawn, expected, atol=0.02 * expected.max())
    if model == "liver":
        assert tab.inner_text("[data-map=fp] td") == "\N{EN DASH}"


def test_fields_keep_their_keys_and_agree_with_the_picture_after_back(case, tab):
    case.run(viewer=True, no_report=False)
    usual = opened(tab, case.out).input_value("#high")
    picture = "document.getElementById('picture').toDataURL()"
    before = tab.evaluate(picture)
    tab.fill("#high", "")
    tab.keyboard.type("5e1")
    tab.focus("#map")
    tab.keyboard.press("b")
    assert tab.is_checked("#inspect")
    tab.select_option("#map", "beta")
    tab.wait_for_function(f"before => {picture} !== before", arg=before)
    tab.click("#report")
    tab.wait_for_selector("#verdict")
    tab.go_back()
    tab.wait_for_selector("#picture[data-frame]")
    assert (tab.input_value("#high") == usual) == (tab.evaluate(picture) == before)


def test_the_page_shows_its_true_state(case, tab):
    case.run(viewer=True)
    opened(tab, case.out).evaluate("location.hash = 'voxel=99,0,0'")
    expect(tab.locator("#message")).to_contain_text("no voxel")
    tab.go_back()
    expect(tab.locator("#message")).to_be_empty()

    tab.fill("#slice", "1")
    tab.check("#brush")
    tab.mouse.click(*spot(tab, 2, 2))
    expect(tab.locator("#preview")).to_be_visible()
    painted = tab.input_value("#slice")
    tab.fill("#slice", "0")
    tab.click("#undo")
    assert tab.input_value("#slice") == painted != "0"

    case.run(viewer=True, hematocrit=0.4)
    tab.fill("#slice", "2")
    expect(tab.locator("#message")).to_contain_text("Reload")


def test_a_kinetic_model_shows_its_cautions_its_window_and_its_name(case, tab):
    case.run(viewer=True, kinetics="best", kinetic_window=(20, 100), hematocrit=0)
    opened(tab, case.out, "#voxel=4,3,2")
    kinetic = np.array(series(tab)[2], float)
    assert np.isnan(kinetic[[10, -1]]).all()
    assert np.isfinite(kinetic[30])
    expect(tab.locator("#cautions")).to_contain_text("misses the first pass")
    tab.select_option("#map", "kinetic_model")
    expect(tab.locator("#categories")).to_contain_text("one compartment")
    expect(tab.locator("#range")).to_be_hidden()
    tab.set_viewport_size({"width": 940, "height": 700})
    assert (
        tab.evaluate("(a => a.scrollWidth - a.clientWidth)(document.querySelector('aside'))") <= 0
    )


def test_a_voxel_near_saturation_shows_the_curve_that_was_fitted(case, tab):
    signal = SIGNAL.copy()
    signal[VOXEL] = 200 + (signal[VOXEL] - 200) * 2900 / (signal[VOXEL].max() - 200)
    sequence = {"signal": "spgr", "tr": 0.004, "flip_angle": 20, "t1": 1.0}
    case.with_scan(signal).run(viewer=True, save="concentration", **sequence)
    true = case.map("concentration")[VOXEL]
    assert true.max() > 30
    shown_curve = series(opened(tab, case.out, "#voxel=4,3,2"))[0]
    np.testing.assert_allclose(shown_curve, true, atol=0.01 * true.max())
