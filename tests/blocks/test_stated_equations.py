"""The equations in the blocks' docstrings, which the manual typesets, are what the code computes.

Each block is taken through random inputs, and both sides of its equations are compared on the way.
"""

import ast
import contextlib
import operator
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.blocks.block import overrides
from seekblocks.blocks.scope import Scope, written

sys.path.append(str(Path(__file__).parents[2] / "docs" / "_site"))
from block_equations import Line, names, read
from block_examples import EXAMPLES

# Their equations hold over a span of time, or come from data. Other tests compare them with SciPy.
UNCHECKED = {"TransferFunction", "DiscreteTransferFunction", "Derivative", "MovingAverage"}
UNCHECKED |= {"PeriodicMean", "TimeSeries", "TableMap", "FMU", "Modelica"}

H = [[4.0, 1.0], [0.5, 2.0]]
LINEAR = {"A": np.divide(H, -9), "B": H, "C": np.transpose(H), "D": np.eye(2)}
LIMITED = {"lower": -1, "upper": 1.5, "tracking_time": 0.7}
PID = {"I": "integral", "x": "lagged"}

# The block, where the manual's example will not do, and the values of the letters in its text.
CASES = {
    "AcceleratedLaw": (
        None,
        {"d": "lead", "T0": lambda p: p["restart"][0], "T1": lambda p: p["restart"][1]},
    ),
    "BoostConverter": (
        b.BoostConverter(bus_voltage=0.1, inductance=2, capacitance=3, initial=9),
        {"C": "capacitance", "L": "inductance", "R": "resistance", "I_L": "inductor"}
        | {"V_bus": "bus_voltage"},
    ),
    "Chirp": (b.Chirp(0.2, 3, 20, 2, start=-1, offset=1), {}),
    "ChirpDither": (b.ChirpDither(10, 0.2, deadline=20), {"T": "deadline"}),
    "Counter": (b.Counter(3, resettable=True), {}),
    "DeadlineGain": (b.DeadlineGain(deadline=20), {"T": "deadline"}),
    "DeadlineHighPass": (b.DeadlineHighPass(0.3, deadline=20), {"T": "deadline"}),
    "DeadlineLowPass": (b.DeadlineLowPass(0.3, deadline=20), {"T": "deadline"}),
    "DiscreteStateSpace": (b.DiscreteStateSpace(**LINEAR, period=0.3, initial=[1, 2]), {}),
    "FixedTimeGradientLaw": (None, {"g": "gradient"}),
    "FixedTimeLaw": (None, {"g": "gradient"}),
    "HessianDemodulator": (b.HessianDemodulator([0.5, 0.3]), {}),
    "Integrator": (b.Integrator(1, 3), {}),
    "KalmanGradient": (
        b.KalmanGradient(0.3, 7),
        {"R": "measurement_noise", "Q": lambda p: p["process_noise"] * np.eye(2)},
    ),
    "Laplacian": (
        b.Laplacian(weights=3, gain=2, directed=True),
        {"w": lambda p: np.array([[0, 3], [0, 0]]), "u": lambda p: np.array([p["u1"], p["u2"]])}
        | {"y": lambda p: np.array([p["y1"], p["y2"]])},
    ),
    "ODE": (b.ODE(lambda t, x, u: t * u - x, 1, lambda t, x, u: t + x * u), {}),
    "OnDelay": (b.OnDelay(0.25), {"t0": "since"}),
    "Oscillator": (b.Oscillator(0.7, 2, 0.4), {}),
    "PID": (b.PID(2, 3, 0.2, filter_time=0.4, **LIMITED), PID),
    "PVModule": (
        b.PVModule(),
        {"I_L": "photocurrent", "I_0": "saturation_current", "a": "diode_voltage"}
        | {"R_s": "series_resistance", "R_sh": "shunt_resistance"},
    ),
    "PerturbAndObserve": (b.PerturbAndObserve(0.4, 0.25, 0, -0.5, 0.5), {"d": "direction"}),
    "Projection": (b.Projection(-0.5, 0.6, 0.2), {}),
    "QuadraticMap": (b.QuadraticMap(H, [1, 2], 3), {}),
    "RateLimit": (b.RateLimit(1, 2, time_constant=0.5), {}),
    "RiccatiFilter": (b.RiccatiFilter(20, H), {"xi1": "y"}),
    "SafetyFilter": (b.SafetyFilter(2, 1, margin=0.1), {}),
    "ScheduledPID": (
        b.ScheduledPID(filter_time=0.4, **LIMITED),
        PID | {name: lambda p, i=i: p["gains"][i] for i, name in enumerate(["kp", "ki", "kd"])},
    ),
    "StateSpace": (b.StateSpace(**LINEAR, initial=[1, 2]), {}),
    "StaticMap": (b.StaticMap(np.sin), {}),
    "Timer": (None, {"t0": "since"}),
    "Unicycle": (b.Unicycle(sensor_offset=0.3), {"p": "center"}),
    "WindRotor": (None, {"J": "inertia", "rho": "air_density", "R": "radius"}),
}
# The equations of these have two forms, each for its own block.
TWO_FORMS = {
    "Compare": [b.Compare(">"), b.Compare(">", 0.5)],
    "SignLaw": [b.SignLaw(2), b.SignLaw(2, width=0.7)],
}

