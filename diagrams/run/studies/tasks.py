"""Running a sweep's groups in parts: here, or by an executor."""

import concurrent.futures
import dataclasses
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Self

from seekblocks.diagrams.run.settings import Settings
from seekblocks.diagrams.run.studies.groups import Recipe, RunGroup
from seekblocks.solver.errors import Error, ParameterError, SimulationError
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.result import Outcome
from seekblocks.solver.system import Start, System

_POLL_SECONDS = 0.02

Report = Callable[[float], None]


@dataclasses.dataclass
class TaskResult:
    """What a task has recorded, and how each of its runs ended."""

    arrays: dict[str, Floats]
    outcomes: list[Outcome]
    notes: list[str]

    @property
    def errors(self) -> list[SimulationError]:
        """The errors of the runs that failed."""
        return [outcome.error for outcome in self.outcomes if outcome.error is not None]


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    """Some runs of one group."""

    group: RunGroup
    part: slice
    settings: Settings
    times: Floats

    @property
    def runs(self) -> list[int]:
        """The runs' numbers in the sweep."""
        return self.group.runs[self.part]

    def run(self, report: Report) -> TaskResult:
        """Integrate the runs in this process."""
        starts = self.group.starts[self.part]
        return _integrate(self.group.system, starts, self.settings, self.times, report)


class _Cause(NamedTuple):
    """A user's exception, and words to stand for it if it does not survive pickling."""

    packed: bytes
    words: str

    @classmethod
    def of(cls, cause: BaseException | None) -> Self:
        import cloudpickle

        try:
            return cls(cloudpickle.dumps(cause), repr(cause))
        except Exception:
            return cls(b"", repr(cause))

    def unpack(self) -> Any:
        try:
            return pickle.loads(self.packed)
        except Exception:
            return RuntimeError(self.words)


def run_here(
    tasks: Sequence[Task], take: Callable[[Task, TaskResult], None], report: Report
) -> None:
    """Run the tasks one after another, and have each result taken."""
    total, done = sum(len(task.runs) for task in tasks), 0

    def report_part(fraction: float) -> None:
        report((done + fraction * len(task.runs)) / total)

    for task in tasks:
        take(task, task.run(report_part))
        done += len(task.runs)


def run_by(
    executor: Any, tasks: Sequence[Task], take: Callable[[Task, TaskResult], None], report: Report
) -> list[tuple[Task, Exception]]:
    """Submit the tasks, and have each result taken. Return those that the executor lost, and why.

    Whatever ends the wait, as Ctrl-C does, cancels the rest.
    """
    total, done, lost = sum(len(task.runs) for task in tasks), 0, []
    pending: dict[Task, Any] = {}
    abandoned = threading.Event()
    try:
        for task in tasks:
            pending[task] = _submit(executor, task, abandoned)
        for task, future in _as_completed(pending):
            try:
                result = future.result()
            except Error:
                raise
            except Exception as error:
                lost.append((task, error))
            else:
                take(task, result if isinstance(result, TaskResult) else _with_causes(*result))
            done += len(task.runs)
            report(done / total)
    finally:
        abandoned.set()
        for future in pending.values():
            future.cancel()
    return lost


def _submit(executor: Any, task: Task, abandoned: threading.Event) -> Any:
    def stop_if_abandoned(fraction: float) -> None:
        if abandoned.is_set():
            raise concurrent.futures.CancelledError

    # Not a subclass, whose workers may be other interpreters.
    if type(executor) is concurrent.futures.ThreadPoolExecutor:
        return executor.submit(task.run, stop_if_abandoned)
    parcel = _pack(task)
    try:
        return executor.submit(_run_parcel, parcel)
    except Exception as error:
        future: concurrent.futures.Future[Any] = concurrent.futures.Future()
        future.set_exception(error)
        return future


def _as_completed(pending: dict[Task, Any]) -> Iterator[tuple[Task, Any]]:
    """Take futures out of `pending` as they finish. Dask's do not suit the standard function."""
    while pending:
        finished = [task for task, future in pending.items() if future.done()]
        for task in finished:
            yield task, pending.pop(task)
        if not finished:
            time.sleep(_POLL_SECONDS)


def _pack(task: Task) -> bytes:
    """Pickle a task, with lambdas and classes of the main script by value."""
    import cloudpickle

    # Dask would answer a task that it has seen before from memory.
    token = uuid.uuid4()
    content = token, task.group.recipe, task.group.starts[task.part], task.settings, task.times
    try:
        return bytes(cloudpickle.dumps(content))
    except Exception as error:
        raise ParameterError(
            f"The diagram cannot be sent to the executor's workers: {error}. Have its functions "
            "open files and devices themselves, or use a ThreadPoolExecutor."
        ) from error


def _run_parcel(parcel: bytes) -> tuple[TaskResult, list[_Cause]]:
    """Run a packed task on a worker. Pickling drops errors' causes, so they go separately."""
    recipe: Recipe
    _, recipe, starts, settings, times = pickle.loads(parcel)
    result = _integrate(recipe.system(), starts, settings, times, lambda fraction: None)
    return result, [_Cause.of(error.__cause__) for error in result.errors]


def _with_causes(result: TaskResult, causes: list[_Cause]) -> TaskResult:
    for error, cause in zip(result.errors, causes, strict=True):
        error.__cause__ = cause.unpack()
    return result


def _integrate(
    system: System, starts: Sequence[Start], settings: Settings, times: Floats, report: Report
) -> TaskResult:
    job = settings.run(system, starts, times, report)
    return TaskResult(job.arrays(), [job.outcome(run) for run in range(len(starts))], job.notes)
