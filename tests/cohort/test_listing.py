"""From a BIDS tree or a DICOM archive to a manifest, and from a cohort back to BIDS."""

import json
import shutil

import numpy as np
import pytest

import dcedeconv

from ..files.images.dicom.exports import DATA, clock, export, series
from ..helpers import ARTERY, SIGNAL, codes, command, image, load, refusal, rows_of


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
