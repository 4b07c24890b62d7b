"""The flat ODE that a diagram is assembled into."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seekblocks.solver.codegen.kernel import compile_function
from seekblocks.solver.errors import DiagramError, ParameterError
from seekblocks.solver.features import Feature, refuse_unhandled
from seekblocks.solver.graph.calls import callees, depends_on
from seekblocks.solver.graph.derivatives import (
    Pattern,
    finite_slopes,
    sparse_entries,
    sparse_jacobian,
)
from seekblocks.solver.graph.roots import Root
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import Expr, flat, traced
from seekblocks.solver.system import Start, System
from seekblocks.solver.timing import count_instants, schedules, slack

_HANDLED = frozenset(
    {Feature.SCHEDULE, Feature.LIMIT, Feature.NOISE, Feature.REQUIREMENT}
    | {Feature.ALGEBRAIC_LOOP, Feature.BLACK_BOX, Feature.NATIVE_CALL}
)
_CURE = "Run it with `simulate`."


class FlatODE:
    """One ODE for a whole diagram: ``ode(t, x)`` is dx/dt.

    `assemble` makes it. It goes into any solver, unless it has sampled states, state events or
    delays, which only `simulate` can follow.

    Examples
    --------
    >>> from scipy.integrate import solve_ivp
    >>> d = sb.Diagram()
    >>> _ = d.add("one", b.Constant(1.0)), d.add("lag", b.LowPass(2.0, initial=0.0))
    >>> d.connect("one", "lag")
    >>> ode = sb.assemble(d)
    >>> ode(0, ode.x0), ode.jacobian(0, ode.x0)
    (array([2.]), array([[-2.]]))
    >>> solution = solve_ivp(ode, (0, 1), ode.x0, t_eval=[0.5, 1], rtol=1e-8)
    >>> ode.signal("lag", solution.t, solution.y).round(3)
    array([0.632, 0.865])
    """

    def __init__(
        self, system: System, begin: Callable[[float, int], Start], remake: Callable[[], "FlatODE"]
    ) -> None:
        self._system, self._begin, self._remake = system, begin, remake
        self._start = begin(0.0, 0)
        self._schedules = schedules(system, system.bind(self._start))
        self._compiled: dict[str, Callable[..., Floats]] = {}
        self._pattern: Pattern = [], []

    @property
    def x0(self) -> Floats:
        """The continuous states at t = 0."""
        return self._start.x.copy()

    @property
    def state_names(self) -> list[str]:
        """The name of each entry of x, such as ``"riccati.P[0,1]"``."""
        return self._system.state_names

    def __call__(self, t: float, x: ArrayLike) -> Floats:
        """Return dx/dt at the time `t`, for states `x` in the order of `state_names`."""
        return self._evaluate("rates", lambda: self._system.rates, t, x)

    def jacobian(self, t: float, x: ArrayLike) -> Floats:
        """Return the derivative of dx/dt by x, at the time `t` and the states `x`.

        It is exact, except through a function that is not compiled. Where a slope is infinite, as
        a fixed-time law's is at zero, the entry is 0.
        """

        def entries() -> Expr:
            rows = sparse_jacobian(self._system.rates, self._system.x)
            self._pattern, slopes = sparse_entries(rows)
            return finite_slopes(traced(slopes))

        values = self._evaluate("jacobian", entries, t, x)
        matrix = np.zeros((len(self._start.x),) * 2)
        matrix[self._pattern] = values
        return matrix

    def signal(self, name: str, t: Any, x: ArrayLike) -> Floats:
        """Return the value of a signal.

        Parameters
        ----------
        name
            A signal or a state, named as in a `Result`.
        t, x
            A time and the states then. They may also be ``solve_ivp``'s ``t`` and ``y``, with a
            column of states for each time. The value then has time as its first axis.
        """
        if np.ndim(t) == 1:
            x = np.asarray(x)
            if x.shape != (shape := (len(self._start.x), len(t))):
                raise ParameterError(
                    f"x must have a column for each time, and so the shape {shape}, not {x.shape}."
                )
            return np.array([self.signal(name, *point) for point in zip(t, x.T, strict=True)])
        return self._evaluate(f"signal {name}", lambda: self._system.signal(name), t, x)[()]

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the way to make it, as expressions and machine code belong to one process."""
        return self._remake, ()

    def __repr__(self) -> str:
        return f"<FlatODE with {len(self._start.x)} states>"

    def _evaluate(self, key: str, expression: Callable[[], Expr], t: float, x: ArrayLike) -> Floats:
        s, start = self._system, self._start
        if key not in self._compiled:
            value = expression()
            self._refuse_memory(value, key.startswith("signal"))
            arguments = s.t, s.x, s.ticks, s.parameters, s.seed
            self._compiled[key] = compile_function(arguments, self._where_solved(value))
        x = np.asarray(x)
        if x.shape != start.x.shape:
            raise ParameterError(f"x must have shape {start.x.shape}, not {x.shape}.")
        if x.dtype.kind not in "biuf" or not (isinstance(t, float) or _is_real(t)):
            raise ParameterError(f"t must be one real number and x real numbers, not {t!r}, {x}.")
        ticks = [count_instants(instant, t + slack(t)) for instant in self._schedules]
        return self._compiled[key](t, x, ticks, start.parameters, start.seed)

    def _where_solved(self, value: Expr) -> Expr:
        """Return `value`, or NaN if it needs an algebraic loop that has no solution there."""
        loops = {c for c in callees(flat(value)) if isinstance(c, Root)}
        for requirement in self._system.requirements if loops else ():
            if not loops.isdisjoint(callees(flat(requirement.holds))):
                value = np.where(requirement.holds, value, np.nan)
        return value

    def _refuse_memory(self, value: Expr, only_if_used: bool) -> None:
        s = self._system
        memories = [(f"the delay in {delay.owner}", delay.output) for delay in s.delays]
        memories += [(f"the sampled state {held.nodes.item().data}", held) for held in s.held]
        if not only_if_used:
            refuse_unhandled(s.features, _HANDLED, "A function of t and x alone", _CURE)
        for what, symbols in memories:
            if depends_on(value, symbols):
                raise DiagramError(
                    f"This model is not a function of t and x alone, because of {what}. {_CURE}"
                )


def _is_real(t: ArrayLike) -> bool:
    return np.ndim(t) == 0 and np.asarray(t).dtype.kind in "iuf"


def unpack(ode: FlatODE) -> tuple[System, Callable[[float, int], Start]]:
    """Return an ODE's expressions, and the function from a time and a seed to its start."""
    return ode._system, ode._begin
