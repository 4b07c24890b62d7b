"""Extremum seeking as an optimiser with SciPy's interface."""

import contextlib
import inspect
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy

from seekblocks.blocks.parameters import (
    Value,
    as_numbers,
    check,
    check_finite,
    check_positive,
    check_scalar,
)
from seekblocks.diagrams.run.optimize.constraints import Margins, margins
from seekblocks.diagrams.run.optimize.descent import Verdict, descend
from seekblocks.diagrams.run.optimize.estimation import CycleEstimator, Quadratic
from seekblocks.diagrams.schemes.bounds import as_pairs, warn_if_ambiguous
from seekblocks.solver.errors import ParameterError
from seekblocks.solver.graph.tables import Floats

_MOST_INPUTS = 30
_ATTEMPTS = 3
_WIDEST = 16.0

# The demodulators multiply a value by large numbers, and the product must be finite too.
_LARGEST_VALUE = 1e100

# What `scipy.optimize.minimize` hands to every method, and a seeker has no use for.
_UNUSED = frozenset({"jac", "hess", "hessp", "disp"})


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    bounds: Any = None,
    a: Any = None,
    tol: float | None = None,
    maxiter: int = 500,
    maxfev: int | None = None,
    callback: Callable[..., Any] | None = None,
    constraints: Any = (),
    **options: Any,
) -> Any:
    """Minimise a function, noisy or not, by extremum seeking. SciPy takes this as a `method`.

    Each cycle of a dither gives the gradient and the Hessian, and the point takes one Newton step.
    A cycle costs 13 evaluations for two inputs, and about 8 n^2 for n.

    Parameters
    ----------
    fun, args
        ``fun(x, *args)`` is a number. If it is not finite it is tried twice more, and then the
        place is avoided.
    x0
        The start.
    bounds
        As in SciPy: a ``(lower, upper)`` pair for each input, or a `scipy.optimize.Bounds`. No
        evaluation leaves them.
    a
        The dither's first amplitude, for all inputs or for each. By default it is a tenth of the
        larger of 1 and ``abs(x0)``, and noise can make it grow to 16 times that. One that you
        give is never exceeded.
    tol
        How little the point must move for the search to end; 1e-6 by default.
    maxiter, maxfev
        The most cycles, and the most evaluations.
    callback
        Called after each cycle with the point, or with a result if its one parameter is named
        ``intermediate_result``. It may raise `StopIteration`.
    constraints
        Inequalities, as in SciPy: ``{"type": "ineq", "fun": h}`` for h(x) >= 0, a
        `NonlinearConstraint`, a `LinearConstraint`, or a list of those. They are measured wherever
        `fun` is, and may be noisy. The start and the dither may violate them.
    **options
        SciPy passes `jac`, `hess`, `hessp` and `disp` to every method. They are not used.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With ``x``, ``fun``, ``success``, ``status``, ``message``, ``nit`` and ``nfev``. With
        constraints, ``maxcv`` is their largest violation at ``x``.

    Examples
    --------
    >>> minimize(lambda x: (x[0] - 1) ** 2 + (x[1] + 2) ** 2, [0, 0]).x.round(6)
    array([ 1., -2.])
    """
    if unknown := sorted(k for k, v in options.items() if k not in _UNUSED and v is not None):
        warnings.warn(
            f"Unknown options: {', '.join(unknown)}", scipy.optimize.OptimizeWarning, stacklevel=2
        )
    tol, budget = 1e-6 if tol is None else tol, np.inf if maxfev is None else maxfev
    for name, number in (("tol", tol), ("maxiter", maxiter), ("maxfev", budget)):
        check_scalar(**{name: as_numbers(name, number)})
        check(name, number, number > 0, "positive")
    check("fun", fun, callable(fun), "callable")
    check("callback", callback, callback is None or callable(callback), "callable")
    args = args if isinstance(args, tuple) else (args,)
    problem = _Problem(lambda x: fun(x, *args), margins(constraints), x0, bounds, a, budget)

    x, cycles, status, message = problem.start, 0, 1, "The limit maxiter was reached."
    try:
        for cycles, (x, value) in enumerate(problem.search(tol), start=1):
            if callback is not None:
                _report(callback, x, value)
            if cycles >= maxiter:
                break
        else:
            success, message = problem.verdict
            status = 0 if success else 2
    except _Exhausted:
        message = "The limit maxfev was reached."
    except _Stopped:
        status, message = 99, "The callback raised StopIteration."
    value, *levels = problem.evaluate(x).tolist()
    violation = {"maxcv": float(np.maximum(-np.min(levels), 0.0))} if levels else {}
    if status == 0 and levels and not problem.is_feasible(levels, tol):
        status, message = 2, "No point was found that meets the constraints."
    return scipy.optimize.OptimizeResult(
        x=x,
        fun=value,
        success=status == 0,
        status=status,
        message=message,
        nit=cycles,
        nfev=problem.evaluations,
        **violation,
    )


