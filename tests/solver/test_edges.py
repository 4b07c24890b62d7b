"""Brief pulses that are written as plain functions of time are not passed over."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from wiring import series

import seekblocks as sb
from seekblocks import blocks as b

W = 1e-3
T = 5.0371

SHARP = {
    "if": lambda t: 1 / W if T < t <= T + W else 0.0,
    "abs": lambda t: (abs(t - T) < W / 2) / W,
    "square": lambda t: ((t - T) ** 2 < W**2 / 4) / W,
    "steps": lambda t: (np.heaviside(t - T, 0.5) - np.heaviside(t - T - W, 0.5)) / W,
    "tent": lambda t: np.maximum(1 - abs(t - T) / W, 0) / W,
    "ramps": lambda t: np.clip(t, T, T + W) / W**2 - np.clip(t - W, T, T + W) / W**2,
    "table": lambda t: np.interp(t, [0, T - W, T, T + W, 900], [0, 0, 1 / W, 0, 0]),
    "hours": lambda t: np.interp(t / 3600, np.array([T - W, T, T + W]) / 3600, [0, 1 / W, 0]),
    "curved": lambda t: np.interp(t * t, np.square([T - W, T, T + W]), [0, 1 / W, 0]),
    "bin": lambda t: (np.searchsorted([T, T + W], t) == 1) / W,
    "slot": lambda t: (np.floor(t / 0.01) == 503) * 100.0,
}
SMOOTH = {
    "gauss": lambda t: np.exp(-(((t - T) / W) ** 2)) / (W * math.sqrt(math.pi)),
    "tanh": lambda t: (np.tanh((t - T) * 1e4) - np.tanh((t - T - W) * 1e4)) / (2 * W),
}


def area(function, t_end=1000, source=None, **options):
    d = series(t=source or b.Clock(), f=b.StaticMap(function, trace=True), y=b.Integrator())
    return sb.simulate(d, t_end, t_eval=[t_end], **options)["y"][0]


@pytest.mark.parametrize("name", [*SHARP, *SMOOTH])
def test_a_brief_pulse_of_any_shape_has_its_area(name):
    assert area((SHARP | SMOOTH)[name]) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("method", ["rk4", "stiff", "RK45", "LSODA"])
@pytest.mark.parametrize("name", ["if", "tent"])
def test_every_method_lands_on_the_edges(method, name):
    assert area(SHARP[name], method=method) == pytest.approx(1, abs=1e-6)


def test_a_late_start():
    assert area(SHARP["if"], t_start=T + W / 4) == pytest.approx(0.75, abs=1e-6)


def test_too_many_pulses_give_a_warning():
    knots = np.arange(300_000.0)
    with pytest.warns(sb.DesignWarning, match="may pass over a brief pulse"):
        area(lambda t: np.interp(t, knots, knots % 2), knots[-1], method="rk4")


def test_too_many_edges_in_one_place_do_not_hide_the_others():
    with pytest.warns(sb.DesignWarning, match="may pass over a brief pulse"):
        found = area(lambda t: SHARP["if"](t) + 1e-6 * np.round(t, 6), method="rk4")
    assert found == pytest.approx(1.5, abs=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "nothing",
    [lambda t: np.where(t > 2e3, np.floor(np.sqrt(t - 2e3)), 0), lambda t: (t + 0.1) - t - 0.1],
    ids=["NaN in a branch that is not taken", "rounding"],
)
def test_what_only_looks_like_many_edges(nothing):
    assert area(lambda t: SHARP["if"](t) + nothing(t)) == pytest.approx(1, abs=1e-6)


def test_a_pulse_reaches_a_delay():
    d = series(t=b.Clock(), f=b.StaticMap(SHARP["if"]), late=b.Delay(2), y=b.Integrator())
    assert sb.simulate(d, 1000, t_eval=[7, 8])["y"] == pytest.approx([0, 1], abs=1e-6)


class Kick(sb.Block):
    at: float
    y = sb.Output()

    def equations(self, v):
        v.y = 100.0 * (abs(v.t - self.at) < 0.005)


def test_each_run_of_a_sweep_has_its_own_edges():
    d, times = series(u=Kick(1.0), y=b.LowPass(0.01, 0)), np.array([3.3, 2e3, 77.7, 3.3])
    runs = sb.sweep(d, 1000, {"u.at": times}, t_eval=[100])
    expected = 200 * np.sinh(5e-5) * np.exp(-0.01 * (100 - times)) * (times < 100)
    np.testing.assert_allclose(runs["y"][:, 0], expected, atol=1e-9)
    alone = sb.sweep(d, 1000, {"u.at": times}, t_eval=[100], runs_per_task=1)
    np.testing.assert_array_equal(alone["y"], runs["y"])


def test_skipping_periods_does_not_skip_a_pulse():
    d = series(u=b.Oscillator(5000), power=b.StaticMap(np.square))
    d.add("kick", Kick(50.0371))
    d.add("sum", b.Sum("++"))
    d.add("y", b.LowPass(0.1, 0.5))
    d.connect("power", "sum.u1")
    d.chain("kick", "sum.u2", "y")
    result = sb.simulate(d, 100, t_eval=[60])
    kick = quad(lambda t: 10 * math.exp(-0.1 * (60 - t)), 50.0321, 50.0421)[0]
    assert result.method == "stroboscopic"
    assert result["y"][0] == pytest.approx(0.5 + kick, abs=1e-5)


def test_a_window_that_a_large_time_cannot_resolve_is_warned_of():
    def late(width):
        window = b.StaticMap(f"1.0 * (u > 1700000003 and u < 1700000003 + {width})")
        d = series(t=b.Clock(), window=window, area=b.Integrator())
        return sb.simulate(d, 1.7e9 + 10, t_start=1.7e9)["area"][-1]

    with pytest.warns(sb.DesignWarning, match="Count the time from the start"):
        late(2e-5)
    assert late(1e-3) == pytest.approx(1e-3, rel=0.01)
