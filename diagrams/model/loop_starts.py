"""The shapes and the first values of the signals in algebraic loops.

Passing numbers along the wires leaves the signals of a loop pending. So some of them are given a
guess, which shows all their shapes. Then the loop's blocks are traced, and it is solved just as the
run will solve it.
"""

import itertools
from collections.abc import Iterator, Mapping

import networkx as nx
import numpy as np

from seekblocks.blocks.arithmetic import Guess
from seekblocks.blocks.parameters import Value
from seekblocks.diagrams.model.hooks import StartError
from seekblocks.diagrams.model.loops import among, components, route, tear
from seekblocks.diagrams.model.pending import PENDING
from seekblocks.diagrams.model.probe import Probe
from seekblocks.diagrams.model.propagation import Propagation, is_same, path_of
from seekblocks.diagrams.model.tracing import BlockModel, Shared, trace_block
from seekblocks.diagrams.model.wires import Wires
from seekblocks.solver.errors import DiagramError, Error
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.nodes import Node, bounded
from seekblocks.solver.graph.tracer import flat

# Without a `Guess`, vectors up to this length are tried, and those of the lengths that occur in the
# loop's signals and parameters.
_LONGEST_TRIED = 8

# How often a guess may take the shape that comes back round the loop.
_MOST_RESHAPES = 10


def pending_graph(sources: Mapping[str, str], probes: Mapping[str, Probe]) -> nx.DiGraph:
    """Return the pending ports, with an edge to each from all that it may be waiting for."""
    graph = nx.DiGraph()
    for path, probe in probes.items():
        graph.add_nodes_from(
            f"{path}.{y}" for y, value in probe.outputs.items() if value is PENDING
        )
    for path, probe in probes.items():
        unknown = [f"{path}.{y}" for y, value in probe.outputs.items() if value is PENDING]
        for port in (f"{path}.{u}" for u in probe.missing):
            graph.add_edge(sources[port], port)
            graph.add_edges_from((port, output) for output in unknown)
    return graph


def open_loops(sources: Mapping[str, str], probes: dict[str, Probe]) -> list["LoopStart"]:
    """Return the cycles of pending signals that wait for nothing but their own solution."""
    graph, found = pending_graph(sources, probes), []
    for ports, is_cycle in components(graph):
        members = [probes[path] for path in dict.fromkeys(map(path_of, ports))]
        inside = set(ports)
        if (
            is_cycle
            and all(inside.issuperset(graph.predecessors(port)) for port in ports)
            and not any(p.is_waiting or p.has_pending_states for p in members)
        ):
            found.append(LoopStart(among(graph, ports), sources, probes))
    return found


