import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import seekblocks as sb
from seekblocks import blocks as b

T = np.linspace(0, 3, 31)
A, B = [[-1, 2, 0], [-2, -1, 1], [0, 0, -0.5]], [[1, 0], [0, 2], [1, -1]]
C, D = [[1, 0, 1], [0, 3, 0]], [[0.5, 0], [0, -1]]


def test_integrator_does_not_wind_up(respond):
    y = respond(b.Integrator(0, 2, lower=-1, upper=1), T, b.Step(2, 1, -1))
    assert_allclose(y, np.where(T < 2, np.minimum(2 * T, 1), 5 - 2 * T), atol=1e-6)


FILTERS = [
    (b.LowPass(2, initial=0), 3 * (1 - np.exp(-2 * T))),
    (b.LowPass(2), 3 + 0 * T),
    (b.HighPass(2, initial=1), 2 * np.exp(-2 * T)),
    (b.HighPass(2), 0 * T),
    (b.GradientFilter(0.5, initial=1), 3 - 2 * np.exp(-2 * T)),
]


def test_first_order_filters(respond_all):
    found = respond_all(T, [(block, 3) for block, _ in FILTERS])
    assert_allclose(found, [expected for _, expected in FILTERS], atol=1e-7)


@pytest.mark.parametrize(
    ("num", "den"),
    [([1, 0, 2], [2, 1, 3]), ([1], [1, 0, 0]), ([3, -1], [1, 3, 3, 1]), ([5], [1, 1e4 + 1, 1e4])],
)
def test_transfer_function_on_each_entry_matches_scipy(respond, num, den):
    y = respond(b.TransferFunction(num, den), T, [1, -2])
    assert_allclose(y, np.outer(signal.step((num, den), T=T)[1], [1, -2]), atol=1e-6)


def test_a_plain_gain_and_leading_zeros(respond):
    assert respond(b.TransferFunction([0, 0, 3], [0, 2]), T, 4)[-1] == 6


@pytest.mark.parametrize("speed", [1e-5, 1e5])
def test_accuracy_does_not_depend_on_the_unit_of_time(respond, speed):
    y = respond(b.TransferFunction(*signal.butter(6, speed, analog=True)), 4 * T / speed, 1)
    assert_allclose(y, signal.step(signal.butter(6, 1, analog=True), T=4 * T)[1], atol=1e-6)


def test_state_space_matches_scipy(respond):
    y = respond(b.StateSpace(A, B, C, D, initial=[1, 2, 3]), T, b.Ramp([1, -1]))
    assert_allclose(y, signal.lsim((A, B, C, D), np.outer(T, [1, -1]), T, [1, 2, 3])[1], atol=1e-6)


INTEGRATORS = [
    b.TransferFunction(1, [1, 0]),
    b.StateSpace(0, 1, 1),
    b.ODE(lambda t, x, u: u, 0),
    b.ODE("u", 0, "x"),
    b.ODE(lambda t, x, u: u / 2, 0, lambda t, x, u: 2 * x),
    b.PID(0, 1),
]


def test_loops_close_without_feedthrough(run, loop):
    d = sb.Diagram()
    for i, plant in enumerate(INTEGRATORS):
        d.add(f"loop{i}", loop(b.Constant([1, 2]), plant))
    result = run(d, T)
    for i in range(len(INTEGRATORS)):
        assert_allclose(result[f"loop{i}.b0"], np.outer(1 - np.exp(-T), [1, 2]), atol=1e-7)


def test_a_loop_through_feedthrough_is_solved(run, loop):
    y = run(loop(b.Constant(1), b.TransferFunction([1, 0], [1, 1])), T)["b0"]
    assert_allclose(y, np.exp(-T / 2) / 2, atol=1e-7)


def test_ode_from_text_sees_time_state_and_input(respond):
    y = respond(b.ODE("[x[1], u - x[0]]", [0, 0], "x[0] + t * u"), T, 2)
    assert_allclose(y, 2 * (1 - np.cos(T)) + 2 * T, atol=1e-6)


@pytest.mark.parametrize(
    ("block", "u", "message"),
    [
        (b.ODE("u - x[0]", [0, 0]), 1, "one rate for each state"),
        (b.StateSpace(A, B, C), [1, 2, 3], r"u expects shape \(2,\)"),
    ],
)
def test_wrong_shapes_are_named(wire, block, u, message):
    with pytest.raises(sb.DiagramError, match=message):
        sb.assemble(wire(block, u))


def test_coefficients_can_be_swept(wire):
    d = wire(b.TransferFunction(1, [1, 1]), 1)
    runs = sb.sweep(d, 1, {"block.den": [[1, 1], [1, 2]]}, t_eval=[0, 1])
    assert_allclose(runs["block"][:, -1], [1 - np.exp(-1), (1 - np.exp(-2)) / 2], atol=1e-7)


def test_delay(respond):
    y = respond(b.Delay(0.75, initial=9), T, b.Sine([1, 2]))
    late = np.sin(2 * np.pi * np.outer(T - 0.75, [1, 2]))
    assert_allclose(y, np.where(T[:, None] < 0.75, 9, late), atol=1e-6)


def test_moving_average_removes_a_dither_and_its_harmonics(respond):
    y = respond(b.MovingAverage(0.5, initial=3), T, b.Sine([2, 6], offset=3))
    assert_allclose(y[T >= 0.5], 3, atol=1e-6)
    assert_allclose(y[:5, 0], 3 + (1 - np.cos(4 * np.pi * T[:5])) / (2 * np.pi), atol=1e-6)


def test_moving_average_closes_a_loop(run, loop):
    y = run(loop(b.Constant(1), b.MovingAverage(3)), T)["b0"]
    assert_allclose(y, 1 - np.exp(-T / 3), atol=1e-6)


def test_rate_limit_has_a_rate_each_way(respond):
    y = respond(b.RateLimit(1, 0.5, initial=0), T, b.Step(1, [5, -5], [-5, 5]))
    late = np.column_stack([1 - 0.5 * (T - 1), T - 1.5])
    assert_allclose(y, np.where(T[:, None] < 1, np.outer(T, [1, -0.5]), late), atol=1e-7)
