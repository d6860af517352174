"""What the viewer of a full-size scan costs to write, to store and to use."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from .common import PROGRAM, chromium, medians, verdict
from .options import FRAMES, FULL, write_scan

CLICK = """async ([x, y]) => {
  const chart = document.getElementById("curve"), start = performance.now();
  delete chart.dataset.series;
  const event = new PointerEvent("pointerup", {clientX: x, clientY: y});
  document.getElementById("picture").dispatchEvent(event);
  do await new Promise(requestAnimationFrame); while (!chart.dataset.series);
  return (performance.now() - start) / 1000;
}"""


def in_browser(page: Path) -> tuple[float, float]:
    """Seconds to the first picture, and to the slowest of ten clicked curves."""
    with sync_playwright() as playwright:
        tab = chromium(playwright).new_page(viewport={"width": 1366, "height": 700})
        start = time.perf_counter()
        tab.goto(page.as_uri())
        tab.wait_for_selector("#picture[data-frame]")
        first = time.perf_counter() - start
        tab.mouse.click(310, 380)
        tab.wait_for_selector("#curve[data-series]")
        return first, max(tab.evaluate(CLICK, [x, 400]) for x in np.linspace(200, 420, 10))


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        files, out = write_scan(Path(name) / "scan", FULL, FRAMES), Path(name) / "out"
        run = [*PROGRAM, "run", files["scan"], "--aif-mask", files["aorta"], "-j", 2, "--overwrite"]
        plain, viewed = medians(
            {"No option": [*run, "-o", out / "a"], "--viewer": [*run, "-o", out, "--viewer"]}
        ).values()
        own = sum(file.stat().st_size for file in [out / "viewer.html", *out.glob("viewer_data/*")])
        rest = sum(file.stat().st_size for file in [files["scan"], *out.glob("*.nii.gz")])
        first, click = in_browser(out / "viewer.html")
    share = viewed[0] / plain[0] - 1
    return verdict(
        {
            f"it adds {share:.2f} of a default run (at most 0.5)": share <= 0.5,
            f"{own / 1e6:.0f} MB (at most the scan and maps' {rest / 1e6:.0f})": own <= rest,
            f"first picture in {first:.2f} s (at most 3)": first <= 3,
            f"a clicked curve in {click:.3f} s (at most 0.1)": click <= 0.1,
        }
    )


if __name__ == "__main__":
    sys.exit(main())
