"""Sine tests and steady maps, against closed forms."""

import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from scheme_cases import in_series

import seekblocks as sb
from seekblocks import blocks as b

pytestmark = pytest.mark.filterwarnings("error::seekblocks.DesignWarning")

SQUARE = b.StaticMap("(u - 1)**2")


def plus(source):
    d = sb.Diagram()
    d.add("source", source)
    d.add("sum", b.Sum("++"))
    d.input("u", "sum.u1")
    d.connect("source", "sum.u2")
    d.output("y", "sum")
    return d


def test_noise_and_drift_leave_the_gain_of_a_lag_a_delay_and_a_hold():
    disturbed = plus(b.Noise(3.0, 0.1)), plus(b.Ramp(5.0)), b.SampleHold(0.1)
    s = 1j * np.array([0.1, 1, 3])
    plant = in_series(b.LowPass(0.5), SQUARE, b.Delay(2.0), *disturbed)
    gains = sb.response(plant, at=3, omega=s.imag, amplitude=0.2)
    exact = 4 / (2 * s + 1) * np.exp(-2 * s) * (1 - np.exp(-0.1 * s)) / (0.1 * s)
    assert gains == pytest.approx(exact, rel=5e-3)


def test_a_limit_has_its_describing_function():
    share = 1 / 3
    exact = 2 / np.pi * (np.arcsin(share) + share * np.sqrt(1 - share**2))
    assert sb.response(b.Saturation(-1, 1), at=0, omega=2, amplitude=3) == pytest.approx(exact)


def test_each_input_is_tested_by_itself():
    plant = in_series(b.LowPass([1.0, 4.0]), b.StaticMap("3 * u[0] - u[1]"))
    gains = sb.response(plant, at=[0, 0], omega=[1, 2], amplitude=[0.1, 0.5])
    s = 1j * np.array([[1], [2]])
    assert gains == pytest.approx(np.array([3, -1]) / (s / [1, 4] + 1), rel=1e-3)
    assert type(abs(gains)) is type(gains[0]) is np.ndarray
    assert pickle.loads(pickle.dumps(gains)).omega.tolist() == [1, 2]
    top, bottom = gains.plot().axes
    assert top.lines[0].get_ydata() == pytest.approx(20 * np.log10(abs(gains[:, 0])))
    assert bottom.lines[0].get_ydata()[0] == pytest.approx(-45, abs=0.1)
    pyplot.close("all")


def test_a_map_waits_for_a_rate_limit_and_averages_a_wave():
    slow = b.RateLimit(0.01, time_constant=1, initial=0.0)
    costs = sb.steady_map(in_series(slow, plus(b.Sine(0.2, 0.5)), SQUARE), [0, 1, 9])
    assert costs == pytest.approx(np.array([1, 0, 64]) + 0.125, abs=1e-3)
    assert costs.plot().axes[0].lines[0].get_xdata().tolist() == [0, 1, 9]
    pyplot.close("all")


def test_a_noisy_function_is_averaged():
    rng = np.random.default_rng(0)
    costs = sb.steady_map(lambda u: u**2 + 0.2 * rng.normal(), [0, 1, 2], tolerance=0.002)
    assert costs == pytest.approx([0, 1, 4], abs=0.02)
    assert np.all((costs.uncertainty > 0) & (costs.uncertainty < 0.01))


def test_a_map_of_two_inputs_is_drawn_as_contours():
    points = np.indices((3, 3)).reshape(2, -1).T
    costs = sb.steady_map("u @ u", points)
    assert costs == pytest.approx(np.sum(points**2, axis=1))
    assert costs.plot().axes[0].get_ylabel() == "u[1]"
    pyplot.close("all")


@pytest.mark.parametrize(
    ("plant", "message"), [(b.Integrator(), "has not settled"), ("sqrt(-u)", "is NaN")]
)
def test_what_cannot_be_measured_is_warned_of(plant, message):
    with pytest.warns(sb.DesignWarning, match=f"input = 1 {message}"):
        assert sb.steady_map(plant, [0, 1]).settled.tolist() == [True, False]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"omega": [1, 0]}, "omega must be positive"),
        ({"amplitude": [1, 2]}, "amplitude must be one number"),
        ({"at": [[0]]}, "a number or a vector"),
        ({"at": [0, 0]}, "must give one number"),
        ({"tolerance": 0}, "tolerance must be positive"),
    ],
)
def test_bad_tests_are_refused(changes, message):
    with pytest.raises(sb.Error, match=message):
        sb.response("2 * u", **{"at": 0, "omega": 1, "amplitude": 1} | changes)
