"""The direct methods, against closed forms and SciPy."""

import _thread
import math
import threading

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from wiring import flow, paper, ring, series

import seekblocks as sb
from seekblocks import blocks as b

OURS = ["auto", "rk4", "adaptive", "stiff"]
ALL = [*OURS, "RK23", "RK45", "DOP853", "Radau", "BDF", "LSODA"]


class Forced(sb.Block):
    """x' = -x^2 cos t, which 1 / (2 + sin t) solves."""

    y = sb.Output()
    x = sb.State(initial=0.5)

    def equations(self, v):
        v.y = v.x
        v.der.x = -(v.x**2) * np.cos(v.t)


@pytest.mark.parametrize("method", ALL)
def test_default_accuracy(method):
    result = sb.simulate(series(f=Forced()), 10, method=method)
    assert result.method == method.replace("auto", "adaptive")
    np.testing.assert_allclose(result["f"], 1 / (2 + np.sin(result.t)), atol=1e-6)


@pytest.mark.parametrize(
    ("method", "order", "step"),
    [("rk4", 4, 1 / 128), ("adaptive", 5, 1 / 16), ("stiff", 4, 1 / 128)],
)
def test_convergence_order(method, order, step):
    """Adaptive steps are at most a thousandth of the run, so the run is made long instead."""

    def error(step):
        loose = {} if method == "rk4" else {"rtol": 1.0, "atol": 1.0}
        t = np.arange(8.0, 16.0)
        result = sb.simulate(series(f=Forced()), 1000, method=method, step=step, t_eval=t, **loose)
        return abs(result["f"] - 1 / (2 + np.sin(t))).max()

    assert np.log2(error(step) / error(step / 2)) == pytest.approx(order, abs=0.4)


def test_a_fixed_step_ends_at_the_end():
    result = sb.simulate(flow(lambda x: -x, 1), 1, method="rk4", step=0.3)
    assert result.t == pytest.approx([0, 0.3, 0.6, 0.9, 1]) and result.t[-1] == 1
    growth = [1 - h + h**2 / 2 - h**3 / 6 + h**4 / 24 for h in (0.3, 0.3, 0.3, 0.1)]
    assert result["x"][-1] == pytest.approx(np.prod(growth), rel=1e-13)


def test_auto_notices_stiffness():
    def robertson(y):
        fast, slow = 3e7 * y[1] ** 2, 0.04 * y[0] - 1e4 * y[1] * y[2]
        return np.array([-slow, slow - fast, fast])

    result = sb.simulate(flow(robertson, [1, 0, 0]), 1e5)
    truth = solve_ivp(
        lambda t, y: robertson(y), (0, 1e5), [1, 0, 0], "LSODA", result.t, rtol=1e-11, atol=1e-14
    )
    assert result.method == "stiff"
    np.testing.assert_allclose(result["x"], truth.y.T, atol=1e-6)


def test_a_stiff_black_box():
    d = flow(lambda x: [-1e7 * (x[0] - math.cos(x[1])), 1.0], [0, 0])
    result = sb.simulate(d, 5, t_eval=[1, 5])
    assert result.method == "stiff"
    assert result["x"][:, 0] == pytest.approx(np.cos([1, 5]), abs=1e-6)


def test_a_dense_stiff_model_goes_to_scipy():
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(35, 35)))[0]
    decay = np.geomspace(1, 1e7, 35)
    matrix = -basis * decay @ basis.T
    result = sb.simulate(flow(lambda x: matrix @ x, np.ones(35)), 2, t_eval=[2])
    assert result.method == "BDF"
    assert result["x"][0] == pytest.approx(basis * np.exp(-2 * decay) @ basis.sum(0), abs=1e-6)


def test_a_sliding_mode_ends_with_a_warning():
    with pytest.warns(sb.DesignWarning, match="chatters"):
        result = sb.simulate(flow(lambda x: -np.sign(x), 1), 100)
    np.testing.assert_allclose(result["x"], np.maximum(1 - result.t, 0), atol=1e-4)


def test_a_flow_that_is_not_lipschitz():
    result = sb.simulate(flow(lambda x: -np.sign(x) * abs(x) ** 0.5, 1), 5)
    np.testing.assert_allclose(result["x"], np.maximum(1 - result.t / 2, 0) ** 2, atol=1e-6)


@pytest.mark.parametrize("method", ["rk4", "adaptive", "stiff", "RK45"])
def test_the_oscillator_is_exact_for_any_method(method):
    d = series(dither=b.Oscillator(5, phase=0.3), lag=b.LowPass(1, 0))
    result = sb.simulate(d, 1003, t_start=1000, method=method, t_eval=[1000, 1001.234, 1003])
    assert result["dither"] == pytest.approx(np.cos(10 * np.pi * result.t + 0.3), abs=1e-10)


def test_output_times_resolve_the_dither_or_spread_over_it():
    short, long = (sb.simulate(series(dither=b.Oscillator([5000, 7000])), t) for t in (0.1, 120))
    assert np.diff(short.t).max() < 1 / 7000 / 16
    assert (long.t[0], long.t[-1]) == (0, 120) and len(long.t) <= 20_000
    assert long["dither"].std(axis=0) == pytest.approx([0.5**0.5] * 2, abs=0.02)
    assert len(sb.simulate(series(clock=b.Clock()), 1, method="rk4", step=1e-6).t) <= 20_000


def test_a_run_of_no_length():
    result = sb.simulate(flow(lambda x: -x, 3), 0)
    assert (result.t.tolist(), result["x"].tolist()) == ([0], [3])


