"""The states inside a step."""

import functools
from collections.abc import Sequence
from typing import NamedTuple, Self

from seekblocks.solver.graph.tracer import Expr, Operand, traced


class Interpolant(NamedTuple):
    """The chord from `start` to `end`, plus s (1 - s) times a polynomial in the fraction s.

    `bulges` are the polynomial's coefficients, from the constant one up.
    """

    start: Expr
    end: Expr
    bulges: tuple[Expr, ...]

    @classmethod
    def hermite(cls, start: Expr, end: Expr, h: Expr | float, rates: tuple[Expr, Expr]) -> Self:
        """Return the cubic that has `rates` at the two ends of a step of size `h`."""
        first, last = (h * rate - (end - start) for rate in rates)
        return cls(start, end, (first, -first - last))

    def with_quartic(self, term: Expr) -> Self:
        """Return this cubic plus `term` s^2 (1 - s)^2."""
        return self._replace(bulges=(self.bulges[0], self.bulges[1] + term, -term))

    def __call__(self, s: Expr | float) -> Expr:
        """Return the states at the fraction `s` of the step."""
        if isinstance(s, int | float) and s in (0, 1):
            return self.end if s else self.start
        bulge = horner(self.bulges[::-1], s)
        value: Expr = self.start + s * (self.end - self.start + (1 - s) * bulge)
        return value


def horner(coefficients: Expr | Sequence[Expr], s: Operand) -> Expr:
    """Return a polynomial's value at `s`. The highest power's coefficient comes first."""
    return traced(functools.reduce(lambda total, c: total * s + c, coefficients))
