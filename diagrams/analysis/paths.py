"""The way that a dither takes through a system: where it enters, and where it is demodulated."""

import dataclasses
import functools
import operator
from collections import defaultdict
from collections.abc import Iterable, Iterator

import networkx as nx

from seekblocks.diagrams.analysis.memories import DynamicElement, memories
from seekblocks.diagrams.analysis.phases import Phased, terms
from seekblocks.solver.graph.nodes import Node, in_order, symbols_in
from seekblocks.solver.system import Start

# A wave this much slower than every dither is part of the problem, as a drifting optimum is.
_SLOW = 4


@dataclasses.dataclass(frozen=True, eq=False)
class Junction:
    """A `node` in which a wave from outside the loop, `reference`, meets a `signal` of the loop."""

    node: Node
    reference: Node
    signal: Node


class Paths:
    """The structure of a seeker, read from its equations alone.

    A memory is a state, a delayed signal or a sample. Inside this class, a set of phases, memories
    and junctions is an integer with a bit for each.

    Attributes
    ----------
    probes, mixers
        The junctions that are sums, and all others.
    demodulators
        The mixers whose signal carries the dither.
    modulators
        The mixers that put the dither into the loop. In a Lie-bracket seeker a mixer is both.
    carriers
        The memories that the dither passes before it is demodulated.
    outside
        The memories that the loop does not drive.
    """

    def __init__(self, model: Phased, start: Start) -> None:
        self.model, self.start = model, start
        self.memories = {memory.symbol: memory for memory in memories(model.system)}
        self._items = [*model.phases, *self.memories]
        self._bits = {node: 1 << i for i, node in enumerate(self._items)}
        self._order = in_order(memory.source for memory in self.memories.values())
        self._phases = self._mask(model.phases)
        self._uses = self._reach(set())
        self.outside = self._find_outside()
        self._find_junctions()
        self._near = self._reach({mixer.node for mixer in self.mixers})
        self._follow_ripple()

    def channels(self, node: Node) -> list[int]:
        """Return the indices of the phases that an expression uses directly."""
        used = self._uses[node] if node in self._uses else self._mask(symbols_in([node]))
        return list(_indices(used & self._phases))

    def uses(self, node: Node) -> list[Node]:
        """Return the phases, memories and junctions in an expression, not looking into mixers."""
        return [self._items[i] for i in _indices(self._near[node])]

    def upstream(self, node: Node) -> set[Node]:
        """Return all that an expression uses, directly or through carriers."""
        found, fresh = 0, self._near[node]
        while fresh:
            found |= fresh
            passed = [self._items[i] for i in _indices(fresh & self._rippled)]
            sources = (self.memories[item].source for item in passed if item in self.memories)
            fresh = _union(self._near[source] for source in sources) & ~found
        return {self._items[i] for i in _indices(found)}

    @functools.cached_property
    def loop(self) -> set[Node]:
        """The memories and mixers that lie on a loop through a demodulator."""
        graph = nx.DiGraph()
        inputs = [(m.symbol, m.source) for m in self.memories.values()]
        for target, source in inputs + [(m.node, arg) for m in self.mixers for arg in m.node.args]:
            graph.add_edges_from((used, target) for used in self.uses(source))
        demodulators = {junction.node for junction in self.demodulators}
        loops = (part for part in nx.strongly_connected_components(graph) if len(part) > 1)
        return {node for part in loops if part & demodulators for node in part}

    @property
    def products(self) -> list[Node]:
        """The mixers that are single numbers, which a black box's call is not."""
        return [mixer.node for mixer in self.mixers if mixer.node.op != "call"]

    @property
    def estimators(self) -> list[DynamicElement]:
        """The states that the demodulators drive directly."""
        demodulated = self._mask(junction.node for junction in self.demodulators)
        states = (m for m in self.memories.values() if m.kind == "state")
        return [m for m in states if self._near[m.source] & demodulated]

    def _mask(self, nodes: Iterable[Node]) -> int:
        return _union(self._bits.get(node, 0) for node in nodes)

    def _reach(self, barriers: set[Node]) -> dict[Node, int]:
        masks: dict[Node, int] = {}
        for node in self._order:
            mask = self._bits.get(node, 0)
            for arg in () if node in barriers else node.args:
                mask |= masks[arg]
            masks[node] = mask
        return masks

    def _find_outside(self) -> set[Node]:
        """Return the memories that only filter, linearly, what time alone gives."""
        graph = nx.DiGraph()
        graph.add_nodes_from(self.memories)
        for symbol, memory in self.memories.items():
            used = _indices(self._uses[memory.source] & ~self._phases)
            graph.add_edges_from((self._items[i], symbol) for i in used)
        parts, known = nx.condensation(graph), self._phases
        for part in nx.topological_sort(parts):
            members = parts.nodes[part]["members"]
            summands = (term for x in members for term in terms(self.memories[x].source))
            if all(t in members or not self._uses.get(t, 0) & ~known for t in summands):
                known |= self._mask(members)
        return {self._items[i] for i in _indices(known & ~self._phases)}

    def _find_junctions(self) -> None:
        inside = self._mask(self.memories.keys() - self.outside)
        waves = self._spread(self._phases, self._uses, self.outside)
        self.probes: list[Junction] = []
        self.mixers: list[Junction] = []
        for node in self._order:
            signals = [arg for arg in node.args if self._uses[arg] & inside]
            references = [a for a in node.args if self._uses[a] & waves and a not in signals]
            if signals and references:
                kind = self.probes if node.op in ("add", "sub") else self.mixers
                # Of a black box's arguments, the measurement is the one that depends on most.
                signal = max(signals, key=lambda arg: self._uses[arg].bit_count())
                kind.append(Junction(node, references[0], signal))
                self._bits[node] = 1 << len(self._items)
                self._items.append(node)

    def _follow_ripple(self) -> None:
        """Spread the dither from its sums first, and from mixers that it then fails to reach."""
        self.modulators: list[Junction] = []
        self._rippled = self._phases
        while True:
            self._rippled = reached = self._spread(self._rippled, self._near, self.memories)
            self.demodulators: list[Junction] = []
            for mixer in self.mixers:
                if self._near[mixer.signal] & reached:
                    self.demodulators.append(mixer)
                    reached |= self._bits[mixer.node]
            missed = [mixer for mixer in self.mixers if not self._bits[mixer.node] & reached]
            if not missed:
                break
            self.modulators += missed
            self._rippled |= self._mask(mixer.node for mixer in missed)
        self.carriers = [m for x, m in self.memories.items() if self._bits[x] & self._rippled]

    def _spread(self, mask: int, reach: dict[Node, int], among: Iterable[Node]) -> int:
        """Add to `mask` the memories that it drives, directly or not."""
        driven: dict[int, list[Node]] = defaultdict(list)
        for symbol in among:
            for i in _indices(reach[self.memories[symbol].source]):
                driven[i].append(symbol)
        fresh = mask
        while fresh:
            fresh = self._mask(symbol for i in _indices(fresh) for symbol in driven[i]) & ~mask
            mask |= fresh
        return mask


def find_paths(model: Phased, start: Start) -> Paths:
    """Follow the dithers from an original `start`. Much slower waves stay functions of time."""
    paths = Paths(model, model.start(start))
    mixed, added = (
        {i for junction in junctions for i in paths.channels(junction.reference)}
        for junctions in (paths.mixers, paths.probes)
    )
    if dithers := mixed & added or mixed:
        slow = model.omega < model.omega[min(dithers)] / _SLOW
        model = model.without(slow) if slow.any() else model
    if model.phases and model.schedules:
        model = model.unscheduled()
    return paths if model is paths.model else Paths(model, model.start(start))


def _union(masks: Iterable[int]) -> int:
    return functools.reduce(operator.or_, masks, 0)


def _indices(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest
