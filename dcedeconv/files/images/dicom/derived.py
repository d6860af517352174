"""A map as a derived series of classic MR images, which every archive and viewer takes."""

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
from ....support.notes import log
from .export import opened
from .series import DicomSeries
from .writer import decimals, placed

NOTICE = "Research use only, not for diagnosis"
# Copied from the scan. The first must be there even if empty; an archive matches on them.
REQUIRED = """PatientName PatientID PatientBirthDate PatientSex StudyInstanceUID StudyDate StudyTime
ReferringPhysicianName StudyID AccessionNumber FrameOfReferenceUID PositionReferenceIndicator
PatientPosition Laterality"""
OPTIONAL = "IssuerOfPatientID StudyDescription PatientAge"
EMPTY = "ScanOptions MRAcquisitionType RepetitionTime EchoTime EchoTrainLength"
UCUM = {"mL/min/100mL": "mL/min/dL", "mL/100mL": "mL/dL", "1/s": "/s", "1/min": "/min", "s": "s"}
UCUM |= {"mm": "mm", "mM": "mmol/L", "mM x s": "mmol/L.s", "fraction": "1", "integer": "1"}
TOP = 32767
FEWEST_STEPS = 250  # within the display range, which a few wild voxels must not coarsen


@dataclass(frozen=True)
class Derived:
    name: str
    title: str
    unit: str
    values: np.ndarray  # (x, y, z), on the scan's grid
    range: tuple[float, float]
    number: int  # of the series
    created: datetime


def source_of(series: DicomSeries) -> Dataset:
    with opened() as export, export.open(series.table[0][0].member) as file:
        source = dcmread(file, stop_before_pixels=True, force=True)
        source.decode()
    for name in "StudyInstanceUID", "FrameOfReferenceUID":
        if not source.get(name):
            raise InputError(
                f"{series.path}: its images have no {name}, so no archive could place the maps. "
                "Give the study as the scanner or the archive exports it."
            )
    return source


def quantised(each: Derived) -> tuple[np.ndarray, float]:
    """int16, and the value of one step."""
    if each.values.dtype.kind in "iu":
        return each.values.astype(np.int16), 1.0
    values = np.nan_to_num(each.values.astype(float))
    finest = min(np.abs(values).max() / TOP, np.abs(each.range).max() / FEWEST_STEPS)
    slope = float(f"{1.001 * finest:.4g}") or 1.0
    if clipped := np.count_nonzero(np.abs(values) > TOP * slope):
        log.warning(
            "16 bits hold %s only up to %.4g. Voxels beyond that, which are cut to it: %d.",
            *(each.name, TOP * slope, clipped),
        )
    return np.rint(values / slope).clip(-TOP, TOP).astype(np.int16), slope


def item(**elements: Any) -> list[Dataset]:
    dataset = Dataset()
    dataset.update(elements)  # type: ignore[arg-type]
    return [dataset]


def images(each: Derived, source: Dataset, affine: np.ndarray) -> Iterator[Dataset]:
    """The same map always gets the same UIDs, so that an archive keeps one copy of it."""
    stored, slope = quantised(each)
    (low, high), stamp = (
        each.range,
        [str(source.get("SOPInstanceUID")), each.name, str(each.created)],
    )
    code = item(
        CodeValue=UCUM.get(each.unit, "[arb'U]"),
        CodingSchemeDesignator="UCUM",
        CodeMeaning=each.unit,
    )
    mapping = item(
        LUTExplanation=each.title,
        LUTLabel=each.name.upper()[:16],
        MeasurementUnitsCodeSequence=code,
        RealWorldValueIntercept=0.0,
        RealWorldValueSlope=slope,
    )
    mapping[0].add_new("RealWorldValueFirstValueMapped", "SS", -TOP)
    mapping[0].add_new("RealWorldValueLastValueMapped", "SS", TOP)
    shared: Any = {name: source.get(name) for name in REQUIRED.split()} | dict.fromkeys(
        EMPTY.split()
    )
    shared |= {name: source.get(name) for name in OPTIONAL.split() if source.get(name)}
    shared |= {
        "SpecificCharacterSet": "ISO_IR 192",
        "ImageType": ["DERIVED", "SECONDARY", "OTHER"],
        "SeriesInstanceUID": generate_uid(entropy_srcs=stamp),
        "SeriesNumber": each.number,
        "SeriesDescription": f"{each.name} [{each.unit}] NOT FOR DIAGNOSIS"[:64],
        "ImageComments": f"{each.title} in {each.unit}. {NOTICE}.",
        "DerivationDescription": f"{each.title}, by dcedeconv from a dynamic series. {NOTICE}.",
        "Manufacturer": "dcedeconv",
        "SoftwareVersions": __version__,
        "ContentDate": f"{each.created:%Y%m%d}",
        "ContentTime": f"{each.created:%H%M%S}",
        "ScanningSequence": "RM",
        "SequenceVariant": "NONE",
        "RescaleIntercept": "0",
        "RescaleSlope": f"{slope:.4g}",
        "RescaleType": each.unit,
        "WindowCenter": decimals([(low + high) / 2]),
        "WindowWidth": decimals([high - low]),
        "RealWorldValueMappingSequence": mapping,
    }
    if high - low < 10:  # the usual function takes a window as whole numbers
        shared["VOILUTFunction"] = "LINEAR_EXACT"
    for z in range(stored.shape[2]):
        image = placed(stored[:, :, z], affine, z)
        image.update(shared)
        image.InstanceNumber = z + 1
        image.SOPInstanceUID = generate_uid(entropy_srcs=[*stamp, str(z)])
        yield image
