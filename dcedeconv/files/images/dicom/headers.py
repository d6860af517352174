"""Reading the header of each 2D image, which is a file of its own or a frame of
an enhanced file.
"""

import os
import re
import struct
import zlib
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import IO, Any

import numpy as np
from pydicom import dcmread
from pydicom.dataelem import RawDataElement
from pydicom.dataset import Dataset
from pydicom.multival import MultiValue
from pydicom.tag import Tag

from ....core.acquisition import Acquisition
from ...paths import starts_as_dicom
from .export import ExpansionError, Export, Member, max_expanded_bytes

KEYWORDS = """StudyInstanceUID SeriesInstanceUID SeriesNumber SeriesDescription
InstanceNumber AcquisitionNumber TemporalPositionIdentifier TemporalPositionIndex ImageType
FrameType ComplexImageComponent Rows Columns NumberOfFrames SamplesPerPixel BitsAllocated
BitsStored PixelRepresentation ImagePositionPatient ImageOrientationPatient PixelSpacing
SliceThickness SpacingBetweenSlices RescaleSlope RescaleIntercept EchoNumbers EchoTime
EffectiveEchoTime RepetitionTime FlipAngle DiffusionBValue AcquisitionTime AcquisitionDateTime
FrameAcquisitionDateTime FrameReferenceDateTime ContentTime TriggerTime
NominalCardiacTriggerDelayTime TemporalResolution Manufacturer Modality ScanningSequence
SequenceVariant EchoPulseSequence EchoPlanarPulseSequence InversionRecovery SaturationRecovery
Spoiling InversionTime InversionTimes MagneticFieldStrength PatientID FrameOfReferenceUID
SeriesTime LossyImageCompression ReferencedSegmentNumber LossyImageCompressionRatio
LossyImageCompressionMethod ScanOptions SequenceName PulseSequenceName SteadyStatePulseSequence
StudyDate StudyTime"""
# Private elements in their usual block, with the type that a file may leave implicit.
PRIVATE_ELEMENTS = {
    0x2005100E: ("PhilipsScale", "<f4"),
    0x200510A0: ("PhilipsDynamicTime", "<f4"),
    0x2001101C: ("PhilipsPrepulse", "text"),
    0x0043102F: ("GeComponent", "<i2"),
    0x0019108A: ("GeAnalogGain", "<i2"),
    0x0019108B: ("GeDigitalGain", "<i2"),
}
ELEMENT_NAMES = {int(Tag(name)): name for name in KEYWORDS.split()}
ELEMENT_NAMES |= {tag: name for tag, (name, _) in PRIVATE_ELEMENTS.items()}
# Philips' slope may sit in any block, which its creator then names.
PHILIPS_BLOCKS = {0x20050000 + block: 0x2005000E + (block << 8) for block in range(0x11, 0x20)}
PHILIPS_CREATOR = "philips mr imaging dd 001"
# The tags of pixel data, with the data type that each implies.
PIXEL_TAGS = {0x7FE00010: None, 0x7FE00008: "<f4", 0x7FE00009: "<f8"}
UNCOMPRESSED_SYNTAXES = None, "1.2.840.10008.1.2", "1.2.840.10008.1.2.1"
META_BYTES = 1024  # This much of a file's start holds its transfer syntax.
EXPLICIT_PIXEL_VRS = [kind + b"\0\0" for kind in (b"OB", b"OW", b"OF", b"OD", b"UN")]
DEFLATED_SYNTAX = "1.2.840.10008.1.2.1.99"
LOSSY_SYNTAXES = tuple(f"1.2.840.10008.1.2.4.{k}" for k in (50, 51, 81))
SHARED_GROUPS_TAG = 0x52009229
PER_FRAME_GROUPS_TAG = 0x52009230
FUNCTIONAL_GROUPS = [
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
            "SegmentIdentificationSequence",
            "MRTimingAndRelatedParametersSequence",
            "CardiacSynchronizationSequence",
        ],
    )
]
# This private group repeats classic elements. Only those listed next are reliable.
PHILIPS_GROUP = 0x2005140F
FROM_PHILIPS = "PhilipsScale", "PhilipsDynamicTime", "EchoNumbers"
WANTED_TAGS = [
    *ELEMENT_NAMES,
    *PHILIPS_BLOCKS,
    *PHILIPS_BLOCKS.values(),
    SHARED_GROUPS_TAG,
    PER_FRAME_GROUPS_TAG,
]
Values = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Plane:
    """One 2D image, with the values of its header by their names."""

    member: Member
    index: int  # Its position among the frames of its file.
    # The position of the file's pixels, if they are neither compressed nor byte-swapped.
    offset: int | None
    values: Values

    def number(self, *names: str, default: float | None = None) -> Any:
        """Return the first of these elements that is a finite number."""
        for name in names:
            value = self.values.get(name)
            value = value[0] if isinstance(value, tuple) and value else value
            if isinstance(value, int | float) and abs(value) < 1e30:
                return value
        return default

    def vector(self, name: str, size: int) -> tuple[float, ...] | None:
        """Return an element if it holds exactly `size` finite numbers."""
        value: Any = self.values.get(name)
        whole = isinstance(value, tuple) and len(value) == size
        return (
            value if whole and all(isinstance(v, float) and abs(v) < 1e6 for v in value) else None
        )

    def clock(self, *names: str) -> float | None:
        """Return seconds since midnight, from the first of these elements that holds a time."""
        for name in names:
            if (
                self.values.get(name)
                and (found := parse_time(str(self.values[name]), "Date" in name)) is not None
            ):
                return found
        return None

    @cached_property
    def kind(self) -> tuple[str, ...]:
        """The words of the image type."""
        kind = self.values.get("FrameType") or self.values.get("ImageType") or ()
        return kind if isinstance(kind, tuple) else (str(kind),)

    @property
    def is_b1(self) -> bool:
        """Whether the image type marks a B1 map."""
        return any("B1" in str(word) for word in self.kind)

    @property
    def dtype(self) -> np.dtype:
        """The data type of the stored pixels."""
        kind = "i" if self.number("PixelRepresentation") else "u"
        return np.dtype(self.values.get("Floats") or f"<{kind}{self.number('BitsAllocated') // 8}")

    @property
    def sequence_fields(self) -> Values:
        """The header's values, with the times of the sequence as BIDS has them."""
        times = {  # DICOM has them in ms
            "RepetitionTimeExcitation": round(self.number("RepetitionTime", default=0) / 1000, 9),
            "InversionTime": self.number("InversionTime", "InversionTimes", default=0) / 1000,
            "EchoTime": self.number("EffectiveEchoTime", "EchoTime", default=0) / 1000,
        }
        return self.values | times | {"RepetitionTime": None}

    @property
    def acquisition(self) -> Acquisition:
        """The parameters of the pulse sequence."""
        return Acquisition.of(self.sequence_fields)

    @property
    def component(self) -> str:
        """The complex component: "magnitude", "phase", "real" or "imaginary"."""
        said = {*self.kind[2:], self.values.get("ComplexImageComponent")}
        ge = str(self.values.get("Manufacturer")).upper().startswith("GE")
        for code, name in enumerate(("PHASE", "REAL", "IMAGINARY"), 1):
            if said & {name, name[0], f"{name} MAP"} or (ge and self.number("GeComponent") == code):
                return name.lower()
        return "magnitude"

    @property
    def was_lossy(self) -> bool:
        """Whether the image was ever compressed with loss, even if it is no longer compressed."""
        is_marked = str(self.values.get("LossyImageCompression")).strip() in ("01", "1")
        has_ratio = self.number("LossyImageCompressionRatio", default=1) > 1
        return is_marked or has_ratio or "LossyImageCompressionMethod" in self.values

    @property
    def is_derived(self) -> bool:
        """Whether the image was computed from other images."""
        return self.kind[:1] == ("DERIVED",)

    @property
    def scaling(self) -> tuple[float, float]:
        """The slope and intercept.

        Philips rescales each series for display, and its private slope undoes that.
        """
        slope = self.number("RescaleSlope") or 1.0
        intercept = self.number("RescaleIntercept") or 0.0
        if (scale := self.number("PhilipsScale") or 0) > 0 and not self.is_b1:
            return 1 / scale, intercept / (slope * scale)
        return slope, intercept


