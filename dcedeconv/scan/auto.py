"""The step in which the data confirm the choices of --auto, or take them back."""

from dataclasses import replace

import numpy as np

from ..auto import NO_IMAGE
from ..errors import InputError, gist
from ..files.images.flip_angles import NO_ANGLES
from ..files.inputs import UNKNOWN_SEQUENCE
from ..settings import option_name
from ..support.grids import finite
from ..support.notes import ignored, log
from .aif import preparation
from .t1 import with_every_angle
from .work import Work

ALIKE = 0.3  # correlation of neighbouring voxels, which any image exceeds
CONVERTED = "its signal starts at 0, so it is converted or subtracted already"


def confirm_choices(work: Work) -> None:
    if not work.choices.requested.auto:
        return
    choices, plain = work.choices, preparation(work, ignored, converted=False)
    if not is_image(work.inputs.series.grid.volume(finite(work.signal.frame(plain.kept[-1])))):
        choices.decline("register", NO_IMAGE)
        choices.decline("pool", NO_IMAGE)
    converted = not (has_baseline(work, plain.kept[0]) if work.blood.foreign else plain.raw)
    if converted and work.blood.foreign:
        choices.decline("signal", CONVERTED)
    elif "signal" in choices.added:
        try:
            preparation(work, ignored)
        except InputError as error:
            choices.decline("signal", gist(error))
    if converted and "signal" in choices.declined:
        choices.declined["signal"] = CONVERTED
    if "vfa" in choices.added:
        try:
            with_every_angle(work, plain).map_t1(work.inputs.b1, ignored)
        except InputError as error:
            choices.decline("vfa", gist(error))
    work.settings = choices.settings(output=work.settings.output, jobs=work.settings.jobs)
    if work.settings.signal != "spgr":
        work.inputs = replace(work.inputs, spgr=None, t1=None, b1=None, flip_angles=None)
    elif not work.settings.vfa:
        work.inputs = replace(work.inputs, flip_angles=None)
    announce(work)


def is_image(volume: np.ndarray) -> bool:
    longest = np.moveaxis(volume - volume.mean(), np.argmax(volume.shape), 0).astype(float)
    return bool(np.vdot(longest[1:], longest[:-1]) > ALIKE * np.vdot(longest, longest))


def has_baseline(work: Work, frame: int) -> bool:
    first, last = (np.abs(finite(work.signal.frame(k)).mean()) for k in (frame, -1))
    return bool(first > 0.2 * last)


def announce(work: Work) -> None:
    choices = work.choices
    log.info("Auto:   added %s", " ".join(choices.words()) or "nothing")
    for name, reason in choices.declined.items():
        log.info(
            "        no %s: %s", "--signal spgr" if name == "signal" else option_name(name), reason
        )
    for text in choices.advice():
        log.info("        better with %s", text)
    reason = choices.declined.get("signal", CONVERTED)
    if (
        reason != CONVERTED
        and (work.blood.voxels.size or reason == UNKNOWN_SEQUENCE)
        and work.inputs.series.acquisition.is_mr
    ):
        remedy = "Compare only scans of one protocol."
        if reason == UNKNOWN_SEQUENCE:
            remedy = "For a spoiled gradient echo, give --tr and --flip-angle."
        work.warn(
            "not_converted",
            f"--auto cannot convert this scan to concentration: {reason}. If it is MRI, the "
            f"artery's signal saturates, and flow can be twice too high or more. {remedy}",
        )
    if (why := choices.declined.get("vfa", NO_ANGLES)) != NO_ANGLES:
        work.warn(
            "no_t1", f"--auto does without the study's flip angles, and so without T1: {why}."
        )
    if unused := choices.unused():
        names = " and ".join(map(option_name, unused))
        work.warn("unused_option", f"{names} had no effect, given the choices of --auto.")
