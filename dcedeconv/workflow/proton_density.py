"""The proton-density frames at the start of a saturation-recovery scan or table.

They have no saturation pulse, so they show M0 together with the profile of the coil. The ratio of
the baseline to them gives the T1 before contrast, and with that T1 the conversion uses exactly
their M0.
"""

from dataclasses import replace

import numpy as np

from ..aif.curves import Bolus
from ..enhancement.calibration import Calibration
from ..enhancement.signal_models import SaturationRecovery
from ..errors import InputError
from ..settings import Settings
from ..settings.frames import select_frames
from ..support.defaults import MIN_BODY_BRIGHTNESS
from ..support.wording import count_noun, name_frames

MAX_ALIKE_RATIO = (
    1.3  # Two frames are of one kind if their tissue differs by less than this factor.
)
MIN_DENSITY_RATIO = 1.1  # Proton-density frames differ from the baseline by at least this factor.
MAX_LEADING_FRAMES = 10
BLOOD_T1_RANGE_S = 0.1, 5.0  # An earlier injection can leave a T1 that is as short as this.


def compare_frames(sample: np.ndarray) -> np.ndarray:
    """Return the typical ratio of each frame of `sample` (frame, curve) to the next, in tissue."""
    start = sample[:, np.isfinite(sample).all(axis=0) & (sample > 0).all(axis=0)]
    if start.size == 0:
        return np.ones(len(sample) - 1)
    tissue = start[:, start[0] > MIN_BODY_BRIGHTNESS * np.quantile(start[0], 0.9)]
    return np.median(tissue[:-1] / tissue[1:], axis=1)


def check_leading_frames(sample: np.ndarray, settings: Settings) -> None:
    """Stop unless --pd-frames counts exactly the frames that differ from the baseline.

    `sample` (frame, curve) is the signal at every frame.
    """
    if declared := settings.pd_frames:
        first_fitted = select_frames(settings, len(sample))[0]
        steps = np.abs(np.log(compare_frames(sample[np.r_[:declared, first_fitted]])))
        changes = np.flatnonzero(steps > np.log(MAX_ALIKE_RATIO)) + 1
        if changes.size and changes[0] < declared:
            raise InputError(
                f"--pd-frames is {declared}, but frame {changes[0]} already differs from the "
                "frames before it. So it belongs to the baseline or to the bolus.",
                f"Count only the proton-density frames, which seem to be {changes[0]}.",
                code="pd_frames",
            )
        if steps[-1] < np.log(MIN_DENSITY_RATIO):
            raise InputError(
                f"--pd-frames is {declared}, but frame {first_fitted} is as bright as the frames "
                "before it. A proton-density frame has no saturation pulse, so it must differ.",
                "Count all proton-density frames. If there are none, give --t1 instead.",
                code="pd_frames",
            )
    if (bright := find_undeclared_frames(sample, settings)).size:
        raise make_undeclared_error(bright)


def find_undeclared_frames(sample: np.ndarray, settings: Settings) -> np.ndarray:
    """Return the bright frames at the start of a saturation-recovery scan that would be fitted."""
    kept = select_frames(settings, len(sample))[: MAX_LEADING_FRAMES + 1]
    if settings.signal != SaturationRecovery.name:
        return kept[:0]
    ratios = compare_frames(sample[kept])
    first_change = int(np.argmax(np.abs(np.log(ratios)) > np.log(MAX_ALIKE_RATIO)))
    # A single dark frame is a dropout, and the frames before it are no brighter than the rest.
    falls = min(np.cumprod(ratios[first_change:][:2])) > MAX_ALIKE_RATIO
    return kept[: first_change + 1 if falls else 0]


def make_undeclared_error(bright: np.ndarray) -> InputError:
    """Make the error for these bright frames at the start."""
    count = bright[-1] + 1
    return InputError(
        f"The signal in {name_frames(bright)} is much brighter than in the baseline after it, as "
        "it is in proton-density frames.",
        f"If the scan starts with {count_noun(count, 'such frame')}, give --pd-frames {count} and "
        "their --pd-flip-angle. Otherwise, leave them out with --drop-frames.",
        code="pd_frames",
    )


def calibrate_by_proton_density(
    calibration: Calibration,
    settings: Settings,
    bolus: Bolus,
    density: np.ndarray,
    baseline: np.ndarray,
) -> Calibration:
    """Add the T1 of each curve and that of the blood, unless the options give them.

    `density` and `baseline` hold each curve's mean in the proton-density and the baseline frames.
    """
    sequence = calibration.sequence
    assert isinstance(sequence, SaturationRecovery)
    if settings.t1 is None:
        with np.errstate(all="ignore"):
            t1 = sequence.t1_from_proton_density(baseline / density)
        measurements = calibration.measurements | {"m0": {"source": "proton density"}}
        calibration = replace(calibration, t1=t1, measurements=measurements)
    if settings.t1_blood is None and bolus.has_baseline_signal:
        ratio = bolus.baseline_signal / bolus.artery.curve[: settings.pd_frames].mean()
        t1_blood = float(sequence.t1_from_proton_density(np.array(ratio)))
        if not BLOOD_T1_RANGE_S[0] < t1_blood < BLOOD_T1_RANGE_S[1]:
            raise InputError(
                f"The baseline of the blood is {ratio:.2g} times its signal in the proton-density "
                "frames, and no plausible T1 gives that.",
                "Check --pd-flip-angle, --flip-angle and --saturation-time, or give --t1-blood.",
                code="pd_frames",
            )
        calibration = replace(calibration, t1_blood=t1_blood)
    return calibration
