"""Scheduled instants, sampled states, noise and delays."""

import math

import numpy as np
import pytest
from wiring import ring, series

import seekblocks as sb
from seekblocks import blocks as b

METHODS = ["auto", "rk4", "stiff", "RK45", "LSODA"]


@pytest.mark.parametrize("method", METHODS)
def test_a_step_into_a_lag(method):
    result = sb.simulate(series(u=b.Step(1), y=b.LowPass(1, 0)), 2, method=method, t_eval=[1, 2])
    assert result["u"].tolist() == [1, 1]
    assert result["y"][0] == 0
    assert result["y"][1] == pytest.approx(1 - math.exp(-1), abs=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_a_short_pulse_after_a_quiet_start(method):
    result = sb.simulate(series(u=b.Pulse(1e4, 0.01, 5), y=b.Integrator()), 1000, method=method)
    assert result["y"][-1] == pytest.approx(0.01, abs=1e-12)
    assert result["u"].max() == 1


def test_a_dither_switched_on_late_is_resolved():
    d = series(dither=b.Oscillator(100), square=b.StaticMap(np.square))
    d.add("on", b.Step(50))
    d.add("gate", b.Product())
    d.add("energy", b.Integrator())
    d.connect("square", "gate.u1")
    d.chain("on", "gate.u2", "energy")
    assert sb.simulate(d, 51, t_eval=[51])["energy"][0] == pytest.approx(0.5, abs=1e-6)


@pytest.mark.parametrize(("start", "count"), [(0, 11), (0.05, 10)])
def test_sampling_instants(start, count):
    result = sb.simulate(series(t=b.Clock(), y=b.SampleHold(0.1, start, initial=-1)), 1)
    samples = np.unique(result["y"][result["y"] >= 0])
    assert samples == pytest.approx(start + 0.1 * np.arange(count))


def test_rounding_does_not_move_a_sample():
    t = [0.3, 0.6, 0.7]
    assert sb.simulate(series(t=b.Clock(), y=b.SampleHold(0.1)), 0.7, t_eval=t)[
        "y"
    ] == pytest.approx(t)


def test_samplers_in_series_see_the_same_instant():
    d = series(u=b.Step(0.4), first=b.SampleHold(0.1), second=b.SampleHold(0.2))
    assert sb.simulate(d, 1, t_eval=[0.39, 0.4])["second"].tolist() == [0, 1]


def test_a_sampled_loop_sees_its_old_value():
    d = ring(hold=b.SampleHold(1, initial=1), double=b.Gain(2))
    assert sb.simulate(d, 3, t_eval=[0, 1, 2.5, 3])["hold"].tolist() == [2, 4, 8, 16]


def test_a_filter_starts_at_the_first_sample():
    seen = []
    spy = b.StaticMap(lambda u: seen.append(u) or u)
    d = series(u=b.Constant(500), hold=b.SampleHold(1), spy=spy, washed=b.HighPass(1))
    assert not sb.simulate(d, 2)["washed"].any()
    assert set(seen) == {500}


def test_a_late_start_counts_the_instants_before_it():
    result = sb.simulate(series(u=b.Pulse(1, 0.25)), 8, t_start=7.1, t_eval=[7.1, 7.25, 8])
    assert result["u"].tolist() == [1, 0, 1]


def noisy_loop():
    d = series(noise=b.Noise(0.5, 0.01))
    d.add("error", b.Sum("+-"))
    d.add("x", b.Integrator(gain=5))
    d.chain("noise", "error.u1", "x", "error.u2")
    return d


def test_noise_depends_only_on_the_seed_the_path_and_the_index():
    t = np.arange(100) * 0.01 + 0.005

    def samples(d=None, **options):
        return sb.simulate(d or noisy_loop(), 1, **{"t_eval": t} | options)["noise"]

    expected = samples()
    for options in ({"method": "rk4"}, {"method": "RK45", "rtol": 1e-3}, {"rtol": 1e-11}):
        np.testing.assert_array_equal(samples(**options), expected)
    np.testing.assert_array_equal(samples(series(noise=b.Noise(0.5, 0.01))), expected)
    np.testing.assert_array_equal(samples(t_start=0.5, t_eval=t[50:]), expected[50:])
    assert not np.intersect1d(samples(seed=1), expected).size


def test_noise_is_normal_and_independent():
    from scipy import stats

    d = series(one=b.Noise([1, 1], 1))
    d.add("other", b.Noise(1, 1))
    result = sb.simulate(d, 20_000, t_eval=np.arange(20_000))
    columns = np.column_stack([result["one"], result["other"], np.roll(result["other"], 1)])
    assert all(stats.kstest(column, "norm").pvalue > 0.001 for column in columns.T)
    np.testing.assert_allclose(np.corrcoef(columns.T), np.eye(4), atol=0.03)


@pytest.mark.parametrize("method", ["auto", "rk4", "stiff"])
def test_a_delayed_feedback_follows_the_method_of_steps(method):
    d = ring(x=b.Integrator(1, gain=-1), past=b.Delay(1, initial=1))
    result = sb.simulate(d, 6, method=method)
    terms = [(-1) ** k * np.maximum(result.t - k + 1, 0) ** k / math.factorial(k) for k in range(8)]
    np.testing.assert_allclose(result["x"], sum(terms), atol=1e-7)


@pytest.mark.parametrize("method", ["auto", "rk4"])
def test_jumps_come_out_of_a_delay_as_jumps(method):
    d = series(u=b.Pulse(1, 0.013, 0.2), a=b.Delay(0.37), late=b.Delay(2.001), area=b.Integrator())
    result = sb.simulate(d, 5, method=method, t_eval=[2.57, 2.571, 2.583, 2.584, 5])
    assert result["late"].tolist() == [0, 1, 1, 0, 0]
    assert result["area"][-1] == pytest.approx(3 * 0.013, abs=1e-12)


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_a_relay_before_a_delay_makes_a_triangle_wave(method):
    d = ring(x=b.Integrator(0.5), relay=b.StaticMap(lambda x: -np.sign(x)), late=b.Delay(1))
    result = sb.simulate(d, 40, method=method)
    t = np.maximum(result.t, 1)
    np.testing.assert_allclose(result["x"], abs((t - 0.5) % 4 - 2) - 1, atol=1e-8)


@pytest.mark.parametrize("delay", [1, 5e3])
def test_a_quantised_state_comes_out_of_a_delay_whole(delay):
    d = series(u=b.Constant(1), x=b.Integrator(upper=1), q=b.Quantizer(0.1))
    d.add("rough", b.Sum("++"))
    d.connect("q", "rough.u1")
    d.connect("x", "rough.u2")
    d.add("late", b.Delay(delay))
    d.add("y", b.Integrator())
    d.chain("rough", "late", "y")
    assert sb.simulate(d, delay + 1, t_eval=[delay + 1])["y"][0] == pytest.approx(1, abs=1e-8)


def test_a_loop_through_a_delay_alone():
    d = ring(past=b.Delay(0.5, initial=[1, 2]), half=b.Gain(-0.5))
    result = sb.simulate(d, 2, t_eval=[0, 0.5, 1.2, 2])
    assert result["past"] == pytest.approx(np.outer([1, -0.5, 0.25, 0.0625], [1, 2]))


def test_a_delay_longer_than_its_first_memory():
    result = sb.simulate(series(u=b.Oscillator(100), y=b.Delay(60.003)), 200)
    expected = np.cos(200 * np.pi * (result.t - 60.003)) * (result.t >= 60.003)
    np.testing.assert_allclose(result["y"], expected, atol=1e-6)


def test_an_absurd_schedule_is_refused():
    with pytest.raises(sb.ParameterError, match="instants"):
        sb.simulate(series(u=b.Pulse(1e-30, 1e-31)), 1, t_eval=[1])


def test_an_absurdly_short_delay_is_refused():
    with pytest.raises(sb.ParameterError, match="delay of 1e-09 in past"):
        sb.simulate(ring(x=b.Integrator(1, gain=-1), past=b.Delay(1e-9, initial=1)), 1)


def test_so_it_is_in_a_seeker_that_would_skip_periods():
    plant = series(cost=b.StaticMap("u**2"), past=b.Delay(1e-13))
    plant.input("u", "cost")
    plant.output("y", "past")
    d = sb.schemes.classic_seeker(plant, 1, a=0.1, omega=6000, k=1)
    with pytest.raises(sb.ParameterError, match=r"delay of 1e-13 in plant\.past"):
        sb.simulate(d, 100)
    with pytest.raises(sb.ParameterError, match=r"plant\.past needs over a million steps"):
        sb.simulate(d, 100, method="stroboscopic")


class Late(sb.Block):
    """A delay that passes its input on until the past arrives."""

    u = sb.Input()
    y = sb.Output()

    def equations(self, v):
        v.y = v.delayed(v.u, 1.0, v.u)


def test_a_delay_may_start_as_another_delays_output():
    d = series(u=b.Clock(), first=Late(), second=Late(), y=b.Integrator())
    result = sb.simulate(d, 3, t_eval=[0.5, 1.5, 2.5, 3])
    np.testing.assert_allclose(result["second"], [0.5, 0.5, 0.5, 1], atol=1e-9)
    assert result["y"][-1] == pytest.approx(1.5, abs=1e-9)
