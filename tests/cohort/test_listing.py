"""From a BIDS tree or a DICOM archive to a manifest, and from a cohort back to BIDS."""

import json
import shlex
import shutil
import subprocess
import sysconfig
from pathlib import Path

import numpy as np
import pytest

import dcedeconv
from dcedeconv.cohort.batch import plan_cohort

from ..files.images.dicom.exports import DATA, clock, export, series
from ..helpers import ARTERY, SIGNAL, body, codes, command, image, load, refusal, rows_of


def save(root, name, data=SIGNAL, **sidecar):
    """Write an image with a BIDS name into its folder."""
    kind, _, name = name.partition("/")
    folder = root.joinpath(
        *(part for part in name.split("_") if part[:4] in ("sub-", "ses-")), kind
    )
    folder.mkdir(parents=True, exist_ok=True)
    image(data).to_filename(folder / f"{name}.nii.gz")
    if sidecar:
        (folder / f"{name}.json").write_text(json.dumps(sidecar))
    return folder / f"{name}.nii.gz"


def listed(folder, *options):
    done = command("manifest", folder, "-o", folder.parent / "m.csv", "--overwrite", *options)
    return rows_of((folder.parent / "m.csv").read_text()), done.codes


def test_a_tree_becomes_a_cohort_and_then_derivatives(tmp_path):
    root = tmp_path / "rawdata"
    for session in "2", "10":
        save(root, f"perf/sub-01_ses-{session}_dce", SIGNAL + int(session))
        save(tmp_path / "derivatives/a", f"dce/sub-01_ses-{session}_desc-AIF_T1map", ARTERY)
        save(root / "derivatives/b", f"dce/sub-01_ses-{session}_label-tumour_mask", 1 - ARTERY)
    (root / "participants.tsv").write_bytes("Participant ID;Arm\r\n01;Prüfarm\r\n".encode("utf-16"))
    rows, said = listed(root, "--covariates", "arm")
    assert [(row["subject"], row["visit"], row["arm"]) for row in rows] == [
        ("01", "2", "Prüfarm"),
        ("01", "10", "Prüfarm"),
    ]
    assert said == []
    cohort, out = tmp_path / "cohort", tmp_path / "out"
    assert (
        command(
            "batch", tmp_path / "m.csv", "-o", cohort, "--group-by", "arm", "--no-report"
        ).exit_code
        == 0
    )
    assert rows_of((cohort / "groups.csv").read_text())[0]["group"] == "Prüfarm"
    assert next(cohort.glob("figures/*tumour*.pdf")).read_bytes().startswith(b"%PDF")

    command("export", cohort, "--format", "bids", "-o", out)
    command("export", cohort, "--format", "bids", "-o", out, "--map", "main", "--overwrite")
    stem = out / "sub-01/ses-10/dce/sub-01_ses-10_desc-dcedeconv_flow"
    assert sorted(path.name.split("_")[-1] for path in stem.parent.glob("*.json")) == [
        f"{name}.json" for name in ("delay", "flow", "flowsd", "mtt", "volume")
    ]
    np.testing.assert_array_equal(
        load(f"{stem}.nii.gz"), load(cohort / "sub-01_ses-10/beta.nii.gz")
    )
    sidecar = json.loads(stem.with_suffix(".json").read_text())
    assert (sidecar["Units"], sidecar["Description"]) == ("mL/min/100mL", "Blood flow")
    assert (
        refusal("export", cohort, "--format", "bids", "-o", root.parent / "x", "--like", root).code
        == "option_not_applicable"
    )


def test_a_raw_dataset_is_never_overwritten_by_an_export(case):
    case.run()
    description = case.write("dataset_description.json", "{}")
    assert (
        refusal("export", case.out, "--format", "bids", "-o", case.folder, "--overwrite").code
        == "output_not_ours"
    )
    assert description.read_text() == "{}"


def test_what_is_unclear_is_named_and_the_rest_is_listed(tmp_path):
    root = tmp_path / "raw"
    save(root, "dce/sub-a_DCE", RepetitionTimeExcitation=0.004, FlipAngle=20)
    for name in (
        "anat/sub-a_flip-1_VFA",
        "anat/sub-a_flip-2_VFA",
        "fmap/sub-a_TB1map",
        "anat/sub-d_T1w",
    ):
        save(root, name, ARTERY)
    for run in 1, 2:
        save(root, f"dce/sub-b_run-{run}_DCE")
    save(root, "dce/sub-c_DCE").with_name("sub-c_DCE.json").write_text("{")
    (row,), said = listed(root)
    assert said == ["several_candidates", "scan_passed_over"]
    assert (row["id"], row["vfa"].count(";"), row["b1"], row["signal"]) == (
        "sub-a",
        1,
        "raw/sub-a/fmap/sub-a_TB1map.nii.gz",
        "spgr",
    )
    (tmp_path / "empty").mkdir()
    assert refusal("manifest", tmp_path / "empty", "-o", tmp_path / "none.csv").code == "no_scan"
    assert not (tmp_path / "none.csv").exists()