class _Exhausted(Exception):
    """Only the evaluation of the result is left."""


class _Stopped(Exception):
    """The callback asked to stop."""


class _Problem:
    """The function of its free inputs, counted from the start in units of the first amplitude."""

    def __init__(
        self,
        fun: Callable[[Floats], Any],
        constraints: Margins,
        x0: Value,
        bounds: Any,
        a: Value | None,
        most: float,
    ) -> None:
        start = np.atleast_1d(as_numbers("x0", x0))
        check_finite(x0=start)
        fits = start.ndim == 1 and len(start) <= _MOST_INPUTS
        check("x0", start, fits, f"a vector of at most {_MOST_INPUTS} numbers")
        self._fun, self._constraints, self._most, self.evaluations = fun, constraints, most, 0
        self._lower, self._upper = _limits(bounds, len(start))
        warn_if_ambiguous(bounds, start, read_as_pairs=True)
        self._best: Quadratic | None = None
        self._count: int | None = None
        self.start = np.clip(start, self._lower, self._upper)
        self._widest = _WIDEST if a is None else 1.0
        a = np.maximum(abs(self.start), 1) / 10 if a is None else as_numbers("a", a)
        check_positive(a=a)
        check("a", a, np.shape(a) in ((), start.shape), "one number, or one for each input")
        self._free = self._lower < self._upper
        self._unit = np.minimum(a, (self._upper - self._lower) / 4)[self._free]
        self.verdict: Verdict = True, "The bounds leave only one point."

    def search(self, tol: float) -> Iterator[tuple[Floats, float]]:
        """Yield the best point and its estimated value after each cycle, and then set `verdict`."""
        if not self._free.any():
            return
        box = ((side - self.start)[self._free] / self._unit for side in (self._lower, self._upper))
        steps = descend(
            CycleEstimator(self._read, *box), 0 * self._unit, tol / self._unit, self._widest
        )
        while True:
            try:
                self._best = best = next(steps)
            except StopIteration as end:
                self.verdict = end.value
                return
            yield self._point(best.x), float(best.value)

    def evaluate(self, x: Floats) -> Floats:
        """Return the function's value and then the constraints', with NaN for a failed reading."""
        self.evaluations += 1
        values = np.append(self._cost(x), self._constraints(x))
        if np.isfinite(values).all():
            self._count = self._count or len(values)
            if len(values) != self._count:
                raise ParameterError("constraints must return as many numbers at every point.")
        return values

    def is_feasible(self, levels: list[float], tol: float) -> bool:
        """Tell whether the constraints hold at the best point, as far as `tol` and noise allow."""
        if self._best is None or len(levels) != len(self._best.constraints):
            return min(levels) >= 0
        reach = 10 * tol / np.min(self._unit)
        allowed = (5 * c.scatter + reach * c.slope(reach) for c in self._best.constraints)
        return all(level >= -most for level, most in zip(levels, allowed, strict=True))

    def _cost(self, x: Floats) -> float:
        value = self._fun(x.copy())
        if value is None or np.ma.is_masked(value):
            return np.nan
        with contextlib.suppress(ValueError):
            if (array := np.asarray(value)).dtype.kind in "biuf":
                return float(array.item())
        raise ParameterError(f"fun must return one real number, not {value!r:.80}.")

    def _point(self, scaled: Floats) -> Floats:
        x = self.start.copy()
        x[self._free] += scaled * self._unit
        return np.asarray(np.clip(x, self._lower, self._upper))

    def _read(self, scaled: Floats) -> Floats:
        for _ in range(_ATTEMPTS):
            if self.evaluations + 1 >= self._most:
                raise _Exhausted
            if np.all(abs(values := self.evaluate(self._point(scaled))) < _LARGEST_VALUE):
                return values
        return np.array([np.nan])


def _limits(bounds: Any, n: int) -> tuple[Floats, Floats]:
    if bounds is None:
        bounds = scipy.optimize.Bounds()
    try:
        sides: Any = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else as_pairs(bounds)
        lower, upper = (np.broadcast_to(side, n).astype(float) for side in sides)
        if np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf)):
            return lower, upper
    except (TypeError, ValueError):
        pass
    raise ParameterError(
        f"bounds must be a pair (lower, upper), in that order, for each of the {n} inputs, "
        f"not {bounds!r:.80}."
    )


def _report(callback: Callable[..., Any], x: Floats, value: float) -> None:
    try:
        wants_result = list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except (TypeError, ValueError):
        wants_result = False
    try:
        if wants_result:
            callback(intermediate_result=scipy.optimize.OptimizeResult(x=x.copy(), fun=value))
        else:
            callback(x.copy())
    except StopIteration:
        raise _Stopped from None
