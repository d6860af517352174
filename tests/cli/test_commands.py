import re
import subprocess
import sys

import numpy as np
import pytest

from dcedeconv.files.tables.csv_output import format_csv
from dcedeconv.runtime import limits
from dcedeconv.settings import GROUPS, OPTIONS
from dcedeconv.settings.rules import TABLE_ONLY_OPTIONS, option_name

from ..helpers import ARRIVAL, TIMES, USUAL_MAPS, blood, command, image, refused, rows_of, tissue


@pytest.mark.parametrize(
    "options",
    [
        "--method tsvd --scale 0.1",
        "--method tikhonov --save coefficients",
        "--method penalized --delay-range 0 5",
        "--regularization 0.1",
        "--tr 0.004",
        "--inflow",
        "--signal spgr --t1 1000",
        "--dt 2 --times t.txt",
        "--dt nan",
        "--delay 1 --delay-range 0 5",
        "--delay-range 5 0",
        "--aif a.csv",
        "--aif-column a",
        "--hematocrit 42",
        "--drop-frames 9-3",
        "--max-terms 1.5",
        "--save maps",
        "--jobs 0",
    ],
)
def test_wrong_usage_exits_2_and_names_the_option(case, options):
    done = case.command(*options.split())
    assert done.exit_code == 2
    assert [word for word in options.split() if word.startswith("--")][-1] in done.stderr.split(
        "Error"
    )[1]
    assert not case.out.exists()


def test_a_misspelt_keyword_is_named(case):
    with refused("unknown_option", "max_terms"):
        case.run(maxterms=3)


def test_messages_go_to_stderr_and_an_unusable_input_exits_1(case):
    done = case.command("--no-report", "--delay-range", "-1", "9")
    assert (done.exit_code, done.stdout) == (0, "")
    assert "70 frames, 2 s apart" in done.stderr
    assert case.command("--no-report", "-q", "--overwrite").output == ""
    done = case.command()
    assert done.exit_code == 1
    assert "--overwrite" in done.stderr


def test_help_and_a_run_without_report_load_no_more_than_they_need(case):
    def loaded(*arguments):
        script = (
            "import atexit, sys, dcedeconv.cli; atexit.register(lambda: print(*sys.modules)); "
            "dcedeconv.cli.main()"
        )
        done = subprocess.run(
            [sys.executable, "-c", script, *arguments], capture_output=True, check=True
        )
        return set(done.stdout.decode().splitlines()[-1].split())

    assert loaded("run", "--help") & {"click", "numpy"} == {"click"}
    heavy = {"matplotlib", "pydicom", "gdcm", "numba", "sklearn", "charset_normalizer"}
    assert not heavy & loaded("run", case.scan, "--aif-mask", case.mask, "--no-report")


def test_slurm_limits_the_default_jobs(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert limits.usable_cores() == 1


@pytest.mark.parametrize("method", ["bayes", "penalized", "tikhonov"])
@pytest.mark.parametrize(
    ("name", "aif"), [("remiscan/t0.csv", "AIF"), ("minipig/curves.csv", "aorta")]
)
def test_curves_gives_the_numbers_of_run(reference, case, name, aif, method):
    done = command("curves", reference / name, "--aif-column", aif, "--method", method)
    assert done.exit_code == 0, done.output
    curves = np.loadtxt(reference / name, delimiter=",", skiprows=1).T[1:]
    case.save(image(curves[:, None, None]))
    case.save(np.uint8(np.arange(len(curves)) == 0)[:, None, None], "aorta.nii.gz")
    case.run(times=reference / name, method=method)
    rows = rows_of(done.stdout)
    assert len(rows) == len(curves) - 1
    for key in set(rows[0]) - {"curve", "flags"}:
        np.testing.assert_allclose(
            [float(row[key]) for row in rows], case.map(key).ravel()[1:], rtol=1e-4
        )


@pytest.fixture
def table(case):
    t = TIMES - ARRIVAL
    columns = np.c_[TIMES, blood(t), tissue(t - 2, 50, 40), tissue(t, 120, 20)]
    return case.write("c.csv", format_csv(["Time (s)", "aif", "=1+1", "$\\nope$"], columns))


def test_curves_saves_and_plots(case, table):
    irf, fit, plot = (case.folder / name for name in ("irf.csv", "fit.csv", "plot.png"))
    arguments = (
        "curves",
        table,
        "--aif-column",
        "AIF",
        "--save-irf",
        irf,
        "--save-fit",
        fit,
        "--plot",
        plot,
    )
    rows = rows_of(command(*arguments).stdout)
    assert list(rows[0]) == ["curve", *USUAL_MAPS[:-1], "flags"]
    assert rows[0]["curve"] == "'=1+1"
    flows = [float(row["beta"]) for row in rows]
    assert flows == pytest.approx([50, 120], rel=0.03)
    assert 6000 * np.loadtxt(irf, delimiter=",", skiprows=1)[0, 1:] == pytest.approx(
        flows, rel=1e-4
    )
    data, fitted = (np.loadtxt(path, delimiter=",", skiprows=1) for path in (table, fit))
    np.testing.assert_allclose(fitted[:, 1:], data[:, 2:], atol=1)
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in command(*arguments).stderr
    assert command(*arguments[:4], "--save-fit", table, "--overwrite").exit_code == 2


def test_curves_never_takes_frame_numbers_for_times(case, table):
    lines = table.read_text().splitlines()
    path = case.write("d.csv", "\n".join(f"{k or 'Frame'},{line}" for k, line in enumerate(lines)))
    expected = command("curves", table, "--aif-column", "aif").stdout
    for options in [], ["--time-column", "time (s)"], ["--dt", 2]:
        assert command("curves", path, "--aif-column", "aif", *options).stdout == expected
    assert (
        len(rows_of(command("curves", table, "--aif-column", "aif", "--columns", "=1+1").stdout))
        == 1
    )
    path.write_text(re.sub(r"(?m)^([^,]*),[^,]*", r"\1", path.read_text()))
    assert "--time-column" in command("curves", path, "--aif-column", "aif").stderr


def test_curves_warns_of_rows_not_to_trust(case, table):
    assert command("curves", table, "--aif-column", "aif").codes == []
    penalized = command("curves", table, "--aif-column", "aif", "--method", "penalized")
    assert min(float(row["beta"]) for row in rows_of(penalized.stdout)) < 0
    assert "doubtful_curves" in penalized.codes
    table.write_text(table.read_text().rpartition(",")[0] + ",NA\n")
    assert command("curves", table, "--aif-column", "aif").codes == ["doubtful_curves"]


def test_help_lists_options_in_groups():
    text = command("run", "--help").stdout
    places = [
        text.index(words)
        for words in (GROUPS["aif"] + ":", "--aif-mask FILE", GROUPS["signal"], "--tr ")
    ]
    assert places == sorted(places)


def test_the_short_help_has_a_dozen_options_and_the_long_one_all():
    short, whole = (
        re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", command("run", h).output)
        for h in ("-h", "--help")
    )
    assert (len(short), short[0]) == (12, "--auto")
    assert set(whole) >= {*short, *map(option_name, OPTIONS.keys() - TABLE_ONLY_OPTIONS.keys())}
