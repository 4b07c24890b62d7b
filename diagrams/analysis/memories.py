"""A system's memories, which are its states, delays and samples, and how each passes a wave."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from seekblocks.blocks.parameters import Value
from seekblocks.diagrams.analysis.grids import Complexes
from seekblocks.diagrams.analysis.phases import sampling
from seekblocks.solver.graph.calls import replace
from seekblocks.solver.graph.nodes import ONE, Node, apply, constant, substitute
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import flat, traced
from seekblocks.solver.system import Start, System


@dataclasses.dataclass(frozen=True, eq=False)
class DynamicElement:
    """One entry of a state or of a delayed signal, and the expression that drives it.

    `kind` is ``"state"``, ``"delay"`` or ``"held"``. `time` is the delay or the sampling period,
    and NaN for a state, a variable delay or uneven sampling.
    """

    symbol: Node
    source: Node
    kind: str
    time: float = np.nan

    @property
    def free_source(self) -> Node:
        """`source` away from an integrator's limits, which choose a clipped rate in its place."""
        source = self.source
        while source.op == "where":
            source = source.args[2]
        return source

    def demand(self, nu: Floats) -> Complexes:
        """Return the phasor that `source` needs for `symbol` to have a unit one, at `nu` rad/s."""
        if self.kind == "state":
            return np.asarray(1j * nu, dtype=complex)
        return np.asarray(np.exp(1j * nu * self.time))

    def hold(self, nu: Floats) -> Complexes:
        """Return a held state's phasor between its instants, over that just before them."""
        return np.asarray(np.exp(0.5j * nu * self.time) * np.sinc(nu * self.time / (2 * np.pi)))


def memories(system: System) -> Iterator[DynamicElement]:
    """Yield the continuous states, the delayed signals and the discrete states, in that order."""
    for symbol, rate in zip(flat(system.x), flat(system.rates), strict=True):
        yield DynamicElement(symbol, rate, "state")
    for delay in system.delays:
        (length,) = flat(delay.duration)
        for symbol, source in zip(flat(delay.output), flat(delay.source), strict=True):
            yield DynamicElement(
                symbol, source, "delay", length.data if length.is_constant else np.nan
            )
    yield from _stamped(system, held_memories(system))


def first_values(system: System, start: Start) -> dict[Node, Value]:
    """Return every symbol's value at a start. A delay that begins with a signal counts as 0."""
    known = system.bind(start)
    for delay in system.delays:
        firsts = (node.data if node.is_constant else 0.0 for node in flat(delay.initial))
        known.update(zip(flat(delay.output), firsts, strict=True))
    return known


def _time_stamps(system: System, held: Iterable[DynamicElement]) -> dict[Node, Node]:
    """Return the value, just before an instant, of each `held` state that stores a clock's time.

    An update may divide by the time since the last one, as a periodic mean does. That is a whole
    period, and not the part of one at which the slow states happen to be frozen.
    """
    (t,) = flat(system.t)
    rates = dict(zip(flat(system.x), flat(system.rates), strict=True)) | {t: ONE}
    stamps = {}
    for memory in held:
        if (rate := rates.get(memory.source)) and np.isfinite(memory.time):
            # A clock may run for as long as a signal is a number, which in an analysis is always.
            rate = ONE if rate.op == "eq" and rate.args[0] is rate.args[1] else rate
            if rate.is_constant:
                stamps[memory.symbol] = apply(
                    "sub", memory.source, constant(rate.data * memory.time)
                )
    return stamps


def held_memories(system: System) -> list[DynamicElement]:
    """Return the discrete states, each with its sampling period."""
    schedules = {due: sampling(system, i) for i, due in enumerate(flat(system.due))}
    sources = replace(system.updates, system.due, np.ones(len(system.due), dtype=bool))
    if system.events:
        sources = replace(system.round.held, system.held, sources)
    held = []
    for symbol, update, source in zip(
        *map(flat, (system.held, system.updates, sources)), strict=True
    ):
        uniform = schedules.get(update.args[0]) if update.args else None
        held.append(DynamicElement(symbol, source, "held", uniform[1] if uniform else np.nan))
    return held


def sampled_sources(system: System) -> Iterator[list[DynamicElement]]:
    """Yield the discrete states that are updated together, with their updates at those instants."""
    timings = [sampling(system, i) for i in range(len(system.due))]
    dues, groups = dict(zip(flat(system.due), timings, strict=True)), defaultdict(list)
    for symbol, update in zip(flat(system.held), flat(system.updates), strict=True):
        if update is not symbol:
            groups[dues.get(update.args[0])].append((symbol, update))
    for timing, pairs in groups.items():
        symbols, updates = zip(*pairs, strict=True)
        sources = flat(replace(traced(updates), system.due, [t == timing for t in timings]))
        period = timing[1] if timing else np.nan
        yield _stamped(
            system, [DynamicElement(*p, "held", period) for p in zip(symbols, sources, strict=True)]
        )


def _stamped(system: System, held: list[DynamicElement]) -> list[DynamicElement]:
    sources = substitute([memory.source for memory in held], _time_stamps(system, held))
    return [dataclasses.replace(m, source=s) for m, s in zip(held, sources, strict=True)]
