import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import seekblocks as sb
from seekblocks import blocks as b

T = np.arange(21) * 0.1
NUM, DEN = [[[1], [2, 1]], [[3], [1, 0, 1]]], [[[1, 0.5], [1, 0.3]], [[2], [1, 0.4, 0.2]]]


@pytest.fixture
def control():
    return pytest.importorskip("control")


@pytest.mark.parametrize("form", ["to_tf", "to_zpk", "to_ss"])
def test_scipy_systems(respond, form):
    continuous, discrete = signal.lti([1, 2], [1, 1, 4]), signal.dlti([1], [1, -0.5, 0.3], dt=0.1)
    y = respond(b.from_system(getattr(continuous, form)()), T, 1)
    assert_allclose(y, continuous.step(T=T)[1], atol=1e-6)
    y = respond(b.from_system(getattr(discrete, form)()), T, 1)
    assert_allclose(y, discrete.step(n=len(T))[1][0].ravel(), atol=1e-12)


def test_a_scipy_transfer_function_with_two_outputs(respond):
    y = respond(b.from_system(signal.TransferFunction([[0, 1], [1, 0]], [1, 1])), T, 1)
    assert_allclose(y, np.column_stack([1 - np.exp(-T), np.exp(-T)]), atol=1e-7)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_control_transfer_matrix(respond, control, dt):
    system = control.tf(NUM, DEN, dt)
    steps = [[control.step_response(system[i, j], T).outputs for j in (0, 1)] for i in (0, 1)]
    expected = np.einsum("ijt,j->ti", steps, [1, -2])
    assert_allclose(respond(b.from_system(system), T, [1, -2]), expected, atol=1e-6)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_control_state_space(respond, control, dt):
    system = control.ss([[-0.5, 1], [0, -0.2]], [[0], [1]], [[1, 2]], 0.5, dt)
    expected = control.forced_response(system, T, 1, X0=[1, -1]).outputs
    assert_allclose(respond(b.from_system(system, initial=[1, -1]), T, 1), expected, atol=1e-6)


def test_control_static_gain(respond, control):
    assert respond(b.from_system(control.ss([], [], [], [[1, 2]])), T, [3, 4])[-1] == 11


def test_control_nonlinear_system_in_a_loop(run, loop, control):
    system = control.nlsys(
        lambda t, x, u, p: np.array([p["k"] * u[0] * (1 + x[0])]),
        lambda t, x, u, p: x,
        states=1,
        inputs=1,
        outputs=1,
        params={"k": 2},
    )
    assert_allclose(run(loop(b.Constant(1), b.from_system(system)), T)["b0"], np.tanh(2 * T), 1e-6)


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (signal.dlti([1], [1, 2]), {}, "no period"),
        (signal.lti([1], [1, 2]), {"initial": 1}, "transfer function"),
        (signal.lti([1, 0, 0], [1, 2]), {}, "higher power"),
        ("1/s", {}, "cannot take this str"),
    ],
)
def test_refusals(system, options, message):
    with pytest.raises(sb.ParameterError, match=message):
        b.from_system(system, **options)


@pytest.mark.parametrize("zeros", [7, 4, 0])
def test_a_narrow_digital_filter_keeps_its_poles(respond, zeros):
    z, p, k = signal.butter(7, 0.002, output="zpk")
    n = np.arange(3000)
    y = respond(b.from_system(signal.dlti(z[:zeros], p, k, dt=1)), n, 1)
    expected = signal.sosfilt(signal.zpk2sos(z[:zeros], p, k), n >= 7 - zeros)
    assert_allclose(y, expected, rtol=1e-7)


def test_coefficients_as_scipy_returns_them(respond):
    for block in (
        b.TransferFunction(*signal.ss2tf(-1, 1, 1, 0)),
        b.DiscreteTransferFunction(*signal.cont2discrete(([1], [1, 1]), 0.1)),
    ):
        assert_allclose(respond(block, T, 1), 1 - np.exp(-T), atol=1e-7)


def test_a_first_state_serves_each_entry_of_the_input(run, loop):
    A, B, C = [[0, 1], [-1, -1]], [0, 1], [1, 0]
    for block in (
        b.StateSpace(A, B, C, initial=[1, 2]),
        b.DiscreteStateSpace(A, B, C, 0, 0.1, initial=[1, 2]),
    ):
        both, *each = (run(loop(b.Constant(r), block), T)["b0"] for r in ([3, 4], 3, 4))
        assert_allclose(both.T, each, atol=1e-7)


def test_a_nonlinear_system_may_return_columns(control, wire):
    system = control.nlsys(
        lambda t, x, u, p: (u - x)[:, None],
        lambda t, x, u, p: x[:, None],
        states=2,
        inputs=2,
        outputs=2,
    )
    y = sb.simulate(wire(b.from_system(system), [1, 2]), 2, t_eval=T)["block"]
    assert_allclose(y, np.outer(1 - np.exp(-T), [1, 2]), atol=1e-7)


def test_a_linear_system_is_not_taken_for_a_function(control):
    for slip in (b.StaticMap, lambda system: sb.Diagram().add("plant", system)):
        with pytest.raises(sb.Error, match="from_system"):
            slip(control.tf(1, [1, 1]))


def step_response(system, times):
    d = sb.Diagram()
    d.add("one", b.Constant(1.0))
    d.add("system", b.from_system(system))
    d.connect("one", "system")
    return sb.simulate(d, times[-1], t_eval=times)["system"]


@pytest.mark.parametrize(
    "design",
    [
        lambda: signal.butter(8, 2 * np.pi * np.array([49.5, 50.5]), "bandpass", True, "zpk"),
        lambda: signal.ellip(5, 1, 40, [300, 310], "bandstop", True, "zpk"),
        lambda: ([-2, -50], [-1e-2, -1, -3e3], 1e-20),
        lambda: ([-0.5], [-1], 2e-16),
    ],
)
def test_zeros_and_poles_are_not_multiplied_out(design):
    zeros, poles, gain = map(np.asarray, design())
    times = np.array([1.005, 2.005, 4.005, 20.005])
    nodes = np.append(poles, 0)
    residues = [np.prod(p - zeros) / np.prod(p - np.delete(nodes, i)) for i, p in enumerate(nodes)]
    expected = gain * (np.exp(np.outer(times, nodes)) @ residues).real
    found = step_response(signal.ZerosPolesGain(zeros, poles, gain), times)
    np.testing.assert_allclose(found, expected, atol=1e-6 * abs(expected).max())
