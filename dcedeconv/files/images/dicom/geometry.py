"""Checking that DICOM images form a regular grid, and finding its position in the patient."""

import numpy as np

from ....errors import InputError
from .headers import Plane
from .stacks import SAME_POSITION_MM, image_axes, image_positions

SLICE_GAP_TOLERANCE = 0.03  # The gaps between slices may differ by this fraction.
MAX_DISPLACEMENT_PIXELS = 0.25  # An image may lie this far from its place in the grid.
EXPORT_AGAIN = "Export the whole series again."


def check_layout(plane: Plane) -> None:
    """Stop unless the image is a single grey-level magnitude slice with a valid position."""
    remedy = "Convert it with dcm2niix, and give the NIfTI file."
    for word, layout in ("MOSAIC", "a Siemens mosaic"), ("VFRAME", "a grid of slices (VFRAME)"):
        if word in plane.kind:
            raise InputError(
                f"The series is stored as {layout}, which this program cannot read.",
                remedy,
                code="dicom_layout",
            )
    if plane.number("SamplesPerPixel", default=1) != 1:
        raise InputError(
            "The series holds colour images.",
            "Export the original grey-level series.",
            code="data_type",
        )
    if plane.number("NumberOfFrames", default=1) > 1:
        raise InputError(
            "The series is stored as multi-frame images without positions, which this program "
            "cannot read.",
            remedy,
            code="dicom_layout",
        )
    if plane.component != "magnitude":
        raise InputError(
            f"The series holds {plane.component} images.",
            "Give the magnitude series.",
            code="not_magnitude",
        )
    if plane.number("BitsAllocated") not in (8, 16, 32, 64):
        raise InputError(
            f"The pixels have {plane.number('BitsAllocated')} bits, which this program cannot "
            "read.",
            remedy,
            code="dicom_layout",
        )
    spacing = plane.vector("PixelSpacing", 2)
    placed = plane.vector("ImagePositionPatient", 3) and plane.vector("ImageOrientationPatient", 6)
    if not (
        placed and spacing and min(spacing) > 0 and abs(np.linalg.det(image_axes(plane)) - 1) < 0.01
    ):
        raise InputError(
            "The images have no valid position, orientation or pixel size.",
            EXPORT_AGAIN,
            code="no_geometry",
        )


def compute_affine(table: list[list[Plane]]) -> np.ndarray:
    """Return the affine from (column, row, slice) to mm towards the right, the front and the head.

    `table` holds the images as [frame][slice]. Every frame must lie on the grid of the first.
    """
    first = table[0][0]
    axes = image_axes(first)  # Along a row, along a column, and across the slices.
    row_spacing, column_spacing = first.vector("PixelSpacing", 2) or ()
    origin = image_positions(table[0])[0]
    step = measure_slice_step(table[0], axes[2])
    expected = origin + np.arange(len(table[0]))[:, None] * step
    tolerance = MAX_DISPLACEMENT_PIXELS * min(row_spacing, column_spacing)
    tolerance += SLICE_GAP_TOLERANCE * np.linalg.norm(step)
    for frame, slices in enumerate(table):
        if np.abs(image_positions(slices) - expected).max() > tolerance:
            raise InputError(
                f"Frame {frame} is displaced from the grid of the first frame.",
                "Give one series of one slab.",
                code="volume_displaced",
            )
    affine = np.eye(4)
    affine[:3] = np.column_stack([axes[0] * column_spacing, axes[1] * row_spacing, step, origin])
    return np.diag([-1.0, -1, 1, 1]) @ affine  # DICOM counts towards the left and the back.


def measure_slice_step(slices: list[Plane], normal: np.ndarray) -> np.ndarray:
    """Return the vector in mm from one slice to the next. Stop if the slices are uneven."""
    if len(slices) == 1:
        spacing = slices[0].number("SpacingBetweenSlices") or slices[0].number("SliceThickness")
        return normal * abs(spacing or 1)
    places = image_positions(slices)
    gaps = np.diff(places @ normal)
    if np.ptp(gaps) > SLICE_GAP_TOLERANCE * gaps.min() + SAME_POSITION_MM:
        z = int(np.argmax(gaps))
        raise InputError(
            f"A slice is missing from every frame after slice {z + 1}, at "
            f"{places[z] @ normal:.1f} mm, or the slices are unevenly spaced. The gap is "
            f"{gaps[z]:.3g} mm there, and {gaps.min():.3g} mm elsewhere.",
            EXPORT_AGAIN,
            code="slices_uneven",
        )
    return (places[-1] - places[0]) / (len(places) - 1)
