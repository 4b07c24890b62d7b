"""Tables from instruments, weather services, Modelica, workbooks, .mat files and pandas."""

import datetime
import struct
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.blocks.tables import isolation, sheets

OUTSIDE = Path(__file__).parents[3] / "shared/data/files"
GRID = b.TableMap([[4, 7.5], [0, 2.5, 5]], [[1, 2, 3], [4, 5.125, 6]])
CORNERED = [[0, 0, 2.5, 5], [4, 1, 2, 3], [7.5, 4, 5.125, 6]]
T, Y = np.arange(10) / 8, np.array([3, 1, 4, 1, 5, 9, 2, 6, 5, 1 / 3])
SERIES = b.TimeSeries(T, Y)


@pytest.fixture
def file(tmp_path):
    def written(text):
        (path := tmp_path / "table.txt").write_text(text, "utf-8")
        return path

    return written


@pytest.fixture
def in_this_process(monkeypatch):
    """Spare the tests of a sound file's layout the start of another Python."""

    def decode(decoder, data, *options):
        return decoder(data, sheets.MOST_CELLS, *options)

    monkeypatch.setattr(isolation, "decode", decode)


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("X,CH1,Start,Increment,\nSequence,Volt,-1e-3,5e-6,\n0,1,\n1,2,", [-1e-3, -0.995e-3]),
        ("Sample Interval;0,5 ms\nt0;2\n\nNo.;U\n1;1\n2;2", [2, 2.0005]),
        ("# Sample rate: 2 kHz\nn,U\n0,1\n1,2", [0, 5e-4]),
        ("Interval (min),10\n\nsample,U\n0,1\n1,2", [0, 600]),
        ("Sample rate: 2 kHz\ntime,U\n0,1\n1,2", [0, 1]),
        ("Record Length,2.5e3,,-0.1,1,\nSource,CH1,,0.1,2,\n,,,0.3,3,", [-0.1, 0.1, 0.3]),
        ('"Length",3,"Points",0,1\n"Interval",0.5,s,0.5,2\n"",,,1,3', [0, 0.5, 1]),
        ("Year,DOY,MST,y\n2020,366,2359,1\n2021,1,0,2", [86340, 86400]),
        ("Year,Month,Day,Hour,Minute,y\n2020,2,28,23,30,1\n2020,3,1,0,0,2", [84600, 172800]),
        ("YEAR,MO,DY,HR,y\n2021,1,31,23,1\n2021,2,1,0,2", [82800, 86400]),
        ("Date,Hour,y\n2021-01-31,23,1\n2021-02-01,0.5,2", [82800, 88200]),
        ("year,doy,time,y\n2021,5,23:30,1\n2021,6,00:15,2", [84600, 87300]),
        ("hour,min,sec,y\n1,2,3.5,1\n1,3,0,2", [3723.5, 3780]),
    ],
    ids=lambda value: str(value)[:25],
)
def test_times_that_no_one_column_gives(file, text, times):
    series = b.TimeSeries.from_file(file(text))
    assert series.t == pytest.approx(times) and series.values.tolist() == [1, 2, 3][: len(times)]


def test_modelica_tables(file):
    rows = "\n".join(";".join(map(str, row)) for row in CORNERED)
    assert b.TableMap.from_file(file(rows)) == GRID
    path = file(f"#1\ndouble map(3,4) # Cp\n{rows}\n\nfloat wind(2,2)\n0 5 # calm\n1\n7")
    assert b.TableMap.from_file(path, table="map") == b.TableMap.from_file(path, table=0) == GRID
    assert b.TimeSeries.from_file(path, values="wind") == b.TimeSeries([0, 1], [5, 7])
    with pytest.raises(sb.ParameterError, match=r"tables map.*wind.*`table`"):
        b.TableMap.from_file(path)
    with pytest.raises(sb.ParameterError, match="announces 4 rows"):
        b.TableMap.from_file(file(f"#1\ndouble map(4,4)\n{rows}"))


