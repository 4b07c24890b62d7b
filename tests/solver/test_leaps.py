"""A leap passes no ground that the dither has not probed, no switch, and no event."""

import math

import numpy as np
import pytest
from wiring import series

import seekblocks as sb
from seekblocks import blocks as b

WELLS = {
    "corner": "0.1 * max(0, 1 - abs(u - c) / 0.1)",
    "gaussian": "0.5 * exp(-((u - c) / 0.05) ** 2)",
    "lorentzian": "0.5 / (1 + ((u - c) / 0.02) ** 2)",
    "two steps": "0.2 * (tanh((u - c + 0.04) / 0.02) - tanh((u - c - 0.04) / 0.02))",
}


def seeker(cost):
    return sb.schemes.classic_seeker(cost, 0, a=0.05, omega=2 * np.pi * 500, k=1)


@pytest.mark.parametrize("well", WELLS)
def test_a_seeker_is_trapped_in_a_narrow_well_wherever_it_lies(well):
    d = seeker(b.StaticMap(f"0.01 * (u - 30) ** 2 - {WELLS[well]}", params={"c": 7.7}))
    places = {"plant.c": np.linspace(7.7, 12.2, 16)}
    runs = sb.sweep(d, 60, places, t_eval=[60], record="x")
    assert set(runs.methods) == {"stroboscopic"}
    # Once trapped it is at rest, so a short run from the well's edge ends at the same place.
    near = places | {"x.initial": places["plant.c"] - 0.1}
    right = sb.sweep(d, 20, near, t_eval=[20], record="x", method="rk4", step=2e-5)
    np.testing.assert_allclose(runs["x"], right["x"], rtol=3e-5)
    assert abs(runs["x"][:, 0] - places["plant.c"]).max() < 0.1


@pytest.mark.parametrize("kind", ["function", "table"])
def test_so_it_is_in_a_function_that_is_not_compiled_or_in_a_table(kind):
    def cost(z):
        return 0.01 * (z - 30) ** 2 - 0.5 * math.exp(-(((z - 7.7) / 0.05) ** 2))

    knots = np.r_[-1, 7.6, 7.7, 7.8, 31]
    values = -0.45 * knots - [0, 0, 0.2, 0, 0]
    plant = b.StaticMap(cost if kind == "function" else lambda z: np.interp(z, knots, values))
    result = sb.simulate(seeker(plant), 60, t_eval=[60])
    assert result.method == "stroboscopic"
    assert result["x"][0] == pytest.approx(7.7, abs=0.08)


def test_a_window_in_a_state_is_not_passed():
    d = series(u=b.Sine(1000), x=b.ODE("[1 + u, x[0] > 17.1 and x[0] < 17.6]", [0, 0]))
    result = sb.simulate(d, 40, t_eval=[40])
    assert result.method == "stroboscopic"
    assert result["x"][0, 1] == pytest.approx(0.5, abs=1e-6)


def test_a_dead_zone_is_grazed_in_any_phase():
    d = series(u=b.Sine(1000, 1.0005), zone=b.DeadZone(-5, 1), gain=b.Gain(1e4), x=b.Integrator())
    runs = sb.sweep(d, 40, {"u.phase": np.linspace(0, 0.39, 16)}, t_eval=[40], record="x")
    angle = np.arccos(1 / 1.0005)
    assert set(runs.methods) == {"stroboscopic"}
    np.testing.assert_allclose(runs["x"], 4e5 * (1.0005 * np.sin(angle) - angle) / np.pi, rtol=1e-4)


def test_a_switch_that_is_grazed_only_for_a_moment_counts():
    """The amplitude is above 1 for a second, by 1e-4 at most."""
    excess = "1e6 * max((1.0001 - 0.01 * (t - 17.3) ** 2 / (10 + t)) * u - 1, 0)"
    d = series(u=b.Sine(1000, phase=0.1), x=b.ODE(excess, 0.0))
    result = sb.simulate(d, 22, t_eval=[22])
    t = np.linspace(16, 18, 20_001)
    amplitude = np.maximum(1.0001 - 0.01 * (t - 17.3) ** 2 / (10 + t), 1)
    angle = np.arccos(1 / amplitude)
    exact = 1e6 * np.sum(amplitude * np.sin(angle) - angle) / np.pi * 1e-4
    assert result.method == "stroboscopic"
    assert result["x"][0] == pytest.approx(exact, rel=1e-3)


def ramp_with_ripple(ramp, **after):
    """Return the function `ramp` of the time plus a sine of 1 kHz, and blocks `after` it."""
    ripple = b.ODE("[1, 2000 * pi * u]", [0, 0])
    signal = b.StaticMap(lambda x: ramp(x[0]) + x[1])
    return series(u=b.Oscillator(1000), x=ripple, signal=signal, **after)


def test_periods_are_skipped_between_events_that_are_far_apart():
    d = ramp_with_ripple(lambda t: 3 * np.sin(0.2 * t), relay=b.Relay(2, -2), y=b.Integrator())
    result = sb.simulate(d, 60, t_eval=[60])
    right = sb.simulate(d, 60, t_eval=[60], method="adaptive")
    assert result.method == "stroboscopic"
    assert [len(times) for times in result.events.values()] == [2, 2]
    for name, times in right.events.items():
        np.testing.assert_allclose(result.events[name], times, atol=1e-5)
    np.testing.assert_allclose(result["y"], right["y"], atol=1e-4)


def test_an_event_is_found_where_the_dither_only_grazes_its_guard():
    """The peaks are above 2 from t = 17.2 to 17.4, by 1e-4 at most."""
    d = ramp_with_ripple(lambda t: 1.0001 - 0.01 * (t - 17.3) ** 2, relay=b.Relay(2, -50))
    result = sb.simulate(d, 40, t_eval=[40])
    assert result.method == "stroboscopic"
    assert result.events["relay.on"] == pytest.approx([17.2], abs=2e-3)


def test_events_in_every_cycle_are_all_listed():
    result = sb.simulate(series(u=b.Sine(1000), relay=b.Relay(0.5, -0.5), y=b.LowPass(1)), 21)
    assert len(result.events["relay.on"]) == 21_000
    assert "events" in result.explanation


def test_an_event_ends_a_run_that_has_skipped_periods():
    result = sb.simulate(ramp_with_ripple(lambda t: t - 31, stop=b.Terminate()), 40)
    assert result.t[-1] == pytest.approx(30.00025, abs=1e-5)
    assert "stopped skipping" in result.explanation
    assert sum(map(len, result.events.values())) == 1


def test_a_window_in_the_count_of_a_fast_schedule_is_not_passed():
    class Burst(sb.Block):
        y = sb.Output()

        def instant(self, k):
            return k * 1e-4

        def equations(self, v):
            v.y = (v.ticks > 171_000) & (v.ticks <= 171_300)

    result = sb.simulate(series(u=Burst(), x=b.Integrator()), 40, t_eval=[40])
    assert result.method == "stroboscopic"
    assert result["x"][0] == pytest.approx(0.03, abs=1e-9)
