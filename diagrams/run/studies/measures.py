"""The measures by which seekers are compared, for each run of a sweep."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from seekblocks import blocks as b
from seekblocks.blocks.block import Block, resolve
from seekblocks.blocks.parameters import Value
from seekblocks.diagrams.model.diagram import Diagram, block_of
from seekblocks.diagrams.model.ports import find_port
from seekblocks.diagrams.run.results import Result, with_ending
from seekblocks.diagrams.run.studies.runs import Runs
from seekblocks.diagrams.run.studies.sweeps import sweep
from seekblocks.diagrams.schemes.statics import is_static, static_value
from seekblocks.diagrams.schemes.structure import Structure
from seekblocks.diagrams.schemes.wiring import Plant, as_block
from seekblocks.solver.errors import DiagramError, ParameterError
from seekblocks.solver.graph.tables import Floats


@dataclasses.dataclass(frozen=True)
class Criteria:
    """What a seeker is judged by. `compare` describes the fields."""

    target: Value
    tolerance: float
    signal: str = "x"
    window: float | None = None
    cost: str | None = None
    best: Value | None = None
    maximize: bool | None = None
    constraint: Plant | None = None


def measure(
    d: Diagram, criteria: Criteria, t_end: float, values: Mapping[str, Any], **options: Any
) -> tuple[Runs, dict[str, Floats]]:
    """Sweep `d`, and return its runs and each measure by run. What cannot be told is NaN."""
    d, constraint = _with_constraint(d, criteria.constraint)
    cost = criteria.cost or _cost(d, constraint)
    named = [name for name in (criteria.target, criteria.best) if isinstance(name, str)]
    asked = options.pop("record", None) or []
    asked = [asked] if isinstance(asked, str) else asked
    record = [criteria.signal, cost, constraint, _applied(d), *named, *asked]
    runs = sweep(d, t_end, values, record=list(dict.fromkeys(filter(None, record))), **options)

    def each(metric: Callable[[Result], float]) -> Floats:
        return np.array([metric(with_ending(result)) for result in runs], dtype=float)

    def violation(result: Result) -> float:
        if constraint is None or not len(result.t):
            return np.nan
        return float(abs(np.minimum(np.min(result[constraint]), 0.0)))

    return runs, {
        "settling_time": runs.settling_time(criteria.signal, criteria.target, criteria.tolerance),
        "final_error": runs.final_error(criteria.signal, criteria.target),
        "ripple": _ripple(runs, criteria),
        "regret": _regret(d, runs, criteria, cost),
        "worst_violation": each(violation),
        "events": each(lambda result: sum(map(len, result.events.values()))),
    }


def own_constraint(d: Diagram) -> str | None:
    """Return the signal that a safe or a constrained seeker keeps from going negative."""
    sources = Structure(d).sources
    for name, block in d.blocks.items():
        if isinstance(block, b.Multiplier):
            return sources.get(f"{name}.u")
        if isinstance(block, b.SafetyFilter) and (level := sources.get(f"{name}.level")):
            is_filtered = type(d.blocks.get(block_of(level))) is b.LowPass
            return sources.get(f"{block_of(level)}.u") if is_filtered else level
    return None


def shared_constraint(designs: Sequence[Diagram]) -> Plant | None:
    """Return the first constraint that any design has, in a form that the others can take."""
    for d in designs:
        name, _, port = (own_constraint(d) or "").partition(".")
        if name == "plant":
            return port
        if isinstance(block := d.blocks.get(name), Block) and is_static(block):
            return resolve(block)
    return None


def _applied(d: Diagram) -> str | None:
    """Return the output that feeds the plant."""
    inputs = d.blocks["plant"].inputs if "plant" in d.blocks else ()
    return Structure(d).sources.get(f"plant.{inputs[0]}") if len(inputs) == 1 else None


def _with_constraint(d: Diagram, constraint: Plant | None) -> tuple[Diagram, str | None]:
    """Return the diagram, with a block for `constraint` if it needs one, and that signal."""
    if constraint is None:
        return d, own_constraint(d)
    for name in (constraint, f"plant.{constraint}") if isinstance(constraint, str) else ():
        try:
            return d, find_port(d, name, "output")
        except DiagramError:
            continue
    if (applied := _applied(d)) is None:
        raise ParameterError(
            'There is no block "plant" with one input to apply the constraint to. Give the name of '
            "a signal as the constraint."
        )
    d, name = d.copy(), "constraint"
    while name in d.blocks:
        name += "_"
    d.add(name, as_block("constraint", constraint))
    d.connect(applied, name)
    return d, find_port(d, name, "output")


def _cost(d: Diagram, constraint: str | None) -> str | None:
    """Return the plant's only output, or the only one that is read and is no constraint."""
    if "plant" in d.blocks and len(d.blocks["plant"].outputs) == 1:
        return "plant"
    read = {source for source, _ in d.connections if block_of(source) == "plant"}
    read -= {constraint, own_constraint(d)}
    return read.pop() if len(read) == 1 else None


def _ripple(runs: Runs, criteria: Criteria) -> Floats:
    """Return the ripple, or NaN if the default window holds too few recorded times to show it."""
    try:
        return runs.ripple(criteria.signal, criteria.window)
    except ParameterError:
        if criteria.window is not None:
            raise
        return np.full(len(runs), np.nan)


def _regret(d: Diagram, runs: Runs, criteria: Criteria, cost: str | None) -> Floats:
    maximize = "negate" in d.blocks if criteria.maximize is None else criteria.maximize
    regrets = np.full(len(runs), np.nan)
    if len(runs.t) < 2:
        return regrets
    if criteria.best is not None:
        if cost is None:
            raise ParameterError("To find the regret, name the signal of the cost as `cost`.")
        return runs.regret(cost, criteria.best, maximize=maximize)
    for i in np.flatnonzero(runs.ok) if cost in ("plant", "plant.y") else ():
        row = {name: column[i] for name, column in runs.values.items()}
        best = _cost_at_target(d.with_parameters(row), runs.results[i], criteria, row)
        if best is not None:
            regrets[i] = runs.results[i].regret("plant", best, maximize=maximize)
    return regrets


def _cost_at_target(
    d: Diagram, run: Result, criteria: Criteria, row: Mapping[str, Any]
) -> Value | None:
    """Return a static plant's one cost at the target, if that is a fixed value of its input."""
    target = criteria.target(row) if callable(criteria.target) else criteria.target
    shape = run[criteria.signal].shape[1:]
    if (
        criteria.signal not in ("x", "probe")
        or isinstance(target, str)
        or np.ndim(target) > len(shape)
    ):
        return None
    best = static_value(d.blocks["plant"], np.broadcast_to(target, shape))
    return best if best is not None and np.size(best) == 1 else None
