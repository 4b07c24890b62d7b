"""Skipping dither periods must not change the answer."""

import math

import numpy as np
import pytest
from wiring import paper, series

import seekblocks as sb
from seekblocks import blocks as b

TIMES = np.sort(np.random.default_rng(0).uniform(0, 10, 40))


class Wave(sb.Block):
    """A user's own fast source, with a slow drift."""

    omega: float
    y = sb.Output()

    def equations(self, v):
        v.y = np.sin(self.omega * v.t) ** 2 * (2 + np.cos(0.5 * v.t))


def test_outputs_carry_the_real_ripple():
    omega = 2000 * np.pi
    result = sb.simulate(series(u=b.Oscillator(1000), gain=b.Gain(omega), y=b.LowPass(1, 1)), 100)
    t, share = result.t, omega / (1 + omega**2)
    expected = (1 - share) * np.exp(-t) + share * (np.cos(omega * t) + omega * np.sin(omega * t))
    assert result.method == "stroboscopic"
    np.testing.assert_allclose(result["y"], expected, atol=1e-4)


def with_events():
    d = series(fast=b.Pulse(1e-4, 3e-5))
    d.add("slow", b.Pulse(4, 1.23456, 0.5))
    d.add("both", b.Product())
    d.add("x", b.LowPass(1, 0))
    d.connect("fast", "both.u1")
    d.chain("slow", "both.u2", "x")
    return d


@pytest.mark.parametrize(
    "d",
    [
        series(u=Wave(40_000.0), x=b.LowPass(1, 0)),
        with_events(),
        paper(x0=(-3, 4), high_pass=50),
        paper(b.GradientLaw(0.1), x0=(-3, 4), bounds=(-5, [0, 5])),
    ],
)
def test_any_periodic_diagram(d):
    skipped = sb.simulate(d, 10, t_eval=TIMES, method="stroboscopic")
    direct = sb.simulate(d, 10, t_eval=TIMES, method="rk4", step=4e-6)
    np.testing.assert_allclose(skipped["x"], direct["x"], atol=2e-4)


def test_the_work_does_not_grow_with_the_frequency():
    def calls(eps1):
        count = [0]

        def plant(z):
            count[0] += 1
            return math.fsum(z * z)

        d = paper(b.GradientLaw(0.05), (1, 2), plant, eps1=eps1, eps2=1, theta=(200, 300))
        assert sb.simulate(d, 20, t_eval=[20]).method == "stroboscopic"
        return count[0]

    assert calls(1e-4) < 2 * calls(1e-2)


def test_random_designs_agree_with_direct_integration_and_the_same_ones_fail():
    rng, n = np.random.default_rng(3), 24
    values = {
        "x.initial": rng.uniform(-10, 10, (n, 2)),
        "a": rng.uniform(0.03, 0.12, n),
        "eps2": rng.uniform(1, 8, n),
        "law.k": rng.uniform(0.01, 0.06, n),
        "oscillator.eps1": rng.uniform(0.1, 0.5, n),
    }
    auto = sb.sweep(paper(), 10, values, t_eval=TIMES)
    direct = sb.sweep(paper(), 10, values, t_eval=TIMES, method="rk4", step=8e-6)
    assert 3 <= auto.ok.sum() <= n - 3
    assert auto.ok.tolist() == direct.ok.tolist()
    np.testing.assert_allclose(auto["x"][auto.ok], direct["x"][auto.ok], atol=1e-3)


def test_a_late_escape_is_caught():
    """The Hessian's estimate relaxes from 1/0.3 to -2, and so crosses zero at a known time."""
    d = paper(b.NewtonLaw(1e-9), 0.0, b.QuadraticMap(-2), theta=1e5)
    with pytest.raises(sb.SimulationError, match="riccati") as caught:
        sb.simulate(d, 20)
    assert caught.value.time == pytest.approx(6.25 * math.log((1 / 0.3 + 2) / 2), abs=1e-3)
    assert caught.value.result.t[-1] == pytest.approx(caught.value.time, abs=0.01)
    assert np.isfinite(caught.value.result["riccati"]).all()