@pytest.mark.parametrize("method", ["auto", "rk4", "stiff", "RK45", "Radau", "LSODA"])
@pytest.mark.parametrize(
    ("function", "when", "words"),
    [
        (lambda x: x * x, 1, "stable"),
        (lambda x: 1e-9 * np.sqrt(x) - 1, 1, "f is NaN"),
        (lambda x: -1.0 if float(x) > 0 else math.nan, 1, "f is NaN"),
        (lambda x: 1e-9 * math.sqrt(x) - 1, 1, "f raised ValueError"),
    ],
)
def test_a_failure_has_its_time_cause_and_result(method, function, when, words):
    # SciPy's methods would take seconds to follow the escape to nine digits.
    rtol = None if method in OURS else 1e-6
    with pytest.raises(sb.SimulationError, match=words) as caught:
        sb.simulate(flow(function, 1), 3, method=method, rtol=rtol)
    error = caught.value
    assert error.time == pytest.approx(when, abs=0.01)
    assert error.result.t[-1] == pytest.approx(when, abs=0.01)
    assert np.isfinite(error.result["x"]).all()
    assert isinstance(error.__cause__, ValueError) == ("raised" in words)


@pytest.mark.parametrize("method", ["auto", "rk4", "adaptive", "stroboscopic", "DOP853"])
def test_a_riccati_escape_stops_the_run(method):
    """P obeys a linear equation, so with x frozen the escape is where its determinant is 0."""
    t = np.linspace(0, 4e-4, 40_001)
    mu = np.cos(2 * np.pi * np.outer(t, [500, 700]))
    z = -10 + 0.1 * mu
    phi = 2 * z[:, 0] ** 2 + z[:, 0] * z[:, 1] + z[:, 1] ** 2 - 4 * z[:, 0] - 6 * z[:, 1] + 11
    N = 400 * mu[:, :, None] * mu[:, None] * (1 + 3 * np.eye(2)) - 800 * np.eye(2)
    P = np.eye(2) / 0.3 + np.cumsum(phi[:, None, None] * N, axis=0) * t[1] / 6.25
    escape = t[np.argmax(np.linalg.det(P) < 0)]
    with pytest.raises(sb.SimulationError, match=r"riccati.*singular") as caught:
        sb.simulate(paper(theta=(50, 70)), 50, method=method)
    assert caught.value.time == pytest.approx(escape, abs=1e-4 if method == "rk4" else 5e-6)
    assert caught.value.result["x"][0].tolist() == [-10, -10]


@pytest.mark.parametrize("black_box", [False, True])
def test_ctrl_c_stops_a_long_run(black_box):
    d = ring(x=b.Integrator(1), f=b.StaticMap(lambda x: -x, trace=not black_box))
    sb.simulate(d, 1e-6, method="rk4", step=1e-9, t_eval=[0])
    timer = threading.Timer(0.3, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        sb.simulate(d, 1e3, method="rk4", step=1e-9, t_eval=[0])


def test_progress_is_shown_only_when_wanted(capsys):
    sb.simulate(flow(lambda x: -x, 1), 1)
    assert capsys.readouterr().err == ""
    sb.simulate(flow(lambda x: -x, 1), 1, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"t_end": -1}, "t_end"),
        ({"t_end": np.inf}, "t_end"),
        ({"t_end": "soon"}, "t_end"),
        ({"method": "rk5"}, "Did you mean 'rk4'"),
        ({"step": 0}, "step"),
        ({"rtol": -1}, "rtol"),
        ({"t_eval": [0.5, 0.2]}, "ascending"),
        ({"t_eval": [2]}, "between"),
        ({"record": ["ff"]}, "Did you mean 'f'"),
        ({"seed": -1}, "seed"),
        ({"seed": 0.5}, "seed"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(sb.Error, match=words):
        sb.simulate(flow(lambda x: -x, 1), **{"t_end": 1} | options)


def test_too_much_to_record_is_refused():
    with pytest.raises(sb.ParameterError, match="record"):
        sb.simulate(series(c=b.Constant(np.ones(1000))), 1, t_eval=np.linspace(0, 1, 10**6))


class Tank(sb.Block):
    """Holds the integral of its input, but never less than nothing."""

    u = sb.Input()
    y = sb.Output()
    x = sb.State()

    def equations(self, v):
        v.y = v.limit.x = np.maximum(v.x, 0)
        v.der.x = v.u


@pytest.mark.parametrize("method", ["auto", "stiff", "RK45"])
def test_a_limit_lets_go_on_time(method):
    d = series(t=b.Clock(), u=b.StaticMap(lambda t: t - 33.33), tank=Tank())
    assert sb.simulate(d, 100, method=method, t_eval=[34.33])["tank"] == pytest.approx(
        0.5, abs=1e-6
    )


def test_a_stiff_state_that_follows_a_dither_is_not_chatter():
    omega, cutoff = 2000 * np.pi, 1e7
    result = sb.simulate(series(u=b.Oscillator(1000), y=b.LowPass(cutoff, 0)), 3, t_eval=[2.9003])
    expected = (cutoff / (cutoff + 1j * omega) * np.exp(1j * omega * result.t)).real
    assert result.method == "stiff"
    assert result["y"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("method", ["adaptive", "stiff"])
def test_a_method_asked_for_by_name_does_not_crawl_for_ever(method):
    with pytest.raises(sb.SimulationError, match="stiff or chatters") as failure:
        sb.simulate(flow(lambda x: -np.sign(x), 1), 30, method=method)
    assert failure.value.time == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(failure.value.result["x"], 1 - failure.value.result.t, atol=1e-6)
