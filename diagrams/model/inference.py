"""Shapes and initial values, found together by passing real numbers along the wires."""

import dataclasses
import re
import warnings
from typing import NoReturn

import networkx as nx
import numpy as np

from seekblocks.blocks.arithmetic import Gain
from seekblocks.blocks.parameters import Value
from seekblocks.diagrams.model.hooks import StartError
from seekblocks.diagrams.model.loop_starts import LoopStart, open_loops, pending_graph
from seekblocks.diagrams.model.loops import components, route
from seekblocks.diagrams.model.netlist import Netlist
from seekblocks.diagrams.model.pending import PENDING
from seekblocks.diagrams.model.probe import Probe
from seekblocks.diagrams.model.propagation import Propagation, path_of
from seekblocks.solver.errors import (
    DesignWarning,
    DiagramError,
    Error,
    ParameterError,
    SimulationError,
    listing,
)

MOST_STATES = 20_000
"""How many states a model may have."""

_ABOUT_SHAPES = re.compile(
    "shape|index|scalar|dimension|axis|len|iter|subscript|entries|vector", re.I
)


def infer(net: Netlist, t: float, seed: int) -> dict[str, Probe]:
    """Return each block as it is at the start of a run, by its path."""
    probes = {path: Probe(path, block, t, seed) for path, block in net.blocks.items()}
    # Along the wires, as far as loops allow.
    order = list(nx.dfs_postorder_nodes(wiring_graph(net)))[::-1]
    loops = _settle(net, probes, order)
    for path in sorted(order, key=lambda path: bool(probes[path].missing)):
        if (error := probes[path].error) is not None:
            loop = next((loop for loop in loops if loop.error and path in loop.paths), None)
            _raise_failure(net, probes, probes[path], error, loop)
    for probe in probes.values():
        probe.check_complete()
    for loop in loops:
        if loop.error:
            raise loop.error
    if any(probe.missing for probe in probes.values()):
        _raise_cycle(net, probes)
    _check_states([probes[path] for path in order])
    for probe in probes.values():
        _warn_of_a_matrix_gain(probe)
    return probes


def wiring_graph(net: Netlist) -> nx.DiGraph:
    """Return the blocks' paths, with an edge along each wire."""
    graph = nx.DiGraph()
    graph.add_nodes_from(net.blocks)
    graph.add_edges_from(
        (path_of(source), path_of(target)) for target, source in net.sources.items()
    )
    return graph


def _settle(net: Netlist, probes: dict[str, Probe], order: list[str]) -> list[LoopStart]:
    """Find all the signals that can be found, and return the algebraic loops on the way."""
    propagate = Propagation(net.sources, probes, order)
    propagate(order)
    loops: list[LoopStart] = []

    def solve_loops() -> None:
        while True:
            done = {target for loop in loops for target in loop.wires}
            for loop in open_loops(net.sources, probes):
                if done.isdisjoint(loop.wires):
                    propagate.cut(loop.wires)
                    loops.append(loop)
            if not (stale := [loop for loop in loops if loop.is_stale]):
                return
            for loop in stale:
                loop.solve()
                propagate(loop.paths)

    # Blocks that still wait for an input need the solution of an algebraic loop, or else wait for
    # one another in a cycle. Solve the loops first, and then let one block after another go on.
    others = {path: probe for path, probe in probes.items() if not probe.is_waiting}
    has_loops = not nx.is_directed_acyclic_graph(pending_graph(net.sources, others))
    for path in order:
        if has_loops and probes[path].is_waiting:
            solve_loops()
        if probes[path].is_waiting:
            probes[path].stop_waiting()
            propagate([path])
    if loops or any(probe.missing for probe in probes.values()):
        solve_loops()
    return loops


