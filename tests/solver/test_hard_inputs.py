"""Inputs on which a solver is easily wrong in silence: each is right, warned of, or refused."""

import math

import numpy as np
import pytest
from scipy import linalg, stats
from wiring import ring, series

import seekblocks as sb
from seekblocks import blocks as b

pytestmark = pytest.mark.filterwarnings("error::seekblocks.DesignWarning")


def test_a_long_chain_of_lags_from_rest():
    lags = {f"lag{i}": b.LowPass(1, 0) for i in range(150)}
    result = sb.simulate(series(step=b.Constant(1.0), **lags), 1, t_eval=[1], record=list(lags))
    values = np.array([result[name][0] for name in lags])
    np.testing.assert_allclose(values, stats.gamma.cdf(1, np.arange(1, 151)), 1e-5, 1e-70)


def test_a_heat_rod_from_rest():
    n = 150
    A = np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)
    d = series(heat=b.Constant(1.0), rod=b.StateSpace(A, np.eye(n, 1), np.eye(n), np.zeros((n, 1))))
    expected = linalg.solve(A, (linalg.expm(A) - np.eye(n))[:, 0])
    np.testing.assert_allclose(sb.simulate(d, 1, t_eval=[1])["rod"][0], expected, atol=1e-9)


@pytest.mark.filterwarnings("ignore::seekblocks.DesignWarning")
def test_a_seeker_on_the_far_tail_of_a_peak():
    options = {"a": 0.1, "omega": 50, "k": 1, "high_pass": 5, "low_pass": 5, "maximize": True}
    d = sb.schemes.classic_seeker("exp(-u**2)", 27, **options)
    assert sb.simulate(d, 10)["x"][-1] == 27


@pytest.mark.parametrize("method", ["adaptive", "stiff"])
@pytest.mark.parametrize("limit", [0.3, 0.77, 0.9999])
def test_corners_come_out_of_delays(method, limit):
    d = series(wave=b.Sine(1), clip=b.Saturation(-limit, limit), a=b.Delay(0.07), b=b.Delay(0.11))
    corner = math.asin(limit) / (2 * np.pi)
    near = corner + np.array([1, 2, 3])[:, None] + np.linspace(-4e-3, 4e-3, 41)
    times = np.sort(np.append(near + 0.07, near + 0.18))
    result = sb.simulate(d, 30, t_eval=times, method=method)
    for name, delay in (("a", 0.07), ("b", 0.18)):
        expected = np.clip(np.sin(2 * np.pi * (times - delay)), -limit, limit)
        np.testing.assert_allclose(result[name], expected, atol=1e-7)


@pytest.mark.parametrize("width", [2e-5, 3e-6])
def test_instants_within_the_rounding_of_time_are_refused(width):
    d = series(pulse=b.Pulse(1e-3, width, start=1.7e9), area=b.Integrator())
    with pytest.raises(sb.ParameterError, match=r"pulse has instants .* apart"):
        sb.simulate(d, 1.7e9 + 10, t_start=1.7e9)


@pytest.mark.parametrize("width", [2e-4, 1e-3])
def test_instants_that_a_large_time_still_resolves(width):
    d = series(pulse=b.Pulse(1e-3, width, start=1.7e9), area=b.Integrator())
    area = sb.simulate(d, 1.7e9 + 10, t_start=1.7e9)["area"][-1]
    assert area == pytest.approx(1e4 * width, rel=2e-3)


def limited(limit):
    class Timer(sb.Block):
        y = sb.Output()
        x = sb.State()

        def equations(self, v):
            v.y, v.der.x, v.limit.x = v.x, 1.0, limit(v.x)

    return series(timer=Timer())


@pytest.mark.parametrize("method", ["auto", "stiff", "rk4"])
@pytest.mark.parametrize("period", [1, 1e-3])
def test_a_limit_that_jumps_is_warned_of(method, period):
    with pytest.warns(sb.DesignWarning, match=r"timer\.x jump.*v\.when"):
        sb.simulate(limited(lambda x: np.where(x >= period, 0, x)), 10.5, method=method)


@pytest.mark.parametrize("limit", [lambda x: np.where(x >= 1, 0, x), lambda x: x % 1])
def test_scipy_refuses_a_limit_that_jumps(limit):
    with pytest.raises(sb.SimulationError, match=r"RK45.*timer\.x jump"):
        sb.simulate(limited(limit), 10.5, method="RK45")


