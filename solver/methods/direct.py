"""The compiled methods that follow every cycle of the dither."""

import numpy as np

from seekblocks.solver.errors import SimulationError
from seekblocks.solver.graph.nodes import in_order
from seekblocks.solver.graph.tables import Floats, Indices, Mask
from seekblocks.solver.methods import fixed, scales
from seekblocks.solver.methods.batch import Batch, batches
from seekblocks.solver.methods.job import Job
from seekblocks.solver.methods.rosenbrock import RODASP, TooDense
from seekblocks.solver.methods.runge_kutta import explicit
from seekblocks.solver.methods.status import Status
from seekblocks.solver.methods.switches import has_switches
from seekblocks.solver.methods.tableaus import DORMAND_PRINCE, dop853

RTOL, ATOL = 1e-9, 1e-11
"""The tolerances of adaptive steps, by default."""

STEPS_PER_CYCLE = 16
"""How finely fixed steps divide the fastest cycle, by default."""

# The fewest adaptive steps in a cycle. It is not whole, so that they drift through the phases.
FEWEST_STEPS = 8.09

HOPELESS = 1e10
"""A method that was asked for by name gives up if so many steps are left."""

# How many relative tolerances a small state may lose in a run, and how far its absolute tolerance
# stays above what rounding does in a step.
_MOST_LOST, ABOVE_ROUNDING = 1000, 10

# A state that stays below this is taken to be zero, as the far end of a long chain is.
FINEST_ATOL = 1e-80

# The method of order 8 repays its compiling after about so many steps of the other, and its fixed
# costs after so many operations.
_STEPS_FOR_HIGH_ORDER, _WORK_FOR_HIGH_ORDER = 5e5, 5e7

# With fewer steps than this in a cycle, a dither is aliased or its mean effect is far off.
_FEWEST_FIXED_STEPS = 3.99

EXPLICIT = explicit(DORMAND_PRINCE)
"""The adaptive method that a run starts with."""


def run_fixed(job: Job, runs: Indices) -> None:
    """Integrate by RK4."""
    if job.options.step:
        _check_step(job, job.options.step, job.cycles[runs].min())
    for batch in batches(job, fixed.rk4, runs):
        default = np.minimum(job.cycles[batch.runs] / STEPS_PER_CYCLE, job.span / 10_000)
        batch.frame["step"] = job.options.step or default
        batch.advance()
        batch.finish("rk4")


def run_explicit(job: Job, runs: Indices) -> None:
    """Integrate by Dormand and Prince's pair."""
    for batch in batches(job, EXPLICIT, runs):
        _run_by_name(batch, "adaptive")


def run_implicit(job: Job, runs: Indices) -> None:
    """Integrate by the Rosenbrock pair."""
    for batch in batches(job, RODASP, runs):
        _run_by_name(batch, "stiff")


def run_switching(job: Job, runs: Indices) -> list[int]:
    """Integrate explicitly, and move each run to a method that suits it if that is too slow.

    Return the stiff runs that the Rosenbrock pair cannot take, which are left unfinished.
    """
    left: list[int] = []
    patience = 2e4 if job.system.black_boxes else 2e6
    for batch in batches(job, EXPLICIT, runs):
        prepare(batch, patience).frame["eagerness"] = _eagerness(job)
        smooth = batch.advance() == Status.SMOOTH
        left += _go_on_if_stiff(batch, ~smooth, patience)
        if smooth.any():
            higher = Batch(job, explicit(dop853()), batch.runs[smooth])
            higher.take_over(batch, smooth)
            higher.frame["eagerness"] = 0
            higher.advance()
            left += _go_on_if_stiff(higher, smooth[smooth], patience)
    return left


def _go_on_if_stiff(batch: Batch, chosen: Mask, patience: float) -> list[int]:
    """End the `chosen` runs of an explicit pair, and return those that are too dense to."""
    stiff = chosen & np.isin(batch.frame["status"], (Status.STIFF, Status.CHATTERING))
    _finish(batch, "adaptive", chosen & ~stiff)
    if not stiff.any():
        return []
    try:
        implicit = Batch(batch.job, RODASP, batch.runs[stiff])
    except TooDense:
        for run in batch.runs[stiff]:
            batch.job.forget_events(run, batch.job.starts[run].t)
        return list(batch.runs[stiff])
    implicit.take_over(batch, stiff)
    implicit.frame["patience"], implicit.frame["eagerness"] = 10 * patience, 0
    chattering = implicit.advance() == Status.CHATTERING
    _finish(implicit, "stiff", ~chattering)
    if chattering.any():
        _step_through_chatter(implicit, chattering, 2 * patience)
    return []


