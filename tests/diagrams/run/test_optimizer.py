"""`minimize`, alone and as a method of SciPy's."""

import math

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

import seekblocks as sb


def bowl(x, scale=1.0):
    return scale * ((x[0] - 1) ** 2 + 2 * (x[1] + 2) ** 2 + 11)


@pytest.mark.parametrize(
    ("fun", "x0", "best"),
    [
        (lambda x: 1e9 * bowl(x), [1000, -50], [1, -2]),
        (lambda x: 1e-9 * bowl(x), [0, 0], [1, -2]),
        (optimize.rosen, [-1.2, 1], [1, 1]),
        (lambda x: np.sum(np.exp(x) - 2 * x), [10, -5, 0], [math.log(2)] * 3),
        (lambda x: abs(x[0] - 1) + abs(x[1] + 2), [0, 0], [1, -2]),
        (lambda x: x[0] - math.log(x[0]) if x[0] > 0 else math.nan, 0.01, [1]),
    ],
    ids=["steep", "flat", "valley", "lopsided", "kinked", "undefined nearby"],
)
def test_known_minima_are_found_without_tuning(fun, x0, best):
    result = optimize.minimize(fun, x0, method=sb.minimize)
    assert result.success and result.x == pytest.approx(best, abs=1e-5)
    assert result.fun == fun(result.x)


def test_a_start_on_a_maximum_is_left():
    assert sb.minimize(lambda x: np.cos(x).sum(), [0, 0]).fun == pytest.approx(-2)


@pytest.mark.parametrize(
    ("bounds", "best"),
    [([(-1, 0.5), (None, None)], [0.5, -2]), (optimize.Bounds([3, -9], [3, 9]), [3, -2])],
)
def test_no_evaluation_leaves_the_bounds(bounds, best):
    seen = []
    result = optimize.minimize(
        lambda x, scale: seen.append(x) or bowl(x, scale),
        [0, 0],
        (2.0,),
        sb.minimize,
        bounds=bounds,
    )
    assert result.x == pytest.approx(best, abs=1e-6) and result.nfev == len(seen)
    assert all(-1 <= x[0] <= best[0] for x in seen)


def test_noise_and_failed_readings_are_averaged_out():
    rng = np.random.default_rng(0)
    result = sb.minimize(
        lambda x: None if rng.random() < 0.05 else rng.normal(bowl(x), 0.1), [0, 0]
    )
    assert result.success and result.x == pytest.approx([1, -2], abs=0.03)


def test_noise_that_one_cycle_understates_is_judged_again():
    for rng in map(np.random.default_rng, range(6)):
        result = sb.minimize(lambda x, rng: rng.normal((x[0] - 7) ** 2 / 10, 0.1), [0], rng)
        assert result.success and result.x == pytest.approx([7], abs=0.1)


def test_what_has_no_answer_is_no_success():
    rng = np.random.default_rng(0)
    for fun in (lambda x: math.nan, lambda x: x[0], lambda x: rng.normal(bowl(x), 100)):
        assert not sb.minimize(fun, [0, 0], a=0.1, maxiter=120).success


@pytest.mark.parametrize("maxfev", [1, 40])
def test_maxfev_is_kept(maxfev):
    result = optimize.minimize(
        optimize.rosen, [0, 0], method=sb.minimize, options={"maxfev": maxfev}
    )
    assert (result.nfev, result.status) == (maxfev, 1)


def test_callbacks_of_both_kinds():
    def stop(intermediate_result):
        assert intermediate_result.fun == pytest.approx(bowl(intermediate_result.x))
        raise StopIteration

    seen = []
    assert sb.minimize(bowl, [0, 0], callback=seen.append).nit == len(seen)
    assert sb.minimize(bowl, [0, 0], callback=stop).status == 99


