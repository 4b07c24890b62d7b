"""The past of delayed signals.

Each step leaves a polynomial for each signal. A jump in a signal is queued, and becomes an event
when it comes out of the delay, so that no step or polynomial straddles it.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from seekblocks.solver.codegen.kernel import Frame
from seekblocks.solver.codegen.program import Program
from seekblocks.solver.graph.calls import depends_on, replace
from seekblocks.solver.graph.tables import Table
from seekblocks.solver.graph.tracer import each, flat, load, traced
from seekblocks.solver.system import DelayLine, System

STEPS_AT_ONCE = 1024
"""How many steps a method may take before it returns to the driver."""

_STARTS, _PIECES, _JUMPS = Table(), Table(), Table()

# Where in a step the signals are sampled, and the map from samples to polynomial coefficients.
# The places are uneven, or the equal stairs of a quantiser could pass for a smooth signal.
_NODES = np.array([0, 0.173, 0.479, 0.811, 1])
_FIT = np.linalg.inv(np.vander(_NODES))

# A relative change at an event that is smaller than this is rounding, not a jump.
_JUMP = 1e-12


class History:
    """The statements and expressions that keep and read the past. Without delays they are empty.

    A piece is a step's size, followed by the coefficients of each entry of each signal. Row i of
    the jumps holds the time of each delay's jump number i, and a delay has `passed` some of those
    that it has `queued`.
    """

    def __init__(self, program: Program, system: System, slack: Any) -> None:
        self._program, self._system, self._slack = program, system, slack
        delays = system.delays
        self._sources = traced(flat(*(delay.source for delay in delays)))
        self._count, self._room = program.variable("pieces"), program.variable("room")
        self._passed = program.variable("jumps_passed", len(delays))
        self._queued = program.variable("jumps_queued", len(delays))
        self._since = program.variable("latest_jump", len(delays))
        self._before = program.variable("before_event", len(self._sources))
        self._piece = program.variable("piece", 1 + piece_size(system) if delays else 0)
        waiting = load(_JUMPS, self._passed * len(delays) + np.arange(len(delays)))
        self._upcoming = np.where(self._passed < self._queued, waiting, np.inf)
        self.instants = self._upcoming + [delay.fixed_duration for delay in delays]
        used = np.max(np.append(self._queued, self._count))
        self.is_full = used + 2 * STEPS_AT_ONCE > self._room if delays else False
        self._ends = np.cumsum([0, *(len(delay.source) for delay in delays)])
        self._outputs = tuple(self._read(i, delay) for i, delay in enumerate(delays))

    def resolve(self, value: Any) -> Any:
        """Return `value` with its delayed signals read from the history."""
        return with_delays(self._system, value, self._outputs)

    @contextlib.contextmanager
    def event(self, now: Any) -> Iterator[None]:
        """Wrap an event's statements: let out the jumps that are due, and queue the new ones."""
        p, sources, due = self._program, self.resolve(self._sources), self.instants <= now
        p.assign(
            (self._before, sources),
            (self._since, np.where(due, self._upcoming, self._since)),
            (self._passed, self._passed + due),
        )
        yield
        self.queue(abs(sources - self._before) > _JUMP * abs(sources))

    def queue(self, jumped: Any) -> None:
        """Note a jump at the present time in each delay whose signal has `jumped` in some entry."""
        p = self._program
        for i, queued in enumerate(self._queued):
            with p.when(np.any(jumped[self._ends[i] : self._ends[i + 1]])):
                p.store(_JUMPS, queued * len(self._queued) + i, self._system.t)
                p.assign((queued, queued + 1))

    def fit(self, h: Any, at: Callable[[Any, float], Any]) -> tuple[Any, Any, Any]:
        """Fit a step of size `h`, given ``at(expression, fraction of the step)``.

        Return the assignment that `keep` relies on, the signals, and their estimated errors.
        """
        if not self._outputs:
            return (self._piece, self._piece), self._sources, self._sources
        samples = traced([at(self._sources, node) for node in _NODES])
        coefficients = _FIT[:-1] @ (samples - samples[0])
        piece = flat(self._system.t, h, np.vstack([coefficients, samples[:1]]).T)
        # The quartic term, at its largest, bounds what a cubic would miss; this fit misses less.
        return (self._piece, piece), samples[-1], coefficients[0] / 4096

    def keep(self) -> None:
        """Add the fitted step to the history."""
        if self._outputs:
            self._program.store(_STARTS, self._count, self._piece[0])
            self._program.store(_PIECES, self._count * piece_size(self._system), self._piece[1:])
            self._program.assign((self._count, self._count + 1))

    def _read(self, i: int, delay: DelayLine) -> Any:
        then = self._system.t - delay.fixed_duration
        side = np.maximum(np.minimum(then, self._upcoming[i] - self._slack / 32), self._since[i])
        index = np.fmax(each("search", side, self._count, data=_STARTS) - 1, 0)
        row = index * piece_size(self._system)
        # The pieces next to a jump can be shorter than the rounding of `then`.
        fraction = np.clip((then - load(_STARTS, index)) / load(_PIECES, row), 0, 1)
        first = row + 1 + len(_NODES) * np.arange(self._ends[i], self._ends[i + 1])
        coefficients = (load(_PIECES, first + k) for k in range(len(_NODES)))
        value = functools.reduce(lambda total, c: total * fraction + c, coefficients)
        return np.where(self._since[i] == -np.inf, delay.initial, value)