def test_a_typical_year_in_an_epw_file(file):
    pytest.importorskip("pvlib")
    head = ["LOCATION,Town,,,TMY,1,45,8,1,250", "DESIGN CONDITIONS,0", *["COMMENTS,"] * 6]
    moments = ["2008,2,28,23", "2008,2,28,24", "1999,3,1,1"]
    rows = [f"{when},0,?,{'1,' * 7}{100 * i}{',1' * 21}" for i, when in enumerate(moments)]
    series = b.TimeSeries.from_file(file("\n".join(head + rows)), values="ghi")
    assert series == b.TimeSeries([79200, 82800, 86400], [0, 100, 200])


@pytest.mark.skipif(not OUTSIDE.is_dir(), reason="the outside data are absent")
@pytest.mark.parametrize(
    ("name", "column", "rows", "first", "last", "value"),
    [
        ("rigol_DS2072A-6.csv", None, 1400, -3.5e-3, 3.495e-3, 0.016),
        ("midc_raw_20181018.txt", "Global Horiz (platform)", 300, 36000, 53940, 658.071),
        ("pvgis_hourly.csv", "T2m", 14, 600, 47400, 3.44),
        ("tmy3_723170.csv", "Dry-bulb", 48, 3600, 48 * 3600, 18.3),
        ("surfrad_slv16001.dat", "ghi", 60, 0, 3540, -1.8),
    ],
)
def test_published_files(name, column, rows, first, last, value):
    pytest.importorskip("pvlib")
    series = b.TimeSeries.from_file(OUTSIDE / name, values=column)
    assert series.t == pytest.approx(np.linspace(first, last, rows)) and series.values[0] == value


def test_workbooks(tmp_path):
    pytest.importorskip("python_calamine")
    book, path = pytest.importorskip("openpyxl").Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Notes on the test"])
    log = book.create_sheet("Log")
    for row in (["Site 4"], [], [None, "Date", "Time", "P\n(kW)"]):
        log.append(row)
    log.append([None, datetime.date(2024, 2, 1), datetime.time(23, 59), 1.125])
    log.append([None, datetime.datetime(2024, 2, 2), datetime.time(0, 0, 30), "2.5"])
    book.save(path)
    assert b.TimeSeries.from_file(path, values="P") == b.TimeSeries([86340, 86430], [1.125, 2.5])

    matrix = book.create_sheet("Cp")
    for row in (["ratio", *CORNERED[0][1:]], *CORNERED[1:]):
        matrix.append(row)
    log["D5"] = "#DIV/0!"
    book.save(path)
    assert b.TableMap.from_file(path, table="Cp") == GRID
    with pytest.raises(sb.ParameterError, match=r"tables Log.*Cp"):
        b.TableMap.from_file(path)
    with pytest.raises(sb.ParameterError, match="line 5 has no value"):
        b.TimeSeries.from_file(path, table="Log", values="P")
    log["XFD1000000"] = 1
    book.save(path)
    assert b.TableMap.from_file(path, table=-1) == GRID
    with pytest.raises(sb.ParameterError, match="cannot be read as a workbook"):
        b.TableMap.from_file(path, table="Log")


def test_a_library_has_a_limited_time(tmp_path, monkeypatch):
    savemat(tmp_path / "a.mat", {"slow": T})
    monkeypatch.setattr(isolation, "MOST_SECONDS", 0)
    with pytest.raises(sb.ParameterError, match="takes over 0 seconds"):
        b.TimeSeries.from_file(tmp_path / "a.mat")


def test_a_mat_file_that_crashes_scipy_is_refused(tmp_path):
    """The mark of the numbers' type is replaced by that of a matrix."""
    savemat(path := tmp_path / "a.mat", {"t": T})
    doubles, matrix = (struct.pack("<II", mark, T.nbytes) for mark in (9, 14))
    path.write_bytes(path.read_bytes().replace(doubles, matrix))
    with pytest.raises(sb.ParameterError, match=r"cannot be read as a \.mat file"):
        b.TimeSeries.from_file(path)


