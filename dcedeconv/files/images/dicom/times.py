"""Frame times from DICOM, taken from the finest source that increases and agrees
with the others.
"""

from collections.abc import Callable

import numpy as np

from ....core.timing import Timing
from ....errors import InputError
from ....support.findings import Warn
from ...clock import SECONDS_PER_DAY, undo_rounding
from ..timing import GIVE_TIMES, is_plausible_interval
from .headers import Plane

CLOCK_TOLERANCE_S = 1.05  # A clock that counts whole seconds is off by up to one.
TimeSource = Callable[[Plane], float | None]  # Returns an image's time in seconds, if it has one.


def millisecond_source(*names: str) -> TimeSource:
    """Make a source of times from the first of these elements, which are in ms."""
    return lambda plane: None if (value := plane.number(*names)) is None else value / 1000


# In the order of their reliability.
TIME_SOURCES: dict[str, TimeSource] = {
    "FrameAcquisitionDateTime": lambda plane: plane.clock("FrameAcquisitionDateTime"),
    "AcquisitionTime": lambda plane: plane.clock("AcquisitionTime", "AcquisitionDateTime"),
    "TriggerTime": millisecond_source("TriggerTime", "NominalCardiacTriggerDelayTime"),
    "dynamic scan time of Philips": lambda plane: plane.number("PhilipsDynamicTime"),
    "FrameReferenceDateTime": lambda plane: plane.clock("FrameReferenceDateTime"),
    "SeriesTime": lambda plane: plane.clock("SeriesTime"),
    "ContentTime": lambda plane: plane.clock("ContentTime"),
}
# This may be when the image was reconstructed, and not acquired.
RECONSTRUCTION_TIME = "ContentTime"


def read_source(table: list[list[Plane]], source: TimeSource) -> np.ndarray | None:
    """Return the seconds from the first frame to each frame, or None if they
    cannot be frame times.
    """
    values = np.array([list(map(source, row)) for row in table], float)
    if source is TIME_SOURCES["TriggerTime"]:
        values[0] = np.nan_to_num(values[0])  # GE leaves it out of the first frame
    if np.isnan(values).any():
        return None
    if np.ptp(values) > SECONDS_PER_DAY / 2:
        values[values < SECONDS_PER_DAY / 2] += SECONDS_PER_DAY
    times = np.round(values.min(axis=1) - values.min(), 6)
    # A trigger time that rises for less than a heartbeat or two is a cardiac phase.
    return (
        times
        if (np.diff(times) >= 0).all() and is_plausible_interval(times[-1] / (times.size - 1))
        else None
    )


def read_frame_times(table: list[list[Plane]], warn: Warn) -> Timing:
    """Return the frame times from the best source, and warn if the sources disagree."""
    found = {
        name: t
        for name, source in TIME_SOURCES.items()
        if (t := read_source(table, source)) is not None
    }
    if not found:
        return read_nominal_times(table, warn)
    rising = {name: t for name, t in found.items() if (np.diff(undo_rounding(t)) > 0).all()}
    if rising.keys() - {RECONSTRUCTION_TIME}:
        found = rising
    name, times = next(iter(found.items()))
    rounded = not (times % 1).any()
    for other, finer in list(found.items())[1:]:
        agrees = np.abs(finer - times).max() <= CLOCK_TOLERANCE_S + 0.002 * times[-1] * (
            not rounded
        )
        is_finer = (finer % 1).any() or np.ptp(np.diff(finer)) < np.ptp(np.diff(times))
        if agrees and rounded and is_finer and (np.diff(finer) > 0).all():
            return Timing(finer, f"DICOM's {other}")
        if not agrees and other not in (RECONSTRUCTION_TIME, "SeriesTime") and finer[-1] > 10:
            warn(
                "frame_times",
                f"The DICOM fields {name} and {other} disagree. The scan lasts {times[-1]:.4g} s "
                f"according to the first, which was used, and {finer[-1]:.4g} s according to the "
                f"second. Flow depends on the times. {GIVE_TIMES}",
            )
    is_reconstruction_time = name == RECONSTRUCTION_TIME
    if not np.array_equal(even := undo_rounding(times), times):
        times = even
        name = f"{name}, evened out from whole seconds"
    if (ties := np.flatnonzero(np.diff(times) <= 0)).size:
        raise InputError(
            f"Frames {ties[0]} and {ties[0] + 1} have the same {name}.",
            GIVE_TIMES,
            code="times_not_increasing",
        )
    if is_reconstruction_time:
        warn(
            "frame_times",
            "The frame times were read from the DICOM field ContentTime, because no other time "
            "field differs between the frames. Some scanners store the time of reconstruction "
            f"there, and the flow is then wrong. {GIVE_TIMES}",
        )
    return Timing(times, f"DICOM's {name}")


def read_nominal_times(table: list[list[Plane]], warn: Warn) -> Timing:
    """Return evenly spaced times from TemporalResolution, for frames that have no times of their
    own.
    """
    interval = millisecond_source("TemporalResolution")(table[0][0])
    if interval is None or not is_plausible_interval(interval):
        raise InputError(
            "The frames have no times: none of AcquisitionTime, TriggerTime and "
            "FrameAcquisitionDateTime increases. Some anonymisers remove them.",
            GIVE_TIMES,
            code="no_frame_times",
        )
    warn(
        "frame_times",
        f"The frames have no times of their own, so the nominal interval of {interval:g} s from "
        "the DICOM field TemporalResolution was used. It may differ from the true interval. "
        f"{GIVE_TIMES}",
    )
    return Timing(interval * np.arange(len(table)), "DICOM's TemporalResolution")
