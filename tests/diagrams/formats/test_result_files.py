import csv
import sys

import numpy as np
import pytest
from scipy.io import loadmat

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.diagrams.formats import result_files

T = [0.0, 1 / 3, 1.0]
MATRIX = np.array([[1.0, 2.0], [3.0, 0.1 + 0.2]])
HEADER = ["t", "clock", "x[0]", "x[1]", "m[0,0]", "m[0,1]", "m[1,0]", "m[1,1]"]
ROWS = [[t, t, t, -t, *MATRIX.flat] for t in T]


@pytest.fixture(scope="module")
def result():
    d = sb.Diagram()
    d.add("clock", b.Clock())
    d.add("x", b.Gain([1, -1]))
    d.add("m", b.Constant(MATRIX))
    d.connect("clock", "x")
    return sb.simulate(d, 1.0, t_eval=T)


def constants(*names):
    d = sb.Diagram()
    for i, name in enumerate(names):
        d.add(name, b.Constant(i + 5))
    return sb.simulate(d, 1.0, t_eval=[1.0])


def read_csv(path, encoding="utf-8"):
    header, *rows = csv.reader(path.read_text(encoding).splitlines())
    return header, [[float(cell) for cell in row] for row in rows]


def test_csv_is_exact(result, tmp_path):
    result.save(tmp_path / "r.CSV")
    assert read_csv(tmp_path / "r.CSV") == (HEADER, ROWS)


def test_a_csv_that_is_written_in_parts_has_every_row(result, tmp_path, monkeypatch):
    monkeypatch.setattr(result_files, "_NUMBERS_AT_ONCE", len(HEADER))
    result.save(tmp_path / "r.csv")
    assert read_csv(tmp_path / "r.csv") == (HEADER, ROWS)


def test_npz_and_mat_keep_shapes(result, tmp_path):
    result.save(tmp_path / "r.npz")
    result.save(tmp_path / "r.mat")
    with np.load(tmp_path / "r.npz") as arrays:
        assert list(arrays) == ["t", "clock", "x", "m"]
        for loaded in (arrays, loadmat(tmp_path / "r.mat", squeeze_me=True)):
            np.testing.assert_array_equal(loaded["t"], T)
            np.testing.assert_array_equal(loaded["x"], np.outer(T, [1, -1]))
            np.testing.assert_array_equal(loaded["m"], [MATRIX] * 3)
    assert loadmat(tmp_path / "r.mat")["t"].shape == (3, 1)


def test_data_frame(result):
    pytest.importorskip("pandas")
    frame = result.to_pandas().reset_index()
    assert (list(frame.columns), frame.to_numpy().tolist()) == (HEADER, ROWS)


def test_missing_pandas_names_the_install_command(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(sb.Error, match=r'pip install "\.\[pandas\]"'):
        result.to_pandas()


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    marked = ["=1+1", "+a", "-a", "@a", " =a", "1/2", "1e5", "TRUE"]
    constants(*marked, "a;=b", 'a,"b"', "2nd", "θ").save(tmp_path / "r.csv")
    expected = ["\ufefft", *(f"'{name}" for name in marked), "a;'=b", 'a,"b"', "2nd", "θ"]
    assert read_csv(tmp_path / "r.csv")[0] == expected


def test_no_signal_hides_another(tmp_path):
    result = constants("t", "t_2", "file", "a b", "a-b", "end", "1")
    for suffix in ("csv", "npz", "mat"):
        result.save(tmp_path / f"r.{suffix}")
    assert read_csv(tmp_path / "r.csv")[0][:3] == ["t", "t_3", "t_2"]
    with np.load(tmp_path / "r.npz") as arrays:
        assert [arrays[name].item() for name in ("t", "t_3", "t_2", "file")] == [1, 5, 6, 7]
    found = {k: v.item() for k, v in loadmat(tmp_path / "r.mat").items() if k[0] != "_"}
    assert found == {
        "t": 1,
        "t_3": 5,
        "t_2": 6,
        "file": 7,
        "a_b": 8,
        "a_b_2": 9,
        "xend": 10,
        "x1": 11,
    }


def test_unknown_suffix_and_missing_folder(result, tmp_path):
    with pytest.raises(sb.ParameterError, match=r"\.csv, \.npz, \.mat"):
        result.save(tmp_path / "r.xlsx")
    with pytest.raises(sb.Error, match="Cannot write"):
        result.save(tmp_path / "no" / "r.csv")
    assert not list(tmp_path.iterdir())
