"""What holds for every general block and plant: it saves, it draws, and its flow is exact."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.diagrams.model.assembler import Assembly, Snapshot
from seekblocks.diagrams.model.netlist import flatten
from seekblocks.solver.graph.evaluation import bind, evaluate

CP = ([2, 7, 12], [0, 5]), [[0.1, 0.1], [0.45, 0.3], [0.2, 0.1]]
BLOCKS = [
    b.Stack(2),
    b.Select([1, 0]),
    b.Ramp(2, start=1),
    b.Sine([1, 2]),
    b.TimeSeries([0, 1], [[1, 2], [3, 4]], hold=True),
    b.TransferFunction([1e-7, 0], [1, -2.5, 3e6]),
    b.StateSpace(-np.eye(2), [1, 2], [3, 4]),
    b.PID(1, 2, 3, upper=1),
    b.ScheduledPID(lower=0),
    b.DeadZone(-1, 1),
    b.Quantizer(0.1),
    b.Switch(),
    b.RateLimit(1),
    b.RateLimit(1, 2, initial=0),
    b.MovingAverage(2),
    b.PeriodicMean(2),
    b.UnitDelay(0.1),
    b.DiscreteTransferFunction(1, [1, -0.5], 0.1),
    b.DiscreteStateSpace(0.5, 1, 1, 0, 0.1),
    b.ODE("u - x", 0, "x**2"),
    b.TableMap([0, 1], [2, 3]),
    b.TableMap(*CP, smooth=False),
    b.PVModule(irradiance=None),
    b.BoostConverter(),
    b.WindRotor(*CP, radius=20, inertia=1e5, wind=None),
    b.Unicycle(speed=1),
]


def name(value):
    return type(value).__name__ if isinstance(value, sb.Block) else ""


@pytest.mark.parametrize("block", BLOCKS, ids=name)
def test_it_survives_a_file(tmp_path, block):
    d = sb.Diagram("one")
    d.add("block", block)
    sb.save(d, tmp_path / "one.toml")
    assert sb.load(tmp_path / "one.toml").blocks["block"] == block


def test_every_label_can_be_set():
    d = sb.Diagram("all")
    for i, block in enumerate(BLOCKS):
        d.add(f"b{i}", block)
    assert all(block.label for block in BLOCKS)
    assert len(sb.layout(d).boxes) == len(BLOCKS)


@pytest.mark.parametrize(
    ("block", "inputs"),
    [
        (b.Integrator(0.5, 2, upper=1), [[0.1, 3]]),
        (b.LowPass(3, initial=1), [[2, -1]]),
        (b.GradientFilter(0.3), [2]),
        (b.TransferFunction([1, 2], [1, 1, 30, 0]), [[1, -2]]),
        (b.StateSpace([[0, 3], [-3, 0]], np.eye(2), [1, 0], initial=[1, 2]), [[1, -2]]),
        (b.RateLimit(2, 1, time_constant=0.2, initial=0), [[0.1, 1, 9, -0.5, 0]]),
        (b.MovingAverage(2, initial=1), [3]),
        (b.PeriodicMean(2), [3]),
        (b.Unicycle(initial_heading=1), [2, 5]),
        (b.Unicycle(turn_rate=0), [2]),
    ],
    ids=name,
)
def test_its_flow_solves_its_equations(wire, block, inputs):
    d = wire(block, *inputs)
    snapshot = Snapshot(flatten(d))
    assembly, start = Assembly(snapshot), snapshot.probes["block"].signals
    model = assembly.blocks["block"]
    symbols = model.inputs | model.states
    known = bind((assembly.shared.dt, 0.7), *((symbols[key], start[key]) for key in symbols))
    result = sb.simulate(d, 0.7, record=[f"block.{state}" for state in model.rates], rtol=1e-10)
    for state in model.rates:
        assert_allclose(
            evaluate(model.flows[state], known), result[f"block.{state}"][-1], atol=1e-7
        )


@pytest.mark.parametrize(
    ("kind", "args", "message"),
    [
        (b.Sum, ["+*"], "signs"),
        (b.Stack, [10**9], "from 1 to"),
        (b.Select, [0.5], "whole number"),
        (b.Select, [[True, False]], "whole number"),
        (b.Sine, [0], "frequency must be positive"),
        (b.Pulse, [1, 2], "within the period"),
        (b.Delay, [-1], "zero or more"),
        (b.Integrator, [2, 1, 0, 1], "between lower and upper"),
        (b.TransferFunction, [[1, 0], 1], "higher power of s"),
        (b.TransferFunction, [1, [0, 0]], "other than zero"),
        (b.TransferFunction, [1, np.ones(1000)], "the limit is 256"),
        (b.DiscreteTransferFunction, [[1, 1], 1, 0.1], "Pad den with zeros"),
        (b.UnitDelay, [0], "period must be positive"),
        (b.StateSpace, [np.eye(2), [1, 2, 3], [1, 0]], r"B must have shape \(2, 1\)"),
        (b.StateSpace, [[[1, 2]], 1, 1], "A must have shape"),
        (b.StateSpace, [np.eye(2), [1, 2], [1, 0], 0, [1, 2, 3]], "initial must be"),
        (b.StateSpace, [np.ones((200, 200)), np.ones(200), np.ones(200)], "the limit is 20000"),
        (b.PID, [0, 1, 0, -1, 1], "wind up"),
        (b.DeadZone, [1, -1], "must not exceed"),
        (b.RateLimit, [1, -1], "falling must be positive"),
        (b.ODE, ["y + 1", 0], "no variable 'y'"),
        (b.ODE, [3, 0], r"a function of \(t, x, u\)"),
        (b.TableMap, [[0, 2, 1], [1, 2, 3]], "1 follows 2"),
        (b.TableMap, [[0, 1], [1, 2, 3]], r"shape \(2,\)"),
        (b.TableMap, [np.ones((9, 2)), np.ones(9)], "one list of points for each argument"),
        (b.TableMap, [1, 1], "two or more"),
        (b.TableMap, ["ab", [1, 2]], "real numbers"),
        (b.TableMap, [np.arange(1_000_001), np.arange(1_000_001)], "the limit is 1000000"),
        (b.TimeSeries, [[0, 2, 1], [1, 2, 3]], "1 follows 2"),
        (b.TimeSeries, [[0, 1], [1, np.nan]], "NaN"),
        (b.TimeSeries, [[0, 1], np.ones((3, 2))], "each of the 2 times"),
        (b.TimeSeries, [[0, 1], np.ones((2, 101))], "100 columns"),
        (b.WindRotor, [[2, 7], [10, 45], 20, 1e5], "Betz"),
        (b.WindRotor, [[2, 7], [0.1, 0.4], 20, 1e5, 1.2, 8, 3], "no pitch axis"),
        (b.Unicycle, [1, 1, [0, 0, 0]], "a point"),
    ],
)
def test_bad_parameters_are_named(kind, args, message):
    with pytest.raises(sb.ParameterError, match=f"{kind.__name__}: .*{message}"):
        kind(**dict(zip(inspect.signature(kind).parameters, args, strict=False)))
