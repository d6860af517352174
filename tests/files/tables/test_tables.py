import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcedeconv import InputError
from dcedeconv.files.tables.csv_output import format_csv
from dcedeconv.files.tables.table import read_table
from dcedeconv.files.tables.times_and_aif import read_aif, read_times

from ...helpers import refused

TIMES = np.array([0, 1.5, 3, 4.5, 6, 8.25, 1200.5])


def column(spelling, header="", factor=1):
    return header + "".join(spelling.format(t * factor, k + 1) for k, t in enumerate(TIMES))


def contents(path):
    table = read_table(path)
    return table.names, [table.column(i).tolist() for i in range(len(table.names))]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        column("{}\n"),
        column("{:g}\r").replace(".", ","),
        column("{:.2f}\r\n").replace(".", ","),
        column("{} "),
        column("{},", "time,"),
        column("{};").replace(".", ","),
        column("{:.3e}\n", "# seconds\n").replace("1.200e+03", "1200.5"),
        column("{1};{0}\r\n\r\n", "Étude 12, visite 2\r\n\r\nFrame;TIME (S)\r\n").replace(".", ","),
        column("{1}\t{0:.0f}\n", "frame\tTime [ms]\n", 1000),
        column("{1}  {0}\n", "frame  time (min)\n", 1 / 60),
        column("{1},{0}\n", "frame,time\n-,msec\n", 1000),
        column("{1},{0}\n", ",timeMs\n", 1000),
        column("{1} {0}\n"),
        column('"{:,.1f}"\n', '"Time, ms"\n', 1000),
        column('{1},"{0:,.2f}",,\n', "sep=,\nframe,t,,\n") + ",,,\nExported by hand\n",
    ],
)
def test_ways_to_save_times(case, text, encoding):
    np.testing.assert_allclose(read_times(case.write("t.csv", text, encoding))[0], TIMES)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "file_empty"),
        ("time\nsoon\n", "no_numbers"),
        ("time,a\n#DIV/0!,0.5\n1,2.5\n2,2.5\n", "not_a_number DIV.*line 2"),
        ("time\n0x\n1\n2\n", "not_a_number line 2"),
        ("time,a\n0 s,1\n1 s,2\n", "not_a_number 0 s"),
        ("PK\x03\x04", "file_format"),
        ("time\n0\n1\n2x\n3\n", "not_a_number '2x'.*line 4"),
        ("time,a\n0,x1\n1,2\n,3\n3,4\n", "not_a_number line 4"),
        ("time,a\n0,1\n1,2,3\n2,2\n", "row_length 3.*3 cells"),
        ("time\n0\n500\n1,500\n3,000\n", "number_ambiguous 1,500"),
        ("0,0\n3,250\n6,1200\n", "number_ambiguous 6,1200"),
        ("a,b\n0,1\n2,3\n", "time_column_unclear"),
        ("time (us)\n0\n5\n", "time_unit_unknown"),
        ("time,a\n0,5,1,5\n1,5,2,5\n", "header_length"),
    ],
)
def test_ambiguous_or_damaged_tables_say_why(case, text, cause):
    with refused(cause, "t.csv"):
        read_times(case.write("t.csv", text))


def test_an_aif_must_match_the_times_of_the_scan(case):
    times, warnings = np.arange(8.0), []

    def read(own):
        path = case.write("a.csv", format_csv(["t", "AIF", "other"], np.c_[own, 2 * own, own]))
        return read_aif(path, None, times, lambda code, _: warnings.append(code))

    np.testing.assert_array_equal(read(times), 2 * times)
    assert not warnings
    np.testing.assert_allclose(read(np.arange(0, 9, 0.3)), 2 * times)
    assert warnings == ["aif_times"]
    for own in 2 * times, times[:7]:
        with refused("aif_times_differ"):
            read(own)


names = st.from_regex(r"[A-Za-zé=+@][A-Za-zé ,;\"]{0,6}[x-z]", fullmatch=True)
numbers = st.floats(-1e12, 1e12) | st.integers(-2000, 2000).map(float)


@settings(max_examples=150)
@given(
    st.lists(names, min_size=1, max_size=4, unique=True),
    st.sampled_from([",", ";", "\t"]),
    st.data(),
)
def test_tables_round_trip(case, header, delimiter, data):
    row = st.lists(numbers, min_size=len(header), max_size=len(header))
    rows = data.draw(st.lists(row, min_size=7, max_size=10))
    expected = header, np.transpose(rows).tolist()
    assert contents(case.write("t.csv", format_csv(header, rows))) == expected
    quoted = delimiter.join('"' + name.replace('"', '""') + '"' for name in header)
    lines = "\r\n".join(delimiter.join(f"{value:.17e}" for value in row) for row in rows)
    lines = lines.replace(".", ",") if delimiter == ";" else lines
    assert contents(case.write("t.csv", f"{quoted}\r\n{lines}", "utf-16")) == expected


pieces = st.sampled_from(
    ["time", "1", "25", "0", ",", ";", "\t", " ", ".", '"', "\n", "\n", "#", "e", "-", "(s)", "nan"]
)


@settings(max_examples=500)
@given(st.lists(pieces, max_size=40).map("".join).map(str.encode) | st.binary(max_size=40))
def test_any_bytes_give_a_table_that_round_trips_or_our_own_error(case, content):
    path = case.folder / "t.csv"
    path.write_bytes(content)
    try:
        columns = contents(path)[1]
        read_times(path)
    except InputError as error:
        assert "t.csv" in str(error)
    else:
        rows = np.tile(np.c_[np.arange(len(columns[0])), np.transpose(columns)], (7, 1))
        again = contents(case.write("t.csv", format_csv(["x"] * rows.shape[1], rows)))[1]
        np.testing.assert_array_equal(again, rows.T)
