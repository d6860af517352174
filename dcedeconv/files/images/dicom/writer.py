"""Writing classic MR images: a single slice at its position, and the phantom's series."""

import io
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid

PHANTOM_START_TIME = datetime(2000, 1, 1, 12)
# NIfTI's axes point right, anterior and superior. DICOM's point left, posterior and superior.
RAS_TO_LPS = np.diag([-1, -1, 1, 1])


def format_decimals(values: Any) -> list[str]:
    """Format numbers as DICOM's decimal strings, which have at most 16 characters."""
    return [f"{value:.8g}" for value in values]


def make_slice_image(pixels: np.ndarray, affine: np.ndarray, z: int) -> Dataset:
    """Make the image of slice `z` of a grid, from its 16-bit `pixels` (x, y).

    `affine` maps the indices of a voxel to its position in mm, as in NIfTI. A row of the DICOM
    image runs along x, so the pixels are transposed.
    """
    voxel_to_patient = RAS_TO_LPS @ affine
    spacing = np.linalg.norm(voxel_to_patient[:3, :3], axis=0)  # In mm, along x, y and z.
    x_direction, y_direction = (voxel_to_patient[:3, :2] / spacing[:2]).T
    image = Dataset()
    image.file_meta = FileMetaDataset()
    image.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    image.SOPClassUID = MRImageStorage
    image.Modality = "MR"
    image.ImagePositionPatient = format_decimals(voxel_to_patient[:3] @ [0, 0, z, 1])
    image.ImageOrientationPatient = format_decimals([*x_direction, *y_direction])
    image.PixelSpacing = format_decimals([spacing[1], spacing[0]])  # Between rows, then columns.
    image.SliceThickness = f"{spacing[2]:.8g}"
    image.set_pixel_data(
        np.ascontiguousarray(pixels.T), "MONOCHROME2", 16, generate_instance_uid=False
    )
    return image


def make_phantom_images(
    data: np.ndarray,
    affine: np.ndarray,
    dt: float,
    *,
    tr: float,
    angle: float,
    number: int,
    seed: int = 0,
) -> Iterator[Dataset]:
    """Yield an image for each slice and frame of int16 `data` (x, y, z, frame).

    `tr` is in seconds.
    """

    def uid(*parts: object) -> str:
        return generate_uid(entropy_srcs=[repr(("dcedeconv", seed, *parts))])

    for frame, z in np.ndindex(data.shape[:1:-1]):
        image = make_slice_image(data[:, :, z, frame], affine, z)
        instance = 1 + frame * data.shape[2] + z
        elements: Any = {
            "SOPInstanceUID": uid(number, instance),
            "StudyInstanceUID": uid(),
            "SeriesInstanceUID": uid(number),
            "FrameOfReferenceUID": uid("place"),
            "PatientName": "Simulated",
            "PatientID": "phantom",
            "ImageType": ["ORIGINAL", "PRIMARY", "M"],
            "SeriesNumber": number,
            "InstanceNumber": instance,
            "AcquisitionTime": f"{PHANTOM_START_TIME + timedelta(seconds=frame * dt):%H%M%S.%f}",
            "RepetitionTime": f"{1000 * tr:g}",
            "FlipAngle": f"{angle:g}",
        }
        image.update(elements)
        yield image


def write_zip(path: Path, series: Iterator[Dataset]) -> None:
    """Write DICOM images into a zip file."""
    with zipfile.ZipFile(path, "w") as archive:
        for image in series:
            image.save_as(content := io.BytesIO(), enforce_file_format=True)
            name = zipfile.ZipInfo(f"{image.SeriesNumber}_{image.InstanceNumber:06d}.dcm")
            archive.writestr(name, content.getvalue(), zipfile.ZIP_DEFLATED, 1)