@pytest.mark.parametrize(
    "options",
    [{"bounds": [(1, 0), (0, 1)]}, {"bounds": (0, 1)}, {"a": 0}, {"a": [1, 2, 3]}, {"tol": -1},
     {"maxiter": 0}, {"x0": [math.inf]}, {"fun": np.sin}, {"constraints": [{"type": "eq"}]},
     {"tol": [1, 2, 3]}, {"maxiter": [1, 2]}, {"callback": 1}, {"fun": lambda x: (x @ x, 2 * x)}],
)  # fmt: skip
def test_bad_input_is_refused_by_name(options):
    with pytest.raises(sb.ParameterError, match=next(iter(options))):
        sb.minimize(**{"fun": bowl, "x0": [0, 0]} | options)


def test_an_unknown_option_is_warned_of():
    with pytest.warns(optimize.OptimizeWarning, match="amplitude"):
        sb.minimize(bowl, [0, 0], amplitude=1)


def at_least_zero(function):
    return {"type": "ineq", "fun": function}


def off_centre(x):
    return (x[0] - 2) ** 2 + (x[1] - 1) ** 2


ON_THE_DISC = np.array([2, 1]) / 5**0.5
CONSTRAINED = {
    "inside": (off_centre, [-0.5, -0.5], at_least_zero(lambda x: 1 - x @ x), None, ON_THE_DISC),
    "from outside, in small units": (
        off_centre, [5, -7], {"type": "ineq", "fun": lambda x, s: s * (1 - x @ x), "args": (1e-6,)},
        None, ON_THE_DISC,
    ),
    "not active": (off_centre, [0, 0], NonlinearConstraint(np.sum, -5, 5), None, [2, 1]),
    "linear program": (
        lambda x: -x[0] - 2 * x[1], [0, 0], LinearConstraint([[1, 1], [1, 3]], ub=[4, 6]),
        [(0, None)] * 2, [3, 1],
    ),
    "round a hole": (
        lambda x: (x[0] - 0.1) ** 2 + x[1] ** 2, [0, 0], at_least_zero(lambda x: x @ x - 1), None,
        [1, 0],
    ),
    "Hock and Schittkowski 71": (
        lambda x: x[0] * x[3] * x[:3].sum() + x[2], [1, 5, 5, 1],
        [at_least_zero(lambda x: x.prod() - 25), at_least_zero(lambda x: 40 - x @ x)],
        [(1, 5)] * 4, [1, 4.7429996, 3.8211500, 1.3794083],
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", CONSTRAINED)
def test_inequality_constraints(case):
    fun, x0, constraints, bounds, optimum = CONSTRAINED[case]
    result = optimize.minimize(fun, x0, method=sb.minimize, constraints=constraints, bounds=bounds)
    assert result.success
    assert result.maxcv < 1e-8
    np.testing.assert_allclose(result.x, optimum, atol=1e-6)


def test_a_noisy_constraint_is_averaged():
    noise = np.random.default_rng(0)
    disc = at_least_zero(lambda x: 1 - x @ x + 0.01 * noise.normal())
    result = sb.minimize(off_centre, [0, 0], constraints=disc)
    assert result.success
    np.testing.assert_allclose(result.x, ON_THE_DISC, atol=0.005)


def test_constraints_that_no_point_meets_are_a_failure():
    apart = [at_least_zero(lambda x: x[0] - 2), at_least_zero(lambda x: 1 - x[0])]
    result = sb.minimize(off_centre, [0, 0], constraints=apart)
    assert (result.success, result.maxcv) == (False, pytest.approx(0.5))
    assert "meets the constraints" in result.message


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        ({"type": "eq", "fun": np.sum}, "must be inequalities"),
        (NonlinearConstraint(np.sum, 1, 1), "must be inequalities"),
        (NonlinearConstraint(np.sum, 0, 1, keep_feasible=True), "dither crosses"),
        (NonlinearConstraint(np.abs, [0, 0, 0], 1), "fit their limits"),
        (np.sum, "must each be"),
    ],
)
def test_other_constraints_are_refused(constraints, words):
    with pytest.raises(sb.ParameterError, match=words):
        sb.minimize(off_centre, [0, 0], constraints=constraints)
