"""No command loses a file that the user made, changed or gave to it."""

import json
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dcedeconv
from dcedeconv import OutputError
from dcedeconv.cohort import batch as cohort
from dcedeconv.files.ownership import write_record
from dcedeconv.files.result_folder import ResultFolder

from ..helpers import ARTERY, command, refused, rows_of, snapshot

CURVES = Path(__file__).parents[2] / "sample_data/curves.csv"
NAMES = ["beta.nii.gz", "aif.csv", "regions.csv", "data/part.js", "run.json", "notes.txt"]
some = st.sets(st.sampled_from(NAMES))


def contents(folder):
    return {content for content, _ in snapshot(folder).values()}


def publish(folder, names, text, inputs=(), killed_at=0):
    """A kill before the n-th change to the disk is as if that one and all later ones failed."""
    changes = []

    def mortal(change):
        def unless_dead(*arguments, **options):
            changes.append(change)
            if 0 < killed_at <= len(changes):
                raise SystemExit
            return change(*arguments, **options)

        return unless_dead

    with pytest.MonkeyPatch.context() as patch, suppress(SystemExit, OutputError):
        for name in "rename", "replace", "unlink", "rmdir":
            patch.setattr(Path, name, mortal(getattr(Path, name)))
        patch.setattr(shutil, "rmtree", mortal(shutil.rmtree))
        with ResultFolder(folder, inputs=inputs).staged(names, overwrite=True) as staging:
            scribble(staging, names, text)
            write_record(staging / "run.json", {"text": text})


def scribble(folder, names, text):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        with (folder / name).open("a") as file:
            file.write(" " if name == "run.json" and file.tell() else f"{text} {name}")
    return {(folder / name).read_bytes() for name in names}


@settings(max_examples=400)
@given(some, some, some, some, some, st.integers(0, 24))
def test_whatever_lies_in_the_folder_and_wherever_a_run_is_killed(
    first, second, edited, given_as_input, edited_after_the_kill, killed_at
):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        publish(folder, first - {"run.json"}, "first")
        mine = scribble(folder, edited, "mine")
        inputs = [folder / name for name in given_as_input if (folder / name).exists()]
        before = [path.read_bytes() for path in inputs]
        publish(folder, second - {"run.json"}, "second", inputs, killed_at)
        assert [path.read_bytes() for path in inputs] == before
        mine |= scribble(folder, edited_after_the_kill - edited - given_as_input, "later")
        publish(folder, second - {"run.json"}, "third", inputs)
        assert [path.read_bytes() for path in inputs] == before
        assert mine <= contents(folder)


def test_an_unchanged_result_leaves_nothing_behind(tmp_path):
    publish(tmp_path, ["aif.csv", "data/part.js"], "first")
    assert (tmp_path / "data/part.js").read_text() == "first data/part.js"
    publish(tmp_path, ["beta.nii.gz"], "second")
    assert sorted(os.listdir(tmp_path)) == ["beta.nii.gz", "run.json"]  # noqa: PTH208


def test_a_record_cannot_reach_outside_its_folder(case):
    record = case.run().record
    record["checksums"]["../aorta.nii.gz"] = record["inputs"][1]["sha256"]
    case.write("out/run.json", json.dumps(record | {"files": list(record["checksums"])}))
    case.run(aif_mask=case.save(ARTERY, "other.nii"))
    assert case.mask.exists()


def test_an_input_with_the_name_of_an_output_stops_the_run_before_it_starts(case):
    case.run()
    before = snapshot(case.out)
    (case.folder / "link.csv").symlink_to(case.out / "aif.csv")
    with refused("output_is_input", "aif.csv"):
        case.run(aif_mask=None, aif=case.folder / "link.csv")
    assert snapshot(case.out) == before


def test_one_map_of_ours_does_not_make_a_folder_ours(case):
    case.run(output=case.folder / "first")
    case.out.mkdir()
    shutil.copy(case.folder / "first/beta.nii.gz", case.out)
    case.write("out/report.html", "mine")
    before = snapshot(case.out)
    with refused("output_not_ours"):
        case.run(no_report=False)
    assert snapshot(case.out) == before


def manifest(case, *rows):
    return case.write("m.csv", "\n".join(["id,scan,aif_mask,aif", *rows]))


def test_a_cohort_keeps_edits_and_names_the_scans_of_another_manifest(case):
    arguments = (
        "batch",
        manifest(case, "a,scan.nii.gz,aorta.nii.gz,"),
        "-o",
        case.out,
        "--no-report",
    )
    command(*arguments)
    mine = scribble(case.out, ["cohort.csv", "a/aif.csv"], "mine")
    said = command(*arguments).stderr
    assert mine <= contents(case.out)
    assert "cohort.set-aside-1.csv" in said
    assert "aif.set-aside-1.csv" in said
    manifest(case, "b,scan.nii.gz,aorta.nii.gz,")
    assert "results_unlisted" in command(*arguments).codes


def test_one_scans_output_is_spared_as_anothers_input(case):
    case.run(output=case.out / "a", dt=3)
    before = snapshot(case.out / "a")
    rows = manifest(case, "a,scan.nii.gz,aorta.nii.gz,", "b,scan.nii.gz,,out/a/aif.csv")
    assert "aif.csv" in dcedeconv.batch(rows, case.out, no_report=True)[0].error
    assert snapshot(case.out / "a") == before


def test_a_stopped_batch_leaves_no_old_figure_beside_new_maps(case, monkeypatch):
    rows = manifest(case, "a,scan.nii.gz,aorta.nii.gz,")
    dcedeconv.batch(rows, case.out, no_report=True)
    monkeypatch.setattr(cohort, "run_all", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        dcedeconv.batch(rows, case.out, no_report=True, overwrite=True)
    (row,) = rows_of((case.out / "cohort.csv").read_text())
    assert (row["median_beta"], row["error"]) == ("", cohort.UNFINISHED)


def test_a_lone_file(case):
    table = shutil.copy(CURVES, case.folder)
    fitted, mine = dcedeconv.fit_table(table, aif_column="aorta"), case.write("fit.csv", "mine")
    with refused("output_is_input"):
        fitted.save(fit=table, overwrite=True)
    for _ in range(2):
        fitted.save(fit=mine, overwrite=True)
    assert [path.read_text() for path in case.folder.glob("fit.set-aside*")] == ["mine"]
