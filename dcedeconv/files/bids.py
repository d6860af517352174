"""The names of BIDS files, and the sidecars that an image inherits.

BIDS has no suffix for DCE-MRI, so a name is split here without being validated. The listing of a
study takes the meaning of each entity and suffix from the schema of BIDS.
"""

import os
import re
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from .paths import stem

DESCRIPTION_FILE = "dataset_description.json"
BIDS_IGNORE_FILE = ".bidsignore"  # It tells the validator what lies outside the standard.
MAX_ENTITIES = 10  # Every subset of the entities is tried, so their number must be limited.


class BidsName(NamedTuple):
    """The parts of a file name such as sub-01_ses-1_DCE.nii.gz."""

    entities: dict[str, str]
    suffix: str

    @classmethod
    def of(cls, path: Path) -> "BidsName | None":
        """Split the name of an image. Return None if it does not follow BIDS."""
        found = re.fullmatch(r"(sub-[^_]+(?:_[A-Za-z0-9]+-[^_]+)*)_([A-Za-z0-9]+)", stem(path))
        if found is None:
            return None
        return cls(dict(part.split("-", 1) for part in found[1].split("_")), found[2])

    @property
    def session(self) -> tuple[str, str]:
        """The labels of the subject and of the session. The second may be empty."""
        return self.entities["sub"], self.entities.get("ses", "")


def find_dataset_root(image: Path) -> Path | None:
    """Return the top folder of the BIDS dataset that holds an image, if there is one."""
    name = BidsName.of(image)
    if name is None:
        return None
    folders = image.absolute().parents[:3]  # The data type, the session and the subject.
    subject = f"sub-{name.entities['sub']}"
    return next((folder.parent for folder in folders if folder.name == subject), None)


def find_inherited_sidecars(image: Path, extension: str = ".json") -> list[Path]:
    """Return the files that apply to an image in a BIDS tree, from general to specific.

    A file applies if it has the image's suffix and some of its entities, and lies in or above the
    image's folder.
    """
    root = find_dataset_root(image)
    name = BidsName.of(image)
    if root is None or name is None:
        return []
    pairs = [f"{key}-{label}" for key, label in name.entities.items()][:MAX_ENTITIES]
    suffixes = dict.fromkeys([name.suffix.upper(), name.suffix.lower(), name.suffix])
    names = [
        "_".join([*subset, suffix]) + extension
        for size in range(len(pairs) + 1)
        for subset in combinations(pairs, size)
        for suffix in suffixes
    ]
    parents = list(image.absolute().parents)
    folders = reversed(parents[: parents.index(root) + 1])
    # A listing asks this for thousands of images, and os.path is five times as fast as pathlib.
    paths = (f"{folder}{os.sep}{each}" for folder in folders for each in names)
    return list(map(Path, filter(os.path.isfile, paths)))


def to_label(text: str) -> str:
    """Reduce a name to the letters and digits that a BIDS label may have."""
    return re.sub(r"[^A-Za-z0-9]", "", re.sub(r"^(sub|ses)-", "", text))
