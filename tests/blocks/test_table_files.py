"""Tables as people, spreadsheets and loggers save them: the right numbers, or a clear refusal."""

import random

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.blocks.tables import sheets

CURVE = b.TableMap([0, 10.5, 20], [-1.25, 1050.5, 900])
PLAIN = "V,P\n0,-1.25\n10.5,1050.5\n20,900\n"
GRID = b.TableMap([[4, 7.5], [0, 2.5, 5]], [[1, 2, 3], [4, 5.5, 6]])
ROTOR = """# Pitch angle vector, 3 entries
0.0  2.5  5.0
# TSR vector, 2 entries
4.0  7.5
# Wind speed vector
11.4

# Power coefficient

0.1 0.2 0.3
0.4 0.45 0.4

#  Thrust coefficient
1 2 3
4 5.5 6
"""


@pytest.fixture
def file(tmp_path):
    def written(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return written


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        "V,P,\xb0C\n0,-1.25,\n10.5,1050.5,\xe9\n20,900,".encode("cp1252"),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", ",,\n", "\n\n,\n")),
        *(PLAIN.replace(",", delimiter) for delimiter in ("\t", ";", " | ", "   ", ", ")),
        "sep=;\nV;P\n0;-1,25\n10,5;1.050,5\n20;900",
        "V P\n0 -1,25\n10,5 1050,5\n20 900",
        'V,P\n0,"-1,25"\n"10,5","1 050,5"\n20,900',
        'V,P\n0,\u22121.25\n1.05D+01,"1,050.5"\n+20,9e2',
        "Module test\nSerial,12345\nDate,2024-01-31\n\nV,P\nvolt,watt\n" + PLAIN[4:] + "The end.",
        '"V\n(volt)","P\n(watt)"\n' + PLAIN[4:],
        PLAIN.replace("10.5", "\uff11\uff10\uff0e\uff15"),
        "# V P\n0 -1.25\n% checked\n10.5 1050.5\n20 900",
        "V (volt)   P (watt)\n0 -1.25\n10.5 1050.5\n20 900",
        ",V,P\n0,0,-1.25\n1,10.5,1050.5\n2,20,900",
        "\n,V,P\n,0,-1.25\n,10.5,1050.5\n,20,900",
        "V,P\n20,900\n0,-1.25\nV,P\n10.5,1050.5\n20,900",
        'V,note,P\n0,"a; b, c",-1.25\n10.5,lot 1 2 3 4,1050.5\n20,"two\nlines",900',
    ],
    ids=lambda content: ascii(content)[:40],
)
def test_a_curve_in_any_dress(file, content):
    assert b.TableMap.from_file(file(content)) == CURVE
    assert b.TableMap.from_file(file(content), "v", "P") == CURVE


def test_columns_by_number_and_without_a_header(file):
    assert b.TableMap.from_file(file(PLAIN[4:])) == CURVE
    assert b.TableMap.from_file(file("-1.25,0,7\n1050.5,10.5,7\n900,20,8"), -2, 0) == CURVE


@pytest.mark.parametrize(
    "content",
    [
        "a,b,c\n7.5,5,6\n4,0,1\n4,2.5,2\n4,5,3\n7.5,0,4\n7.5,2.5,5.5",
        ",0,2.5,5\n4,1,2,3\n7.5,4,5.5,6",
        "Cp\nratio\\pitch;5;2,5;0\n7,5;6;5,5;4\n4;3;2;1",
        "tsr/pitch 0 2.5 5\n4 1 2 3\n7.5 4 5.5 6",
    ],
)
def test_a_grid_as_rows_or_as_a_matrix(file, content):
    assert b.TableMap.from_file(file(content)) == GRID


def test_rotor_tables(file):
    assert b.TableMap.from_file(file(ROTOR), values="thrust") == GRID
    rotor = b.WindRotor.from_file(file(ROTOR), radius=63, inertia=4e7)
    assert rotor.values.tolist() == [[0.1, 0.2, 0.3], [0.4, 0.45, 0.4]]


