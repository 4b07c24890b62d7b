"""Firing state events, logging them, and stopping a run whose events make no sense."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from seekblocks.solver.graph.stateful import completions
from seekblocks.solver.graph.tables import Floats, Table
from seekblocks.solver.graph.tracer import Expr, Operand, flat, traced
from seekblocks.solver.methods.guards import approach, margin, resets_own_guard
from seekblocks.solver.methods.status import Status
from seekblocks.solver.system import MOST_ROUNDS, System

if TYPE_CHECKING:
    from seekblocks.solver.methods.driver import Driver

LOG = Table()
"""A row for each round in which events fired: the time, and then a bit for each event."""

LOG_ROWS = 10 * MOST_ROUNDS
"""How many rows of the log each run has, from ``log_start`` on. Its caller empties them."""

# A double holds this many bits exactly.
_BITS = 52

# Events pile up if this many rounds are, on average, closer than this share of the longest step.
_CROWD, _CLOSEST = 1000, 1e-7

# A model has gone further into a condition if its margin has grown by this share of its range.
_FURTHER = 1e-9


class Events:
    """The statements for the state events of a driver's system.

    After a reset that should turn a guard round, the event is watched until its condition is
    false again. If the model goes further in instead, it has fallen through.

    Attributes
    ----------
    firings, ended
        How many rounds have fired, and whether an event has ended the run.
    """

    def __init__(self, d: Driver) -> None:
        self._driver, s, p = d, d.system, d.program
        self.conditions = traced([event.condition for event in s.events])
        self.memory = traced([event.memory for event in s.events])
        self.firings, self.ended = p.variable("firings"), p.variable("ended")
        self._culprit, self._logged = p.variable("culprit"), p.variable("logged")
        self.log_is_full: Operand = self._logged > LOG_ROWS - 2 * MOST_ROUNDS if s.events else False
        # For how long a firing starts a watch. A reset that acts through other blocks is watched
        # only if it has stopped the approach, and briefly: a reset controller may well overshoot.
        watches: dict[int, Operand] = {}
        for i, event in enumerate(s.events):
            if resets_own_guard(s, event):
                watches[i] = np.inf
            elif (rate := approach(s, event)) is not None:
                watches[i] = np.where(rate <= 0, d.step, 0.0)
        self._watched, self._durations = list(watches), traced(list(watches.values()))
        self._margins = traced([margin(s, s.events[i].condition) for i in watches])
        self._watch, self._depth, self._range = (
            p.variable(name, len(watches)) for name in ("watch_left", "guard_depth", "guard_range")
        )

    def fire(self, logs: bool) -> None:
        """Go through rounds of events at the present time, until no condition changes."""
        d, p, s = self._driver, self._driver.program, self._driver.system
        if not s.events:
            return
        rounds, fired = p.variable("rounds"), p.variable("fired", len(s.events))
        changed = np.any(d.history.resolve(self.conditions) != self.memory)
        fires, x, held, clashes = (d.history.resolve(part) for part in s.round)
        p.assign((rounds, 0))
        with p.loop(d.running & changed), d.history.jumps():
            self._fail(Status.CLASHING_RESETS, clashes)
            self._fail(Status.ENDLESS_CHAIN, fires & (rounds >= MOST_ROUNDS))
            with p.when(d.running):
                p.assign((fired, fires), (s.x, x), (s.held, held), (rounds, rounds + 1))
                with p.when(np.any(fired)):
                    self._note(fired)
                    if logs:
                        self._log(fired)
        margins = d.history.resolve(self._margins)
        p.assign(
            (self._watch, np.where(self.memory[self._watched], self._watch, 0.0)),
            (self._depth, np.fmax(self._depth, margins)),
            (self._range, np.fmax(self._range, abs(margins))),
        )

    def follow(self, h: Expr, armed: Expr) -> None:
        """Note, after a step of size `h`, which events are `armed` by a false condition."""
        p, margins = self._driver.program, self._driver.history.resolve(self._margins)
        is_watched = (self._watch > 0) & (armed[self._watched] == 0)
        fallen = traced([False] * len(armed))
        fallen[self._watched] = is_watched & (margins > self._depth + _FURTHER * self._range)
        self._fail(Status.FELL_THROUGH, fallen)
        if len(told := completions(self.conditions)):
            name = f"completions{len(p.variables)}"
            p.assign((p.variable(name, len(told)), self._driver.history.resolve(told)))
        p.assign(
            (self.memory, 1 - armed),
            (self._watch, np.where(is_watched, self._watch - h, 0.0)),
            (self._range, np.fmax(self._range, abs(margins))),
        )

    def _note(self, fired: Expr) -> None:
        d, p = self._driver, self._driver.program
        crowd, since = p.variable("crowd"), p.variable("crowd_start")
        is_over = (crowd == 0) | (d.t - since > _CROWD * np.maximum(_CLOSEST * d.step, d.slack))
        starts_watch = fired[self._watched] != 0
        ends = traced([event.terminal for event in d.system.events]) & (fired != 0)
        p.assign(
            (self.firings, self.firings + 1),
            (self.ended, np.logical_or(self.ended, np.any(ends))),
            (crowd, np.where(is_over, 1, crowd + 1)),
            (since, np.where(is_over, d.t, since)),
            (self._watch, np.where(starts_watch, d.history.resolve(self._durations), self._watch)),
            (self._depth, np.where(starts_watch, -np.inf, self._depth)),
        )
        self._fail(Status.PILED_UP, (fired != 0) & (crowd > _CROWD))

    def _log(self, fired: Expr) -> None:
        d, p = self._driver, self._driver.program
        words = (fired[i : i + _BITS] for i in range(0, len(fired), _BITS))
        row = flat(d.t, *(word @ 2.0 ** np.arange(len(word)) for word in words))
        with p.when(p.variable("logs")):
            p.store(LOG, (p.variable("log_start") + self._logged) * len(row), row)
            p.assign((self._logged, self._logged + 1))

    def _fail(self, status: Status, guilty: Expr) -> None:
        """Stop the run with `status` if any event is `guilty`, and name the last such event."""
        d = self._driver
        with d.program.when(d.running & np.any(guilty)):
            culprit = np.max(np.append(np.where(guilty, np.arange(len(guilty)), 0), 0))
            d.program.assign((d.status, status), (self._culprit, culprit))


def log_width(system: System) -> int:
    """Return how many numbers a row of the log has."""
    return 1 - (-len(system.events) // _BITS)


def event_times(system: System, rows: Floats) -> dict[str, Floats]:
    """Return the times at which each event has fired, from rows of the log.

    An event whose own name starts with an underscore is its block's own affair, and is left out.
    """
    words = rows[:, 1:].astype(np.int64)
    return {
        event.name: rows[words[:, i // _BITS] >> i % _BITS & 1 == 1, 0]
        for i, event in enumerate(system.events)
        if not event.name.rpartition(".")[2].startswith("_")
    }
