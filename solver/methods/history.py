"""The past of delayed signals.

Each step leaves a piece: a polynomial for each signal. A jump in a signal is queued, and the run
stops where it comes out of the delay, so that no step or polynomial straddles it.

A run has ``history_room`` rows of each table, from ``history_start`` on. The program sets them up
while ``history_ready`` is 0, and drops old pieces by itself. It waits if the room is too small.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from seekblocks.solver.codegen.kernel import Frame
from seekblocks.solver.graph.calls import depends_on, replace
from seekblocks.solver.graph.program import Program
from seekblocks.solver.graph.tables import Table
from seekblocks.solver.graph.tracer import Expr, Operand, each, flat, load, traced
from seekblocks.solver.methods.interpolants import horner
from seekblocks.solver.system import MOST_ROUNDS, DelayLine, System

STARTS = Table()
"""When each piece starts, between minus and plus infinity."""

PIECES = Table()
"""For each piece: its start, one over its length, and the coefficients of each signal entry."""

JUMPS = Table()
"""A ring with a column for each delay, whose row i holds the time of its jump number i."""

# Where in a step the signals are sampled, and the map from samples to polynomial coefficients.
# The places are uneven, or the equal stairs of a quantiser could pass for a smooth signal.
_NODES = np.array([0, 0.173, 0.479, 0.811, 1])
_FIT = np.linalg.inv(np.vander(_NODES))

# Where the fit is compared with the signals. A corner cannot hide from both places.
_CHECKS = (0.06, 0.93)

# A relative change at an event that is smaller than this is rounding, not a jump.
_JUMP = 1e-12

# A variable delay may be shorter than a step. The last piece is then read up to this many times
# its length, which is as far as the next step can reach.
_EXTRAPOLATION = 7

_FIRST_ROOM, _SPARE_ROWS = 2 * MOST_ROUNDS, 8

# Lanes without a run read these first rows.
_IDLE_STARTS = (-np.inf, np.inf)


class Fit(NamedTuple):
    """The `assignment` that `History.keep` needs, the last `signals`, and their `errors`."""

    assignment: tuple[Expr, Expr]
    signals: Expr
    errors: Expr


class History:
    """The statements and expressions that keep and read the past. Without delays they are empty.

    Attributes
    ----------
    instants
        When the next jump comes out of each delay whose length is steady.
    arrivals
        Conditions that tell that a variable delay has come to a jump, forwards or backwards.
    longest_step
        The shortest steady delay, which no step may outrun.
    has_room
        Whether another step can be kept.
    """

    def __init__(self, program: Program, system: System, slack: Expr) -> None:
        self._program, self._system, self._slack = program, system, slack
        delays, variable = system.delays, program.variable
        self._sources = traced(flat(*(delay.source for delay in delays)))
        self._ends = np.cumsum([0, *(len(delay.source) for delay in delays)])
        self._first, self._room = variable("history_start"), variable("history_room")
        self._last, self._place = variable("last_piece"), variable("next_piece")
        # Each delay is between the jump that came out last and the one that comes next.
        self._cursors, self._passed, self._queued, self._since, self._upcoming = (
            variable(name, len(delays))
            for name in ("cursors", "jumps_passed", "jumps_queued", "latest_jump", "next_jump")
        )
        self._before = variable("before_event", len(self._sources))
        self._piece = variable("piece", len(delays) + piece_size(system) if delays else 0)
        self._varies = np.array([delay.is_variable for delay in delays], dtype=bool)
        durations = traced([delay.duration for delay in delays])
        self.instants = (self._upcoming + durations)[~self._varies]
        self.longest_step = np.min(np.append(durations[~self._varies], np.inf))
        then = system.t - durations + slack
        self._forwards, self._backwards = then >= self._upcoming, then < self._since
        self.arrivals = np.append(self._forwards[self._varies], self._backwards[self._varies])
        used = self._last - self._first
        self.has_room: Operand = used + _SPARE_ROWS < self._room if delays else True
        self._indices = traced([self._index(i, delay) for i, delay in enumerate(delays)])
        self._outputs = tuple(self._read(i, delay) for i, delay in enumerate(delays))

    def resolve(self, value: Expr) -> Expr:
        """Return `value` with its delayed signals read from the history."""
        return with_delays(self._system, value, self._outputs)

    def begin(self) -> None:
        """Set an empty history up, unless that is done. Its first jump is the start."""
        if not self._outputs:
            return
        p, ready = self._program, self._program.variable("history_ready")
        with p.when((ready == 0) & (self._room > 0)):
            p.store(STARTS, self._first, [-np.inf, np.inf])
            p.store(JUMPS, self._first * len(self._outputs), [self._system.t] * len(self._outputs))
            p.assign((ready, 1), (self._last, self._first), (self._cursors, self._first))
            p.assign((self._passed, 0), (self._queued, 1))
            p.assign((self._since, -np.inf), (self._upcoming, self._system.t))
            self._hold()

    def is_due(self) -> Operand:
        """Tell whether a jump is to come out now, or to go back into a variable delay."""
        return np.any(np.append(self._moves() != 0, False))

    def let_out(self) -> None:
        """Pass the jumps that are due."""
        p = self._program
        since, upcoming = (self._jump(self._passed + k) for k in (-1, 0))
        with p.when(self.is_due()):
            p.assign((self._passed, self._passed + self._moves()))
            p.assign(
                (self._since, np.where(self._passed > 0, since, -np.inf)),
                (self._upcoming, np.where(self._passed < self._queued, upcoming, np.inf)),
            )

    @contextlib.contextmanager
    def jumps(self) -> Iterator[None]:
        """Wrap statements that act at an instant, and queue the jumps that they cause."""
        sources = self.resolve(self._sources)
        self._program.assign((self._before, sources))
        yield
        self.queue(abs(sources - self._before) > _JUMP * abs(sources))

    def queue(self, jumped: Expr) -> None:
        """Note a jump at the present time in each delay whose signal has `jumped` in some entry."""
        p, t, count = self._program, self._system.t, len(self._outputs)
        for i, queued in enumerate(self._queued):
            is_new = self._jump(self._queued - 1)[i] != t
            with p.when(np.any(jumped[self._ends[i] : self._ends[i + 1]])), p.when(is_new):
                p.store(JUMPS, (self._first + queued % self._room) * count + i, t)
                p.assign(
                    (queued, queued + 1), (self._upcoming[i], np.minimum(self._upcoming[i], t))
                )
        if self._varies.any():
            with p.when(np.any(jumped)):
                self._hold()

    def fit(self, h: Expr, at: Callable[[Expr, float], Expr]) -> Fit:
        """Fit a step of size `h`, given ``at(expression, fraction of the step)``."""
        if not self._outputs:
            return Fit((self._piece, self._piece), self._sources, self._sources)
        samples = traced([at(self._sources, node) for node in _NODES])
        coefficients = np.vstack([_FIT[:-1] @ (samples - samples[0]), samples[:1]])
        errors = traced(sum(abs(at(self._sources, s) - horner(coefficients, s)) for s in _CHECKS))
        for i in np.flatnonzero(self._varies):
            # What was read from inside this very step was extrapolated, and is now known.
            delay, own = self._system.delays[i], slice(*self._ends[i : i + 2])
            s = 1 - at(delay.duration, 1) / h
            missed = abs(at(delay.output, 1) - horner(coefficients[:, own], s))
            errors[own] += np.where((s > 0) & (self._upcoming[i] == np.inf), missed, 0.0)
        piece = traced(flat(at(self._indices, 1), self._system.t, 1 / h, coefficients.T))
        return Fit((self._piece, piece), samples[-1], errors)

    def keep(self) -> None:
        """Add the fitted step to the history."""
        if count := len(self._outputs):
            self._add(self._piece[count:], self._last + 1)
            self._program.assign((self._cursors, self._piece[:count]))

    def make_room(self) -> Operand:
        """Drop what no delay will read again, if room is short. Tell whether enough is left."""
        if not self._outputs:
            return True
        p, size = self._program, piece_size(self._system)
        dropped, k, enough = (p.variable(name) for name in ("dropped", "copied", "enough_room"))
        oldest = self._system.t - np.max(traced([delay.longest for delay in self._system.delays]))
        p.assign((enough, 1))
        with p.when(~traced(self.has_room)):
            needed = each("seek", oldest - self._slack, np.min(self._cursors), data=STARTS)
            p.assign((dropped, np.maximum(needed - self._first - 2, 0)))
            p.assign((self._last, self._last - dropped), (k, self._first + 1))
            with p.loop(k <= self._last + 1):
                p.store(STARTS, k, load(STARTS, k + dropped))
                p.store(PIECES, k * size, load(PIECES, (k + dropped) * size + np.arange(size)))
                p.assign((k, k + 1))
            p.assign(
                (self._cursors, np.maximum(self._cursors - dropped, self._first)),
                (enough, 2 * (self._last - self._first) < self._room),
            )
        return traced(enough != 0)

    def shift(self, dt: Expr) -> None:
        """Take `dt` from all the times that are kept, as when the origin of time moves."""
        if not self._outputs:
            return
        p, k, count = self._program, self._program.variable("shifted"), len(self._outputs)
        p.assign((self._since, self._since - dt), (self._upcoming, self._upcoming - dt))
        p.assign((k, self._first))
        with p.loop(k < self._first + self._room):
            p.store(STARTS, k, load(STARTS, k) - dt)
            row = k * piece_size(self._system)
            p.store(PIECES, row, load(PIECES, row) - dt)
            p.store(JUMPS, k * count, load(JUMPS, k * count + np.arange(count)) - dt)
            p.assign((k, k + 1))

    def _moves(self) -> Expr:
        """Return 1 for each delay whose next jump is due, -1 if it has gone back, and else 0."""
        moves = np.where(self._varies, 1.0 * self._forwards - self._backwards, 0.0)
        moves[~self._varies] = self.instants <= self._system.t + self._slack
        return self.resolve(traced(moves))

    def _jump(self, numbers: Expr) -> Expr:
        """Return the time of each delay's jump with the given number."""
        rows = self._first + numbers % np.maximum(self._room, 1)
        return load(JUMPS, rows * len(numbers) + np.arange(len(numbers)))

    def _hold(self) -> None:
        """Add a piece with the present values, which a variable delay may read at once."""
        if self._varies.any():
            t, values = self._system.t, self.resolve(self._sources)
            coefficients = np.vstack([np.zeros((len(_NODES) - 1, len(values))), values])
            is_held = (load(STARTS, self._last) == t) & (self._last > self._first)
            self._add(traced(flat(t, 0.0, coefficients.T)), self._last + ~is_held)

    def _add(self, row: Expr, index: Expr) -> None:
        p, place = self._program, self._place
        p.assign((place, index))
        p.store(PIECES, place * len(row), row)
        p.store(STARTS, place, [row[0], np.inf])
        p.assign((self._last, place))

    def _index(self, i: int, delay: DelayLine) -> Expr:
        """Return the piece that a delay reads, which is never one beyond a jump."""
        then = self._system.t - delay.duration
        side = np.maximum(np.minimum(then, self._upcoming[i] - self._slack / 32), self._since[i])
        return each("seek", np.minimum(side, self._system.t), self._cursors[i], data=STARTS)

    def _read(self, i: int, delay: DelayLine) -> Expr:
        index = self._indices[i]
        row = index * piece_size(self._system)
        fraction = (self._system.t - delay.duration - load(PIECES, row)) * load(PIECES, row + 1)
        furthest = np.where(index == self._last, _EXTRAPOLATION, 1) if delay.is_variable else 1
        first = 2 + len(_NODES) * np.arange(self._ends[i], self._ends[i + 1])
        coefficients = [load(PIECES, row + (first + k)) for k in range(len(_NODES))]
        # The pieces next to a jump can be shorter than the rounding of the time.
        value = horner(coefficients, np.clip(fraction, 0, furthest))
        return np.where(self._since[i] == -np.inf, delay.initial, value)


