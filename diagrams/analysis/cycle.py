"""Expressions over one cycle of the dither, with the slow states frozen."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from seekblocks.diagrams.analysis.balance import Balance
from seekblocks.diagrams.analysis.grids import PhaseGrid
from seekblocks.diagrams.analysis.memories import DynamicElement
from seekblocks.solver.codegen.jit import vector_lanes
from seekblocks.solver.codegen.kernel import Frame, Kernel
from seekblocks.solver.graph.calls import black_boxes
from seekblocks.solver.graph.derivatives import finite_slopes, sparse_entries, sparse_jacobian
from seekblocks.solver.graph.evaluation import evaluate
from seekblocks.solver.graph.nodes import ONE, TESTS, Node, apply, in_order, substitute, symbol
from seekblocks.solver.graph.program import Program
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import flat, traced

_SLOW, _PHASE, _RIPPLE = 1, 2, 4

_JUMPS = {"floor", "rint", "mod", "search", *TESTS}


class Ripples:
    """What some memories swing by about their means, as symbols.

    A held state has a second one, for its value just before an instant. `gates` has a slow factor
    for the ripples that are not there from the start.
    """

    def __init__(
        self, carriers: Sequence[DynamicElement], gates: Mapping[Node, Node] | None = None
    ) -> None:
        self.carriers, self.gates = carriers, gates or {}
        self.symbols = {m.symbol: symbol("ripple") for m in carriers}
        self.before = {m.symbol: symbol("ripple") for m in carriers if m.kind == "held"}
        self.unknowns = [self.before.get(x, ripple) for x, ripple in self.symbols.items()]

    def added(self, roots: Iterable[Node], at_instants: bool = False) -> list[Node]:
        """Return `roots` with each carrier as its mean, which keeps its symbol, plus its ripple."""
        ripples = self.symbols | (self.before if at_instants else {})
        gated = {x: apply("mul", self.gates.get(x, ONE), ripple) for x, ripple in ripples.items()}
        return substitute(roots, {x: apply("add", x, ripple) for x, ripple in gated.items()})

    def sources(self) -> list[Node]:
        """Return what drives each carrier."""
        drives = [m.source for m in self.carriers]
        choices = zip(self.carriers, self.added(drives), self.added(drives, True), strict=True)
        return [sampled if m.kind == "held" else plain for m, plain, sampled in choices]


class Cycle:
    """Computes `values` at each point of a grid, with the carriers in their periodic steady state.

    Attributes
    ----------
    inputs
        The slow expressions that the values depend on.
    has_constant_slopes
        Whether the carriers are linear in each other, except for jumps.
    """

    def __init__(
        self, values: list[Node], ripples: Ripples, phases: list[Node], grid: PhaseGrid
    ) -> None:
        sources = ripples.sources()
        swinging = [*ripples.unknowns, *(ripples.symbols[x] for x in ripples.before)]
        pattern, slopes = sparse_entries(sparse_jacobian(sources, swinging))

        kinds = _kinds([*values, *sources, *slopes], phases, swinging)
        self.inputs = _frontier([*values, *sources, *slopes], kinds, _SLOW)
        waves = dict(zip(phases, grid.phases, strict=True))

        def compiled(roots: list[Node]) -> _Pointwise:
            return _Pointwise(roots, self.inputs, _frontier(roots, kinds, _PHASE), swinging, waves)

        self._values = compiled(values)
        self.has_constant_slopes = not any(kinds[slope] & (_PHASE | _RIPPLE) for slope in slopes)
        # A sign, a comparison or a rounding has the slope 0, and yet passes a ripple on.
        jumps = any(node.op in _JUMPS and kinds[node] & _RIPPLE for node in in_order(sources))
        self._balance: Balance | None = None
        if sources:
            fixed = np.array([s.data for s in slopes if s.is_constant], dtype=float)
            self._balance = Balance(
                ripples.carriers,
                grid,
                compiled(sources),
                finite_slopes(fixed) if fixed.size == len(slopes) else compiled(slopes),
                pattern,
                linear=self.has_constant_slopes and not jumps,
            )

    def __call__(self, inputs: Floats) -> Floats:
        """Return the values, by point and entry."""
        return self._values(inputs, self._balance(inputs) if self._balance else None)


class _Pointwise:
    """Expressions, compiled once and run for all points of a grid as the runs of a sweep are."""

    def __init__(
        self,
        roots: list[Node],
        inputs: list[Node],
        tabulated: list[Node],
        ripples: list[Node],
        phases: Mapping[Node, Floats],
    ) -> None:
        program, symbols = Program(), dict[Node, Node]()
        for name, nodes in (("inputs", inputs), ("waves", tabulated), ("ripples", ripples)):
            symbols.update(zip(nodes, flat(program.variable(name, len(nodes))), strict=True))
        values = substitute(roots, symbols)
        program.assign((program.variable("values", len(roots)), traced(values)))
        lanes = 1 if black_boxes(values) else vector_lanes()
        waves = evaluate(traced(tabulated), phases).T
        self._frame = Frame(Kernel(program, lanes), len(waves))
        self._frame["waves"], self._waves, self._factor = waves, waves, 1.0

    def __call__(self, inputs: Floats, ripples: Floats | None, factor: float = 1.0) -> Floats:
        """Return the values, with each wave's swing about its mean multiplied by `factor`."""
        if factor != self._factor:
            swings = self._waves - self._waves.mean(axis=0)
            self._frame["waves"], self._factor = self._waves + (factor - 1) * swings, factor
        self._frame["inputs"] = inputs
        if ripples is not None:
            self._frame["ripples"] = ripples
        self._frame.run()
        return self._frame["values"]


def _kinds(roots: list[Node], phases: list[Node], ripples: list[Node]) -> dict[Node, int]:
    """Tell which kinds of symbol each expression depends on."""
    kinds = dict.fromkeys(phases, _PHASE) | dict.fromkeys(ripples, _RIPPLE)
    for node in in_order(roots, dict(kinds)):
        kinds[node] = _SLOW if node.op == "symbol" else 0
        for arg in node.args:
            kinds[node] |= kinds[arg]
    return kinds


def _frontier(roots: list[Node], kinds: Mapping[Node, int], kind: int) -> list[Node]:
    """Return the largest parts of `roots` that depend on one kind of symbol only."""
    pure = {node: None for node, own in kinds.items() if own == kind}
    parts = [*roots, *(arg for node in in_order(roots, pure) for arg in node.args)]
    return [node for node in dict.fromkeys(parts) if node in pure]