def test_options_settle_what_a_file_leaves_open(file):
    path = file("x;y\n1;1.250\n2;\n3;2.500")
    for decimal, first in ((".", 1.25), (",", 1250)):
        table = b.TableMap.from_file(path, decimal=decimal, skip_missing=True)
        assert table == b.TableMap([1, 3], [first, 2 * first])
    gappy = file(",0,2.5,5\n4,1,2,3\n6,1,,1\n7.5,4,5.5,6")
    assert b.TableMap.from_file(gappy, skip_missing=True) == GRID
    with pytest.raises(sb.ParameterError, match="skip_missing must be True or False"):
        b.TableMap.from_file(gappy, skip_missing="no")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("V,P\n0,1\n1,\n2,3", "line 3 has no value in column 'P'"),
        ("V,P\n,1\n1,2\n2,3", "line 2 has no value in column 'V'"),
        ("V,P\n0,1\n1,2\n2", "line 4 has no value"),
        ("0,n/a\n1,2\n2,3", "line 1 has no value in column 1"),
        ("V,P\n0,1\n#N/A,2\n2,3\n3,4", "line 3 has no value"),
        ("V,P\nO.5,l.5\n1,2\n2,3\n3,4", "line 2, column 'V': 'O.5' is not"),
        ("V,P\n0,1\n1,2\n2,3\n3 V,4 W", "line 5, column 'V': '3 V' is not"),
        ("V|P\n0\t1\n1|2\n2|3\n3|4", "line 2, column 'V'"),
        ("V,P\n0.5.,,1\n1,2\n2,3\n3,4", "line 2 has 3 cells where 2"),
        ("a," * 20_000 + "a\n" + "1,2\n" * 501, "501 rows of 20001 cells"),
        ("#1\ndouble a(99999,99999)\n1 2", "99999 rows of 99999 cells"),
        ("V,P\n0,1\n1,1_0\n2,1e999", "line 3, column 'P'"),
        ("V,P\n0,1\n1,2\n2,3\nTotal,6", "line 5, column 'V': 'Total'"),
        ("V,P\n0,1\n1,2\n\nV,I\n5,6\n6,7", "line 5, column 'V'"),
        ("V,P\n0,5,1,5\n1,5,2,5", "line 2 has 4 cells where 2"),
        ("a b c\n0 1 2\n1 2\n2 3 4", "line 3 has 2 cells where 3"),
        ('V,P,note\n0,1,"5 inch\n1,2,\n2,3,\n3,4,x"', "line 2 opens a quote"),
        ("V;P\n1;1.250\n2;2.500", "'1.250' could be a fraction or thousands"),
        ("V;P\n1;0.5\n2;2,085\n3;2.25", "'2,085' could be a fraction or thousands"),
        ('"0,"1.5"\n"1","2.5"\n"2","3.5"', "line 1"),
        ('"0 "1.5"\n"1" "2.5"\n"2" "3.5"', "line 1"),
        ("V;P\n1;0.5\n2;2,5", "line 3, column 'P': '2,5' is not"),
        ("V,P\n0,1\n1,2\n1,3", "lines 3 and 4 give different values"),
        ("V,I,P\n0,3,0\n1,2,2\n2,1,2", "do not fill the grid of 3 by 3"),
        ("P,V\n0,0\n5,1\n2,2", "sorted by column 'V'"),
        ("V,I,P\n0,3,NaN\n1,2,NaN", "line 2 has no value in column 'P'"),
        ("V,P\n0 V,1 W\n1,2\n2,3\n3,4", "line 2, column 'V'"),
        ("V\n1\n2", "a column of numbers for each argument"),
        ("V,P\n0,1", "two or more points"),
        ("V,P\n", "no table of numbers"),
        ("", "no table of numbers"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        ("1," * 60_000, "limit of 100000 characters"),
        (ROTOR.replace("0.4 0.45 0.4\n", ""), r"power table has shape \(1, 3\)"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_what_could_be_misread_is_refused(file, content, message):
    with pytest.raises(sb.ParameterError, match=f"table.csv: .*{message}"):
        b.TableMap.from_file(file(content))


def test_a_decimal_mark_that_rests_on_the_last_cell_is_pointed_out(file, recwarn):
    """The file may have been cut in the middle of 1,400."""
    path, fractions = file("V;P\n1;1,200\n2;950\n3;1,4"), b.TableMap([1, 2, 3], [1.2, 950, 1.4])
    with pytest.warns(sb.DesignWarning, match="'1,200' is read as a fraction.*remove line 4"):
        assert b.TableMap.from_file(path) == fractions
    assert b.TableMap.from_file(path, decimal=",") == fractions
    b.TableMap.from_file(file("V;P\n1;1,200\n2;0,4"))
    assert not recwarn


@pytest.mark.parametrize("limit", ["MOST_BYTES", "MOST_LINES", "MOST_CELLS"])
def test_size_limits(file, monkeypatch, limit):
    monkeypatch.setattr(sheets, limit, 3)
    with pytest.raises(sb.ParameterError, match="the limit"):
        b.TableMap.from_file(file(PLAIN))


def test_wrong_names_are_answered(file, tmp_path):
    with pytest.raises(sb.ParameterError, match="Did you mean 'power'"):
        b.TableMap.from_file(file(PLAIN.replace("P", "power")), values="powr")
    with pytest.raises(sb.ParameterError, match="Choose one by its number"):
        b.TimeSeries.from_file(file("t,v (a),v (b)\n0,1,2"), values="v")
    with pytest.raises(sb.ParameterError, match=r"absent\.csv: it cannot be read"):
        b.TimeSeries.from_file(tmp_path / "absent.csv")


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("t", "86340", "86460.5"),
        ("time", "23:59", "24:01:00.5"),
        ("when", "2024-02-29T23:59:00", "2024-03-01T00:01:00.5"),
        ("when", "2024-03-30 23:59+01:00", "2024-03-31 01:01:00.5+02:00"),
        ("when", "01.02.2024 23:59", "02.02.2024 00:01:00.5"),
        ("when", "1/31/2024 11:59 PM", "2/1/2024 12:01:00.5 AM"),
        ("when", "31-Dec-23 23:59", "01-Jan-24 00:01:00.5"),
        ("Date (DD/MM/YYYY),clock", "01/02/2024,23:59", "02/02/2024,00:01:00.5"),
        ("elapsed", "0 days 23:59:00", "1 days 00:01:00.5"),
        ("clock,day", "23:59,2024/1/1", "0:01:00.5,2024/1/2"),
    ],
)
def test_times_in_any_dress(file, header, first, second):
    expected = b.TimeSeries([86340, 86460.5], [1, 2])
    assert b.TimeSeries.from_file(file(f"{header},y\n{first},1\n{second},2")) == expected
    assert b.TimeSeries.from_file(file(f"{header},y\n{second},2\n{first},1")) == expected


