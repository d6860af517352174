"""What each image says of itself, in a file of its own or as a frame of an enhanced one."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from pydicom.dataelem import RawDataElement
from pydicom.dataset import Dataset
from pydicom.filereader import dcmread
from pydicom.multival import MultiValue
from pydicom.tag import Tag

from ....support.machine import heed_stop
from ....support.notes import Warn, counted
from ...paths import starts_as_dicom
from ..acquisition import Acquisition
from .export import Export, Member

KEYWORDS = """StudyInstanceUID SeriesInstanceUID SOPInstanceUID SeriesNumber SeriesDescription
InstanceNumber AcquisitionNumber TemporalPositionIdentifier TemporalPositionIndex ImageType
FrameType ComplexImageComponent Rows Columns NumberOfFrames SamplesPerPixel BitsAllocated
BitsStored PixelRepresentation ImagePositionPatient ImageOrientationPatient PixelSpacing
SliceThickness SpacingBetweenSlices RescaleSlope RescaleIntercept EchoNumbers EchoTime
EffectiveEchoTime RepetitionTime FlipAngle DiffusionBValue AcquisitionTime AcquisitionDateTime
FrameAcquisitionDateTime FrameReferenceDateTime ContentTime TriggerTime
NominalCardiacTriggerDelayTime TemporalResolution Manufacturer Modality ScanningSequence
SequenceVariant EchoPulseSequence EchoPlanarPulseSequence InversionRecovery SaturationRecovery
Spoiling InversionTime InversionTimes MagneticFieldStrength"""
# Private elements, with the type that a file of implicit types leaves unsaid.
PRIVATE = {
    0x2005100E: ("PhilipsScale", "<f4"),
    0x200510A0: ("PhilipsDynamicTime", "<f4"),
    0x2001101C: ("PhilipsPrepulse", "S3"),
    0x0043102F: ("GeComponent", "<i2"),
}
NAMES = {int(Tag(name)): name for name in KEYWORDS.split()} | {
    tag: name for tag, (name, _) in PRIVATE.items()
}
SHARED, PER_FRAME = 0x52009229, 0x52009230
GROUPS = [
    *map(
        Tag,
        [
            "FrameContentSequence",
            "PlanePositionSequence",
            "PlaneOrientationSequence",
            "PixelMeasuresSequence",
            "PixelValueTransformationSequence",
            "MRImageFrameTypeSequence",
            "MREchoSequence",
            "MRDiffusionSequence",
            "MRModifierSequence",
            "MRTimingAndRelatedParametersSequence",
            "CardiacSynchronizationSequence",
        ],
    )
]
PHILIPS_GROUP = 0x2005140F  # repeats classic elements; of these, only some are to be believed
FROM_PHILIPS = "PhilipsScale", "PhilipsDynamicTime", "EchoNumbers"
WANTED = [Tag(tag) for tag in (*NAMES, SHARED, PER_FRAME)]
UNIQUE = "SOPInstanceUID", "InstanceNumber"  # not worth remembering
Values = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Plane:
    """One 2D image."""

    member: Member
    index: int  # among the frames of its file
    offset: int | None  # of the pixel data's element, if that is neither compressed nor swapped
    implicit: bool
    values: Values

    def number(self, *names: str, default: float | None = None) -> Any:
        """The first of these that is a finite number."""
        for name in names:
            value = self.values.get(name)
            value = value[0] if isinstance(value, tuple) and value else value
            if isinstance(value, int | float) and abs(value) < 1e30:
                return value
        return default

    def vector(self, name: str, size: int) -> tuple[float, ...] | None:
        value: Any = self.values.get(name)
        whole = isinstance(value, tuple) and len(value) == size
        return (
            value if whole and all(isinstance(v, float) and abs(v) < 1e6 for v in value) else None
        )

    def clock(self, *names: str) -> float | None:
        """Seconds since midnight, from the first of these times or dates that has them."""
        for name in names:
            if (
                self.values.get(name)
                and (found := seconds(str(self.values[name]), "Date" in name)) is not None
            ):
                return found
        return None

    @property
    def kind(self) -> tuple[str, ...]:
        kind = self.values.get("FrameType") or self.values.get("ImageType") or ()
        return kind if isinstance(kind, tuple) else (str(kind),)

    @property
    def acquisition(self) -> Acquisition:
        times = {  # DICOM has them in ms
            "RepetitionTimeExcitation": round(self.number("RepetitionTime", default=0) / 1000, 9),
            "InversionTime": self.number("InversionTime", "InversionTimes", default=0) / 1000,
        }
        return Acquisition.of(self.values | times | {"RepetitionTime": None})

    @property
    def component(self) -> str:
        said = {*self.kind[2:], self.values.get("ComplexImageComponent")}
        ge = str(self.values.get("Manufacturer")).upper().startswith("GE")
        for code, name in enumerate(("PHASE", "REAL", "IMAGINARY"), 1):
            if said & {name, name[0], f"{name} MAP"} or (ge and self.number("GeComponent") == code):
                return name.lower()
        return "magnitude"

    @property
    def scaling(self) -> tuple[float, float]:
        """Philips rescales for display, differently in each series; its own slope undoes that."""
        slope, intercept = (
            self.number("RescaleSlope") or 1.0,
            self.number("RescaleIntercept") or 0.0,
        )
        if (scale := self.number("PhilipsScale") or 0) > 0:
            return 1 / scale, intercept / (slope * scale)
        return slope, intercept


@cache
def time_pattern(dated: bool) -> re.Pattern:
    return re.compile(r"\d{8}" * dated + r"(\d\d):?(\d\d):?(\d\d(?:\.\d*)?)")


def seconds(text: str, dated: bool) -> float | None:
    found = time_pattern(dated).match(text.strip())
    return found and 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3])


def plain(value: Any) -> Any:
    if isinstance(value, MultiValue | list):
        return tuple(map(plain, value))
    for kind in int, float:
        if isinstance(value, kind):
            return kind(value)
    return value if value is None or isinstance(value, bytes) else str(value)


class Reader:
    """Most elements repeat from image to image, so each spelling is converted once."""

    def __init__(self) -> None:
        self._known: dict[tuple, Any] = {}

    def values(self, dataset: Dataset) -> Values:
        found = {}
        for tag, element in list(dataset.items()):
            if (name := NAMES.get(int(tag))) is None:
                continue
            if name == "SOPInstanceUID":
                found[name] = element.value
            elif not isinstance(element, RawDataElement) or name in UNIQUE:
                found[name] = self._converted(dataset, tag)
            else:
                key = name, element.value, element.is_little_endian
                if key not in self._known:
                    self._known[key] = self._converted(dataset, tag)
                found[name] = self._known[key]
        return {name: value for name, value in found.items() if value not in (None, "")}

    def _converted(self, dataset: Dataset, tag: Any) -> Any:
        try:
            value = plain(dataset[tag].value)
            if isinstance(value, bytes) and tag in PRIVATE:
                return np.frombuffer(value, PRIVATE[tag][1])[0].item()
        except (ValueError, IndexError, TypeError, OverflowError):  # as if it were absent
            return None
        return value

    def groups(self, item: Dataset) -> Values:
        found: Values = {}
        if PHILIPS_GROUP in item and item[PHILIPS_GROUP].VR == "SQ" and item[PHILIPS_GROUP].value:
            private = self.values(item[PHILIPS_GROUP].value[0])
            found = {name: private[name] for name in FROM_PHILIPS if name in private}
        for tag in GROUPS:
            if tag in item and item[tag].value:
                found |= self.values(item[tag].value[0])
        return found

    def planes(self, export: Export, member: Member) -> list[Plane]:
        """There are none in a report, an index or raw data."""
        with export.open(member) as file:
            if not starts_as_dicom(file.read(132)):
                return []
            file.seek(0)
            dataset = dcmread(file, stop_before_pixels=True, force=True, specific_tags=WANTED)
            offset = file.tell()
            has_pixels = bool(file.read(1))
        values, syntax = self.values(dataset), dataset.file_meta.get("TransferSyntaxUID")
        direct = syntax in (None, "1.2.840.10008.1.2", "1.2.840.10008.1.2.1")
        if "Rows" not in values or "BitsAllocated" not in values:
            return []
        if direct and not has_pixels:
            raise EOFError
        where = offset if direct else None, bool(dataset.original_encoding[0])
        if PER_FRAME not in dataset:
            return [Plane(member, 0, *where, values)]
        if SHARED in dataset and dataset[SHARED].value:
            values |= self.groups(dataset[SHARED].value[0])
        values.pop("NumberOfFrames", None)
        items = enumerate(dataset[PER_FRAME].value)
        return [Plane(member, k, *where, values | self.groups(item)) for k, item in items]


def read_planes(export: Export, paths: Sequence[Path], warn: Warn) -> list[Plane]:
    reader, planes, damaged = Reader(), [], 0
    for member in export.members(paths):
        heed_stop()
        try:
            planes += reader.planes(export, member)
        except MemoryError:
            raise
        except Exception:  # pydicom raises a dozen types on a damaged file
            damaged += 1
    if damaged:
        warn(
            "dicom_damaged",
            f"{paths[0].name} has {counted(damaged, 'damaged file')}, left out. Export it again.",
        )
    return planes
