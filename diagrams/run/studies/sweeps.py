"""Simulating one diagram for many values of its parameters."""

import math
import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from seekblocks.blocks.parameters import check
from seekblocks.diagrams.model.assembler import Assembly, Snapshot
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.netlist import flatten
from seekblocks.diagrams.run.settings import Progress, Settings, progress_bar, settings
from seekblocks.diagrams.run.studies.cases import Cases, cases
from seekblocks.diagrams.run.studies.groups import RunGroup, sort_runs
from seekblocks.diagrams.run.studies.records import Records, check_room
from seekblocks.diagrams.run.studies.runs import Runs
from seekblocks.diagrams.run.studies.tasks import Report, Task, run_by, run_here
from seekblocks.solver.errors import DesignWarning, DiagramError, Error, SimulationError
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.system import Start, System

# The widest vector register holds this many runs.
_LANES = 8

# A sweep that is not run in one piece is cut into about this many. Those that are run here are
# only cut to save memory, which is not worth it below some number of recorded values.
_TASKS_ELSEWHERE, _TASKS_HERE, _FEW_VALUES = 64, 16, 500_000


def sweep(
    d: Diagram,
    t_end: float,
    values: Mapping[str, Any] | None = None,
    *,
    grid: bool = False,
    seed: int | Iterable[int] = 0,
    executor: Any = None,
    runs_per_task: int | None = None,
    t_start: float = 0.0,
    t_eval: ArrayLike | None = None,
    method: str = "auto",
    rtol: float | None = None,
    atol: float | None = None,
    step: float | None = None,
    record: Sequence[str] | None = None,
    progress: Progress = None,
) -> Runs:
    """Simulate a diagram many times, on all cores. A run that fails does not stop the others.

    Parameters
    ----------
    d, t_end
        The diagram, and when each run stops.
    values
        For each parameter, named as in `Diagram.with_parameters`, a list of values. Run i takes
        item i of each.
    grid
        Run every combination of the values instead. The last parameter varies fastest.
    seed
        Chooses the noise of all runs. A list is swept, as a last parameter.
    executor
        A `concurrent.futures` executor or a Dask client, which gives the same numbers.
    runs_per_task
        How many runs to hand over at once. By default an executor gets about 64 tasks.
    t_start, t_eval, method, rtol, atol, step, record, progress
        As in `simulate`.

    Raises
    ------
    ParameterError, DiagramError
        Before anything runs, if a name is unknown or a value is not allowed.

    Examples
    --------
    >>> d = Diagram()
    >>> d.add("rate", b.Constant(1.0))
    >>> d.add("x", b.Integrator())
    >>> d.connect("rate", "x")
    >>> sweep(d, 2, {"rate.value": [1, 2, 3]})["x"][:, -1].round(6)
    array([2., 4., 6.])
    """
    chosen = settings(t_end, t_start, t_eval, method, rtol, atol, step, record)
    _check_arguments(d, executor, runs_per_task)
    listed = cases(values, seed, grid)
    with progress_bar(False if callable(progress) else None if progress else progress) as report:
        groups, records = _prepare(chosen.adapted(d), listed, chosen, report)
    tasks = []
    for group in groups:
        size = runs_per_task or _task_size(group, records, elsewhere=executor is not None)
        tasks += _split(group, size, chosen, records.times)
    with progress_bar(progress) as report:
        if executor is None:
            run_here(tasks, records.take, report)
        else:
            _run_elsewhere(executor, tasks, records, report, chosen.t_start)
    records.allocate()
    for note in dict.fromkeys(records.notes):
        warnings.warn(note, DesignWarning, stacklevel=2)
    return Runs(listed, records)


def _check_arguments(d: Any, executor: Any, runs_per_task: Any) -> None:
    if not isinstance(d, Diagram):
        raise DiagramError(f"sweep sets a Diagram's parameters, so it cannot take {d!r:.80}.")
    submits = callable(getattr(executor, "submit", None)) and not isinstance(executor, type)
    check("executor", executor, executor is None or submits, "an executor or a Dask client")
    whole = isinstance(runs_per_task, numbers.Integral) and int(runs_per_task) > 0
    check("runs_per_task", runs_per_task, runs_per_task is None or whole, "a positive integer")


def _prepare(
    d: Diagram, listed: Cases, chosen: Settings, report: Report
) -> tuple[list[RunGroup], Records]:
    """Find each run's start, and return the groups, and records with the runs that failed there."""

    def vet(group: RunGroup) -> None:
        check_room(group.system, chosen, len(listed))

    groups, failures = sort_runs(d, listed, chosen.t_start, vet, report)
    models = [(group.system, starts) for group in groups for starts in group.schedules()]
    models = models or [_unswept(d, chosen, failures[0])]
    systems = list(dict.fromkeys(system for system, _ in models))
    records = Records(systems, chosen, chosen.times(models), len(listed))
    for run, failure in failures.items():
        records.outcomes[run].error = failure
    return groups, records


def _unswept(
    d: Diagram, chosen: Settings, failure: SimulationError
) -> tuple[System, Sequence[Start]]:
    """Return the diagram as it was given, to learn the signals' shapes when no run can start."""
    try:
        assembly = Assembly(Snapshot(flatten(d), chosen.t_start))
    except Error:
        raise failure from failure.__cause__
    return assembly.system, [assembly.start(assembly.snapshot)]


def _task_size(group: RunGroup, records: Records, elsewhere: bool) -> int:
    count, system = len(records.outcomes), group.system
    if elsewhere:
        size = count / _TASKS_ELSEWHERE
    elif len(group.runs) == count:
        return count
    else:
        size = max(count / _TASKS_HERE, _FEW_VALUES / max(len(records.times) * records.entries, 1))
    lanes = 1 if system.black_boxes else _LANES
    return math.ceil(size / lanes) * lanes


def _split(group: RunGroup, size: int, chosen: Settings, times: Floats) -> list[Task]:
    return [Task(group, slice(i, i + size), chosen, times) for i in range(0, len(group.runs), size)]


def _run_elsewhere(
    executor: Any, tasks: list[Task], records: Records, report: Report, t_start: float
) -> None:
    """Run the tasks by an executor. Those that it loses count as failed, unless all are."""
    boxes = (box for task in tasks for box in task.group.system.black_boxes)
    if owners := sorted({box.owner for box in boxes if not box.repeatable}):
        records.notes.append(
            f"{', '.join(owners)} draws random numbers or keeps a state, which an executor's tasks "
            "copy or share, so the runs are not those of a local sweep and may repeat each other. "
            "Use a Noise block, and sweep `seed`."
        )
    lost = run_by(executor, tasks, records.take, report)
    if not lost:
        return
    count, first = sum(len(task.runs) for task, _ in lost), lost[0][1]
    advice = "Check that its workers have enough memory, and the same packages as this process."
    if len(lost) == len(tasks):
        raise Error(f"The executor finished no run: {first!r}. {advice}") from first
    records.notes.append(f"The executor lost {count} runs, which are not `ok`: {first!r}. {advice}")
    for task, cause in lost:
        for run in task.runs:
            error = records.outcomes[run].error = SimulationError(
                f"The executor lost this run: {cause!r}.", t_start
            )
            error.__cause__ = cause
