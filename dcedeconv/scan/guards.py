"""The steps that ask the guards whether a scan is what it seems."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis import enhancing
from ..enhancement.dropouts import wanted_frames
from ..enhancement.screening import screen
from ..errors import InputError, blaming
from ..guards import artery, physiology, series, storage
from ..maps import Status
from ..support.arrays import sampled_voxels
from ..support.notes import counted
from .work import Work

VESSELS = 0.01  # share of the body that may pass its ceiling: pulsing blood does
MANY = 0.1  # share of the enhancing voxels from which a flag concerns the scan as a whole
MOST_IN_ARTERY = 1000  # voxels that are looked at


def check_series(work: Work) -> None:
    signal, source = work.signal, work.inputs.series
    far = signal.stored.dtype.kind == "i" and signal.stored.min() < -63
    if far and (fills := storage.filled_in(signal.stored)) is not None:
        stored = np.where(fills, np.float32("nan"), signal.stored.astype(np.float32))
        work.signal = signal = replace(signal, stored=stored)
    elif far and storage.wraps(signal.stored):
        work.signal = signal = replace(
            signal, stored=signal.stored.view(f"u{signal.stored.itemsize}")
        )
        work.warn(
            "wrapped",
            f"{source.path.name} holds unsigned values in a signed type, so its brightest voxels "
            "had wrapped round. They are read as unsigned.",
        )
    wanted = wanted_frames(work.settings, source.frames)
    with blaming(source.path):
        storage.check_axes(signal.stored, source.grid.shape[2])
        voxels = np.union1d(sampled_voxels(*signal.stored.shape), few(work.source.voxels)[:100])
        sample = signal.at(voxels, wanted)
        series.review(work.inputs.timing.times[wanted], wanted, sample, work.warn, images=True)


def few(voxels: np.ndarray) -> np.ndarray:
    return voxels[:: 1 + voxels.size // MOST_IN_ARTERY]


def check_artery(work: Work) -> None:
    prepared, signal, grid = work.prepared, work.signal, work.inputs.series.grid
    voxels = few(work.blood.voxels)
    curves = signal.at(voxels, prepared.kept).T
    if not (usable := screen(curves) == 0).any():
        return
    around = artery.neighbourhood(voxels[usable], grid.zyx, grid.zyx_spacing)
    places, back = np.unique(around, return_inverse=True)
    baseline = prepared.kept[: prepared.baseline]
    values = signal.at(places, np.r_[prepared.peak, baseline[-10:]])
    with np.errstate(all="ignore"):
        rise = values[0] - (values[1:].mean(axis=0) if baseline.size else 0)
    nearby = np.where(np.abs(rise) < 1e30, rise, 0)[back.reshape(around.shape)].max(axis=1)
    divided = prepared.kind in ("relative", "spgr") and not (work.inflow and work.inflow.pulses)
    artery.review(curves[usable], nearby, prepared.baseline, divided, work.warn)


def check_physiology(work: Work) -> None:
    tissue, settings = enhancing(work.maps["status"]), work.settings
    tissue[work.blood.voxels] = False
    beta, volume = (work.maps[name][tissue] for name in ("beta", "volume"))
    step = 1 + beta.size // 50_000

    def warn(code: str, text: str) -> None:
        if code == "units" and work.choices.requested.auto:  # it promises a plausible map
            raise InputError(f"{work.inputs.series.path}: {text}")
        work.warn(code, text)

    physiology.review(beta[::step], volume[::step], work.blood.foreign, not settings.mask, warn)


def check_status(work: Work) -> None:
    """Warn of the flags that point to a fault."""
    status, warn = work.maps["status"], work.warn
    flagged = {flag: int(np.count_nonzero(status & int(flag))) for flag in Status}
    flows = work.maps["beta"][enhancing(status)]

    if count := flagged[Status.NOT_FINITE]:
        warn(
            "not_finite",
            f"Not fitted for NaN or infinite samples: {counted(count, 'voxel')}. See status.",
        )
    body: Any = work.in_body(work.prepared.kept[-1]) if flagged[Status.BEYOND_SIGNAL_MODEL] else []
    count = int(np.count_nonzero(status[body] & Status.BEYOND_SIGNAL_MODEL))
    if count > VESSELS * status[body].size:
        warn(
            "beyond_spgr",
            f"Not fitted for signal beyond the SPGR equation's range: {counted(count, 'voxel')}. "
            "If they are tissue, check --t1, --tr and --flip-angle.",
        )
    if flows.size == 0:
        warn(
            "no_enhancement",
            "No fitted voxel enhances, so the maps show nothing. Check the scan and --mask.",
        )
    if flagged[Status.DELAY_AT_LIMIT] > MANY * flows.size:
        warn(
            "delay_limit",
            "The delay is at or beyond the end of its range in "
            f"{flagged[Status.DELAY_AT_LIMIT] / flows.size:.0%} of the enhancing voxels. Check "
            "that the AIF is from an artery, and --delay or --delay-range.",
        )
    if flagged[Status.POOR_FIT] > MANY * max(flows.size, 1):
        warn(
            "poor_fit",
            f"The fit is poor in {counted(flagged[Status.POOR_FIT], 'voxel')}. Check the AIF, "
            "--delay-range and any --delay, --scale, --max-terms or --sigma, and look for motion.",
        )
    if np.sum(flows < 0) > MANY / 2 * flows.size:
        warn(
            "negative_flow",
            f"Flow is negative in {np.mean(flows < 0):.0%} of the enhancing voxels, as when the "
            "bolus arrives late. Give --delay, or use --method bayes, which estimates it.",
        )
