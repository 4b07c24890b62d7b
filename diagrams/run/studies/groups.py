"""Sorting a sweep's runs into groups that share compiled code."""

import dataclasses
import functools
import traceback
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from seekblocks.diagrams.model.assembler import Assembly, Snapshot
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.netlist import Netlist, flatten
from seekblocks.diagrams.model.patterns import expand_patterns
from seekblocks.diagrams.model.tracing import NotTunable
from seekblocks.diagrams.model.variations import Variations, is_numeric
from seekblocks.diagrams.run.studies.cases import Cases
from seekblocks.solver.errors import DiagramError, ParameterError, SimulationError
from seekblocks.solver.graph.calls import depends_on
from seekblocks.solver.graph.tables import Floats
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
class RunGroup:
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
    vet: Callable[[RunGroup], None],
    report: Callable[[float], None],
) -> tuple[list[RunGroup], dict[int, SimulationError]]:
    """Return the groups, and the errors of the runs that fail at their start `t`.

    `vet` sees the first group as soon as it has a run, so that it can refuse a long sweep early.
    """
    sorter = _Sorter(d, cases, t)
    for run in range(len(cases)):
        sorter.add(run)
        if len(sorter.failures) == run:
            vet(sorter.groups[0])
        report((run + 1) / len(cases))
    sorter.finish()
    return [group for group in sorter.groups if group.runs], sorter.failures


@dataclasses.dataclass
class _Family:
    """An assembly with its group, and the parameters of the runs that lack a start."""

    assembly: Assembly
    group: RunGroup
    waiting: dict[int, Floats] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def variations(self) -> Variations | None:
        return Variations.of(self.assembly)


class _Sorter:
    """Keeps as many swept parameters as it can tunable, so that few systems are compiled."""

    def __init__(self, d: Diagram, cases: Cases, t: float) -> None:
        self.d, self.cases, self.t = d, cases, t
        self.groups: list[RunGroup] = []
        self.failures: dict[int, SimulationError] = {}
        self._found: dict[Hashable, _Family] = {}
        self._fewer: dict[Hashable, tuple[str, ...]] = {}
        # The latest tunable names, and the families by the values of the other names.
        self._tunable: tuple[str, ...] = ()
        self._alike: dict[Hashable, _Family] = {}

    def add(self, run: int, may_wait: bool = True) -> None:
        """Put a run in its group, or among the failures."""
        try:
            row = expand_patterns(self.d, self.cases.row(run))
            family = self._alike.get(_fixed_part(row, self._tunable)) if may_wait else None
            variations = family and family.variations
            if family and variations and (values := variations.parameters(row)) is not None:
                family.waiting[run] = values
            else:
                self._add_by_snapshot(run, row)
        except SimulationError as failure:
            self.failures[run] = _without_locals(failure)
        except (ParameterError, DiagramError) as error:
            kind = ParameterError if isinstance(error, ParameterError) else DiagramError
            raise kind(f"In {self.cases.describe(run)}: {error}") from error

    def finish(self) -> None:
        """Find the starts that are still missing, and put each group's runs in order."""
        for family in [family for family in self._found.values() if family.waiting]:
            assert family.variations is not None
            seeds = [self.cases.seeds[run] for run in family.waiting]
            starts = family.variations.starts([*family.waiting.values()], seeds)
            for run, start in zip(family.waiting, starts, strict=True):
                if start is None:
                    self.add(run, may_wait=False)
                else:
                    family.group.runs.append(run)
                    family.group.starts.append(start)
        for group in self.groups:
            group.starts = [group.starts[i] for i in np.argsort(group.runs)]
            group.runs.sort()

    def _add_by_snapshot(self, run: int, row: Mapping[str, Any]) -> None:
        d = self.d.with_parameters(row)
        net = flatten(d)
        snapshot = Snapshot(net, self.t, self.cases.seeds[run])
        tunable = tuple(name for name in row if is_numeric(net.value(name)))
        while True:
            key = snapshot.shapes, tunable, _kinds(net, row, tunable)
            if key in self._fewer:
                tunable = self._fewer[key]
            elif (family := self._found.get(key)) is None:
                self._assemble(key, d, snapshot, tunable)
            elif fixed := family.assembly.must_be_constant(net):
                tunable = tuple(name for name in tunable if name not in fixed)
            else:
                break
        self._alike[_fixed_part(row, tunable)] = family
        self._tunable = tunable
        family.group.starts.append(family.assembly.start(snapshot))
        family.group.runs.append(run)

    def _assemble(
        self, key: Hashable, d: Diagram, snapshot: Snapshot, tunable: tuple[str, ...]
    ) -> None:
        """Open a group, or note which of the parameters may stay tunable."""
        try:
            assembly = Assembly(snapshot, tunable, tunable_delays=True)
        except NotTunable as refusal:
            fixed = refusal.among(tunable, snapshot.net)
            self._fewer[key] = tuple(name for name in tunable if name not in fixed)
        except DiagramError:
            if not tunable:
                raise
            # A plain zero can cut an algebraic loop that a symbol would close.
            self._fewer[key] = ()
        else:
            recipe = Recipe(d, tunable, self.t, snapshot.seed, _calls(assembly.system))
            self.groups.append(RunGroup(recipe, assembly.system))
            self._found[key] = _Family(assembly, self.groups[-1])


def _kinds(net: Netlist, row: Mapping[str, Any], tunable: tuple[str, ...]) -> Hashable:
    """Return what the values of runs must have in common to share code."""

    def kind(name: str) -> Hashable:
        value = net.value(name)
        if is_numeric(value):
            return np.shape(value), None if name in tunable else np.asarray(value).tobytes()
        return _identity(row[name])

    return tuple(map(kind, row))


def _fixed_part(row: Mapping[str, Any], tunable: tuple[str, ...]) -> Hashable:
    """Return what runs must have in common to differ only in the `tunable` parameters."""
    return tunable, *(_identity(value) for name, value in row.items() if name not in tunable)


def _calls(system: System) -> frozenset[tuple[str, bool]]:
    return frozenset((box.owner, box.repeatable) for box in system.black_boxes)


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
