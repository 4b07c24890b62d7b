"""The methods by name, and the choice between them."""

import functools
from collections.abc import Callable, Collection

import numpy as np

from seekblocks.solver.errors import ParameterError, SimulationError
from seekblocks.solver.graph.calls import replace
from seekblocks.solver.graph.evaluation import evaluate
from seekblocks.solver.graph.tables import Indices, Mask
from seekblocks.solver.methods import direct, scipy_solvers
from seekblocks.solver.methods.differences import Differences
from seekblocks.solver.methods.job import Job
from seekblocks.solver.methods.skipping import halving
from seekblocks.solver.methods.skipping.periods import Period, Unsuited, find_periods
from seekblocks.solver.methods.skipping.runs import skip
from seekblocks.solver.methods.skipping.stretches import Setback

# With fewer cycles than this, following them all takes well under a second, and is more accurate.
_SKIP_FROM_CYCLES = 20_000
_SKIP_FROM_PERIODS = 500

# A state that is all error has the size of its tolerance, so one attempt may not find its own.
_MOST_ATTEMPTS = 4

_REFUSAL = "The method 'stroboscopic' cannot take this run, because {}. Use 'auto'."


def integrate(job: Job) -> None:
    """Do all runs by the job's method, and again those that turn out to need a finer atol."""
    starts, runs = list(job.starts), np.arange(len(job.starts))
    for attempt in range(_MOST_ATTEMPTS):
        for run in runs.tolist() if attempt else ():
            job.restart(run, starts[run])
        before = job.finer_atol.copy()
        METHODS[job.options.method](job, runs)
        runs = np.flatnonzero(np.any(job.finer_atol < before, axis=1))
        if not len(runs):
            break


def run_auto(job: Job, runs: Indices) -> None:
    """Integrate each run by the method that suits it, and note why."""
    noisy = [box.owner for box in job.system.black_boxes if not box.repeatable]
    if noisy or job.options.step is not None:
        # An error estimate would chase a noisy function's noise.
        why = f"{noisy[0]} gives different values for one input" if noisy else "a step is given"
        direct.run_fixed(job, runs)
        _explain(job, runs, dict.fromkeys(runs.tolist(), why))
        return
    periods, obstacles = _worth_skipping(job, runs)
    setbacks = skip(job, periods, must_pay=True)
    obstacles |= {run: setback.value for run, setback in setbacks.items()}
    left = np.array(sorted(obstacles), dtype=int)
    began = {run for run in setbacks if job.starts[run].t > job.t_start}
    # Adaptive steps take the runs that are about to end, and honour a tolerance that is given.
    is_long = job.span >= _SKIP_FROM_CYCLES * job.cycles[left]
    is_long &= ~np.isin(left, [run for run in began if setbacks[run] is Setback.ENDING])
    if is_long.any() and not (job.options.rtol or job.options.atol) and halving.suits(job.system):
        left = np.union1d(left[~is_long], halving.run_halving(job, left[is_long]))
    _follow(job, left)
    _explain(job, runs, obstacles, began)


def run_stroboscopic(job: Job, runs: Indices) -> None:
    """Skip periods, or refuse. A direct method still takes over to find where a run fails."""
    periods = {}
    for run, found in find_periods(job, runs).items():
        if isinstance(found, Unsuited):
            raise ParameterError(_REFUSAL.format(found))
        periods[run] = found
    obstacles = {}
    for run, setback in skip(job, periods, must_pay=False).items():
        if setback is Setback.ENDING or job.starts[run].t > job.t_start:
            obstacles[run] = setback.value
        else:
            job.errors[run] = SimulationError(_REFUSAL.format(setback.value), job.t_start)
    _follow(job, np.array(list(obstacles), dtype=int))
    _explain(job, runs, obstacles, [run for run in obstacles if job.starts[run].t > job.t_start])


def _worth_skipping(job: Job, runs: Indices) -> tuple[dict[int, Period], dict[int, str]]:
    """Return the period of each run that should skip some, and why each other should not."""
    is_long, periods = _is_long(job)[runs], dict[int, Period]()
    obstacles = {run: _too_short(job, run) for run in runs[~is_long].tolist()}
    if is_long.any() and Differences(job.system) and not halving.suits(job.system):
        # A leap's tolerances are relative to the growing integral, and not to the mean.
        why = "it is no seeker, and takes a mean as a small difference of a growing state"
        return periods, obstacles | dict.fromkeys(runs[is_long].tolist(), why)
    for run, found in find_periods(job, runs[is_long]).items():
        if isinstance(found, Unsuited):
            obstacles[run] = str(found)
        elif (count := job.span / found.length) < _SKIP_FROM_PERIODS:
            obstacles[run] = f"the run has only {count:.0f} common periods of its fast sources"
        elif count < len(job.times) / 4:
            obstacles[run] = "it records several times in each period"
        else:
            periods[run] = found
    return periods, obstacles


def _is_long(job: Job) -> Mask:
    """Tell which runs have enough cycles, of a wave or of a schedule, for skipping to pay."""
    s = job.system
    later = evaluate(replace(s.instants, s.ticks, s.ticks + 2 * _SKIP_FROM_CYCLES), job.at_starts)
    is_busy = np.any(later <= job.t_end, axis=0)
    return np.asarray(is_busy | (job.span >= _SKIP_FROM_CYCLES * job.cycles))


def _too_short(job: Job, run: int) -> str:
    if (cycles := job.span / job.cycles[run]) < 2:
        return "the model has no fast periodic source"
    return f"the run has only {cycles:.0f} cycles, which are quick to follow"


def _explain(
    job: Job, runs: Indices, obstacles: dict[int, str], began: Collection[int] = ()
) -> None:
    """Note for each run which method has ended it, and why that did not skip periods.

    The runs in `began` did skip periods at first.
    """
    for run in runs.tolist():
        words = "and skipped most periods of its fast sources"
        if run in obstacles:
            verb = "stopped skipping" if run in began else "did not skip"
            words = f"and {verb} periods, because {obstacles[run]}"
        method = job.methods[run]
        cause = " for its stiffness" if method in ("stiff", "BDF") else ""
        job.reasons[run] = f"The run used the method {method!r}{cause}, {words}."


def _follow(job: Job, runs: Indices) -> None:
    """Integrate every cycle, by adaptive steps."""
    dense = np.array(direct.run_switching(job, runs), dtype=int)
    if len(dense) and job.system.features.keys() <= scipy_solvers.HANDLED:
        scipy_solvers.run_scipy("BDF", job, dense)
    else:
        direct.run_explicit(job, dense)


METHODS: dict[str, Callable[[Job, Indices], None]] = {
    "auto": run_auto,
    "rk4": direct.run_fixed,
    "adaptive": direct.run_explicit,
    "stroboscopic": run_stroboscopic,
    "stiff": direct.run_implicit,
    **{name: functools.partial(scipy_solvers.run_scipy, name) for name in scipy_solvers.NAMES},
}
"""Each method integrates the given runs of a job."""
