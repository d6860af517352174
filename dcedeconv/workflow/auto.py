"""The option --auto. The headers propose options, and the data then confirm or decline them."""

from dataclasses import replace

import numpy as np

from ..aif.curves import Bolus
from ..aif.preparation import convert_bolus
from ..core.signal import Signal
from ..enhancement.flip_angles import FlipAngleImages
from ..enhancement.signal_models import HOW_TO_CONVERT, SaturationRecovery
from ..errors import InputError
from ..files.images.series import Series
from ..files.inputs import Inputs, add_flip_angles
from ..files.sequence import recognise_sequence
from ..numerics.arrays import sample_voxels
from ..numerics.grids import as_finite
from ..settings.parsers import B1_FROM_FAT
from ..settings.rules import SIGNAL_MODEL_OPTIONS, option_name
from ..support.defaults import MIN_VOXELS_ACROSS
from ..support.findings import Reason, Warn, ignore_finding, log
from ..support.wording import format_ranges, join_words
from .analysis import aif_options
from .calibration import collect_calibration, complete_flip_angles
from .choices import Choices
from .proton_density import find_undeclared_frames, make_undeclared_error

MIN_NEIGHBOUR_CORRELATION = 0.3  # Neighbouring voxels of any real image exceed this.
MIN_START_FRACTION = 0.2  # A raw signal starts above this fraction of its last frame.
HIGH_FIELD_BLOOD_T1_S = 1.65
NOT_AN_IMAGE = Reason("not_an_image", "the scan is a list of curves and not an image")
ALREADY_CONVERTED = Reason(
    "already_converted", "the signal starts at 0, so it is already converted or subtracted"
)
# What each option does, in words that can follow "--auto will" and "--auto cannot".
ACTIONS = {
    "auto_aif": "find the artery",
    "register": "correct motion",
    "vfa": "map T1",
    "b1": "look for fat to estimate B1 from",
    "signal": "correct signal saturation",
    "inflow": "correct inflow enhancement",
    "pool": "average similar neighbouring voxels",
}


def propose_options(choices: Choices, series: Series) -> Choices:
    """Add the options that the headers allow. Without --auto, none is added."""
    requested = choices.requested
    choices = choices.offering("auto_aif", value=True)
    is_large_enough = sorted(series.grid.shape)[1] >= MIN_VOXELS_ACROSS
    for name in "register", "pool":
        choices = choices.offering(name, True, None if is_large_enough else NOT_AN_IMAGE)
    sequence = recognise_sequence(requested, series.acquisition)
    if not isinstance(sequence, Reason):
        choices = choices.offering("signal", sequence.name)
    else:
        # The user's own images for T1 outweigh the headers, with a warning.
        is_outweighed = sequence.code == "other_sequence" and requested.vfa
        objection = None if is_outweighed else sequence
        choices = choices.offering("signal", FlipAngleImages.sequence.name, objection)
    accepted = SIGNAL_MODEL_OPTIONS.get(choices.added.get("signal", requested.signal), ())
    if "pd_frames" in accepted and series.acquisition.leading_frames:
        choices = choices.offering("pd_frames", series.acquisition.leading_frames)
    needs_no_blood_t1 = (
        requested.population_aif or requested.pd_frames or "pd_frames" in choices.added
    )
    if accepted and series.acquisition.is_high_field and not needs_no_blood_t1:
        choices = choices.offering("t1_blood", HIGH_FIELD_BLOOD_T1_S)
    if "vfa" in accepted:
        choices = propose_t1_options(choices, series)
    return choices


def propose_t1_options(choices: Choices, series: Series) -> Choices:
    """Add the study's own flip-angle images, B1, and the inflow correction."""
    requested = choices.requested
    if series.study and len(series.paths) == 1:
        from ..files.images.dicom.flip_angles import find_t1_obstacle

        obstacle = find_t1_obstacle(series)  # type: ignore[arg-type]
        choices = choices.offering("vfa", tuple(series.paths), obstacle)
    if "vfa" in choices.added or requested.vfa:
        choices = choices.offering("b1", B1_FROM_FAT)
    has_t1_map = "vfa" in choices.added or requested.has_t1_map
    if has_t1_map and not (requested.aif or requested.population_aif):
        choices = choices.offering("inflow", value=True)
    return choices


def try_flip_angles(choices: Choices, inputs: Inputs, warn: Warn) -> tuple[Choices, Inputs]:
    """Read the flip-angle images. If only --auto wanted them, a fault just declines them."""
    try:
        return choices, add_flip_angles(inputs, choices.settings, warn)
    except InputError as error:
        if "vfa" not in choices.added:
            raise
        return choices.declining("vfa", reason_from(error)), inputs


def leave_out_bright_frames(choices: Choices, signal: Signal, warn: Warn) -> Choices:
    """Drop what look like proton-density frames, if only --auto has chosen the signal model.

    Their flip angle is not known, so they cannot give M0.
    """
    if "signal" not in choices.added or choices.requested.drop_frames:
        return choices
    sample = signal.at(sample_voxels(*signal.stored.shape))
    bright = find_undeclared_frames(sample, choices.settings)
    if bright.size == 0:
        return choices
    error = make_undeclared_error(bright)
    warn("pd_frames_unused", f"{error.cause} That was left out of the fit. {error.remedy}")
    return choices.offering("drop_frames", format_ranges(bright))


