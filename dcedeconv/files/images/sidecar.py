"""The JSON file that dcm2niix and BIDS keep beside an image."""

import json
import re
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ...errors import InputError
from ...support.findings import Warn
from ...support.wording import list_first
from ..bids import find_inherited_sidecars
from ..paths import stem
from ..tables.text import read_text

Unit = TypeVar("Unit")


def sidecar_path(image: Path) -> Path:
    """Return the path of the JSON file beside an image."""
    return image.parent / (stem(image) + ".json")


def format_sidecar(times: np.ndarray | None, sequence: Mapping[str, object]) -> bytes:
    """Return the content of a sidecar with these frame times and sequence parameters."""
    frames = {} if times is None else {"FrameTimesStart": times.tolist()}
    return json.dumps({"ConversionSoftware": "dcedeconv", **sequence, **frames}, indent=2).encode()


def find_sidecars(image: Path) -> list[Path]:
    """Return the existing sidecars of an image. A later one overrides the fields
    of an earlier one.
    """
    own = sidecar_path(image)
    inherited = [path for path in find_inherited_sidecars(image) if path != own.absolute()]
    return [*inherited, own] if own.is_file() else inherited


def read_fields(path: Path) -> dict[str, Any]:
    """Return the fields of one JSON file."""
    text = read_text(path)
    try:
        return dict(json.loads(text, strict=False).items())
    except (ValueError, AttributeError, RecursionError) as error:
        raise InputError(
            f"The sidecar is not valid JSON ({error}).",
            "Correct it, or move it away and give the frame times with --dt or --times.",
            code="sidecar_invalid",
            path=path,
        ) from error


class Sidecar:
    """The fields of an image's sidecar, and of those that it inherits in a BIDS tree.

    An image that is not `on_disk` has no fields.
    """

    def __init__(self, image: Path, on_disk: bool = True) -> None:
        self.path = sidecar_path(image)
        self.fields: dict[str, Any] = {}
        self._origins: dict[str, Path] = {}  # The file that each field came from.
        self._paths = find_sidecars(image) if on_disk else []
        for path in self._paths:
            own = read_fields(path)
            self.fields |= own
            self._origins |= dict.fromkeys(own, path)

    def check_rivals(self, warn: Warn) -> None:
        """Warn if two sidecars in one folder apply to the image, which BIDS does not allow."""
        for general, specific in pairwise(path.absolute() for path in self._paths):
            taken = [name for name, path in self._origins.items() if path.absolute() == general]
            if general.parent == specific.parent and taken:
                warn(
                    "sidecars",
                    f"Two sidecars in one folder apply to one image: {specific.name} and "
                    f"{general.name}. The second gives {list_first(taken, 5)}, but may belong to "
                    "another scan. Check those values, and keep one sidecar for each image.",
                )

    def unit(self, spellings: Mapping[str, Unit], wanted: str) -> Unit | None:
        """Return the value of the pattern that matches the field Units, if that is given."""
        text = str(self.fields.get("Units") or "").strip()
        if text.lower() in ("", "n/a", "arbitrary", "a.u.", "au", "none"):
            return None
        for pattern, unit in spellings.items():
            if re.fullmatch(pattern, text, re.IGNORECASE):
                return unit
        raise InputError(
            f"The sidecar gives the unit {text!r}, but the map must be {wanted}.",
            "Convert the map, or correct the field Units.",
            code="sidecar_invalid",
            path=self._origins["Units"],
        )

    def numbers(self, name: str) -> np.ndarray | None:
        """Return the numbers of a field, or None if the field is missing."""
        if self.fields.get(name) is None:
            return None
        try:
            values = np.array(self.fields[name], float).ravel()
        except (TypeError, ValueError, OverflowError):
            values = np.array([np.nan])
        if not np.isfinite(values).all():
            raise InputError(
                f"The field {name} does not consist of numbers.",
                "Correct it or remove it.",
                code="sidecar_invalid",
                path=self._origins[name],
            )
        return values if values.size else None

    def number(self, name: str) -> float | None:
        """Return the single number of a field, or None if the field is missing."""
        values = self.numbers(name)
        if values is not None and values.min() < values.max():
            raise InputError(
                f"The field {name} has several different values.",
                "Give it one value, or remove it.",
                code="sidecar_invalid",
                path=self._origins[name],
            )
        return None if values is None else float(values[0])

    def clock(self) -> float | None:
        """Return the AcquisitionTime in seconds since midnight, from HH:MM:SS.ffffff or
        HHMMSS.ffffff.
        """
        text = str(self.fields.get("AcquisitionTime") or self.fields.get("AcquisitionDateTime"))
        found = re.search(r"(?:^|T)(\d\d?):(\d\d?):(\d\d?(?:\.\d+)?)", text) or re.fullmatch(
            r"(\d\d?)(\d\d)(\d\d(?:\.\d+)?)", text
        )
        return found and 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3])

    def component(self) -> str | None:
        """Return "phase", "real" or "imaginary" if the image is said to be that, and not a
        magnitude.
        """
        kinds = self.fields.get("ImageType")
        words = [
            *(kinds if isinstance(kinds, list) else []),
            self.fields.get("ComplexImageComponent"),
        ]
        for names in ("phase", "P"), ("real",), ("imaginary",):
            if any(word in names or str(word).lower() == names[0] for word in words):
                return names[0]
        return None
