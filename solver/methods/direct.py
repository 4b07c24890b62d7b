"""The compiled methods that follow every cycle of the dither."""

import functools
from typing import Any

import numpy as np

from seekblocks.solver.errors import ParameterError, SimulationError
from seekblocks.solver.methods import fixed, scales
from seekblocks.solver.methods.adaptive import adaptive
from seekblocks.solver.methods.batch import Batch, batches
from seekblocks.solver.methods.dormand_prince import dormand_prince
from seekblocks.solver.methods.driver import Status
from seekblocks.solver.methods.job import Job
from seekblocks.solver.methods.rosenbrock import TooDense, rosenbrock

RTOL, ATOL = 1e-9, 1e-11
"""The tolerances of adaptive steps, by default."""

STEPS_PER_CYCLE = 16
"""How finely fixed steps divide the fastest cycle, by default."""

# The fewest adaptive steps in a cycle. It is not whole, lest they keep to the same phases.
_FEWEST_STEPS = 8.09

_MOST_DELAYS_IN_A_RUN = 5e8

_HOPELESS = 1e10

# How many relative tolerances a small state may lose in a run, and how far its absolute tolerance
# stays above what rounding does in a step.
_MOST_LOST, _ABOVE_ROUNDING = 1000, 10

EXPLICIT = functools.partial(adaptive, dormand_prince, Status.STIFF)
IMPLICIT = functools.partial(adaptive, rosenbrock, Status.CHATTERING)


def run_fixed(job: Job, runs: Any) -> None:
    """Integrate by RK4."""
    for batch in batches(job, fixed.rk4, runs):
        default = np.minimum(job.cycles[batch.runs] / STEPS_PER_CYCLE, job.span / 10_000)
        batch.frame["step"] = np.minimum(job.options.step or default, _shortest_delay(job))
        batch.advance()
        batch.finish("rk4")


def run_explicit(job: Job, runs: Any) -> None:
    """Integrate by Dormand and Prince's pair."""
    for batch in batches(job, EXPLICIT, runs):
        _run_by_name(batch, "adaptive")


def run_implicit(job: Job, runs: Any) -> None:
    """Integrate by the Rosenbrock pair."""
    for batch in batches(job, IMPLICIT, runs):
        _run_by_name(batch, "stiff")


def run_switching(job: Job, runs: Any) -> list[int]:
    """Integrate explicitly, and move each run to a method that suits it if that is too slow.

    Return the stiff runs that the Rosenbrock pair cannot take, which are left unfinished.
    """
    left: list[int] = []
    patience = 2e4 if job.system.black_boxes else 2e6
    for batch in batches(job, EXPLICIT, runs):
        stiff = _prepare(batch, patience).advance() == Status.STIFF
        _finish(batch, "adaptive", ~stiff)
        if not stiff.any():
            continue
        try:
            implicit = Batch(job, IMPLICIT, batch.runs[stiff])
        except TooDense:
            left += batch.runs[stiff].tolist()
            continue
        implicit.take_over(batch, stiff)
        implicit.frame["patience"] = 10 * patience
        chattering = implicit.advance() == Status.CHATTERING
        _finish(implicit, "stiff", ~chattering)
        if chattering.any():
            _step_through_chatter(implicit, chattering, 2 * patience)
    return left


def largest_step(job: Job, runs: Any) -> Any:
    """Return the longest adaptive step that cannot miss the dither or outrun a delay."""
    longest = min(job.options.step or np.inf, job.span / 1000, _shortest_delay(job))
    return np.minimum(job.cycles[runs] / _FEWEST_STEPS, longest)


def tolerances(job: Job, run: int) -> tuple[float, float]:
    """Return the relative and the absolute tolerance of a run's adaptive steps."""
    rtol = job.options.rtol or RTOL
    atol = job.options.atol or min(ATOL, job.options.rtol or ATOL)
    if job.methods[run] == "stroboscopic":
        # The tolerances were those of a leap, which takes the place of a great many steps.
        return min(rtol, RTOL), min(atol, ATOL)
    return rtol, atol


def _run_by_name(batch: Batch, method: str) -> None:
    """Keep to the method, and fail the runs that it would take hours over."""
    status = _prepare(batch, _HOPELESS).advance()
    stalled = (status == Status.STIFF) | (status == Status.CHATTERING)
    _finish(batch, method, ~stalled)
    batch.finish(method, stalled)
    for run, t in zip(batch.runs[stalled], batch.frame["t"][stalled], strict=True):
        batch.job.errors[run] = SimulationError(
            f"At t = {t:.9g}, the model is stiff or chatters, and {method!r} would take more than "
            f"{_HOPELESS:.0e} steps. Use method='auto', or 'rk4' with a step.",
            float(t),
        )


def _prepare(batch: Batch, patience: float) -> Batch:
    job, frame = batch.job, batch.frame
    frame["rtol"], atol = np.transpose([tolerances(job, run) for run in batch.runs])
    frame["atol"] = np.minimum(atol[:, None], job.finer_atol[batch.runs])
    frame["coarsest_atol"] = atol
    frame["finest_atol"] = np.minimum(atol, np.min(frame["atol"], axis=1, initial=np.inf))
    frame["step"] = largest_step(job, batch.runs)
    frame["h"] = np.maximum(frame["step"] / 1000, job.slack)
    frame["patience"], frame["window_start"] = patience, frame["t"]
    return batch


def _finish(batch: Batch, method: str, chosen: Any = slice(None)) -> None:
    """End the `chosen` runs, and ask for a finer atol where the default has spoilt small states."""
    batch.finish(method, chosen)
    job, frame = batch.job, batch.frame
    peak, rtol, atol, step = (frame[name] for name in ("peak", "rtol", "atol", "step"))
    fitting = rtol[:, None] * peak
    spoilt = (fitting < atol / 10) & (frame["lost"] > _MOST_LOST * fitting)
    for i in np.arange(len(batch.runs))[chosen]:
        if spoilt[i].any() and job.options.atol is None:
            run = batch.runs[i]
            size = np.maximum(peak[i], scales.natural_sizes(job, [run])[0])
            noise = scales.rounding(job, job.starts[run], batch.point(i), peak[i])
            finer = np.maximum(rtol[i] * size, _ABOVE_ROUNDING * noise * step[i])
            wanted = spoilt[i] & (finer < atol[i] / 10)
            job.finer_atol[run, wanted] = finer[wanted]


def _step_through_chatter(stalled: Batch, chosen: Any, steps: float) -> None:
    job = stalled.job
    batch = Batch(job, fixed.rk4, stalled.runs[chosen])
    batch.take_over(stalled, chosen)
    frame = batch.frame
    frame["step"] = np.minimum(frame["step"] / 8, job.span / steps)
    job.notes.append(
        f"From t = {frame['t'].min():.6g} the model chatters, as a sign function does on a sliding "
        "surface, or a fine quantiser under a dither. The run went on by rk4 with steps of "
        f"{frame['step'].max():.3g}, and its error is of that order. Smooth the switch, or choose "
        "method='rk4' and a step."
    )
    batch.advance()
    batch.finish("rk4")


def _shortest_delay(job: Job) -> float:
    for delay in job.system.delays:
        if job.span > _MOST_DELAYS_IN_A_RUN * (length := delay.fixed_duration):
            raise ParameterError(
                f"No step can be longer than the delay of {length:g} in {delay.owner}, so "
                f"the run would take {job.span / length:.0e} steps. Set that delay to 0."
            )
    return min((delay.fixed_duration for delay in job.system.delays), default=np.inf)