def test_the_columns_of_a_series(file):
    path = file("T,site,time (min),wind\n20,a,0,8\n21,b,2,9")
    assert b.TimeSeries.from_file(path) == b.TimeSeries([0, 2], [[20, 8], [21, 9]])
    assert b.TimeSeries.from_file(path, values="wind", time_unit=60).t.tolist() == [0, 120]
    assert b.TimeSeries.from_file(path, "T", ["wind"]) == b.TimeSeries([20, 21], [[8], [9]])


def test_the_order_of_day_and_month_is_never_guessed(file):
    path = file("day,y\n01/02/2024,1\n01/03/2024,2")
    with pytest.raises(sb.ParameterError, match="day_first"):
        b.TimeSeries.from_file(path)
    assert b.TimeSeries.from_file(path, day_first=True).t[1] == 29 * 86400
    assert b.TimeSeries.from_file(path, day_first=False).t[1] == 86400


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,y\n23:58,1\n23:59,1\n00:00,2", "goes back on line 4"),
        ("time,y\n45352.5,1\n45352.75,2", "may stand for dates"),
        ("Date,Time,y\n45464,12:00,1\n45465,13:00,2", "belong to the dates in column 'Date'"),
        ("time,y,day\n12:00,1,2024-01-31\n13:00,2,2024-02-01", r"give t=\[2, 0\]"),
        ("date,y\n20240131,1\n20240201,2", "may stand for dates"),
        ("start,y\n202401012350,1\n202401020000,2", "may stand for dates"),
        ("Run,Hour,y\n1,10,5\n2,11,6", "in column 'Run' or in column 'Hour'"),
        ("site,step,y\n7,0,5\n7,1,6\n7,2,7", "'site', but that stands still"),
        ("Year,DOY,MST,y\n2020,1,1059,5\n2020,1,1060,6", "'1060' is no HHMM"),
        ("Year,Month,Day,y\n2021,2,28,5\n2021,2,29,6", "'29' is no day"),
        ("Interval: 3 ticks\nn,y\n0,5\n1,6", "counts the rows"),
        ("Nr;Zeit [s];y\n1;0,0;5\n2;0,5;6", "in column 'Nr' or in column 'Zeit"),
        ("t,0,1,2\ny,5,6,7", "run along line 1"),
        ("time,y\n2023-02-28,1\n2023-02-29,2", "line 3, column 'time': '2023-02-29' is not a date"),
        ("time,y\n2024-01-01 10:00,1\n11:00,2", "line 3, .* written like the first"),
        ("time,y\n2024-01-01 10:00,1\n2024-01-01 27:00,2", "not a time of day"),
        ("t,y\n0,1 m\n1,2 m", "line 2, column 'y'"),
        ("y\n1\n2", "no column of numbers beside the time"),
    ],
)
def test_doubtful_series_are_refused(file, content, message):
    with pytest.raises(sb.ParameterError, match=message):
        b.TimeSeries.from_file(file(content))


