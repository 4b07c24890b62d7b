"""The solution of nonlinear equations as an expression, for algebraic loops."""

import enum
from typing import NamedTuple

import numpy as np

from seekblocks.solver.features import Feature
from seekblocks.solver.graph.calls import Routine, replace
from seekblocks.solver.graph.derivatives import jacobian, rounding_errors
from seekblocks.solver.graph.nodes import Node, downstream, in_order
from seekblocks.solver.graph.program import Program
from seekblocks.solver.graph.tracer import Expr, Operand, as_expr, flat, traced, unknowns

_MOST_EVALUATIONS = 400
_MOST_RESTARTS = 40

# A residual counts as zero when it is within this multiple of its own rounding error.
_ROUNDINGS = 4 * np.finfo(float).eps

# An unknown is taken to be no smaller than this share of the largest one, or of its guess.
_SMALLEST = 1e-11


class RootStatus(enum.IntEnum):
    """How the search for a root has ended."""

    SOLVED = 0
    NO_SOLUTION = 1
    SINGULAR = 2
    """The equations hold, but do not decide the unknowns."""


class Solution(NamedTuple):
    """The unknowns' `value`, and the search's `RootStatus`.

    If there is no solution, `value` is where the residuals were least. So a step can end there,
    and a requirement on `outcome` can stop the run.
    """

    value: Expr
    outcome: Expr


def find_root(symbols: Expr, residuals: Expr, guess: Operand, owner: str) -> Solution:
    """Return the values of `symbols` that make `residuals` zero, as expressions in all the rest.

    Each search starts from `guess`, which may be an expression, so that a rejected step leaves no
    trace. `owner` names the equations in messages.
    """
    own, roots = flat(symbols), flat(residuals)
    moving = downstream(roots, set(own))
    # What does not depend on the unknowns is computed by the caller, once.
    parts = [*(arg for node in in_order(roots) if node in moving for arg in node.args), *roots]
    given = as_expr([n for n in dict.fromkeys(parts) if n not in moving and not n.is_constant])
    z, p = unknowns("z", len(own)), unknowns("p", len(given))
    equations = replace(as_expr(roots), (as_expr(own), given), (z, p))
    values = Root(z, p, equations, owner)(given, np.broadcast_to(traced(guess), np.shape(symbols)))
    return Solution(values[:-1].reshape(np.shape(symbols)), values[-1])


class Root(Routine):
    """Newton's method, with steps that are halved until the residuals fall.

    Its arguments are the `given` symbols and then the guess. Its values are the `unknowns` and
    then the `RootStatus`. The `residuals` depend on those two sets of symbols alone.
    """

    feature = Feature.ALGEBRAIC_LOOP

    def __init__(self, unknowns: Expr, given: Expr, residuals: Expr, owner: str) -> None:
        self.unknowns, self.given, self.residuals, self.owner = unknowns, given, residuals, owner
        self._slopes = jacobian(residuals, unknowns)
        p, n = Program(), len(unknowns)
        inputs = np.append(p.adopt("given", given), p.variable("guess", n))
        best, outcome = p.variable("root", n), p.variable("outcome")
        self._search(p, inputs[len(given) :], best, outcome)
        super().__init__(p, inputs, np.append(best, outcome), "newton")

    def tangents(self, args: Expr, values: Expr, directions: Expr) -> Expr:
        """Differentiate by the implicit function theorem."""
        count = len(self.given)
        slopes = np.hstack([self._slopes, jacobian(self.residuals, self.given)])
        slopes = replace(slopes, (self.unknowns, self.given), (values[:-1], args[:count]))
        by_unknowns, by_given = slopes[:, : len(slopes)], slopes[:, len(slopes) :]
        moves = -np.linalg.solve(by_unknowns, by_given @ directions[:count])
        return np.vstack([moves, np.zeros(directions.shape[1])])

    def _search(self, p: Program, guess: Expr, best: Expr, outcome: Expr) -> None:
        z = p.adopt("trial", self.unknowns)
        base, step = p.variable("base", len(z)), p.variable("step", len(z))
        names = "least", "bar", "share", "left", "restarts"
        least, bar, share, left, restarts = map(p.variable, names)
        # Uneven, so that it leaves a plane of symmetry.
        nudge = 1e-3 * (abs(guess) + 1) * (1 + np.arange(len(z)) * 0.618 % 1)
        excess = self._excess(guess)
        newton = -np.linalg.solve(self._slopes, self.residuals)
        p.assign((z, guess), (best, guess), (base, guess), (step, 0), (share, 1), (restarts, 0))
        p.assign((least, np.inf), (bar, np.inf), (left, _MOST_EVALUATIONS))
        with p.loop((least > 0) & (left > 0)):
            is_better = excess < bar
            is_regular = np.all(np.isfinite(newton)) & np.any(z + newton != z)
            # Where Newton's step does not exist, try on both sides of the guess, ever further.
            starts_again = np.where(is_better, ~is_regular, bar == np.inf)
            new_base, new_step = np.where(is_better, z, base), np.where(is_better, newton, step)
            new_share = np.where(is_better, 1, share * np.where(excess < np.inf, 0.5, 0.0625))
            trial = new_base + new_share * new_step
            is_stuck = np.where(starts_again, restarts >= _MOST_RESTARTS, np.all(trial == new_base))
            p.assign(
                (best, np.where(excess < least, z, best)),
                (least, np.where(excess < least, excess, least)),
                (bar, np.where(starts_again, np.inf, np.where(is_better, excess, bar))),
                (z, np.where(starts_again, guess + nudge * (-2.0) ** restarts, trial)),
                (base, new_base),
                (step, new_step),
                (share, new_share),
                (restarts, restarts + starts_again),
                (left, np.where(is_stuck, 0, left - 1)),
            )
        p.assign(
            (z, best), (outcome, np.where(least == 0, RootStatus.SOLVED, RootStatus.NO_SOLUTION))
        )
        # A slope that vanishes at the root alone, as that of z |z| does, leaves the root unique.
        is_singular = np.all(np.isfinite(self._slopes)) & ~np.all(np.isfinite(newton))
        # At a corner, as in z = |z|, the slope says nothing of the two sides. The root is not
        # unique if the equations hold on a flat side too.
        moving = downstream(flat(self.residuals), set(flat(self.unknowns)))
        has_corners = any(node.op in ("fabs", "min", "max", "where") for node in moving)
        p.assign((was_singular := p.variable("was_singular"), is_singular))
        with p.when((least == 0) & (is_singular | has_corners)), p.count(0, 2) as side:
            p.assign((z, best + (2 * side - 1) * 1e-3 * (nudge + 1e-3 * abs(best))))
            is_undecided = is_singular & ((was_singular != 0) | (excess == 0))
            p.assign((outcome, np.where(is_undecided, RootStatus.SINGULAR, outcome)))

    def _excess(self, guess: Expr) -> Expr:
        """Return the sum of what the residuals have beyond their rounding errors."""
        size = abs(self.unknowns)
        sizes = size + _SMALLEST * (np.max(size) + abs(guess))
        errors: dict[Node, Node] = dict(zip(flat(self.unknowns), flat(sizes), strict=True))
        noise = _ROUNDINGS * rounding_errors(self.residuals, errors)
        beyond = abs(self.residuals) - np.where(np.isfinite(noise), noise, 0)
        return traced(np.sum(np.maximum(beyond, 0)))
