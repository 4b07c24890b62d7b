"""Choosing a diagram's parameters to minimise a measure of its runs."""

import contextlib
import dataclasses
import numbers
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seekblocks.blocks.parameters import Value, as_numbers, check, check_finite
from seekblocks.diagrams.design.searching import Box, evolve, polish
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.netlist import flatten
from seekblocks.diagrams.model.patterns import expand_patterns
from seekblocks.diagrams.run.settings import Progress, progress_bar
from seekblocks.diagrams.run.studies.cases import cases
from seekblocks.diagrams.run.studies.runs import Runs
from seekblocks.diagrams.run.studies.sweeps import sweep
from seekblocks.solver.errors import DesignWarning, Error, ParameterError
from seekblocks.solver.graph.tables import Floats


@dataclasses.dataclass(frozen=True, eq=False)
class Optimized:
    """The best parameters that `optimize` found.

    Attributes
    ----------
    diagram, values
        The diagram with these parameters, and their values by name.
    cost
        Their mean objective over the seeds and variations.
    history
        The least cost so far, after each sweep.
    runs
        How many runs were simulated.

    Examples
    --------
    >>> d = Diagram()
    >>> d.add("level", b.Constant(1.0))
    >>> best = optimize(d, 1, lambda runs: runs["level"][:, -1], {"level.value": (2, 5)})
    >>> best.values, best.cost
    ({'level.value': 2.0}, 2.0)
    """

    diagram: Diagram
    values: dict[str, Value]
    cost: float
    history: Floats = dataclasses.field(repr=False)
    runs: int


def optimize(
    d: Diagram,
    t_end: float,
    objective: Callable[[Runs], ArrayLike],
    parameters: Mapping[str, tuple[Value, Value]],
    *,
    seed: int | Iterable[int] = 0,
    variations: Mapping[str, Any] | None = None,
    population: int | None = None,
    generations: int = 8,
    refinements: int = 20,
    progress: Progress = None,
    **options: Any,
) -> Optimized:
    """Find the parameters that minimise the mean of `objective` over seeds and variations.

    SciPy's differential evolution searches the whole range, with one `sweep` for each generation.
    L-BFGS-B then refines the best point, with one sweep for each gradient. A run that fails, or
    whose objective is not finite, makes its parameters the worst.

    Parameters
    ----------
    d, t_end
        The diagram, and how long to run it. Its own values are among the first that are tried.
    objective
        Takes the `Runs` of a sweep, and returns one number for each run.
    parameters
        ``(lower, upper)`` for each name. Each entry of an array is searched by itself. A positive
        range of a factor of 10 or more is searched on a logarithmic scale.
    seed
        One seed for the noise, or several. All candidates get the same ones.
    variations
        Other parameters that the result must suit, as the `values` of `sweep`. Every candidate is
        run with each variation and each seed.
    population, generations, refinements
        The candidates in a generation, and the most sweeps of each of the two searches.
    progress
        As in `simulate`: by default, a bar on a terminal.
    **options
        Those of `sweep`, such as `executor`, `t_eval` and `record`. Recording only what
        `objective` needs saves time and memory.

    Returns
    -------
    Optimized
        With the best `diagram`, its `values` and their `cost`.

    Examples
    --------
    >>> d = Diagram()
    >>> d.add("rate", b.Constant(1.0))
    >>> d.add("x", b.Integrator())
    >>> d.connect("rate", "x")
    >>> best = optimize(d, 2, lambda runs: (runs["x"][:, -1] - 5) ** 2, {"rate.value": (0, 9)})
    >>> round(best.values["rate.value"], 4)
    2.5
    """
    check("d", d, isinstance(d, Diagram), "a Diagram")
    check("objective", objective, callable(objective), "a function of the runs of a sweep")
    search = _Search(d, t_end, objective, parameters, seed, variations, options)
    size = len(search.first)
    population = 8 * (1 + (size + 1) // 2) if population is None else population
    counts = {"population": (population, 5), "generations": (generations, 0)}
    for name, (count, least) in (counts | {"refinements": (refinements, 0)}).items():
        is_whole = isinstance(count, numbers.Integral) and count >= least
        check(name, count, is_whole, f"a whole number, {least} or more")
    with progress_bar(progress) as report, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DesignWarning)

        def costs(points: Floats) -> Floats:
            found = search.costs(points)
            report(len(search.history) / (1 + generations + refinements))
            return found

        first = search.box.spread(population)
        first[0] = np.clip(search.first, 0, 1)
        evolve(costs, first, generations)
        if np.isfinite(search.least):
            polish(costs, search.best, refinements)
    for message in {str(warning.message): warning.message for warning in caught}.values():
        warnings.warn(message, stacklevel=2)
    if not np.isfinite(search.least):
        cause = search.failure or "The objective is not finite."
        raise ParameterError(f"No values within the ranges work. {cause}") from search.failure
    values = search.values(search.best)
    history = np.array(search.history)
    return Optimized(d.with_parameters(values), values, search.least, history, search.runs)


