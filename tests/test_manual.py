"""The manual's examples run as they stand, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from .helpers import load, rows_of

ROOT = Path(__file__).parents[1]
PAGES = sorted(ROOT.glob("docs/*.md"))
ELSEWHERE = "SBATCH|dask |patients/"  # these need a cluster, or the reader's own files


def examples(page):
    blocks = re.findall(r"(?ms)^```(sh|python)\n(.*?)^```", page.read_text())
    return [(language, text) for language, text in blocks if not re.search(ELSEWHERE, text)]


def follow(page, folder):
    shutil.copytree(ROOT / "sample_data", folder / "sample_data")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, text in examples(page):
        shell = ["bash", "-ec"] if language == "sh" else [sys.executable, "-c"]
        done = subprocess.run(
            [*shell, text], cwd=folder, env=os.environ | {"PATH": path}, capture_output=True
        )
        assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize(
    "page", [p for p in PAGES if examples(p) and p.stem != "walkthrough"], ids=lambda p: p.stem
)
def test_the_examples_run(page, tmp_path):
    follow(page, tmp_path)


def test_the_walk_through_ends_with_the_true_flows(tmp_path):
    follow(ROOT / "docs/walkthrough.md", tmp_path)
    rows = {
        (row["id"], row["region"]): row
        for row in rows_of((tmp_path / "cohort/cohort.csv").read_text())
    }
    assert [row["warnings"] for row in rows.values() if row["warnings"] not in ("", "0")] == []
    for name, plasma in ("p01", 0.58), ("p02", 0.62):
        labels, truth = (load(tmp_path / name / f"{n}.nii.gz") for n in ("labels", "true_beta"))
        for label in 3, 4, 6:
            row, flow = rows[name, f"labels_{label}"], np.median(truth[labels == label])
            assert float(row["beta_median"]) == pytest.approx(plasma * flow, rel=0.2)
            assert float(row["ktrans_median"]) > 0


def test_links_lead_to_pages_and_their_headings():
    for page in ROOT / "README.md", *PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / (name or page.name)
            assert target.exists(), (page.name, name)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
                assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
