"""Matrix gains, extremes, derivatives, holds, backlash, chirps and varying delays."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import chirp
from wiring import series

import seekblocks as sb
from seekblocks import blocks as b

T = np.linspace(0, 2, 41)


def test_a_matrix_gain_multiplies_as_a_matrix(respond):
    assert respond(b.MatrixGain([[1, 2], [3, 4], [5, 6]]), T, [1, -2])[0].tolist() == [-3, -5, -7]
    with pytest.raises(sb.DiagramError, match="one for each column"):
        respond(b.MatrixGain(np.eye(2)), T, [1, 2, 3])


def test_a_gain_with_a_square_matrix_names_the_matrix_gain(wire):
    with pytest.warns(sb.DesignWarning, match="block is a Gain.*MatrixGain"):
        sb.assemble(wire(b.Gain(np.eye(2)), [1, 2]))


def test_extremes_of_signals_and_of_entries(respond):
    assert_allclose(
        respond(b.Minimum(3), T, b.Clock(), [1, 3], 1.5), np.minimum(T[:, None], [1, 1.5])
    )
    assert_allclose(respond(b.Maximum(1), T, b.Ramp([1, -1], offset=[0, 1])), np.maximum(T, 1 - T))


def test_the_derivative_of_a_ramp(respond):
    y = respond(b.Derivative(0.1), T, b.Ramp(3, offset=5))
    assert_allclose(y, 3 * (1 - np.exp(-T / 0.1)), atol=1e-5)


def test_a_first_order_hold_extrapolates(respond):
    y = respond(b.FirstOrderHold(1), [0.5, 1.5, 2.25], b.ODE("2 * t", 3, inputs=()))
    assert_allclose(y, [3, 4.5, 7.75])


def test_backlash_keeps_each_peak(respond):
    u = np.sin(2 * np.pi * T)
    falling = np.cos(2 * np.pi * T) < 0
    expected = np.where(falling, np.minimum(u + 0.2, 0.8), np.maximum(u - 0.2, -0.8))
    expected[T < 0.25] = np.maximum(expected[T < 0.25], 0)
    assert_allclose(respond(b.Backlash(0.4), T, b.Sine(1)), expected, atol=1e-6)


def test_a_chirp_sweeps_and_then_keeps_its_frequency(respond):
    y = respond(b.Chirp(1, 4, 1, 2, start=0.5, offset=1), T)
    sweep, rest = chirp(T - 0.5, 1, 1, 4, phi=-90), np.sin(2 * np.pi * (2.5 + 4 * (T - 1.5)))
    assert_allclose(y, 1 + 2 * np.select([T < 0.5, T < 1.5], [0, sweep], rest), atol=1e-12)


def test_a_variable_delay(respond):
    y = respond(b.VariableDelay(1, initial=7), T, b.Sine(1), b.Ramp(0.3, offset=0.22))
    then = 0.7 * T - 0.22
    assert_allclose(y, np.where(then < 0, 7, np.sin(2 * np.pi * then)), atol=1e-6)


def test_a_delay_beyond_the_longest_stops_the_run(respond):
    with pytest.raises(sb.SimulationError, match="above `longest`") as caught:
        respond(b.VariableDelay(1), T, b.Sine(1), b.Ramp(offset=0.5))
    assert caught.value.time == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("mean", [b.MovingAverage(0.02), b.PeriodicMean(0.02)], ids=repr)
def test_a_mean_stays_accurate_when_its_integral_has_grown(mean):
    d = series(u=b.Sine(50), peaks=b.StaticMap("exp(9 * u)"), mean=mean)
    y = sb.simulate(d, 500.02, t_eval=np.linspace(500.001, 500.02, 9))["mean"]
    assert_allclose(y, np.i0(9), rtol=1e-6)


def test_a_variable_delay_may_not_close_an_algebraic_loop():
    d = series(late=b.VariableDelay(1, initial=1), half=b.Gain(0.5))
    d.add("zero", b.Constant(0))
    through_length = d.copy()
    d.connect("half", "late.u")
    d.connect("zero", "late.delay")
    with pytest.raises(sb.SimulationError, match="a delay of 0 makes its loop algebraic"):
        sb.simulate(d, 1)
    through_length.connect("half", "late.delay")
    through_length.connect("zero", "late.u")
    with pytest.raises(sb.DiagramError, match="delay in late depends directly on its own output"):
        sb.assemble(through_length)


def test_a_delay_whose_length_is_delayed():
    d = series(t=b.Clock(), lag=b.Delay(0.5), half=b.Gain(0.5))
    d.add("late", b.VariableDelay(1))
    d.connect("t", "late.u")
    d.connect("half", "late.delay")
    assert_allclose(sb.simulate(d, 2, t_eval=T)["late"], np.minimum(T, T / 2 + 0.25), atol=1e-7)


def test_a_file_that_uses_another_tools_name_is_told_ours(tmp_path):
    (tmp_path / "d.toml").write_text('format = 1\n[blocks]\na = { type = "Hysteresis" }\n')
    with pytest.raises(sb.DiagramError, match="Did you mean 'Relay'"):
        sb.load(tmp_path / "d.toml")
