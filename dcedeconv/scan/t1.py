"""The step that maps T1 from images at several flip angles."""

from dataclasses import replace

import numpy as np

from ..aif.values import Preparation
from ..files.images.flip_angles import FlipAngles
from ..support.notes import ignored
from .aif import preparation
from .work import Work


def with_every_angle(work: Work, plain: Preparation) -> FlipAngles:
    found, spgr = work.inputs.flip_angles, work.inputs.spgr
    assert found and spgr
    if not found.needs_baseline:
        return found
    rest = np.mean([work.signal.frame(k) for k in plain.kept[: max(plain.baseline, 1)]], axis=0)
    return found.with_baseline(rest, spgr.flip_angle, spgr.tr)


def map_t1(work: Work) -> None:
    work.t1 = work.inputs.t1
    if (found := work.inputs.flip_angles) is None:
        return
    if work.correction and work.correction.movement.applied:
        from ..motion.registration import Resampler, filled

        shape, reference = work.inputs.series.grid.zyx, work.settings.reference_frame
        resampler = Resampler(work.correction.movement, shape, reference)
        images = found.images.reshape(-1, *resampler.shape)
        places = resampler.movement.locate(
            lambda k: filled(images[k])[0], np.arange(len(images)), work.crew
        )
        for k, image in enumerate(images):
            image[:] = resampler.resample([image], places[[k]])[0][0]
    if found.needs_baseline:
        found = with_every_angle(work, preparation(work, ignored, converted=False))
        work.inputs = replace(work.inputs, flip_angles=found)
    work.t1 = found.map_t1(work.inputs.b1, work.warn)
    work.add_maps(t1=work.t1)
