"""A function gives the same values everywhere, compiled or called, however it is written."""

import copy
import functools
import math
import numbers
import random
import types

import numpy as np
import pytest
from scipy import integrate, interpolate
from wiring import ring, series

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.solver.ode import unpack

A = np.array([[2.0, 1.0], [0.0, 3.0]])
TIMES = np.linspace(0, 6, 25)
CALLS = 0
STATE = sb.State()


def filled(z):
    rate = np.zeros(2)
    rate[0], rate[1] = z[1], -z[0]
    return rate


def with_out(z):
    return np.multiply(z, 2, out=np.empty(2))


def masked(z):
    z[z < 0.3] = 0
    return z


def through(view):
    def function(z):
        view(z)[0] *= 2
        return z

    return function


def whole_numbers(z):
    out = np.zeros_like(z, dtype=int)
    out[:] = 3 * z
    return out


def truths_in_floats(z):
    out = np.zeros(2)
    out[:] = z > 0.2
    return out + (z > 0.5)


class Quadratic:
    def __call__(self, z):
        z = np.asarray(z, dtype=float)
        return z @ A @ z

    def report(self):
        print("A method that the function never uses does not count.")


COMPILED = {
    "item assignment": filled,
    "a helper's array": functools.partial(lambda k, z: k * filled(z) @ A, 2),
    "out": with_out,
    "mask": masked,
    "view": through(np.ravel),
    "asarray is a view": through(lambda z: np.asarray(z)),
    "callable object": Quadratic(),
    "isscalar": lambda z: 2 * z if np.isscalar(z[0]) else z,
    "isinstance": lambda z: 2 * z if isinstance(z, np.ndarray) else z,
    "abstract class": lambda z: 2 * z if isinstance(z[0], numbers.Real) else z,
    "type": lambda z: 2 * z if type(z) is np.ndarray else z,
    "length": lambda z: z if hasattr(z[0], "__len__") else 2 * z,
    "deepcopy": lambda z: 2 * copy.deepcopy(z),
    "nested lists": lambda z: [[z[0], 1], (2, z[1])],
    "counting": lambda z: np.add.reduce(z > 0.1) + np.sum([z[0] > 0, z[1] > 0]),
    "truth stays truth": lambda z: np.maximum(z > 0, z > 0.5) + np.where(z > 0, True, False),
    "truths in floats": truths_in_floats,
    "truths among floats": lambda z: np.hstack([z > 0.2, 1.0])[0] + np.array([z[0] > 0.5, 1.0]),
    "truths reduce to truths": lambda z: np.max(z > 0.2) + (z > 0.3) @ (z > 0.4) + np.diff(z > 0),
    "a jump at a table's edge": lambda z: np.interp(z, [-0.5, -0.5, 1], [1, 3, 4]),
    "a table of bytes": lambda z: np.interp(z + 1, *np.array([[0, 1, 2], [5, 9, 3]], np.uint8)),
    "select": lambda z: np.select([z < 0, z < 0.5], [-z, z * z], 3),
    "piecewise": lambda z: np.piecewise(z[0], [z[0] < 0.7, z[0] < 0], [np.sin, 2, np.square]),
    "round": lambda z: round(3 * z[0]) + round(z[1], 1) + np.fmod(5 * z, 0.7),
    "argmax": lambda z: np.argmax(z) + 2 * z.argmin(),
    "average": lambda z: np.average(z, weights=[1, 2]) + np.isclose(z, 0, atol=0.3),
    "solve": lambda z: np.linalg.solve(np.array([[2 + z[0], 1], [0, 3]]), z),
    "spline": interpolate.CubicSpline([-2, -1, 0, 1, 2], [1, 0, 3, 1, 2]),
}

CALLED = {
    "an endless table": lambda z: np.interp(z, [-0.5, 0.5, np.inf], [1, 3, 3]),
    "whole numbers": whole_numbers,
    "masked array": lambda z: (z * np.ma.array([1, 2], mask=[0, 1])).sum(),
    "Python's truth values": lambda z: [(x > 0) + (x > 0.5) for x in z.tolist()],
    "norm of order 0": lambda z: np.linalg.norm(z[:1], 0),
}