def _eagerness(job: Job) -> float:
    """Return from how many steps on the order 8 pays, or 0 if the model is not smooth.

    That method has no interpolant as good as its steps, which switches, events and delays need.
    """
    s = job.system
    if s.delays or s.events or s.black_boxes or has_switches(s):
        return 0
    return _STEPS_FOR_HIGH_ORDER + _WORK_FOR_HIGH_ORDER / (20 + len(in_order(s.dynamics)))


def largest_step(job: Job, runs: Indices) -> Floats:
    """Return the longest adaptive step that cannot miss the dither."""
    longest = min(job.options.step or np.inf, job.span / 1000)
    return np.asarray(np.minimum(job.cycles[runs] / FEWEST_STEPS, longest))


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
    status = prepare(batch, HOPELESS).advance()
    stalled = (status == Status.STIFF) | (status == Status.CHATTERING)
    _finish(batch, method, ~stalled)
    batch.finish(method, stalled)
    for run, t in zip(batch.runs[stalled], batch.frame["t"][stalled], strict=True):
        batch.job.errors[run] = SimulationError(
            f"At t = {t:.9g}, the model is stiff or chatters, and {method!r} would take more than "
            f"{HOPELESS:.0e} steps. Use method='auto', or 'rk4' with a step.",
            float(t),
        )


def prepare(batch: Batch, patience: float) -> Batch:
    """Set the variables of an adaptive method, which complains of `patience` slow steps."""
    job, frame = batch.job, batch.frame
    frame["rtol"], atol = np.transpose([tolerances(job, run) for run in batch.runs])
    frame["atol"] = np.minimum(atol[:, None], job.finer_atol[batch.runs])
    frame["coarsest_atol"] = atol
    frame["finest_atol"] = np.minimum(atol, np.min(frame["atol"], axis=1, initial=np.inf))
    frame["step"] = largest_step(job, batch.runs)
    frame["h"] = np.maximum(frame["step"] / 1000, job.slack)
    frame["patience"], frame["window_start"] = patience, frame["t"]
    return batch


def _finish(batch: Batch, method: str, chosen: Mask) -> None:
    """End the `chosen` runs, and ask for a finer atol where the default has spoilt small states."""
    batch.finish(method, chosen)
    peak, lost, rtol, atol, step = (
        batch.frame[n] for n in ("peak", "lost", "rtol", "atol", "step")
    )
    refine_atol(batch, peak, np.where(chosen[:, None], lost, 0), rtol, atol, step)


def refine_atol(
    batch: Batch, peak: Floats, lost: Floats, rtol: Floats, atol: Floats, step: Floats
) -> None:
    """Ask for a finer atol for the states that have `lost` too much of their `peak`.

    Each array has a row for each run of the batch.
    """
    job, fitting = batch.job, rtol[:, None] * peak
    spoilt = (fitting < atol / 10) & (lost > _MOST_LOST * np.maximum(fitting, FINEST_ATOL))
    for i in np.flatnonzero(spoilt.any(axis=1)).tolist() if job.options.atol is None else ():
        run = batch.runs[i]
        size = np.maximum(peak[i], scales.natural_sizes(job, batch.runs[[i]])[0])
        noise = ABOVE_ROUNDING * scales.rounding(job, job.starts[run], batch.point(i), peak[i])
        finer = np.maximum(np.maximum(rtol[i] * size, noise * step[i]), FINEST_ATOL)
        wanted = spoilt[i] & (finer < atol[i] / 10)
        job.finer_atol[run, wanted] = finer[wanted]


def _step_through_chatter(stalled: Batch, chosen: Mask, steps: float) -> None:
    job = stalled.job
    batch = Batch(job, fixed.rk4, stalled.runs[chosen])
    batch.take_over(stalled, chosen)
    frame = batch.frame
    frame["step"] = np.minimum(frame["step"] / 8, job.span / steps)
    since = frame["t"]
    # A run that diverges looks like chatter for a while, and its error says all that there is.
    finished = batch.advance() == Status.IDLE
    batch.finish("rk4")
    if finished.any():
        job.note(
            f"From t = {since[finished].min():.6g} the model chatters, as a sign function does on "
            "a sliding surface, or a fine quantiser under a dither. The run went on by rk4 with "
            f"steps of {frame['step'][finished].max():.3g}, and its error is of that order. Smooth "
            "the switch, or choose method='rk4' and a step."
        )


def _check_step(job: Job, step: float, cycle: float) -> None:
    """Warn of a fixed step that is too long for the fastest `cycle`."""
    # Steps also end on the recorded times.
    step = min(step, np.max(np.diff([job.t_start, *job.times, job.t_end])))
    if job.system.free and _FEWEST_FIXED_STEPS * step > cycle:
        job.note(
            f"The fixed step of {step:g} is too long for the fastest cycle, of {cycle:.3g}, "
            f"so the result can be far off. Take step={cycle / STEPS_PER_CYCLE:.2g}, or give none."
        )
