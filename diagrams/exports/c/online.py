"""The solver's adaptive method, for a run whose end and inputs are not known beforehand.

`simulate` looks over a whole run: it finds the edges in time before it, starts again with a finer
tolerance for small states, and changes the method. Here the program does that as it goes.
"""

import numpy as np

from seekblocks.diagrams.exports.c.clock import Epoch
from seekblocks.diagrams.exports.exportable import Exportable
from seekblocks.solver.graph.derivatives import rounding_errors
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.nodes import Node
from seekblocks.solver.graph.program import Program
from seekblocks.solver.graph.tracer import Expr, as_expr, flat, traced
from seekblocks.solver.methods.direct import (
    ABOVE_ROUNDING,
    EXPLICIT,
    FEWEST_STEPS,
    FINEST_ATOL,
    HOPELESS,
)
from seekblocks.solver.methods.driver import Driver
from seekblocks.solver.methods.edges import edge_guards
from seekblocks.solver.methods.fixed import rk4
from seekblocks.solver.methods.status import Status
from seekblocks.solver.methods.switches import has_switches
from seekblocks.solver.timing import angular_frequencies

_EPSILON = float(np.finfo(float).eps)

# Edges are looked for this many of the longest steps ahead.
_LOOK_AHEAD = 64

# A switch chatters if the whole run would take the first number of steps. The next hundredth of
# the run then goes by fixed steps, of which the whole would take the second.
_PATIENCE, _FIXED_STEPS = 2e6, 4e5

# Below this share of the longest step, a small state has the usual tolerance. Else a state that
# leaves its rest at a corner would never be accurate enough.
_SHORTEST_FOR_SMALL_STATES = 1e-9


