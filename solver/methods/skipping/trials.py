"""What a micro-integration is given, and what it gives back."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from seekblocks.solver.graph.tables import Floats, Indices, Mask


class Trials(NamedTuple):
    """Micro-integrations to be done. Each array has a row for each.

    Attributes
    ----------
    rows, k
        Which run it belongs to, and the period at which it starts.
    x, before
        The states of the envelope there, and a period earlier.
    held, ticks
        All held states, of which `x` overrides the fast ones, and the schedules' counts.
    step, parts
        The longest step of RK4, and into how many parts each step is cut.
    is_rough
        Whether it takes adaptive steps, even if it meets no switch.
    run_in
        How many periods before it are integrated, to fill the delays' history.
    share
        By what share each frequency is raised.
    records
        The first of the job's times to record, and the one after the last.
    """

    rows: Indices
    k: Floats
    x: Floats
    before: Floats
    held: Floats
    ticks: Floats
    step: Floats
    parts: Floats
    is_rough: Mask
    run_in: Floats
    share: Floats
    records: Indices

    def take(self, chosen: Indices | Mask | slice) -> Self:
        """Return some of the trials."""
        return type(self)._make([column[chosen] for column in self])

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Return the trials of all `parts`, one after the other."""
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))


class Arrivals(NamedTuple):
    """How trials have ended. `x`, `ticks` and `firings` have a second axis for their stops.

    `x` is NaN after a failure, and `t` is then its time. `recorded` is the next time to record.
    """

    x: Floats
    ticks: Floats
    firings: Floats
    t: Floats
    held: Floats
    recorded: Floats
