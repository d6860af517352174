"""The frame times of a DICOM series.

Vendors store them in different fields, which are called *sources* here. The most reliable source
whose values increase is used. If it counts only whole seconds, a finer one that agrees with it is
preferred. A source that disagrees gives a warning, because flow depends on the times.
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
CLOCK_RATE_TOLERANCE = 0.002  # Two fine clocks may also drift apart by this fraction.
MIN_RIVAL_DURATION_S = 10.0  # A source that spans less is no clock of the scan, and is not heeded.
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
    is_plausible = is_plausible_interval(times[-1] / (times.size - 1))
    return times if is_plausible and (np.diff(times) >= 0).all() else None


def read_frame_times(table: list[list[Plane]], warn: Warn) -> Timing:
    """Return the frame times from the best source, and warn if the sources disagree."""
    sources = read_usable_sources(table)
    if not sources:
        return read_nominal_times(table, warn)
    (name, times), *others = sources.items()
    for other_name, other in others:
        if not clocks_agree(times, other):
            warn_of_disagreement(name, times, other_name, other, warn)
        elif is_finer_clock(other, times):
            return Timing(other, f"DICOM's {other_name}")
    even = undo_rounding(times)
    source = name if np.array_equal(even, times) else f"{name}, evened out from whole seconds"
    for frame in np.flatnonzero(np.diff(even) <= 0):
        raise InputError(
            f"Frames {frame} and {frame + 1} have the same {source}.",
            GIVE_TIMES,
            code="times_not_increasing",
        )
    if name == RECONSTRUCTION_TIME:
        warn(
            "frame_times",
            "The frame times were read from the DICOM field ContentTime, because no other time "
            "field differs between the frames. Some scanners store the time of reconstruction "
            f"there, and the flow is then wrong. {GIVE_TIMES}",
        )
    return Timing(even, f"DICOM's {source}")


def read_usable_sources(table: list[list[Plane]]) -> dict[str, np.ndarray]:
    """Return the times of each source that has any, with the most reliable source first.

    Sources in which two frames tie are left out if a time of acquisition has no such tie.
    """
    read = {name: read_source(table, source) for name, source in TIME_SOURCES.items()}
    found = {name: times for name, times in read.items() if times is not None}
    rising = {name: t for name, t in found.items() if (np.diff(undo_rounding(t)) > 0).all()}
    return rising if rising.keys() - {RECONSTRUCTION_TIME} else found


def has_fractions(times: np.ndarray) -> bool:
    """Tell whether a clock counts more finely than in whole seconds."""
    return bool((times % 1).any())


def clocks_agree(times: np.ndarray, other: np.ndarray) -> bool:
    """Tell whether two sources give the same times, apart from rounding and a slight drift."""
    drift = CLOCK_RATE_TOLERANCE * times[-1] if has_fractions(times) else 0
    return bool(np.abs(other - times).max() <= CLOCK_TOLERANCE_S + drift)


def is_finer_clock(other: np.ndarray, times: np.ndarray) -> bool:
    """Tell whether `times` are whole seconds, and `other` gives them with less rounding."""
    is_more_even = np.ptp(np.diff(other)) < np.ptp(np.diff(times))
    is_finer = not has_fractions(times) and (has_fractions(other) or is_more_even)
    return bool(is_finer and (np.diff(other) > 0).all())


def warn_of_disagreement(
    name: str, times: np.ndarray, other_name: str, other: np.ndarray, warn: Warn
) -> None:
    """Warn that another source gives other times, unless it need not be a time of acquisition."""
    if other_name not in (RECONSTRUCTION_TIME, "SeriesTime") and other[-1] > MIN_RIVAL_DURATION_S:
        warn(
            "frame_times",
            f"The DICOM fields {name} and {other_name} disagree. The scan lasts {times[-1]:.4g} s "
            f"according to the first, which was used, and {other[-1]:.4g} s according to the "
            f"second. Flow depends on the times. {GIVE_TIMES}",
        )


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
