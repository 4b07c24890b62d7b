import itertools

import numpy as np
import pytest

from seekblocks.diagrams.analysis.resonance import resonances


def biased(frequencies, hessian):
    """Tell, by quadrature at random phases, whether a quadratic's mean estimate is wrong."""
    rng, n = np.random.default_rng(1), len(frequencies)
    H, slope = rng.normal(size=(n, n)), rng.normal(size=n)
    H += H.T
    mu = np.cos(np.outer(np.arange(64) * np.pi / 32, frequencies) + rng.uniform(0, 6, n))
    y = np.einsum("ti,ij,tj->t", mu, H, mu) / 2 + mu @ slope + 1
    if not hessian:
        return not np.allclose(2 * y @ mu / 64, slope)
    N = 4 * np.einsum("ti,tj->tij", mu, mu) * (1 + 3 * np.eye(n)) - 8 * np.eye(n)
    return not np.allclose(np.einsum("t,tij->ij", y, N) / 64, H)


@pytest.mark.parametrize("hessian", [False, True])
@pytest.mark.parametrize("n", [1, 2, 3])
def test_there_is_a_clash_exactly_when_the_estimates_are_biased(n, hessian):
    for frequencies in itertools.combinations_with_replacement(range(1, 13), n):
        assert bool(resonances(frequencies, hessian)) == biased(frequencies, hessian), frequencies


@pytest.mark.parametrize(
    ("frequencies", "hessian", "expected"),
    [
        ((5, 5), True, ["w[0] = w[1]"]),
        ((2, 1), False, ["w[0] = 2 w[1]"]),
        ((1, 3), False, []),
        ((1, 3), True, ["w[1] = 3 w[0]"]),
        ((0.1, 0.2 + 0.1, 0.4), False, ["w[2] = w[0] + w[1]"]),
        ((4e9, 5e9, 6e9), True, ["w[0] + w[2] = 2 w[1]"]),
        ((1, np.sqrt(2), np.pi), True, []),
    ],
)
def test_clashes_read_as_equations(frequencies, hessian, expected):
    assert [clash.describe() for clash in resonances(frequencies, hessian)] == expected


def test_a_tolerance_finds_near_misses():
    assert not resonances([1, 2.001], hessian=False)
    assert resonances([1, 2.001], hessian=False, tolerance=0.01) == [((1,), (0, 0))]
