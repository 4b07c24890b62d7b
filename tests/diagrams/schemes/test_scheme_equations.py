"""Each scheme against its equations, integrated by SciPy, and against its averaged system."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scheme_cases import in_series
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.special import i1

import seekblocks as sb
from seekblocks import blocks as b

s = sb.schemes

H = np.array([[2.0, 0.5], [0.5, 1.0]])
BOWL = b.QuadraticMap(H, 0.0, 0.5)
X0 = np.array([1.0, -0.5])
A, OMEGA, K = np.array([0.2, 0.3]), np.array([40.0, 60.0]), np.array([0.5, 0.8])
FILTERED = {"a": A, "omega": OMEGA, "k": K, "low_pass": 4.0, "high_pass": 2.0}
T = np.linspace(0, 1, 11)


def phi(z):
    return z @ H @ z / 2 + 0.5


def integrate(rates, *start):
    """Return the first two states at the times T."""
    solution = solve_ivp(rates, T[[0, -1]], np.hstack(start), "DOP853", T, rtol=1e-10, atol=1e-11)
    return solution.y[:2].T


def run(d, t=T, signal="x", **options):
    return sb.simulate(d, t[-1], t_eval=t, **options)[signal]


def decay(matrix, t, start=X0):
    return np.array([expm(-matrix * time) @ start for time in t])


def filtered_loop(law, lag=0.0, envelope=lambda t: 1.0):
    def rates(t, state):
        x, xi2, eta = state[:2], state[2:4], state[4]
        washed = phi(x + envelope(t) * A * np.sin(OMEGA * t)) - eta
        estimate = washed * 2 / (envelope(t) * A) * np.sin(OMEGA * t - lag)
        return np.hstack([law(xi2), 4 * (estimate - xi2), 2 * washed])

    return integrate(rates, X0, 0, 0, phi(X0))


def test_classic_equations():
    lag = np.array([0.3, -0.2])
    expected = filtered_loop(lambda g: -K * g, lag)
    assert_allclose(run(s.classic_seeker(BOWL, X0, **FILTERED, phase_lag=lag)), expected, atol=1e-6)


@pytest.mark.parametrize("waveform", ["sine", "square", "triangle"])
def test_classic_follows_the_gradient_flow_with_every_waveform(waveform):
    omega = 2000 * np.pi * s.frequencies(2, waveform=waveform)
    d = s.classic_seeker(BOWL, X0, a=A, omega=omega, k=K, waveform=waveform, high_pass=1.0)
    assert_allclose(run(d), decay(np.diag(K) @ H, T), atol=1e-3)


@pytest.mark.filterwarnings("ignore:phase-lag")
@pytest.mark.parametrize(("lag", "gain"), [(0.0, 0.5), (np.pi / 4, 0.5**0.5), (-np.pi / 4, 0.0)])
def test_the_demodulators_phase_meets_a_sensors_lag(lag, gain):
    plant = sb.Diagram()
    plant.add("map", b.QuadraticMap(1.0))
    plant.add("sensor", b.LowPass(2000.0))
    plant.input("u", "map")
    plant.connect("map", "sensor")
    plant.output("y", "sensor")
    d = s.classic_seeker(plant, 1.0, a=0.5, omega=2000, k=1, phase_lag=lag, high_pass=1.0)
    assert_allclose(run(d), np.exp(-gain * T), atol=3e-3)


def test_newton_equations():
    def rates(t, state):
        x, xi2, eta = state[:2], state[2:4], state[4]
        hessian, xi1 = state[5:].reshape(2, 2, 2)
        sine = np.sin(OMEGA * t)
        washed = phi(x + A * sine) - eta
        N = 4 * np.outer(sine / A, sine / A)
        np.fill_diagonal(N, -8 / A**2 * np.cos(2 * OMEGA * t))
        return np.hstack(
            [
                -K * (xi1 @ xi2),
                4 * (washed * 2 / A * sine - xi2),
                2 * washed,
                4 * (washed * N - hessian).ravel(),
                (xi1 - xi1 @ hessian @ xi1).ravel() / 3,
            ]
        )

    expected = integrate(rates, X0, 0, 0, phi(X0), [2, 0, 0, 2], [0.5, 0, 0, 0.5])
    d = s.newton_seeker(BOWL, X0, **FILTERED, eps2=3, xi1_0=0.5)
    assert_allclose(run(d), expected, atol=1e-6)


@pytest.mark.parametrize("hessian", [H, np.diag([20.0, 0.5])])
def test_newton_converges_at_a_rate_that_the_hessian_does_not_change(hessian):
    d = s.newton_seeker(
        b.QuadraticMap(hessian), X0, a=1.0, omega=[1000, 1500], k=0.1, low_pass=5, high_pass=5,
        eps2=0.5,
    )  # fmt: skip
    early, late = run(d, 2 * np.pi * np.array([2, 3]))
    rate = -np.roots([1, 5, 0.1 * 5]).max()
    assert_allclose(np.log(early / late) / (2 * np.pi), rate, rtol=0.01)


def test_fixed_time_gradient_equations():
    def law(g):
        size = np.linalg.norm(g)
        return -K * g * (size ** (-2 / 3) + size**3) if size else 0 * g

    d = s.fixed_time_gradient_seeker(BOWL, X0, **FILTERED, q1=4, q2=1.25)
    assert_allclose(run(d), filtered_loop(law), atol=1e-6)


def test_fixed_time_gradient_settles_in_a_time_that_stops_growing_with_the_start():
    d = s.fixed_time_gradient_seeker(
        "u**2", 0.0, a=1.0, omega=4000, k=0.05, low_pass=200, high_pass=100
    )
    for start in (5.0, 50.0):
        # The gradient's length obeys r' = -2 k (r^(1/2) + r^2).
        expected = quad(lambda r: 1 / (0.1 * (r**0.5 + r**2)), 0.2, 2 * start)[0]
        result = sb.simulate(d.with_parameters({"x.initial": start}), 16, record=["x"])
        assert result.settling_time("x", 0.0, 0.1) == pytest.approx(expected, rel=0.01)


def test_momentum_follows_the_heavy_ball():
    d = s.momentum_seeker(BOWL, X0, a=A, omega=100 * OMEGA, k=3, damping=0.7, high_pass=1.0)
    ball = np.block([[0 * H, -np.eye(2)], [3 * H, 0.7 * np.eye(2)]])
    assert_allclose(run(d, 4 * T), decay(ball, 4 * T, [*X0, 0, 0])[:, :2], atol=2e-3)


def test_momentum_restarts_from_rest():
    d = s.momentum_seeker("u**2", 1.0, a=1, omega=2000 * np.pi, k=2, damping=0, restart=0.5)
    assert_allclose(run(d, [0.5, 1, 1.5]), np.cos(1.0) ** np.arange(1, 4), atol=2e-3)


def test_sign_equations():
    expected = filtered_loop(lambda g: -K * np.clip(g / 0.4, -1, 1))
    assert_allclose(run(s.sign_seeker(BOWL, X0, **FILTERED, width=0.4)), expected, atol=1e-6)


def test_sign_moves_at_its_set_speed_whatever_the_slope_and_then_stays():
    plant = b.QuadraticMap(np.diag([5.0, 1.0]))
    d = s.sign_seeker(plant, X0, a=A, omega=20 * OMEGA, k=0.25, low_pass=10, high_pass=10)
    x = run(d, [0.5, 1.5, 12])
    assert_allclose(x[1] - x[0], [-0.25, 0.25], atol=1e-6)
    assert_allclose(x[2], 0, atol=5e-3)


def test_lie_bracket_equations():
    def rates(t, x):
        return np.sqrt(A * OMEGA) * (np.cos(OMEGA * t) - K * phi(x) * np.sin(OMEGA * t))

    d = s.lie_bracket_seeker(BOWL, X0, alpha=A, omega=OMEGA, kappa=K)
    assert_allclose(run(d), integrate(rates, X0), atol=1e-6)


def test_bounded_rate_equations():
    def rates(t, x):
        return np.sqrt(A * OMEGA) * np.cos(OMEGA * t + K * phi(x))

    d = s.bounded_rate_seeker(BOWL, X0, alpha=A, omega=OMEGA, kappa=K)
    assert_allclose(run(d), integrate(rates, X0), atol=1e-6)


@pytest.mark.parametrize("scheme", [s.lie_bracket_seeker, s.bounded_rate_seeker])
def test_bracket_seekers_near_their_average_as_the_root_of_the_frequency(scheme):
    d = scheme(BOWL, X0, alpha=1, omega=OMEGA, kappa=1)
    for factor in (10, 1000):
        x = run(d.with_parameters({"omega": factor * OMEGA}))
        assert_allclose(x, decay(H / 2, T), atol=3 / np.sqrt(factor * OMEGA[0]))


def test_the_rate_keeps_its_bound_on_a_huge_cost():
    d = s.bounded_rate_seeker("1e3 * u**2", 5.0, alpha=0.01, omega=100, kappa=0.001)
    assert np.max(abs(sb.simulate(d, 3)["amplitude"])) == pytest.approx(1, abs=1e-3)


def test_unbiased_equations():
    expected = filtered_loop(lambda g: -K * g, envelope=lambda t: 0.1 + 0.9 * np.exp(-0.7 * t))
    d = s.unbiased_seeker(BOWL, X0, **FILTERED, decay=0.7, floor=0.1)
    assert_allclose(run(d), expected, atol=1e-6)


def test_a_fading_dither_removes_the_bias_on_a_lopsided_map():
    settings = {"a": 0.5, "omega": 200, "k": 1, "low_pass": 5, "high_pass": 5}
    classic = s.classic_seeker("exp(u) - u", 1.0, **settings)
    unbiased = s.unbiased_seeker("exp(u) - u", 1.0, **settings, decay=0.2)
    assert run(classic, [30])[0] == pytest.approx(-np.log(2 * i1(0.5) / 0.5), abs=1e-3)
    assert_allclose(run(unbiased, [80, 150], "probe"), 0, atol=1e-6)


def test_stochastic_equations_on_the_dither_that_was_drawn():
    d = s.stochastic_seeker(BOWL, X0, a=A, period=0.1, k=0.1, low_pass=4, high_pass=2)
    state, expected = np.hstack([X0, 0, 0, 0]), [X0]
    dither = run(d, T[:-1] + 0.05, "oscillator", seed=3)
    state[4] = phi(X0 + A * dither[0])

    def rates(t, state, mu):
        washed = phi(state[:2] + A * mu) - state[4]
        return np.hstack([-0.1 * state[2:4], 4 * (washed * 2 / A * mu - state[2:4]), 2 * washed])

    for span, mu in zip(itertools.pairwise(T), dither, strict=True):
        state = solve_ivp(rates, span, state, args=(mu,), rtol=1e-10, atol=1e-11).y[:, -1]
        expected.append(state[:2])
    assert_allclose(run(d, seed=3), expected, atol=1e-6)


def test_stochastic_follows_the_gradient_flow_in_the_mean():
    d = s.stochastic_seeker(BOWL, X0, a=0.5, period=1e-4, k=1, spread=2, high_pass=20)
    runs = sb.sweep(d, 1, {"a": [0.5] * 16}, seed=range(16), t_eval=T)
    assert np.ptp(runs["x"][:, -1]) > 0
    assert_allclose(runs["x"].mean(axis=0), decay(H, T), atol=0.02)


def late(delay):
    return in_series(b.Delay(delay, initial=X0), BOWL)


def test_the_predictor_gives_the_loop_that_has_no_delay():
    d = s.predictor_seeker(
        late(2.0), X0, a=2.0, omega=[1000, 1500], k=0.6, delay=2.0, low_pass=3, high_pass=1
    )
    prompt = np.block([[0 * H, 0.6 * np.eye(2)], [-3 * H, 3 * np.eye(2)]])
    expected = decay(prompt, 8 * T, [*X0, 0, 0])[:, :2]
    assert_allclose(run(d, 2 + 8 * T), expected, atol=0.01)


def test_without_the_predictor_that_delay_is_unstable():
    omega = np.array([100, 150])
    d = s.classic_seeker(
        late(2.0), X0, a=2.0, omega=omega, k=0.6, low_pass=3, high_pass=1, phase_lag=2 * omega
    )
    assert np.abs(run(d, 30 * T)).max() > 2


def test_nash_players_follow_their_own_gradients_to_the_equilibrium():
    coupling = np.array([[2.0, 1.0, 0.0], [-1.0, 2.0, 0.5], [0.3, 0.0, 1.0]])
    offset, k = np.array([1.0, -2.0, 0.5]), np.array([1.0, 0.5, 2.0])

    def costs(u):
        return u * (coupling @ u - np.diag(coupling) * u / 2 - offset)

    omega = 1000 * s.frequencies(3)
    d = s.nash_seeker(costs, np.zeros(3), a=[0.5, 0.4, 0.3], omega=omega, k=k, high_pass=1.0)
    result = sb.simulate(d, 6, t_eval=6 * T)
    equilibrium = np.linalg.solve(coupling, offset)
    expected = equilibrium + decay(np.diag(k) @ coupling, result.t, -equilibrium)
    actual = np.column_stack([result[f"player{i}.x"] for i in (1, 2, 3)])
    assert_allclose(actual, expected, atol=5e-3)


def test_nash_players_have_parameters_of_their_own():
    d = s.nash_seeker("u**2", [1, 1], a=0.1, omega=[40, 60], k=1)
    changed = d.with_parameters({"player2.a": 0.3})
    assert [changed.blocks[name].parameters["a"] for name in ("player1", "player2")] == [0.1, 0.3]


@pytest.mark.parametrize("costs", ["u[0]**2", "[u[0]**2]", "[u[0], u[1], 1]"])
def test_nash_needs_one_cost_for_each_player(costs):
    with pytest.raises(sb.DiagramError, match="one cost for each"):
        sb.assemble(s.nash_seeker(costs, [1, 1], a=0.1, omega=[40, 60], k=1))