VECTORS = ["CostSplit", "HessianDemodulator", "InnerProduct", "MatrixGain", "OuterProduct"]
VECTORS += ["DiscreteStateSpace", "QuadraticMap", "Select", "StateSpace"]
SHAPES = {
    **{name: dict.fromkeys(["u", "u1", "u2"], (2,)) for name in VECTORS},
    **{
        name: {"gradient": (2,), "x": (2,), "hessian": (2, 2), "inverse_hessian": (2, 2)}
        for name in ["FixedTimeLaw", "FixedTimeGradientLaw", "GradientPredictor", "NewtonLaw"]
    },
    "RiccatiFilter": {"u": (2, 2)},
    "SafetyFilter": {"u": (2,), "slope": (2,)},
    "ScheduledPID": {"gains": (3,)},
}
RANGES = {"voltage": (0, 40), "duty": (0, 1), "current": (3, 4), "gain": (8e3, 9e3)}

# Every signal counts as having risen at this rate, so that its past is known.
SLOPE = 0.3


class Point:
    """A block's signals at one time. It is also what `Scope` needs to run the block's methods."""

    def __init__(self, block, signals):
        self.block, self.events = block, []
        v = self.run("equations", signals, set=block.outputs, der=block.states, limit=block.states)
        self.signals, self.rates = signals | written(v), written(v.der)

    def run(self, method, signals, *args, **settable):
        self.signals = signals
        v = Scope({name: np.array(x, float) for name, x in signals.items()}, settable, self)
        getattr(self.block, method)(v, *args)
        return v

    def changed(self, **signals):
        known = {k: x for k, x in self.signals.items() if k not in self.block.outputs}
        return Point(self.block, known | signals)

    def after(self, method, *args):
        return written(self.run(method, self.signals, *args, next=self.block.states).next)

    def moved(self, dt, **changes):
        states = {name: self.signals[name] + dt * rate for name, rate in self.rates.items()}
        return self.changed(t=self.signals["t"] + dt, **states | changes)

    def settled(self, before=None):
        """Return the point after the events whose conditions have turned true since `before`."""
        held = [condition for condition, _ in before.events] if before else [0] * len(self.events)
        due = [
            resets for (holds, resets), x in zip(self.events, held, strict=True) if holds and not x
        ]
        if not due:
            return self
        return self.changed(**{k: x for resets in due for k, x in resets.items()}).settled(self)

    def when(self, trigger, condition, resets):
        self.events.append((condition, resets))

    def delayed(self, value, delay, initial, longest):
        return value - SLOPE * delay

    def noise(self, shape):
        return np.sin(self.signals["ticks"])

    def call(self, function, args, trace):
        return function(*args)

    def require(self, condition, message):
        pass


def product(x, y):
    return x @ y if min(np.size(x), np.size(y)) > 1 else x * y


OPERATIONS = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: product, ast.Div: operator.truediv},
    **{ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
    **{ast.Eq: np.isclose, ast.And: all, ast.Or: any},
    ast.Pow: lambda x, n: np.linalg.matrix_power(x, n) if np.ndim(x) == 2 else x**n,
}
FUNCTIONS = {"ln": np.log, "min": min, "max": max, "norm": np.linalg.norm, "pi": np.pi}


