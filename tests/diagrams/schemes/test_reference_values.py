"""The newer schemes, against values that SciPy's integrators gave on their equations."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks import schemes

BOWL = "(u[0] - 1)**2 + 2 * (u[1] + 2)**2"
FAST = {"a": 0.2, "omega": [150, 200], "low_pass": 5, "high_pass": 5}
DISC = {
    "plant": "(u[0] - 2)**2 + (u[1] - 1)**2", "x0": [-0.5, -0.5], "a": 0.05, "omega": [150, 200],
    "low_pass": 10, "high_pass": 10, "k": 0.3,
}  # fmt: skip


def at(d, *times, **options):
    return sb.simulate(d, times[-1], t_eval=times, **options)


@pytest.mark.parametrize("unit", [1, 1e-3, 1e6])
def test_safe_seeker_in_any_unit_of_the_barrier(unit):
    d = schemes.safe_seeker(barrier=f"{unit} * (1 - u @ u)", rate=1, margin=0, **DISC)
    assert_allclose(at(d, 2, 20)["x"], [[0.80617, 0.37155], [0.89330, 0.44666]], atol=1e-5)


def test_constrained_seeker():
    result = at(schemes.constrained_seeker(constraint="1 - u @ u", dual_gain=0.5, **DISC), 2, 30)
    assert_allclose(result["x"], [[0.99828, 0.47416], [0.89331, 0.44665]], atol=1e-5)
    assert result["multiplier"][-1] == pytest.approx(1.23862, abs=1e-5)


def accelerated(**options):
    d = schemes.accelerated_seeker(
        "0.05 * (u[0] - 1)**2 + 0.5 * (u[1] + 2)**2", [-4, 0], a=0.1, omega=[30, 40], low_pass=5,
        high_pass=5, k=0.05, restart=(1, 15), **options,
    )  # fmt: skip
    return at(d, 100)


def test_accelerated_seeker():
    result = accelerated()
    assert_allclose(result["x"][-1], [0.99235, -2.0], atol=1e-5)
    assert_allclose(result.events["law.restart"], [28, 56, 84])
    # The ripple of g first points uphill for a few milliseconds, which a coarse search misses.
    assert accelerated(adaptive=True).events["law.restart"][2] == pytest.approx(77.217187, abs=1e-6)


def test_event_triggered_seeker():
    d = schemes.event_triggered_seeker(BOWL, [0, 0], k=0.2, sigma=0.5, floor=0.1, **FAST)
    result = at(d, 20, rtol=1e-11)
    events = result.events["trigger.update"]
    assert len(events) == 15
    assert_allclose(events[:4], [0.006212, 0.011359, 0.036480, 0.055124], atol=1e-6)
    assert_allclose(result["x"][-1], [1.00390, -2.00124], atol=1e-5)


def test_prescribed_time_seeker():
    d = schemes.prescribed_time_seeker(BOWL, [0, 0], k=0.3, deadline=5, decay=0.2, **FAST)
    result = at(d, 2.5, 4.5, 4.95, 4.995, 9, rtol=1e-10)
    assert_allclose(result["x"][0], [0.8929678, -1.9940668], atol=1e-7)
    assert_allclose(result.distance("x", [1, -2])[1:3], [3.91e-4, 1.15e-7], rtol=5e-3)
    assert (result["probe"][-1] == result["x"][-2]).all()


def test_pi_seeker():
    plant = b.ODE("-0.1 * x + u", 0.0, "(x - 3)**2 + 1")
    d = schemes.pi_seeker(plant, 0, a=5, omega=100, high_pass=1000, tau=10, k=2)
    assert_allclose(at(d, 2, 5, record=["plant.x"])["plant.x"], [3.13460, 3.11620], atol=1e-5)
    runs = sb.sweep(d, 40, {"law.k": [2, 0]}, t_eval=np.linspace(0, 40, 40001), record=["plant.x"])
    settled = runs.settling_time("plant.x", 3, 0.15)
    assert settled[0] == pytest.approx(3.74, abs=0.01)
    assert settled[1] > 39


def kalman(**options):
    return schemes.kalman_seeker(
        BOWL, [0, 0], a=0.2, omega=[30, 40], k=0.2, process_noise=(1, 10, 10),
        measurement_noise=0.01, **options,
    )  # fmt: skip


def test_kalman_seeker():
    assert_allclose(at(kalman(), 2, 20)["x"], [[0.52360, -1.63103], [0.99994, -2.00013]], atol=1e-5)


def test_the_kalman_filter_knows_that_x_rests_on_a_bound():
    result = at(kalman(bounds=Bounds([-5, -1.2], 5)), *np.linspace(40 - np.pi / 5, 40, 101))
    assert_allclose(result["x"][1:].mean(axis=0), [1, -1], atol=2e-3)
    assert_allclose(result["gradient"][1:].mean(axis=0), [0, 4], atol=0.02)


def test_distributed_seeker():
    costs = "[(u[0] - 1)**2 + (u[1] - u[0])**2, (u[1] - 2)**2 + (u[2] - u[1])**2, (u[2] - 6)**2]"
    d = schemes.distributed_seeker(
        costs, [0, 0, 0], graph=nx.path_graph(3), a=0.2, omega=[30, 40, 50], low_pass=3,
        high_pass=3, k=0.5, consensus=500,
    )  # fmt: skip
    expected = [[1.2080, 2.1099, 3.7841], [1.8760, 2.7520, 4.3788]]
    assert_allclose(at(d, 5, 40)["x"], expected, atol=1e-4)


def test_sliding_mode_seeker():
    d = schemes.sliding_mode_seeker("(u - 1)**2 + 0.05", -2, k=1, rate=0.5, width=0.1, period=1e-4)
    result = at(d, 4, 10, 16, *np.linspace(25, 30, 200))
    assert_allclose(result["x"][:3], 1 - np.sqrt(8.95 - result.t[:3] / 2), atol=5e-4)
    assert_allclose([result["x"][3:].min(), result["x"][3:].max()], [0.9, 1.1], atol=0.02)


def test_perturb_and_observe():
    d = schemes.perturb_and_observe("10 - (u - 1.03)**2", 0, step=0.1, period=2, maximize=True)
    expected = [*np.arange(11) / 10, *[1.1, 1.0, 0.9, 1.0] * 2]
    assert_allclose(at(d, *range(1, 38, 2))["x"], expected, atol=1e-12)


@pytest.mark.parametrize("lag", [0, 0.3])
def test_the_discrete_seeker_obeys_its_difference_equations(lag):
    period, omega, x, rows = 0.004, np.array(FAST["omega"]), np.zeros(2), []
    share, level, gradient = 1 - np.exp(-5 * period), 9.0, np.zeros(2)
    for t in period * np.arange(500):
        rows.append(x)
        z = x + 0.2 * np.sin(omega * t)
        washed = (z[0] - 1) ** 2 + 2 * (z[1] + 2) ** 2 - level
        x, level = x - period * 0.3 * gradient, level + share * washed
        gradient = gradient + share * (washed * 10 * np.sin(omega * t - lag) - gradient)

    d = schemes.classic_seeker(BOWL, [0, 0], k=0.3, period=period, phase_lag=lag, **FAST)
    assert_allclose(at(d, *period * (np.arange(500) + 0.5))["x"], rows, atol=1e-9)
    controller = sb.Controller(d, period)
    for _ in range(499):
        z = controller.ask()
        controller.tell((z[0] - 1) ** 2 + 2 * (z[1] + 2) ** 2)
    assert_allclose(controller.ask(), rows[-1] + 0.2 * np.sin(omega * t), atol=1e-9)


def prescribed(**changes):
    settings = {"k": 0.3, "deadline": 5, "decay": 0.2, **FAST, **changes}
    return schemes.prescribed_time_seeker(BOWL, [0, 0], **settings)


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda: prescribed(deadline=-1), "deadline must be finite and later than t = 0"),
        (lambda: sb.simulate(prescribed(), 9, t_start=6), "deadline is already past"),
        (lambda: sb.Controller(prescribed(), 0.001), "dt = 0.001 is too slow"),
        (lambda: schemes.classic_seeker(BOWL, [0, 0], k=1, period=0.02, **FAST), "half a cycle"),
        (lambda: schemes.event_triggered_seeker(BOWL, [0, 0], k=1, sigma=0.5, floor=0, **FAST),
         "floor must be positive"),
        (lambda: schemes.accelerated_seeker(BOWL, [0, 0], k=1, restart=(2, 1), **FAST), "T0 < T1"),
        (lambda: schemes.pi_seeker("u", 0, a=1, omega=1, k=1, tau=1, high_pass=9), "static map"),
        (lambda: schemes.perturb_and_observe(BOWL, [0, 0], step=1, period=1), "a single input"),
        (lambda: sb.assemble(kalman().with_parameters({"gradient.process_noise": [1, 2]})),
         "one number, or 3"),
    ],
)  # fmt: skip
def test_bad_input_is_named(act, words):
    with pytest.raises(sb.Error, match=words):
        act()