@pytest.mark.parametrize("method", ["auto", "rk4", "RK45"])
def test_a_limit_that_only_holds_a_state_is_no_jump(method):
    result = sb.simulate(limited(lambda x: np.where(x > 1, 1, x)), 10.5, method=method)
    assert result["timer"][-1] == pytest.approx(1, abs=1e-6)


def test_a_wrapped_angle_is_no_jump():
    assert sb.simulate(limited(lambda x: x % 1), 10.5)["timer"][-1] == pytest.approx(0.5)


def test_a_fixed_step_that_is_too_long_for_the_dither():
    d = series(wave=b.Sine([100, 200]), area=b.Integrator())
    with pytest.warns(sb.DesignWarning, match=r"step of 0\.01 is too long.*step=0\.00031"):
        sb.simulate(d, 1, step=0.01)
    assert abs(sb.simulate(d, 1, step=0.001)["area"][-1]).max() < 1e-9


def test_a_function_of_time_that_cannot_be_compiled():
    def pulse(t):
        return 50.0 if 206.3 < math.fmod(t, 600) < 216.3 else 0.0

    by_clock = series(clock=b.Clock(), pulse=b.StaticMap(pulse), area=b.Integrator())
    in_a_plant = series(one=b.Constant(1), pulse=b.ODE(lambda t, x, u: pulse(t) + 0 * x, 0))
    for d in (by_clock, in_a_plant):
        with pytest.warns(sb.DesignWarning, match="pulse depends on time"):
            sb.simulate(d, 86400)
    assert sb.simulate(by_clock, 1200, step=0.01)["area"][-1] == pytest.approx(1000, rel=1e-3)
    timeless = series(one=b.Constant(1), lag=b.ODE(lambda t, x, u: math.exp(-x), 0))
    assert sb.simulate(timeless, 1)["lag"][-1] == pytest.approx(math.log(2))


@pytest.mark.parametrize(
    "delay",
    [lambda t: 0.5 + 0.4 * np.sin(5 * t), lambda t: 0.25 + 0.25 * np.cos(t), lambda t: 0 * t],
)
def test_a_variable_delay_that_runs_backwards_or_vanishes(delay):
    def source(t):
        return np.sin(3 * t) + 100 * ((t % 2 >= 0.5) & (t % 2 < 0.51))

    d = series(clock=b.Clock(), lag=b.StaticMap(delay))
    d.add("wave", b.Sine(3 / (2 * np.pi)))
    d.add("pulse", b.Pulse(2, 0.01, start=0.5))
    d.add("u", b.StaticMap("a + 100 * p", inputs=("a", "p")))
    d.add("late", b.VariableDelay(1.0, initial=7.0))
    d.add("area", b.Integrator())
    for pair in (("wave", "u.a"), ("pulse", "u.p"), ("u", "late.u"), ("lag", "late.delay")):
        d.connect(*pair)
    d.connect("late", "area")

    def expected(t):
        return np.where(t < delay(t), 7, source(t - delay(t)))

    times = np.linspace(0.0123, 5.9, 97)
    area = 6 * np.mean(expected((np.arange(3_000_000) + 0.5) * 2e-6))
    for method in ("adaptive", "stiff", "rk4"):
        result = sb.simulate(d, 6, t_eval=[*times, 6], method=method)
        np.testing.assert_allclose(result["late"][:-1], expected(times), atol=1e-6, err_msg=method)
        assert result["area"][-1] == pytest.approx(area, abs=5e-4), method


def test_lanes_with_long_and_short_delays_keep_their_own_histories():
    d = series(pulse=b.Pulse(0.013, 0.004), lag=b.LowPass(20, 0), late=b.Delay(1))
    d.add("raw", b.Delay(1))
    d.connect("pulse", "raw")
    delays, times = np.geomspace(0.01, 9, 19), np.linspace(9.5, 20, 50) + 1e-4
    runs = sb.sweep(d, 21, {"late.delay": delays, "raw.delay": delays}, t_eval=times)
    then = times - delays[:, None]
    np.testing.assert_array_equal(runs["raw"], then % 0.013 < 0.004)
    lag = sb.simulate(d, 21, t_eval=np.sort(then.ravel()))
    np.testing.assert_allclose(runs["late"], np.interp(then, lag.t, lag["lag"]), atol=1e-7)


