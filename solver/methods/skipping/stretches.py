"""Following every period for a while: past a transient, a switch, an event or an instant."""

import enum

import numpy as np

from seekblocks.solver.graph.tables import Floats, Indices, Mask
from seekblocks.solver.methods.direct import STEPS_PER_CYCLE
from seekblocks.solver.methods.skipping.micro import Micro
from seekblocks.solver.methods.skipping.recording import Recorder
from seekblocks.solver.methods.skipping.tolerances import WITHIN, is_real_failure
from seekblocks.solver.methods.skipping.trials import Arrivals, Trials

# A model that needs more steps than this in a cycle, for RK4 to be stable, is too stiff.
_MOST_STEPS = 4096


class Setback(enum.Enum):
    """Why a run was given up. The value ends the sentence "It did not skip periods, because"."""

    LIVELY = (
        "its states change too much in one period, or its events, switches and corners in time "
        "leave no room for a leap"
    )
    STIFF = "it is too stiff"
    DISTORTED = "its delays or its exact frequencies matter more than a leap can allow for"
    COSTLY = "its leaps would be too short to save time"
    ENDING = "the run fails or ends, and a direct method finds when"


class PeriodStepper:
    """Moves runs on by real steps, and notes in `setbacks` those that it cannot."""

    def __init__(self, micro: Micro, recorder: Recorder, setbacks: dict[int, Setback]) -> None:
        self._micro, self._recorder, self._setbacks = micro, recorder, setbacks
        self._overrun = np.zeros(len(micro.runs))

    def follow(self, rows: Indices, length: Floats) -> Mask:
        """Integrate `length` periods, and tell which runs have moved. The others may try again."""
        m, job = self._micro, self._micro.job
        length = np.minimum(length + self._overrun[rows], np.ceil(m.last[rows]) - m.k[rows])
        m.steps[rows] = np.maximum(m.steps[rows], STEPS_PER_CYCLE)
        trials = m.here(rows)
        if m.detuning:
            stops = np.minimum(np.arange(length.max() + 1), length[:, None])
        else:
            stops = np.maximum(length[:, None] - [2 - WITHIN, 1, 0], 0)
            trials.records[:, 0], trials.records[:, 1] = m.recorded[rows], len(job.times)
        times = np.minimum(m.time(rows[:, None], m.k[rows, None] + stops), job.t_end)
        arrivals, ok = self._integrate(trials, times)
        if job.system.delays:
            # The period before a leap must be like those in it, as it fills the history.
            slow = np.diff(arrivals.ticks[:, -2:], axis=1)[:, 0] != m.instants[rows]
            is_eventful = slow.any(axis=1) | (arrivals.firings[:, -1] != arrivals.firings[:, -2])
            again = ok & is_eventful & (times[:, -1] < job.t_end) & (m.detuning is None)
            self._overrun[rows] = np.where(again, self._overrun[rows] + 2, 0)
            ok &= ~again
        since = np.where(trials.k > 0, m.time(rows, trials.k) + job.slack, -np.inf)
        for run, t in zip(m.runs[rows[~ok]], since[~ok], strict=True):
            job.forget_events(run, t)
        self._arrive(rows[ok], length[ok], Arrivals._make(column[ok] for column in arrivals))
        return ok

    def _arrive(self, rows: Indices, length: Floats, arrivals: Arrivals) -> None:
        m, x = self._micro, arrivals.x
        if m.detuning:
            # The stretch has stopped at each period, and its waves were not in their real phases.
            i, index, k = self._recorder.due(rows, m.k[rows] + length)
            states, j = np.hstack([m.before[rows, None], x]), (k - m.k[rows[i]]).astype(int)
            self._recorder.add(m.trials(rows[i], k, states[i, j + 1], states[i, j]), index)
            m.before[rows] = states[np.arange(len(rows)), length.astype(int)]
        else:
            m.before[rows], m.recorded[rows] = x[:, -2], arrivals.recorded
        m.k[rows] += length
        m.x[rows], m.held[rows], m.ticks[rows] = x[:, -1], arrivals.held, arrivals.ticks[:, -1]
        m.tolerances.note(rows, abs(x).max(axis=1))

    def _integrate(self, trials: Trials, times: Floats) -> tuple[Arrivals, Mask]:
        """Integrate with whole and halved steps, and adaptively where that is needed.

        Tell which runs have passed. The others have finer steps next time, or a setback.
        """
        m, rows, count = self._micro, trials.rows, len(times)
        halved, whole = trials._replace(parts=2 * trials.parts), m.here(rows)
        both, ranges = m.rk4(Trials.join([halved, whole]), np.vstack([times, times]))
        arrivals = Arrivals._make(column[:count] for column in both)
        differences = abs(both.x[:count] - both.x[count:]).max(axis=1)
        is_finite = np.isfinite(differences).all(axis=1)

        lasted = both.t.reshape(2, -1) - m.time(rows, trials.k)
        fails = ~is_finite & is_real_failure(lasted[0], lasted[1], trials.step)
        m.steps[rows[~is_finite]] = m.fewest_steps[rows[~is_finite]] = 4 * m.steps[rows[~is_finite]]
        is_hopeless = m.steps[rows] > _MOST_STEPS
        self._setbacks |= dict.fromkeys(rows[is_hopeless].tolist(), Setback.STIFF)
        fails |= is_hopeless & (lasted[0] == 0)

        rough = trials.is_rough | m.watch.meets_a_switch(ranges)[:count]
        rough = is_finite & (rough | bool(m.job.system.events))
        ok = rough | np.all(
            differences <= m.tolerances.overall(rows, abs(arrivals.x).max(axis=1)), axis=1
        )
        m.refine(rows[is_finite & ~ok])
        if rough.any():
            careful = m.adaptive(trials.take(rough), times[rough], logs=True)
            for column, values in zip(arrivals, careful, strict=True):
                column[rough] = values
            fails |= rough & np.isnan(arrivals.x[:, -1]).any(axis=1)
        self._setbacks |= dict.fromkeys(rows[fails].tolist(), Setback.ENDING)
        return arrivals, ok & ~fails