class Reader:
    """Evaluates a stated expression at a point. A vector is a column."""

    def __init__(self, point, letters, samples=(), last=None, next=None, **indices):
        self.point, self.letters, self.indices = point, letters, indices
        self.samples, self.last, self.next = samples, last, next
        self.known = point.block.parameters | point.signals | indices

    def at(self, point, **indices):
        return Reader(
            point, self.letters, self.samples, self.last, self.next, **self.indices | indices
        )

    def name(self, name):
        meaning = self.letters.get(name)
        if isinstance(meaning, ast.expr):
            return self(meaning)
        if meaning:
            value = self.known[meaning] if isinstance(meaning, str) else meaning(self.known)
        elif entry := re.fullmatch(r"(\w+)_([ij]+)", name):
            return self.name(entry[1])[tuple(self.indices[i] for i in entry[2])].item()
        else:
            value = self.known[name] if name in self.known else FUNCTIONS[name]
        return np.reshape(value, (-1, 1)) if np.ndim(value) == 1 else value

    def __call__(self, node):
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                return self.name(name)
            case ast.Attribute(value, "T"):
                return np.transpose(self(value))
            case ast.UnaryOp(ast.USub(), value):
                return -self(value)
            case ast.BinOp(left, _, ast.Constant(value)) if value is ...:
                return self(left)
            case ast.BinOp(left, op, right):
                return OPERATIONS[type(op)](self(left), self(right))
            case ast.BoolOp(op, values):
                return OPERATIONS[type(op)](map(self, values))
            case ast.Compare(left, ops, rest):
                links = zip(ops, [left, *rest], rest, strict=False)
                return all(OPERATIONS[type(op)](self(x), self(y)) for op, x, y in links)
            case ast.IfExp(test, body, otherwise):
                return self(body if self(test) else otherwise)
            case ast.Tuple(entries):
                return np.vstack(self.each(entries))
            case ast.List(rows):
                return np.array([self.each(row.elts) for row in rows])
            case ast.Subscript(ast.Name(name), index) if "k" in self.indices:
                return self.sample(name, self(index))
            case ast.Subscript(value, index):
                return self(value)[self(index)]
            case ast.Call(ast.Name(name), arguments):
                return self.call(name, *arguments)

    def each(self, nodes):
        return [self(node) for node in nodes if ast.unparse(node) != "..."]

    def sample(self, name, k):
        """Return a state as sample k finds it, or another signal as that sample leaves it."""
        if k == len(self.samples):
            return self.name(name)
        before, after = self.samples[k]
        if name == "n":
            return after.noise(())
        return self.at(before if name in before.block.states else after).name(name)

    def call(self, name, first, *others):
        match name:
            case "rate_of":
                later, earlier = (self.at(self.point.moved(dt))(first) for dt in (1e-6, -1e-6))
                return (later - earlier) / 2e-6
            case "next_of" | "last_of":
                return self.at(getattr(self, name[:4]))(first)
            case "sum_i" | "sum_j":
                return sum(self.at(self.point, **{name[-1]: i})(first) for i in (0, 1))
            case _ if name in self.point.signals:
                return self.name(name) + SLOPE * (self(first) - self.name("t"))
        function = self.known.get(name) or FUNCTIONS.get(name) or getattr(np, name)
        return function(*self.each([first, *others]))


def walk(block, rng):
    """Yield points before and after their jumps, with the last point and all samples so far."""

    def drawn(port):
        shape = SHAPES.get(type(block).__name__, {}).get(port, ())
        return rng.uniform(*RANGES.get(port, (-1.5, 1.5)), shape)

    inputs = {"t": 0.0, "ticks": 0} | {port: drawn(port) for port in block.inputs}
    start = object.__new__(Point)
    start.block = block
    states = {name: state.initial for name, state in block.states.items()}
    states |= written(start.run("initialize", inputs | states, set=block.states))
    low = dict.fromkeys(block.inputs, -1.0) if Point(block, inputs | states).events else {}
    last, samples = Point(block, inputs | states | low).settled(), []
    for step in range(40 if last.events else 12):
        t, ticks = last.signals["t"], last.signals["ticks"]
        dt = min(rng.uniform(0.1, 0.4), (block.instant(ticks) - t) / (1 + step % 2))
        changes = last.after("flow", dt) if overrides(block, "flow") else {}
        # One input at a time, as the equations do not say what happens when two events coincide.
        ports = block.inputs[step % len(block.inputs) :][:1] if last.events else block.inputs
        point = last.moved(dt, **changes, **{port: drawn(port) for port in ports})
        if t + dt >= block.instant(ticks) - 1e-12:
            point = point.changed(ticks=ticks + 1)
            samples.append((point, after := point.changed(**point.after("update"))))
        else:
            after = point.settled(last)
        yield last, point, after, samples
        last = after


