"""A diagram in sampled time, as it runs while every reading is good."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping

import numpy as np

from seekblocks.diagrams.model.rounds import Rounds
from seekblocks.diagrams.run.live.advancing import Advance, instants_per_sample
from seekblocks.diagrams.run.live.events import event_faults, independent_of
from seekblocks.diagrams.run.live.lateness import paired
from seekblocks.diagrams.run.live.memory import (
    ControllerMemory,
    SampleClock,
    SampledPast,
    count_ticks,
    shifted,
)
from seekblocks.diagrams.run.live.open_loop import OpenLoop
from seekblocks.solver.graph.calls import depends_on, replace
from seekblocks.solver.graph.nodes import Node, downstream, substitute, symbol, symbols_in
from seekblocks.solver.graph.tracer import Expr, Values, as_expr, flat, nodes_of, traced
from seekblocks.solver.methods.history import with_delays
from seekblocks.solver.system import Event


class Sampled:
    """Declares a diagram's memory, and says how a sample changes it.

    A sample has two halves. Before the measurement, the instants that are due pass, and the updates
    and state events that need no measurement take place: `asked` gives expressions as they are
    then. With the measurement the others follow, and every block moves on with its inputs held.

    Parameters
    ----------
    reading
        What this sample takes for the measurements, whose own symbols remember the last one.
    started, updating
        Whether the states have had their first values, and whether the measurement is steering.

    Attributes
    ----------
    steered
        For each entry of the memory that the measurement reaches, its value if it is to stand.
    unmeasured
        The symbols that hold a stand-in until the first measurement.
    faults
        What can go wrong with the state events of a sample.
    """

    def __init__(
        self,
        loop: OpenLoop,
        memory: ControllerMemory,
        period: float,
        delay: int,
        *,
        reading: Expr,
        started: Expr,
        updating: Expr,
    ) -> None:
        self._loop, self._memory, s = loop, memory, loop.system
        self._clock = SampleClock(memory, s, period)
        self._declare_states()
        self._lines = [
            SampledPast(memory, f"{m.path}.delay{i}", delayed, period)
            for m in loop.models.values()
            for i, delayed in enumerate(d for d in s.delays if d.owner == m.path)
        ]
        self._present = self._schedules(period)
        reads = {line.delay: line.read() for line in self._lines}
        for delay_line, read in reads.items():
            read = with_delays(s, read, [reads[other] for other in s.delays])
            self._present |= _pairs(delay_line.output, substitute(flat(read), self._present))
        after = _pairs(flat(s.held, s.x), flat(s.updates, s.resets))
        self._updates = {x: value for x, value in after.items() if value is not x}
        measured = flat(*loop.measured.values())

        advance = Advance(loop, period)
        self.longest, moves = advance.longest, dict(advance.states)
        informed = set(loop.informed)
        for line in self._lines:
            moves |= _pairs(flat(line.ages, line.samples), flat(*line.push(s.dt)))
            if informed.intersection(flat(line.delay.output)):
                informed.update(flat(line.ages, line.samples))
        first = {x: value for x, value in loop.first_values.items() if x in informed}
        tests = {node: node for e in s.events for node in flat(e.condition, e.values)}
        instant = dict(self._updates)
        past = self._pair_with_past([moves, self._updates, first, tests], informed, delay)
        events = [_with(event, tests) for event in s.events]

        first = _resolved(dict(zip(first, self._updated(first.values()), strict=True)))
        affected = downstream(first.values(), measured)
        self.unmeasured = {*measured, *(x for x, value in first.items() if value in affected)}
        given = _pairs(measured, reading)
        starts = substitute(substitute(first.values(), self._present), given)
        given |= _pairs([*first], np.where(started, traced([*first]), traced(starts)))
        self._early = self._before_measuring(instant, events, started, updating)

        def whole(values: Iterable[Node]) -> list[Node]:
            return substitute(substitute(self._updated(values), self._present), given)

        rounds = Rounds(s, events)
        moves |= past | _pairs(s.held, s.held) | _pairs(s.ticks, s.ticks)
        moves = dict(zip(moves, substitute(moves.values(), rounds.states), strict=True))
        faults, watches = event_faults(dataclasses.replace(s, events=tuple(events)), rounds, memory)
        informed.update(x for x, value in watches.items() if depends_on(value, [*loop.informed]))
        occur = as_expr(whole(flat(*(fault.occurs for fault in faults))))
        self.faults = [f._replace(occurs=now) for f, now in zip(faults, occur, strict=True)]
        memory.set([*moves, *watches], whole([*moves.values(), *watches.values()]))
        memory.set(measured, reading)
        self.steered = {x: self._early.get(x, x) for x in memory.next if x in informed}

    def asked(self, value: Expr) -> Expr:
        """Return an expression of the system in terms of the memory, before the measurement."""
        nodes = substitute(flat(value), self._present | self._early)
        return as_expr(nodes).reshape(nodes_of(value).shape)

    def _declare_states(self) -> None:
        memory, loop = self._memory, self._loop
        exact = flat(loop.system.x[loop.system.exact])
        anchors: dict[Node, Node] = {}
        memory.declare("seed", loop.snapshot.seed, loop.system.seed)
        for name, symbols in loop.measured.items():
            memory.declare(f"{loop.cut.measured[name]}.latest", loop.cut.typical[name], symbols)
        for path, model in loop.models.items():
            probe = loop.snapshot.probes[path]
            for name, symbols in model.states.items():
                memory.declare(f"{path}.{name}", probe.states[name], symbols)
                if flat(symbols)[0] in exact:
                    anchor = memory.declare(f"{path}.{name}.anchor", probe.states[name])
                    anchors |= _pairs(symbols, anchor)
            if model.instant is not None:
                memory.declare(f"{path}.ticks", probe.ticks_before, model.ticks)
            for event in model.events:
                memory.declare(f"{event.name}.holds", not event.at_start, event.memory)
        if exact:
            memory.set(exact, self._clock.follow_flows(traced([anchors[x] for x in exact])))

    def _schedules(self, period: float) -> dict[Node, Node]:
        """Return which schedules have an instant now, and their counts with it."""
        s, now = self._loop.system, self._clock.now
        counts = [
            count_ticks(
                m.ticks,
                functools.partial(replace, m.instant, m.ticks),
                now,
                instants_per_sample(self._loop, m, period),
            )
            for m in self._loop.models.values()
            if m.instant is not None
        ]
        return _pairs(s.ticks, counts) | _pairs(s.due, s.instants <= now)

    def _before_measuring(
        self, updates: Mapping[Node, Node], events: list[Event], started: Expr, updating: Expr
    ) -> dict[Node, Node]:
        """Return the states after the updates and events that do not wait for the measurement."""
        loop, measured = self._loop, flat(*self._loop.measured.values())
        waiting = downstream(updates.values(), measured)
        early = {x: value for x, value in updates.items() if value not in waiting}
        events = independent_of({*measured, *(updates.keys() - early.keys())}, events)
        fired = Rounds(loop.system, events).states
        early |= zip(fired, substitute(fired.values(), early), strict=True)
        unsure = downstream([early[x] for x in fired], self.unmeasured)
        for x, new in zip(early, substitute(early.values(), self._present), strict=True):
            counts = updating & (started != 0) if early[x] in unsure else updating
            (early[x],) = flat(
                np.where(counts, as_expr(new), as_expr(x)) if x in loop.informed else new
            )
        return early

    def _updated(self, values: Iterable[Node]) -> list[Node]:
        return substitute(values, self._updates)

    def _pair_with_past(
        self, parts: list[dict[Node, Node]], informed: set[Node], delay: int
    ) -> dict[Node, Node]:
        """Delay what modulates the measurement in `parts`, and return how its past moves on."""
        if not delay:
            return {}
        s = self._loop.system
        known = flat(s.t, s.x, s.held, s.ticks, *(d.output for d in s.delays))
        past = {x: symbol(x.data) for x in known if x not in informed}
        updated = {
            self._updates[x]: past[x] for x in flat(s.held) if x in past and x in self._updates
        }
        for part in parts:
            part |= zip(part, paired([*part.values()], informed, past | updated), strict=True)
        used = symbols_in(value for part in parts for value in part.values())
        moves: dict[Node, Node] = {}
        for x, oldest in past.items():
            if oldest in used:
                register = traced([*(symbol(x.data) for _ in range(delay - 1)), oldest])
                start = np.full(delay, self._loop.at_start(x))
                self._memory.declare(f"{x.data} past", start, register)
                moves |= _pairs(register, shifted(register, x))
        return moves


def _pairs(symbols: Values, values: Values) -> dict[Node, Node]:
    return dict(zip(flat(symbols), flat(values), strict=True))


def _with(event: Event, new: Mapping[Node, Node]) -> Event:
    condition, *values = (new[node] for node in flat(event.condition, event.values))
    return dataclasses.replace(event, condition=as_expr(condition), values=as_expr(values))


def _resolved(first: dict[Node, Node]) -> dict[Node, Node]:
    """Express first values without each other, as far as no loop stands in the way."""
    done: dict[Node, Node] = {}
    waiting = {x: symbols_in([value]) & first.keys() for x, value in first.items()}
    while waiting:
        ready = [x for x, needed in waiting.items() if needed <= done.keys()] or [*waiting]
        done |= zip(ready, substitute([first[x] for x in ready], done), strict=True)
        waiting = {x: needed for x, needed in waiting.items() if x not in done}
    return done
