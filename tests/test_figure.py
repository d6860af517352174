import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image

from dcedeconv.figure import edges

from .helpers import ARTERY, FLOW, command, snapshot

STORED = Path(__file__).parent / "released"


def test_a_voxel_has_the_colour_of_its_flow_in_its_place(case):
    marked = np.zeros_like(ARTERY)
    marked[4, 3, 2] = 1  # to the patient's left and front
    case.run()
    case.scan.unlink()
    words = "--roi", case.save(marked, "one.nii"), "--inside", "--opacity", 1, "--range", 0, 200
    assert command("figure", case.out, *words, "-o", case.folder / "f.png").exit_code == 0
    picture = np.asarray(Image.open(case.folder / "f.png"), int)[..., :3]
    colour = colormaps["inferno"](case.map("beta")[4, 3, 2] / 200, bytes=True)[:3]
    row, column = np.median(np.argwhere((picture == colour).all(axis=2)), axis=0)
    assert row < len(picture) / 2
    assert 0.5 < column / picture.shape[1] < 0.75
    assert case.map("beta")[4, 3, 2] == pytest.approx(FLOW[4, 3, 2], rel=0.1)


def test_old_and_unlike_results_are_drawn_with_a_word_on_each(case):
    case.run(hematocrit=0.4)
    old = shutil.copytree(STORED / "study/result", case.folder / "old")
    titles = "--title", "$x$ <b>", "--title", "old"
    done = command("figure", case.out, old, *titles, "-o", case.folder / "f.svg")
    assert "differ in hematocrit" in done.output
    assert "has no anatomy" in done.output
    text = (case.folder / "f.svg").read_text()
    assert "$x$ &lt;b&gt;" in text
    assert "Flow (mL/min/100mL)" in text


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--map", "ktrans"], "one of: beta, beta_sd"),
        (["--slice", "4"], "from 1 to 3"),
        (["--slice", "x"], "whole numbers"),
        (["--range", 5, "nan"], "the lower first"),
        (["--paired"], "once for each result"),
        (["--inside"], "only with --roi"),
        (["."], "no readable run.json"),
        (["-o", "f.jpg"], "must end in"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(case, words, said):
    case.run()
    before = snapshot(case.folder)
    done = command("figure", case.out, "-o", case.folder / "f.pdf", *words)
    assert done.exit_code
    assert said in done.output
    assert snapshot(case.folder) == before


def test_an_outline_follows_the_sides_of_the_voxels():
    sides = edges(np.array([[False, True]]))
    assert sorted(sides.reshape(4, 4).tolist()) == [
        [1, 0, 1, 1],
        [1, 0, 2, 0],
        [1, 1, 2, 1],
        [2, 0, 2, 1],
    ]
