"""How the summary of a cohort that is finished grows with its size."""

import shutil
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

import dcedeconv

from .common import PROGRAM, ROOT, chromium, medians, verdict

SAMPLE = ROOT / "sample_data"


def finished(folder: Path, count: int) -> list:
    """The command that summarises so many copies of one result."""
    files = ",".join(str(SAMPLE / f"{name}.nii.gz") for name in ("scan", "aorta", "labels"))
    rows = [f"s{k},p{k // 2},{k % 2},{files}" for k in range(count)]
    folder.mkdir()
    for name, listed in ("one", rows[:1]), ("all", rows):
        (folder / f"{name}.csv").write_text(
            "\n".join(["id,subject,visit,scan,aif_mask,roi", *listed])
        )
    dcedeconv.batch(folder / "one.csv", folder / "out", no_report=True)
    for k in range(1, count):
        shutil.copytree(folder / "out/s0", folder / f"out/s{k}")
    words = "-o", folder / "out", "--no-report", "--repeat-visits", "0,1"
    return [*PROGRAM, "batch", folder / "all.csv", *words]


def main() -> int:
    with tempfile.TemporaryDirectory() as name, sync_playwright() as playwright:
        commands = {f"{n} scans": finished(Path(name) / str(n), n) for n in (100, 1000)}
        few, many = medians(commands).values()
        tab, start = chromium(playwright).new_page(), time.perf_counter()
        tab.goto(Path(name, "1000/out/index.html").as_uri())
        tab.screenshot()
        opened = time.perf_counter() - start
    ratio = many[0] / few[0]
    return verdict(
        {
            f"ten times the scans: {ratio:.1f} times as long (at most 10)": ratio <= 10,
            f"the page of 1,000 opens in {opened:.1f} s (at most 3)": opened <= 3,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
