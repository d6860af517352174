"""The step that maps T1 from images at several flip angles."""

import numpy as np

from .work import Work


def map_t1(work: Work) -> None:
    work.t1 = work.inputs.t1
    if (found := work.inputs.flip_angles) is None:
        return
    if work.correction and work.correction.resampler.movement.applied:
        from ..motion.registration import filled

        resampler = work.correction.resampler
        images = found.images.reshape(-1, *resampler.shape)
        places = resampler.movement.locate(
            lambda k: filled(images[k])[0], np.arange(len(images)), work.crew
        )
        for k, image in enumerate(images):
            image[:] = resampler.resample([image], places[[k]])[0][0]
    work.t1 = found.map_t1(work.inputs.b1, work.warn)
    work.add_maps(t1=work.t1)