def reason_from(error: InputError) -> Reason:
    """Turn the error of a trial computation into the reason for declining an option."""
    first_word, _, rest = error.cause.rstrip(".").partition(" ")
    return Reason(error.code, f"{first_word.lower()} {rest}")


def confirm_choices(choices: Choices, inputs: Inputs, signal: Signal, bolus: Bolus) -> Choices:
    """Try the proposed options on the data, and return the choices without those that fail."""
    if not choices.requested.auto:
        return choices
    if not is_image(inputs.series.grid.volume(as_finite(signal.frame(bolus.kept[-1])))):
        choices = choices.declining("register", NOT_AN_IMAGE).declining("pool", NOT_AN_IMAGE)
    choices = confirm_conversion(choices, inputs, signal, bolus)
    if "vfa" in choices.added:
        assert inputs.flip_angles and inputs.sequence
        try:
            images = complete_flip_angles(inputs.flip_angles, inputs.sequence, signal, bolus)
            images.check_fit(inputs.b1, ignore_finding)
        except InputError as error:
            choices = choices.declining("vfa", reason_from(error))
    return choices


def confirm_conversion(choices: Choices, inputs: Inputs, signal: Signal, bolus: Bolus) -> Choices:
    """Decline the signal model if the scan is already converted, or if its AIF cannot be."""
    settings = choices.settings
    is_external = bolus.artery.is_external
    if is_external and not bolus.has_baseline_signal:
        choices = choices.without("t1_blood")  # An AIF that starts at 0 is not converted.
    has_signal = starts_with_signal(signal, bolus) if is_external else bolus.has_baseline_signal
    if is_external and not has_signal:
        choices = choices.declining("signal", ALREADY_CONVERTED)
    elif "signal" in choices.added:
        calibration = collect_calibration(inputs, settings)
        try:
            convert_bolus(bolus, calibration, aif_options(settings), ignore_finding)
        except InputError as error:
            if settings.pd_frames:  # Those frames stay out of the fit, even without a conversion.
                choices = choices.offering("drop_frames", format_ranges(bolus.dropped))
            choices = choices.declining("signal", reason_from(error))
    if not has_signal and "signal" in choices.declined:
        return replace(choices, declined={**choices.declined, "signal": ALREADY_CONVERTED})
    return choices


def is_image(volume: np.ndarray) -> bool:
    """Tell whether neighbouring voxels along the longest axis are correlated."""
    lines = np.moveaxis(volume - volume.mean(), np.argmax(volume.shape), 0).astype(float)
    return bool(np.vdot(lines[1:], lines[:-1]) > MIN_NEIGHBOUR_CORRELATION * np.vdot(lines, lines))


def starts_with_signal(signal: Signal, bolus: Bolus) -> bool:
    """Tell whether the scan's first frame holds a baseline signal, as opposed to zeros."""
    first, last = (np.abs(as_finite(signal.frame(k)).mean()) for k in (bolus.kept[0], -1))
    return bool(first > MIN_START_FRACTION * last)


def announce_choices(choices: Choices, series: Series, warn: Warn) -> None:
    """Say what --auto does, and warn where a declined option leaves the result biased."""
    if not choices.requested.auto:
        return
    if actions := [action for name, action in ACTIONS.items() if name in choices.added]:
        log.info("--auto will %s.", join_words(actions))
    log.debug("--auto added these options: %s", " ".join(choices.words()) or "none")
    for name, reason in choices.declined.items():
        text = f"--auto cannot {ACTIONS[name]}, because {reason.text}."
        leaves_saturation = reason != ALREADY_CONVERTED and series.acquisition.is_mr
        if name == "signal" and leaves_saturation:
            remedy = "Compare only scans of the same protocol."
            if reason.code == "other_sequence":
                remedy += f" If the headers mislead, give {HOW_TO_CONVERT}."
            elif series.acquisition.is_saturation_recovery:
                is_unknown = reason.code == "sequence_unknown"
                remedy = (
                    "Give --saturation-time."
                    if is_unknown
                    else SaturationRecovery.saturation_remedy
                )
            elif reason.code == "sequence_unknown":
                remedy = "For a spoiled gradient echo, give --tr and --flip-angle."
            elif reason.code == "tissue_t1_missing":
                remedy = (
                    "If it is the aif.csv of an earlier run, give that run's --aif-mask instead."
                )
            consequence = (
                "In MRI the artery's signal saturates, so flow can be twice too high or more."
            )
            warn("not_converted", f"{text} {consequence} {remedy}")
        elif name == "vfa" and reason.code != "no_flip_angles":
            warn(
                "no_t1",
                f"{text} Flow is less accurate without T1. You can give a T1 map with --t1.",
            )
        else:
            log.debug("%s", text)
    for sentence in choices.advice():
        warn("auto_advice", sentence)
    if unused := choices.unused():
        warn(
            "unused_option",
            f"{join_words(map(option_name, unused))} had no effect, because --auto declined the "
            "step that uses such options. Run with -v to see why.",
        )
