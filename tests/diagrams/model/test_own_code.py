"""Users' own blocks and functions: compiled if that is safe, and called if it is not."""

import dataclasses
import itertools
import math
import random
import time

import numpy as np
import pytest
from wiring import flow, ring, series

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.solver.ode import unpack


def is_compiled(d):
    return not unpack(sb.assemble(d))[0].black_boxes


class Leaky(sb.Block):
    rate: float = 1.0

    u = sb.Input()
    y = sb.Output()
    x = sb.State(initial=0.0)

    def equations(self, v):
        v.der.x = v.u - self.rate * v.x
        v.y = v.x


class Branching(Leaky):
    def equations(self, v):
        v.y = v.x
        if v.u > 0:
            v.der.x = v.u - self.rate * v.x
        else:
            v.der.x = 99


class Untraceable(Leaky):
    def equations(self, v):
        v.y = math.fabs(v.x)
        v.der.x = float(v.u) - self.rate * v.x


@pytest.mark.parametrize(
    ("kind", "compiled"), [(Leaky, True), (Branching, True), (Untraceable, False)]
)
def test_a_users_block_in_a_loop(kind, compiled):
    d = ring(leaky=kind(rate=2), error=b.StaticMap(lambda y: 3 - y))
    result = sb.simulate(d, 2, method="adaptive", step=0.1)
    np.testing.assert_allclose(result["leaky"], 1 - np.exp(-3 * result.t), atol=1e-7)
    assert is_compiled(d) == compiled


def test_blocks_are_immutable_values():
    values = np.array([1.0, 2.0])
    block = b.Gain(values)
    values[0] = 5
    assert block == b.Gain([1, 2]) != b.Gain([1, 3])
    assert repr(Leaky(2)) == "Leaky(rate=2.0)"
    with pytest.raises(dataclasses.FrozenInstanceError):
        block.k = 3
    with pytest.raises(ValueError, match="read-only"):
        block.k[0] = 3


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Leaky(rat=1), "Did you mean 'rate'"),
        (lambda: Leaky("1"), "Leaky: rate must be real"),
        (lambda: Leaky(math.nan), "NaN"),
        (lambda: Leaky(1j), "real"),
        (lambda: Leaky(None), "real"),
        (lambda: Leaky([[1], [1, 2]]), "rectangular"),
        (b.Gain, "Gain: missing.*'k'"),
    ],
)
def test_bad_parameters(make, words):
    with pytest.raises(sb.ParameterError, match=words):
        make()


@pytest.mark.parametrize(
    ("equations", "words"),
    [
        (lambda self, v: setattr(v, "y", v.x), r"do not set v\.der\.x"),
        (lambda self, v: setattr(v, "yy", v.x), "Did you mean 'y'"),
        (lambda self, v: setattr(v, "y", v.uu), "Did you mean 'u'"),
        (lambda self, v: setattr(v, "y", "text"), "real numbers"),
    ],
)
def test_mistakes_in_equations(equations, words):
    kind = type("Wrong", (Leaky,), {"equations": equations})
    with pytest.raises(sb.DiagramError, match=words):
        sb.assemble(series(u=b.Constant(1), wrong=kind()))


class Tank(sb.Block):
    level: float
    y = sb.Output()
    x = sb.State()

    def initialize(self, v):
        v.x = self.level + v.t

    def equations(self, v):
        v.y, v.der.x = v.x, -1
        v.require(v.x > 0, "the tank is empty")


def test_initialize_and_require():
    with pytest.raises(
        sb.SimulationError, match="tank stopped the run: the tank is empty"
    ) as caught:
        sb.simulate(series(tank=Tank(2)), 10, t_start=1)
    assert caught.value.time == pytest.approx(4, abs=1e-9)


def noisy():
    rng = np.random.default_rng(0)
    return lambda z: z * z + rng.normal()


def rarely_noisy():
    rng = random.Random(0)
    return lambda z: z * z + (rng.random() < 0.01)


