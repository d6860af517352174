import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image

from dcedeconv.outputs.figure import trace_border

from ..helpers import ARTERY, FLOW, command, refusal, snapshot

STORED = Path(__file__).parents[1] / "released"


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
    assert sorted(done.codes) == ["no_anatomy", "settings_differ"]
    assert "hematocrit" in done.output
    text = (case.folder / "f.svg").read_text()
    assert "$x$ &lt;b&gt;" in text
    assert "low (mL/min/100mL)" in text


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--map", "ktrans"], "map_not_found"),
        (["--slice", "4"], "slice_out_of_range"),
        (["--slice", "x"], "option_value"),
        (["--range", 5, "nan"], "option_value"),
        (["--paired"], "option_count"),
        (["--inside"], "option_missing"),
        (["."], "no_result"),
        (["-o", "f.jpg"], "option_value"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(case, words, said):
    case.run()
    before = snapshot(case.folder)
    assert refusal("figure", case.out, "-o", case.folder / "f.pdf", *words).code == said
    assert snapshot(case.folder) == before


def test_an_outline_follows_the_sides_of_the_voxels():
    sides = trace_border(np.array([[False, True]]))
    assert sorted(sides.reshape(4, 4).tolist()) == [
        [1, 0, 1, 1],
        [1, 0, 2, 0],
        [1, 1, 2, 1],
        [2, 0, 2, 1],
    ]
