"""Algebraic loops, against closed forms and SciPy's root finders."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, fsolve
from wiring import ring, series

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.solver.features import Feature
from seekblocks.solver.ode import unpack

DOTTIE = 0.7390851332151607


def feedback(reference, signs="+-", **blocks):
    """Return the blocks in series under unit feedback. The last one is named y."""
    d = series(**blocks)
    d.add("reference", reference if isinstance(reference, sb.Block) else b.Constant(reference))
    d.add("error", b.Sum(signs))
    d.chain("reference", "error.u1", next(iter(blocks)))
    d.connect("y", "error.u2")
    return d


def watched(d, source="y"):
    """Add a filter that starts from `source`, so that its first value shows what was inferred."""
    d.add("first", b.LowPass(1))
    d.connect(source, "first")
    return d


def first(d):
    return sb.assemble(watched(d)).x0.squeeze()


def is_linear(d):
    return Feature.ALGEBRAIC_LOOP not in unpack(sb.assemble(d))[0].features


def test_a_pi_loop_round_a_plant_with_feedthrough():
    d = feedback(1, pid=b.PID(6, 6), y=b.TransferFunction([1, 2], [1, 1]))
    t = np.linspace(0, 2, 9)
    # The loop gain is 6 (s + 2) / s.
    assert_allclose(sb.simulate(d, 2, t_eval=t)["y"], 1 - np.exp(-12 * t / 7) / 7, atol=1e-7)
    assert is_linear(d)


def test_the_flat_ode_has_the_exact_jacobian_through_a_nonlinear_loop():
    ode = sb.assemble(ring(plant=b.ODE("u", 0, "x + u**3"), y=b.Gain(-1)))
    # At x = 2, u = -x - u^3 is -1, and du/dx = -1 / (1 + 3 u^2).
    assert ode(0, [2.0]) == pytest.approx([-1], abs=1e-14)
    assert ode.jacobian(0, [2.0]).item() == pytest.approx(-0.25, abs=1e-14)


@pytest.mark.parametrize("n", [2, 12])
def test_a_matrix_loop_finds_its_shape(n):
    K = np.random.default_rng(n).normal(size=(n, n))
    expected = np.linalg.solve(np.eye(n) + K, K @ np.ones(n))
    assert_allclose(first(feedback(1, y=b.MatrixGain(K))), expected, rtol=1e-12)


def test_badly_scaled_units_are_not_singular():
    K = np.array([[0.5, 1e12], [1e-13, 0.5]])
    y = first(feedback([1, 0], "++", y=b.MatrixGain(K)))
    assert_allclose(y, [7 / 3, 2e-12 / 3], rtol=1e-12)


def test_entries_that_do_not_feed_themselves_are_no_loop():
    d = ring(y=b.StaticMap("[3, u[0]**2, sin(u[1])]"))
    assert is_linear(d)
    assert_allclose(first(d), [3, 9, math.sin(9)])


def test_a_block_may_use_its_input_before_it_sets_its_output():
    class Late(sb.Block):
        u, y, x = sb.Input(), sb.Output(), sb.State(1.0)

        def equations(self, v):
            v.der.x = -v.u if v.u > 0 else 0.0
            v.y = v.x

    assert sb.simulate(ring(y=Late()), 1)["y"][-1] == pytest.approx(math.exp(-1), abs=1e-7)


@pytest.mark.parametrize("function", ["cos(u)", np.cos, math.cos])
def test_a_nonlinear_loop_of_text_numpy_or_a_black_box(function):
    result = sb.simulate(watched(ring(y=b.StaticMap(function))), 1)
    assert_allclose([result["y"][-1], result["first"][0]], DOTTIE, rtol=1e-12)


def test_a_nonlinear_vector_loop_follows_its_input():
    K, t = np.array([[2, 1], [-1, 4]]), np.linspace(0, 1, 5)
    d = feedback(b.Ramp([1, -2]), k=b.MatrixGain(K), y=b.StaticMap("tanh(u)"))
    y = sb.simulate(d, 1, t_eval=t)["y"]
    expected = [fsolve(lambda z, r: z - np.tanh(K @ (r - z)), [0, 0], ([s, -2 * s],)) for s in t]
    assert_allclose(y, expected, atol=1e-8)


def test_a_high_gain_into_a_saturation():
    t = np.array([0, 0.2, 0.5, 1])
    d = feedback(b.Ramp(3), k=b.Gain(1e4), y=b.Saturation(-1, 1))
    assert_allclose(sb.simulate(d, 1, t_eval=t)["y"], np.minimum(3 * t / 1.0001, 1), atol=1e-12)


@pytest.mark.parametrize(("guess", "between"), [(3, (1, 9)), (0.1, (0.01, 1))])
def test_a_guess_picks_the_solution(guess, between):
    d = ring(guess=b.Guess(guess), y=b.StaticMap(lambda u: 2 + np.log(u)))
    assert first(d) == pytest.approx(brentq(lambda y: 2 + math.log(y) - y, *between), abs=1e-11)


def test_a_guess_gives_a_shape_that_is_not_tried():
    d = ring(guess=b.Guess(np.zeros((2, 2))), y=b.StaticMap(lambda u: np.eye(2) + u[:, ::-1] / 2))
    assert_allclose(first(d), np.array([4, 2, 2, 4]) / 3)


def test_loops_in_a_row_and_through_a_subsystem():
    inner = series(half=b.Gain(0.5))
    inner.input("u", "half")
    inner.output("y", "half")
    d = feedback(0, "++", y=inner)
    d.add("cosine", b.StaticMap("cos(u)"))
    d.disconnect("error.u1")
    d.connect("cosine", "cosine", "error.u1")
    assert first(d) == pytest.approx(DOTTIE)


def test_a_loop_is_solved_again_when_a_state_before_it_widens():
    d = feedback(b.Integrator(2), y=b.Gain(1))
    d.add("spread", b.Gain([-1, -2]))
    d.chain("y", "spread", "reference")
    result = sb.simulate(watched(d), 1)
    assert_allclose(result["first"][0], [1, 1])
    assert_allclose(result["y"][-1], np.exp([-0.5, -1]), atol=1e-7)


def test_a_sample_at_the_start_waits_for_the_loop():
    d = ring(y=b.StaticMap("cos(u)"))
    d.add("hold", b.SampleHold(0.5))
    d.connect("y", "hold")
    result = sb.simulate(watched(d, "hold"), 1)
    assert_allclose([result["first"][0], result["hold"][-1]], DOTTIE)


def test_a_sampled_block_feeds_a_loop_that_feeds_it():
    d = feedback(b.UnitDelay(1, initial=1), y=b.Gain(1))
    d.connect("y", "reference")
    assert_allclose(sb.simulate(d, 2.5, t_eval=[0.5, 1.5, 2.5])["y"], [0.5, 0.25, 0.125])


@pytest.mark.parametrize("starts_from_it", [False, True])
def test_a_swept_gain_shares_the_code_and_fails_only_where_it_is_singular(starts_from_it):
    d = feedback(1, "++", y=b.Gain(0))
    k = np.array([0, 0.5, 1, 3])
    runs = sb.sweep(watched(d) if starts_from_it else d, 1, {"y.k": k})
    assert runs.ok.tolist() == [True, True, False, True]
    assert "no unique solution" in str(runs.errors[2])
    for name in ("y", "first")[: 1 + starts_from_it]:
        assert_allclose(runs[name][[0, 1, 3], 0], [0, 1, -1.5])


def test_a_swept_guess():
    d = ring(guess=b.Guess(1), y=b.StaticMap("(u**2 + 2) / 3"))
    assert_allclose(sb.sweep(d, 1, {"guess.value": [0, 5]})["y"][:, -1], [1, 2])


@pytest.mark.parametrize(
    ("blocks", "words"),
    [
        ((b.Gain(0.1), b.Gain(10)), "no unique solution"),
        ((b.Gain(1), b.MatrixGain([[0.3, 0.7], [0.6, 0.4]])), "no unique solution"),
        ((b.Guess(2), b.StaticMap("abs(u)")), "no unique solution"),
        ((b.Gain(1), b.StaticMap("abs(u)")), "no unique solution"),
        ((b.Gain(1), b.StaticMap("max(u, 1)")), "no unique solution"),
        ((b.Gain(1), b.StaticMap("u**2 + 1")), "no solution .* Guess"),
        ((b.Gain(-1), b.Compare(">", -0.5)), "passes through a comparison"),
        ((b.Gain(1), b.StaticMap(lambda u: np.append(u, 1))), "change their shape"),
        ((b.Gain(1), b.StaticMap(lambda u: math.log(u))), "math domain.*Guess|positive.*Guess"),
        ((b.Gain(0.5), b.StaticMap(lambda u: u + np.random.rand())), "q gives different values"),
        ((b.Gain(2), b.HighPass(1)), "initial value of q"),
    ],
)
def test_a_loop_that_cannot_be_solved_lists_its_ports(blocks, words):
    with pytest.raises(sb.DiagramError, match=words) as caught:
        sb.assemble(ring(p=blocks[0], q=blocks[1]))
    assert "p.y -> q.u -> q.y -> p.u" in str(caught.value)


def test_a_nonlinear_loop_that_loses_its_solution_stops_the_run():
    # y = (t + y)^2 has a solution until t = 1/4.
    d = watched(feedback(b.Clock(), "++", y=b.StaticMap("u**2")))
    with pytest.raises(sb.SimulationError, match=r"no solution .*error\.u2") as caught:
        sb.simulate(d, 1)
    assert caught.value.time == pytest.approx(0.25, abs=1e-4)


@pytest.mark.parametrize("size", [1, 2])
def test_a_linear_loop_whose_gain_passes_one_stops_the_run(size):
    d = feedback(np.ones(size), "++", swap=b.StaticMap("u[::-1]"), y=b.ODE("0.8", 0, "x * u"))
    with pytest.raises(sb.SimulationError, match=r"no unique solution") as caught:
        sb.simulate(watched(d), 2)
    assert caught.value.time == pytest.approx(1.25, abs=1e-4)


def tangle(seed):
    """Return random units y = g(weights . y + c) that feed one another, and their fixed point."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 7)
    weights = rng.uniform(-0.3, 0.3, (n, n)) * (rng.random((n, n)) < 0.5)
    weights /= max(1, 1.2 * np.abs(weights).sum(axis=1).max())
    offsets, bent = rng.normal(size=(n, 2)), rng.random(n) < 0.3
    d = sb.Diagram()
    for i in rng.permutation(n):
        used = np.flatnonzero(weights[i])
        total = " + ".join(["c", *(f"{weights[i, j]} * y{j}" for j in used)])
        formula = f"tanh({total})[::-1]" if bent[i] else total
        d.add(
            f"y{i}", b.StaticMap(formula, inputs=[f"y{j}" for j in used], params={"c": offsets[i]})
        )
    for i, j in zip(*np.nonzero(weights), strict=True):
        d.connect(f"y{j}", f"y{i}.y{j}")
    y = offsets
    for _ in range(300):
        y = weights @ y + offsets
        y[bent] = np.tanh(y[bent])[:, ::-1]
    return watched(d, "y0"), y[0]


@pytest.mark.parametrize("seed", range(12))
def test_tangled_loops_agree_with_a_fixed_point_iteration(seed):
    d, expected = tangle(seed)
    assert_allclose(sb.assemble(d).x0, expected, rtol=1e-11)


def test_a_relay_switches_on_the_solution_of_a_loop_that_it_feeds():
    # y = (relay + t) / 2 reaches 1 at t = 2, falls to -1, and reaches 1 again at t = 6.
    d = feedback(b.Sum(), y=b.Gain(1))
    d.add("t", b.Clock())
    d.add("relay", b.Relay(1, -2, high=-4))
    d.connect("t", "reference.u1")
    d.chain("y", "relay", "reference.u2")
    result = sb.simulate(d, 6, t_eval=[1, 3, 6])
    assert_allclose(result["y"], [0.5, -0.5, 1])
    assert_allclose(result.events["relay.on"], [2])
