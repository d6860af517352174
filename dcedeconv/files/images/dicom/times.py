"""Each frame's time, from the finest source that increases and agrees with the others."""

from collections.abc import Callable

import numpy as np

from ....errors import InputError
from ....support.notes import Warn
from ...clock import DAY, unrounded
from ..timing import REMEDY, Timing, plausible
from .headers import Plane

AGREES = 1.05  # s: a clock in whole seconds is off by up to one
Source = Callable[[Plane], float | None]


def in_seconds(*names: str) -> Source:
    return lambda plane: None if (value := plane.number(*names)) is None else value / 1000


SOURCES: dict[str, Source] = {  # in the order of trust
    "FrameAcquisitionDateTime": lambda plane: plane.clock("FrameAcquisitionDateTime"),
    "AcquisitionTime": lambda plane: plane.clock("AcquisitionTime", "AcquisitionDateTime"),
    "TriggerTime": in_seconds("TriggerTime", "NominalCardiacTriggerDelayTime"),
    "dynamic scan time of Philips": lambda plane: plane.number("PhilipsDynamicTime"),
    "FrameReferenceDateTime": lambda plane: plane.clock("FrameReferenceDateTime"),
    "SeriesTime": lambda plane: plane.clock("SeriesTime"),
    "ContentTime": lambda plane: plane.clock("ContentTime"),
}
OF_RECONSTRUCTION = "ContentTime"  # it may be when the image was made, not acquired


def readings(table: list[list[Plane]], source: Source) -> np.ndarray | None:
    """Seconds from the start of the first frame to that of each, if they can be frame times."""
    values = np.array([list(map(source, row)) for row in table], float)
    if source is SOURCES["TriggerTime"]:
        values[0] = np.nan_to_num(values[0])  # GE leaves it out of the first frame
    if np.isnan(values).any():
        return None
    if np.ptp(values) > DAY / 2:
        values[values < DAY / 2] += DAY
    times = np.round(values.min(axis=1) - values.min(), 6)
    # A trigger time that rises for less than a heartbeat or two is a cardiac phase.
    return (
        times if (np.diff(times) >= 0).all() and plausible(times[-1] / (times.size - 1)) else None
    )


def frame_times(table: list[list[Plane]], warn: Warn) -> Timing:
    found = {
        name: t for name, source in SOURCES.items() if (t := readings(table, source)) is not None
    }
    if not found:
        return nominal_times(table, warn)
    rising = {name: t for name, t in found.items() if (np.diff(unrounded(t)) > 0).all()}
    if rising.keys() - {OF_RECONSTRUCTION}:
        found = rising
    name, times = next(iter(found.items()))
    rounded = not (times % 1).any()
    for other, finer in list(found.items())[1:]:
        agrees = np.abs(finer - times).max() <= AGREES + 0.002 * times[-1] * (not rounded)
        exact = (finer % 1).any() or np.ptp(np.diff(finer)) < np.ptp(np.diff(times))
        if agrees and rounded and exact and (np.diff(finer) > 0).all():
            return Timing(finer, f"DICOM's {other}")
        if not agrees and other not in (OF_RECONSTRUCTION, "SeriesTime") and finer[-1] > 10:
            warn(
                "frame_times",
                f"DICOM's {name} and {other} disagree: the scan lasts {times[-1]:.4g} s by the "
                f"first, which is used, and {finer[-1]:.4g} s by the second. {REMEDY}",
            )
    if not np.array_equal(even := unrounded(times), times):
        times, name = even, f"{name}, evened out from whole seconds"
    if (ties := np.flatnonzero(np.diff(times) <= 0)).size:
        raise InputError(f"frames {ties[0]} and {ties[0] + 1} have the same {name}. {REMEDY}")
    if name.startswith(OF_RECONSTRUCTION):
        warn(
            "frame_times",
            "Only DICOM's ContentTime tells the frames apart, and it may be that of their "
            f"reconstruction. {REMEDY}",
        )
    return Timing(times, f"DICOM's {name}")


def nominal_times(table: list[list[Plane]], warn: Warn) -> Timing:
    interval = in_seconds("TemporalResolution")(table[0][0])
    if interval is None or not plausible(interval):
        raise InputError(
            "its frames have no times: none of AcquisitionTime, TriggerTime and "
            f"FrameAcquisitionDateTime increases, as after some anonymisers. {REMEDY}"
        )
    warn(
        "frame_times",
        f"The frames have no times, so DICOM's TemporalResolution, {interval:g} s, is used. "
        + REMEDY,
    )
    return Timing(interval * np.arange(len(table)), "DICOM's TemporalResolution")
