"""The conversion of a spoiled gradient echo to concentration, for arrays from Python."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, SettingsError
from ..support.arguments import as_floats, as_whole_number
from ..support.defaults import DEFAULT_RELAXIVITY, MAX_TR_S
from .signal_models import SpoiledGradientEcho

MAX_T1_S = 10.0


def to_concentration(
    signal: ArrayLike,
    *,
    tr: float,
    flip_angle: float,
    t1: ArrayLike,
    baseline_frames: int,
    relaxivity: float = DEFAULT_RELAXIVITY,
    b1: ArrayLike = 1.0,
) -> np.ndarray:
    """Convert the signal of a spoiled gradient echo to the concentration of the contrast agent.

    Parameters
    ----------
    signal : array_like, shape (..., frames)
        The signal, including its baseline.
    tr : float
        The repetition time, in seconds.
    flip_angle : float
        The nominal flip angle, in degrees.
    t1 : float or array_like, shape (...)
        The T1 before contrast, in seconds.
    baseline_frames : int
        The number of frames before the bolus arrives.
    relaxivity : float, optional
        The relaxivity of the contrast agent, in 1/(mM s).
    b1 : float or array_like, shape (...), optional
        The true divided by the nominal flip angle.

    Returns
    -------
    ndarray, shape (..., frames)
        The concentration in mM. It is NaN where the signal equation cannot give the signal, and
        where the baseline, T1 or B1 is not positive.

    Examples
    --------
    >>> sequence = {"tr": 0.004, "flip_angle": 20}
    >>> dcedeconv.to_concentration([100, 100, 200], **sequence, t1=1, baseline_frames=2).round(2)
    array([0.  , 0.  , 0.25])
    """
    curves = as_floats(signal, "signal")
    t1 = as_floats(t1, "t1")
    b1 = as_floats(b1, "b1")
    baseline_frames = as_whole_number("baseline_frames", baseline_frames)
    has_seconds = 0 < tr <= MAX_TR_S and not np.median(t1[t1 > 0].tolist() or 0) > MAX_T1_S
    if not (has_seconds and 1 <= flip_angle <= 90 and relaxivity > 0):
        raise SettingsError(
            "The TR, the T1, the flip angle or the relaxivity is out of range.",
            "Give TR and T1 in seconds (not milliseconds), and the flip angle in degrees.",
            code="option_value",
        )
    shapes_match = {t1.shape, b1.shape} <= {(), curves.shape[:-1]}
    if not (curves.ndim and shapes_match and 0 < baseline_frames <= curves.shape[-1]):
        raise InputError(
            f"The signal has the shape {curves.shape}, which does not suit t1, b1 or "
            "baseline_frames.",
            "Put the frames on the last axis, and give t1 and b1 once or for each curve.",
            code="argument_shape",
        )
    baseline = curves[..., :baseline_frames].mean(axis=-1)
    model = SpoiledGradientEcho(tr, flip_angle, relaxivity).at_b1(b1[..., None])
    with np.errstate(all="ignore"):
        concentration = model.concentration(curves / baseline[..., None], t1[..., None])
    return np.where(((baseline > 0) & (t1 > 0) & (b1 > 0))[..., None], concentration, np.nan)