@pytest.mark.parametrize("name", COMPILED | CALLED)
def test_an_idiom_is_right_beyond_the_start(name):
    function = (COMPILED | CALLED)[name]
    ode = sb.assemble(series(u=b.Sine([0.2, 0.33]), f=b.StaticMap(function)))
    result = sb.simulate(ode, 6, t_eval=TIMES, step=0.25)
    np.testing.assert_allclose(result["f"], [function(u.copy()) for u in result["u"]], atol=1e-12)
    assert bool(unpack(ode)[0].black_boxes) == (name in CALLED)


def last_value():
    seen = {"z": 0.0}

    def function(z):
        seen["z"] = z
        return z

    return function, lambda: seen["z"] == 6


def latch():
    tripped = False

    def function(z):
        nonlocal tripped
        if z > 3:
            tripped = True
        return 0 * z + 3 if tripped else z

    return function, lambda: tripped


def peak():
    best = [0.0]

    def function(z):
        best[0] = max(best[0], z)
        return best[0]

    return function, lambda: best == [6]


class Relay:
    __slots__ = ("on",)

    def __init__(self):
        self.on = False

    def trip(self):
        self.on = True

    def __call__(self, z):
        if z > 3:
            self.trip()
        elif z < -3:
            self.on = False
        return z + self.on


def relay():
    function = Relay()
    return function, lambda: function.on


def late_log():
    log = []
    return lambda z: (log.append(z), z)[1] if z > 3 else z, lambda: log[0] < 3.1 < 6 == log[-1]


def late_global():
    def function(z):
        global CALLS
        out = np.zeros(1)
        if z > 3:
            CALLS += 1
        out[0] = z
        return out[0]

    return function, lambda: CALLS > 10


@pytest.mark.parametrize("make", [last_value, latch, peak, relay, late_log, late_global])
def test_an_effect_that_the_start_does_not_show_still_happens(make):
    function, has_happened = make()
    result = sb.simulate(series(t=b.Clock(), f=b.StaticMap(function)), 6)
    early = result.t < 2.9
    np.testing.assert_array_equal(result["f"][early], result.t[early])
    assert has_happened()


def test_values_from_a_generator_are_not_frozen():
    readings = (float(k > 100) for k in range(10**9))
    result = sb.simulate(series(t=b.Clock(), f=b.StaticMap(lambda z: next(readings))), 1)
    assert (result["f"][0], result["f"][-1]) == (0, 1)


def test_noise_on_a_later_branch_is_drawn():
    rng = random.Random(0)
    d = series(t=b.Clock(), f=b.StaticMap(lambda z: rng.random() < 0.01 if z > 0.5 else 0.0))
    result = sb.simulate(d, 1)
    assert result.method == "rk4"
    assert 0 < result["f"].sum() < 30


def test_a_function_in_a_loop_keeps_only_real_arguments():
    meter = types.SimpleNamespace(total=0.0)

    def rate(t, x, u):
        meter.total = meter.total + abs(u)
        return u

    result = sb.simulate(ring(x=b.ODE(rate, 1.0), gain=b.Gain(-1)), 1)
    assert result["x"][-1] == pytest.approx(math.exp(-1))
    assert isinstance(meter.total, float)


class Lag(sb.Block):
    source: object = None

    u = sb.Input()
    y = sb.Output()
    x = sb.State(initial=[0.0, 0.0])


class Filling(Lag):
    def equations(self, v):
        rate = np.zeros(2)
        rate[0] = v.u - v.x[0]
        v.y, v.der.x = v.x[0], rate


class Closing(Lag):
    def equations(self, v):
        v.y = v.x[0]
        v.der.x = v.call(lambda u: math.fabs(u) - v.x[0], v.u)


@pytest.mark.parametrize(("kind", "compiled"), [(Filling, True), (Closing, False)])
def test_idioms_in_a_block(kind, compiled):
    ode = sb.assemble(series(u=b.Constant(1), lag=kind()))
    assert sb.simulate(ode, 1, step=0.02)["lag"][-1] == pytest.approx(1 - math.exp(-1))
    assert bool(unpack(ode)[0].black_boxes) != compiled


class Glitching(Lag):
    def equations(self, v):
        v.y, v.der.x = v.u + (self.source.random() < 0.01), 0


class GlitchingBesideACall(Lag):
    def equations(self, v):
        v.y, v.der.x = v.call(np.sin, v.u) + (self.source.random() < 0.01), 0


