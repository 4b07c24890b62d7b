import gc
import math
import pickle
import tracemalloc

import numpy as np
import pytest
from wiring import ring, series

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks import experiments
from seekblocks.diagrams.model.assembler import Snapshot
from seekblocks.diagrams.run.studies import groups

TIMES = np.linspace(0, 2, 9)


def loop(function=lambda x: -x, x0=1.0):
    """Return x' = k function(x)."""
    return ring(x=b.Integrator(x0), f=b.StaticMap(function), k=b.Gain(1.0))


@pytest.fixture
def assemblies(monkeypatch):
    made = []

    class Counted(groups.Assembly):
        def __init__(self, *args, **options):
            super().__init__(*args, **options)
            made.append(args[1])

    monkeypatch.setattr(groups, "Assembly", Counted)
    return made


def test_run_i_takes_item_i_and_all_share_their_code(assemblies):
    rates, starts = np.linspace(0, 3, 19), np.linspace(-1, 1, 19)
    runs = sb.sweep(loop(), 2, {"k.k": rates, "x.initial": starts}, t_eval=TIMES)
    assert runs["x"] == pytest.approx(starts[:, None] * np.exp(-np.outer(rates, TIMES)), abs=1e-7)
    assert assemblies == [("k.k", "x.initial")]
    assert (len(runs), runs.shape, runs.errors) == (19, (19,), [None] * 19)
    assert runs.ok.all() and runs.methods == ["adaptive"] * 19
    assert runs.values["k.k"].tolist() == rates.tolist()
    assert repr(runs) == "<Runs, 19 by adaptive: 3 signals at 9 times>"


def test_each_run_is_a_result_that_shares_the_sweeps_memory():
    runs = sb.sweep(loop(), 2, {"k.k": (k for k in (1, 2))}, t_eval=TIMES)
    assert list(runs) == runs.results
    assert runs.results[1]["x.y"] == pytest.approx(np.exp(-2 * TIMES), abs=1e-7)
    assert np.shares_memory(runs.results[1]["x"], runs["x"])


def test_a_grid_takes_every_combination():
    runs = sb.sweep(loop(), 1, {"k.k": [1, 2, 3], "x.initial": [5, 7]}, grid=True, t_eval=[1])
    exact = np.outer(np.exp([-1, -2, -3]), [5, 7])
    assert runs["x"].reshape(runs.shape) == pytest.approx(exact, abs=1e-6)
    assert runs.values["x.initial"].tolist() == [5, 7] * 3


def test_a_shared_parameter_of_a_subsystem():
    inner = sb.Diagram()
    a = inner.parameter("a", 1)
    inner.add("source", b.Constant(a))
    inner.add("gain", b.Gain(a))
    inner.connect("source", "gain")
    inner.output("y", "gain")
    runs = sb.sweep(series(inner=inner, x=b.Integrator()), 1, {"inner.a": [2, 3]})
    assert runs["x"][:, -1] == pytest.approx([4, 9])


def test_seeds_give_the_noise_of_single_runs():
    d = series(noise=b.Noise(1, 0.25), x=b.Integrator())
    alone = np.array([sb.simulate(d, 2, seed=seed, t_eval=TIMES)["noise"] for seed in (3, 4, 5)])
    assert np.allclose(sb.sweep(d, 2, seed=range(3, 6), t_eval=TIMES)["noise"], alone)
    runs = sb.sweep(d, 2, {"noise.std": [1, 2]}, seed=[3, 4, 5], grid=True, t_eval=TIMES)
    assert np.allclose(runs["noise"].reshape(2, 3, -1), [alone, 2 * alone])
    assert runs.seeds.tolist() == [3, 4, 5] * 2
    assert np.allclose(
        sb.sweep(d, 2, {"noise.std": [1, 1]}, seed=4, t_eval=TIMES)["noise"], alone[1]
    )


def test_functions_and_text_are_swept_with_one_assembly_each(assemblies):
    functions = [lambda x: -x, "-u**2", lambda x: -math.fsum([x, x])]
    runs = sb.sweep(loop(), 1, {"x.initial": [1, 2], "f.function": functions}, grid=True)
    exact = [[x0 / math.e, x0 / (1 + x0), x0 / math.e**2] for x0 in (1, 2)]
    assert runs["x"][:, -1].reshape(2, 3) == pytest.approx(np.array(exact), abs=1e-6)
    assert len(assemblies) == 3


def test_whole_numbers_from_an_array_stay_whole():
    d = series(source=b.Constant([10, 20, 30]), pick=b.Select(0))
    assert sb.sweep(d, 1, {"pick.index": np.array([2, 0])})["pick"][:, 0].tolist() == [30, 10]


def test_schedules_are_swept_and_each_runs_instants_are_recorded():
    starts = [0.10003, 0.70007, 1.30001]
    d = series(pulse=b.Pulse(10, 1e-5), x=b.Integrator())
    runs = sb.sweep(d, 2, {"pulse.start": starts})
    assert runs["x"][:, -1] == pytest.approx([1e-5] * 3)
    assert runs.t[runs["pulse"].argmax(axis=1)] == pytest.approx(starts, abs=1e-12)


