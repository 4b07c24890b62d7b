"""Bounds as (lower, upper), and as a pair for each input."""

import numpy as np
import pytest
from scipy.optimize import Bounds

import seekblocks as sb

AMBIGUOUS, X0 = [(0, 10), (20, 100)], [5, 50]

pytestmark = pytest.mark.filterwarnings("error::seekblocks.DesignWarning")


def limits(bounds, x0=X0):
    d = sb.schemes.classic_seeker(
        "u @ u", x0, a=0.1, omega=30 + np.arange(len(x0)), k=1, bounds=bounds
    )
    return [
        np.broadcast_to(d.blocks["x"].parameters[side], len(x0)).tolist()
        for side in ("lower", "upper")
    ]


def test_two_readings_that_both_hold_the_start_are_warned_of():
    with pytest.warns(sb.DesignWarning, match=r"read as \(lower, upper\).* 0 <= x\[0\] <= 20 "):
        assert limits(AMBIGUOUS) == [[0, 10], [20, 100]]
    with pytest.warns(sb.DesignWarning, match=r"a pair for each input.* 0 <= x\[0\] <= 10 "):
        assert sb.minimize(np.sum, X0, bounds=AMBIGUOUS).x == pytest.approx([0, 20])


def test_bounds_with_one_reading_pass():
    assert limits(Bounds([0, 20], [10, 100])) == [[0, 20], [10, 100]]
    assert limits(Bounds(0)) == [[0, 0], [np.inf, np.inf]]
    assert limits(([0, 0], [10, 100])) == [[0, 0], [10, 100]]
    assert limits([(0, 10), (10, 100)]) == [[0, 10], [10, 100]]


@pytest.mark.parametrize("x0", [[1, 1], [1, 1, 1]])
def test_pairs_in_a_scheme_are_refused_with_the_cure(x0):
    with pytest.raises(sb.ParameterError, match=r"pair for each input. Give scipy.optimize.Bounds"):
        limits([(0, 2)] * len(x0), x0)
