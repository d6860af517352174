"""The JSON file that dcm2niix and BIDS keep beside an image."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..paths import stem
from ..tables.text import read_text


def sidecar_path(image: Path) -> Path:
    return image.parent / (stem(image) + ".json")


def sidecar_text(times: np.ndarray | None, sequence: Mapping[str, object]) -> bytes:
    frames = {} if times is None else {"FrameTimesStart": times.tolist()}
    return json.dumps({"ConversionSoftware": "dcedeconv", **sequence, **frames}, indent=2).encode()


class Sidecar:
    """Has no fields if there is no such file."""

    def __init__(self, image: Path) -> None:
        self.path = sidecar_path(image)
        self.fields: dict[str, Any] = {}
        if self.path.is_file():
            text = read_text(self.path)
            try:
                self.fields = dict(json.loads(text, strict=False).items())
            except (ValueError, AttributeError, RecursionError) as error:
                raise InputError(
                    f"{self.path}: not a valid JSON sidecar ({error}). Mend it, or move it away "
                    "and give the frame times with --dt or --times."
                ) from error

    def numbers(self, name: str) -> np.ndarray | None:
        if self.fields.get(name) is None:
            return None
        try:
            values = np.array(self.fields[name], float).ravel()
        except (TypeError, ValueError, OverflowError):
            values = np.array([np.nan])
        if not np.isfinite(values).all():
            raise InputError(f"{self.path}: {name} is not made of numbers. Mend or remove it.")
        return values if values.size else None

    def number(self, name: str) -> float | None:
        values = self.numbers(name)
        if values is not None and values.min() < values.max():
            raise InputError(f"{self.path}: {name} has several values. Give it one, or remove it.")
        return None if values is None else float(values[0])

    def clock(self) -> float | None:
        """The AcquisitionTime in seconds since midnight, from HH:MM:SS.ffffff or HHMMSS.ffffff."""
        text = str(self.fields.get("AcquisitionTime") or self.fields.get("AcquisitionDateTime"))
        found = re.search(r"(?:^|T)(\d\d?):(\d\d?):(\d\d?(?:\.\d+)?)", text) or re.fullmatch(
            r"(\d\d?)(\d\d)(\d\d(?:\.\d+)?)", text
        )
        return found and 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3])

    def component(self) -> str | None:
        """'phase', 'real' or 'imaginary' if the image is said to be that and not a magnitude."""
        kinds = self.fields.get("ImageType")
        words = [
            *(kinds if isinstance(kinds, list) else []),
            self.fields.get("ComplexImageComponent"),
        ]
        for names in ("phase", "P"), ("real",), ("imaginary",):
            if any(word in names or str(word).lower() == names[0] for word in words):
                return names[0]
        return None
