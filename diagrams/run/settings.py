"""The options that `simulate` and `sweep` share, checked."""

import contextlib
import dataclasses
import numbers
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from seekblocks.blocks.fmu.block import cosimulation_periods
from seekblocks.blocks.parameters import (
    as_numbers,
    check,
    check_finite,
    check_positive,
    check_scalar,
)
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.netlist import flatten
from seekblocks.solver.errors import ParameterError, unknown_name
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.methods import scipy_solvers
from seekblocks.solver.methods.choice import METHODS, integrate
from seekblocks.solver.methods.edges import unseen_edges
from seekblocks.solver.methods.job import Job, Options
from seekblocks.solver.output_times import default_times
from seekblocks.solver.system import Start, System
from seekblocks.solver.timing import slack

Progress = bool | Callable[[float], None] | None
"""Whether to show a progress bar, or a function that takes the fraction that is done."""

_DEFAULTS: dict[str, Any] = {"t_start": 0.0, "method": "auto", "seed": 0}
_DEFAULTS |= dict.fromkeys(["t_eval", "rtol", "atol", "step", "record"])


@dataclasses.dataclass(frozen=True)
class Settings:
    """What to simulate, and how."""

    t_start: float
    t_end: float
    t_eval: Floats | None
    record: tuple[str, ...] | None
    options: Options

    def adapted(self, d: Diagram) -> Diagram:
        """Return `d` as the method can run it. SciPy's take an FMU only by co-simulation."""
        is_scipy = self.options.method in scipy_solvers.NAMES
        periods = cosimulation_periods(flatten(d).blocks) if is_scipy else {}
        return d.with_parameters(periods) if periods else d

    def times(self, groups: Sequence[tuple[System, Sequence[Start]]]) -> Floats:
        """Return the times at which all runs of `groups` are recorded."""
        if self.t_eval is not None:
            return self.t_eval
        return default_times(groups, self.t_end, self.options.fixed_step)

    def names(self, system: System) -> tuple[str, ...]:
        """Return the names of the signals to record."""
        return system.outputs if self.record is None else self.record

    def run(
        self,
        system: System,
        starts: Sequence[Start],
        times: Floats,
        report: Callable[[float], None],
    ) -> Job:
        """Integrate some runs, and `report` the fraction that is done now and then."""
        job = Job(system, starts, self.t_end, times, self.names(system), self.options)
        if self.options.step is None:
            job.notes += unseen_edges(system, starts[0], self.t_end)
        job.on_progress = report
        integrate(job)
        return job


def settings(
    t_end: float,
    t_start: float,
    t_eval: Any,
    method: str,
    rtol: float | None,
    atol: float | None,
    step: float | None,
    record: Sequence[str] | str | None,
) -> Settings:
    """Check the options, and return them."""
    t_start, t_end = _number("t_start", t_start), _number("t_end", t_end)
    check("t_end", t_end, t_end >= t_start, f"at or after t_start, {t_start:g}")
    if not isinstance(method, str) or method not in METHODS:
        raise ParameterError(unknown_name("method", method, METHODS))
    sizes = {"rtol": rtol, "atol": atol, "step": step}
    given = {name: _number(name, value) for name, value in sizes.items() if value is not None}
    check_positive(**given)
    check("rtol", rtol, given.get("rtol", 1) >= 1e-14, "1e-14 or more")
    check("step", step, given.get("step", np.inf) > slack(t_start, t_end), "above t's rounding")
    if record is not None and not isinstance(record, str):
        record = tuple(record) if np.iterable(record) else (record,)
    return Settings(
        t_start,
        t_end,
        None if t_eval is None else _times(t_eval, t_start, t_end),
        (record,) if isinstance(record, str) else record,
        Options(method, **given),
    )


def stored_options(d: object, given: dict[str, Any]) -> dict[str, Any]:
    """Return the options in ``d.simulation``, and over them those `given` that are no default."""
    stored = getattr(d, "simulation", {})
    if "t_end" not in stored:
        raise ParameterError(
            "There is no end time. Give one, as in simulate(d, 10), or keep it in the diagram: "
            'd.simulation["t_end"] = 10.'
        )
    for name in stored.keys() - {"t_end", *given}:
        raise ParameterError(unknown_name("option", name, ["t_end", *given], "d.simulation"))
    own = {k: v for k, v in given.items() if not np.array_equal(v, _DEFAULTS[k])}
    return {**given, **stored, **own}


def check_seed(seed: Any) -> int:
    """Return `seed` if it is a whole number that the compiled code holds exactly."""
    valid = isinstance(seed, numbers.Real) and not seed < 0 and seed < 2**53 and seed % 1 == 0
    check("seed", seed, valid, "a whole number from 0 to 2^53")
    return int(seed)


@contextlib.contextmanager
def progress_bar(progress: Progress) -> Iterator[Callable[[float], None]]:
    """Yield a function that shows the fraction done: by default on a terminal, after a second."""
    if callable(progress):
        yield progress
        return
    if not (sys.stderr is not None and sys.stderr.isatty() if progress is None else progress):
        yield lambda fraction: None
        return
    from tqdm import tqdm

    layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(
        total=1.0, bar_format=layout, delay=0 if progress else 1, leave=bool(progress)
    ) as bar:
        yield lambda fraction: bar.update(max(min(fraction, 1.0) - bar.n, 0))
        bar.update(1.0 - bar.n)


def _number(name: str, value: Any) -> float:
    number = as_numbers(name, value)
    check_scalar(**{name: number})
    check_finite(**{name: number})
    return float(number)


def _times(t_eval: Any, t_start: float, t_end: float) -> Floats:
    times = np.array(as_numbers("t_eval", t_eval), ndmin=1)
    check("t_eval", times, times.ndim == 1 and np.all(times[1:] >= times[:-1]), "ascending times")
    margin = slack(t_start, t_end)
    inside = (times >= t_start - margin) & (times <= t_end + margin)
    check("t_eval", times, inside, f"between t_start, {t_start:g}, and t_end, {t_end:g}")
    return times
