from dcedeconv.cohort.batch import plan

from ..helpers import SIGNAL, command, refusal, refused


def test_every_fault_is_listed_and_nothing_runs(case):
    rows = ["a", "A", "../up", "cohort.csv", ""]
    text = "id,scan,aif_mask,dt,hematocrt\n" + "".join(
        f"{row},scan.nii.gz,aorta.nii.gz\n" for row in rows
    )
    text += "b,absent.nii,aorta.nii.gz\nc,scan.nii.gz,aorta.nii.gz,soon\nd,scan.nii.gz\n"
    done = command("batch", case.write("m.csv", text), "-o", case.out)
    assert done.exit_code == 1
    for name in "'hematocrit'", "'../up'", "'cohort.csv'", "absent.nii", "8: --dt":
        assert name in done.stderr
    faults = refusal("batch", case.folder / "m.csv", "-o", case.out).faults
    expected = [
        "unknown_column",
        "id_repeated",
        *["id_invalid"] * 3,
        "file_missing",
        "option_value",
        "no_aif",
    ]
    assert [fault.code for fault in faults] == expected
    assert not case.out.exists()


def test_a_dry_run_writes_nothing(case):
    manifest = case.write("m.tsv", "id\tscan\taif_mask\na\tscan.nii.gz\taorta.nii.gz\n")
    assert command("batch", manifest, "-o", case.out, "--dry-run").exit_code == 0
    assert not case.out.exists()


def test_cells_win_over_the_command_line(case):
    times = case.write("t.txt", "0")
    frames = [case.save(SIGNAL[..., k], f"dyn_{k}.nii") for k in range(2)]
    text = (
        "My cohort\r\n\r\nID;Scan;AIF mask;Times;Delay range;Save;ROI;roi;No report\r\n"
        "001;scan.nii.gz;aorta.nii.gz;;;;;;\r\n"
        "é 2;dyn_*.nii;.\\aorta.nii.gz;t.txt;-1,5 9;irf fit;aorta.nii.gz;dyn_0.nii;TRUE\r\n"
    )
    first, second = plan(case.write("m.csv", text, "cp1252"), case.out, dt=3, delay=1)
    assert (first.id, first.settings.dt, first.settings.delay) == ("001", 3, 1)
    given = second.settings
    assert (second.scans, second.folder) == (frames, case.out / "é 2")
    assert (given.dt, given.times, given.delay, given.delay_range) == (None, times, None, (-1.5, 9))
    assert (given.save, given.roi, given.no_report) == (
        ("irf", "fit"),
        (case.mask, frames[0]),
        True,
    )


def test_a_table_that_is_no_manifest(case):
    with refused("no_header"):
        plan(case.write("m.csv", "a,b\n1,2\n"), case.out)


def test_a_users_own_cohort_csv_is_not_replaced(case):
    manifest = case.write("cohort.csv", "id,scan,aif_mask\na,scan.nii.gz,aorta.nii.gz\n")
    assert refusal("batch", manifest, "-o", case.folder).code == "output_is_input"