def test_a_value_that_cannot_be_an_input_is_compiled_in(assemblies):
    d = series(clock=b.Clock(), gain=b.Gain(1), late=b.Delay(1))
    runs = sb.sweep(d, 2, {"gain.k": [1, 2, 3], "late.delay": [0, 0.5, 1]}, grid=True)
    assert runs["late"][:, -1] == pytest.approx([2, 1.5, 1, 4, 3, 2, 6, 4.5, 3])
    assert assemblies == [("gain.k",), ("gain.k", "late.delay")]
    late = sb.sweep(d, 2, {"late.delay": [1, 0, 0.5]})["late"][:, -1]
    assert late == pytest.approx([1, 2, 1.5])


def test_a_zero_may_cut_an_algebraic_loop():
    d = series(lag=b.StateSpace([[0]], [[1]], [[1]], 0, initial=1), minus=b.Gain(-1))
    d.connect("minus", "lag")
    runs = sb.sweep(d, 1, {"lag.D": [0, 0], "minus.k": [-1, -2]})
    assert runs["lag"][:, -1].ravel() == pytest.approx(np.exp([-1, -2]), abs=1e-6)


def test_a_zero_that_opens_a_loop_of_sampled_blocks_adds_no_delay(assemblies):
    def sampled(feedthrough):
        plant = b.DiscreteStateSpace(0.5, 1, 1, feedthrough, period=1)
        return ring(y=plant, error=b.StaticMap("1 - u"), hold=b.SampleHold(1), k=b.Gain(0.25))

    # With D = 0, y[k + 1] = y[k] / 2 + (1 - y[k]) / 4.
    exact, times = (1 - 0.25 ** np.arange(5)) / 3, np.arange(5) + 0.5
    values = {"y.D": [0, 0.1, 0.2, 0], "k.k": [0.25] * 4}
    runs = sb.sweep(sampled(0.1), 5, values, t_eval=times)
    assert assemblies == [("y.D", "k.k"), ("k.k",)]
    for i, feedthrough in list(enumerate(values["y.D"]))[1:]:
        alone = sb.simulate(sampled(feedthrough), 5, t_eval=times)["y"]
        assert runs["y"][i] == pytest.approx(alone)
    assert alone.ravel() == pytest.approx(exact) and runs["y"][0].ravel() == pytest.approx(exact)


def test_a_pulse_that_a_delay_loses_is_warned_of_in_a_sweep_and_in_a_controller():
    d = series(wave=b.Sine(1), edge=b.RisingEdge(), late=b.Delay(0.1), plant=b.Gain(1))
    with pytest.warns(sb.DesignWarning, match="edge.edge has no duration"):
        sb.sweep(d, 0, {"late.delay": [0.1, 0.2]}, step=0.1)
    with pytest.warns(sb.DesignWarning, match="edge.edge has no duration"):
        sb.Controller(d, 0.05)


def test_signals_whose_shapes_differ_are_taken_run_by_run():
    d = loop()
    d.add("total", b.StaticMap(np.sum))
    d.connect("x", "total")
    runs = sb.sweep(d, 1, {"x.initial": [1, [3, 4], 2]})
    assert runs["total"][:, 0].tolist() == [1, 7, 2]
    assert [result["x"].shape[1:] for result in runs] == [(), (2,), ()]
    assert runs.final_error("x", 0) == pytest.approx(np.array([1, 5, 2]) / math.e)
    assert "x" in runs
    with pytest.raises(sb.ParameterError, match="run by run"):
        runs["x.y"]


def test_a_failure_spoils_no_other_run():
    runs = sb.sweep(loop(lambda x: x**2), 2, {"x.initial": [0.25, 0.9, -1]}, t_eval=TIMES)
    assert runs.ok.tolist() == [True, False, True]
    assert runs["x"][[0, 2], -1] == pytest.approx([0.5, -1 / 3])
    assert np.isnan(runs["x"][1]).tolist() == (TIMES > 1 / 0.9).tolist()
    assert runs.errors[1].time == pytest.approx(1 / 0.9)
    assert runs.errors[1].result["x"] == pytest.approx(0.9 / (1 - 0.9 * TIMES[:5]))
    copy = pickle.loads(pickle.dumps(runs))
    assert (str(copy.errors[1]), copy.errors[1].time) == (str(runs.errors[1]), runs.errors[1].time)


@pytest.mark.parametrize("starts", [[-1, 4, -2], [-1]])
def test_nor_does_a_failure_at_the_start(starts):
    runs = sb.sweep(loop(math.sqrt), 2, {"x.initial": starts}, t_eval=TIMES)
    assert runs.ok.tolist() == [start > 0 for start in starts]
    assert np.isnan(runs["x"][0]).all() and runs["x"].shape == (len(starts), 9)
    assert runs["x"][runs.ok, -1] == pytest.approx([9] * sum(runs.ok))
    assert isinstance(runs.errors[0], sb.SimulationError) and runs.errors[0].time == 0
    assert isinstance(runs.errors[0].__cause__, ValueError)
    assert len(runs.results[0]["x"]) == 0


