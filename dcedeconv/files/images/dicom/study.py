"""A DICOM export whose headers are read once.

Every image is used, or is left out for a stated reason.
"""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ....errors import InputError
from ....support.findings import Warn
from ....support.wording import count_noun, format_ranges
from ...paths import display_path
from .export import ExpansionError, open_export
from .headers import HeaderReader, Plane
from .pixels import read_pixels
from .stacks import Stack, group_by, sort_into_stacks

NON_SCAN_MODALITIES = "SEG", "RTDOSE", "RTIMAGE", "DOC", "PR", "KO", "SR"
DAMAGED = "damaged"
EXPANDING = "larger than any image when unpacked"


class Fate(NamedTuple):
    """What became of an image: its purpose if it is used, and otherwise why it is left out."""

    is_used: bool
    text: str

    def __str__(self) -> str:
        return f"{'used' if self.is_used else 'left out'}: {self.text}"


class Study:
    """The images of an export, sorted into `stacks`, with the `fates` of those that have been
    judged.
    """

    def __init__(self, paths: Sequence[Path], warn: Warn) -> None:
        self.paths = list(paths)
        self.path = display_path(paths)
        self.fates: dict[Plane, Fate] = {}
        self.other_files: Counter[str] = Counter()
        self.planes = self._read()
        for fault in DAMAGED, EXPANDING:
            if count := self.other_files[fault]:
                warn(
                    "dicom_damaged",
                    f"{self.path.name} has {count_noun(count, 'file')} that could not be read "
                    f"({fault}). Images may be missing from the scan. Export the study again.",
                )
        if not self.planes:
            raise InputError(
                "This holds no DICOM images that can be read.",
                "Give a folder or a zip file of DICOM images. For NIfTI, give the files "
                "themselves and not their folder.",
                code="no_dicom_images",
                path=self.path,
            )
        self.leave_out(
            (p for p in self.planes if p.values.get("Modality") in NON_SCAN_MODALITIES),
            "not a scan, but for example a segmentation",
        )
        own_maps = (
            plane for plane in self.planes if plane.values.get("Manufacturer") == "dcedeconv"
        )
        self.leave_out(own_maps, "a map that dcedeconv exported")
        self._leave_out_copies()
        self._forget_scattered("StudyInstanceUID")
        self._forget_scattered("SeriesInstanceUID")
        self.stacks: list[Stack] = sort_into_stacks([p for p in self.planes if p not in self.fates])

    def _read(self) -> list[Plane]:
        """Read the header of every file, and count the files that hold no image."""
        reader = HeaderReader()
        planes = []
        with open_export() as export:
            for member in export.members(self.paths):
                try:
                    found = reader.planes(export, member)
                except Exception as error:  # pydicom raises a dozen types on a damaged file
                    found = (
                        EXPANDING if isinstance(error, ExpansionError | MemoryError) else DAMAGED
                    )
                if isinstance(found, str):
                    self.other_files[found] += 1
                else:
                    planes += found
        return planes

    def _leave_out_copies(self) -> None:
        """Leave out the copies of an image.

        Images with equal headers are compared by their pixels.
        """
        first = group_by(
            self.planes,
            lambda p: (
                p.index,
                p.number("InstanceNumber"),
                p.number("SeriesNumber"),
                p.vector("ImagePositionPatient", 3),
            ),
        )
        alike = [
            same
            for some in first
            if len(some) > 1
            for same in group_by(some, lambda p: repr(p.values))
        ]
        suspects = [plane for same in alike if len(same) > 1 for plane in same]
        seen = set()
        for plane, image in read_pixels(group_by(suspects, lambda plane: plane.member)):
            if image is not None:
                key = repr(plane.values), plane.index, hashlib.sha256(image.tobytes()).digest()
                if key in seen:
                    self.fates[plane] = Fate(is_used=False, text="a copy of another image")
                seen.add(key)

    def _forget_scattered(self, name: str) -> None:
        """Ignore a UID that an anonymiser has made different for each image or for each frame."""
        numbers = len({plane.number("SeriesNumber") for plane in self.planes})
        count = len({plane.values.get(name) for plane in self.planes})
        of_frames = name == "StudyInstanceUID" and count == numbers > 6
        if of_frames or count >= max(7, 4 * numbers):
            for plane in self.planes:
                plane.values.pop(name, None)

    def leave_out(self, planes: Iterable[Plane], reason: str) -> None:
        """Record that these images are left out, unless their fate is already known."""
        for plane in planes:
            self.fates.setdefault(plane, Fate(is_used=False, text=reason))

    def use(self, planes: Iterable[Plane], purpose: str) -> None:
        """Record that these images are used for this purpose."""
        self.fates |= dict.fromkeys(planes, Fate(is_used=True, text=purpose))

    def inventory(self) -> list[dict[str, Any]]:
        """Return a row for each fate, with the used images first. No row holds an identifier."""
        by_fate = defaultdict(list)
        for plane in self.planes:
            by_fate[self.fates.get(plane, Fate(is_used=False, text="not needed"))].append(plane)
        rows: list[dict[str, Any]] = []
        for fate in sorted(by_fate, key=lambda fate: (not fate.is_used, fate.text)):
            planes = by_fate[fate]
            numbers = sorted({int(plane.number("SeriesNumber", default=0)) for plane in planes})
            rows.append(
                {"series": format_ranges(numbers), "images": len(planes), "fate": str(fate)}
            )
        files = sorted(self.other_files.items())
        return rows + [{"files": count, "fate": f"left out: {kind}"} for kind, count in files]
