"""Explicit Runge-Kutta pairs, as data."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

Weights = Sequence[float]


@dataclasses.dataclass(frozen=True, eq=False)
class Tableau:
    """An explicit pair whose last stage is at the new state, and so is the next step's first.

    Attributes
    ----------
    order
        The estimated error shrinks as the step to this power.
    nodes, weights
        For each stage after the first: where it lies in the step, and how it is reached.
    error
        The weights of the stages in the estimated error.
    rough_error
        The weights of a second estimate, of lower order, by which the first is scaled down.
    dense
        The weights of the term s^2 (1 - s)^2 by which the interpolant improves on Hermite's cubic.
    """

    citation: str
    order: int
    nodes: Weights
    weights: Sequence[Weights]
    error: Weights
    rough_error: Weights = ()
    dense: Weights = ()


DORMAND_PRINCE = Tableau(
    citation=(
        'J. R. Dormand and P. J. Prince, "A family of embedded Runge-Kutta formulae", Journal of '
        "Computational and Applied Mathematics 6(1), 19-26, 1980. The interpolant is from L. F. "
        'Shampine, "Some practical Runge-Kutta formulas", Mathematics of Computation 46(173), '
        "135-150, 1986."
    ),
    order=5,
    nodes=(1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1),
    weights=(
        (1 / 5,),
        (3 / 40, 9 / 40),
        (44 / 45, -56 / 15, 32 / 9),
        (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
        (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
        (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
    ),
    error=(71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40),
    dense=(
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ),
)


@functools.cache
def dop853() -> Tableau:
    """Return the pair of order 8, with SciPy's coefficients. Its interpolant is only the cubic."""
    from scipy.integrate import DOP853

    return Tableau(
        citation=(
            'E. Hairer, S. P. Norsett and G. Wanner, "Solving Ordinary Differential Equations I: '
            'Nonstiff Problems", section II.'
        ),
        order=8,
        nodes=(*DOP853.C[1:].tolist(), 1),
        weights=(*(row[:i].tolist() for i, row in enumerate(DOP853.A) if i), DOP853.B.tolist()),
        error=DOP853.E5.tolist(),
        rough_error=DOP853.E3.tolist(),
    )


def combine(weights: Weights, stages: Sequence[Any]) -> Any:
    """Return the weighted sum of `stages`, which are arrays of numbers or of expressions."""
    return sum(weight * stage for weight, stage in zip(weights, stages, strict=True))
