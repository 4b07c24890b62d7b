"""Rewriting a system so that its periodic sources are functions of phase angles."""

import dataclasses
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.nodes import (
    ONE,
    OPERATIONS,
    Node,
    apply,
    in_order,
    special,
    substitute,
    symbol,
    symbols_in,
)
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import Tracer, flat, traced
from seekblocks.solver.system import Start, System

_WAVES = ("sin", "cos", "mod")

# A sum is opened up this far, which bounds the work on a long chain of sums.
_MOST_TERMS = 200


@dataclasses.dataclass(frozen=True, eq=False)
class Phased:
    """A system whose oscillators are gone, and whose waves are functions of `phases`.

    Attributes
    ----------
    phases, omega
        A symbol that stands for omega t, for each frequency in rad/s.
    kept, schedules
        The original system's states and schedules that remain.
    """

    system: System
    phases: list[Node]
    omega: Floats
    kept: list[int]
    schedules: list[int]

    def start(self, original: Start) -> Start:
        """Return a start of the original system as one of this."""
        return dataclasses.replace(
            original, x=original.x[self.kept], ticks=original.ticks[self.schedules]
        )

    def without(self, slow: NDArray[np.bool_]) -> "Phased":
        """Return a copy in which the phases that the mask `slow` picks are omega t again."""
        times = flat(self.omega * self.system.t)
        new = {p: time for p, time, chosen in zip(self.phases, times, slow, strict=True) if chosen}
        system = self.system.rewritten(lambda nodes: substitute(nodes, new))
        phases = [phase for phase in self.phases if phase not in new]
        return dataclasses.replace(self, system=system, phases=phases, omega=self.omega[~slow])

    def unscheduled(self) -> "Phased":
        """Return this without the schedules that only marked a dither's jumps and corners."""
        s, kept = self.system, []
        used = symbols_in(s.roots) if len(s.ticks) else set()
        for i in range(len(s.ticks)):
            span = np.ptp(np.nan_to_num(_instants(s, i, np.array([0.0, 64.0])), posinf=1e300))
            if used & {*flat(s.ticks[i], s.due[i])} or span > 64 * 2 * np.pi / self.omega.min():
                kept.append(i)
        rest = dataclasses.replace(
            s, ticks=s.ticks[kept], due=s.due[kept], instants=s.instants[kept]
        )
        return dataclasses.replace(self, system=rest, schedules=kept)


def phased(system: System, start: Start) -> Phased:
    """Find the waves of a system that has no tunable parameters."""
    forms = _exact_oscillators(system, start) | _plain_oscillators(system, start)
    waves = _Waves(system, start)
    kept = [i for i, node in enumerate(flat(system.x)) if node not in forms]
    result = system.keeping(kept).rewritten(lambda nodes: waves(substitute(nodes, forms)))
    omega = sorted(waves.phases)
    return Phased(
        result,
        [waves.phases[w] for w in omega],
        np.array(omega),
        kept,
        list(range(len(system.ticks))),
    )


def terms(root: Node) -> dict[Node, float]:
    """Write an expression as a sum with constant weights. The constant term's key is `ONE`."""
    found: dict[Node, float] = defaultdict(float)
    stack, budget = [(root, 1.0)], _MOST_TERMS
    while stack:
        node, weight = stack.pop()
        budget -= 1
        if node.is_constant:
            found[ONE] += weight * node.data
        elif budget > 0 and (parts := _summands(node)):
            stack += [(part, weight * factor) for part, factor in parts]
        else:
            found[node] += weight
    return {node: weight for node, weight in found.items() if weight}


def sampling(system: System, index: int) -> tuple[float, float] | None:
    """Return the first instant and the period of a schedule, or None if it is not uniform."""
    counts = np.array([0.0, 1.0, 2.0, 3.0, 1000.0])
    times = _instants(system, index, counts)
    if not np.isfinite(times).all():
        return None
    period = (times[-1] - times[0]) / counts[-1]
    uniform = period > 0 and np.allclose(times, times[0] + period * counts, 1e-9, 1e-9 * period)
    return (float(times[0]), float(period)) if uniform else None


def _instants(system: System, index: int, counts: Floats) -> Floats:
    return evaluate(system.instants[index], bind((system.ticks[index], counts)))


def _summands(node: Node) -> list[tuple[Node, float]]:
    match node.op, node.args:
        case "add" | "sub", (a, b):
            return [(a, 1.0), (b, 1.0 if node.op == "add" else -1.0)]
        case "neg", (a,):
            return [(a, -1.0)]
        case "mul", (a, b) if a.is_constant or b.is_constant:
            return [(b, a.data)] if a.is_constant else [(a, b.data)]
        case "div", (a, b) if b.is_constant and b.data:
            return [(a, 1 / b.data)]
    return []


def _exact_oscillators(system: System, start: Start) -> dict[Node, Node]:
    """Return, as functions of time, the states whose declared flows hold waves."""
    forms = flat(system.flow(start.x[system.exact], start.t, system.t - start.t))
    declared = zip(flat(system.x[system.exact]), flat(system.flows), forms, strict=True)
    return {x: form for x, flow, form in declared if any(n.op in _WAVES for n in in_order([flow]))}