def counting():
    calls = itertools.count()
    return lambda z: z * z + (next(calls) > 100)


class Ageing:
    def __init__(self):
        self.calls = 0

    def __call__(self, z):
        self.calls += 1
        return z * z + (self.calls > 100)


@pytest.mark.parametrize(
    "function",
    [
        noisy(),
        rarely_noisy(),
        counting(),
        Ageing(),
        Ageing().__call__,
        lambda z: z * z + (np.random.random() < 0.01),
        lambda z: z * z + time.perf_counter(),
    ],
)
def test_an_impure_function_is_not_frozen(function):
    result = sb.simulate(series(u=b.Constant(2), plant=b.StaticMap(function)), 1)
    assert np.ptp(result["plant"]) > 0


def catches(z):
    try:
        return math.sin(z)
    except Exception:
        return 0.0


@pytest.mark.parametrize(
    ("function", "truth"),
    [(catches, np.sin), (lambda z: z + 1 if isinstance(z, float) else z, lambda t: t + 1)],
)
def test_a_function_that_treats_tracers_differently(function, truth):
    result = sb.simulate(series(t=b.Clock(), plant=b.StaticMap(function)), 1)
    np.testing.assert_allclose(result["plant"], truth(result.t))


def test_a_noisy_plant_in_a_loop_takes_fixed_steps():
    rng = np.random.default_rng(0)
    result = sb.simulate(flow(lambda x: -x + 0.01 * rng.normal(), 1), 1)
    assert result.method == "rk4"
    assert result["x"][-1] == pytest.approx(math.exp(-1), abs=1e-3)


def test_a_device_that_returns_nan_once_stops_the_run():
    rng, calls = np.random.default_rng(0), itertools.count()
    d = flow(lambda x: math.nan if next(calls) == 500 else rng.normal(), 1)
    with pytest.raises(sb.SimulationError, match="f returned nan"):
        sb.simulate(d, 1)


def test_each_assembly_traces_afresh():
    settings = {"gain": 1}
    d = series(u=b.Constant(2), plant=b.StaticMap(lambda z: settings["gain"] * z))
    assert is_compiled(d)
    assert sb.simulate(d, 0)["plant"][0] == 2
    settings["gain"] = 5
    assert sb.simulate(d, 0)["plant"][0] == 10


def test_a_function_may_change_its_argument():
    def spoils(z):
        z += 1
        return z

    for trace in (True, False):
        result = sb.simulate(series(u=b.Constant([1, 2]), f=b.StaticMap(spoils, trace)), 1)
        assert (result["u"][-1].tolist(), result["f"][-1].tolist()) == ([1, 2], [2, 3])


def test_trace_true_refuses_a_black_box():
    with pytest.raises(sb.DiagramError, match=r"f cannot be compiled.*math"):
        sb.assemble(series(t=b.Clock(), f=b.StaticMap(math.sin, trace=True)))


@pytest.mark.parametrize("value", [None, "text", 1j, [1.0, 2.0]])
def test_a_black_box_that_changes_its_kind_of_value(value):
    d = series(t=b.Clock(), f=b.StaticMap(lambda t: value if float(t) > 0.5 else 1.0))
    with pytest.raises(sb.SimulationError, match="not real numbers of shape"):
        sb.simulate(d, 1)


def test_an_exception_at_the_first_call_is_chained():
    with pytest.raises(sb.SimulationError, match="plant") as caught:
        sb.simulate(series(u=b.Constant(-1), plant=b.StaticMap(math.sqrt)), 1)
    assert isinstance(caught.value.__cause__, ValueError)


def test_an_attribute_is_not_taken_for_a_global_of_the_same_name():
    space = {"T": iter([])}
    exec("def f(u): return u.T * 2", space)
    d = series(u=b.Constant([1.0]), y=b.StaticMap(space["f"], trace=True))
    assert sb.simulate(d, 0)["y"].tolist() == [[2]]
