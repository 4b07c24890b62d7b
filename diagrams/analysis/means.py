"""The averaged equations of a system."""

import dataclasses
import functools
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from seekblocks.blocks.fmu.cosimulation import CoSimulation
from seekblocks.diagrams.analysis.cycle import Ripples
from seekblocks.diagrams.analysis.memories import DynamicElement
from seekblocks.diagrams.analysis.paths import Paths
from seekblocks.diagrams.analysis.quadrature import Quadrature
from seekblocks.solver.errors import DiagramError
from seekblocks.solver.features import Feature
from seekblocks.solver.graph.calls import BlackBox
from seekblocks.solver.graph.nodes import TESTS, ZERO, Node, apply, in_order, symbols_in
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import flat, traced, unknowns
from seekblocks.solver.system import DelayLine, System

AVERAGED_FEATURES = frozenset(
    {Feature.SCHEDULE, Feature.SAMPLED, Feature.LIMIT, Feature.REQUIREMENT, Feature.DELAY}
    | {Feature.NOISE, Feature.ALGEBRAIC_LOOP, Feature.BLACK_BOX}
)
"""The features through which a dither's path can be followed, and its mean be taken."""

_ROUGH = {"mod", "floor", "rint", "fabs", "min", "max", "asin", "acos", "load", *TESTS}

# With this many samples in a cycle or fewer, the square of the dither aliases onto the dither.
FEWEST_SAMPLES = 3


def averaged_system(paths: Paths) -> System:
    """Return the system with every expression replaced by its mean over the dither.

    A delay passes the dither on only once it has filled.
    """
    system = paths.model.system
    if not paths.model.phases:
        raise DiagramError(
            "There is no periodic dither to average over: no sine, cosine or remainder of time is "
            "in the equations. A stochastic dither, or one inside a black box, cannot be averaged. "
            "Simulate the diagram itself."
        )
    for reason in filter(None, map(obstacle, system.black_boxes)):
        raise DiagramError(f"The mean over the dither cannot be computed, as {reason}")
    carriers = needed_carriers(paths, [memory.source for memory in paths.memories.values()])
    _refuse_aliasing(carriers, paths.model.omega)
    gates = _gates(system, carriers)
    means = _Means(paths, Ripples(carriers, {x: flat(gate.output)[0] for x, gate in gates.items()}))
    # The rates have calls of their own, which spares them the work of the other signals.
    means(flat(system.rates, *(delay.source for delay in system.delays)))
    updates = traced(means(flat(system.updates), at_instants=True))
    mean = dataclasses.replace(system, updates=system.held, limits=system.x).rewritten(means)
    limits = _Means(paths, Ripples([]))(flat(system.limits))
    always = (dataclasses.replace(r, holds=r.holds > 1 - 1e-9) for r in mean.requirements)
    delays = (*mean.delays, *dict.fromkeys(gates.values()))
    return dataclasses.replace(
        mean, updates=updates, limits=traced(limits), requirements=tuple(always), delays=delays
    )


def needed_carriers(paths: Paths, roots: list[Node]) -> list[DynamicElement]:
    """Return the carriers whose ripple changes the mean of `roots`."""
    everything = Ripples(paths.carriers)
    products = _Means(paths, everything).nonlinear_parts(everything.added(roots))
    return carriers_behind(paths, products)


def carriers_behind(
    paths: Paths, roots: Iterable[Node], ends: Collection[Node] = ()
) -> list[DynamicElement]:
    """Return the carriers that `roots` depend on, directly or through each other, after `ends`."""
    sources = {m.symbol: m.source for m in paths.carriers if m.symbol not in ends}
    found: set[Node] = set()
    while fresh := symbols_in(roots) & sources.keys() - found:
        found |= fresh
        roots = [sources[symbol] for symbol in fresh]
    return [memory for memory in paths.carriers if memory.symbol in found]


