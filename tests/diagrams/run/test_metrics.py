import csv

import numpy as np
import pytest
from scipy.io import loadmat
from wiring import series

import seekblocks as sb
from seekblocks import blocks as b

RATES = np.array([1.0, 2.0])


@pytest.fixture(scope="module")
def runs():
    """Return x = (3, 4) exp(-k t) and a wave of amplitude 0.2, for two k and one that overflows."""
    d = sb.Diagram()
    d.add("x", b.Integrator([3, 4]))
    d.add("rate", b.Gain(-1))
    d.add("cost", b.StaticMap(lambda x: x @ x + 1))
    d.add("mu", b.Oscillator(5))
    d.add("wave", b.Gain([0.1, 0.2]))
    d.add("clock", b.Clock())
    d.chain("x", "rate", "x", "cost")
    d.connect("mu", "wave")
    return sb.sweep(d, 5, {"rate.k": [*-RATES, 100]}, t_eval=np.linspace(0, 5, 5001))


def test_metrics_agree_with_closed_forms(runs):
    assert runs.settling_time("x", 0, 0.1)[:2] == pytest.approx(np.log(50) / RATES, abs=1e-3)
    assert runs.final_error("x", [0, 0])[:2] == pytest.approx(5 * np.exp(-5 * RATES), rel=1e-5)
    assert runs.ripple("wave")[:2] == pytest.approx([0.2, 0.2])
    assert runs.ripple("clock", window=2)[:2] == pytest.approx([1, 1])
    regret = 12.5 / RATES * (1 - np.exp(-10 * RATES))
    assert runs.regret("cost", 1)[:2] == pytest.approx(regret, rel=1e-5)
    assert runs.regret("cost", 1, maximize=True)[:2] == pytest.approx(-regret, rel=1e-5)


def test_a_result_has_the_same_metrics(runs):
    result = runs.results[1]
    assert result.settling_time("x", 0, 0.1) == runs.settling_time("x", 0, 0.1)[1]
    assert result.final_error("x", 0) == runs.final_error("x", 0)[1]
    assert result.ripple("x") == runs.ripple("x")[1]
    assert result.regret("cost", 1) == runs.regret("cost", 1)[1]


def test_a_failed_run_has_no_figures_of_merit(runs):
    assert runs.ok.tolist() == [True, True, False]
    assert runs.settling_time("wave", 0, 1).tolist() == [0, 0, np.inf]
    for values in (runs.final_error("wave", 0), runs.ripple("wave"), runs.regret("clock", 0)):
        assert np.isnan(values).tolist() == [False, False, True]
    assert np.array_equal(np.isnan(runs.distance("clock", 0)), np.isnan(runs["clock"]))


def test_a_target_may_move_or_depend_on_the_run(runs):
    assert runs.final_error("x", "rate")[0] == pytest.approx(10 * np.exp(-5))
    assert np.nanmax(runs.distance("clock", runs.t)) < 1e-12
    assert runs.regret("clock", "clock")[0] == 0
    assert runs.final_error("clock", lambda values: values["rate.k"])[:2] == pytest.approx([6, 7])


