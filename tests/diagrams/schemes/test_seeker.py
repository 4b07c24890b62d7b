import numpy as np
import pytest
from numpy.testing import assert_allclose
from scheme_cases import in_series
from scipy.integrate import solve_ivp

import seekblocks as sb
from seekblocks import blocks as b

H = np.array([[4.0, 1.0], [1.0, 2.0]])
SLOPE = np.array([-4.0, -6.0])
OPTIMUM = np.array([2, 20]) / 7
X0 = np.array([1.0, 2.0])
LAWS = [b.GradientLaw(0.2), b.NewtonLaw(0.4), b.FixedTimeGradientLaw(0.1), b.FixedTimeLaw(0.15)]


def phi(z):
    return z @ H @ z / 2 + SLOPE @ z + 11


def seeker(plant=phi, law=LAWS[3], x0=X0, **changes):
    settings = {"a": 0.3, "theta": [20, 30], "eps1": 0.1, "eps2": 0.3, "xi1_0": 0.3}
    return sb.schemes.extremum_seeker(plant, law, x0, **{**settings, **changes})


def test_the_papers_equations_with_every_option():
    a, lag, omega = np.array([0.5, 0.8]), np.array([0.2, -0.1]), 2 * np.pi * np.array([10, 15])

    def rates(t, state):
        x, xi2, smooth2, eta, xi1, smooth1 = np.split(state, [2, 4, 6, 7, 11])
        xi1, smooth1 = xi1.reshape(2, 2), smooth1.reshape(2, 2)
        washed, mu = -phi(x + a * np.cos(omega * t)) - eta[0], np.cos(omega * t - lag)
        N = 4 * np.outer(mu / a, mu / a)
        np.fill_diagonal(N, 16 / a**2 * (mu**2 - 0.5))
        size = np.linalg.norm(smooth2)
        parts = (
            -0.15 * smooth1 @ smooth2 * (size**-0.5 + size if size else 0),
            (-washed * 2 / a * mu - xi2) / 2,
            7 * (xi2 - smooth2),
            [3 * washed],
            (xi1 + xi1 @ (washed * N) @ xi1) / 2,
            7 * (xi1 - smooth1),
        )
        return np.concatenate(parts, axis=None)

    t, first = np.linspace(0, 1, 11), [0.3, 0, 0, 0.3]
    start = [*X0, 0, 0, 0, 0, -phi(X0 + a), *first, *first]
    truth = solve_ivp(rates, (0, 1), start, "DOP853", t, rtol=1e-10, atol=1e-11).y
    d = seeker(
        lambda z: -phi(z), a=a, theta=[2, 3], eps1=0.2, eps2=2, low_pass=7, high_pass=3,
        maximize=True, phase_lag=lag,
    )  # fmt: skip
    result = sb.simulate(d, 1, t_eval=t)
    assert_allclose(result["x"], truth[:2].T, atol=1e-6)
    assert_allclose(result["riccati"].reshape(11, 4), truth[7:11].T, atol=1e-6)


def test_the_blocks_and_shared_parameters_have_their_documented_names():
    d = seeker(low_pass=10, high_pass=1)
    assert set(d.blocks) == {
        "oscillator", "amplitude", "M", "probe", "plant", "times_M", "gradient", "law", "x", "N",
        "times_N", "riccati", "high_pass", "gradient_low_pass", "riccati_low_pass",
    }  # fmt: skip
    changed = d.with_parameters({"a": 0.2, "eps2": 4})
    assert changed.blocks == seeker(low_pass=10, high_pass=1, a=0.2, eps2=4).blocks


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_minimising_and_maximising_reach_the_same_point_also_after_a_swap(law):
    low = sb.simulate(seeker(law=law, high_pass=20), 30, t_eval=[30])
    other = seeker(lambda z: -phi(z), b.GradientLaw(1), high_pass=20, maximize=True)
    high = sb.simulate(sb.schemes.with_law(other, law, xi1_0=0.3), 30, t_eval=[30])
    for signal in ("x", "gradient", "riccati")[: 1 + len(law.inputs)]:
        assert_allclose(high[signal], low[signal], atol=1e-6)
    assert_allclose(high["x"][0], OPTIMUM, atol=0.02)
    assert high["plant"][0] == pytest.approx(-phi(high["probe"][0]))


@pytest.mark.parametrize("law", [LAWS[0], LAWS[3]], ids=repr)
def test_bounds_hold_and_do_not_wind_up_when_the_optimum_moves_inside_them(law):
    plant = sb.Diagram()
    plant.add("optimum", b.Step(20, before=3.0, after=0.0))
    plant.add("error", b.Sum("+-"))
    plant.add("square", b.StaticMap("u**2"))
    plant.input("u", "error.u1")
    plant.chain("optimum", "error.u2", "square")
    plant.output("y", "square")
    d = seeker(plant, law, -1.0, theta=20, bounds=(-1, 1))
    result = sb.simulate(d, 45)
    applied = result["plant.error"] + result["plant.optimum"]
    assert np.max(abs(applied)) <= 1 + 1e-12
    assert_allclose(result["bounds"], result["probe"], atol=1e-12)
    held, released, end = np.interp([19.9, 21.5, 45], result.t, result["x"])
    assert held == pytest.approx(0.7, abs=1e-9)
    assert released < 0.65
    assert end == pytest.approx(0, abs=0.01)