def with_delays(system: System, value: Any, outputs: Sequence[Any]) -> Any:
    """Return `value` with `outputs` for the delayed signals, of which one may start as another."""
    symbols = tuple(delay.output for delay in system.delays)
    for _ in symbols:
        value = replace(value, symbols, tuple(outputs))
        if not depends_on(value, *symbols):
            break
    return value


def piece_size(system: System) -> int:
    """Return how many numbers each step leaves."""
    return 1 + len(_NODES) * sum(len(delay.source) for delay in system.delays)


def begin_history(frame: Frame, system: System) -> None:
    """Give a run an empty history, whose first jump is its start."""
    frame["latest_jump"], frame["jumps_queued"] = -np.inf, 1
    frame.attach(_STARTS, np.empty(0))
    frame.attach(_PIECES, np.empty(0))
    frame.attach(_JUMPS, np.full(len(system.delays), frame["t"][0]))
    make_room(frame, system)


def make_room(frame: Frame, system: System) -> None:
    """Drop what no delay will read again, and leave room for as much as remains."""
    count, passed = int(frame["pieces"][0]), int(frame["jumps_passed"].min())
    oldest = frame["t"][0] - max(delay.fixed_duration for delay in system.delays)
    first = max(int(np.searchsorted(frame.memory[_STARTS][:count], oldest)) - 2, 0)
    queued = int(frame["jumps_queued"].max())
    room = 2 * max(count - first, queued - passed) + 16 * STEPS_AT_ONCE
    for table, width, start, end in (
        (_STARTS, 1, first, count),
        (_PIECES, piece_size(system), first, count),
        (_JUMPS, len(system.delays), passed, queued),
    ):
        kept = frame.memory[table][start * width : end * width]
        frame.attach(table, np.pad(kept, (0, room * width - len(kept))))
    frame["pieces"], frame["room"] = count - first, room
    for name in ("jumps_passed", "jumps_queued"):
        frame[name] -= passed


def hermite(x0: Any, rate0: Any, x1: Any, rate1: Any, h: Any, s: Any) -> Any:
    """Return the cubic through both ends of a step, at the fraction `s` of it."""
    return x0 + s * s * (3 - 2 * s) * (x1 - x0) + h * s * (1 - s) * ((1 - s) * rate0 - s * rate1)
