"""Shapes and initial values, found together by passing real numbers along the wires."""

import dataclasses
import heapq
import re
import warnings
from collections import defaultdict
from typing import Any, NoReturn

import networkx as nx
import numpy as np

from seekblocks.blocks.arithmetic import Gain
from seekblocks.diagrams.model.hooks import StartError
from seekblocks.diagrams.model.netlist import Netlist
from seekblocks.diagrams.model.pending import PENDING
from seekblocks.diagrams.model.probe import Probe
from seekblocks.solver.errors import DesignWarning, DiagramError, Error, ParameterError, listing

MOST_STATES = 20_000
"""How many states a model may have."""

MOST_ENTRIES = 200_000
"""How many entries all of a model's signals may have together."""


def infer(net: Netlist, t: float, seed: int) -> dict[str, Probe]:
    """Return each block as it is at the start of a run, by its path."""
    probes = {path: Probe(path, block, t, seed) for path, block in net.blocks.items()}
    # Along the wires, as far as loops allow.
    order = list(nx.dfs_postorder_nodes(wiring_graph(net)))[::-1]
    propagate = _Propagation(net, probes, order)
    propagate(order)
    for path in order:
        if probes[path].is_waiting:
            probes[path].stop_waiting()
            propagate([path])
    for path in sorted(order, key=lambda path: bool(probes[path].missing)):
        if (error := probes[path].error) is not None:
            _raise_failure(net, probes, probes[path], error)
    for probe in probes.values():
        _check_complete(probe)
    if any(probe.missing for probe in probes.values()):
        _raise_loop(net, probes)
    _check_states([probes[path] for path in order])
    for probe in probes.values():
        _warn_of_a_matrix_gain(probe)
    return probes


def revise(net: Netlist, probes: dict[str, Probe], changed: list[str]) -> bool:
    """Evaluate the `changed` blocks again, and those that they affect. Tell whether all is well."""
    _Propagation(net, probes, list(probes))(changed)
    states = (x for probe in probes.values() for x in probe.states.values())
    return all(p.error is None for p in probes.values()) and all(
        np.isfinite(x).all() for x in states
    )


def loop_error(ports: list[str]) -> DiagramError:
    """Return the error for an algebraic loop through `ports`."""
    return DiagramError(
        f"There is an algebraic loop: {' -> '.join([*ports, ports[0]])}. Each output depends "
        "directly on the input before it. Put a state in the loop, such as a LowPass with an "
        "initial value, or have a block set its outputs before it uses its inputs."
    )


def wiring_graph(net: Netlist) -> Any:
    """Return the blocks' paths, with an edge along each wire."""
    graph = nx.DiGraph()
    graph.add_nodes_from(net.blocks)
    graph.add_edges_from((_path(source), _path(target)) for target, source in net.sources.items())
    return graph


class _Propagation:
    """Evaluates blocks, and then those whose inputs changed, until nothing does."""

    def __init__(self, net: Netlist, probes: dict[str, Probe], order: list[str]) -> None:
        self.probes, self.rank = probes, {path: i for i, path in enumerate(order)}
        self.entries = 0
        self.targets: dict[str, list[str]] = defaultdict(list)
        for target, source in net.sources.items():
            self.targets[source].append(target)

    def __call__(self, paths: list[str]) -> None:
        queue, stale = sorted(map(self._entry, paths)), set(paths)
        while queue:
            path = heapq.heappop(queue)[-1]
            if path not in stale:
                continue
            stale.remove(path)
            probe = self.probes[path]
            before = _entries(probe)
            probe.evaluate()
            self.entries += _entries(probe) - before
            if self.entries > MOST_ENTRIES:
                raise DiagramError(
                    f"With {path}, the signals have {self.entries} entries, and the limit is "
                    f"{MOST_ENTRIES}. Check the shapes of its inputs and parameters."
                )
            for port, value in probe.outputs.items():
                for target in self.targets[f"{path}.{port}"]:
                    name, _, key = target.rpartition(".")
                    if not _same(self.probes[name].inputs[key], value):
                        self.probes[name].inputs[key] = value
                        stale.add(name)
                        heapq.heappush(queue, self._entry(name))

    def _entry(self, path: str) -> tuple[bool, bool, int, str]:
        """Rank blocks that have all their inputs first, and then those that have states."""
        probe = self.probes[path]
        waiting = bool(probe.missing)
        return waiting, waiting and not probe.states, self.rank[path], path


