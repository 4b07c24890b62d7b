"""Sorting a sweep's runs into groups that share compiled code."""

import dataclasses
import traceback
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from seekblocks.diagrams.model.assembler import Assembly, Snapshot
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.netlist import Netlist, flatten
from seekblocks.diagrams.model.patterns import expand_patterns
from seekblocks.diagrams.model.tracing import NotTunable
from seekblocks.diagrams.model.variations import Variations
from seekblocks.diagrams.run.studies.cases import Cases
from seekblocks.solver.errors import DiagramError, ParameterError, SimulationError
from seekblocks.solver.graph.calls import depends_on
from seekblocks.solver.system import Start, System


@dataclasses.dataclass(frozen=True)
class Recipe:
    """What another process needs to assemble a group's system for itself.

    Attributes
    ----------
    calls
        Which blocks the system must call in Python, and whether each repeats its answers.
    """

    diagram: Diagram
    tunable: tuple[str, ...]
    t: float
    seed: int
    calls: frozenset[tuple[str, bool]]

    def system(self) -> System:
        """Assemble the system."""
        system = Assembly(
            Snapshot(flatten(self.diagram), self.t, self.seed), self.tunable, tunable_delays=True
        ).system
        if differing := _calls(system) ^ self.calls:
            raise DiagramError(
                f"{min(differing)[0]} behaves differently on a worker, which would give other "
                "numbers. Check that workers have the same packages and files as this process."
            )
        return system


@dataclasses.dataclass
class Group:
    """Runs of one system, by their numbers in the sweep, and their starts."""

    recipe: Recipe
    system: System
    runs: list[int] = dataclasses.field(default_factory=list)
    starts: list[Start] = dataclasses.field(default_factory=list)

    def schedules(self) -> list[Sequence[Start]]:
        """Split the starts into sets whose scheduled instants are the same."""
        symbols = enumerate(self.system.parameters)
        timing = [i for i, symbol in symbols if depends_on(self.system.instants, symbol)]
        alike: dict[bytes, list[Start]] = {}
        for start in self.starts:
            alike.setdefault(start.parameters[timing].tobytes(), []).append(start)
        return list(alike.values())


def sort_runs(
    d: Diagram,
    cases: Cases,
    t: float,
    vet: Callable[[Group], None],
    report: Callable[[float], None],
) -> tuple[list[Group], dict[int, SimulationError]]:
    """Return the groups, and the errors of the runs that fail at their start `t`.

    `vet` sees the first group as soon as it has a run, so that it can refuse a long sweep early.
    """
    sorter, failures = _Sorter(t), {}
    for run in range(len(cases)):
        try:
            row = expand_patterns(d, cases.row(run))
            sorter.add(run, d.with_parameters(row), row, cases.seeds[run])
        except SimulationError as failure:
            failures[run] = _without_locals(failure)
        except (ParameterError, DiagramError) as error:
            kind = ParameterError if isinstance(error, ParameterError) else DiagramError
            raise kind(f"In {cases.describe(run)}: {error}") from error
        else:
            if len(failures) == run:
                vet(sorter.groups[0])
        report((run + 1) / len(cases))
    return sorter.groups, failures


class _Sorter:
    """Keeps as many swept parameters as it can as inputs of the code, which are called tunable."""

    def __init__(self, t: float) -> None:
        self.t = t
        self.groups: list[Group] = []
        self._found: dict[Hashable, tuple[Assembly, Group, Variations | None]] = {}
        self._latest: tuple[Group, Hashable, Variations] | None = None
        self._fewer: dict[Hashable, tuple[str, ...]] = {}

    def add(self, run: int, d: Diagram, row: Mapping[str, Any], seed: int) -> None:
        net = flatten(d)
        group, start = self._as_before(net, row, seed) or self._afresh(d, net, row, seed)
        group.starts.append(start)
        group.runs.append(run)

    def _as_before(
        self, net: Netlist, row: Mapping[str, Any], seed: int
    ) -> tuple[Group, Start] | None:
        """Return the latest group and the run's start, if it differs only in tunable parameters."""
        if self._latest is None:
            return None
        group, kinds, variations = self._latest
        start = (
            variations.start(net, seed) if _kinds(net, row, group.recipe.tunable) == kinds else None
        )
        return None if start is None else (group, start)

    def _afresh(
        self, d: Diagram, net: Netlist, row: Mapping[str, Any], seed: int
    ) -> tuple[Group, Start]:
        snapshot = Snapshot(net, self.t, seed)
        tunable = tuple(name for name in row if _is_numeric(net.value(name)))
        while (key := (snapshot.shapes, tunable, _kinds(net, row, tunable))) not in self._found:
            if key in self._fewer:
                tunable = self._fewer[key]
            else:
                self._assemble(key, d, snapshot, tunable)
        assembly, group, variations = self._found[key]
        self._latest = (group, _kinds(net, row, tunable), variations) if variations else None
        return group, assembly.start(snapshot)

    def _assemble(
        self, key: Hashable, d: Diagram, snapshot: Snapshot, tunable: tuple[str, ...]
    ) -> None:
        """Open a group, or note which of the parameters may stay tunable."""
        try:
            assembly = Assembly(snapshot, tunable, tunable_delays=True)
        except NotTunable as refusal:
            fixed = {(refusal.path, field) for field in refusal.fields}
            kept = (name for name in tunable if fixed.isdisjoint(snapshot.net.fields(name)))
            self._fewer[key] = tuple(kept)
        except DiagramError:
            if not tunable:
                raise
            # A plain zero can cut an algebraic loop that a symbol would close.
            self._fewer[key] = ()
        else:
            recipe = Recipe(d, tunable, self.t, snapshot.seed, _calls(assembly.system))
            self.groups.append(Group(recipe, assembly.system))
            self._found[key] = assembly, self.groups[-1], Variations.of(assembly)


def _kinds(net: Netlist, row: Mapping[str, Any], tunable: tuple[str, ...]) -> Hashable:
    """Return what the values of runs must have in common to share code."""

    def kind(name: str) -> Hashable:
        value = net.value(name)
        if _is_numeric(value):
            return np.shape(value), None if name in tunable else np.asarray(value).tobytes()
        return _identity(row[name])

    return tuple(map(kind, row))


def _calls(system: System) -> frozenset[tuple[str, bool]]:
    return frozenset((box.owner, box.repeatable) for box in system.black_boxes)


def _is_numeric(value: Any) -> bool:
    return isinstance(value, float | np.ndarray) and np.asarray(value).dtype == float


def _identity(value: Any) -> Hashable:
    if isinstance(value, list | tuple):
        return tuple(map(_identity, value))
    return repr(value) if isinstance(value, int | float | str | None) else id(value)


def _without_locals(failure: SimulationError) -> SimulationError:
    """Let go of the variables in an error's traceback, which hold a whole snapshot."""
    cause = failure.__cause__
    if cause is not None:
        cause.add_note("".join(traceback.format_tb(cause.__traceback__)).rstrip())
        cause.__traceback__ = None
    failure.__context__ = None
    return failure.with_traceback(None)
