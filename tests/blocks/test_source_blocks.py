import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import seekblocks as sb
from seekblocks import blocks as b

T = np.linspace(0, 4, 33)


SOURCES = [
    (b.Constant([1, 5]), np.tile([1, 5], (33, 1))),
    (b.Clock(), T),
    (b.Step(1, 2, -1), np.where(T < 1, 2, -1)),
    (b.Pulse(1, 0.25, start=0.5), (T >= 0.5) & ((T - 0.5) % 1 < 0.25)),
    (b.Ramp([1, -2], start=1.5, offset=3), 3 + np.outer(np.maximum(T - 1.5, 0), [1, -2])),
    (
        b.Sine([1, 0.3], 2, phase=0.5, offset=1),
        1 + 2 * np.sin(2 * np.pi * np.outer(T, [1, 0.3]) + 0.5),
    ),
    (b.TimeSeries([1, 2, 3.5], [5, 7, 1]), np.interp(T, [1, 2, 3.5], [5, 7, 1])),
    (b.TimeSeries([1, 2], [5, 7], hold=True), np.where(T < 2, 5, 7)),
    (b.TimeSeries([0, 2, 2, 4], [0, 2, 12, 14]), T + 10 * (T >= 2)),
    (b.TimeSeries([-4, 8], [[-4, 8], [8, -16]]), np.outer(T, [1, -2])),
    (b.TimeSeries([2], [3]), np.full(33, 3)),
]


def test_sources(respond_all):
    found = respond_all(T, [[block] for block, _ in SOURCES])
    for y, (block, expected) in zip(found, SOURCES, strict=True):
        assert_allclose(y, expected, atol=1e-12, err_msg=repr(block))


@pytest.mark.parametrize(
    ("source", "area"),
    [(b.Pulse(100, 0.01, start=5), 0.01), (b.TimeSeries([0, 5, 5.001, 5.002], [0, 0, 1, 0]), 1e-3)],
)
def test_a_late_spike_is_not_stepped_over(respond, source, area):
    assert respond(b.Integrator(), [0, 10], source)[-1] == pytest.approx(area, rel=1e-9)


def test_a_series_can_start_in_its_middle(wire):
    result = sb.simulate(wire(b.Integrator(), b.TimeSeries([0, 2, 4], [0, 2, 0])), 3, t_start=1)
    assert result["block"][-1] == pytest.approx(3)


def test_noise_is_seeded_and_has_its_deviation(wire):
    ode, t = sb.assemble(wire(b.Noise([1, 3], 0.001))), np.arange(4000) * 0.001
    first, again, other = (sb.simulate(ode, 4, t_eval=t, seed=k)["block"] for k in (1, 1, 2))
    assert_array_equal(first, again)
    assert_allclose(first.std(axis=0), [1, 3], rtol=0.05)
    assert abs(np.corrcoef([*first.T, *other.T]) - np.eye(4)).max() < 0.06
