"""An export, read once, with an inventory: every image is used, or left out for a stated reason."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ....errors import InputError
from ....support.machine import heed_stop
from ....support.notes import Warn, counted, ranges
from ...paths import shown_as
from .export import Expands, opened
from .headers import Plane, Reader
from .pixels import images_of
from .stacks import Stack, grouped, sorted_into_stacks

NO_SCANS = "SEG", "RTDOSE", "RTIMAGE", "DOC", "PR", "KO", "SR"  # values of Modality
DAMAGED, EXPANDING = "damaged", "expands far beyond what any image does"


class Study:
    def __init__(self, paths: Sequence[Path], warn: Warn) -> None:
        self.paths, self.path = list(paths), shown_as(paths)
        self.fates: dict[Plane, str] = {}
        self.other_files: Counter[str] = Counter()
        self.planes = self._read()
        for fault in DAMAGED, EXPANDING:
            if count := self.other_files[fault]:
                files = f"{counted(count, 'file')} left out ({fault})"
                warn("dicom_damaged", f"{self.path.name} has {files}. Export it again.")
        if not self.planes:
            raise InputError(
                f"{self.path}: it holds no DICOM images that can be read. Give a folder or zip of "
                "them; if it holds NIfTI files, name the files."
            )
        self.leave_out(
            (p for p in self.planes if p.values.get("Modality") in NO_SCANS),
            "no scan, but such as a segmentation",
        )
        self._leave_out_copies()
        self._forget_scattered("StudyInstanceUID")
        self._forget_scattered("SeriesInstanceUID")
        self.stacks: list[Stack] = sorted_into_stacks(
            [p for p in self.planes if p not in self.fates]
        )

    def _read(self) -> list[Plane]:
        reader, planes = Reader(), []
        with opened() as export:
            for member in export.members(self.paths):
                heed_stop()
                try:
                    found = reader.planes(export, member)
                except Exception as error:  # pydicom raises a dozen types on a damaged file
                    found = EXPANDING if isinstance(error, Expands | MemoryError) else DAMAGED
                if isinstance(found, str):
                    self.other_files[found] += 1
                else:
                    planes += found
        return planes

    def _leave_out_copies(self) -> None:
        """Images that say the same of themselves are compared by their pixels."""
        first = grouped(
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
            for same in grouped(some, lambda p: repr(p.values))
        ]
        suspects = [plane for same in alike if len(same) > 1 for plane in same]
        seen = set()
        for plane, image in images_of(grouped(suspects, lambda plane: plane.member)):
            if image is not None:
                key = repr(plane.values), plane.index, hashlib.sha256(image.tobytes()).digest()
                if key in seen:
                    self.fates[plane] = "left out: a copy of another image"
                seen.add(key)

    def _forget_scattered(self, name: str) -> None:
        """Some anonymisers give each image, or each frame's series, a study of its own."""
        numbers = len({plane.number("SeriesNumber") for plane in self.planes})
        count = len({plane.values.get(name) for plane in self.planes})
        of_frames = name == "StudyInstanceUID" and count == numbers > 6
        if of_frames or count >= max(7, 4 * numbers):
            for plane in self.planes:
                plane.values.pop(name, None)

    def leave_out(self, planes: Iterable[Plane], reason: str) -> None:
        for plane in planes:
            self.fates.setdefault(plane, f"left out: {reason}")

    def use(self, planes: Iterable[Plane], purpose: str) -> None:
        self.fates |= dict.fromkeys(planes, f"used: {purpose}")

    def inventory(self) -> list[dict[str, Any]]:
        """It holds no identifier. Series that share a fate share a row."""
        rows: list[dict[str, Any]] = []
        for planes in grouped(self.planes, lambda p: self.fates.get(p, "left out: not needed")):
            numbers = sorted({int(plane.number("SeriesNumber", default=0)) for plane in planes})
            fate = self.fates.get(planes[0], "left out: not needed")
            rows.append({"series": ranges(numbers), "images": len(planes), "fate": fate})
        rows.sort(key=lambda row: (not row["fate"].startswith("used"), row["fate"]))
        files = sorted(self.other_files.items())
        return rows + [{"files": count, "fate": f"left out: {kind}"} for kind, count in files]
