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


def test_a_block_keeps_its_own_copy_of_nested_lists():
    edges = [[1, 2], np.array([2, 3])]
    block = b.Laplacian(3, edges)
    edges[0][1] = edges[1][0] = 1
    assert np.array_equal(block.edges, [[1, 2], [2, 3]])


def test_blocks_with_nested_lists_of_arrays_compare():
    class Grid(sb.Block):
        cells: list

    cells = [[np.ones(2), np.zeros(3)]]
    assert Grid(cells) == Grid(cells) != Grid([[np.ones(2), np.ones(3)]])


def test_every_label_can_be_set():
    d = sb.Diagram("all")
    for i, block in enumerate(BLOCKS):
        d.add(f"b{i}", block)
    assert all(block.label for block in BLOCKS)
    assert len(sb.layout(d).boxes) == len(BLOCKS)


FLOWING = [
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
]


def test_its_flow_solves_its_equations(wire):
    d = sb.Diagram()
    for i, (block, inputs) in enumerate(FLOWING):
        d.add(f"row{i}", wire(block, *inputs))
    snapshot = Snapshot(flatten(d))
    assembly, expected = Assembly(snapshot), {}
    for path in (f"row{i}.block" for i in range(len(FLOWING))):
        model, start = assembly.blocks[path], snapshot.probes[path].signals
        symbols = model.inputs | model.states
        known = bind((assembly.shared.dt, 0.7), *((symbols[key], start[key]) for key in symbols))
        expected |= {f"{path}.{x}": evaluate(model.flows[x], known) for x in model.rates}
    result = sb.simulate(d, 0.7, record=list(expected), rtol=1e-10)
    for state, value in expected.items():
        assert_allclose(value, result[state][-1], atol=1e-7, err_msg=state)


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
        (b.Projection, [0, 1, -0.1], "margin must be zero or more"),
        (b.Projection, [0, 1, 0.6], "at most half the range"),
        (b.DiscreteIntegrator, [0.1, 2, 0, 1], "between lower and upper"),
        (b.PerturbAndObserve, [0.1, 1, 0, [-1, -2]], "lower must be one number"),
        (b.Saturation, [np.inf, np.inf], "lower must be finite"),
        (b.OuterProduct, [2.0], "whole number"),
        (b.DeadZone, [1, -1], "must not exceed"),
        (b.RateLimit, [1, -1], "falling must be positive"),
        (b.ODE, ["y + 1", 0], "no variable 'y'"),
        (b.ODE, [3, 0], r"a function of \(t, x, u\)"),
        (b.TableMap, [[0, 2, 1], [1, 2, 3]], "1 follows 2"),
        (b.TableMap, [[0, 1], [1, 2, 3]], r"shape \(2,\)"),
        (b.TableMap, [np.ones((9, 2)), np.ones(9)], "one list of points for each argument"),
        (b.TableMap, [[0, 1e-320, 1], [0, 1, 2]], "slopes are too large"),
        (b.TableMap, [[0, 1, 2], [1e308, -1e308, 0]], "slopes are too large"),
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


@pytest.mark.parametrize(
    ("block", "inputs", "message"),
    [
        (b.GradientPredictor(1), [[1, 1], [2, 3], [0, 0]], "a scalar or a square matrix"),
        (b.InnerProduct(), [[1, 2], [[1], [2]]], "Give them one shape"),
        (b.KalmanGradient(1, 1), [0, 1, [1, 2]], "one entry for each entry of x"),
    ],
    ids=name,
)
def test_inputs_that_would_broadcast_to_nonsense_are_refused(wire, block, inputs, message):
    with pytest.raises(sb.DiagramError, match=message):
        sb.assemble(wire(block, *inputs))


def test_one_entry_of_a_gradient_is_predicted_from_its_row_of_the_hessian(wire):
    d = wire(b.GradientPredictor(0.5), 1, [2, 3], b.Ramp([1, 2]))
    assert sb.simulate(d, 2)["block"][-1] == pytest.approx(1 + (2 + 3 * 2) * 0.5)
