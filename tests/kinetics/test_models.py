import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from dcedeconv import ExtendedTofts, Patlak, Status, Tofts, fit_table

from ..helpers import ARRIVAL, DELAY, FLOW, TISSUE, blood, command, rows_of, tissue

TIMES = np.r_[0:90:1.0, 90:400:4.0]
MODELS = {kind: kind(TIMES, blood(TIMES - ARRIVAL)) for kind in (Tofts, ExtendedTofts, Patlak)}


def curve(ktrans, ve, vp, delay):
    t = TIMES - ARRIVAL - delay
    return vp * blood(t) + tissue(t, 100 * ktrans, 60 * ve / ktrans)


@pytest.mark.parametrize("kind", MODELS)
@given(st.floats(0.03, 0.5), st.floats(0.15, 0.7), st.floats(0.01, 0.2), st.floats(0, 15))
@example(0.5, 0.5, 0.0117, 0.0)  # vp meets its bound at a slightly earlier delay
def test_closed_forms_are_recovered(kind, ktrans, ve, vp, delay):
    data = curve(ktrans, 1e9 if kind is Patlak else ve, 0 if kind is Tofts else vp, delay)
    fit = MODELS[kind].fit(data)
    truth = {"ktrans": ktrans, "ve": ve, "vp": vp}
    late = fit.kinetic_delay - delay
    assert abs(late) < 0.5  # two steps of the grid
    truth["vp"] += ktrans * late / 60  # what has leaked by then passes for plasma
    for name in truth.keys() & fit.maps.keys():
        assert fit.maps[name] == pytest.approx(truth[name], rel=0.03, abs=0.002)
    assert ("ve" in fit.maps, "vp" in fit.maps) == (kind is not Patlak, kind is not Tofts)
    assert fit.kinetic_residual == pytest.approx(
        np.std(data - fit.predict()), abs=1e-3 * data.max()
    )
    assert fit.status == 0


@pytest.mark.parametrize("truth", [(0.3, 3, 0.05, 2), (0.2, 0.3, 1.3, 2), (0.2, 0.3, 0.05, 40)])
def test_values_at_their_bounds_are_flagged(truth):
    fit = MODELS[ExtendedTofts].fit(curve(*truth))
    assert fit.status == Status.KINETICS_AT_BOUND
    assert fit.ve <= 1
    assert 0 <= fit.vp <= 1


@pytest.mark.parametrize("pool", [False, True])
def test_a_run_refers_to_plasma(case, pool):
    case.run(kinetics="tofts", hematocrit=0.4, pool=pool)
    for name, truth in ("ktrans", 0.6 * FLOW / 100), ("ve", 0.6 * FLOW / 200):
        np.testing.assert_allclose(
            case.map(name)[TISSUE], truth[TISSUE], rtol=0.08 if pool else 0.03
        )
    np.testing.assert_allclose(
        case.map("kinetic_delay")[TISSUE], DELAY[TISSUE], atol=1.5 if pool else 0.4
    )
    if not pool:  # each voxel here has a delay of its own, which pooling blurs
        np.testing.assert_allclose(case.map("kinetic_residual")[TISSUE], 1, rtol=0.5)


def test_assumptions_are_named(case):
    assert case.said(kinetics="tofts") == ["hematocrit", "kinetics_signal"]
    assert case.said(kinetics="tofts", hematocrit=0) == ["kinetics_signal"]


def test_curves(case):
    columns = np.c_[TIMES, blood(TIMES - ARRIVAL), curve(0.2, 0.3, 0.05, 3)]
    np.savetxt(table := case.folder / "c.csv", columns, delimiter=",", header="time,aif,tumour")
    done = command("curves", table, "--aif-column", "aif", "--kinetics", "extended-tofts")
    found = [float(rows_of(done.stdout)[0][name]) for name in ("ktrans", "ve", "vp")]
    assert found == pytest.approx([0.2, 0.3, 0.05], rel=0.02)


def test_osipis_extended_tofts(reference):
    folder = reference / "osipi" / "kinetics"
    options = {"kinetics": "extended-tofts", "signal": "concentration", "hematocrit": 0}
    found = fit_table(folder / "extended-tofts_snr30.csv", aif_column="aif", **options)
    rows = [
        row
        for row in rows_of((folder / "truth.csv").read_text())
        if row["table"] == found.path.name
    ]
    truth = [float(row["ktrans"]) for row in rows]
    np.testing.assert_allclose(found.fit.ktrans, truth, rtol=0.1, atol=0.005)
