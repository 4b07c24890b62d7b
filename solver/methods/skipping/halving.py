"""Fixed steps that are locked to the dither, for a long run of a seeker that cannot skip periods.

Adaptive steps would hold each step to a tolerance far below that of a leap. Here the whole run is
integrated twice, side by side, and the run that is kept has each of the other's steps halved. Their
difference shows the error of the whole run. If it grows too large, both start again with finer
steps. Near a switch or an event, where fixed steps can miss something, adaptive ones take over.
"""

import dataclasses

import numpy as np

from seekblocks.solver.graph.nodes import downstream, in_order
from seekblocks.solver.graph.tables import Floats, Indices, Mask
from seekblocks.solver.graph.tracer import flat
from seekblocks.solver.methods.batch import Batch
from seekblocks.solver.methods.job import Job
from seekblocks.solver.methods.skipping.periods import HANDLED
from seekblocks.solver.methods.skipping.tolerances import Tolerances, is_real_failure
from seekblocks.solver.methods.skipping.watch import Watch, watched_rk4
from seekblocks.solver.methods.status import Status
from seekblocks.solver.system import Start, System
from seekblocks.solver.timing import waves

# Steps in a cycle, before they are halved. More than the most would cost as much as adaptive ones.
_FEWEST_STEPS, _MOST_STEPS = 6, 64

# The shares of the run after which the two are compared. A poor step shows early.
_CHECKS = np.union1d(4.0 ** np.arange(-6, -2), np.linspace(0, 1, 33)[1:])


def suits(system: System) -> bool:
    """Tell whether `system` is a seeker, which multiplies a dither with its states."""
    roots, periodic = system.dynamics, waves(system)
    if not system.features.keys() <= HANDLED or not system.free:
        return False
    dithered = downstream(roots, {*periodic, *flat(system.x[system.exact])})
    states = flat(system.x[system.free], system.held, *(delay.output for delay in system.delays))
    moving = downstream(roots, set(states))
    return not moving.isdisjoint(periodic) or any(
        a in dithered and b in moving
        for node in in_order(roots)
        if node.op == "mul"
        for a, b in (node.args, node.args[::-1])
    )


def run_halving(job: Job, runs: Indices) -> Indices:
    """Integrate `runs` from their starts, and return those that adaptive steps must finish."""
    job.check_delays()
    watch, left = Watch(job.system), [np.zeros(0, dtype=int)]
    for group in job.groups(runs):
        steps = np.full(len(group), float(_FEWEST_STEPS))
        while len(group):
            with np.errstate(all="ignore"):
                errors, is_rough = _attempt(job, watch, group, steps)
                growth = np.where(np.isfinite(errors), np.clip(1.3 * errors**0.25, 1.5, 4), 4)
            steps, again = np.ceil(steps * growth), ~(errors <= 1) & ~is_rough
            is_rough |= again & (steps > _MOST_STEPS)
            left.append(group[is_rough])
            group, steps = group[again & ~is_rough], steps[again & ~is_rough]
    return np.concatenate(left)


def _attempt(job: Job, watch: Watch, runs: Indices, steps: Floats) -> tuple[Floats, Mask]:
    """Return each run's error in tolerances, and whether it has met a switch.

    A run that has met one starts from the check before, unless that would lose a delay's history.
    """
    s, count, rows = job.system, len(runs), np.arange(len(runs))
    kernel = job.kernel(watched_rk4, 2 * count, lanes=2 if count == 1 else 0)
    batch = Batch(job, watched_rk4, np.tile(runs, 2), kernel)
    tolerances = Tolerances(job, runs, len(s.held))
    frame, t_start = batch.frame, batch.frame["t"]
    frame["step"], frame["parts"] = np.tile(job.cycles[runs] / steps, 2), np.repeat([2, 1], count)
    frame["end_record"] = np.repeat([len(job.times), 0], count)
    if s.events:
        frame["logs"] = 0
    errors, is_rough, going = np.zeros(count), np.zeros(count, dtype=bool), np.ones(count, bool)
    for share in _CHECKS:
        points = {field.name: frame[field.name] for field in dataclasses.fields(Start)}
        filled = frame["next_record"]
        frame["low"], frame["high"], frame["bend"] = np.inf, -np.inf, 0
        frame["t_stop"] = job.t_end - (1 - share) * (job.t_end - t_start)
        frame["status"] = np.tile(going, 2) * float(Status.RUNNING)
        arrived = (batch.advance(report=False) == Status.IDLE).reshape(2, count)
        job.report(runs, frame["t"][:count])
        x, coarse = np.hstack([frame["x"][:, s.free], frame["held"]]).reshape(2, count, -1)
        error = np.max(abs(x - coarse) / tolerances.halving(rows, x), axis=1)
        errors[going] = np.where(arrived.all(axis=0), error, np.inf)[going]
        halved, whole = (frame["t"] - t_start).reshape(2, count)
        fails = going & ~arrived[0] & is_real_failure(halved, whole, frame["step"][:count])
        ranges = watch.ranges(*(frame[name][:count] for name in ("low", "high", "bend")))
        near = watch.meets_a_switch(ranges) | (frame["firings"][:count] > 0)
        near &= going & (arrived[0] | fails)
        if s.delays:
            # Adaptive steps would have to start from the beginning, only to fail there too.
            batch.finish("rk4", np.flatnonzero(found := fails & ~near))
            errors[found], going, fails = 0, going & ~found, fails & near
        for i in () if s.delays else np.flatnonzero(near | fails):
            job.starts[runs[i]] = Start(**{name: column[i] for name, column in points.items()})
            job.filled[runs[i]] = filled[i]
        is_rough |= near | fails
        going &= ~is_rough & (errors <= 1)
        tolerances.note(rows[going], x[going])
        if not going.any():
            break
    batch.finish("rk4", np.flatnonzero(going))
    for run in runs[is_rough]:
        job.values[run, job.filled[run] :] = np.nan
    return errors, is_rough