def _entries(probe: Probe) -> int:
    return sum(value.size for value in probe.outputs.values() if value is not PENDING)


def _same(a: Any, b: Any) -> bool:
    if a is PENDING or b is PENDING:
        return a is b
    return bool(a.shape == b.shape and a.tobytes() == b.tobytes())


def _path(port: str) -> str:
    return port.rpartition(".")[0]


def _raise_failure(
    net: Netlist, probes: dict[str, Probe], probe: Probe, error: Exception
) -> NoReturn:
    known = {
        f"{probe.path}.{k}": value for k, value in probe.inputs.items() if value is not PENDING
    }
    feeds = listing([f"{k} gets shape {v.shape} from {net.sources[k]}" for k, v in known.items()])
    reason = str(error) if isinstance(error, Error) else f"{type(error).__name__}: {error}"
    if "broadcast" in reason:
        reason = "the shapes of its signals and parameters do not fit. Make them equal, or scalar"
    message = f"{probe.path} ({type(probe.block).__name__}): {reason.rstrip('. ')}."
    message += f" Here {feeds}." if feeds else ""
    if isinstance(error, dataclasses.FrozenInstanceError):
        message += " Keep no values on `self`: whatever changes during a run is a State."
    elif re.search(r"'(Input|Output|State)'|\.(Input|Output) object|State\(initial", reason):
        message += " Signals are on `v`, as in v.u, and only parameters are on `self`."
    elif any(not value.shape for value in known.values()) and (
        narrow := _narrow(net, probes, probe)
    ):
        message += f" If {narrow} should be a vector, give it an initial value of that shape."
    elif probe.missing and not isinstance(error, Error):
        message += " It is in a loop, so it must set its outputs before it uses its inputs."
    if isinstance(error, StartError):
        raise StartError(message, probe.t) from error.__cause__
    raise (ParameterError if isinstance(error, ParameterError) else DiagramError)(
        message
    ) from error


def _narrow(net: Netlist, probes: dict[str, Probe], failed: Probe) -> str | None:
    """Return a block in a loop whose scalar state could not widen, as another block failed."""
    feeders = (probes[_path(net.sources[f"{failed.path}.{port}"])] for port in failed.inputs)
    for probe in feeders:
        if probe.missing and any(isinstance(x, float) for x in probe.states.values()):
            return probe.path
    return None


def _check_complete(probe: Probe) -> None:
    if probe.missing:
        return
    wanted = [("set", port, f"v.{port}") for port in probe.outputs]
    wanted += [
        ("der", x, f"v.der.{x}") for x, state in probe.block.states.items() if not state.discrete
    ]
    if unset := [text for kind, name, text in wanted if (kind, name) not in probe.results]:
        raise DiagramError(
            f"The equations of {probe.path} ({type(probe.block).__name__}) do not set "
            f"{', '.join(unset)}. Set every output, and the rate of every continuous state."
        )


def _raise_loop(net: Netlist, probes: dict[str, Probe]) -> NoReturn:
    graph = nx.DiGraph()
    for path, probe in probes.items():
        for port in probe.missing:
            graph.add_edge(net.sources[f"{path}.{port}"], f"{path}.{port}")
            unknown = (name for name, value in probe.outputs.items() if value is PENDING)
            graph.add_edges_from((f"{path}.{port}", f"{path}.{name}") for name in unknown)
    ports = [source for source, _ in nx.find_cycle(graph)]
    paths = dict.fromkeys(map(_path, ports))
    if waiting := [p for p in paths if any(x is PENDING for x in probes[p].states.values())]:
        raise DiagramError(
            f"The initial value of {', '.join(waiting)} depends on itself, through "
            f"{' -> '.join([*ports, ports[0]])}. Give `initial` a value in one of these blocks."
        )
    raise loop_error(ports)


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

    def finite(values: dict[str, Any]) -> bool:
        return all(np.isfinite(value).all() for value in values.values())

    if not all(finite(probe.states) for probe in probes):
        spoilt = (p for p in probes if finite(p.inputs) and not finite(p.outputs | p.states))
        probe = next(spoilt, probes[0])
        raise StartError(
            f"At t = {probe.t:g}, {probe.path} is NaN or infinite. Start where it is defined.",
            probe.t,
        )
