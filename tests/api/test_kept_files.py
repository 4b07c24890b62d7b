"""A saved file of each format still opens, and means the same. Never change these files.

The first release's diagram and controller are opened by the tests of their readers.
"""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.editor.server import open_session

DATA = Path(__file__).parents[1] / "data"
TIMES = np.array([0, 0.5, 1])


def test_a_hybrid_diagram():
    d = sb.load(DATA / "diagram_hybrid.toml")
    assert d.notes.startswith("The room") and list(d.figure["positions"]["room"]) == [100, 50]
    result = sb.simulate(d.with_parameters({"rate": 2}))
    expected = (np.log(2) + np.log(3) * np.arange(0, 10, 2)) / 2
    np.testing.assert_allclose(result.events["relay.on"], expected, atol=1e-8)
    assert result["cosine"][-1] == pytest.approx(np.cos(result["cosine"][-1]), abs=1e-12)
    assert result["late"][-1] == pytest.approx(5 / 2)


def test_a_controller_with_events_goes_on_as_one_that_never_stopped():
    options = {"k": 0.2, "sigma": 0.5, "floor": 0.1, "a": 0.2, "omega": 150}
    d = sb.schemes.event_triggered_seeker("(u - 1)**2", 0, low_pass=5, high_pass=5, **options)
    fresh, loaded = sb.Controller(d, 1e-3), sb.Controller.load(DATA / "controller_hybrid.json")
    for controller, samples in ((fresh, 2000), (loaded, 1000)):
        for _ in range(samples):
            controller.tell((controller.ask() - 1) ** 2)
    assert loaded.ask() == pytest.approx(fresh.ask(), abs=1e-12)


def ramps():
    """Return a diagram whose output `x` is k t, for the two gains k."""
    d = sb.Diagram()
    d.add("clock", b.Clock())
    d.add("x", b.Gain([1.0, -2.0]))
    d.connect("clock", "x")
    return d


def contents(path):
    """Return a result file's columns or arrays by name, as other programs read them."""
    if path.suffix == ".csv":
        columns = zip(*csv.reader(path.read_text("utf-8").splitlines()), strict=True)
        return {name: list(map(float, cells)) for name, *cells in columns}
    if path.suffix == ".mat":
        return {name: x.tolist() for name, x in loadmat(path).items() if name[0] != "_"}
    with np.load(path) as arrays:
        return {name: x.tolist() for name, x in arrays.items()}


@pytest.mark.parametrize("suffix", [".csv", ".mat"])
def test_a_result_is_read_as_a_time_series(suffix):
    series = b.TimeSeries.from_file(DATA / f"result{suffix}")
    assert series == b.TimeSeries(TIMES, np.outer(TIMES, [1, -2]))


def test_results_and_runs_are_still_written_as_they_were(tmp_path):
    options = {"t_eval": TIMES, "record": ["x"]}
    written = {
        "result": sb.simulate(ramps(), 1, **options),
        "runs": sb.sweep(ramps(), 1, {"x.k": [[1, -2], [3, 4]]}, **options),
    }
    for name, outcome in written.items():
        for file in (f"{name}.csv", f"{name}.npz", f"{name}.mat"):
            outcome.save(tmp_path / file)
            kept, new = contents(DATA / file), contents(tmp_path / file)
            # The solver's choice of method may change, and later releases may add to a file.
            for key in kept:
                assert new[key] == kept[key] or key.endswith("method"), (file, key)
    assert contents(DATA / "runs.npz")["x"][1] == np.outer(TIMES, [3, 4]).tolist()


def test_the_editor_recovers_a_draft(tmp_path):
    shutil.copy(DATA / "editor_draft.json", tmp_path / ".d.toml.0.draft")
    assert open_session(tmp_path / "d.toml", ()).document.diagram.blocks["gain"] == b.Gain(9.0)