@pytest.mark.parametrize("kind", [Glitching, GlitchingBesideACall])
def test_a_block_that_draws_from_a_parameter_is_not_frozen(kind):
    result = sb.simulate(series(u=b.Constant(0), lag=kind(random.Random(0))), 1, step=0.002)
    assert 0 < result["lag"].sum() < 30


def block(equations, **members):
    members |= {"u": sb.Input(), "y": sb.Output(), "equations": equations}
    return type("Own", (sb.Block,), members)()


def sets(output):
    return lambda self, v: setattr(v, "y", output(v))


def closes_over_a_branch(v):
    k = 1 if v.u < 0.5 else 10
    return v.call(lambda u: k * u, v.u)


def closes_over_a_loop(v):
    total = 0
    for k in (1, 9):
        total += v.call(lambda u: k * float(u), v.u)  # noqa: B023
    return total


def counts_truths(v):
    return 8 + (v.call(lambda u: u > 0.2, v.u) + v.call(lambda u: u > 0.5, v.u))


@pytest.mark.parametrize("output", [closes_over_a_branch, closes_over_a_loop, counts_truths])
def test_a_function_made_inside_the_equations(output):
    assert sb.simulate(series(t=b.Clock(), own=block(sets(output))), 1, step=1)["own"][-1] == 10


def test_an_update_is_called_at_its_own_instants_only():
    times = []

    def update(self, v):
        times.append(float(v.t))
        v.next.x = v.u

    own = block(
        sets(lambda v: v.x),
        x=sb.State(discrete=True),
        update=update,
        instant=lambda self, k: np.take([0.25, 0.75, np.inf], k, mode="clip"),
    )
    result = sb.simulate(series(t=b.Clock(), hold=b.SampleHold(0.1), own=own), 1)
    assert [t for t in times if t] == [0.25, 0.75]
    assert result["own"][-1] == pytest.approx(0.7)


SAMPLED = {"x": sb.State(discrete=True), "instant": lambda self, k: 0.1 * k}


def too_wide(self, v):
    v.y, v.der.x, v.limit.x = v.x, 0, np.ones(2)


@pytest.mark.parametrize(
    ("equations", "members", "words"),
    [
        (sets(lambda v: v.delayed(v.u, 0.1 if v.u < 0.5 else 0.3)), {}, "depends on an `if`"),
        (sets(lambda v: v.u if v.u < 0.5 else v.delayed(v.u, 0.3)), {}, "depends on an `if`"),
        (sets(lambda v: v.x), SAMPLED | {"update": lambda _, v: v.delayed(v.u, 1)}, "a Delay"),
        (sets(lambda v: v.x), SAMPLED | {"update": lambda _, v: v.require(1, "")}, "Move it"),
        (sets(lambda v: v.x), SAMPLED | {"initialize": lambda _, v: v.require(v.u, "dry")}, "dry"),
        (sets(lambda v: v.u), {"instant": lambda self, k: None}, "one time for every k"),
        (too_wide, {"x": sb.State()}, r"v\.limit\.x to the shape \(2,\)"),
    ],
)
def test_hooks_that_cannot_work_say_so(equations, members, words):
    with pytest.raises(sb.DiagramError, match=words):
        sb.assemble(series(t=b.Clock(), own=block(equations, **members)))


def test_arrays_as_defaults_and_annotated_ports():
    class Weights(sb.Block):
        first: list = [1, 2]
        second: np.ndarray = np.array([3, 4])
        y: sb.Output = sb.Output()

        def equations(self, v):
            v.y = self.second * self.first

    assert list(Weights().parameters) == ["first", "second"]
    assert sb.simulate(series(w=Weights()), 0)["w"].tolist() == [[3, 8]]


def test_an_output_keeps_its_name_from_a_block():
    inner = series(first=b.Constant(2), y=b.Gain(3))
    inner.output("y", "first")
    inner.output("z", "y")
    result = sb.simulate(series(part=inner), 0)
    assert [result[name][0] for name in ("part.y", "part.z", "part.y.y")] == [2, 6, 6]


