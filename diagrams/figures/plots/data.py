"""What plots are given: a result, a sweep, or several of either by name."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from seekblocks.blocks.parameters import as_numbers, check, show
from seekblocks.diagrams.run.results import Result
from seekblocks.diagrams.run.studies.runs import Runs
from seekblocks.diagrams.run.studies.table import as_text, entries
from seekblocks.solver.errors import ParameterError
from seekblocks.solver.graph.tables import Floats

Data = Result | Runs | Mapping[Any, Result | Runs]

# A sweep of up to this many runs gets a line and a name for each.
_FEW_RUNS = 6

# More runs than this are drawn as a band.
_MANY_RUNS = 100

_ENTRY = re.compile(r"(.+)\[(\d+(?:, ?\d+)?)\]")


@dataclasses.dataclass(frozen=True)
class Case:
    """Runs that are drawn alike, under one name.

    Attributes
    ----------
    sweep, runs
        Where they come from, if from a sweep, and their numbers in it.
    """

    name: str
    results: list[Result]
    sweep: Runs | None = None
    runs: range = range(1)

    @property
    def failed(self) -> list[bool]:
        """Whether each run is known to have stopped early."""
        return [self.sweep is not None and not self.sweep.ok[run] for run in self.runs]


def cases_of(data: Data, together: bool = False) -> list[Case]:
    """Split what is to be plotted into cases. A few runs are one case only if `together`."""
    if isinstance(data, Runs) and not together and 1 < len(data) <= _FEW_RUNS:
        named = enumerate(_run_names(data))
        return [Case(name, [data.results[i]], data, range(i, i + 1)) for i, name in named]
    if isinstance(data, Mapping) and data:
        return [_case(str(name), item) for name, item in data.items()]
    return [_case("", data)]


def sweeps_of(data: Runs | Mapping[Any, Runs]) -> dict[str, Runs]:
    """Return the sweeps by name."""
    named = {str(k): v for k, v in data.items()} if isinstance(data, Mapping) else {"": data}
    if not named or not all(isinstance(item, Runs) for item in named.values()):
        raise ParameterError(f"This plot is of the runs that `sweep` returns, not of {data!r:.80}.")
    return named


def columns(result: Result, name: str) -> dict[str, Floats]:
    """Return a signal entry by entry. `name` may be that of one entry, such as ``x[0]``."""
    signal = signal_of(result, name)
    found = entries(signal, result[signal])
    if signal == name:
        return found
    entry = signal + name[len(signal) :].replace(" ", "")
    if entry not in found:
        shape = result[signal].shape[1:]
        raise ParameterError(f"There is no entry {name}, as {signal} has shape {shape}.")
    return {entry: found[entry]}


def signal_of(result: Result, name: str) -> str:
    """Return the signal that `name` is, or is an entry of."""
    match = _ENTRY.fullmatch(name) if isinstance(name, str) and name not in result else None
    return match[1] if match else name


def levels(result: Result, name: str, target: Any) -> dict[str, Any]:
    """Return the target of each entry that `name` stands for: a number, or one for each time."""
    signal = signal_of(result, name)
    shape = result[signal].shape
    goal = result[target] if isinstance(target, str) else as_numbers("target", target)
    try:
        found = entries(signal, np.broadcast_to(goal, shape))
    except ValueError:
        raise ParameterError(
            f"The target of {signal} must have its shape, {shape[1:]}, not {np.shape(goal)}."
        ) from None
    return {entry: found[entry] for entry in columns(result, name)}


def coordinates(runs: Runs) -> dict[str, Any]:
    """Return the swept values entry by entry, without those that all runs share."""
    parts = (entries(name, column) for name, column in runs.values.items())
    found = {name: column for part in parts for name, column in part.items()}
    return {name: c for name, c in found.items() if len(set(map(identity, c))) > 1}


def identity(value: Any) -> int | str:
    """Return what tells one swept value from another. Functions may share a name."""
    return id(value) if callable(value) else as_text(value)


def number(name: str, value: Any) -> float | None:
    """Check an optional argument that is one finite number."""
    if value is None:
        return None
    value = as_numbers(name, value)
    check(name, value, np.ndim(value) == 0 and np.isfinite(value), "one finite number")
    return float(value)


def percentiles(band: object, cases: list[Case]) -> tuple[float, float] | None:
    """Check the option `band`, and return its percentiles, or None for a line for each run."""
    if band is None:
        band = any(len(case.results) > _MANY_RUNS for case in cases)
    if isinstance(band, bool):
        return (10.0, 90.0) if band else None
    pair = as_numbers("band", band)
    fits = np.shape(pair) == (2,) and 0 <= pair[0] < pair[1] <= 100
    check("band", pair, fits, "two percentiles from 0 to 100, such as (10, 90)")
    return float(pair[0]), float(pair[1])


def _case(name: str, item: Any) -> Case:
    if isinstance(item, Result):
        return Case(name, [item])
    if isinstance(item, Runs):
        return Case(name, item.results, item, range(len(item)))
    raise ParameterError(
        f"A plot takes what `simulate` or `sweep` returns, or a dictionary of those, "
        f"not {item!r:.80}."
    )


def _run_names(runs: Runs) -> list[str]:
    """Name each run by the values that tell it from the others."""

    def brief(value: Any) -> str:
        if isinstance(value, np.ndarray) and value.ndim == 1 and len(value) <= 4:
            return f"({', '.join(map(brief, value))})"
        if isinstance(value, float):
            return f"{value:.4g}"
        return show(value) if isinstance(value, np.ndarray) else as_text(value)

    shown = {name: list(map(brief, c)) for name, c in {**runs.values, "seed": runs.seeds}.items()}
    varied = {name: texts for name, texts in shown.items() if len(set(texts)) > 1}
    names = [", ".join(f"{k} = {v[run]}" for k, v in varied.items()) for run in range(len(runs))]
    telling = len(set(names)) == len(names) and max(map(len, names)) <= 48
    return names if telling else [f"run {run}" for run in range(len(runs))]
