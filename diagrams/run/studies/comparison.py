"""Several designs on one problem, in one table and one plot."""

import dataclasses
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from seekblocks.blocks.parameters import Value, as_numbers, check, check_scalar
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.run.studies.measures import (
    Criteria,
    measure,
    own_constraint,
    shared_constraint,
)
from seekblocks.diagrams.run.studies.runs import Runs
from seekblocks.diagrams.run.studies.table import StudyTable
from seekblocks.diagrams.schemes.wiring import Plant
from seekblocks.solver.errors import DesignWarning, DiagramError, ParameterError
from seekblocks.solver.graph.tables import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(StudyTable):
    """What `compare` returns: a table with a row for each design.

    Its columns are ``design``, ``settling_time``, ``final_error``, ``ripple``, ``regret``,
    ``worst_violation`` and ``events``. With several runs, it also counts the ``runs`` and those
    that ``settled``. If any fails, it counts those that ``failed``.

    Attributes
    ----------
    runs
        Each design's `Runs`, by its name.

    Examples
    --------
    >>> d = sb.Diagram()
    >>> d.add("x", b.Ramp(1.0))
    >>> table = sb.compare({"ramp": d}, 2, target=3, tolerance=0.1)
    >>> table["design"].tolist(), table["final_error"].tolist()
    (['ramp'], [1.0])
    """

    def __init__(
        self, studies: Mapping[str, tuple[Runs, dict[str, Floats]]], criteria: Criteria
    ) -> None:
        self.runs = {name: runs for name, (runs, _) in studies.items()}
        self._criteria = criteria
        rows = [_summary(*study) for study in studies.values()]
        columns = {key: np.array([row[key] for row in rows]) for key in rows[0]}
        if max(columns["runs"]) == 1:
            del columns["runs"], columns["settled"]
        if not any(columns["failed"]):
            del columns["failed"]
        super().__init__({"design": np.array(list(studies), dtype=object), **columns})

    def plot(self, *signals: str, **options: Any) -> "Figure":
        """Plot each design's distance to the target, or else `signals`, and return the figure.

        For several runs, a line shows their median and a band their spread. The options are those
        of `seekblocks.plots.distance`, or of `seekblocks.plots.signals`.
        """
        from seekblocks.diagrams.figures import plots

        criteria, options = self._criteria, {"band": "runs" in self or None} | options
        if signals:
            return plots.signals(self.runs, *signals, **options)
        return plots.distance(
            self.runs, criteria.signal, criteria.target, criteria.tolerance, **options
        )


def compare(
    designs: Mapping[str, Diagram],
    t_end: float | None = None,
    *,
    target: Value,
    tolerance: float,
    signal: str = "x",
    seed: int | Iterable[int] = 0,
    starts: Sequence[Value] | None = None,
    window: float | None = None,
    cost: str | None = None,
    best: Value | None = None,
    maximize: bool | None = None,
    constraint: Plant | None = None,
    **options: Any,
) -> Comparison:
    """Run several designs, and measure them alike.

    Over several seeds or starts, each measure is the median of a design's runs, in which a run
    that fails counts as infinite. The violation is the worst of all runs. No measure sees between
    the recorded times.

    Parameters
    ----------
    designs
        The diagrams by name.
    t_end
        When to stop. Without it, each diagram runs with the options in its ``simulation``.
    target, tolerance, signal
        `signal` has settled when it stays within `tolerance` of `target`. The target is a value,
        or the name of another signal.
    seed, starts
        Seeds for the noise, and first values of x. Each design runs with every combination.
    window
        How long before the end the ripple is measured: by default, a tenth of the run.
    cost, best, maximize
        The regret is the integral of the signal `cost` minus `best`, or the reverse with
        `maximize`. By default they are the plant's output, a static plant's value at the target,
        and the scheme's own direction. If `best` is not known, the regret is NaN.
    constraint
        What must not be negative: a signal's name, or a function or formula of the plant's input.
        By default it is that of a safe or constrained seeker, for the other designs too.
    **options
        Those of `sweep`, such as `rtol`, `t_eval` or `executor`. `record` adds signals to those
        that the measures need.

    Examples
    --------
    >>> d = sb.schemes.classic_seeker("(u - 2)**2", 0, a=0.1, omega=200, k=0.2, high_pass=5)
    >>> designs = {"slow": d, "fast": d.with_parameters({"law.k": 0.4})}
    >>> compare(designs, 20, target=2, tolerance=0.1)["settling_time"].round(1).tolist()
    [7.5, 3.7]
    """
    _check_designs(designs, t_end)
    for name in options.keys() & {"values", "grid"}:
        raise ParameterError(
            f"compare takes no {name}: it runs each design with every start and seed. To compare "
            "values of a parameter, give a design for each, or use sweep."
        )
    check_scalar(tolerance=as_numbers("tolerance", tolerance))
    check("tolerance", tolerance, tolerance >= 0, "zero or more")
    criteria = Criteria(target, tolerance, signal, window, cost, best, maximize, constraint)
    common = shared_constraint(list(designs.values())) if constraint is None else constraint
    listed = list(seed) if isinstance(seed, Iterable) else None
    studies = {}
    for name, d in designs.items():
        has_own = constraint is None and (own_constraint(d) or not _can_take(d, common))
        own = dataclasses.replace(criteria, constraint=None if has_own else common)
        given = {"t_end": t_end} if t_end is not None else d.simulation
        # As in `simulate`, a seed that is left at 0 comes from the diagram.
        seeds = [seed or given.get("seed", 0)] if listed is None else listed
        given = {key: value for key, value in given.items() if key != "seed"} | options
        try:
            values = _starts(d, starts, len(seeds))
            all_seeds = seeds * (1 if starts is None else len(starts))
            studies[str(name)] = measure(d, own, values=values, seed=all_seeds, **given)
        except (ParameterError, DiagramError) as error:
            kind = ParameterError if isinstance(error, ParameterError) else DiagramError
            raise kind(f"In the design {name!r}: {error}") from error
        warn_of_failures(studies[str(name)][0], f"the design {name!r}")
    return Comparison(studies, criteria)


