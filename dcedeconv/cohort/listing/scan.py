"""What a search of a folder finds for one scan."""

from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class ListedScan:
    """A scan with its further inputs. `visit` is empty if the dataset has no sessions."""

    subject: str
    visit: str
    files: dict[str, list[Path]]  # By the column of the manifest.
    # The mask of each region, by its name. A label image whose table names its regions has none.
    regions: dict[str, Path] = field(default_factory=dict)
    options: dict[str, str] = field(default_factory=dict)  # Further cells of the row.
    date: str = ""  # As the scan's sidecar spells it. It only orders the visits.