def test_sidecars_are_inherited_and_the_nearest_wins(tmp_path):
    scan = save(tmp_path, "dce/sub-a_ses-1_acq-fast_DCE", FlipAngle=25)
    for name, fields in {
        "DCE.json": {"RepetitionTimeExcitation": 0.003, "FlipAngle": 10},
        "acq-slow_DCE.json": {"RepetitionTimeExcitation": 0.009},
        "sub-a/sub-a_acq-fast_DCE.json": {"RepetitionTimeExcitation": 0.005},
    }.items():
        (tmp_path / name).write_text(json.dumps(fields))
    result = dcedeconv.run(scan, aif_mask=ARTERY, signal="spgr", no_report=True)
    assert (result.record["settings"]["tr"], result.record["settings"]["flip_angle"]) == (0.005, 25)
    assert sum(file["role"] == "sidecar" for file in result.record["inputs"]) == 3
    assert "bids_output" in codes(result, "note")


def study(patient, date, **options):
    tags = {
        "PatientID": patient,
        "StudyDate": date,
        "StudyInstanceUID": f"1.2.{date}.{len(patient)}",
    }
    return series(
        lambda t, k, z: {"AcquisitionTime": clock(t + 200 * options.get("number", 0))} | tags,
        **options,
    )


@pytest.fixture
def archive(tmp_path):
    folder = tmp_path / "archive"
    export(folder / "a/deep", study("SECRET", "20210301"))
    shutil.make_archive(
        folder / "b", "zip", export(tmp_path / "packed", study("SECRET", "20200101"))
    )
    export(folder / "c", study("SECRET22", "20190101") + study("SECRET22", "20190101", number=8))
    export(folder / "d", study("SECRET22", "20190601"))
    export(folder / "e", study("SECRET22", "20190301", data=DATA[..., :1]))
    return folder


def test_dicom_studies_are_grouped_by_patient_and_ordered_by_date(archive):
    rows, said = listed(archive)
    assert [(row["subject"], row["visit"], row["scan"]) for row in rows] == [
        ("1", "1", "archive/b.zip"),
        ("1", "2", "archive/a/deep"),
        ("2", "2", "archive/d"),  # Its first visit has two dynamic series.
    ]
    assert said == ["several_candidates"]
    assert "SECRET" not in str(rows)


def two_visits(root, first, second, subject="01"):
    for visit in first, second:
        save(root, f"dce/sub-{subject}_ses-{visit}_DCE")


def visits_of(root):
    rows, said = listed(root)
    return [row["visit"] for row in rows], said


@pytest.mark.parametrize(
    "names", [("pre", "post"), ("screening", "cycle2"), ("day15", "week4"), ("2", "10")]
)
def test_names_that_show_the_order_of_time(tmp_path, names):
    two_visits(tmp_path / "raw", *names)
    assert visits_of(tmp_path / "raw") == (list(names), [])


def test_the_alphabet_alone_gives_a_warning(tmp_path):
    two_visits(tmp_path / "raw", "rest", "drug")
    assert visits_of(tmp_path / "raw") == (["drug", "rest"], ["visits_unclear"])


@pytest.mark.parametrize(
    "table",
    [
        "session_id\tacq_time\nses-a\t1900-03-01T09:00:00Z\nses-b\t1900-01-05T09:00:00Z\n",
        "Visits\n\nSession ID;Acq Time\r\nA;01.03.2020 9:00\r\n;\r\nB;05.01.2020\r\n",
        "session_id,date\na,3/1/2020\nb,1/25/2020\n",
        "session_id,date\na,1/3/2020\nb,25/1/2020\n",
        "session_id\tacq_time\nses-a\t43891\nses-b\t43835,5\n",
        'session_id,acq_time\na,"Mar 1, 2020"\nb,20200105\n',
    ],
)
def test_dates_give_the_order_however_they_are_saved(tmp_path, table):
    two_visits(tmp_path / "raw", "a", "b")
    (tmp_path / "raw/sub-01/sub-01_sessions.tsv").write_text(table)
    assert visits_of(tmp_path / "raw") == (["b", "a"], [])


@pytest.mark.parametrize("dates", [("1/3/2020", "2/1/2020"), ("soon", "2020-01-01")])
def test_doubtful_dates_are_named(tmp_path, dates):
    two_visits(tmp_path / "raw", "1", "2")
    text = "session_id\tacq_time\nses-1\t{}\nses-2\t{}\n".format(*dates)
    (tmp_path / "raw/sub-01/sub-01_sessions.tsv").write_text(text)
    assert visits_of(tmp_path / "raw") == (["1", "2"], ["visits_unclear"])