def _raise_failure(
    net: Netlist, probes: dict[str, Probe], probe: Probe, error: Exception, loop: LoopStart | None
) -> NoReturn:
    known = {
        f"{probe.path}.{k}": value for k, value in probe.inputs.items() if value is not PENDING
    }
    feeds = listing([f"{k} gets shape {v.shape} from {net.sources[k]}" for k, v in known.items()])
    reason = str(error) if isinstance(error, Error) else f"{type(error).__name__}: {error}"
    reason = reason.removeprefix(f"{probe.path}: ")
    if "broadcast" in reason:
        reason = "the shapes of its signals and parameters do not fit. Make them equal, or scalar"
    message = f"{probe.path} ({type(probe.block).__name__}): {reason.rstrip('. ')}."
    message += f" Here {feeds}." if feeds else ""
    if isinstance(error, dataclasses.FrozenInstanceError):
        message += " Keep no values on `self`: whatever changes during a run is a State."
    elif re.match(r"TypeError: Scope\.(when|terminate)\(", reason):
        message += ' An event\'s first argument is its name, as in v.when("full", v.x > 1, x=0).'
    elif re.search(r"'(Input|Output|State)'|\.(Input|Output) object|State\(initial", reason):
        message += " Signals are on `v`, as in v.u, and only parameters are on `self`."
    elif re.search("ufunc '(invert|bitwise_)", reason):
        message += " Signals are numbers, and &, | and ~ take comparisons, such as (v.on > 0)."
    elif (
        _ABOUT_SHAPES.search(reason)
        and any(not value.shape for value in known.values())
        and (narrow := _narrow(net, probes, probe))
    ):
        message += f" If {narrow} should be a vector, give it an initial value of that shape."
    elif probe.missing and not isinstance(error, Error):
        message += " It is in a loop, so its inputs are not known yet when its states start."
    if loop:
        message += (
            f" It is in the algebraic loop {loop.route}. A Guess in the loop gives its signal a "
            "shape, and a first value other than 0."
        )
    if isinstance(error, SimulationError):
        raise StartError(message, probe.t) from error.__cause__
    raise (ParameterError if isinstance(error, ParameterError) else DiagramError)(
        message
    ) from error


def _narrow(net: Netlist, probes: dict[str, Probe], failed: Probe) -> str | None:
    """Return a block in a loop whose scalar state could not widen, as another block failed."""
    feeders = (probes[path_of(net.sources[f"{failed.path}.{port}"])] for port in failed.inputs)
    for probe in feeders:
        if probe.missing and any(isinstance(x, float) for x in probe.states.values()):
            return probe.path
    return None


def _raise_cycle(net: Netlist, probes: dict[str, Probe]) -> NoReturn:
    """Refuse the signals that are still pending, which wait for a first value of a state."""
    graph = pending_graph(net.sources, probes)
    ports = next(ports for ports, is_cycle in components(graph) if is_cycle)
    waiting = [p for p in dict.fromkeys(map(path_of, ports)) if probes[p].has_pending_states]
    raise DiagramError(
        f"The initial value of {', '.join(waiting)} depends on itself, through "
        f"{route(graph, ports)}. Give `initial` a value in one of these blocks."
    )


def _warn_of_a_matrix_gain(probe: Probe) -> None:
    if type(probe.block) is Gain and np.size(probe.block.k) > 1:
        shape = np.shape(probe.inputs["u"])
        if len(shape) == 1 and np.shape(probe.block.k) == shape * 2:
            warnings.warn(
                f"{probe.path} is a Gain, which multiplies entry by entry, so its square matrix "
                "turns the vector u into a matrix. For the product K @ u, use MatrixGain.",
                DesignWarning,
                stacklevel=1,
            )


def _check_states(probes: list[Probe]) -> None:
    count = sum(np.size(x) for probe in probes for x in probe.states.values())
    if count > MOST_STATES:
        raise DiagramError(f"The model has {count} states, and the limit is {MOST_STATES}.")

    def finite(values: dict[str, Value]) -> bool:
        return all(np.isfinite(value).all() for value in values.values())

    if not all(finite(probe.states) for probe in probes):
        culprits = (p for p in probes if finite(p.inputs) and not finite(p.outputs | p.states))
        probe = next(culprits, probes[0])
        raise StartError(
            f"At t = {probe.t:g}, {probe.path} is NaN or infinite. Start where it is defined.",
            probe.t,
        )