def _plain_oscillators(system: System, start: Start) -> dict[Node, Node]:
    """Return, as functions of time, the pairs of states with p' = a q, q' = b p and a b < 0."""
    first = dict(zip(flat(system.x), start.x, strict=True))
    pairs = zip(flat(system.x[system.free]), flat(system.rates[system.free]), strict=True)
    links = {x: sums.popitem() for x, rate in pairs if len(sums := terms(rate)) == 1}
    forms = {}
    for p, (q, a) in links.items():
        partner, b = links.get(q, (None, 0.0))
        if partner is p and a * b < 0:
            omega = np.sqrt(-a * b)
            angle = omega * (system.t - start.t)
            (forms[p],) = flat(first[p] * np.cos(angle) + a * first[q] / omega * np.sin(angle))
    return forms


class _Waves:
    """Replaces the steadily growing part of each wave's argument by a phase."""

    def __init__(self, system: System, start: Start) -> None:
        self.system, self.phases = system, dict[float, Node]()
        # Each symbol that grows steadily, as its value at t = 0 and its rate.
        self.clocks = {flat(system.t)[0]: (0.0, 1.0)}
        columns = flat(system.x), flat(system.rates), flat(system.limits), start.x
        for x, rate, limit, first in zip(*columns, strict=True):
            if rate.is_constant and limit is x:
                self.clocks[x] = first - rate.data * start.t, rate.data
        self.counters = {node: i for i, node in enumerate(flat(system.ticks))}

    def __call__(self, roots: list[Node]) -> list[Node]:
        new: dict[Node, Node] = {}
        timely = {*self.counters, *flat(self.system.t)}
        for node in in_order(roots):
            if node.op != "symbol" and timely.issuperset(node.args):
                timely.add(node)
            args = tuple([new[arg] for arg in node.args])
            if node.op in _WAVES and (wave := self._wave(node.op, *args)) is not None:
                (new[node],) = flat(wave)
            elif (
                node.op == "where"
                and self.counters
                and node in timely
                and self._is_one_wave(*node.args[1:])
            ):
                new[node] = args[2]
            elif args == node.args:
                new[node] = node
            elif node.op in OPERATIONS:
                new[node] = apply(node.op, *args)
            else:
                new[node] = special(node.op, args, node.data)
        return [new[root] for root in roots]

    def _wave(self, op: str, argument: Node, modulus: Node | None = None) -> Any:
        if modulus is not None and not (modulus.is_constant and modulus.data > 0):
            return None
        turn = 2 * np.pi if modulus is None else modulus.data
        slope, rest = 0.0, traced(0.0)
        for node, weight in terms(argument).items():
            offset, rate = self.clocks.get(node, (Tracer(node), 0.0))
            slope, rest = slope + weight * rate, rest + weight * offset
        if not slope:
            return None if modulus is None else self._counted(argument, turn)
        angle = np.sign(slope) * self._phase(2 * np.pi * abs(slope) / turn)
        if modulus is not None:
            return (turn / (2 * np.pi) * angle + rest) % turn
        # Expanded, a phase that the loop modulates is a product like any other demodulation.
        if op == "cos":
            return np.cos(angle) * np.cos(rest) - np.sin(angle) * np.sin(rest)
        return np.sin(angle) * np.cos(rest) + np.cos(angle) * np.sin(rest)

    def _counted(self, argument: Node, turn: float) -> Any:
        """Return the remainder of a count of evenly spaced instants, as a function of a phase."""
        ticks, *others = symbols_in([argument]) or [argument]
        if others or ticks not in self.counters or set(terms(argument)) - {ticks, ONE}:
            return None
        if not (uniform := sampling(self.system, self.counters[ticks])):
            return None
        first, period = uniform
        omega = 2 * np.pi * abs(terms(argument)[ticks]) / (turn * period)
        count = np.floor((self._phase(omega) / omega - first) / period) + 1
        return Tracer(substitute([argument], {ticks: flat(count)[0]})[0]) % turn

    def _is_one_wave(self, counted: Node, timed: Node) -> bool:
        """Tell whether a count of instants and a function of time agree between the instants.

        A square wave reads the time, but at a jump it asks its schedule which side it is on.
        """
        (t,) = flat(self.system.t)
        ticks, *others = symbols_in([counted]) or [counted]
        if others or ticks not in self.counters or symbols_in([timed]) != {t}:
            return False
        counts = np.arange(200.0)
        times = _instants(self.system, self.counters[ticks], counts)
        if not np.isfinite(times).all():
            return False
        apart = np.diff(times) > 1e-6 * np.diff(times).max()
        known = {t: (times[1:] + times[:-1])[apart] / 2, ticks: counts[1:][apart]}
        return bool(np.allclose(*evaluate([timed, counted], known)))

    def _phase(self, omega: float) -> Any:
        known = next((w for w in self.phases if abs(w - omega) <= 1e-12 * omega), omega)
        return Tracer(self.phases.setdefault(known, symbol("phase")))
