"""How long an experiment on a model must last, and how long it may."""

import dataclasses
from typing import Any

import numpy as np

from seekblocks.diagrams.analysis.memories import first_values, held_memories
from seekblocks.diagrams.model.assembler import Assembly, Snapshot
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.netlist import flatten
from seekblocks.solver.features import Feature
from seekblocks.solver.graph.derivatives import finite_slopes, jacobian
from seekblocks.solver.graph.evaluation import evaluate
from seekblocks.solver.graph.nodes import ZERO, Node, in_order, substitute
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import flat
from seekblocks.solver.system import System
from seekblocks.solver.timing import angular_frequencies, schedules

# About how many steps one run may take. Work is counted in steps and not in seconds, so that the
# answer is the same on every machine.
_MOST_STEPS, _MOST_STEPS_WITH_CALLS = 1e6, 5e4

_STEPS_PER_CYCLE = 16


@dataclasses.dataclass(frozen=True)
class TimeScales:
    """The times that a model's equations show at its start.

    Attributes
    ----------
    memory
        The slowest time constant, plus all delays and the longest sampling period.
    fastest_rate
        One over the fastest time constant.
    sampling_rate, hold
        The number of scheduled instants in a second, and the longest period of a sampled state.
    periods
        Those of the waves that drive the model.
    drifts
        Whether time drives the model in any other way than through noise.
    noisy
        Whether two runs may differ by chance.
    calls, repeatable
        Whether the model calls code that cannot be traced, and whether that repeats its answers.
    """

    memory: float
    fastest_rate: float
    sampling_rate: float
    hold: float
    periods: Floats
    drifts: bool
    noisy: bool
    calls: bool
    repeatable: bool

    def longest_run(self, cycle: float = np.inf) -> float:
        """Return the longest duration that is affordable with a dither of the period `cycle`."""
        pace = _STEPS_PER_CYCLE / self.periods.min(initial=cycle) + self.sampling_rate
        pace += 0 if self.repeatable else self.fastest_rate
        return (_MOST_STEPS_WITH_CALLS if self.calls else _MOST_STEPS) / pace if pace else np.inf

    def options(self, cycle: float, rtol: float) -> dict[str, Any]:
        """Return options of `sweep`. Step control would chase the noise of a noisy function."""
        if self.repeatable:
            return {"rtol": rtol, "progress": False}
        rate = max(_STEPS_PER_CYCLE / self.periods.min(initial=cycle), self.fastest_rate)
        return {"step": 1 / rate, "progress": False}


def time_scales(d: Diagram, *signals: str) -> TimeScales:
    """Read the time scales of a diagram, in which `signals` will be measured."""
    assembly = Assembly(Snapshot(flatten(d)))
    system = assembly.system
    known = first_values(system, assembly.start(assembly.snapshot))
    # A call is left out, as it may be noisy or slow.
    calls = {node: ZERO for node in in_order(system.roots) if _calls_out(node)}
    rates = substitute(flat(system.rates[system.free]), calls)
    slopes = finite_slopes(evaluate(jacobian(rates, system.x[system.free]), known))
    poles = abs(np.linalg.eigvals(slopes)) if rates else np.empty(0)
    poles = poles[poles > 1e-9 * poles.max(initial=0)]
    spans = [instant(np.array([0.0, 64.0])) for instant in schedules(system, known)]
    spacings = np.array([np.ptp(span) / 64 for span in spans if np.isfinite(span).all()])
    spacings = spacings[spacings > 0]
    delays = sum(float(evaluate(delay.longest, known)) for delay in system.delays)
    omega = evaluate(angular_frequencies(system), known)
    repeatable = all(box.repeatable for box in system.black_boxes)
    return TimeScales(
        memory=1 / poles.min(initial=np.inf) + delays + spacings.max(initial=0),
        fastest_rate=poles.max(initial=0),
        sampling_rate=float(np.sum(1 / spacings)),
        hold=float(np.nanmax([0, *(memory.time for memory in held_memories(system))])),
        periods=2 * np.pi / omega[omega > 0],
        drifts=_drifts(system, signals),
        noisy=Feature.NOISE in system.features or not repeatable,
        calls=bool(calls),
        repeatable=repeatable,
    )


def _calls_out(node: Node) -> bool:
    return node.op == "item" and hasattr(node.args[0].data, "repeatable")


def _drifts(system: System, signals: tuple[str, ...]) -> bool:
    roots = flat(system.dynamics, *map(system.signal, signals))
    noise = dict.fromkeys(node for node in in_order(roots) if node.op == "uniform")
    clocks = flat(system.t, system.ticks, system.x[system.exact])
    return not set(in_order(roots, noise)).isdisjoint(clocks)
