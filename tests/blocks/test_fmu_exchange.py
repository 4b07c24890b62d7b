"""FMUs for model exchange, and the rules of the standard, on a small FMU that enforces them."""

import gc
import pickle
import random
import re
import zipfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.blocks.fmu import cosimulation, description, exchange
from seekblocks.diagrams.model.assembler import Assembly, Snapshot
from seekblocks.diagrams.model.netlist import flatten
from seekblocks.solver.graph.derivatives import jacobian
from seekblocks.solver.graph.evaluation import evaluate
from seekblocks.solver.graph.nodes import ZERO
from seekblocks.solver.graph.tracer import flat

from .small_fmu import needs_small_fmu, small_fmu

pytest.importorskip("fmpy")
pytestmark = needs_small_fmu

TIMES = np.linspace(0, 1, 11)
ALL = ("y", "direct", "cost", "h", "sample", "count")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("small")


@pytest.fixture(scope="module", params=[2, 3])
def either(folder, request):
    return small_fmu(folder, request.param, ALL)


@pytest.fixture(scope="module")
def lag(folder):
    return small_fmu(folder, 2, ("y", "cost"))


def fed(path, source=None, step=None, **values):
    d = sb.Diagram()
    d.add("source", source or b.Constant(1.0))
    d.add("plant", b.FMU(path, step, start_values=values))
    d.connect("source", "plant.u")
    return d


