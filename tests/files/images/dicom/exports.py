"""Exports written with pydicom, in the manner of each vendor."""

import json
from datetime import datetime, timedelta

import nibabel as nib
import numpy as np
from pydicom.dataset import Dataset
from pydicom.uid import EnhancedMRImageStorage, generate_uid
from scipy.spatial.transform import Rotation

import dcedeconv
from dcedeconv.files.images.dicom.writer import make_phantom_images

from ....helpers import logged_codes

DATA = np.random.default_rng(0).integers(100, 2000, (18, 16, 4, 9), np.int16)
TIMES = np.array([0, 2.3, 4.6, 6.9, 9.2, 14.1, 19, 30.5, 42])
OBLIQUE = np.eye(4)
OBLIQUE[:3] = np.c_[Rotation.from_rotvec([0.2, -0.1, 0.3]).as_matrix() * [2, 3, 5], [9, -7, 30]]


def clock(seconds, start="101500", layout="%H%M%S.%f"):
    moment = datetime.strptime(f"20190321{start}", "%Y%m%d%H%M%S") + timedelta(seconds=seconds)
    return moment.strftime(layout)


def series(elements=lambda t, k, z: {"AcquisitionTime": clock(t)}, data=DATA, number=5):
    """`elements` gives those of frame k, at time t, and slice z. None removes one."""
    found = list(make_phantom_images(data, OBLIQUE, 1, tr=0.004, angle=15, number=number))
    for index, image in enumerate(found):
        k, z = divmod(index, data.shape[2])
        for name, value in elements(TIMES[k % TIMES.size], k, z).items():
            if isinstance(name, tuple):
                image.add_new(*name, value)
            elif value is None:
                image.pop(name, None)
            else:
                setattr(image, name, value)
    return found


def enhanced(classic):
    def group(**elements):
        item = Dataset()
        item.update(elements)
        return [item]

    whole, frames = classic[0].copy(), []
    for image in classic:
        frames += group(
            FrameContentSequence=group(FrameAcquisitionDateTime="20190321" + image.AcquisitionTime),
            PlanePositionSequence=group(ImagePositionPatient=image.ImagePositionPatient),
        )
    whole.SharedFunctionalGroupsSequence = group(
        PlaneOrientationSequence=group(ImageOrientationPatient=whole.ImageOrientationPatient),
        PixelMeasuresSequence=group(PixelSpacing=whole.PixelSpacing),
        MRTimingAndRelatedParametersSequence=group(RepetitionTime=4, FlipAngle=15),
    )
    whole.PerFrameFunctionalGroupsSequence, whole.NumberOfFrames = frames, len(frames)
    whole.PixelData = b"".join(image.PixelData for image in classic)
    whole.SOPClassUID, whole.SOPInstanceUID = EnhancedMRImageStorage, generate_uid()
    del whole.ImagePositionPatient, whole.ImageOrientationPatient, whole.PixelSpacing
    del whole.AcquisitionTime, whole.RepetitionTime, whole.FlipAngle
    return whole


def export(folder, found):
    """In an order and in folders that mean nothing."""
    for image, name in zip(found, np.random.default_rng(0).permutation(len(found)), strict=True):
        (folder / f"D{name % 3}").mkdir(parents=True, exist_ok=True)
        image.save_as(folder / f"D{name % 3}" / f"SECRET{name}", enforce_file_format=True)
    return folder


class Converted:
    def __init__(self, source, **options):
        target = source.parent / "converted.nii"
        with logged_codes() as self.codes:
            self.said = " ".join(dcedeconv.convert(source, target, overwrite=True, **options))
        self.image = nib.load(target)
        self.data = self.image.get_fdata()
        self.sidecar = json.loads(target.with_suffix(".json").read_text())

    def assert_true(self, data=DATA, times=TIMES):
        np.testing.assert_allclose(self.data, data, rtol=1e-6)
        np.testing.assert_allclose(self.image.affine, OBLIQUE, atol=1e-3)
        np.testing.assert_allclose(self.sidecar["FrameTimesStart"], times, atol=1e-3)