DAMAGE = [*',;\n\t "#:-/.e09x', "", "1e308", "9" * 5000]


def test_damaged_files_raise_nothing_but_our_error(file):
    samples = [
        ROTOR,
        ",0,2,5\n4,1,2,3\n7,4,5,6",
        "d;c;y\n1.2.2024;1:30;0,5\n2.2.2024;2:30;1",
        "#1\ndouble a(2,2)\n0 5\n1 7",
        "Interval;0,5 ms\n\nNo.;U\n1;1\n2;2",
        "Year,Month,Day,Hour,y\n2020,2,28,23,1\n2020,3,1,0,2",
    ]
    rng, refused = random.Random(0), 0
    for kind in [b.TableMap, b.TimeSeries] * 150:
        text = list(rng.choice(samples))
        for _ in range(rng.randint(1, 3)):
            text[rng.randrange(len(text))] = rng.choice(DAMAGE)
        try:
            assert np.isfinite(kind.from_file(file("".join(text))).values).all()
        except sb.ParameterError:
            refused += 1
    assert 0 < refused < 300


def test_a_damaged_row_is_never_dropped_and_changes_no_other(file):
    rng, read = random.Random(0), 0
    table = np.array([[0, 1.5, -3], [10, 2.25, 40], [20, 0.5, 7], [30, 8, 0.75]])
    for _ in range(200):
        delimiter, k = rng.choice(",;\t| "), rng.randrange(len(table))
        rows = [delimiter.join(f"{x:g}" for x in row) for row in table]
        at = rng.randrange(1, len(rows[k]))
        rows[k] = rows[k][:at] + rng.choice(',;\t ":-.O9?') + rows[k][at + rng.randint(0, 1) :]
        try:
            series = b.TimeSeries.from_file(file("\n".join([delimiter.join("tuy"), *rows])))
        except sb.ParameterError:
            continue
        found, read = np.column_stack([series.t, series.values]), read + 1
        assert np.delete(found, k, 0).tolist() == np.delete(table, k, 0).tolist(), rows
    assert 0 < read < 100


@pytest.mark.parametrize("times", [("06:00:00", "06:01:00"), ("0", "60")])
@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_an_empty_column_of_values_is_called_empty(file, times, delimiter):
    path = file(f"time,GHI\n{times[0]},\n{times[1]},\n".replace(",", delimiter))
    with pytest.raises(sb.ParameterError, match="no column of numbers beside the time"):
        b.TimeSeries.from_file(path)
    with pytest.raises(sb.ParameterError, match="line 2 has no value in column 'GHI'"):
        b.TimeSeries.from_file(path, values="GHI")


def test_the_row_numbers_of_r_are_not_data(file):
    path = file('"x" "y"\n"1" 0.5 3\n"2" 0.7 4\n"3" 0.9 2\n')
    series = b.TimeSeries.from_file(path)
    assert (series.t.tolist(), series.values.tolist()) == ([0.5, 0.7, 0.9], [3, 4, 2])
    assert b.TableMap.from_file(path, "x", "y").values.tolist() == [3, 4, 2]
    assert b.TimeSeries.from_file(file("Test run\n1 0.5 3\n2 0.7 4\n")).t.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("Zeit;Daten\n12:00;1,5\n12:01;2,5", "Daten"),
        ("time,y,datetime\n12:00,1.5,2024-01-31 12:00\n12:01,2.5,2024-01-31 12:01", "y"),
        ("time,y,Date\n12:00,1.5,45464.5\n12:01,2.5,45464.5007", "y"),
    ],
)
def test_clock_times_are_read_while_the_day_stays_the_same(file, text, values):
    series = b.TimeSeries.from_file(file(text), values=values)
    assert np.diff(series.t).tolist() == [60] and series.values.tolist() == [1.5, 2.5]
