"""What each image says of itself, in a file of its own or as a frame of an enhanced one."""

import os
import re
import struct
import zlib
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import IO, Any

import numpy as np
from pydicom.dataelem import RawDataElement
from pydicom.dataset import Dataset
from pydicom.filereader import data_element_generator, dcmread
from pydicom.multival import MultiValue
from pydicom.tag import Tag

from ...paths import starts_as_dicom
from ..acquisition import Acquisition
from .export import Expands, Export, Member, most_bytes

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
SeriesTime LossyImageCompression ReferencedSegmentNumber"""
# Private elements in their usual block, with the type that a file of implicit types leaves unsaid.
PRIVATE = {
    0x2005100E: ("PhilipsScale", "<f4"),
    0x200510A0: ("PhilipsDynamicTime", "<f4"),
    0x2001101C: ("PhilipsPrepulse", "S3"),
    0x0043102F: ("GeComponent", "<i2"),
    0x0019108A: ("GeAnalogGain", "<i2"),
    0x0019108B: ("GeDigitalGain", "<i2"),
}
NAMES = {int(Tag(name)): name for name in KEYWORDS.split()}
NAMES |= {tag: name for tag, (name, _) in PRIVATE.items()}
# Philips' slope may sit in any block, which its creator then names.
PHILIPS_BLOCKS = {0x20050000 + block: 0x2005000E + (block << 8) for block in range(0x11, 0x20)}
PHILIPS_CREATOR = "philips mr imaging dd 001"
PIXELS = {0x7FE00010: None, 0x7FE00008: "<f4", 0x7FE00009: "<f8"}
PLAIN = None, "1.2.840.10008.1.2", "1.2.840.10008.1.2.1"
META = 1024  # bytes at the start of a file, which hold its transfer syntax
EXPLICIT = [kind + b"\0\0" for kind in (b"OB", b"OW", b"OF", b"OD", b"UN")]
DEFLATED = "1.2.840.10008.1.2.1.99"
LOSSY = tuple(f"1.2.840.10008.1.2.4.{k}" for k in (50, 51, 81))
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
            "SegmentIdentificationSequence",
            "MRTimingAndRelatedParametersSequence",
            "CardiacSynchronizationSequence",
        ],
    )
]
PHILIPS_GROUP = 0x2005140F  # repeats classic elements; of these, only some are to be believed
FROM_PHILIPS = "PhilipsScale", "PhilipsDynamicTime", "EchoNumbers"
WANTED = [*NAMES, *PHILIPS_BLOCKS, *PHILIPS_BLOCKS.values(), SHARED, PER_FRAME]
Values = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Plane:
    """One 2D image."""

    member: Member
    index: int  # among the frames of its file
    offset: int | None  # of the file's pixels, if they are neither compressed nor swapped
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

    @cached_property
    def kind(self) -> tuple[str, ...]:
        kind = self.values.get("FrameType") or self.values.get("ImageType") or ()
        return kind if isinstance(kind, tuple) else (str(kind),)

    @property
    def is_b1(self) -> bool:
        return any("B1" in str(word) for word in self.kind)

    @property
    def dtype(self) -> np.dtype:
        kind = "i" if self.number("PixelRepresentation") else "u"
        return np.dtype(self.values.get("Floats") or f"<{kind}{self.number('BitsAllocated') // 8}")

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
    def is_derived(self) -> bool:
        return self.kind[:1] == ("DERIVED",)

    @property
    def scaling(self) -> tuple[float, float]:
        """Philips rescales for display, differently in each series; its own slope undoes that."""
        slope, intercept = (
            self.number("RescaleSlope") or 1.0,
            self.number("RescaleIntercept") or 0.0,
        )
        if (scale := self.number("PhilipsScale") or 0) > 0 and not self.is_b1:
            return 1 / scale, intercept / (slope * scale)
        return slope, intercept


@cache
def time_pattern(dated: bool) -> re.Pattern:
    return re.compile((r"\d{8}" if dated else "") + r"(\d\d):?(\d\d)(?::?(\d\d(?:\.\d*)?))?")


@lru_cache(maxsize=4096)
def seconds(text: str, dated: bool) -> float | None:
    found = time_pattern(dated).match(text.strip())
    return found and 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3] or 0)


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
        found, tags = {}, list(map(int, dataset.keys()))
        for tag, element in zip(tags, list(dataset.values()), strict=True):
            if (name := NAMES.get(tag)) is None:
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
        try:
            value = plain(dataset[tag].value)
            if isinstance(value, bytes) and (kind or tag in PRIVATE):
                return np.frombuffer(value, kind or PRIVATE[tag][1])[0].item()
        except (ValueError, LookupError, TypeError, OverflowError):  # as if it were absent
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

    def planes(self, export: Export, member: Member) -> list[Plane] | str:
        """The file's images, or what it is if it has none."""
        with export.open(member) as file:
            if not starts_as_dicom(start := file.read(META)):
                return "no DICOM"
            if DEFLATED.encode() in start:
                check_deflated(file, start)
            dataset, syntax = self._header(file, start)
            position, element = file.tell(), file.read(12)
        values = self.values(dataset)
        if "Rows" not in values or "BitsAllocated" not in values:
            return "no image, such as a report, an index or contours"
        offset = None
        if syntax in PLAIN:
            group, number = struct.unpack("<HH", element[:4])
            values["Floats"] = PIXELS[group << 16 | number]
            offset = position + (12 if element[4:8] in EXPLICIT else 8)
        if syntax in LOSSY:
            values["LossyImageCompression"] = "01"
        if PER_FRAME not in dataset:
            return [Plane(member, 0, offset, values)]
        if SHARED in dataset and dataset[SHARED].value:
            values |= self.groups(dataset[SHARED].value[0])
        values.pop("NumberOfFrames", None)
        items = enumerate(dataset[PER_FRAME].value)
        return [Plane(member, k, offset, values | self.groups(item)) for k, item in items]

    def _header(self, file: IO[bytes], start: bytes) -> tuple[Dataset, str | None]:
        """It leaves the file at its pixels. A usual file is spared most of what `dcmread` does."""
        usual = re.search(rb"\x02\0\x10\0UI..(1\.2\.840\.10008\.1\.2(\.1)?)\0", start, re.DOTALL)
        end = 144 + int.from_bytes(start[140:144], "little")
        if not (
            usual and start[128:136] == b"DICM\x02\0\0\0" and start[end : end + 2] == b"\x08\0"
        ):
            file.seek(0)
            dataset = dcmread(file, stop_before_pixels=True, force=True, specific_tags=WANTED)
            return dataset, dataset.file_meta.get("TransferSyntaxUID")
        file.seek(end)
        implicit = not start[end + 4 : end + 6].isupper()  # whatever the file is labelled
        elements = data_element_generator(file, implicit, True, at_pixels, specific_tags=WANTED)  # type: ignore[arg-type]
        return Dataset({each.tag: each for each in elements}), usual[1].decode()


def at_pixels(tag: int, *_: object) -> bool:
    return int(tag) in PIXELS


def check_deflated(file: IO[bytes], start: bytes) -> None:
    """pydicom inflates such a file whole, even for its header."""
    room, inflater = most_bytes(file.seek(0, os.SEEK_END)), zlib.decompressobj(-zlib.MAX_WBITS)
    file.seek(144 + int.from_bytes(start[140:144], "little"))
    while chunk := file.read(2**12):
        if (room := room - len(inflater.decompress(chunk))) < 0:
            raise Expands
