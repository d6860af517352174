"""What befalls a run that nobody watches."""

import errno
import fcntl
import os
import resource
import signal
import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np
import psutil
import pytest

import dcedeconv
from dcedeconv.cohort.batch import plan
from dcedeconv.files.result_folder import PARTIAL_FOLDER
from dcedeconv.workflow.steps import deconvolution

from .helpers import (
    ARTERY,
    PROGRAM,
    SIGNAL,
    image,
    make_signal,
    refused,
    rows_of,
    snapshot,
    wait_for,
)

CURVES = Path(__file__).parents[1] / "sample_data/curves.csv"


def manifest(case, *ids, mask="aorta.nii.gz"):
    rows = [f"{name},{case.scan.name},{mask}" for name in ids]
    return case.write("m.csv", "\n".join(["id,scan,aif_mask", *rows]))


def is_redone(case):
    (outcome,) = dcedeconv.batch(manifest(case, "a"), case.out, no_report=True)
    assert not outcome.error
    return not outcome.skipped


def program(case, *options, **how):
    words = [*PROGRAM, "run", case.scan, "--aif-mask", case.mask, "-o", case.out, *options]
    return subprocess.run(words, capture_output=True, text=True, **how)


def test_a_damaged_map_or_a_changed_img_is_redone(case):
    case.scan = case.save(image(SIGNAL, kind=nib.Nifti1Pair), "pair.hdr.gz")
    assert [is_redone(case), is_redone(case)] == [True, False]
    os.truncate(case.out / "a/mtt.nii.gz", 100)
    assert is_redone(case)
    header = case.scan.read_bytes()
    case.save(image(2 * SIGNAL, kind=nib.Nifti1Pair), "pair.hdr.gz").write_bytes(header)
    assert is_redone(case)


def test_a_mask_that_changes_during_the_run_is_redone(case, monkeypatch):
    def fit_after_a_change(*arguments):
        case.save(ARTERY * np.uint8([1, 0, 0]), "aorta.nii.gz")
        return fit(*arguments)

    fit = deconvolution.fit_voxels
    monkeypatch.setattr(deconvolution, "fit_voxels", fit_after_a_change)
    assert case.said(output=case.out / "a")[0] == "input_changed"
    assert is_redone(case)


def test_a_disk_that_fills_during_the_report_keeps_the_earlier_result(case):
    case.run(no_report=False)
    before, most = snapshot(case.out), (case.out / "report.html").stat().st_size // 2
    assert sum(len(content) > most for content, _ in before.values()) == 1
    done = program(
        case,
        "--overwrite",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most, most)),
    )
    assert done.returncode == 1
    assert f"{case.out}: " in done.stderr
    assert snapshot(case.out) == before


def test_curves_to_a_full_disk():
    with Path("/dev/full").open("w") as full:
        words = [*PROGRAM, "curves", CURVES, "--aif-column", "aorta"]
        done = subprocess.run(words, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith("Error: ")


def test_a_batch_that_nobody_reads_finishes_its_summary(case):
    words = [*PROGRAM, "batch", manifest(case, "a", "b"), "-o", case.out, "--no-report"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        process.stdout.close()
    assert [row["status"] for row in rows_of((case.out / "cohort.csv").read_text())] == ["done"] * 2


def test_a_users_matplotlib_settings_leave_the_report_alone(case):
    def figures(**variables):
        done = program(case, "--overwrite", "-q", env=os.environ | variables)
        assert (done.returncode, done.stderr) == (0, "")
        return [
            part.split('"')[0]
            for part in (case.out / "report.html").read_text().split("base64,")[1:]
        ]

    style = case.write("matplotlibrc", "text.usetex: True\nfont.size: 30\nsavefig.bbox: tight\n")
    usual = figures()
    assert usual
    assert (
        figures(MPLBACKEND="module://matplotlib_inline.backend_inline", MATPLOTLIBRC=str(style))
        == usual
    )


def test_ctrl_c_stops_the_scans_on_a_cluster(case):
    distributed = pytest.importorskip("distributed")
    scan, artery, *_ = make_signal((100, 100, 30))
    case.scan, _ = case.save(scan, "big.nii"), case.save(artery, "aorta.nii.gz")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, processes=True, **options) as cluster:
        words = [*PROGRAM, "batch", manifest(case, "a"), "-o", case.out, "--method", "penalized"]
        with subprocess.Popen([*words, "--scheduler", cluster.scheduler_address]) as process:
            wait_for((case.out / "a" / PARTIAL_FOLDER).exists)
            process.send_signal(signal.SIGINT)
        worker = psutil.Process(cluster.workers[0].pid)
        wait_for(lambda: not worker.children())
    assert not (case.out / "a").exists()


@pytest.mark.filterwarnings("ignore:.*flock")
def test_a_file_system_without_flock(case, clean_flow, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", refuse)
    np.testing.assert_array_equal(case.flow(), clean_flow)
    assert not list(case.out.glob(".*"))


def test_a_map_that_is_open_as_on_windows_keeps_the_whole_result(case, monkeypatch):
    def rename_unless_open(path, target):
        if path == case.out / "mtt.nii.gz":
            raise PermissionError
        return rename(path, target)

    record, rename = case.run().record, Path.rename
    before = snapshot(case.out)
    assert {*record["files"], "run.json"} == {path.name for path in before}
    monkeypatch.setattr(Path, "rename", rename_unless_open)
    with refused("file_in_use"):
        case.run(method="tsvd")
    assert snapshot(case.out) == before


@pytest.mark.parametrize("name", ["p01.", "NUL", "com1.txt", "a:b"])
def test_ids_that_windows_cannot_hold(case, monkeypatch, name):
    monkeypatch.setattr("dcedeconv.cohort.manifest.ON_WINDOWS", True)
    with refused("manifest_invalid", name) as caught:
        plan(manifest(case, name), case.out)
    assert [fault.code for fault in caught.value.faults] == ["id_invalid"]


def test_comments_and_na_in_a_manifest(case):
    text = "id,scan,aif_mask,dt\n# moved,x.nii,y.nii,\na,scan.nii.gz,aorta.nii.gz,NA\n"
    (job,) = plan(case.write("m.csv", text), case.out)
    assert (job.id, job.settings.dt) == ("a", None)


def test_a_very_wide_delay_range_is_refused(case):
    with refused("option_value", "delay"):
        case.run(delay_range=(-1e5, 1e5))


def test_a_vox_offset_of_0_means_352(case, clean_flow):
    case.scan = case.save(SIGNAL, "scan.nii")
    content = case.scan.read_bytes()
    case.scan.write_bytes(content[:108] + bytes(4) + content[112:])
    np.testing.assert_array_equal(case.flow(), clean_flow)