@pytest.mark.parametrize(
    "mistake",
    [
        lambda d: 2 * d.parameter("a", 1),
        lambda d: b.Gain(np.ma.array([1, 2], mask=[0, 1])),
        lambda d: d.chain(["u", "x"]),
        lambda d: d.replace(1, b.Clock()),
        lambda d: d.with_parameters([1]),
        lambda d: sb.assemble(d)("now", [1]),
        lambda d: sb.assemble(d)(0, [1j]),
        lambda d: sb.assemble(d).signal("x", [0, 1], [[1]]),
        lambda d: sb.simulate(d, 0).settling_time("x", 0, [1, 2]),
        lambda d: type("Late", (b.Integrator,), {"__annotations__": {"k": float}}),
        lambda d: type("Own", (sb.Block,), {"__init__": lambda self: setattr(self, "k", 1)})(),
    ],
)
def test_slips_raise_our_own_errors(mistake):
    with pytest.raises(sb.Error):
        mistake(series(u=b.Constant(1), x=b.Integrator()))


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda d: sb.simulate(d, 0)["x.x"], "Name it in `record`"),
        (lambda d: d.with_parameters({"gain": 1}), "Did you mean 'x.gain'"),
        (lambda d: np.sqrt(d.parameter("a", 1)), "cannot be computed with"),
        (lambda d: d.parameter("b", d.parameter("a", 1)), "cannot be the shared parameter 'a'"),
        (lambda d: type("Own", (sb.Block,), {"k": 1})(k=2), "annotate it"),
        (
            lambda d: sb.assemble(d.replace("x", block(lambda _, v: setattr(v, "s", 1), s=STATE))),
            r"set v\.der\.s",
        ),
    ],
)
def test_a_slip_is_told_its_cure(slip, words):
    with pytest.raises(sb.Error, match=words):
        slip(series(u=b.Constant(1), x=b.Integrator()))


@pytest.mark.parametrize("trace", [None, False])
@pytest.mark.parametrize(
    ("f", "initial", "output"),
    [
        (lambda t, x, u: [u], 1, None),
        (lambda t, x, u: u.reshape(-1, 1), [1, 1], None),
        (lambda t, x, u: u, [1, 1], lambda t, x, u: x + np.dot(0 * A, u) + np.dot(0, u)),
    ],
)
def test_ways_to_write_an_ode(f, initial, output, trace):
    d = ring(x=b.ODE(f, initial, output, trace=trace), gain=b.Gain(-1))
    x = sb.simulate(d, 1, step=0.02)["x"][-1]
    assert x.shape == np.shape(initial)
    assert x == pytest.approx(math.exp(-1))


def test_the_order_of_odeint_is_refused():
    with pytest.raises(sb.ParameterError, match=r"takes \(x, t, u\)"):
        b.ODE(lambda x, t, u: u - x, 0)


def test_a_rate_may_need_its_input_only_later():
    d = ring(x=b.ODE(lambda t, x, u: math.sin(t) * u, 1.0), gain=b.Gain(-1))
    assert sb.simulate(d, 1, step=0.02)["x"][-1] == pytest.approx(math.exp(math.cos(1) - 1))


@pytest.mark.parametrize("order", [1, -1])
def test_an_output_may_need_its_input_only_later(order):
    plant = b.ODE(lambda t, x, u: 0, 1.0, lambda t, x, u: x + float(t) * (x * u * t))
    d = ring(**dict([("plant", plant), ("x", b.Integrator())][::order]))
    truth = integrate.quad(lambda s: math.exp((1 - s**3) / 3), 0, 1)[0]
    assert sb.simulate(d, 1, step=0.02)["x"][-1] == pytest.approx(truth)


def test_a_branch_that_is_never_taken_says_nothing(capsys):
    def function(z):
        if z > 2:
            print("too hot")
        return z

    assert sb.simulate(series(t=b.Clock(), f=b.StaticMap(function)), 1)["f"][-1] == 1
    assert not capsys.readouterr().out


def test_a_generator_made_in_each_call_is_not_frozen():
    d = series(u=b.Constant(0), f=b.StaticMap(lambda z: np.random.default_rng().random() < 0.05))
    assert sb.simulate(d, 1, step=0.001)["f"].std() > 0


def test_a_swept_parameter_compares_as_a_python_number():
    class Grade(sb.Block):
        k: float
        y = sb.Output()

        def equations(self, v):
            v.y = (self.k > 0) + (self.k > 2)

    assert sb.sweep(series(g=Grade(1)), 1, {"g.k": [1, 3]})["g"][:, -1].tolist() == [1, 2]