def test_states_and_events_of_all_three_kinds(either):
    d = fed(either, b.Clock(), k=3, g=9.81, w=[1, 2], period=0.3, last=5)
    result = sb.simulate(d, 2, t_eval=np.arange(21) / 10)
    t = result.t
    x = t - (1 - np.exp(-3 * t)) / 3
    np.testing.assert_allclose(result["plant.y"], x + 21, atol=1e-8)
    np.testing.assert_allclose(result["plant.direct"], x + t, atol=1e-8)
    assert result["plant.count"].tolist() == [k // 3 for k in range(16)]
    np.testing.assert_allclose(result["plant.sample"], 0.3 * result["plant.count"], atol=1e-12)
    bounces = np.sqrt(2 / 9.81) * np.array([1, 2.4])
    expected = sorted([*bounces, 0.3, 0.6, 0.9, 1.2, 1.5])
    assert result.events.keys() == {"plant.event", "plant.end"}
    np.testing.assert_allclose(result.events["plant.event"], expected, atol=1e-9)
    assert result.events["plant.end"] == pytest.approx([1.5]) and t[-1] == pytest.approx(1.5)

    result = sb.simulate(fed(either, level=0.5), 1, t_eval=[1], step=0.1)
    assert result.events["plant.event"] == pytest.approx([0.7])
    assert result["plant.y"] == pytest.approx(1 - (1 + np.exp(-0.7)) / 2 * np.exp(-0.3), abs=1e-6)


@pytest.mark.parametrize("method", ["adaptive", "stiff"])
def test_feedback_has_no_lag_even_through_feedthrough(folder, method):
    d = fed(small_fmu(folder, 2, ("direct",)), b.Gain(-3.0), x=1)
    d.connect("plant", "source")
    result = sb.simulate(d, 1, t_eval=TIMES, method=method)
    np.testing.assert_allclose(result["plant"], np.exp(-1.75 * TIMES) / 4, atol=1e-8)


def test_the_jacobian_is_as_sparse_as_the_fmu_says(either):
    assembly = Assembly(Snapshot(flatten(fed(either, k=3))))
    system = assembly.system
    slopes = jacobian(system.rates, flat(system.x))
    assert sum(node is not ZERO for node in flat(slopes)) == 2
    found = evaluate(slopes, system.bind(assembly.begin(0.0, 0)))
    np.testing.assert_allclose(found, [[-3, 0, 0], [0, 0, 1], [0, 0, 0]], atol=1e-9)


def test_a_stiff_run_goes_on_by_the_stiff_method_and_skips_no_period(lag):
    result = sb.simulate(fed(lag, k=1e8), 10, t_eval=[10])
    assert result.method == "stiff" and result["plant.y"] == pytest.approx(1)
    with pytest.raises(sb.ParameterError, match="compiled model in plant"):
        sb.simulate(fed(lag, b.Sine(1e4)), 100, method="stroboscopic")


def test_it_starts_from_its_input_and_others_from_its_output(lag):
    d = fed(lag, b.Constant(3.0), gain=1)
    d.add("washout", b.HighPass(1.0))
    d.connect("plant.y", "washout")
    result = sb.simulate(d, -1, t_start=-2, t_eval=[-2, -1])
    assert result["plant.y"].tolist() == [3, 3] and result["washout"].tolist() == [0, 0]


@pytest.mark.parametrize("version", [2, 3])
def test_an_enumeration_is_a_port_that_changes_at_events(folder, version):
    d = fed(small_fmu(folder, version, ("cost",), with_mode=True), mode="fast")
    d.add("choice", b.Step(0.45, 1, 2))
    d.connect("choice", "plant.mode")
    assert sb.simulate(d, 1, t_eval=[0, 0.4, 0.45, 1])["plant.echo"].tolist() == [1, 1, 2, 2]


def test_parameters_are_swept_shared_and_saved(lag, tmp_path):
    rates, d = np.linspace(1, 5, 6), fed(lag, **{"w[2]": 1})
    assert d.blocks["plant"].parameters["w"].tolist() == [0, 1]
    expected = 11 - np.exp(-np.outer(rates, TIMES))
    with ThreadPoolExecutor(2) as pool:
        runs = sb.sweep(d, 1, {"plant.k": rates}, t_eval=TIMES, executor=pool)
    np.testing.assert_allclose(runs["plant.y"], expected, atol=1e-8)

    shared = d.with_parameters({"plant.k": d.parameter("rate", 1.0), "plant.w": [10, 0]})
    sb.save(shared, tmp_path / "d.toml")
    with pytest.raises(sb.DiagramError, match="If you trust it"):
        sb.load(tmp_path / "d.toml")
    loaded = pickle.loads(pickle.dumps(sb.load(tmp_path / "d.toml", types=[b.FMU])))
    y = sb.simulate(loaded.with_parameters({"rate": 5}), 1, t_eval=TIMES)["plant.y"]
    np.testing.assert_allclose(y, expected[-1], atol=1e-8)


def test_a_structural_parameter_sets_sizes(folder):
    path = small_fmu(folder, 3)
    assert b.FMU(path, start_values={"size": 1}).parameters["w"].shape == (1,)
    assert sb.simulate(fed(path, size=1, w=[4]), 1, t_eval=[0])["plant"] == [4]
    with pytest.raises(sb.ParameterError, match=r"of shape \(1,\)"):
        fed(path, size=1, w=[4, 5])


@pytest.mark.parametrize(
    ("values", "message"),
    [({"last": 2.7}, "a whole number"), ({"last": 2**31}, "to 2147483647"), ({"k": "x"}, "number")],
)
def test_bad_start_values(lag, values, message):
    with pytest.raises(sb.ParameterError, match=message):
        b.FMU(lag, start_values=values)


@pytest.mark.parametrize("step", [None, 0.1])
def test_a_sweep_loses_only_the_runs_that_fail_or_crash(lag, step):
    cases = {"plant.fault": [0, 1, 2, 3, 4, 5, 0, 0], "plant.k": [1] * 6 + [-1, 1]}
    runs = sb.sweep(fed(lag, step=step), 1, cases, grid=False, t_eval=TIMES)
    causes = ["the tank is empty", "SIGSEGV", "SIGABRT", "end the process", "SIGSEGV", "positive"]
    assert [run for run, error in enumerate(runs.errors) if error] == [1, 2, 3, 4, 5, 6]
    for run, cause in enumerate(causes, 1):
        assert cause in str(runs.errors[run]) and "plant" in str(runs.errors[run])
    np.testing.assert_allclose(runs["plant.y"][[0, 7]], [1 - np.exp(-TIMES)] * 2, atol=1e-8)


def test_an_endless_event_is_stopped(lag):
    with pytest.raises(sb.SimulationError, match=r"t = 0.2.*goes on after 1000 iterations"):
        sb.simulate(fed(lag, fault=6, period=0.2), 1)


def test_every_instance_is_terminated_and_freed(tmp_path, monkeypatch):
    monkeypatch.setenv("SMALL_FMU_LOG", str(tmp_path / "log"))
    exchange._close_all()
    path = small_fmu(tmp_path)
    cosimulation.cosimulation_of.cache_clear()
    gc.collect()
    (tmp_path / "log").write_text("")
    sb.sweep(fed(path), 1, {"plant.k": np.arange(1.0, 10)}, t_eval=[1])
    assert len(exchange._open) <= 4
    sb.simulate(fed(path, step=0.1), 1)
    exchange._close_all()
    cosimulation.cosimulation_of.cache_clear()
    gc.collect()
    calls = Counter((tmp_path / "log").read_text().split())
    assert calls["terminate"] == calls["free"] >= calls["instantiate"] > 9


def test_co_simulation_reads_before_it_sets_and_tells_of_its_own_end(either):
    direct = sb.simulate(fed(either, b.Step(0.5), 0.1), 1, t_eval=TIMES)["plant.direct"]
    np.testing.assert_allclose(direct, (TIMES > 0.55) * (2 - np.exp(0.5 - TIMES)), atol=1e-12)
    with pytest.raises(
        sb.SimulationError, match=r"^At t = 0.5, plant: .* has ended the run itself"
    ):
        sb.simulate(fed(either, step=0.125, period=0.25, last=2), 1)


def test_snapshots_stand_in_for_the_log(either, tmp_path, monkeypatch):
    monkeypatch.setenv("SMALL_FMU_LOG", str(tmp_path / "log"))
    monkeypatch.setattr(cosimulation, "_STEPS_BETWEEN_SNAPSHOTS", 8)
    runs, states = (
        cosimulation.CoSimulation(description.model_at(str(either)), "p", ()),
        [np.zeros(9)],
    )
    for k in range(101):
        states.append(runs.step(states[-1], k / 100, np.ones(1)))
    assert len(runs._logs[0].hashes) <= 16
    branch = runs.step(runs.step(states[95], 0.95, np.zeros(1)), 1.0, np.zeros(1))
    assert "restore" in (tmp_path / "log").read_text()
    assert branch[4] == pytest.approx((1 - np.exp(-0.95)) * np.exp(-0.05), abs=1e-12)


def test_a_seeker_finds_the_optimum(lag):
    plant = b.FMU(lag, start_values={"k": 100})
    d = sb.schemes.classic_seeker(plant, 0, a=0.1, omega=20, k=1, high_pass=3, cost="cost")
    assert sb.simulate(d, 10, t_eval=[10])["x"] == pytest.approx(2, abs=0.01)


def test_broken_and_oversized_files(lag, tmp_path, monkeypatch):
    with zipfile.ZipFile(lag) as source, zipfile.ZipFile(tmp_path / "cut.fmu", "w") as cut:
        for name in source.namelist():
            cut.writestr(name, b"text" if name.endswith(".so") else source.read(name))
    with pytest.raises(sb.Error, match=r"small\.so cannot be loaded"):
        sb.simulate(fed(tmp_path / "cut.fmu"), 1)
    monkeypatch.setattr(description, "MOST_BYTES", 100)
    with pytest.raises(sb.ParameterError, match="too large"):
        b.FMU(small_fmu(tmp_path))


def rewritten(path, target, old, new):
    """Return a copy of an FMU in whose description `new` replaces `old` once."""
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(target, "w") as copy:
        for name in source.namelist():
            content = source.read(name)
            is_description = name == "modelDescription.xml"
            copy.writestr(
                name, content.decode().replace(old, new, 1) if is_description else content
            )
    return target


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('start="1000000000.0"', 'start="high"', "damaged: level starts at 'high'"),
        ('Indicators="1"', 'Indicators="999999999"', "event indicators, and the limit"),
        ('modelIdentifier="small"', "", "no modelIdentifier"),
        ('derivative="1"', 'derivative="999"', "fmpy validate"),
    ],
)
def test_a_damaged_description_is_named(lag, tmp_path, old, new, message):
    with pytest.raises(sb.ParameterError, match=message):
        b.FMU(rewritten(lag, tmp_path / "damaged.fmu", old, new))


