"""Seekers with the parts of real loops skip periods, or take checked fixed steps."""

import numpy as np
import pytest
from wiring import PAPER_MAP, paper, series

import seekblocks as sb
from seekblocks import blocks as b

TIMES = np.sort(np.random.default_rng(0).uniform(0, 16, 60))


def plant(**blocks):
    d = series(**blocks)
    d.input("u", next(iter(blocks)))
    d.output("y", list(blocks)[-1])
    return d


def with_noise(period, cost=PAPER_MAP):
    d = sb.Diagram()
    for name, block in {"cost": cost, "noise": b.Noise(0.5, period), "sum": b.Sum("++")}.items():
        d.add(name, block)
    d.connect("cost", "sum.u1")
    d.connect("noise", "sum.u2")
    d.input("u", "cost")
    d.output("y", "sum")
    return d


def loop(cost=PAPER_MAP, **changes):
    return paper(b.GradientLaw(0.05), (-3, 4), cost, **{"theta": (150, 200), "eps2": 1} | changes)


def compare(d, method, step=1e-5, ripple=2e-4, t_end=16):
    options = {"t_eval": TIMES, "record": ["x", "gradient", "oscillator"]}
    result = sb.simulate(d, t_end, **options)
    right = sb.simulate(d, 16, method="rk4", step=step, **options)
    assert result.method == method
    np.testing.assert_allclose(result["x"], right["x"], atol=2e-4)
    np.testing.assert_allclose(result["gradient"], right["gradient"], atol=ripple)
    np.testing.assert_allclose(result["oscillator"], right["oscillator"], atol=1e-8)
    return result


@pytest.mark.parametrize(
    "d",
    [
        loop(high_pass=100),
        loop(plant(cost=PAPER_MAP, hold=b.SampleHold(5e-5))),
        loop(plant(cost=PAPER_MAP, delay=b.Delay(3e-5, 0))),
        loop(plant(cost=PAPER_MAP, mean=b.MovingAverage(1e-4))),
        loop(
            plant(lag=b.LowPass(5e4), cost=PAPER_MAP, hold=b.SampleHold(2e-5), z=b.Delay(2e-5)),
            high_pass=100,
        ),
        loop(with_noise(2.0)),
    ],
    ids=["wash-out", "sampler", "delay", "window", "all", "slow noise"],
)
def test_periods_are_skipped(d):
    compare(d, "stroboscopic", step=5e-6)


def test_so_they_are_with_a_lag_that_is_stiff():
    compare(loop(plant(lag=b.LowPass(2e6), cost=PAPER_MAP)), "stroboscopic", step=1.25e-6)


@pytest.mark.parametrize(
    "d",
    [
        loop(theta=(400, 400 * 2**0.5)),
        loop(plant(cost=PAPER_MAP, hold=b.SampleHold(2e-5 * 2**0.5)), theta=(300, 400)),
    ],
    ids=["two dithers", "dither and sampler"],
)
def test_so_they_are_with_no_common_period(d):
    """The gradient's ripple is 0.04 or more."""
    compare(d, "stroboscopic", step=5e-6, ripple=4e-4, t_end=40)


def test_sines_of_the_time_come_to_their_real_phases_too():
    omega = 2000 * np.pi * np.array([4, 4 * 2**0.5])
    d = series(u=b.Sine(omega / (2 * np.pi), omega), x=b.Integrator([0, 0]))
    result = sb.simulate(d, 16, t_eval=TIMES)
    assert result.method == "stroboscopic"
    np.testing.assert_allclose(result["u"], omega * np.sin(np.outer(TIMES, omega)), atol=1e-4)
    np.testing.assert_allclose(result["x"], 1 - np.cos(np.outer(TIMES, omega)), atol=2e-2)


def test_a_slow_beat_is_not_averaged_away():
    result = compare(loop(theta=(200, 200.02)), "rk4")
    assert "common period" in result.explanation


def test_noise_keeps_its_sample_path():
    assert "noise in plant.noise" in compare(loop(with_noise(1e-3)), "rk4").explanation


def test_fixed_steps_are_made_finer_for_a_rough_map():
    cost = b.StaticMap("(u[0] - 1) ** 2 + u[1] ** 2 + 0.02 * sin(60 * u[0])")
    compare(loop(with_noise(1e-3, cost)), "rk4", step=4e-6)


def test_adaptive_steps_take_over_at_a_switch():
    compare(loop(with_noise(1e-3), bounds=(-5, [-1, 5])), "adaptive", step=4e-6)


def test_a_given_tolerance_is_left_to_adaptive_steps():
    for d in (loop(with_noise(1e-3)), loop(theta=(150, 150 * 2**0.5))):
        assert sb.simulate(d, 11, t_eval=[11], rtol=1e-6).method == "adaptive"


def test_a_run_in_a_sweep_is_the_same_as_alone():
    d = loop(plant(cost=PAPER_MAP, delay=b.Delay(3e-5, 0)), high_pass=100)
    values = {"law.k": [0.02, 0.05, 0.1], "plant.delay.delay": [1e-5, 3e-5, 5e-5]}
    runs = sb.sweep(d, 16, values, t_eval=TIMES, record="x")
    assert set(runs.methods) == {"stroboscopic"}
    np.testing.assert_allclose(runs["x"][1], sb.simulate(d, 16, t_eval=TIMES)["x"], atol=1e-7)
