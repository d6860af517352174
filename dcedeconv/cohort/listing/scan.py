"""What a search of a folder finds for one scan."""

from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class ListedScan:
    """A scan with its further inputs. `visit` is empty if the dataset has no sessions."""

    subject: str
    visit: str
    files: dict[str, list[Path]]  # By the column of the manifest.
    regions: dict[str, Path] = field(default_factory=dict)  # The mask of each region, by its name.
    options: dict[str, str] = field(default_factory=dict)  # Further cells of the row.