def unusual(block):
    """Return the block with no parameter left at 0 or 1, which would hide a term."""
    for name, value in block.parameters.items():
        if isinstance(value, float):
            with contextlib.suppress(sb.ParameterError):
                block = block.with_parameters({name: 1.1 * value + 0.02})
    return block


def has_fired(when, last, now):
    """Tell whether an event's condition has turned true. It may hold for any whole number j."""
    if "j" in names([Line(when, [])]):
        return any(now.at(now.point, j=j)(when) for j in range(1, 9))
    return now(when) and not now.at(last)(when)


def mismatches(block, lines, letters):
    """Return the equations that fail at some point, or that no point has tested."""
    letters, stated = dict(letters), {}
    known = {*block.parameters, *block.inputs, *block.outputs, *block.states, *letters}
    for line in lines:
        for left, right in line.equations:
            if isinstance(left, ast.Name) and left.id.partition("_i")[0] not in known:
                letters[left.id] = right
            else:
                stated[f"{ast.unparse(left)} = {ast.unparse(right)}"] = line.when, left, right
    is_sampled = any("[k" in text for text in stated)
    found = {text: [] for text in stated}
    for last, before, after, samples in walk(block, np.random.default_rng(0)):
        if is_sampled and len(samples) < 2:
            continue
        now = Reader(before, letters, samples, last, after)
        now = now.at(before, k=len(samples) - 1) if is_sampled else now
        fired = [when for when, *_ in stated.values() if when and has_fired(when, last, now)]
        for text, (when, left, right) in stated.items():
            if when in fired or "last_of" in text:
                found[text].append(agree(now, left, right))
            elif when:
                found[text] += [] if fired or agree(now, left, left.args[0]) else [False]
            elif not samples or samples[-1][0] is not before:
                entries = [(0, 0), (0, 1), (1, 1)] if "_i" in text else [(0, 0)]
                found[text] += [agree(now.at(after, i=i, j=j), left, right) for i, j in entries]
    return [text for text, verdicts in found.items() if not (verdicts and all(verdicts))]


def agree(reader, left, right):
    x, y = reader(left), reader(right)
    return np.all(abs(x - y) <= 1e-7 + 1e-6 * abs(y))


def lines_of(name):
    return [part for part in read(getattr(b, name)) if isinstance(part, Line)]


def test_every_block_states_an_equation():
    assert [name for name in EXAMPLES if not lines_of(name)] == []


@pytest.mark.parametrize("name", sorted(EXAMPLES.keys() - UNCHECKED - {"Terminate"}))
def test_the_code_computes_the_stated_equations(name):
    if name in TWO_FORMS:
        for block, line in zip(TWO_FORMS[name], lines_of(name), strict=True):
            assert mismatches(block, [line], {}) == []
    else:
        block, letters = CASES.get(name, (None, {}))
        block = block or unusual(eval(f"b.{name}({EXAMPLES[name].get('with', '')})"))
        assert mismatches(block, lines_of(name), letters) == []


@pytest.mark.parametrize(
    ("block", "other"),
    [
        (b.LowPass(2), "HighPass"),
        (b.DiscreteLowPass(0.3, 2), "DiscreteHighPass"),
        (b.UnitDelay(0.3), "SampleHold"),
        (b.RisingEdge(), "FallingEdge"),
        (b.Relay(0.6, -0.5), "Not"),
    ],
    ids=str,
)
def test_the_equations_of_another_block_do_not_pass(block, other):
    assert mismatches(block, lines_of(other), {})