class _Search:
    """Evaluates points of the unit cube, and remembers the best."""

    def __init__(
        self,
        d: Diagram,
        t_end: float,
        objective: Callable[[Runs], ArrayLike],
        parameters: Mapping[str, tuple[Value, Value]],
        seed: int | Iterable[int],
        variations: Mapping[str, Any] | None,
        options: dict[str, Any],
    ) -> None:
        self.d, self.t_end, self.objective, self.options = d, t_end, objective, options
        if not (isinstance(parameters, Mapping) and parameters):
            raise ParameterError('parameters must map names to ranges, as in {"a": (0.1, 1)}.')
        ranges = {name: _range(d, name, sides) for name, sides in parameters.items()}
        self.shapes = {name: rows.shape[1:] for name, rows in ranges.items()}
        lower, upper, own = np.hstack([rows.reshape(3, -1) for rows in ranges.values()])
        self.box = Box(lower, upper)
        self.first = self.best = self.box.point(np.clip(own, lower, upper))
        for name in set(parameters).intersection(variations or ()):
            raise ParameterError(f"{name} is both searched and varied. Remove it from one.")
        varied = cases(variations, 0, options.pop("grid", False)) if variations else None
        rows = [varied.row(i) for i in range(len(varied))] if varied else [{}]
        for row in rows:
            d.with_parameters(row)
        seeds = cases(None, seed if np.iterable(seed) else [seed], False).seeds
        self.conditions = [(row, number) for row in rows for number in seeds]
        self.least, self.runs, self.history = np.inf, 0, list[float]()
        self.failure: Error | None = None

    def values(self, point: Floats) -> dict[str, Value]:
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes.values()])
        parts = zip(self.shapes.items(), np.split(self.box.values(point), ends[:-1]), strict=True)
        return {
            name: part.reshape(shape) if shape else part.item() for (name, shape), part in parts
        }

    def costs(self, points: Floats) -> Floats:
        costs = np.full(len(points), np.inf)
        candidates = {i: v for i, v in enumerate(map(self.values, points)) if self._admits(v)}
        if candidates:
            costs[list(candidates)] = self._measured(list(candidates.values()))
        if costs.min() < self.least:
            self.least, self.best = float(costs.min()), points[np.argmin(costs)].copy()
        self.history.append(self.least)
        return costs

    def _admits(self, values: dict[str, Value]) -> bool:
        try:
            for row in {id(row): row for row, _ in self.conditions}.values():
                self.d.with_parameters(values | row)
        except ParameterError as error:
            self.failure = error
            return False
        return True

    def _measured(self, candidates: list[dict[str, Value]]) -> Floats:
        rows = [values | row for values in candidates for row, _ in self.conditions]
        runs = sweep(
            self.d,
            self.t_end,
            {name: [row[name] for row in rows] for name in rows[0]},
            seed=[number for _, number in self.conditions] * len(candidates),
            progress=False,
            **self.options,
        )
        self.runs += len(runs)
        self.failure = next(filter(None, runs.errors), self.failure)
        if not runs.ok.any():
            return np.full(len(candidates), np.inf)
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            scores = np.asarray(self.objective(runs))
        if scores.shape != runs.ok.shape or scores.dtype.kind not in "biuf":
            raise ParameterError(
                f"objective must return one real number for each of the {len(runs)} runs, not "
                f"{scores.dtype} in the shape {scores.shape}. A signal is by run and time, so "
                "reduce it over axis=1."
            )
        scores = np.where(runs.ok & np.isfinite(scores), scores, np.inf)
        return np.asarray(scores.reshape(len(candidates), -1).mean(axis=1))


def _range(d: Diagram, name: str, sides: Any) -> Floats:
    """Return a parameter's lower and upper limit and its present value, in one shape."""
    if not (isinstance(sides, list | tuple | np.ndarray) and len(sides) == 2):
        raise ParameterError(f"The range of {name} must be (lower, upper), not {sides!r:.80}.")
    lower, upper = (as_numbers(f"the range of {name}", side) for side in sides)
    first = next(iter(expand_patterns(d, {name: lower})))
    own = None
    with contextlib.suppress(KeyError, AttributeError):
        own = flatten(d).value(first)
    if own is None:
        d.with_parameters({name: lower})
    try:
        rows = np.array(np.broadcast_arrays(lower, upper, lower if own is None else own), float)
    except (TypeError, ValueError):
        raise ParameterError(f"The range of {name} does not fit its value, {own!r:.80}.") from None
    check_finite(**{f"the range of {name}": rows[:2]})
    check(f"the range of {name}", sides, rows[0] <= rows[1], "(lower, upper), with lower first")
    return rows