def test_one_sided_bounds_give_the_constrained_optimum():
    d = seeker(law=LAWS[0], bounds=(None, [np.inf, 2.3]), high_pass=20)
    assert_allclose(sb.simulate(d, 20, t_eval=[20])["x"][0], [0.5, 2.0], atol=1e-3)


@pytest.mark.parametrize("theta", [20, [20]])
@pytest.mark.parametrize("x0", [2.0, [2.0]])
def test_the_plant_gets_the_shape_of_x0(x0, theta):
    shapes = set()

    def plant(z):
        shapes.add(np.shape(z))
        return (z - 1) ** 2

    result = sb.simulate(seeker(plant, x0=x0, theta=theta, a=[0.3], high_pass=20), 20, t_eval=[20])
    assert shapes == {np.shape(x0)}
    assert result["x"].shape == (1, *np.shape(x0))
    assert result["riccati"].shape == (1, *np.shape(x0) * 2)
    assert_allclose([result["x"].item(), result["riccati"].item()], [1, 0.5], atol=0.01)


def test_a_cost_with_one_entry_leaves_a_scalar_problem_scalar():
    d = seeker(lambda z: np.array([z**2]), x0=1.0, theta=20, high_pass=20)
    assert sb.simulate(d, 0.1)["x"].ndim == 1


def test_cost_names_one_of_a_plants_outputs():
    plant = in_series(b.StaticMap("(u - 1)**2"))
    plant.add("other", b.StaticMap("(u + 1)**2"))
    plant.connect("u", "other")
    plant.output("loss", "other")
    for cost, optimum in [("y", 1), ("loss", -1)]:
        d = seeker(plant, LAWS[0], 0.0, theta=20, cost=cost)
        assert sb.simulate(d, 20)["x"][-1] == pytest.approx(optimum, abs=0.01)
    with pytest.raises(sb.ParameterError, match=r"outputs y, loss\. Name one as `cost`"):
        seeker(plant)
    with pytest.raises(sb.DiagramError, match="loss"):
        seeker(plant, cost="los")


def test_phase_lag_makes_up_for_a_delay_in_both_estimates():
    delay = 0.002
    plant = in_series(b.Delay(delay, initial=X0), b.StaticMap(phi))
    lag = 2 * np.pi * np.array([200, 300]) * delay
    d = seeker(plant, b.NewtonLaw(1e-9), a=[1.0, 1.5], phase_lag=lag, high_pass=2)
    result = sb.simulate(d, 4, t_eval=np.linspace(3.99, 4, 64, endpoint=False))
    assert_allclose(result["gradient"].mean(axis=0), H @ X0 + SLOPE, atol=0.01)
    assert_allclose(np.linalg.inv(result["riccati"]).mean(axis=0), H, atol=0.01)


def test_both_forms_of_the_riccati_filter_give_one_loop():
    d = seeker()
    inverse, direct = (
        sb.simulate(d.with_parameters({"riccati.form": form}), 2, t_eval=[1, 2])
        for form in ("inverse", "direct")
    )
    assert_allclose(direct["x"], inverse["x"], atol=1e-5)
    assert_allclose(direct["riccati"], inverse["riccati"], atol=1e-5)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"a": 0}, "a must be positive"),
        ({"a": [0.1, -0.1]}, "a must be positive"),
        ({"a": [1, 2, 3]}, "a must be one number, or as long as x0"),
        ({"theta": 5}, "theta must be as long as x0"),
        ({"theta": [5, 5]}, "theta must be different for each input"),
        ({"theta": [5, 0]}, "theta must be positive"),
        ({"eps1": -1}, "eps1 must be positive"),
        ({"eps2": 0}, "eps2 must be positive"),
        ({"x0": [[1, 2]]}, "x0 must be a number or a vector"),
        ({"x0": [1, np.inf]}, "x0 must be finite"),
        ({"xi1_0": 0}, "xi1_0 must be finite and invertible"),
        ({"xi1_0": np.eye(3)}, r"xi1_0 must be a number, or of shape \(2, 2\)"),
        ({"low_pass": 0}, "low_pass must be one positive number"),
        ({"high_pass": [1, 2]}, "high_pass must be one positive number"),
        ({"phase_lag": [1, 2, 3]}, "phase_lag must be one number"),
        ({"maximize": "no"}, "maximize must be True or False"),
        ({"maximize": np.array([True, False])}, "maximize must be True or False"),
        ({"bounds": 5}, r"bounds must be \(lower, upper\)"),
        ({"bounds": (3, 0)}, "lower < upper"),
        ({"bounds": (0, 1.5)}, "x0 must be within the bounds"),
        ({"bounds": (0, 3), "a": 2}, "a must be at most half the width"),
        ({"law": b.GradientLaw}, "law must be a block"),
        ({"plant": b.QuadraticMap}, "Call it"),
        ({"plant": b.Sum("++")}, "must have one input"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_arguments_are_named(bad, message):
    with pytest.raises(sb.ParameterError, match=message):
        seeker(**bad)


def test_a_plant_without_an_output_is_told_to_get_one():
    plant = sb.Diagram()
    plant.add("map", b.StaticMap(phi))
    plant.input("u", "map")
    with pytest.raises(sb.ParameterError, match=r"no output.*output\("):
        seeker(plant)
