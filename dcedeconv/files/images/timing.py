"""Frame times, taken from the first source that has them. Their unit is never guessed."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import numpy as np

from ...core.acquisition import Acquisition
from ...core.timing import INTERVAL_TOLERANCE, MAX_INTERVAL_S, MIN_INTERVAL_S, Timing
from ...errors import InputError
from ...settings import Settings
from ...settings.parsers import path_of
from ...support.findings import Warn
from .. import clock
from ..tables.times_and_aif import read_times
from .nifti import NiftiImage
from .sidecar import Sidecar

MAX_SEQUENCE_TR_S = 1.0  # A shorter interval may be the TR of a 2D sequence.
DURATION_TOLERANCE = 0.1  # A recorded duration may differ from the frames by this fraction.
GATING_OPTIONS = {"CG", "CT", "ECG", "PPG", "RG", "RT"}
GIVE_TIMES = "Give the frame interval with --dt SECONDS, or the frame times with --times FILE."


class NiftiHeaders(Protocol):
    """What the frame times of a NIfTI series are read from."""

    paths: list[Path]
    path: Path
    images: list[NiftiImage]
    sidecar: Sidecar
    frames: int


def is_plausible_interval(interval: float | None) -> bool:
    """Tell whether this many seconds can be the interval between frames."""
    return interval is not None and MIN_INTERVAL_S * 0.9999 <= interval <= MAX_INTERVAL_S


def check_time_list(
    times: np.ndarray, frames: int, path: Path, source: str, has_unit: bool
) -> Timing:
    """Check a list of frame times. Unless its unit was stated, its interval must be plausible."""
    if times.size != frames or frames < 2:
        raise InputError(
            f"The list has {times.size} times, but there are {frames} frames.",
            "Give one time for every frame, including the frames that are left out.",
            code="times_count",
            path=path,
        )
    if not (rising := np.diff(times) > 0).all():
        k = int(np.argmin(rising)) + 1
        raise InputError(
            f"The times do not increase at frame {k} (counting from 0), where {times[k]:g} "
            f"follows {times[k - 1]:g}.",
            "Correct the list.",
            code="times_not_increasing",
            path=path,
        )
    timing = Timing(times, source)
    if not (
        is_plausible_interval(timing.interval) or (has_unit and 1e-3 <= timing.interval <= 600)
    ):
        raise InputError(
            f"A frame interval of {timing.interval:g} s is not plausible.",
            "State the unit in the header of the table of times, as in 'time (ms)' or 'time "
            "(min)', or give --dt.",
            code="interval_implausible",
            path=path,
        )
    return timing


def read_given_times(settings: Settings, frames: int, warn: Warn) -> Timing | None:
    """Return the frame times of --dt or --times, or None if neither was given."""
    if settings.dt is not None:
        if not is_plausible_interval(settings.dt):
            warn(
                "frame_times",
                f"--dt {settings.dt:g} is an unusual frame interval, and flow is inversely "
                "proportional to it. Check that it is in seconds.",
            )
        return Timing(settings.dt * np.arange(frames), "--dt")
    if settings.times is not None:
        times, has_unit = read_times(settings.times, warn)
        path = path_of(settings.times)
        return check_time_list(times, frames, path, f"--times {path.name}", has_unit)
    return None


def read_recorded_times(series: NiftiHeaders, warn: Warn) -> Timing:
    """Return the frame times that the sidecars or the header record."""
    sidecar = series.sidecar
    for name in "VolumeTiming", "FrameTimesStart":
        times = sidecar.numbers(name)
        if times is not None and (times.size > 1 or len(series.images) == 1):
            return check_time_list(
                times, series.frames, sidecar.path, f"the sidecar's {name}", has_unit=False
            )

    if len(series.images) > 1 and (timing := read_clock_times(series)):
        return timing
    image = series.images[0]
    repetition = sidecar.number("RepetitionTime")
    if timing := read_temporal_resolution(series, repetition, warn):
        return timing
    value, unit = image.interval
    # Off the fourth axis, or with no unit, a 1 is only what a new header starts with.
    is_unset = image.frames == 1 or (value == 1 and (unit is None or not image.time_on_fourth_axis))
    header_interval = None if is_unset else value * (unit or 1)
    in_header = f"{value * unit:g} s" if unit else f"{value:g} with no unit of time"
    if repetition is not None and is_plausible_interval(repetition):
        if (
            header_interval
            and is_plausible_interval(header_interval)
            and abs(header_interval / repetition - 1) > INTERVAL_TOLERANCE
        ):
            raise InputError(
                f"The header gives a frame interval of {in_header}, but the sidecar's "
                f"RepetitionTime is {repetition:g} s.",
                GIVE_TIMES,
                code="interval_conflict",
                path=series.path,
            )
        interval = repetition
        source = "the sidecar's RepetitionTime"
    elif header_interval and is_plausible_interval(header_interval):
        interval = header_interval
        source = "the NIfTI header"
        if unit is None:
            warn(
                "frame_times",
                f"The frame interval in the header, {value:g}, has no unit. It was assumed to be "
                f"in seconds, and flow depends on that. {GIVE_TIMES}",
            )
        elif header_interval == 1:
            warn(
                "frame_times",
                "The frame interval in the header is exactly 1 s, which may be only a default "
                f"value. Flow depends on it. {GIVE_TIMES}",
            )
    else:
        in_sidecar = "no sidecar gives one"
        if repetition is not None:
            in_sidecar = f"the sidecar's RepetitionTime is {repetition:g} s"
        raise InputError(
            "No plausible frame interval is recorded. The header has "
            f"{in_header}{' (not set)' if is_unset else ''}, and {in_sidecar}.",
            GIVE_TIMES,
            code="no_frame_times",
            path=series.path,
        )
    if (averages := sidecar.number("NumberOfAverages") or 1) > 1:
        warn(
            "frame_times",
            f"The sidecar's NumberOfAverages is {averages:g}, and dcm2niix divides the frame "
            f"interval by that number. Check that the frames are really {interval:g} s apart. If "
            "not, give --dt.",
        )
    elif interval < MAX_SEQUENCE_TR_S and is_sequence_tr(series):
        warn(
            "sequence_tr",
            f"The frame interval of {interval:g} s, from {source}, may really be the TR of the "
            f"sequence, which is far shorter. Flow would then be far too high. {GIVE_TIMES}",
        )
    elif contradiction := find_contradiction(sidecar, interval, series.frames):
        warn(
            "frame_times",
            f"The frames were assumed to be {interval:g} s apart, from {source}, but the sidecar's "
            f"{contradiction}. Flow is inversely proportional to the interval. {GIVE_TIMES}",
        )
    return Timing(interval * np.arange(series.frames), source)


def find_contradiction(sidecar: Sidecar, interval: float, frames: int) -> str | None:
    """Return in words which field of the sidecar speaks against evenly spaced frames."""

    def largest(name: str) -> float:
        with suppress(InputError):  # These fields are only witnesses, so they may be malformed.
            values = sidecar.numbers(name)
            return 0.0 if values is None else float(values.max())
        return 0.0

    for name in "SliceTiming", "FrameDuration", "FrameAcquisitionDuration":
        if largest(name) > (1 + DURATION_TOLERANCE) * interval:
            return f"{name} shows that one frame takes at least {largest(name):g} s"
    # Some converters give the duration of one frame in this field, and others that of the scan.
    duration = largest("AcquisitionDuration")
    is_of_scan = abs(duration / (frames * interval) - 1) <= DURATION_TOLERANCE + 1 / frames
    if duration > (1 + DURATION_TOLERANCE) * interval and not is_of_scan:
        return f"AcquisitionDuration of {duration:g} s suits neither one frame nor all {frames}"
    rate = largest("HeartRate")
    beat = largest("NominalInterval") / 1000 or (60 / rate if rate else 0)
    options = Acquisition.of(sidecar.fields).words.get("ScanOptions", ())
    if gating := GATING_OPTIONS.intersection(options):
        beats = interval / beat if beat else 0
        if round(beats) < 1 or abs(beats / round(beats) - 1) > DURATION_TOLERANCE:
            return (
                f"ScanOptions has {min(gating)}, so the frames follow the heartbeat or the breath"
            )
    return None


def is_sequence_tr(series: NiftiHeaders) -> bool:
    """Tell whether RepetitionTime may be the sequence's TR, as a converter leaves it if it sees no
    times.
    """
    fields = series.sidecar.fields
    if "RepetitionTime" not in fields or "RepetitionTimeExcitation" in fields:
        return False
    echo_planar = "EP" in str(fields.get("ScanningSequence"))
    return len(series.images) > 1 or (fields.get("MRAcquisitionType") == "2D" and not echo_planar)


def read_clock_times(series: NiftiHeaders) -> Timing | None:
    """Return the times from each 3D file's AcquisitionTime, unless some lack it
    or all are equal.
    """
    readings = [image.read_sidecar().clock() for image in series.images]
    if None in readings or len(set(readings)) == 1:
        return None
    times = clock.undo_rounding(clock.unwrap_clock(np.array(readings)))
    for k in np.flatnonzero(np.diff(times) <= 0)[:1]:
        raise InputError(
            f"According to its sidecar, this frame was not acquired after {series.paths[k].name}. "
            "The files are in the wrong order, or several echoes are interleaved.",
            "Give one echo, with file names that are numbered in the order of time.",
            code="frame_order",
            path=series.paths[k + 1],
        )
    source = "the sidecars' AcquisitionTime"
    timing = check_time_list(times - times[0], series.frames, series.path, source, has_unit=True)
    return replace(timing, is_measured=True)


def read_temporal_resolution(
    series: NiftiHeaders, repetition: float | None, warn: Warn
) -> Timing | None:
    """Return times from the sidecar's TemporalResolution, if no better source contradicts it.

    Sidecars give it in seconds or in DICOM's milliseconds, and only one of these is plausible.
    """
    stated = series.sidecar.number("TemporalResolution") or 0
    stated /= 1000 if stated > MAX_INTERVAL_S else 1
    if not is_plausible_interval(stated):
        return None
    value, unit = series.images[0].interval
    header = value * unit if unit and value != 1 and len(series.images) == 1 else None
    other = (
        repetition
        if is_plausible_interval(repetition)
        else header
        if is_plausible_interval(header)
        else None
    )
    averaged = (other or 0) * (series.sidecar.number("NumberOfAverages") or 1)
    if other and abs(other / stated - 1) <= INTERVAL_TOLERANCE:
        return None
    if other and other >= MAX_SEQUENCE_TR_S and abs(averaged / stated - 1) > 5 * INTERVAL_TOLERANCE:
        warn(
            "frame_times",
            f"The frames were assumed to be {other:g} s apart, but the sidecar's "
            f"TemporalResolution is {stated:g} s. Check the protocol, because flow depends on the "
            f"interval. {GIVE_TIMES}",
        )
        return None
    return Timing(stated * np.arange(series.frames), "the sidecar's TemporalResolution")
