"""What the benchmarks share: the reference data, and printing."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = Path(os.environ.get("DCEDECONV_REFERENCE_DATA", ROOT.parent / "shared" / "data"))
ABSENT = f"the reference data is not at {REFERENCE}; set DCEDECONV_REFERENCE_DATA"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print()
    for row in header, ["---"] * len(header), *rows:
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def verdict(targets: dict[str, bool]) -> int:
    """Print each target, and return an exit status."""
    for target, met in targets.items():
        print("met:   " if met else "MISSED:", target)
    return int(not all(targets.values()))