class LoopStart:
    """A cycle of pending signals. `solve` puts the solution in its blocks' inputs.

    Attributes
    ----------
    paths, wires
        Its blocks, and the source of each of their inputs that is in the cycle.
    route
        Its ports, for messages.
    error
        Why the latest attempt failed, unless one of its blocks has the error.
    """

    def __init__(
        self, graph: nx.DiGraph, sources: Mapping[str, str], probes: dict[str, Probe]
    ) -> None:
        self.wires = {port: sources[port] for port in graph if port in sources}
        self.paths = list(dict.fromkeys(map(path_of, graph)))
        self.route = route(graph, list(graph))
        self.error: Error | None = None
        self._probes = probes
        self._outputs = [port for port in graph if port not in sources]
        self._guesses = {
            port: np.asarray(block.value)[()]
            for port in self._outputs
            if isinstance(block := probes[path_of(port)].block, Guess)
        }
        by_output = nx.empty_graph(self._outputs, nx.DiGraph)
        by_output.add_edges_from((y, z) for y in self._outputs for u in graph[y] for z in graph[u])
        self._torn = tear(by_output, {}, self._guesses)
        self._solved_for: list[Value] | None = None

    @property
    def is_stale(self) -> bool:
        """Whether it has yet to be solved for what now comes into it from outside."""
        return self._solved_for is None or not all(map(is_same, self._solved_for, self._inflows()))

    def solve(self) -> None:
        """Replace its blocks' probes by ones that have the solution as their inputs."""
        self._solved_for, self.error = self._inflows(), None
        attempts = map(self._settled, self._first_shapes())
        first, fits = next(attempts)
        trial = first if fits else next((trial for trial, fits in attempts if fits), None)
        self._probes.update(trial or first)
        if trial is None:
            self.error = DiagramError(
                f"The signals of the algebraic loop {self.route} change their shape each time "
                "round it. Make the shapes fit, or give the right one with a Guess."
            )
            return
        try:
            solution = self._solution(trial)
        except Error as error:
            self.error = error
            return
        for target, source in self.wires.items():
            trial[path_of(target)].inputs[target.rpartition(".")[2]] = solution[source]

    def _inflows(self) -> list[Value]:
        inputs = (
            (path, *item) for path in self.paths for item in self._probes[path].inputs.items()
        )
        return [value for path, port, value in inputs if f"{path}.{port}" not in self.wires]

    def _first_shapes(self) -> Iterator[tuple[int, ...]]:
        yield ()
        if len(self._torn) > len(self._guesses):
            parameters = (x for p in self.paths for x in self._probes[p].block.parameters.values())
            arrays = (x for x in (*self._inflows(), *parameters) if isinstance(x, np.ndarray))
            lengths = {*range(1, _LONGEST_TRIED + 1), *itertools.chain(*(x.shape for x in arrays))}
            yield from ((length,) for length in sorted(lengths))

    def _settled(self, shape: tuple[int, ...]) -> tuple[dict[str, Probe], bool]:
        """Start from guesses of `shape`. Return the blocks, and whether the shapes came to fit."""
        guesses = {port: self._guesses.get(port, np.zeros(shape)[()]) for port in self._torn}
        for _ in range(_MOST_RESHAPES):
            trial = self._once_round(guesses)
            back = {port: trial[path_of(port)].outputs[port.rpartition(".")[2]] for port in guesses}
            if any(value is PENDING for value in back.values()):
                break
            if all(back[port].shape == guess.shape for port, guess in guesses.items()):
                return trial, all(probe.error is None for probe in trial.values())
            guesses = {
                p: self._guesses.get(p, 0.0) + np.zeros(y.shape)[()] for p, y in back.items()
            }
        return trial, False

    def _once_round(self, guesses: Mapping[str, Value]) -> dict[str, Probe]:
        trial = {path: self._probes[path].copy() for path in self.paths}
        for probe in trial.values():
            probe.stop_waiting()
        for port in self._outputs:
            trial[path_of(port)].outputs[port.rpartition(".")[2]] = PENDING
        for target, source in self.wires.items():
            trial[path_of(target)].inputs[target.rpartition(".")[2]] = guesses.get(source, PENDING)
        uncut = {target: source for target, source in self.wires.items() if source not in guesses}
        Propagation(uncut, trial, self.paths)(self.paths)
        return trial

    def _solution(self, probes: Mapping[str, Probe]) -> dict[str, Value]:
        shared, t = Shared(), probes[self.paths[0]].t
        for probe in probes.values():
            probe.check_complete()
        try:
            with bounded():
                models = {path: trace_block(probe, shared, {}) for path, probe in probes.items()}
                wires = Wires(self.wires, models)
        except StartError as error:
            error.time = t
            raise
        known: dict[Node, Value] = {}
        for path, model in models.items():
            known |= _start_values(model, probes[path], shared)
        outputs = [wires.outputs[port] for port in self._outputs]
        values = iter(evaluate(flat(*(r.holds for r in wires.requirements), *outputs), known))
        for requirement in wires.requirements:
            if not next(values):
                raise StartError(f"At t = {t:g}, {requirement.message}", t)
        return {
            port: np.fromiter(values, float, y.size).reshape(y.shape)[()]
            for port, y in zip(self._outputs, outputs, strict=True)
        }


def _start_values(model: BlockModel, probe: Probe, shared: Shared) -> dict[Node, Value]:
    """Return the values at the start of all the symbols of a block with no tunable parameters."""
    symbols = model.inputs | model.states
    known = bind(*((symbols[name], probe.signals[name]) for name in symbols))
    known |= bind((shared.t, probe.t), (shared.seed, probe.seed))
    known |= bind((model.ticks, probe.ticks)) if model.instant is not None else {}
    for delay in model.delays:
        known |= bind((delay.output, evaluate(delay.initial, known)))
    return known
