"""Recording inside a leap: each time is reached by real steps, so that the ripple is real."""

import numpy as np

from seekblocks.solver.graph.tables import Floats, Indices, Mask
from seekblocks.solver.methods.skipping.micro import Micro
from seekblocks.solver.methods.skipping.trials import Trials

# Trials are set aside until their states hold this many numbers.
_GATHER = 300_000


class Recorder:
    """Sets aside the trials that lead to recorded times, and integrates many together."""

    def __init__(self, micro: Micro) -> None:
        self._micro = micro
        self._waiting: list[Trials] = []
        self._failed = np.zeros(len(micro.runs), dtype=bool)

    def due(self, rows: Indices, end: Floats) -> tuple[Indices, Indices, Floats]:
        """Take the times that are reached from periods before `end`.

        For each, return its place in `rows`, its index, and that period.
        """
        m, job = self._micro, self._micro.job
        # Detuned waves take a further period to come to their real phases.
        lead = 1 if m.detuning else 0
        last = np.searchsorted(job.times, m.time(rows, end + lead) - job.slack / 2)
        counts = np.maximum(last - m.recorded[rows], 0)
        places = np.repeat(np.arange(len(rows)), counts)
        index = np.arange(len(places)) + (m.recorded[rows] - counts.cumsum() + counts)[places]
        m.recorded[rows] += counts
        k = (job.times[index] + job.slack / 2 - job.t_start) // m.period[rows[places]] - lead
        return places, index, np.clip(k, m.k[rows[places]], end[places] - 1)

    def add(self, trials: Trials, index: Indices) -> None:
        """Set aside trials to the job's times at `index`."""
        m, rows = self._micro, trials.rows
        trials = trials._replace(records=np.column_stack([index, index + 1]))
        if m.detuning:
            t, families = m.time(rows, trials.k)[:, None], m.detuning.family_period[rows]
            ahead = (trials.share * (t - m.job.t_start) + families / 2) % families - families / 2
            lasting = np.maximum(m.job.times[index, None] - t, m.job.slack)
            trials = trials._replace(share=-ahead / lasting)
        self._waiting.append(trials)
        if sum(part.x.size for part in self._waiting) > _GATHER:
            self.flush()

    def flush(self) -> Mask:
        """Integrate the trials that are waiting, and tell which runs have had one fail."""
        m, parts, self._waiting = self._micro, self._waiting, []
        if any(len(part.rows) for part in parts):
            trials = Trials.join(parts)
            t_stop = m.job.times[trials.records[:, 0]]
            # Lanes wait for the longest trial among them, so those of like length go together.
            order = np.argsort(
                (t_stop - m.time(trials.rows, trials.k)) / trials.step * trials.parts
            )
            x, _ = m.sample(trials.take(order), t_stop[order])
            self._failed[trials.rows[order][np.isnan(x).any(axis=1)]] = True
        return self._failed
