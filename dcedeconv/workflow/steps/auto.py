"""The option --auto. The headers propose options, and the data then confirm or decline them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...aif.curves import PreparedAif
from ...errors import InputError
from ...files.images.series import Series
from ...files.inputs import identify_sequence
from ...settings import Settings
from ...settings.rules import option_name
from ...support.defaults import MIN_VOXELS_ACROSS
from ...support.findings import Reason, ignore_finding, log
from ...support.grids import as_finite
from ...support.wording import join_words
from ..analysis import aif_options
from ..choices import Choices
from ..state import RunState
from .aif import prepare_unconverted, prepare_with
from .t1 import complete_flip_angles

MIN_NEIGHBOUR_CORRELATION = 0.3  # Neighbouring voxels of any real image exceed this.
MIN_START_FRACTION = 0.2  # A raw signal starts above this fraction of its last frame.
HIGH_FIELD_RANGE_T = 2.5, 3.5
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
    "signal": "correct signal saturation",
    "inflow": "correct inflow enhancement",
    "pool": "average similar neighbouring voxels",
}


def propose_options(requested: Settings, series: Series) -> Choices:
    """Add the options that the headers allow. Without --auto, none is added."""
    choices = Choices(requested)
    choices.offer("auto_aif", value=True)
    is_large_enough = sorted(series.grid.shape)[1] >= MIN_VOXELS_ACROSS
    for name in "register", "pool":
        choices.offer(name, value=True, objection=None if is_large_enough else NOT_AN_IMAGE)
    sequence = identify_sequence(requested, series.acquisition)
    objection = sequence if isinstance(sequence, Reason) else None
    if objection and objection.code == "other_sequence" and requested.vfa:
        objection = None  # The user's own images for T1 outweigh the headers, with a warning.
    choices.offer("signal", "spgr", objection)
    if choices.added.get("signal", requested.signal) == "spgr":
        propose_t1_options(choices, series)
    return choices


def propose_t1_options(choices: Choices, series: Series) -> None:
    """Add the T1 of blood, the study's own flip-angle images, and the correction for inflow."""
    requested = choices.requested
    field_strength = series.acquisition.numbers.get("MagneticFieldStrength", 0)
    if (
        HIGH_FIELD_RANGE_T[0] < field_strength < HIGH_FIELD_RANGE_T[1]
        and not requested.population_aif
    ):
        choices.offer("t1_blood", HIGH_FIELD_BLOOD_T1_S)
    if series.study and len(series.paths) == 1:
        from ...files.images.dicom.flip_angles import find_t1_obstacle

        choices.offer("vfa", tuple(series.paths), find_t1_obstacle(series))  # type: ignore[arg-type]
    has_t1_map = "vfa" in choices.added or requested.vfa or isinstance(requested.t1, Path)
    if has_t1_map and not (requested.aif or requested.population_aif):
        choices.offer("inflow", value=True)


def reason_from(error: InputError) -> Reason:
    """Turn the error of a trial computation into the reason for declining an option."""
    first_word, _, rest = error.cause.rstrip(".").partition(" ")
    return Reason(error.code, f"{first_word.lower()} {rest}")


def confirm_choices(state: RunState) -> None:
    """Try the proposed options on the data, and decline those that fail."""
    choices = state.choices
    if not choices.requested.auto:
        return
    unconverted = prepare_unconverted(state)
    if not is_image(state.grid.volume(as_finite(state.signal.frame(unconverted.kept[-1])))):
        choices.decline("register", NOT_AN_IMAGE)
        choices.decline("pool", NOT_AN_IMAGE)
    confirm_conversion(state, unconverted)
    if "vfa" in choices.added:
        try:
            complete_flip_angles(state, unconverted).check_fit(state.inputs.b1, ignore_finding)
        except InputError as error:
            choices.decline("vfa", reason_from(error))
    state.settings = choices.settings(output=state.settings.output, jobs=state.settings.jobs)
    if state.settings.signal != "spgr":
        state.inputs = replace(state.inputs, spgr=None, t1=None, b1=None, flip_angles=None)
    elif not state.settings.vfa:
        state.inputs = replace(state.inputs, flip_angles=None)
    announce_choices(state)


def confirm_conversion(state: RunState, unconverted: PreparedAif) -> None:
    """Decline --signal spgr if the scan is already converted, or if its AIF cannot be."""
    choices = state.choices
    if state.artery.is_external and not unconverted.has_baseline_signal:
        choices.added.pop("t1_blood", None)  # An AIF that starts at 0 is not converted.
    if state.artery.is_external:
        is_converted = not starts_with_signal(state, unconverted.kept[0])
    else:
        is_converted = not unconverted.has_baseline_signal
    if is_converted and state.artery.is_external:
        choices.decline("signal", ALREADY_CONVERTED)
    elif "signal" in choices.added:
        try:
            prepare_with(state, aif_options(state.settings), ignore_finding)
        except InputError as error:
            choices.decline("signal", reason_from(error))
    if is_converted and "signal" in choices.declined:
        choices.declined["signal"] = ALREADY_CONVERTED


def is_image(volume: np.ndarray) -> bool:
    """Tell whether neighbouring voxels along the longest axis are correlated."""
    lines = np.moveaxis(volume - volume.mean(), np.argmax(volume.shape), 0).astype(float)
    return bool(np.vdot(lines[1:], lines[:-1]) > MIN_NEIGHBOUR_CORRELATION * np.vdot(lines, lines))


def starts_with_signal(state: RunState, first_frame: int) -> bool:
    """Tell whether the scan's first frame holds a baseline signal, as opposed to zeros."""
    first, last = (np.abs(as_finite(state.signal.frame(k)).mean()) for k in (first_frame, -1))
    return bool(first > MIN_START_FRACTION * last)


def announce_choices(state: RunState) -> None:
    """Say what --auto does, and warn where a declined option leaves the result biased."""
    choices = state.choices
    if actions := [action for name, action in ACTIONS.items() if name in choices.added]:
        log.info("--auto will %s.", join_words(actions))
    log.debug("--auto added these options: %s", " ".join(choices.words()) or "none")
    for name, reason in choices.declined.items():
        text = f"--auto cannot {ACTIONS[name]}, because {reason.text}."
        if name == "signal" and leaves_saturation(state, reason):
            remedy = "Compare only scans of the same protocol."
            if reason.code == "sequence_unknown":
                remedy = "For a spoiled gradient echo, give --tr and --flip-angle."
            elif reason.code == "tissue_t1_missing":
                remedy = (
                    "If it is the aif.csv of an earlier run, give that run's --aif-mask instead."
                )
            consequence = (
                "In MRI the artery's signal saturates, so flow can be twice too high or more."
            )
            state.warn("not_converted", f"{text} {consequence} {remedy}")
        elif name == "vfa" and reason.code != "no_flip_angles":
            state.warn(
                "no_t1",
                f"{text} Flow is less accurate without T1. You can give a T1 map with --t1.",
            )
        else:
            log.debug("%s", text)
    for sentence in choices.advice():
        state.warn("auto_advice", sentence)
    if unused := choices.unused():
        state.warn(
            "unused_option",
            f"{join_words(map(option_name, unused))} had no effect, because --auto declined the "
            "step that uses such options. Run with -v to see why.",
        )


def leaves_saturation(state: RunState, reason: Reason) -> bool:
    """Tell whether declining the conversion for this reason leaves a saturated MR signal."""

    is_mr = state.inputs.series.acquisition.is_mr
    return bool(reason != ALREADY_CONVERTED and is_mr)
