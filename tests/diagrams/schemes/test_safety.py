"""Safe and constrained seekers: the plant's input stays safe, and bad input is named."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import seekblocks as sb
from seekblocks import blocks as b

COST = "(u[0] - 2)**2 + (u[1] - 1)**2"
COMMON = {"a": 0.05, "omega": [150, 200], "low_pass": 10, "high_pass": 10, "k": 0.3}
ON_THE_DISC = np.array([2, 1]) / 5**0.5


def safe(barrier, x0=(-0.5, -0.5), plant=COST, **changes):
    return sb.schemes.safe_seeker(plant, x0, barrier=barrier, **{**COMMON, "rate": 1, **changes})


def rig():
    """Return a plant that measures the cost and the disc's barrier."""
    d = sb.Diagram("rig")
    d.add("barrier", b.StaticMap("1 - u @ u"))
    d.add("cost", b.StaticMap(COST))
    d.input("u", "cost", "barrier")
    d.output("h", "barrier")
    d.output("y", "cost")
    return d


def test_by_default_the_dither_is_safe_too_on_large_and_small_discs():
    d = safe(b.StaticMap("r**2 - u @ u", params={"r": 1.0}), x0=[0, 0])
    radii = np.array([1, 0.5, 0.25])
    runs = sb.sweep(d, 20, {"barrier.r": radii}, record=["x", "barrier"])
    assert (runs["barrier"] > 0).all()
    assert (np.linalg.norm(runs["x"][:, -1] - radii[:, None] * ON_THE_DISC, axis=1) < 0.09).all()


def test_a_barrier_that_is_far_steeper_at_the_start_still_holds():
    d = safe("u**2 - 1", 300, "u**2", omega=2000, k=0.1, low_pass=20, high_pass=20)
    x = sb.simulate(d, 50, record=["probe"])["probe"]
    assert 1 < x.min() < 1.02


def test_a_start_inside_the_margin_moves_out_of_it():
    result = sb.simulate(safe("1 - u @ u", [0.95, 0], margin=0.3), 20)
    assert np.linalg.norm(result["x"], axis=1).max() < 0.96
    assert_allclose(result["x"][-1], (0.7 - 0.05**2) ** 0.5 * ON_THE_DISC, atol=1e-3)


def test_the_filter_solves_its_quadratic_program():
    d, random = sb.Diagram(), np.random.default_rng(0)
    d.add("safety", b.SafetyFilter(2.0, 0.1, margin=0.0))
    values = {
        "u.value": 3 * random.normal(size=(20, 3)),
        "slope.value": random.normal(size=(20, 4, 3)) * [[1], [10], [0.1], [1]],
        "level.value": random.uniform(size=(20, 4)) * [1, 10, 0.1, 0],
    }
    for port in ("u", "slope", "level"):
        d.add(port, b.Constant(values[f"{port}.value"][0]))
        d.connect(port, f"safety.{port}")
    found = sb.sweep(d, 0, values)["safety"][:, 0]
    for y, u, slope, level in zip(found, *values.values(), strict=True):
        # The dual program is a least-squares problem with no negative unknowns.
        matrix = np.vstack([slope.T, -2 * level - slope @ u])
        residual = matrix @ optimize.nnls(matrix, [0, 0, 0, 1])[0] - [0, 0, 0, 1]
        assert_allclose(y, u - residual[:3] / residual[3], atol=2e-4)


def test_several_barriers_end_in_their_corner():
    d = safe(["h", lambda z: 0.2 - z[1]], plant=rig(), margin=0)
    assert_allclose(sb.simulate(d, 25)["x"][-1], [(0.96 - 0.05**2) ** 0.5, 0.2], atol=1e-3)


def test_several_constraints_have_their_multipliers():
    d = sb.schemes.constrained_seeker(
        f"-({COST})", [3, 3], constraint="[1 - u[0], 0.5 - u[1], 5 + u[0]]", dual_gain=0.5,
        maximize=True, **COMMON,
    )  # fmt: skip
    result = sb.simulate(d, 60, t_eval=[60])
    assert_allclose(result["x"][0], [1, 0.5], atol=2e-3)
    assert_allclose(result["multiplier"][0], [2, 1, 0], atol=0.01)


def test_it_runs_live_with_its_barrier_measured_beside_the_cost():
    controller, least = sb.Controller(safe("h", plant=rig()), 0.002), 1.0
    for _ in range(10_000):
        z = controller.ask()
        least = min(least, 1 - z @ z)
        controller.tell({"y": (z[0] - 2) ** 2 + (z[1] - 1) ** 2, "h": 1 - z @ z})
    assert 0 < least < 0.03
    assert np.linalg.norm(controller["x"] - ON_THE_DISC) < 0.09


def test_an_unsafe_start_is_named_wherever_it_shows():
    with pytest.raises(sb.ParameterError, match=r"start is unsafe: the barrier is -7 at x0"):
        safe("1 - u @ u", [2, 2])
    with pytest.raises(sb.SimulationError, match="start is unsafe"):
        sb.simulate(safe("h", [2, 2], rig()), 1)
    with pytest.warns(sb.DesignWarning, match="start is unsafe"):
        sb.Controller(safe("h", plant=rig()), 0.002).tell({"y": 1.0, "h": -1.0})
    with pytest.warns(sb.DesignWarning, match="dither will be unsafe at first"):
        safe("1 - u @ u", [0.99, 0])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"barrier": "hh", "plant": rig()}, "no output 'hh' in the plant"),
        ({"barrier": []}, "empty list"),
        ({"barrier": 1.0}, "barrier: .*a function"),
        ({"barrier": b.Sum()}, "one input and one output"),
        ({"rate": 0}, "rate must be positive"),
        ({"margin": [0, 0]}, "one for each barrier"),
        ({"high_pass": None}, "high_pass must be"),
        ({"barrier": ["1 - u @ u"] * 31}, "31 barriers, and the limit is 30"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(sb.Error, match=words):
        sb.assemble(safe(**{"barrier": "1 - u @ u", **changes}))