def warn_of_failures(runs: Runs, owner: str) -> None:
    """Say how many of the runs have failed, and why the first did."""
    if errors := [error for error in runs.errors if error is not None]:
        message = f"In {owner}, {len(errors)} of {len(runs)} runs failed. {errors[0]}"
        warnings.warn(message, DesignWarning, stacklevel=3)


def _check_designs(designs: Mapping[str, Diagram], t_end: float | None) -> None:
    if not isinstance(designs, Mapping) or not designs:
        raise ParameterError(
            f'designs must map names to diagrams, as in {{"classic": d}}, not be {designs!r:.60}.'
        )
    if len(set(map(str, designs))) < len(designs):
        raise ParameterError("Two designs have names that read the same. Rename one.")
    for name, d in designs.items():
        if not isinstance(d, Diagram):
            raise DiagramError(f"The design {name!r} must be a Diagram, not {d!r:.60}.")
    ends = [d.simulation.get("t_end") for d in designs.values()]
    if t_end is None and (None in ends or any(end != ends[0] for end in ends)):
        raise ParameterError("The designs do not all stop at one time. Give a t_end for all.")


def _can_take(d: Diagram, constraint: Plant | None) -> bool:
    """Tell whether the plant of `d` fits a constraint that comes from another design."""
    if (plant := d.blocks.get("plant")) is None:
        return False
    return constraint in plant.outputs if isinstance(constraint, str) else len(plant.inputs) == 1


def _starts(d: Diagram, starts: Sequence[Value] | None, repeats: int) -> dict[str, Floats]:
    """Return the values to sweep for `starts`. In a game or a network, each agent gets an entry."""
    if starts is None:
        return {}
    points = as_numbers("starts", starts)
    check("starts", points, np.ndim(points) in (1, 2), "a list of starts")
    points = np.repeat(points, repeats, axis=0)

    def has_start(inner: object) -> bool:
        x = inner.blocks.get("x") if isinstance(inner, Diagram) else None
        return x is not None and "initial" in x.parameters

    if has_start(d):
        shape = np.shape(d.blocks["x"].parameters["initial"])
        check("Each start", points[0], points.shape[1:] == shape, f"of x's shape, {shape}")
        return {"x.initial": points}
    agents = [name for name, inner in d.blocks.items() if has_start(inner) and name != "plant"]
    if not agents:
        raise DiagramError('starts sets "x.initial", which it lacks. Name its integrator "x".')
    fits = points.shape[1:] == (len(agents),)
    check("Each start", points[0], fits, f"a vector with an entry for each of {len(agents)} agents")
    return {f"{agent}.x.initial": column for agent, column in zip(agents, points.T, strict=True)}


def _summary(runs: Runs, measures: Mapping[str, Floats]) -> dict[str, float]:
    """Return a design's row."""
    row = {}
    for name, values in measures.items():
        if name == "worst_violation":
            row[name] = float(np.fmax.reduce(values))
        elif name == "events" or (name == "regret" and np.isnan(values).all()):
            row[name] = float(np.median(values))
        else:
            row[name] = float(np.median(np.where(runs.ok, values, np.inf)))
    settled = int(np.isfinite(measures["settling_time"]).sum())
    return row | {"runs": len(runs), "settled": settled, "failed": int(np.sum(~runs.ok))}
