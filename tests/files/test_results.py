import resource
import signal
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from dcedeconv.files.locks import locked
from dcedeconv.files.result_folder import PARTIAL_FOLDER, ResultFolder
from dcedeconv.workflow.steps import deconvolution

from ..helpers import AFFINE, PROGRAM, SIGNAL, image, make_signal, refused, snapshot, wait_for


def test_overwrite_replaces_only_our_own_files(case):
    case.run(save=["irf"], no_report=False)
    for name in "notes.txt", "fit.nii.gz", "regions.csv":
        case.write(f"out/{name}", "mine")
    before = snapshot(case.out)
    with refused("output_exists", "--overwrite"):
        case.run(overwrite=False)
    with refused("output_not_ours", "fit.nii.gz"):
        case.run(save=["fit"])
    assert snapshot(case.out) == before
    record = case.run(method="tsvd").record
    mine = {"notes.txt", "fit.nii.gz", "regions.csv"}
    assert {path.name for path in case.out.iterdir()} == {*record["files"], "run.json", *mine}
    assert not {"irf.nii.gz", "beta_sd.nii.gz", "report.html"} & set(record["files"])
    assert {(case.out / name).read_text() for name in mine} == {"mine"}


def test_our_files_are_known_even_without_their_record(case):
    case.run()
    (case.out / "run.json").unlink()
    case.run(method="tsvd")
    assert not (case.out / "delay.nii.gz").exists()
    assert (case.out / "delay.set-aside-1.nii.gz").exists()  # nothing proves it unchanged


def test_an_interruption_keeps_the_earlier_result(case, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    case.run()
    before = snapshot(case.out)
    monkeypatch.setattr(deconvolution, "fit_voxels", interrupt)
    for output in case.out, case.folder / "new":
        with pytest.raises(KeyboardInterrupt):
            case.run(output=output)
    assert snapshot(case.out) == before
    assert not (case.folder / "new").exists()


def test_a_full_disk_keeps_the_earlier_result(case):
    case.run()
    before = snapshot(case.out)
    done = subprocess.run(
        [
            *PROGRAM,
            "run",
            case.scan,
            "--aif-mask",
            case.mask,
            "-o",
            case.out,
            "--overwrite",
            "--save",
            "fit",
        ],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert f"{case.out}: " in done.stderr
    assert "Traceback" not in done.stderr
    assert snapshot(case.out) == before


def test_a_kill_while_files_are_moved_leaves_no_record_and_is_mended(case):
    case.run(method="tsvd")
    script = f"""
import os, pathlib, dcedeconv
move = pathlib.Path.replace
pathlib.Path.replace = lambda old, new: os._exit(9) if old.name == "mtt.nii.gz" else move(old, new)
os.chdir({str(case.folder)!r})
dcedeconv.run("scan.nii.gz", aif_mask="aorta.nii.gz", output="out", overwrite=True)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    assert not (case.out / "run.json").exists()
    ResultFolder(case.out).tidy()
    assert '"bayes"' in (case.out / "run.json").read_text()
    np.testing.assert_allclose(
        case.map("mtt"), 60 * case.map("volume") / case.map("beta"), rtol=1e-5
    )


def test_two_runs_cannot_share_a_folder(case):
    with locked(case.out):
        done = subprocess.run(
            [*PROGRAM, "run", case.scan, "--aif-mask", case.mask, "-o", case.out],
            capture_output=True,
        )
        assert done.returncode == 1
        with refused("folder_locked"):
            case.run()
        assert not list(case.out.glob("[!.]*"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_stops_cleanly(case, number):
    scan, artery, *_ = make_signal((60, 60, 20))
    arguments = case.save(scan, "big.nii"), "--aif-mask", case.save(artery, "a.nii"), "-o", case.out
    with subprocess.Popen(
        [*PROGRAM, "run", *arguments, "--method", "penalized"], stderr=subprocess.PIPE
    ) as process:
        wait_for((case.out / PARTIAL_FOLDER).exists)
        process.send_signal(number)
        said = process.communicate()[1]
    assert process.returncode == (
        -number if number == signal.SIGINT else 130
    )  # so that a loop stops
    assert b"Traceback" not in said
    assert not Path(case.out).exists()


def test_maps_keep_the_geometry_and_nothing_else(case):
    scan = image(np.int16(SIGNAL))
    scan.set_qform(AFFINE + 3 * np.eye(4, k=3), 1)
    scan.set_sform(AFFINE, 2)
    scan.header["cal_max"], scan.header["descrip"] = 99, b"a name"
    scan.header.extensions.append(nib.nifti1.Nifti1Extension("comment", b"a name"))
    case.save(scan)
    case.run()
    header = nib.load(case.out / "beta.nii.gz").header
    for transform in "get_qform", "get_sform":
        np.testing.assert_equal(
            *(getattr(each, transform)(coded=True) for each in (header, scan.header))
        )
    assert (header.get_data_dtype(), header.get_xyzt_units()[0]) == (np.float32, "mm")
    assert not (header.extensions or b"a name" in header.binaryblock)