def test_if_nothing_can_start_the_first_failure_is_raised():
    with pytest.raises(sb.SimulationError, match="-2"):
        sb.sweep(loop(math.sqrt, x0=-1), 1, {"x.initial": [-2, -3]})


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ({"lag.cutoff": [1, 2, -3]}, {}, r"run 2 \(lag.cutoff = -3\).*positive"),
        ({"lag.cutof": [1]}, {}, "Did you mean 'lag.cutoff'"),
        ({"lag.cutoff": [1, np.nan]}, {}, "NaN"),
        ({"lag.initial": [0, [1, 2, 3]]}, {}, "In run 1"),
        ({"lag.cutoff": [1, 2], "lag.initial": [0]}, {}, "cutoff has 2, lag.initial has 1"),
        ({"lag.cutoff": [1, 2]}, {"seed": [1, 2, 3]}, "seed has 3"),
        ({"lag.cutoff": 1}, {}, "one value for each run"),
        ({"lag.cutoff": "12"}, {}, "one value for each run"),
        ({"lag.cutoff": {1, 2}}, {}, "one value for each run"),
        ({"lag.cutoff": []}, {}, "no values"),
        ({}, {}, "nothing to sweep"),
        ([1, 2], {}, "must map"),
        ({}, {"seed": [0, -1]}, "seed"),
        ({}, {"seed": range(10**12)}, "limit"),
        ({"lag.cutoff": range(1, 9999)}, {"seed": range(9999), "grid": True}, "limit"),
        ({"lag.cutoff": [1]}, {"grid": {"lag.initial": [1]}}, "True or False"),
        ({"lag.cutoff": [1]}, {"record": ["lagg"]}, "Did you mean 'lag'"),
        ({"lag.cutoff": [1]}, {"executor": 4}, "executor"),
        ({"lag.cutoff": [1]}, {"runs_per_task": 0}, "positive integer"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(values, options, message):
    seen = []
    spy = b.StaticMap(lambda t: seen.append(t) or [t, t], trace=False)
    with pytest.raises(sb.Error, match=message):
        sb.sweep(series(clock=b.Clock(), spy=spy, lag=b.LowPass(1, 0)), 1, values, **options)
    assert not any(seen)


def test_a_sweep_that_cannot_fit_is_refused_at_its_first_run():
    seen = []
    with pytest.raises(sb.ParameterError, match="Name fewer signals"):
        sb.sweep(loop(lambda x: seen.append(x) or x), 1, {"x.initial": np.arange(200_000)})
    assert set(seen) == {0}


def test_only_a_diagram_is_swept():
    with pytest.raises(sb.DiagramError, match="Diagram"):
        sb.sweep(sb.assemble(loop()), 1, {"k.k": [1]})


@pytest.mark.parametrize(("method", "t_end"), [("rk4", 0.01), ("adaptive", 0.01), ("auto", 5)])
def test_a_run_is_the_same_to_the_bit_whatever_shares_its_batch(method, t_end):
    d = experiments.seeker(b.FixedTimeLaw(0.03), eps2=6, low_pass=None)
    rng = np.random.default_rng(0)
    values = {"x.initial": rng.uniform(-10, 10, (11, 2)), "law.k": rng.uniform(0.02, 0.05, 11)}
    values["x.initial"][2] = 500
    options = {"method": method, "t_eval": np.linspace(0, t_end, 8)}
    together = sb.sweep(d, t_end, values, **options)
    assert np.flatnonzero(~together.ok).tolist() == [2]
    for chosen in ([9], [10, 2, 3]):
        apart = sb.sweep(d, t_end, {name: v[chosen] for name, v in values.items()}, **options)
        for signal in together.signals:
            assert np.array_equal(apart[signal], together[signal][chosen], equal_nan=True)


@pytest.mark.parametrize("functions", [["-u"], ["-u", "-2*u"]])
def test_memory_is_bounded_by_what_is_recorded(functions):
    def study(count):
        values = {"k.k": np.linspace(1, 2, count // len(functions)), "f.function": functions}
        times = np.linspace(0, 1, 80_000)
        return sb.sweep(loop(), 1, values, grid=True, t_eval=times, method="rk4")

    study(4)
    tracemalloc.start()
    try:
        runs = study(64)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.2 * sum(runs[name].nbytes for name in runs.signals)


def test_no_snapshot_is_kept_for_a_run():
    def snapshots():
        gc.collect()
        return sum(type(item) is Snapshot for item in gc.get_objects())

    def plant(x):
        if x != round(x) and not during:
            during.append(snapshots())
        return math.sqrt(x)

    before, during = snapshots(), []
    runs = sb.sweep(loop(plant), 0.1, {"x.initial": [1, -1] * 10}, step=0.1)
    assert runs.ok.sum() == 10
    assert during[0] <= before + 1


def test_progress_is_shown_when_asked_for(capsys):
    sb.sweep(loop(), 1, {"f.function": ["-u", "-2*u"]}, progress=True)
    assert "100%" in capsys.readouterr().err
    sb.sweep(loop(), 1, {"f.function": ["-u", "-2*u"]})
    assert capsys.readouterr().err == ""