class OnlineMethod:
    """A `Method`. It stops at ``t_stop`` before what is due there, which may need new inputs.

    Attributes
    ----------
    margin
        How far rounding can move the time. The caller sets it.
    chattered, fixed_until
        Whether it has ever taken fixed steps, and until when it does.
    """

    def __init__(self, source: Exportable, epoch: Epoch, d: Driver) -> None:
        self._source, self._epoch, self._d, p = source, epoch, d, d.program
        self.margin, self.chattered, self.fixed_until = map(
            p.variable, ("margin", "chattered", "fixed_until")
        )
        self._span, self._longest, self._shortest, self._finest = map(
            p.variable, ("span", "longest", "shortest_for_small", "finest")
        )
        self._noise = p.variable("noise", len(d.x))
        self._guards = epoch.local(_without_rounding(source))

    def __call__(self, d: Driver) -> None:
        p = d.program
        p.assign((d.step, self._longest))
        self._stop_at_an_edge()
        with p.when(traced(d.t < self.fixed_until) & has_switches(d.system)):
            p.assign(
                (d.step, np.minimum(d.step / 8, self._span / _FIXED_STEPS)),
                (d.stop, np.minimum(d.stop, self.fixed_until)),
            )
            rk4(d)
            p.assign((d.stop, d.t))
        with p.when(d.running & (d.t < d.stop)):
            EXPLICIT(d)
        self._after_steps()

    def prepare(self, tolerance: Expr, elapsed: Expr) -> None:
        """Set the method up for a step to ``t_stop``, by when the run has lasted `elapsed`."""
        d, p, s = self._d, self._d.program, self._d.system
        start, stop = self._source.span()
        p.assign((self._span, np.maximum(elapsed, (stop - start) or 1.0)))
        omega = np.append(angular_frequencies(s), 0.0)
        cycle = 2 * np.pi / np.max(np.where(np.isfinite(omega), omega, 0.0))
        longest, left = np.minimum(cycle / FEWEST_STEPS, self._span / 1000), d.t_stop - d.t
        is_followed = s.free or s.delays or s.events or s.requirements
        p.assign((self._longest, longest if is_followed else self._span))
        rtol, coarsest, patience = (
            variable_of(p, k) for k in ("rtol", "coarsest_atol", "patience")
        )
        p.assign(
            (rtol, np.maximum(tolerance, 1e-14)),
            (coarsest, tolerance / 100),
            (patience, _PATIENCE * left / self._span),
            (self._shortest, _SHORTEST_FOR_SMALL_STATES * np.minimum(self._longest, left)),
            (d.h, np.where(d.h > 0, d.h, longest / 1000) if is_followed else np.inf),
        )
        self._review_scales()

    def finish(self) -> None:
        """Let the absolute tolerances, which the method takes to be fixed, follow the states."""
        p, coarsest = self._d.program, variable_of(self._d.program, "coarsest_atol")
        atol = np.where(self._d.h < self._shortest, coarsest, self._fitting())
        old = flat(variable_of(p, "atol"), variable_of(p, "finest_atol"))
        p.rewrite(dict(zip(old, flat(atol, self._finest), strict=True)))

    def _fitting(self) -> Expr:
        """Return the absolute tolerance that suits each state's size so far."""
        rtol, coarsest, peak = (
            variable_of(self._d.program, name) for name in ("rtol", "coarsest_atol", "peak")
        )
        floor = np.maximum(ABOVE_ROUNDING * self._noise * self._longest, FINEST_ATOL)
        fitting = np.maximum(rtol * np.maximum(peak, abs(self._d.x)), floor)
        return traced(np.minimum(fitting, coarsest))

    def _review_scales(self) -> None:
        """Find how much rounding moves the rates, as no tolerance can be finer than that."""
        d, p, s = self._d, self._d.program, self._d.system
        rtol, coarsest, peak = (variable_of(p, k) for k in ("rtol", "coarsest_atol", "peak"))
        size = np.maximum(peak, abs(d.x))
        # A state that rounding alone may have made passes all of itself on as rounding.
        own = abs(d.x) / np.where(size < self._noise * self._span, _EPSILON, 1.0)
        delayed = as_expr(flat(*(delay.output for delay in s.delays)))
        errors = own, abs(d.exact), abs(d.t), abs(delayed) * rtol / _EPSILON
        known = dict(zip(flat(d.x, d.exact, d.t, delayed), flat(*errors), strict=True))
        noise = d.history.resolve(_EPSILON * rounding_errors(s.rates[s.free], known))
        with p.when(np.any(np.append(rtol * size < coarsest, False))):
            p.assign((self._noise, np.where(np.isfinite(noise), noise, 0.0)))
        finest = np.min(np.append(np.where(size > 0, self._fitting(), coarsest), coarsest))
        p.assign((self._finest, finest))

    def _after_steps(self) -> None:
        d, p = self._d, self._d.program
        chatters = (d.status == Status.CHATTERING) & has_switches(d.system)
        with p.when(chatters):
            p.assign((self.chattered, 1), (self.fixed_until, d.t + self._span / 100))
        is_slow = (d.status == Status.CHATTERING) | (d.status == Status.STIFF)
        goes_on = d.running | chatters | (is_slow & (d.t_stop - d.t < HOPELESS * d.h))
        status = np.where(d.t_stop <= d.t + d.slack, Status.IDLE, Status.RUNNING)
        p.assign((d.status, np.where(goes_on, status, d.status)))
        with p.when(d.running):
            self._review_scales()

    def _stop_at_an_edge(self) -> None:
        """Bring `stop` forward to just before the next edge in time, or from there to after it."""
        if not len(self._guards):
            return
        d, p = self._d, self._d.program
        low, high = p.variable("before_edge"), p.variable("after_edge")
        guards = d.function(self._guards)
        first = p.variable("edge_guards", len(self._guards))

        def has_changed(t: Expr) -> Expr:
            now = guards(t, d.system.x)
            # NaN, as in a branch that is not taken, is no change.
            return traced(np.any((now < first) | (now > first)))

        end = np.minimum(d.stop, d.t + _LOOK_AHEAD * d.step)
        p.assign(
            (first, guards(d.t, d.system.x)), (low, d.t), (high, np.minimum(d.t + d.step, end))
        )
        p.assign((d.stop, end))
        with p.loop((low < d.stop) & ~has_changed(high)):
            p.assign((low, high), (high, np.minimum(high + d.step, d.stop)))
        with p.when(low < d.stop):
            # Closing in on one guard's change shows those that lie just before it.
            with p.loop(high - low > np.maximum(self.margin, 4 * _EPSILON * high)):
                middle = (low + high) / 2
                is_past = has_changed(middle)
                p.assign(
                    (low, np.where(is_past, low, middle)), (high, np.where(is_past, middle, high))
                )
            p.assign((d.stop, np.where(low > d.t + self.margin, low, high)))


def variable_of(program: Program, name: str) -> Expr:
    """Return the variable that was last declared under `name`."""
    places, shape = program.variables[name]
    return as_expr(list(program.slots)[places]).reshape(shape)


def _without_rounding(source: Exportable) -> Expr:
    """Return the guards of the edges, but for the signs of sums that are all rounding error."""
    s, (start, stop) = source.system, source.span()
    guards, t = edge_guards(s), start + ((stop - start) or 1.0) * np.linspace(0, 1, 1001) ** 1.1
    known = bind((s.t, t), (s.parameters, source.assembly.begin(0.0, 0).parameters))

    def is_noise(node: Node) -> bool:
        total, term = evaluate([node, node.args[0]], known)
        return bool(np.all(abs(total) <= 64 * _EPSILON * abs(term)))

    return as_expr(
        [g for g in guards if not (g.args[0].op in ("add", "sub") and is_noise(g.args[0]))]
    )
