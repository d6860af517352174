"""Valid data give only the warnings that are true of them. Each case lists those."""

from functools import cache

import numpy as np
import pytest

import dcedeconv

from ..helpers import body, codes, load


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"noise": 25},
        {"noise": 0},
        {"injection": 30, "frames": 80},
        {"scanner": True},
        {"breathing": 25},
        {"breathing": 20, "coronal": True, "scanner": True},
        {"shape": (128, 96, 1), "frames": 20, "dt": 6.0},
    ],
    ids=str,
)
def test_the_phantom(case, options):
    said = case.hold(body(**options), dt=options.get("dt", 3)).said()
    expected = ["motion"] if "breathing" in options else ["first_pass"] if "dt" in options else []
    assert said == expected


def test_ct_in_hounsfield_units(case):
    scan, labels = np.float32(body().images["scan"]), body().images["labels"]
    rest = np.select([labels == 0, labels == 1], [-1000, -100], 45)[..., None]
    rise = 0.4 * (scan - scan[..., :8].mean(axis=-1, keepdims=True))
    assert case.hold(body(), np.int16(rest + rise)).said() == []


def test_a_mouse_whose_circulation_is_five_times_as_fast(case):
    assert case.hold(body(), dt=0.6).said() == []


@pytest.mark.parametrize("second", [0.5, 1, 3])
def test_a_second_injection(case, second):
    scan = np.float32(body(frames=110).images["scan"])
    scan[..., 60:] += second * (scan[..., 8:58] - scan[..., :8].mean(axis=-1, keepdims=True))
    assert case.hold(body(frames=110), scan).said() == []


@pytest.mark.parametrize("options", [{}, {"signal": "relative"}, {"register": True, "pool": True}])
def test_the_real_abdomen(reference, case, options):
    case.scan, case.mask = (reference / "abdomen" / f"{n}.nii.gz" for n in ("dce", "aorta_mask"))
    expected = {"first_pass"} if "register" in options else {"first_pass", "motion"}
    assert set(case.said(**options)) == expected


@cache
def fitted(path, aif):
    return dcedeconv.fit_table(path, aif_column=aif)


def test_real_curves(reference):
    tables = dict.fromkeys(sorted((reference / "long_scans").glob("*.csv"))[::3], "aorta")
    tables |= {reference / "remiscan" / f"t{visit}.csv": "AIF" for visit in (0, 1)}
    tables[reference / "abdomen" / "roi_curves.csv"] = "aorta"
    found = {path.name: fitted(path, aif) for path, aif in tables.items()}
    assert len(found) == 5
    assert {name: codes(each) for name, each in found.items()} == {
        "008_control.csv": ["unsteady"],
        "009_drug.csv": [],
        "roi_curves.csv": ["first_pass"],
        "t0.csv": ["doubtful_curves", "first_pass"],
        "t1.csv": ["first_pass"],
    }


@pytest.mark.parametrize("name", ["2cxm_delay0", "2cxm_delay5", "dsc"])
def test_reference_concentrations(reference, case, name):
    folder = reference / "osipi" / name
    case.scan, case.mask = folder / "conc.nii.gz", folder / "aif_mask.nii.gz"
    said = case.said(signal="concentration", times=folder / "times.txt")
    assert load(case.mask).sum() == 1
    assert said == ["aif_voxels"]


def test_late_frames_do_not_change_the_flow_of_real_long_scans(reference):
    for path in sorted((reference / "long_scans").glob("*.csv"))[::3]:
        times = np.loadtxt(path, delimiter=",", skiprows=1)[:, 0]
        whole = fitted(path, "aorta")
        end = np.searchsorted(times, times[whole.prepared.origin] + 300)
        early = dcedeconv.fit_table(path, aif_column="aorta", drop_frames=f"{end}-")
        np.testing.assert_allclose(whole.fit.beta, early.fit.beta, rtol=0.2)