def test_a_long_smooth_run_keeps_its_accuracy_at_the_higher_order(monkeypatch):
    from seekblocks.solver.methods import direct

    taken = []
    monkeypatch.setattr(direct, "dop853", lambda f=direct.dop853: taken.append(1) or f())
    d = series(zero=b.Constant(0), spring=b.ODE("[x[1], u - x[0]]", [1, 0]))
    result = sb.simulate(d, 1e5, t_eval=[1e5], rtol=1e-11)
    assert taken
    np.testing.assert_allclose(result["spring"][0], [np.cos(1e5), -np.sin(1e5)], atol=1e-6)


def test_a_flat_ode_is_nan_where_its_loop_has_no_solution():
    d = sb.Diagram()
    d.add("clock", b.Clock())
    d.add("f", b.StaticMap("z**2 + c", inputs=("c", "z")))
    d.add("x", b.Integrator())
    d.connect("clock", "f.c")
    d.connect("f", "f.z", "x")
    ode = sb.assemble(d)
    assert ode(0.09, [0]) == pytest.approx(0.1)
    assert np.isnan(ode(0.3, [0]))


def test_options_come_from_the_diagram_when_no_end_is_given():
    d = series(clock=b.Clock())
    with pytest.raises(sb.ParameterError, match="no end time"):
        sb.simulate(d)
    d.simulation = {"t_start": 1, "t_end": 3, "method": "rk4", "step": 0.5}
    assert sb.simulate(d)["clock"].tolist() == [1, 1.5, 2, 2.5, 3]
    assert sb.simulate(d, step=1).t.tolist() == [1, 2, 3]
    assert sb.simulate(d, 3).method == "adaptive"


@pytest.mark.parametrize("method", ["adaptive", "stiff"])
def test_a_state_passes_a_narrow_peak_in_a_table(method):
    def rates(t, x, u):
        return [u, np.interp(x[0], [0, 7.7003, 7.7004, 7.7005, 50], [0, 0, 1e4, 0, 0])]

    d = series(one=b.Constant(1), plant=b.ODE(rates, [0, 0]))
    assert sb.simulate(d, 40, method=method)["plant"][-1, 1] == pytest.approx(1, abs=1e-6)


def test_samples_stay_on_time_behind_a_delay_of_one_period():
    d = series(clock=b.Clock(), hold=b.SampleHold(0.1), late=b.Delay(0.1))
    result = sb.simulate(d, 5000, t_eval=[5000])
    assert [*result["hold"], *result["late"]] == pytest.approx([5000, 4999.9], abs=1e-11)


@pytest.mark.parametrize("method", ["adaptive", "rk4"])
def test_a_loop_whose_gain_passes_one_between_steps_stops_the_run(method):
    d = series(clock=b.Clock())
    d.add("f", b.StaticMap("1 + gain * z / 1.23456", inputs=("gain", "z")))
    d.connect("clock", "f.gain")
    d.connect("f", "f.z")
    with pytest.raises(sb.SimulationError, match=r"f\.y.*no unique solution") as caught:
        sb.simulate(d, 3, method=method)
    assert caught.value.time == pytest.approx(1.23456, abs=1e-9)


class Stopwatch(sb.Block):
    u = sb.Input()
    y = sb.Output()
    x = sb.State()

    def equations(self, v):
        v.y, v.der.x = v.x, v.x < v.u


@pytest.mark.parametrize("method", ["rk4", "adaptive", "stiff"])
def test_a_rate_that_is_a_truth_value_counts_as_one(method):
    d = series(limit=b.Constant(5), watch=Stopwatch())
    assert sb.simulate(d, 1, method=method)["watch"][-1] == pytest.approx(1)


def test_a_rate_that_is_a_truth_value_counts_as_one_in_a_controller():
    controller = sb.Controller(ring(plant=b.StaticMap("u"), watch=Stopwatch()), 0.1)
    for _ in range(10):
        controller.tell(5.0)
    assert controller.ask() == pytest.approx(1)


@pytest.mark.parametrize("edge", [b.RisingEdge(), b.FallingEdge()])
def test_an_edge_that_is_lost_in_a_delay_is_warned_of(edge):
    wave = {"wave": b.Sine(1, phase=1), "high": b.Compare(">", 0.0)}
    with pytest.warns(sb.DesignWarning, match="edge.edge has no duration"):
        sb.simulate(series(**wave, edge=edge, late=b.Delay(0.1), count=b.Counter()), 3)
    cured = series(**wave, late=b.Delay(0.1, 1), edge=edge, count=b.Counter(), later=b.Delay(0.01))
    assert sb.simulate(cured, 3.1)["later"][-1] == pytest.approx(3)