@cache
def time_pattern(dated: bool) -> re.Pattern:
    """Return the pattern of a DICOM time, or of a date and time."""
    return re.compile((r"\d{8}" if dated else "") + r"(\d\d):?(\d\d)(?::?(\d\d(?:\.\d*)?))?")


@lru_cache(maxsize=4096)
def parse_time(text: str, dated: bool) -> float | None:
    """Convert a DICOM time, or a date and time, to seconds since midnight."""
    found = time_pattern(dated).match(text.strip())
    return found and 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3] or 0)


def as_builtin(value: Any) -> Any:
    """Convert one of pydicom's values to a number, text, bytes or a tuple of those."""
    if isinstance(value, MultiValue | list):
        return tuple(map(as_builtin, value))
    for kind in int, float:
        if isinstance(value, kind):
            return kind(value)
    return value if value is None or isinstance(value, bytes) else str(value)


class HeaderReader:
    """Reads headers quickly.

    Most elements repeat from image to image, so each value is converted once.
    """

    def __init__(self) -> None:
        self._known: dict[tuple, Any] = {}

    def values(self, dataset: Dataset) -> Values:
        """Return the wanted elements of a dataset by their names."""
        found = {}
        tags = list(map(int, dataset.keys()))
        for tag, element in zip(tags, list(dataset.values()), strict=True):
            if (name := ELEMENT_NAMES.get(tag)) is None:
                continue
            if not isinstance(element, RawDataElement):
                found[name] = self._converted(dataset, tag)
            else:
                key = tag, element.value, element.is_little_endian
                if key not in self._known:
                    self._known[key] = self._converted(dataset, tag)
                found[name] = self._known[key]
        for creator in PHILIPS_BLOCKS.keys() & tags:
            if str(dataset[creator].value).lower() == PHILIPS_CREATOR:
                found["PhilipsScale"] = self._converted(dataset, PHILIPS_BLOCKS[creator], "<f4")
        return {name: value for name, value in found.items() if value is not None and value != ""}

    def _converted(self, dataset: Dataset, tag: int, kind: str | None = None) -> Any:
        """Return the value of one element, or None if it cannot be converted."""
        try:
            value = as_builtin(dataset[tag].value)
            if isinstance(value, bytes) and (kind or tag in PRIVATE_ELEMENTS):
                kind = kind or PRIVATE_ELEMENTS[tag][1]
                return (
                    value.decode().strip()
                    if kind == "text"
                    else np.frombuffer(value, kind)[0].item()
                )
        except (ValueError, LookupError, TypeError, OverflowError):  # as if it were absent
            return None
        return value

    def groups(self, item: Dataset) -> Values:
        """Return the wanted elements of the functional groups of an enhanced image."""
        found: Values = {}
        if PHILIPS_GROUP in item and item[PHILIPS_GROUP].VR == "SQ" and item[PHILIPS_GROUP].value:
            private = self.values(item[PHILIPS_GROUP].value[0])
            found = {name: private[name] for name in FROM_PHILIPS if name in private}
        for tag in FUNCTIONAL_GROUPS:
            if tag in item and item[tag].value:
                found |= self.values(item[tag].value[0])
        return found

    def planes(self, export: Export, member: Member) -> list[Plane] | str:
        """Return the images of a file. If it has none, return in words what the file is."""
        with export.open(member) as file:
            if not starts_as_dicom(start := file.read(META_BYTES)):
                return "not DICOM"
            if DEFLATED_SYNTAX.encode() in start:
                check_deflated(file, start)
            file.seek(0)
            dataset = dcmread(file, stop_before_pixels=True, force=True, specific_tags=WANTED_TAGS)
            position = file.tell()
            element = file.read(12)
        syntax = dataset.file_meta.get("TransferSyntaxUID")
        values = self.values(dataset)
        if "Rows" not in values or "BitsAllocated" not in values:
            return "not an image, but for example a report, an index or contours"
        offset = None
        if syntax in UNCOMPRESSED_SYNTAXES:
            group, number = struct.unpack("<HH", element[:4])
            values["Floats"] = PIXEL_TAGS[group << 16 | number]
            offset = position + (12 if element[4:8] in EXPLICIT_PIXEL_VRS else 8)
        if syntax in LOSSY_SYNTAXES:
            values["LossyImageCompression"] = "01"
        if PER_FRAME_GROUPS_TAG not in dataset:
            return [Plane(member, 0, offset, values)]
        if SHARED_GROUPS_TAG in dataset and dataset[SHARED_GROUPS_TAG].value:
            values |= self.groups(dataset[SHARED_GROUPS_TAG].value[0])
        values.pop("NumberOfFrames", None)
        items = enumerate(dataset[PER_FRAME_GROUPS_TAG].value)
        return [Plane(member, k, offset, values | self.groups(item)) for k, item in items]


def check_deflated(file: IO[bytes], start: bytes) -> None:
    """Stop if a deflated file expands too far. pydicom would inflate all of it, even for its
    header.
    """
    room = max_expanded_bytes(file.seek(0, os.SEEK_END))
    inflater = zlib.decompressobj(-zlib.MAX_WBITS)
    file.seek(144 + int.from_bytes(start[140:144], "little"))
    while chunk := file.read(2**12):
        if (room := room - len(inflater.decompress(chunk))) < 0:
            raise ExpansionError