def test_a_parameter_may_start_at_nan(lag, tmp_path):
    path = rewritten(lag, tmp_path / "nan.fmu", 'start="1000000000.0"', 'start="NaN"')
    assert b.FMU(path, start_values={"level": 5}).outputs == ("y", "cost")


def test_any_damaged_attribute_gives_our_error_or_a_block(either, tmp_path):
    rng, refused = random.Random(0), 0
    with zipfile.ZipFile(either) as archive:
        attributes = re.findall(r'(\w+)=("[^"]*")', archive.read("modelDescription.xml").decode())
    for i, (name, value) in enumerate(rng.sample(attributes, 30)):
        odd = rng.choice(["", "-1", "0", "9" * 20, "nan", "x", "a[1]", "1 2 3"])
        path = rewritten(either, tmp_path / f"{i}.fmu", f"{name}={value}", f'{name}="{odd}"')
        try:
            assert b.FMU(path).outputs
        except sb.ParameterError:
            refused += 1
    assert 0 < refused < 30


def test_scipys_methods_take_an_fmu_that_offers_both_by_co_simulation(lag):
    result = sb.simulate(fed(lag), 1, t_eval=TIMES, method="RK45")
    np.testing.assert_allclose(result["plant.y"], 1 - np.exp(-TIMES), atol=1e-9)