def test_a_missed_first_visit_does_not_move_the_baseline(tmp_path):
    root = tmp_path / "study/rawbids"
    two_visits(root, "2", "3")
    two_visits(root, "1", "3", subject="02")
    assert visits_of(root.parent) == (["1", "3", "2", "3"], [])
    manifest = tmp_path / "own.csv"
    scan = next(root.rglob("*.nii.gz"))
    rows = ["a,s1,post", "b,s2,pre", "c,s2,post"]
    manifest.write_text("id,subject,visit,scan\n" + "".join(f"{row},{scan}\n" for row in rows))
    assert plan_cohort(manifest, tmp_path / "out", auto=True)[1].visits == ["pre", "post"]


@pytest.mark.parametrize(
    "name",
    [
        "anat/sub-a_ce-gad_T1map",
        "anat/sub-a_acq-post_T1map",
        "anat/sub-a_inv-1_IRT1",
        "fmap/sub-a_flip-1_TB1DAM",
        "fmap/sub-a_B1map",
        "anat/sub-a_space-MNI152NLin6Sym_label-x_mask",
        "dce/sub-a_run-2_label-x_mask",
        "dce/sub-a_side-left_mask",
    ],
)
def test_an_image_that_does_not_fit_the_scan_is_named_and_not_used(tmp_path, name):
    root = tmp_path / "raw"
    save(root, "dce/sub-a_run-1_DCE")
    path = save(root, name, ARTERY)
    done = command("manifest", root, "-o", tmp_path / "m.csv")
    assert done.codes == ["input_passed_over"]
    assert str(path) in done.stderr
    assert list(rows_of((tmp_path / "m.csv").read_text())[0]) == ["id", "subject", "scan"]


def test_derived_maps_label_images_and_odd_folders_reach_the_batch(tmp_path):
    root = tmp_path / "a;b/raw"
    save(root, "dce/sub-a_run-01_DCE", SIGNAL + 800, RepetitionTimeExcitation=0.004, FlipAngle=20)
    derived = root / "derivatives/maps"
    save(derived, "dce/sub-a_run-1_label-aorta_mask", ARTERY)
    save(derived, "anat/sub-a_T1map", np.full(ARTERY.shape, 1100.0), Units="ms")
    save(derived, "fmap/sub-a_TB1map", np.full(ARTERY.shape, 60.0), Units="%")
    save(derived, "anat/sub-a_dseg", np.uint8(2 - ARTERY))
    save(root / "derivatives/dcedeconv", "anat/sub-a_desc-dcedeconv_T1map", ARTERY)
    (derived / "dseg.tsv").write_text("index\tname\n1\tvessel\n2\ttumour\n")
    (root / "sub-a/up").symlink_to(root)
    (root / "participants.tsv").write_text("participant_id\tgroup\tstatus\nsub-a\tdrug\talive\n")
    done = command("manifest", root, "-o", tmp_path / "m.csv", "--covariates", "group,status")
    assert done.codes == []
    words = shlex.split(done.stderr.splitlines()[-1])[1:]
    words[words.index("cohort")] = tmp_path / "cohort"
    assert command(*words, "--no-report", "--no-inflow").exit_code == 0
    rows = rows_of((tmp_path / "cohort/cohort.csv").read_text())
    assert [(row["region"], row["group"], row["participant_status"]) for row in rows] == [
        ("vessel", "drug", "alive"),
        ("tumour", "drug", "alive"),
    ]
    assert (rows[0]["t1"], rows[0]["b1"]) == ("map", "True")


def test_a_broken_link_is_named(tmp_path, archive):
    (archive / "f.zip").symlink_to(tmp_path / "absent")
    assert "path_unreadable" in listed(archive)[1]


def test_one_id_with_two_sexes_gives_two_subjects(tmp_path):
    for sex, date in ("F", "20200101"), ("M", "20200201"):
        images = study("ANON", date)
        for each in images:
            each.PatientSex = sex
        export(tmp_path / "archive" / sex, images)
    rows, said = listed(tmp_path / "archive")
    assert ([row["subject"] for row in rows], said) == (["1", "2"], ["visits_unclear"])


@pytest.mark.parametrize("maps", [(), ("--map", "flow")])
def test_the_official_validator_accepts_the_export(case, maps):
    phantom = body((96, 72, 3), 40, noise=2, scanner=True, b1_dip=0.3)
    vfa = case.save(image(phantom.images["vfa"], phantom.affine), "vfa.nii")
    sequence = {"signal": "spgr", "tr": 0.004, "flip_angle": 20, "vfa_angles": (2, 10, 20)}
    case.hold(phantom).run(vfa=vfa, b1="fat", **sequence)
    dataset = case.folder / "bids"
    assert command("export", case.out, "--format", "bids", "-o", dataset, *maps).exit_code == 0
    assert bool(list(dataset.glob("sub-*/anat/*_T1map.nii.gz"))) == (not maps)
    validator = Path(sysconfig.get_path("scripts"), "bids-validator-deno")
    done = subprocess.run([validator, "--json", dataset], capture_output=True, check=False)
    report = json.loads(done.stdout)
    assert [each for each in report["issues"]["issues"] if each["severity"] == "error"] == []
    assert report["summary"]["subjects"] == ["out"]
