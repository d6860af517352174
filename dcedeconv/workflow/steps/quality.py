"""The steps that run the quality checks on a scan and on its maps."""

import numpy as np

from ...aif.inflow import BEFORE_INFLOW_CORRECTION
from ...enhancement.screening import screen_curves
from ...errors import InputError
from ...maps import NOT_FITTED, Status, is_enhancing
from ...numerics.arrays import MAX_FINITE
from ...quality.artery import check_artery_mask, find_neighbours
from ...quality.physiology import FIRST_PASS_S, check_plausibility, check_region
from ...quality.slab import find_slab_edges
from ...support.wording import count_noun, format_ranges
from ..display import SliceView
from ..reading import thin_out
from ..state import RunState
from .display import mark_tissue

MAX_BEYOND_MODEL_FRACTION = 0.01  # Pulsating blood can exceed the signal model in this much body.
MAX_FLAGGED_FRACTION = 0.1  # A flag on more of the enhancing voxels concerns the whole scan.
MAX_PLAUSIBILITY_SAMPLE = 50_000
MAX_BRIGHTNESS_SAMPLE = 5000
MAX_BASELINE_SAMPLE = 10  # The last baseline frames suffice to measure a voxel's rise.
ORGAN_SIZE_ML = 100.0  # The brightest part of the image is tested as a region of this size.
ORGAN_WIDTH_MM = 20.0
MAX_EARLY_FRACTION = 0.1  # Of the tissue that enhances most. With more, a table's AIF is late.
MAX_BOUND_FRACTION = 0.75  # Of the kinetic fits in that tissue, or in a region.


def check_artery(state: RunState) -> None:
    """Check that the AIF's voxels lie in the lumen of one artery."""
    prepared = state.prepared
    signal = state.signal
    voxels = thin_out(state.prepared.artery.voxels)
    curves = signal.at(voxels, prepared.kept).T
    usable = screen_curves(curves) == 0
    if not usable.any():
        return
    neighbours = find_neighbours(voxels[usable], state.grid.zyx, state.grid.zyx_spacing)
    distinct, positions = np.unique(neighbours, return_inverse=True)
    values = signal.at(
        distinct, np.r_[prepared.peak, prepared.kept_baseline[-MAX_BASELINE_SAMPLE:]]
    )
    with np.errstate(all="ignore"):
        rise = values[0] - (values[1:].mean(axis=0) if prepared.baseline else 0)
    rise = np.where(np.abs(rise) < MAX_FINITE, rise, 0)
    highest_nearby = rise[positions.reshape(neighbours.shape)].max(axis=1)
    inflow_is_corrected = BEFORE_INFLOW_CORRECTION in prepared.uncorrected
    divided = prepared.conversion in ("relative", "millimolar") and not inflow_is_corrected
    check_artery_mask(curves[usable], highest_nearby, prepared.baseline, divided, state.warn)