@pytest.mark.parametrize(
    ("d", "reason"),
    [
        (series(u=b.Step(1), y=b.LowPass(1)), "no periodic source"),
        (series(u=b.Oscillator(0.5), y=b.LowPass(1)), "too slow"),
        (series(u=b.Oscillator([5e3, 5000.5]), y=b.LowPass(1)), "no short common period"),
        (series(u=b.Oscillator(5e3), y=b.LowPass(1e11)), "stiff"),
        (series(u=b.Oscillator(5e3), z=b.Delay(1), y=b.LowPass(1)), "delay"),
        (series(u=b.Noise(1, 1e-3), y=b.LowPass(1)), "noise"),
    ],
)
def test_it_refuses_what_it_cannot_do_and_auto_goes_direct(d, reason):
    with pytest.raises(sb.Error, match=reason):
        sb.simulate(d, 5, method="stroboscopic")
    result = sb.simulate(d, 5, t_eval=[5])
    assert result.method in ("adaptive", "stiff")
    assert "did not skip periods, because" in result.explanation


def test_a_given_tolerance_is_honoured():
    """x' = (c cos(w t) - r) x has the solution exp(c sin(w t) / w - r t)."""
    omega = 2000 * np.pi
    d = series(u=b.Oscillator(1000), x=b.ODE("(300 * u - 0.2) * x", 1.0))
    exact = np.exp(300 * np.sin(omega * 3 * TIMES) / omega - 0.2 * 3 * TIMES)
    for rtol in (1e-4, 1e-7):
        result = sb.simulate(d, 30, t_eval=3 * TIMES, rtol=rtol, atol=1e-12)
        assert result.method == "stroboscopic"
        np.testing.assert_allclose(result["x"], exact, rtol=20 * rtol)


def integral_of(function):
    return series(t=b.Clock(), f=b.StaticMap(function), x=b.Integrator())


@pytest.mark.parametrize(
    ("bump", "area"),
    [
        (lambda t: np.exp(-(((t - 61.3) / 0.3) ** 2)), 0.3 * np.sqrt(np.pi)),
        (lambda t: (t > 61.3) & (t < 61.8), 0.5),
    ],
)
def test_a_leap_does_not_pass_over_a_bump_in_time(bump, area):
    result = sb.simulate(
        integral_of(lambda t: np.cos(2000 * np.pi * t) + bump(t)), 100, t_eval=[100]
    )
    assert result.method == "stroboscopic"
    assert result["x"][0] == pytest.approx(area, abs=1e-4)


@pytest.mark.parametrize(
    ("function", "t_end", "mean"),
    [
        (lambda t: 1.0 * ((t + 0.33) % 1 < 0.02), 300, 0.02),
        (lambda t: 1.0 * (np.cos(2 * np.pi * t + 0.3) > 0.999), 300, np.arccos(0.999) / np.pi),
        (
            lambda t: np.sign(np.cos(2000 * np.pi * t + 0.3)) * np.cos(2000 * np.pi * t),
            21,
            2 / np.pi * np.cos(0.3),
        ),
    ],
)
def test_jumps_that_nothing_schedules_are_found(function, t_end, mean):
    result = sb.simulate(integral_of(function), t_end, t_eval=[t_end])
    assert result["x"][0] / t_end == pytest.approx(mean, rel=1e-4)


@pytest.mark.parametrize("wave", [b.SquareWave, b.TriangleWave])
def test_scheduled_corners_are_skipped_over(wave):
    d = series(u=wave(5000), square=b.StaticMap(np.square), x=b.Integrator())
    result = sb.simulate(d, 100, t_eval=[100])
    assert result.method == "stroboscopic"
    assert result["x"][0] == pytest.approx(100 if wave is b.SquareWave else 100 / 3, rel=1e-6)


def test_a_slow_oscillation_keeps_its_phase():
    """Averaging would get the frequency wrong by the square of its ratio to the dither's."""
    d = series(u=b.Oscillator(1000), x=b.ODE("[x[1], u - 25 * x[0]]", [1, 0]))
    result = sb.simulate(d, 60, t_eval=6 * TIMES, method="stroboscopic")
    np.testing.assert_allclose(result["x"][:, 0], np.cos(5 * result.t), atol=1e-4)


def test_a_fast_mode_that_grows_is_not_damped():
    d = series(u=b.Oscillator(1000), x=b.ODE("[u, 50 * x[1] * (1 - x[1])]", [0, 1e-200]))
    result = sb.simulate(d, 30, t_eval=[8, 11], atol=1e-6)
    np.testing.assert_allclose(result["x"][:, 1], [0, 1], atol=1e-5)


def test_a_large_model_leaps_without_a_jacobian():
    cutoffs = np.linspace(0.1, 1, 210)
    d = series(u=b.Oscillator(1000), y=b.LowPass(cutoffs, np.ones(210)))
    result = sb.simulate(d, 25, t_eval=[2, 25])
    assert result.method == "stroboscopic"
    np.testing.assert_allclose(result["y"], np.exp(-np.outer(result.t, cutoffs)), atol=1e-5)
