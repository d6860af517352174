"""Writing a map as a derived series of classic MR images, which every archive and
viewer accepts.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from pydicom.dataset import Dataset
from pydicom.filereader import dcmread
from pydicom.uid import generate_uid

from .... import __version__
from ....errors import InputError
from ....support.findings import log_finding
from ....support.wording import count_noun
from .export import open_export
from .series import DicomSeries
from .writer import format_decimals, make_slice_image

NOTICE = "Research use only, not for diagnosis"
# These are copied from the scan even if they are empty. An archive matches on them.
REQUIRED_ELEMENTS = """PatientName PatientID PatientBirthDate PatientSex StudyInstanceUID
StudyDate StudyTime ReferringPhysicianName StudyID AccessionNumber FrameOfReferenceUID
PositionReferenceIndicator PatientPosition Laterality"""
# These are copied if the scan has them.
OPTIONAL_ELEMENTS = "IssuerOfPatientID StudyDescription PatientAge"
# The standard requires these, but they have no meaning for a map.
EMPTY_ELEMENTS = "ScanOptions MRAcquisitionType RepetitionTime EchoTime EchoTrainLength"
UCUM_UNITS = {
    "mL/min/100mL": "mL/min/dL",
    "mL/100mL": "mL/dL",
    "1/s": "/s",
    "1/min": "/min",
    "s": "s",
}
UCUM_UNITS |= {"mm": "mm", "mM": "mmol/L", "mM x s": "mmol/L.s", "fraction": "1", "integer": "1"}
INT16_MAX = 32767
MIN_DISPLAY_STEPS = 250  # A few extreme voxels must not make the display range coarser than this.


@dataclass(frozen=True)
class DerivedMap:
    """A map that is to be exported, with what its DICOM series needs to say."""

    name: str
    title: str
    unit: str
    values: np.ndarray  # (x, y, z), on the scan's grid
    range: tuple[float, float]
    number: int  # of the series
    created: datetime


def read_source_header(series: DicomSeries) -> Dataset:
    """Read the header of one image of the scan, from which the patient and the study are copied."""
    with open_export() as export, export.open(series.table[0][0].member) as file:
        source = dcmread(file, stop_before_pixels=True, force=True)
        source.decode()
    for name in "StudyInstanceUID", "FrameOfReferenceUID":
        if not source.get(name):
            raise InputError(
                f"The images have no {name}, so an archive could not place the maps.",
                "Give the study as the scanner or the archive exports it.",
                code="uid_missing",
                path=series.path,
            )
    return source


def quantise(derived: DerivedMap) -> tuple[np.ndarray, float]:
    """Return the map as int16, and the value of one step."""
    if derived.values.dtype.kind in "iu":
        return derived.values.astype(np.int16), 1.0
    values = np.nan_to_num(derived.values.astype(float))  # DICOM's integers have no NaN.
    finest = min(np.abs(values).max() / INT16_MAX, np.abs(derived.range).max() / MIN_DISPLAY_STEPS)
    slope = float(f"{1.001 * finest:.4g}") or 1.0
    if clipped := np.count_nonzero(np.abs(values) > INT16_MAX * slope):
        log_finding(
            "export_clipped",
            f"DICOM stores the map {derived.name} as 16-bit integers, which can represent values "
            f"only up to {INT16_MAX * slope:.4g}. The export clipped "
            f"{count_noun(clipped, 'voxel')} to that limit. For measurements, use the NIfTI map, "
            "which is not clipped.",
        )
    return np.rint(values / slope).clip(-INT16_MAX, INT16_MAX).astype(np.int16), slope


def make_sequence(**elements: Any) -> list[Dataset]:
    """Make a DICOM sequence with one item that holds these elements."""
    dataset = Dataset()
    dataset.update(elements)  # type: ignore[arg-type]
    return [dataset]


def make_derived_images(
    derived: DerivedMap, source: Dataset, affine: np.ndarray
) -> Iterator[Dataset]:
    """Yield an image for each slice.

    The same map always gets the same UIDs, so an archive keeps one copy.
    """
    stored, slope = quantise(derived)
    (low, high) = derived.range
    stamp = [str(source.get("SOPInstanceUID")), derived.name, str(derived.created)]
    stamp.append(hashlib.sha256(stored.tobytes() + str(slope).encode()).hexdigest())
    shown_name = f"{derived.title} (beta)" if derived.name == "beta" else derived.name
    code = make_sequence(
        CodeValue=UCUM_UNITS.get(derived.unit, "[arb'U]"),
        CodingSchemeDesignator="UCUM",
        CodeMeaning=derived.unit,
    )
    mapping = make_sequence(
        LUTExplanation=derived.title,
        LUTLabel=derived.name.upper()[:16],
        MeasurementUnitsCodeSequence=code,
        RealWorldValueIntercept=0.0,
        RealWorldValueSlope=slope,
    )
    mapping[0].add_new("RealWorldValueFirstValueMapped", "SS", -INT16_MAX)
    mapping[0].add_new("RealWorldValueLastValueMapped", "SS", INT16_MAX)
    shared: Any = {name: source.get(name) for name in REQUIRED_ELEMENTS.split()} | dict.fromkeys(
        EMPTY_ELEMENTS.split()
    )
    shared |= {name: source.get(name) for name in OPTIONAL_ELEMENTS.split() if source.get(name)}
    shared |= {
        "SpecificCharacterSet": "ISO_IR 192",
        "ImageType": ["DERIVED", "SECONDARY", "OTHER"],
        "SeriesInstanceUID": generate_uid(entropy_srcs=stamp),
        "SeriesNumber": derived.number,
        "SeriesDescription": f"{shown_name} [{derived.unit}] NOT FOR DIAGNOSIS"[:64],
        "ImageComments": f"{derived.title} in {derived.unit}. {NOTICE}.",
        "DerivationDescription": f"{derived.title}, by dcedeconv from a dynamic series. {NOTICE}.",
        "Manufacturer": "dcedeconv",
        "SoftwareVersions": __version__,
        "ContentDate": f"{derived.created:%Y%m%d}",
        "ContentTime": f"{derived.created:%H%M%S}",
        "ScanningSequence": "RM",
        "SequenceVariant": "NONE",
        "RescaleIntercept": "0",
        "RescaleSlope": f"{slope:.4g}",
        "RescaleType": derived.unit,
        "WindowCenter": format_decimals([(low + high) / 2]),
        "WindowWidth": format_decimals([high - low]),
        "RealWorldValueMappingSequence": mapping,
    }
    if high - low < 10:  # the usual function takes a window as whole numbers
        shared["VOILUTFunction"] = "LINEAR_EXACT"
    for z in range(stored.shape[2]):
        image = make_slice_image(stored[:, :, z], affine, z)
        image.update(shared)
        image.InstanceNumber = z + 1
        image.SOPInstanceUID = generate_uid(entropy_srcs=[*stamp, str(z)])
        yield image
