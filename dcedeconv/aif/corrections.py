"""The corrections for saturation and for inflow in a spoiled gradient echo, for arrays from Python.

They are the computations of `dcedeconv run`, without its files and its warnings.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.grid import Grid
from ..core.signal import Signal
from ..enhancement.calibration import Calibration
from ..enhancement.concentration import to_concentration
from ..enhancement.signal import undo_saturation
from ..enhancement.signal_models import SpoiledGradientEcho
from ..errors import InputError
from ..support.arguments import as_floats, as_spacing, as_whole_number
from ..support.defaults import DEFAULT_BLOOD_T1_S, DEFAULT_RELAXIVITY
from .curves import ArterialCurve, PreparedAif
from .inflow import CalibratedScan, correct_aif_for_inflow, estimate_inflow


class InflowCorrection(NamedTuple):
    """The result of `correct_inflow`."""

    aif: np.ndarray  # The concentration in whole blood at each frame, in mM.
    brightness: float  # The artery's baseline, divided by that of blood in the steady state.
    pulses: float | None  # The RF pulses that the blood has met. None means no correction.


def correct_saturation(
    signal: ArrayLike,
    artery: ArrayLike,
    *,
    tr: float,
    flip_angle: float,
    baseline_frames: int,
    t1_blood: float = DEFAULT_BLOOD_T1_S,
) -> np.ndarray:
    """Return the enhancement S - S0 as it would be if the signal did not saturate.

    This needs no T1 of the tissue. It assumes that every curve has the artery's room to rise.

    Parameters
    ----------
    signal : array_like, shape (..., frames)
        The signal, including its baseline. Give the artery here too, to get the AIF.
    artery : array_like, shape (frames,)
        The signal of the artery.
    tr, flip_angle, baseline_frames
        As for `to_concentration`.
    t1_blood : float, optional
        The T1 of blood before contrast, in seconds.

    Returns
    -------
    ndarray, shape (..., frames)
        The enhancement in the unit of the signal. A curve that is brighter than the signal
        equation allows is NaN.

    Examples
    --------
    >>> artery = [100, 100, 1000]
    >>> sequence = {"tr": 0.004, "flip_angle": 20}
    >>> dcedeconv.correct_saturation(artery, artery, **sequence, baseline_frames=2).round()
    array([   0.,    0., 1539.])
    """
    curves = as_floats(signal, "signal")
    blood = as_floats(artery, "artery")
    baseline = as_whole_number("baseline_frames", baseline_frames)
    if blood.ndim != 1 or curves.shape[-1:] != blood.shape:
        raise InputError(
            f"The signal has the shape {curves.shape}, and the artery {blood.shape}.",
            "Put the frames on the last axis, and give one value of the artery for each frame.",
            code="argument_shape",
        )
    convert_blood(blood, tr, flip_angle, t1_blood, baseline)
    limit = SpoiledGradientEcho(tr, flip_angle).max_enhancement(blood[:baseline].mean(), t1_blood)
    rise, status = undo_saturation(curves.reshape(-1, blood.size).T.copy(), baseline, limit)
    return np.where(status > 0, np.nan, rise).T.reshape(curves.shape)


def correct_inflow(
    series: ArrayLike,
    artery: ArrayLike,
    *,
    t1: ArrayLike,
    spacing: ArrayLike,
    tr: float,
    flip_angle: float,
    baseline_frames: int,
    t1_blood: float = DEFAULT_BLOOD_T1_S,
    relaxivity: float = DEFAULT_RELAXIVITY,
) -> InflowCorrection:
    """Measure the AIF in mM, and correct it for inflow enhancement.

    The correction is skipped if the artery is no brighter than expected, or if the corrected
    signal would exceed the signal equation.

    Parameters
    ----------
    series : array_like, shape (x, y, z, frames)
        The raw signal.
    artery : array_like of bool, shape (x, y, z)
        The mask of the artery's lumen.
    t1 : array_like, shape (x, y, z)
        The T1 of the tissue before contrast, in seconds. It is 0 where it is not known.
    spacing : array_like, shape (3,)
        The size of a voxel, in mm.
    tr, flip_angle, baseline_frames, relaxivity
        As for `to_concentration`.
    t1_blood : float, optional
        The T1 of blood before contrast, in seconds.

    Returns
    -------
    InflowCorrection
        It has the `aif` in mM, the artery's `brightness` relative to blood in the steady state,
        and the number of RF `pulses` that the blood has met. That number is None if the AIF was
        not corrected.

    Examples
    --------
    >>> sequence = {"tr": 0.004, "flip_angle": 20, "t1_blood": 1.6, "baseline_frames": 8}
    >>> found = dcedeconv.correct_inflow(scan, aorta, t1=t1_map, spacing=(7, 7, 5), **sequence)
    >>> found.aif.shape
    (40,)
    """
    data = as_floats(series, "series", keep=True)
    mask = as_floats(artery, "artery") > 0
    t1_map = np.nan_to_num(as_floats(t1, "t1"))
    baseline = as_whole_number("baseline_frames", baseline_frames)
    if data.ndim != 4 or not data.shape[:3] == mask.shape == t1_map.shape or not mask.any():
        raise InputError(
            f"The series has the shape {data.shape}, the artery {mask.shape} with {mask.sum()} "
            f"voxels, and t1 {t1_map.shape}.",
            "Give a series of shape (x, y, z, frames), and a mask and a T1 map on its grid.",
            code="argument_shape",
        )
    frames = np.arange(data.shape[3])
    blood = data[mask].mean(axis=0, dtype=float)
    sequence = SpoiledGradientEcho(tr, flip_angle, relaxivity)
    uncorrected = PreparedAif(
        times=frames.astype(float),  # The correction needs only the order of the frames.
        kept=frames,
        baseline=baseline,
        artery=ArterialCurve(blood, "a mask", np.flatnonzero(mask.ravel("F"))),
        tissue_sample=np.empty((frames.size, 0)),
        has_baseline_signal=True,
        is_from_scanner=True,
        findings=(),
        aif=convert_blood(blood, tr, flip_angle, t1_blood, baseline, relaxivity),
        conversion="millimolar",
    )
    affine = np.diag([*as_spacing(spacing), 1])
    scan = CalibratedScan(
        Signal(data.T.reshape(frames.size, -1), np.ones(frames.size), np.zeros(frames.size)),
        Grid(mask.shape, affine, affine, placed=True, header=None),
        sequence,
        Calibration(sequence, t1_blood, t1_map.ravel("F")),
    )
    inflow = estimate_inflow(scan, uncorrected)
    if inflow is None:
        raise InputError(
            "Too little tissue with a known T1 enhances around the artery.",
            "Give a T1 map in seconds that covers the tissue within 50 mm of the artery.",
            code="argument_value",
        )
    inflow, corrected = correct_aif_for_inflow(inflow, scan, uncorrected) or (inflow, uncorrected)
    return InflowCorrection(corrected.aif, inflow.brightness, inflow.pulses)


def convert_blood(
    signal: np.ndarray,
    tr: float,
    flip_angle: float,
    t1: float,
    baseline_frames: int,
    relaxivity: float = DEFAULT_RELAXIVITY,
) -> np.ndarray:
    """Convert the artery's signal to mM. Stop if the arguments do not suit each other."""
    concentration = to_concentration(
        signal,
        tr=tr,
        flip_angle=flip_angle,
        t1=t1,
        baseline_frames=baseline_frames,
        relaxivity=relaxivity,
    )
    if np.isnan(concentration).any():
        raise InputError(
            "The signal of the artery is outside the range that the signal equation allows.",
            "Give the raw signal, and check tr, flip_angle and t1_blood.",
            code="aif_beyond_signal_model",
        )
    return concentration
