"""Frame times, from the first source that has them. A factor of 1000 is never guessed."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...settings import Settings
from ...support.notes import Warn
from .. import clock
from ..tables.columns import read_times
from .sidecar import Sidecar

if TYPE_CHECKING:
    from .series import NiftiSeries

PLAUSIBLE = 0.1, 120.0  # s between frames
AGREEMENT = 0.01  # share by which two records of one interval may differ
SEQUENCE_TR = 1.0  # s; a shorter interval may be the TR of a 2D sequence
REMEDY = "Give the interval with --dt SECONDS, or the times with --times FILE."


@dataclass(frozen=True)
class Timing:
    times: np.ndarray  # s
    source: str

    @property
    def interval(self) -> float:
        return float(np.median(np.diff(self.times)))

    @property
    def even(self) -> bool:
        return bool(np.ptp(np.diff(self.times)) <= AGREEMENT * self.interval)

    def __str__(self) -> str:
        steps = np.diff(self.times)
        apart = f"{self.interval:.4g}" if self.even else f"{steps.min():.4g} to {steps.max():.4g}"
        return f"{self.times.size} frames, {apart} s apart (from {self.source})"


def plausible(interval: float | None) -> bool:
    return interval is not None and PLAUSIBLE[0] * 0.9999 <= interval <= PLAUSIBLE[1]


def listed(times: np.ndarray, frames: int, path: Path, source: str, has_unit: bool) -> Timing:
    """Check a list of times. Unless its unit was stated, its interval must be plausible."""
    if times.size != frames or frames < 2:
        raise InputError(
            f"{path}: it lists {times.size} times, but there are {frames} frames. "
            "Give one time for every frame, dropped ones included."
        )
    if not (rising := np.diff(times) > 0).all():
        k = int(np.argmin(rising)) + 1
        raise InputError(
            f"{path}: the times do not increase at frame {k} (counting from 0): {times[k]:g} "
            f"follows {times[k - 1]:g}. Correct the list."
        )
    timing = Timing(times, source)
    if not (plausible(timing.interval) or (has_unit and 1e-3 <= timing.interval <= 600)):
        raise InputError(
            f"{path}: frames {timing.interval:g} s apart are not plausible. Put the unit in the "
            "header of a table of times, as in 'time (ms)' or 'time (min)', or give --dt."
        )
    return timing


def given_times(settings: Settings, frames: int, warn: Warn) -> Timing | None:
    """The times of --dt or --times."""
    if settings.dt is not None:
        if not plausible(settings.dt):
            warn(
                "frame_times",
                f"--dt {settings.dt:g} is an unusual frame interval. Check that it is in seconds.",
            )
        return Timing(settings.dt * np.arange(frames), "--dt")
    if settings.times is not None:
        times, has_unit = read_times(settings.times, warn)
        return listed(times, frames, settings.times, f"--times {settings.times.name}", has_unit)
    return None


def recorded_times(series: "NiftiSeries", warn: Warn) -> Timing:
    sidecar = series.sidecar
    for name in "VolumeTiming", "FrameTimesStart":
        times = sidecar.numbers(name)
        if times is not None and (times.size > 1 or len(series.images) == 1):
            return listed(times, series.frames, sidecar.path, f"the sidecar's {name}", False)

    if len(series.images) > 1 and (timing := clock_times(series)):
        return timing
    image, repetition = series.images[0], sidecar.number("RepetitionTime")
    if timing := temporal_resolution(series, repetition, warn):
        return timing
    value, unit = image.interval
    # Off the fourth axis, or with no unit, a 1 is only what a new header starts with.
    blank = image.frames == 1 or (value == 1 and (unit is None or not image.time_on_fourth_axis))
    header = None if blank else value * (unit or 1)
    in_header = f"{value * unit:g} s" if unit else f"{value:g} with no unit of time"
    if repetition is not None and plausible(repetition):
        if header and plausible(header) and abs(header / repetition - 1) > AGREEMENT:
            raise InputError(
                f"{series.path}: the header gives a frame interval of {in_header}, but the "
                f"sidecar's RepetitionTime is {repetition:g} s. {REMEDY}"
            )
        interval, source = repetition, "the sidecar's RepetitionTime"
    elif header and plausible(header):
        interval, source = header, "the NIfTI header"
        if unit is None:
            warn(
                "frame_times",
                f"The header's frame interval, {value:g}, has no unit; seconds are assumed. "
                + REMEDY,
            )
        elif header == 1:
            warn(
                "frame_times",
                f"The header's frame interval is exactly 1 s, which may be a default. {REMEDY}",
            )
    else:
        in_sidecar = "no sidecar gives one"
        if repetition is not None:
            in_sidecar = f"the sidecar's RepetitionTime is {repetition:g} s"
        raise InputError(
            f"{series.path}: no plausible frame interval: the header has {in_header}"
            f"{' (not set)' if blank else ''}, and {in_sidecar}. {REMEDY}"
        )
    if (averages := sidecar.number("NumberOfAverages") or 1) > 1:
        warn(
            "frame_times",
            f"The sidecar's NumberOfAverages is {averages:g}, and dcm2niix divides the frame "
            f"interval by it. Check that frames are {interval:g} s apart, or give --dt.",
        )
    elif interval < SEQUENCE_TR and is_sequence_tr(series):
        warn(
            "sequence_tr",
            f"The frame interval, {interval:g} s from {source}, may be the TR of the sequence, "
            f"which is far shorter. Flow scales with it. {REMEDY}",
        )
    return Timing(interval * np.arange(series.frames), source)


def is_sequence_tr(series: "NiftiSeries") -> bool:
    """A converter that saw no second frame, or no time, leaves the TR as RepetitionTime."""
    fields = series.sidecar.fields
    if "RepetitionTime" not in fields or "RepetitionTimeExcitation" in fields:
        return False
    echo_planar = "EP" in str(fields.get("ScanningSequence"))
    return len(series.images) > 1 or (fields.get("MRAcquisitionType") == "2D" and not echo_planar)


def clock_times(series: "NiftiSeries") -> Timing | None:
    """From the AcquisitionTime of each 3D file, unless some lack it or all have the same."""
    readings = [Sidecar(path).clock() for path in series.paths]
    if None in readings or len(set(readings)) == 1:
        return None
    times = clock.unrounded(clock.unwrapped(np.array(readings)))
    for k in np.flatnonzero(np.diff(times) <= 0)[:1]:
        raise InputError(
            f"{series.paths[k + 1]}: by its sidecar, it was not acquired after "
            f"{series.paths[k].name}. The files are in the wrong order, or echoes are interleaved. "
            "Give one echo, with names that are numbered in the order of time."
        )
    return listed(
        times - times[0], series.frames, series.path, "the sidecars' AcquisitionTime", True
    )


def temporal_resolution(
    series: "NiftiSeries", repetition: float | None, warn: Warn
) -> Timing | None:
    """Sidecars give it in seconds, or in DICOM's milliseconds: only one of these is plausible."""
    stated = series.sidecar.number("TemporalResolution") or 0
    stated /= 1000 if stated > PLAUSIBLE[1] else 1
    if not plausible(stated):
        return None
    value, unit = series.images[0].interval
    header = value * unit if unit and value != 1 and len(series.images) == 1 else None
    other = repetition if plausible(repetition) else header if plausible(header) else None
    averaged = (other or 0) * (series.sidecar.number("NumberOfAverages") or 1)
    if other and abs(other / stated - 1) <= AGREEMENT:
        return None
    if other and other >= SEQUENCE_TR and abs(averaged / stated - 1) > 5 * AGREEMENT:
        warn(
            "frame_times",
            f"Frames are taken to be {other:g} s apart, but the sidecar's TemporalResolution is "
            f"{stated:g} s. Check the protocol. {REMEDY}",
        )
        return None
    return Timing(stated * np.arange(series.frames), "the sidecar's TemporalResolution")