class _Means:
    """Takes means: by linearity as far as it goes, and for the rest by a call of a quadrature."""

    def __init__(self, paths: Paths, ripples: Ripples) -> None:
        self.paths, self.ripples = paths, ripples
        self.known = dict.fromkeys([*ripples.symbols.values(), *ripples.before.values()], ZERO)
        self.fast = {*paths.model.phases, *self.known}

    def __call__(self, roots: list[Node], at_instants: bool = False) -> list[Node]:
        roots = self.ripples.added(roots, at_instants)
        if parts := self.nonlinear_parts(roots):
            self.known.update(zip(parts, self._quadrature(parts), strict=True))
        for node in in_order(roots, dict(self.known)):
            if node in self.fast and self._is_linear(node):
                args = [self.known.get(arg) if arg in self.fast else arg for arg in node.args]
                if all(args):
                    self.known[node] = apply(node.op, *filter(None, args))
        return [self.known[root] if root in self.fast else root for root in roots]

    def nonlinear_parts(self, roots: list[Node]) -> list[Node]:
        """Return the parts of `roots` whose means need a quadrature."""
        order = in_order(roots, self.known)
        for node in order:
            if not self.fast.isdisjoint(node.args):
                self.fast.add(node)
        wanted, parts = set(roots), []
        for node in reversed(order):
            if node in wanted and node in self.fast:
                if self._is_linear(node):
                    wanted.update(node.args)
                else:
                    parts.append(node)
        return parts

    def _is_linear(self, node: Node) -> bool:
        fast = [arg in self.fast for arg in node.args]
        match node.op:
            case "mul":
                return not all(fast)
            case "div":
                return not fast[1]
            case "where":
                return not fast[0]
        return node.op in ("add", "sub", "neg")

    def _quadrature(self, parts: list[Node]) -> list[Node]:
        model = self.paths.model
        mean = Quadrature(parts, self.ripples, model.phases, model.omega, self._is_rough)
        if not mean.inputs:
            return flat(mean(np.empty(0)))
        box = BlackBox(
            mean,
            [(len(mean.inputs),)],
            (len(parts),),
            "the average",
            repeatable=True,
            internal=True,
        )
        return flat(box(traced(mean.inputs)))

    @functools.cached_property
    def _is_rough(self) -> bool:
        return has_corners(self.paths.model.system.roots, self.paths.model.phases)


def _gates(system: System, carriers: Sequence[DynamicElement]) -> dict[Node, DelayLine]:
    """Return, for each delayed carrier, a delay as long whose output steps from 0 to 1."""
    gates, delayed = {}, {memory.symbol for memory in carriers}
    for delay in system.delays:
        filled = unknowns(f"{delay.owner}.filled", 1)
        gate = dataclasses.replace(
            delay, output=filled, source=traced([1.0]), initial=traced([0.0])
        )
        gates.update(dict.fromkeys(delayed.intersection(flat(delay.output)), gate))
    return gates


def has_corners(roots: list[Node], phases: list[Node]) -> bool:
    """Tell whether any wave, before it meets a state, has jumps or corners."""
    waves = set(phases)
    for node in in_order(roots):
        if not waves.isdisjoint(node.args) and all(a in waves or a.is_constant for a in node.args):
            if node.op in _ROUGH:
                return True
            waves.add(node)
    return False


def obstacle(box: BlackBox) -> str | None:
    """Return why a black box cannot be asked for values outside a run, and what to do instead."""
    if isinstance(getattr(box.function, "__self__", None), CoSimulation):
        return f"{box.owner} is an FMU, whose states are hidden. Give it a model made of blocks."
    if not box.repeatable:
        return (
            f"{box.owner} gives different values for the same input. Give it a noise-free model, "
            "and add a Noise block."
        )
    return None


def _refuse_aliasing(carriers: Sequence[DynamicElement], omega: Floats) -> None:
    for memory in carriers:
        if memory.kind == "held" and not 2 * np.pi / (omega.max() * memory.time) > FEWEST_SAMPLES:
            raise DiagramError(
                f"{memory.symbol.data} samples the dither unevenly, or no more than "
                f"{FEWEST_SAMPLES} times a cycle, so the average depends on where the samples "
                "fall. Sample faster, or simulate the diagram itself."
            )
