import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from wiring import series

import seekblocks as sb
from seekblocks import blocks as b

K = np.arange(21)
T = K * 0.1
U = np.sin(2 * np.pi * np.outer(T, [0.7, 1.3]) + 1)
SINES = b.Sine([0.7, 1.3], phase=1)


def test_sample_hold_starts_late(respond):
    y = respond(b.SampleHold(0.1, start=0.05, initial=-1), T, b.Clock())
    assert_allclose(y, [-1, *(T[1:] - 0.05)])


def test_unit_delay(respond):
    assert_allclose(respond(b.UnitDelay(0.1, initial=7), T, SINES), [[7, 7], *U[:-1]], atol=1e-12)


@pytest.mark.parametrize("filter", [signal.butter(3, 0.3), (np.full(4, 0.25), [1, 0, 0, 0])])
def test_digital_filters_match_lfilter(respond, filter):
    y = respond(b.DiscreteTransferFunction(*filter, 0.1), T, SINES)
    assert_allclose(y, signal.lfilter(*filter, U, axis=0), atol=1e-12)


def test_discrete_state_space_matches_dlsim(respond, rng):
    matrices = [rng.normal(size=shape) / 2 for shape in ((3, 3), (3, 2), (2, 3), (2, 2))]
    y = respond(b.DiscreteStateSpace(*matrices, 0.1, initial=[1, 2, 3]), T, SINES)
    assert_allclose(y, signal.dlsim((*matrices, 0.1), U, x0=[1, 2, 3])[1], atol=1e-10)


@pytest.mark.parametrize(
    ("blocks", "expected"),
    [
        ([b.Gain(0.5), b.UnitDelay(0.1)], (1 - (-0.5) ** K) / 3),
        ([b.SampleHold(0.1), b.DiscreteTransferFunction(0.5, [1, -1], 0.1)], 1 - 0.5**K),
        ([b.DiscreteTransferFunction(5, 1, 0.1), b.Integrator()], 1 - 0.5**K),
        ([b.Gain(0.5), b.PeriodicMean(0.1)], (1 - (-0.5) ** K) / 3),
    ],
    ids=range(4),
)
def test_sampled_loops_have_no_extra_delay(run, loop, blocks, expected):
    y = run(loop(b.Constant([1, 2]), *blocks), T)["b1"]
    assert_allclose(y, np.outer(expected, [1, 2]), atol=1e-9)


def test_periodic_mean_of_a_run_that_starts_between_instants(wire):
    d = wire(b.PeriodicMean(1, initial=-1), b.Clock())
    result = sb.simulate(d, 4, t_start=1.5, t_eval=[1.5, 2, 3.5, 4])
    assert_allclose(result["block"], [-1, 1.75, 2.5, 3.5])


@pytest.mark.parametrize("hold", [False, True])
def test_a_sampler_sees_the_value_after_a_jump_in_a_series(hold):
    data = b.TimeSeries([0.25, 0.25, 0.5, 0.5, 1, 1], [7, 0, 1, -1, 0, 3], hold=hold)
    result = sb.simulate(series(u=data, y=b.SampleHold(0.25)), 2, t_eval=[0.1, 0.3, 0.6, 0.8, 1.9])
    assert result["y"].tolist() == [7, 0, -1, -1 if hold else -0.5, 3]


def test_a_periodic_mean_is_of_the_time_in_which_a_controller_was_not_frozen():
    d = series(u=b.Constant(1), plant=b.StaticMap("u"), mean=b.PeriodicMean(1))
    controller, means = sb.Controller(d, 0.01), []
    for k in range(500):
        controller.tell(None if 120 < k < 180 or 290 < k < 310 else 100.0)
        means.append(controller["mean"])
    np.testing.assert_allclose(means[105:], 100)


def test_all_of_an_update_sees_one_value_of_an_input_that_it_feeds(run, loop):
    # y[k] = y[k - 1] + u[k] / 2, and u[k] = 1 - y[k - 1] is read before the filter acts.
    d = loop(b.Constant(1), b.DiscreteTransferFunction([0.5, 0], [1, -1], 1))
    assert_allclose(run(d, np.arange(4) + 0.5)["b0"], 1 - 0.5 ** np.arange(1, 5))