def check_physiology(state: RunState) -> None:
    """Check that the flow and the volume of the tissue are plausible."""
    if state.is_heart:  # Its chambers would be taken for the tissue. Its regions are still checked.
        return
    is_tissue = is_enhancing(state.maps["status"])
    is_tissue[state.prepared.artery.voxels] = False
    voxels = np.flatnonzero(is_tissue)
    voxels = voxels[:: 1 + voxels.size // MAX_PLAUSIBILITY_SAMPLE]

    def warn(code: str, text: str) -> None:
        if code == "units" and state.choices.requested.auto:  # --auto promises a plausible map.
            raise InputError(text, code=code, path=state.inputs.series.path)
        state.warn(code, text)

    beta = state.maps["beta"][voxels]
    volume = state.maps["volume"][voxels]
    check_plausibility(
        beta, volume, state.prepared.artery.is_external, not state.settings.mask, warn
    )
    check_brightest_part(state, np.flatnonzero(is_tissue))


def check_brightest_part(state: RunState, tissue: np.ndarray) -> None:
    """Test the organ-sized part of the `tissue` that enhances most in the first pass."""
    voxel_ml = abs(np.linalg.det(state.grid.affine)) / 1000
    stride = 1 + tissue.size // MAX_BRIGHTNESS_SAMPLE
    thickness = min(state.grid.spacing * state.grid.shape)
    size_ml = ORGAN_SIZE_ML * min(thickness / ORGAN_WIDTH_MM, 1)  # A thin slab cuts the organ.
    count = round(size_ml / voxel_ml / stride)
    sample = tissue[::stride]
    if not 0 < count < sample.size / 2:
        return
    curves = state.enhancement(sample)[0]
    times = state.analysis.model.times
    first_pass = curves[:, (times > 0) & (times <= FIRST_PASS_S)].sum(axis=1)
    # A few voxels with a wrong M0 would rule the mean.
    typical = np.median(curves[np.argpartition(first_pass, -count)[-count:]], axis=0)
    description = f"The brightest {size_ml:.3g} mL of the image"
    check_region(description, state.analysis.model.fit(typical), state.warn, tests_flow=False)


def check_slab_profile(state: RunState) -> None:
    """Flag the outer slices in which the slab's profile has made T1 too short, and warn of them."""
    t1_map = state.calibration.t1_map
    if t1_map is None:
        return
    view = SliceView(state.grid)
    t1 = view.stack(t1_map * state.in_body(state.prepared.kept[0]))
    affected, ratios = find_slab_edges(t1.reshape(view.count, -1))
    if not affected.any():
        return
    status = view.stack(state.maps["status"])
    status[affected[:, None, None] & (status & NOT_FITTED == 0)] |= np.uint16(Status.SLAB_PROFILE)
    state.warn(
        "slab_profile",
        f"In the outer slices {format_ranges(np.flatnonzero(affected) + 1)} of {view.count}, T1 "
        f"falls to as little as {ratios[affected].min():.0%} of its central value. They probably "
        "lie on the slope of the slab profile, where the flip angle is lower, so their flow is "
        "wrong. They are flagged in the map status. Draw regions only in the other slices.",
    )


def check_status(state: RunState) -> None:
    """Warn of the status flags that point to a fault of the scan or of the options."""
    check_unfitted_voxels(state)
    status = state.maps["status"]
    warn = state.warn
    flows = state.maps["beta"][is_enhancing(status)]
    if state.is_heart and flows.size:  # The right ventricle and the lungs always have these flags.
        return
    if flows.size == 0:
        warn(
            "no_enhancement",
            "No fitted voxel enhances, so the maps show nothing. Check the scan and any --mask.",
        )
    at_delay_limit = np.count_nonzero(status & Status.DELAY_AT_LIMIT)
    if at_delay_limit > MAX_FLAGGED_FRACTION * flows.size:
        warn(
            "delay_limit",
            f"In {at_delay_limit / flows.size:.0%} of the enhancing voxels, the arterial delay is "
            "at or beyond the limit of its range, so their flow is unreliable. Check that the AIF "
            "is from an artery, and that the range of delays suits this scan.",
        )
    poorly_fitted = np.count_nonzero(status & Status.POOR_FIT)
    if poorly_fitted > MAX_FLAGGED_FRACTION * max(flows.size, 1):
        warn(
            "poor_fit",
            f"The fit is poor in {count_noun(poorly_fitted, 'voxel')}, so their flow is "
            "unreliable. Look in the report for motion and for a wrong AIF. Also check any "
            "option that fixes the delay, the scale, the number of terms or the noise.",
        )
    if np.sum(flows < 0) > MAX_FLAGGED_FRACTION / 2 * flows.size:
        warn(
            "negative_flow",
            f"Flow is negative in {np.mean(flows < 0):.0%} of the enhancing voxels. This happens "
            "if the bolus reaches the tissue later than assumed. Use the default --method bayes, "
            "which fits the arterial delay.",
        )


def check_strong_tissue(state: RunState) -> None:
    """Warn if the AIF is late for the regions, or if most of their kinetic fits are at a bound.

    Without regions, the quarter of the tissue with the largest volume of distribution is judged.
    """
    maps = state.maps
    tissue = mark_tissue(state)
    parts = {
        f'region "{each.name}"': each.voxels[tissue[each.voxels]] for each in state.inputs.regions
    }
    if tissue.any() and not (parts or state.is_heart):
        is_strong = tissue & (maps["volume"] >= np.quantile(maps["volume"][tissue], 0.75))
        parts["the tissue that enhances most"] = np.flatnonzero(is_strong)
    parts = {name: voxels for name, voxels in parts.items() if voxels.size}
    early, at_bound = {}, {}
    for name, voxels in parts.items():
        status = maps["status"][voxels]
        at_bound[name] = np.mean(status & Status.KINETICS_AT_BOUND > 0)
        if state.settings.aif and not state.settings.align_aif and "delay" in maps:
            early[name] = np.mean(
                (status & Status.DELAY_AT_LIMIT > 0) & (maps["delay"][voxels] < 0)
            )
    if early and early[name := max(early, key=early.__getitem__)] > MAX_EARLY_FRACTION:
        state.warn(
            "aif_late",
            f"In {name}, {early[name]:.0%} of the voxels enhance before the AIF does, so the table "
            "of the AIF is probably late. Flow is then far too high. Give --align-aif to shift the "
            "AIF to the arrival of the bolus in the tissue.",
        )
    if at_bound and at_bound[name := max(at_bound, key=at_bound.__getitem__)] > MAX_BOUND_FRACTION:
        state.warn(
            "kinetic_bounds",
            f"In {name}, {at_bound[name]:.0%} of the kinetic fits have a parameter or the delay "
            "at a bound, so they are no measurements. Check the timing and the size of the AIF, "
            "and that the model suits the tissue.",
        )


def check_unfitted_voxels(state: RunState) -> None:
    """Warn of voxels that have no finite signal, or a signal that the model cannot give."""
    status = state.maps["status"]
    if count := np.count_nonzero(status & Status.NOT_FINITE):
        state.warn(
            "not_finite",
            f"{count_noun(count, 'voxel')} could not be fitted, because some frames hold NaN or "
            "infinite values there. The map status shows where. Check how the scan was processed.",
        )
    is_beyond_model = status & Status.BEYOND_SIGNAL_MODEL > 0
    if not is_beyond_model.any():
        return
    in_body = is_beyond_model[state.in_body(state.prepared.kept[-1])]
    count = np.count_nonzero(in_body)
    if count > MAX_BEYOND_MODEL_FRACTION * in_body.size:
        state.warn(
            "beyond_spgr",
            f"{count_noun(count, 'voxel')} could not be fitted, because their signal is outside "
            "the range of the signal equation. If they are tissue and not vessels, check the T1, "
            "the TR and the flip angle.",
        )
