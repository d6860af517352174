"""The manual's examples run as they stand, and its links lead somewhere."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dcedeconv

from .helpers import rows_of

ROOT = Path(__file__).parents[1]
PAGES = sorted(ROOT.glob("docs/**/*.md"))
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
    "page", [p for p in PAGES if examples(p) and p.stem != "study"], ids=lambda p: p.stem
)
def test_the_examples_run(page, tmp_path):
    follow(page, tmp_path)


def test_the_study_recovers_the_known_effect_in_the_tumour_alone(tmp_path):
    follow(ROOT / "docs/start/study.md", tmp_path)
    rows = rows_of((tmp_path / "cohort/changes.csv").read_text())
    flows = [row for row in rows if (row["measure"], row["visit"]) == ("beta_median", "3")]
    for region, change in ("tissue_6", -40), ("tissue_3", 0), ("tissue_4", 0):
        found = [float(row["change_percent"]) for row in flows if row["region"] == region]
        assert found == pytest.approx([change] * 3 + [0] * 3, abs=10)
    assert [row["exceeds_rc"] for row in flows if row["region"] == "tissue_6"][:3] == ["True"] * 3
    assert len(list(tmp_path.glob("derivatives/dcedeconv/*/*/dce/*_flow.nii.gz"))) == 18
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")


def test_the_page_of_warnings_is_up_to_date():
    generator = runpy.run_path(str(ROOT / "docs/warnings_page.py"))
    assert generator["PAGE"].read_text(encoding="utf-8") == generator["render_page"]()


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r"(?m)^::: .*\.(\w+)$", (ROOT / "docs/reference/python.md").read_text())
    assert sorted(listed) == sorted(dcedeconv.__all__)


def test_links_lead_to_pages_and_their_headings():
    for page in ROOT / "README.md", *PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / (name or page.name)
            assert target.exists(), (page.name, name)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
                assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
