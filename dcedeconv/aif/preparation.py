"""What is decided once for a scan: its usable frames, its baseline and its AIF."""

from dataclasses import dataclass, field

import numpy as np

from ..deconvolution.fit import Fit
from ..deconvolution.model import screen
from ..enhancement import arrival, dropouts
from ..enhancement.dropouts import FEWEST_FRAMES, wanted_frames
from ..enhancement.signal import UNITS, Spgr, convert, enhance
from ..errors import InputError
from ..guards import bolus
from ..maps import Status
from ..settings import T1_BLOOD, Settings
from ..support.arrays import between, roughness
from ..support.notes import Warn, counted, ranges

FEW_VOXELS = 5  # an artery with fewer gives a noisy AIF, prone to partial volume
OFFSET = 0.03  # a baseline above this share of the bolus is signal, not a residue of noise


@dataclass(frozen=True)
class Blood:
    """What every source of the AIF gives."""

    curve: np.ndarray  # at every frame, in the unit of the scan's signal
    origin: str  # completes "The arterial input function was ..."
    voxels: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    used: int = 0  # of those; the rest are constant or not finite
    b1: float = 1.0
    foreign: bool = False  # from outside the scan: if it starts at 0, it is converted already


@dataclass(frozen=True)
class Preparation:
    """`times` and `aif` cover every frame; the estimators see only the `kept` ones."""

    times: np.ndarray
    aif: np.ndarray  # enhancement of blood, before any haematocrit
    kept: np.ndarray  # indices
    baseline: int  # among the kept frames
    kind: str  # of the conversion
    spgr: Spgr | None

    @property
    def origin(self) -> int:
        """The frame at t = 0."""
        return int(self.kept[max(self.baseline - 1, 0)])

    @property
    def baseline_frames(self) -> int:
        return self.origin + 1 if self.baseline else 0

    @property
    def peak(self) -> int:
        return int(self.kept[np.argmax(self.aif[self.kept])])

    @property
    def dropped(self) -> list[int]:
        return np.setdiff1d(np.arange(self.times.size), self.kept).tolist()

    @property
    def lags(self) -> np.ndarray:
        """The times at which impulse responses are saved: the frames' own, from t = 0 on."""
        return self.times[self.origin :] - self.times[self.origin]

    @property
    def unit(self) -> str:
        return UNITS[self.kind]

    def enhance(
        self, signal: np.ndarray, t1: np.ndarray | float | None, b1: np.ndarray | float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Enhancement (curve, frame) and status, from float64 signal (kept frame, curve)."""
        curves, status = enhance(
            signal, self.baseline, self.kind, self.spgr and self.spgr.at_b1(b1), t1
        )
        return curves.T, status

    def saved(self, name: str, fit: Fit) -> np.ndarray:
        """The rows of the output `irf`, `fit` or `coefficients`."""
        if name == "irf":
            return fit.impulse_response(self.lags)
        return self.on_all_frames(fit.predict()) if name == "fit" else fit.coefficients

    def on_all_frames(self, curves: np.ndarray) -> np.ndarray:
        """Curves at the kept frames, bridged by straight lines over the dropped ones."""
        if self.kept.size == self.times.size:
            return curves
        position = np.interp(self.times, self.times[self.kept], np.arange(self.kept.size))
        return between(curves, position)


def prepare(
    times: np.ndarray,
    source: Blood,
    tissue: np.ndarray | None,
    settings: Settings,
    spgr: Spgr | None,
    warn: Warn,
) -> Preparation:
    """`tissue` is the mean signal outside the artery, at every frame."""
    blood, kept = source.curve, wanted_frames(settings, times.size)
    if unused := source.voxels.size - source.used:
        warn(
            "aif_voxels",
            f"The AIF leaves out {counted(unused, 'voxel')} of its mask with constant "
            "or non-finite signal. Check the mask's outline in the report.",
        )
    if 0 < source.used < FEW_VOXELS:
        warn(
            "aif_voxels",
            f"The AIF is the mean of only {counted(source.used, 'voxel')}, so it may be noisy or "
            "too low. Mark more of the artery's lumen.",
        )
    if (missing := kept[~np.isfinite(blood[kept])]).size:
        raise InputError(
            f"the AIF has no value at {counted(missing.size, 'frame')}. "
            f"Leave them out with --drop-frames {ranges(missing)}."
        )
    if not settings.no_auto_drop:
        kept = without_bad_frames(times, kept, blood, tissue, settings, warn)
    given = settings.baseline_frames and int(np.sum(kept < settings.baseline_frames))
    if given == 0:
        raise InputError("every baseline frame is dropped. Raise --baseline-frames, or drop fewer.")
    kind = settings.signal
    baseline = arrival.baseline_length(blood[kept], given, kind == "concentration", warn)
    raw = has_offset(blood[kept], baseline)
    if kind == "concentration" and raw and baseline > 1:
        warn(
            "offset",
            "The concentration is not 0 before the bolus, so each curve's baseline was "
            "subtracted. If these are raw signals, leave out --signal concentration.",
        )
        kind = "difference"

    order = np.r_[kept, np.setdiff1d(np.arange(times.size), kept)]  # the baseline comes first
    aif = np.empty(times.size)
    if source.foreign and not raw and kind in ("relative", "spgr"):
        aif[:] = blood  # a table's AIF that starts at 0 is already converted
        if settings.t1_blood is not None:
            warn(
                "unused_option",
                "--t1-blood had no effect: the AIF starts at 0, so it is taken to be in mM.",
            )
    else:
        own = spgr and spgr.at_b1(source.b1)
        aif[order] = convert_blood(blood[order], order, kept.size, baseline, kind, own, settings)
        if kind == "spgr" and settings.t1_blood is None:
            warn(
                "t1_blood",
                f"The T1 of blood was assumed to be {T1_BLOOD} s, as at 1.5 T. Flow scales with "
                "it: give --t1-blood.",
            )
    known = np.isfinite(aif)
    aif = np.where(known, aif, np.interp(times, times[known], aif[known]))
    if not (aif[kept[baseline:]] > 0).any():
        raise InputError("the AIF never rises above 0. Use --signal difference for raw signal.")
    mean = None if tissue is None else tissue[kept]
    peak = arrival.first_peak(aif[kept])
    if aif[kept[peak]] <= 0 or not baseline:
        peak = int(np.argmax(aif[kept]))
    bolus.review(times[kept], kept, aif[kept], mean, baseline, peak, warn)
    return Preparation(times, aif, kept, baseline, kind, spgr)


def without_bad_frames(
    times: np.ndarray,
    kept: np.ndarray,
    blood: np.ndarray,
    tissue: np.ndarray | None,
    settings: Settings,
    warn: Warn,
) -> np.ndarray:
    def curves() -> tuple[np.ndarray, np.ndarray | None]:
        return blood[kept], None if tissue is None else tissue[kept]

    lost = dropouts.find_dropouts(times[kept], *curves())
    if lost.any() and np.sum(~lost) >= FEWEST_FRAMES:
        warn(
            "dropouts",
            f"The signal drops out or flashes in {counted(lost.sum(), 'frame')} "
            f"({ranges(kept[lost])}), which the fit leaves out. --no-auto-drop keeps them.",
        )
        kept = kept[~lost]
    baseline = arrival.count_baseline(blood[kept])
    if settings.baseline_frames:
        baseline = min(baseline, int(np.sum(kept < settings.baseline_frames)))
    unsteady = dropouts.find_unsteady(*curves(), baseline)
    if unsteady.any():
        warn(
            "unsteady",
            f"The signal is not in the steady state in {counted(unsteady.sum(), 'frame')} "
            f"({ranges(kept[unsteady])}), which the fit leaves out. --no-auto-drop keeps them.",
        )
    return kept[~unsteady]


def has_offset(blood: np.ndarray, baseline: int) -> bool:
    """Whether the curve rests on a baseline signal, as opposed to starting from 0."""
    level = blood[:baseline].mean() if baseline else 0.0
    noise = roughness(blood) / np.sqrt(max(baseline, 1))
    return bool(abs(level) > max(OFFSET * (blood.max() - level), 4 * noise))


def convert_blood(
    blood: np.ndarray,
    frames: np.ndarray,
    used: int,
    baseline: int,
    kind: str,
    spgr: Spgr | None,
    settings: Settings,
) -> np.ndarray:
    """The enhancement of `blood` at these `frames`, of which only the first `used` must convert."""
    t1 = settings.t1_blood or T1_BLOOD
    status = enhance(blood[:used, None].copy(), baseline, kind, spgr, t1)[1][0]
    if status == Status.NO_BASELINE_SIGNAL:
        raise InputError(
            f"the artery has no baseline signal for --signal {kind} to divide by. If the "
            "baseline is already subtracted, use --signal difference or concentration."
        )
    aif = convert(blood.copy(), baseline, kind, spgr, t1)
    if spgr and status:
        raise InputError(
            f"the AIF at frames {ranges(frames[:used][np.isnan(aif[:used])])} is beyond the range "
            f"of the SPGR equation with TR {spgr.tr:g} s, flip angle {spgr.flip_angle:g} and blood "
            f"T1 {t1:g} s. Check --tr, --flip-angle and --t1-blood, or use --signal difference."
        )
    return aif


def mean_tissue(signal: np.ndarray, wanted: np.ndarray) -> np.ndarray | None:
    """The mean of the curves (frame, curve) that are finite and vary over the `wanted` frames."""
    usable = screen(signal[wanted].T) == 0
    with np.errstate(all="ignore"):
        return signal[:, usable].mean(axis=1) if usable.any() else None