def test_a_run_that_an_event_ends_is_measured_to_its_end():
    d = series(t=b.Clock(), late=b.Compare(">", 2.5), end=b.Terminate())
    times = np.arange(5.0)
    result = sb.simulate(d, 4, t_eval=times)
    runs = sb.sweep(d, 4, {"late.threshold": [2.5, 9]}, t_eval=times)
    assert result.t.tolist() == runs.results[0].t.tolist() == [0, 1, 2]
    assert result.final_error("t", 0) == pytest.approx(2.5)
    assert result.ripple("t", 1.5) == pytest.approx(0.75)
    assert runs.final_error("t", 0) == pytest.approx([2.5, 4])
    assert runs.settling_time("t", 2.5, 0.1) == pytest.approx([2.5, np.inf])
    assert runs.regret("t", 0) == pytest.approx([2.5**2 / 2, 8])
    # A target that is given by time has no value at the event.
    assert runs.final_error("t", 2 * times) == pytest.approx([2, 4])
    assert result.regret("t", 2 * result.t) == pytest.approx(-2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda runs: runs.final_error("y", 0), "no signal 'y'"),
        (lambda runs: runs.final_error("x", [1, 2, 3]), "shape"),
        (lambda runs: runs.final_error("x", None), "real numbers"),
        (lambda runs: runs.settling_time("x", np.nan, 1), "NaN"),
        (lambda runs: runs.settling_time("x", 0, -1), "tolerance"),
        (lambda runs: runs.ripple("x", 0), "positive"),
        (lambda runs: runs.ripple("x", 1e-6), "Only one time"),
        (lambda runs: runs.regret("x", 0), "scalar cost"),
        (lambda runs: runs.regret("cost", [1, 2]), "one number"),
        (lambda runs: runs[0], "results"),
        (lambda runs: runs.table(error=[1, 2]), "each of 3 runs"),
        (lambda runs: runs.table(ok=[1, 2, 3]), "already"),
        (lambda runs: runs.table()["oks"], "Did you mean 'ok'"),
        (lambda runs: runs.table().save("table.xlsx"), r"\.csv"),
        (lambda runs: runs.save("runs.txt"), r"\.npz"),
    ],
)
def test_bad_input(runs, call, message):
    with pytest.raises(sb.Error, match=message):
        call(runs)


def test_a_table_has_a_row_for_each_run(runs, tmp_path):
    table = runs.table(error=runs.final_error("x", 0), start=runs["x"][:, 0])
    assert list(table) == ["run", "rate.k", "error", "start", "ok", "method", "failure"]
    assert " ".join(repr(table).splitlines()[1].split()) == "0 -1 0.03369 3 4 True adaptive"
    table.save(tmp_path / "table.csv")
    with (tmp_path / "table.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert float(rows[1]["error"]) == table["error"][1]
    assert (rows[1]["start[1]"], rows[2]["ok"]) == ("4.0", "False")
    assert rows[2]["failure"] == str(runs.errors[2])


def test_a_table_as_a_data_frame(runs):
    pytest.importorskip("pandas")
    frame = runs.table(start=runs["x"][:, 0]).to_pandas()
    assert frame.loc[frame.ok, "rate.k"].tolist() == [-1, -2]
    assert frame["start[0]"].tolist() == [3, 3, 3]


def test_text_in_a_table_stays_text(runs, tmp_path):
    table = runs.table(**{"<b>": ["=1+1", "<i>", "a,b"]})
    assert "<b>" not in table._repr_html_() and "&lt;i&gt;" in table._repr_html_()
    table.save(tmp_path / "table.csv")
    with (tmp_path / "table.csv").open() as file:
        assert [row["<b>"] for row in csv.DictReader(file)] == ["'=1+1", "<i>", "a,b"]


def test_runs_are_saved_whole(runs, tmp_path):
    for suffix in ("npz", "mat", "csv"):
        runs.save(tmp_path / f"runs.{suffix}")
    with np.load(tmp_path / "runs.npz") as saved:
        assert np.array_equal(saved["x"], runs["x"], equal_nan=True)
        assert np.array_equal(saved["t"], runs.t)
        assert saved["runs.rate.k"].tolist() == [-1, -2, 100]
        assert saved["runs.failure"][2] == str(runs.errors[2])
    assert loadmat(tmp_path / "runs.mat")["runs_ok"].ravel().tolist() == [1, 1, 0]
    assert (tmp_path / "runs.csv").read_text().startswith("t,run,x[0],x[1],")
    rows = np.loadtxt(tmp_path / "runs.csv", delimiter=",", skiprows=1)
    assert np.array_equal(rows[rows[:, 1] == 1, 2:4], runs["x"][1])
