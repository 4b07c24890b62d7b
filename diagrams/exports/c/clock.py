"""The time in a diagram's C: an epoch of two doubles, and the solver's own time since then.

The epoch keeps moving up, so the solver's time stays small and loses no digits in a long run.
"""

import dataclasses
from collections.abc import Iterable

import numpy as np

from seekblocks.diagrams.run.live.memory import two_sum
from seekblocks.solver.graph.nodes import (
    ONE,
    ZERO,
    Node,
    apply,
    in_order,
    special,
    substitute,
    symbol,
    symbols_in,
)
from seekblocks.solver.graph.tracer import Expr, Operand, as_expr, flat, traced, unknowns
from seekblocks.solver.system import System

HELPERS = {
    "wrapped": """\
/* rate * (high + low), less whole periods. The product is exact, so no digit is lost. */
static double wrapped(double high, double low, double rate, double period)
{
    const double product = rate * high;
    const double lost = fma(rate, high, -product) + rate * low;
    return fma(-floor(product / period), period, product) + lost;
}""",
    "angle": """\
/* omega * (high + low), less whole turns. The last term is what 2 pi has beyond its double. */
static double angle(double high, double low, double omega)
{
    const double turn = 6.283185307179586;
    return wrapped(high, low, omega, turn) - floor(omega * high / turn) * 2.4492935982947064e-16;
}""",
}
"""The C of the operations that take whole periods out of a wave's argument."""

_WAVES = ("sin", "cos", "tan", "mod")


class Epoch:
    """Rewrites a system's expressions, so that its symbol `t` is the time since the epoch.

    Attributes
    ----------
    moment
        The symbols for the epoch, as a sum of two doubles.
    phases
        For each wave that has been rewritten: what its phase at the epoch is, and its symbol.
    """

    def __init__(self, system: System) -> None:
        self._system, self.moment = system, unknowns("epoch", 2)
        self.phases: dict[Node, Node] = {}

    def local(self, value: Operand) -> Expr:
        """Return an expression of the system in terms of the time since the epoch."""
        return as_expr(self._rewrite(flat(value))).reshape(np.shape(value))

    def system(self) -> System:
        """Return the whole system in such terms."""
        s, (high, low) = self._system, self.moment
        flows, instants = self.local(s.flows), s.instants - high - low
        return dataclasses.replace(s.rewritten(self._rewrite), flows=flows, instants=instants)

    def flow(self, exact: Expr, then: Expr, elapsed: Expr) -> Expr:
        """Return the exact states `elapsed` after the moment `then`, with precise phases."""
        s, flows = self._system, flat(self._system.flows)
        for clock, moment in ((s.t, then), (s.dt, elapsed)):
            (t,) = flat(clock)
            found = self._split_waves(flows, t, moment)
            new = {arg: apply("add", phase, rest) for arg, (phase, _, rest) in found.items()}
            flows = _with_arguments(flows, new, {t: flat(moment[0])[0]})
        return as_expr(substitute(flows, dict(zip(flat(s.x[s.exact]), flat(exact), strict=True))))

    def _rewrite(self, roots: list[Node]) -> list[Node]:
        (t,), (high, low) = flat(self._system.t), self.moment
        since, new = symbol("since"), {}
        for wave, (phase, slope, rest) in self._split_waves(roots, t, self.moment).items():
            known = self.phases.setdefault(phase, symbol("phase"))
            new[wave] = apply("add", apply("add", known, apply("mul", slope, since)), rest)
        (whole,) = flat(high + (low + as_expr(since)))
        return substitute(_with_arguments(roots, new, {t: whole}), {since: t})

    def _split_waves(
        self, roots: list[Node], t: Node, moment: Expr
    ) -> dict[Node, tuple[Node, Node, Node]]:
        """Return, for each wave whose argument is slope * t + rest, its phase and those two."""
        found, parameters = {}, set(flat(self._system.parameters))
        for node in (node for node in in_order(roots) if node.op in _WAVES):
            slope, rest = _split(node.args[0], t)
            period = node.args[1:]
            if slope is not ZERO and symbols_in([slope, *period]) <= parameters:
                phase = special("wrapped" if period else "angle", (*flat(moment), slope, *period))
                found[node] = phase, slope, rest
        return found


def later(moment: Expr, dt: Operand) -> Expr:
    """Return moment + dt. What rounding takes from the sum is kept, so the clock never drifts."""
    rough, lost = two_sum(moment[0], traced(dt))
    return traced(two_sum(rough, lost + moment[1]))


def since(moment: Expr, earlier: Expr) -> Expr:
    """Return the difference of two moments, as a moment."""
    return later(later(moment, -earlier[0]), -earlier[1])


def _with_arguments(
    roots: Iterable[Node], arguments: dict[Node, Node], symbols: dict[Node, Node]
) -> list[Node]:
    """Return `roots` with other first `arguments` in some nodes, and with `symbols` replaced."""
    roots, new = list(roots), dict(symbols)
    for node in (node for node in in_order(roots) if node in arguments):
        new[node] = special(node.op, substitute([arguments[node], *node.args[1:]], new))
    return substitute(roots, new)


def _split(root: Node, clock: Node) -> tuple[Node, Node]:
    """Return a slope and a rest, such that `root` is slope * clock + rest."""
    parts: dict[Node, tuple[Node, Node]] = {}
    for node in in_order([root]):
        slopes, rests = ([parts[arg][side] for arg in node.args] for side in (0, 1))
        growing = [slope is not ZERO for slope in slopes]
        if node is clock:
            parts[node] = ONE, ZERO
        elif node.op in ("add", "sub", "neg") and any(growing):
            parts[node] = apply(node.op, *slopes), apply(node.op, *rests)
        elif node.op == "mul" and sum(growing) == 1:
            i = growing.index(True)
            slope, rest = (apply("mul", side[i], node.args[1 - i]) for side in (slopes, rests))
            parts[node] = slope, rest
        elif node.op == "div" and growing == [True, False]:
            rest = ZERO if rests[0] is ZERO else apply("div", rests[0], node.args[1])
            parts[node] = apply("div", slopes[0], node.args[1]), rest
        else:
            parts[node] = ZERO, node
    return parts[root]
