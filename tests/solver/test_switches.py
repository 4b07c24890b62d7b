"""Switches are found between the stages of a step, and crossing them leaves no bias."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from wiring import series

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.solver.methods.switches import has_switches
from seekblocks.solver.ode import unpack


def integral(t_end, method="auto", **blocks):
    d = series(**blocks, integral=b.Integrator())
    return sb.simulate(d, t_end, t_eval=[t_end], method=method)["integral"][0]


def excess(level):
    """Return the mean of max(cos - level, 0)."""
    angle = math.acos(level)
    return (math.sin(angle) - level * angle) / math.pi


@pytest.mark.parametrize("method", ["auto", "stiff"])
@pytest.mark.parametrize(
    ("block", "mean"),
    [
        (b.DeadZone(-2, 0.99), excess(0.99)),
        (b.Saturation(-2, 0.99), -excess(0.99)),
        (b.StaticMap(lambda u: abs(u - 0.99) + u - 0.99), 2 * excess(0.99)),
        (b.StaticMap(lambda u: 1.0 * (u > math.cos(1e-3))), 1e-3 / math.pi),
        (b.StaticMap(lambda u: np.floor(0.4 * u + 0.604)), math.acos(0.99) / math.pi),
    ],
)
def test_the_peaks_of_a_dither_count(block, mean, method):
    area = integral(100, method, u=b.Oscillator(10, phase=1), f=block)
    assert area == pytest.approx(100 * mean, abs=1e-6)


def test_a_dither_passes_through_a_narrow_tent():
    area = integral(
        100, u=b.Oscillator(10, phase=1), f=b.StaticMap("max(0.0068 - abs(u - 0.3), 0)")
    )
    mean = quad(
        lambda u: (0.0068 - abs(u - 0.3)) / math.sqrt(1 - u * u), 0.2932, 0.3068, points=[0.3]
    )
    assert area == pytest.approx(100 * mean[0] / math.pi, abs=1e-7)


def test_kinks_in_every_cycle_do_not_add_up():
    area = integral(20, "adaptive", u=b.Oscillator(1000), f=b.Saturation(-2, 0.8))
    assert area == pytest.approx(-20 * excess(0.8), abs=1e-6)


@pytest.mark.parametrize(
    "window",
    [
        lambda x: (x > 0.5) & (x < 0.5001),
        lambda x: abs(x - 0.50005) < 5e-5,
        lambda x: (x - 0.50005) ** 2 < 25e-10,
        lambda x: abs(x - 0.50005) < abs(5e-5 + 1e-12 * x),
        lambda x: (x - 0.5 > 0) & (0.5001 - x > 0),
        lambda x: np.heaviside(x - 0.5, 1) - np.heaviside(np.log(x + 1) - math.log(1.5001), 1),
        lambda x: np.floor(1e4 * x) == 5000,
        lambda x: np.round(x - 5e-5, 4) == 0.5,
        lambda x: np.floor(1e4 * x + 15_000) % 20_000 == 0,
    ],
)
def test_a_state_passes_through_a_narrow_window(window):
    area = integral(1000, u=b.Constant(1), x=b.LowPass(0.01, 0), f=b.StaticMap(window))
    assert area == pytest.approx(100 * math.log(0.5 / 0.4999), abs=1e-6)


def test_a_state_passes_a_narrow_tent_that_is_made_of_ramps():
    tent = b.StaticMap("1e4 * (max(u - 7.77, 0) - 2 * max(u - 7.78, 0) + max(u - 7.79, 0))")
    assert integral(100, u=b.Constant(1), x=b.Integrator(), f=tent) == pytest.approx(1, abs=1e-6)


def test_a_window_whose_width_is_swept():
    window = b.StaticMap("abs(u - 1.2345) < abs(width)", params={"width": 1e-4})
    d = series(u=b.Constant(1), x=b.Integrator(), f=window, area=b.Integrator())
    runs = sb.sweep(d, 30, {"f.width": [1e-4, -3e-4]}, t_eval=[30])
    assert runs["area"][:, 0] == pytest.approx([2e-4, 6e-4], abs=1e-9)


def test_the_choice_of_a_pivot_is_no_switch():
    plant = b.ODE(lambda t, x, u: np.linalg.solve(np.outer(x, x) + np.eye(4), x), np.ones(4))
    system, _ = unpack(sb.assemble(series(u=b.Constant(0), plant=plant)))
    assert not has_switches(system)


def test_a_brief_pulse_in_each_period_of_a_remainder():
    area = integral(100, t=b.Clock(), f=b.StaticMap(lambda t: (t + 0.3) % 1 < 1e-4))
    assert area == pytest.approx(0.01, abs=1e-8)


@pytest.mark.parametrize("lower", [-1.5, -5])
def test_bounds_cost_a_seeker_little_whether_it_touches_them_or_not(lower):
    def work(best, bounds):
        calls = []

        def cost(z):
            calls.append(None)
            return np.sum((z - best) ** 2)

        design = {"a": 0.1, "omega": 100 * sb.schemes.frequencies(8), "k": 0.1, "low_pass": 1}
        plant = b.StaticMap(cost, trace=False)
        x0 = np.full(8, max(best, lower + 0.1))
        d = sb.schemes.classic_seeker(plant, x0, **design, high_pass=10, bounds=bounds)
        sb.simulate(d, 0.3, method="adaptive", t_eval=[0.3])
        return len(calls)

    assert work(-2, (lower, 5)) < 2 * work(-2, None)


def work(block):
    calls = []

    def count(u):
        calls.append(None)
        return u

    integral(10, u=b.Oscillator([5, 7]), f=block, count=b.StaticMap(count, trace=False))
    return len(calls)


@pytest.mark.parametrize(
    "block",
    [
        b.Saturation(-1, 1),
        b.Quantizer(1e-10),
        b.StaticMap(lambda u: u + abs(0.1 * u * 3 - 0.3 * u)),
    ],
)
def test_touching_a_limit_fine_stairs_and_rounding_errors_cost_little(block):
    assert work(block) < 4 * work(b.Gain(1))


@pytest.mark.parametrize(("cutoff", "t_start"), [(1e8, 0), (1e3, 1e6)])
def test_a_relay_may_drive_a_lag_whose_jump_the_rounding_of_time_cannot_place(cutoff, t_start):
    relay = b.StaticMap(lambda u: 1.0 * (u > 0.5))
    d = series(u=b.Sine(1.0), relay=relay, lag=b.LowPass(cutoff, 0), y=b.Integrator())
    result = sb.simulate(d, t_start + 6, t_start=t_start)
    assert result["y"][-1] == pytest.approx(2, abs=1e-7)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("step", [0.3, 0.01])
def test_the_mean_of_a_quantised_sine(step):
    count = round(2 / step)
    levels = (np.arange(-count, count) + 0.5) * step - 0.123
    mean = step * (np.arccos(np.clip(levels, -1, 1)).sum() / np.pi - count)
    area = integral(3, u=b.Sine(1, offset=0.123), f=b.Quantizer(step))
    assert area == pytest.approx(3 * mean, abs=1e-6)


@pytest.mark.parametrize("excess", [1e-4, 1e-5])
def test_a_very_shallow_graze_of_a_corner_counts(excess):
    d = series(wave=b.Sine(1000, 1 + excess), zone=b.DeadZone(-5, 1), area=b.Integrator(gain=1e8))
    angle = np.arccos(1 / (1 + excess))
    expected = 1e8 * ((1 + excess) * np.sin(angle) - angle) / np.pi
    assert sb.simulate(d, 1, t_eval=[1])["area"][0] == pytest.approx(expected, rel=1e-3)
