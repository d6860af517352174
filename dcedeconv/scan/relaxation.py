"""The step that maps T1 from images at several flip angles."""

from dataclasses import replace

import numpy as np

from .work import Work


def map_t1(work: Work) -> None:
    if (found := work.inputs.flip_angles) is None:
        return
    if work.resampler:
        from ..motion.registration import filled

        images = found.images.reshape(-1, *work.resampler.shape)
        places = work.resampler.movement.locate(
            lambda k: filled(images[k])[0], np.arange(len(images)), work.crew
        )
        for image, amplitudes in zip(images, places, strict=True):
            image[:] = work.resampler.resample(image, amplitudes)[0]
        work.resampler = None
    t1 = found.map_t1(work.inputs.b1, work.warn)
    work.inputs = replace(work.inputs, t1=t1, flip_angles=None)
    record = {"angles": found.angles.tolist(), "tr": found.tr.tolist()}
    work.add(maps={"t1": t1}, record={"vfa": record})
