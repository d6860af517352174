import os
import signal
import subprocess
import threading
from contextlib import suppress

import psutil
import pytest

import dcedeconv
from dcedeconv.files.result_folder import PARTIAL_FOLDER

from ..helpers import ARTERY, PROGRAM, SIGNAL, Case, command, rows_of, snapshot, wait_for

IDS = ["a", "cut", "b", "=c<i>", "d"]


def write_cohort(case, ids=IDS):
    rows = ["id,scan,aif_mask,roi"]
    case.save(1 - ARTERY, "tissue.nii")
    for k, name in enumerate(ids):
        scan = case.save(SIGNAL * (9 if name == "d" else 1 + k / 50), f"{k}.nii.gz")
        if name == "cut":
            scan.write_bytes(scan.read_bytes()[:9000])
        rows.append(f"{name},{scan.name},aorta.nii.gz,tissue.nii")
    return case.write("manifest.csv", "\n".join(rows))


def results(folder):
    """Every file's name, and the content of those that hold numbers."""
    return {
        path.relative_to(folder): path.suffix == ".gz" and path.read_bytes()
        for path in folder.rglob("*")
        if path.name != "report.html"
    }


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    case = Case(tmp_path_factory.mktemp("cohort"))
    assert command("batch", write_cohort(case), "-o", case.out).exit_code == 1
    return case.out


def test_the_summary(undisturbed):
    rows = rows_of((undisturbed / "cohort.csv").read_text())
    assert [row["id"] for row in rows] == ["a", "cut", "b", "'=c<i>", "d"]
    assert [row["status"] for row in rows] == ["done", "failed", "done", "done", "done"]
    assert "1.nii.gz" in rows[1]["error"]
    assert [bool(row["outlier"]) for row in rows] == [False] * 4 + [True]
    region = rows_of((undisturbed / "a/regions.csv").read_text())[0]
    assert region.items() <= rows[0].items()
    html = (undisturbed / "index.html").read_text()
    assert html.index("1.nii.gz") < html.index("./d/report.html") < html.index("./a/report.html")
    assert "./%3Dc%3Ci%3E/report.html" in html
    assert "<i>" not in html


@pytest.mark.parametrize("how", ["kill the group", "kill the parent", "ctrl-c"])
def test_a_stopped_batch_resumes(case, undisturbed, how):
    arguments = [*PROGRAM, "batch", write_cohort(case), "-o", case.out, "--no-report", "-j", "1"]
    with subprocess.Popen(arguments, start_new_session=True, stderr=subprocess.PIPE) as process:
        wait_for((case.out / "b" / PARTIAL_FOLDER).exists)
        if how == "kill the parent":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGINT if how == "ctrl-c" else signal.SIGKILL)
        assert b"Traceback" not in process.communicate()[1]
    if how == "ctrl-c":
        assert process.returncode == -signal.SIGINT
        assert not list(case.out.rglob(".*"))
    finished = snapshot(case.out / "a")
    assert subprocess.run(arguments[:-2]).returncode == 1
    assert snapshot(case.out / "a") == finished
    assert results(case.out) == results(undisturbed)


def test_only_what_changed_is_redone(case):
    def redone(dt="", **options):
        text = f"id,scan,aif_mask,dt\na,scan.nii.gz,aorta.nii.gz,\nb,b.nii,aorta.nii.gz,{dt}\n"
        outcomes = dcedeconv.batch(case.write("m.csv", text), case.out, no_report=True, **options)
        assert not any(outcome.error for outcome in outcomes)
        return [outcome.id for outcome in outcomes if not outcome.skipped]

    case.save(SIGNAL, "b.nii")
    assert redone() == ["a", "b"]
    case.scan.touch()
    assert redone(jobs=1) == []
    assert redone(dt=3) == ["b"]
    case.save(SIGNAL + 1, "b.nii")
    assert redone(dt=3) == ["b"]
    case.sidecar(RepetitionTime=2)
    assert redone(dt=3) == ["a"]
    (case.out / "b/beta.nii.gz").unlink()
    assert redone(dt=3) == ["b"]
    assert redone(dt=3, overwrite=True) == ["a", "b"]


def test_a_killed_worker_does_not_stop_the_others(case):
    arguments = [*PROGRAM, "batch", write_cohort(case, "ab"), "-o", case.out, "-j", "1"]
    with psutil.Popen(arguments) as process:
        wait_for((case.out / "a" / PARTIAL_FOLDER).exists)
        process.children()[0].kill()
    rows = rows_of((case.out / "cohort.csv").read_text())
    assert [row["status"] for row in rows] == ["failed", "done"]
    assert "killed" in rows[0]["error"]
    assert not list(case.out.rglob(".*"))


def test_dask_gives_the_local_result_though_a_worker_is_killed(case, undisturbed):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    killed = []

    def kill_a_busy_worker(workers):
        wait_for(lambda: list(case.out.glob(f"*/{PARTIAL_FOLDER}")))
        victim = wait_for(lambda: next((w for w in workers if w.children()), None))
        with suppress(psutil.Error):
            victim.kill()
            killed.append(victim)

    with distributed.LocalCluster(n_workers=2, processes=True, **options) as cluster:
        workers = [psutil.Process(nanny.pid) for nanny in cluster.workers.values()]
        killer = threading.Thread(target=kill_a_busy_worker, args=[workers], daemon=True)
        killer.start()
        arguments = write_cohort(case), "-o", case.out, "--scheduler", cluster.scheduler_address
        assert subprocess.run([*PROGRAM, "batch", *arguments], timeout=300).returncode == 1
    assert len(killed) == 1
    assert results(case.out) == results(undisturbed)
