"""Tables as other programs and other countries write them."""

import numpy as np
import pytest

from dcedeconv import fit_table
from dcedeconv.files.tables.csv_output import format_csv
from dcedeconv.files.tables.table import read_table
from dcedeconv.files.tables.times_and_aif import read_times

from ...helpers import ARRIVAL, TIMES, blood, command, refused, rows_of, tissue

AIF, CURVE = blood(TIMES - ARRIVAL), tissue(TIMES - ARRIVAL - 1, 80, 30)


def table(name="time", times=TIMES, region="kidney"):
    rows = (f"{t},{a:.4f},{c:.4f}\n" for t, a, c in zip(times, AIF, CURVE, strict=True))
    return f"{name},aorta,{region}\n" + "".join(rows)


def fitted(case, text, encoding="utf-8", **options):
    found = fit_table(case.write("c.csv", text, encoding), aif_column="aorta", **options)
    np.testing.assert_allclose(found.fit.beta, 80, rtol=0.03)
    return [row["curve"] for row in rows_of(found.results_csv())], [
        each["code"] for each in found.record["findings"]
    ]


@pytest.mark.parametrize("name", ["Slice", "", " ", "Bild", "X", "time point", "フレーム"])
@pytest.mark.parametrize("first", [0, 1])
def test_frame_numbers_are_never_seconds(case, name, first):
    text = table(name, first + np.arange(TIMES.size))
    with refused("no_frame_times", "--dt"):
        fitted(case, text)
    assert fitted(case, text, dt=2)[0] == ["kidney"]


@pytest.mark.parametrize(
    ("layout", "start"),
    [
        ("{h:02}{m:02}{s:02}.250000", 37800),
        ("{h:02}{m:02}{s:02}.250000", 35950),
        ("{h:02}{m:02}{s:02}", 86350),
        ("{h}:{m:02}:{s:02}", 86350),
        ("{m}:{s:02}", 0),
        ("{m:02}:{s:02}.5", 3550),
    ],
)
def test_clocks(case, layout, start):
    seconds = (start + TIMES).astype(int)
    cells = [layout.format(h=t // 3600 % 24, m=t // 60 % 60, s=t % 60) for t in seconds]
    assert fitted(case, table("AcquisitionTime", cells)) == (["kidney"], [])


@pytest.mark.parametrize(
    "name", ["time", "Zeit (Minuten)", "temps (mn)", "時間 (分)", "Время, мин"]
)
def test_minutes(case, name):
    assert ("frame_times" in fitted(case, table(f'"{name}"', TIMES / 60))[1]) == (name == "time")


@pytest.mark.parametrize("region", ["N", "volume", "Mean", "index", "Slice"])
def test_a_region_may_be_named_like_a_statistic(case, region):
    assert fitted(case, table(region=region))[0] == [region]


@pytest.mark.parametrize("count", [1, 9, 200])
def test_curves_along_rows(case, count):
    rows = [("time", *TIMES), ("aorta", *AIF), *((f"roi {k}", *CURVE) for k in range(count))]
    assert len(fitted(case, "\n".join(",".join(map(str, row)) for row in rows))[0]) == count


def test_statistics_below_the_data(case):
    below = "".join(f"{name},9,3\n" for name in ("Mean", "SD", "Min", "Max"))
    assert fitted(case, table() + below)[1] == ["table_rows"]


@pytest.mark.parametrize(
    ("encoding", "time", "region"),
    [
        ("shift_jis", "時間", "腎臓の皮質"),
        ("gbk", "时间", "肾脏皮质"),
        ("cp949", "시간", "신장 피질"),
        ("cp1251", "Время", "Почка"),
        ("cp1252", "Temps", "Médullaire"),
    ],
)
def test_code_pages(case, encoding, time, region):
    assert fitted(case, table(time, region=region), encoding)[0] == [region]
    done = command(
        "curves", case.folder / "c.csv", "--aif-column", "aorta", "--plot", case.folder / "p.png"
    )
    assert done.exit_code == 0


def test_a_carriage_return_stays_in_its_cell():
    assert rows_of(format_csv(["region", "x"], [["a\rb", 1]])) == [{"region": "a\rb", "x": "1"}]


@pytest.mark.parametrize(("read", "row"), [(read_times, "1\n"), (read_table, "1,2,3,4,5,6\n")])
def test_a_huge_table_is_refused_at_a_stated_limit(case, read, row):
    with refused("too_large"):
        read(case.write("t.csv", row * 2_000_000))