def with_delays(system: System, value: Expr, outputs: Sequence[Expr]) -> Expr:
    """Return `value` with `outputs` for the delayed signals, of which one may start as another."""
    symbols = tuple(delay.output for delay in system.delays)
    for _ in symbols:
        value = replace(value, symbols, tuple(outputs))
        if not depends_on(value, *symbols):
            break
    return value


def piece_size(system: System) -> int:
    """Return how many numbers a row of `PIECES` has."""
    return 2 + len(_NODES) * sum(len(delay.source) for delay in system.delays)


def allot(frame: Frame, system: System, room: int = _FIRST_ROOM) -> None:
    """Give each run of `frame` so much `room` for its history, and keep what it has."""
    old_first, old_room = frame["history_start"].astype(int), frame["history_room"].astype(int)
    first = len(_IDLE_STARTS) + room * np.arange(frame.runs)
    for table, width in ((STARTS, 1), (PIECES, piece_size(system)), (JUMPS, len(system.delays))):
        new = np.zeros((first[-1] + room, width))
        for run in np.flatnonzero(old_room):
            start, count = old_first[run], old_room[run]
            old = frame.memory[table].reshape(-1, width)[start : start + count]
            if table is JUMPS:
                numbers = frame["jumps_queued"][run].astype(int) - 1 - np.arange(count)[:, None]
                columns = np.arange(width)
                new[first[run] + numbers % room, columns] = old[numbers % count, columns]
            else:
                new[first[run] : first[run] + count] = old
        frame.attach(table, new)
    frame.memory[STARTS][: len(_IDLE_STARTS)] = _IDLE_STARTS
    frame["last_piece"] += first - old_first
    frame["cursors"] += (first - old_first)[:, None]
    frame["history_start"], frame["history_room"] = first, room