def test_an_npz_file_is_not_taken_for_a_workbook(tmp_path):
    np.savez(tmp_path / "a.npz", t=T, y=Y)
    with pytest.raises(sb.ParameterError, match=r"numpy\.load"):
        b.TimeSeries.from_file(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"y": Y, "t": T, "gain": 2.0, "note": "text"}, {}),
        ({"t": T, "y": Y}, {"format": "4"}),
        ({"log": {"time": T[:, None], "signals": {"values": Y}}}, {"do_compression": True}),
        ({"data": np.column_stack([T, Y])}, {}),
        ({"ans": np.vstack([T, Y])}, {}),
    ],
)
def test_a_series_in_a_mat_file(tmp_path, in_this_process, variables, options):
    savemat(tmp_path / "a.mat", variables, **options)
    assert b.TimeSeries.from_file(tmp_path / "a.mat") == SERIES


def test_maps_in_mat_files(tmp_path, in_this_process):
    path, (x, y), z = tmp_path / "a.mat", GRID.points, GRID.values
    meshes = dict(zip("XY", np.meshgrid(x, y), strict=True))
    for variables in ({"tab": CORNERED}, {"y": y, "x": x, "z": z}, {"Z": z.T, **meshes}):
        savemat(path, variables)
        assert b.TableMap.from_file(path) == GRID
    savemat(path, {"x": x, "y": y[:2], "z": z[:, :2]})
    with pytest.raises(sb.ParameterError, match="Name them in `points`"):
        b.TableMap.from_file(path)
    assert b.TableMap.from_file(path, ["x", "y"]) == b.TableMap([x, y[:2]], z[:, :2])
    savemat(path, {f"x{i}": x for i in range(12)} | {"z": np.zeros((2,) * 7)})
    with pytest.raises(sb.ParameterError, match="two or more points"):
        b.TableMap.from_file(path)
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(sb.ParameterError, match=r"cannot be read as a \.mat file"):
        b.TableMap.from_file(path)


def test_a_mat_file_of_version_7_3(tmp_path, in_this_process):
    h5py, path = pytest.importorskip("h5py"), tmp_path / "a.mat"

    def read(**more):
        with h5py.File(path, "w", userblock_size=512) as file:
            file["t"], file["y"], file["nothing"] = T[None], Y[None], np.zeros(10, "u8")
            file["nothing"].attrs["MATLAB_empty"] = 1
            file.create_dataset("z", **more)
        path.write_bytes(b"MATLAB 7.3" + path.read_bytes()[10:])
        return b.TimeSeries.from_file(path)

    assert read(shape=(10**6,), dtype="S1000000", chunks=(1,)) == SERIES
    with pytest.raises(sb.ParameterError, match="1000000000020 cells, and the limit"):
        read(shape=(10**6, 10**6), dtype="f8", chunks=(1, 1))
    Y.tofile(tmp_path / "other")
    with pytest.raises(sb.ParameterError, match="numbers in other files"):
        read(shape=(10,), dtype="f8", external=[(str(tmp_path / "other"), 0, 80)])


def test_pandas():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"y": Y, "time": T})
    assert b.TimeSeries(frame) == b.TimeSeries(frame.set_index("time")) == SERIES
    assert b.TimeSeries(pd.Series(Y, pd.to_timedelta(T, "s"))) == SERIES
    assert b.TimeSeries(frame[2:]) == b.TimeSeries(T[2:], Y[2:])

    summer_time = pd.date_range("2024-03-31 01:00", periods=2, freq="h", tz="Europe/Rome")
    sun, expected = pd.Series([1, 2], summer_time), b.TimeSeries([3600, 7200], [1, 2])
    assert b.TimeSeries(sun) == b.TimeSeries(sun.index, sun) == expected

    matrix = pd.DataFrame(GRID.values, *GRID.points)
    assert b.TableMap(matrix) == b.TableMap(matrix.stack()) == GRID
    assert b.TableMap(matrix.stack().reset_index()) == GRID
    assert b.TableMap.from_file(frame, "time", "y") == b.TableMap(T, Y)
    with pytest.raises(sb.ParameterError, match="line 3 has no value"):
        b.TimeSeries(pd.Series([1, 2, None], dtype="Float64"))
    with pytest.raises(sb.ParameterError, match="not a finite number"):
        b.TimeSeries(pd.Series([1, 2, 10**400], dtype=object))
