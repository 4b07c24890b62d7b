"""What can be said of an unfinished diagram: its shapes, its faults, and the part that can run."""

import contextlib
import dataclasses
import re
from collections.abc import Iterable, Iterator

import numpy as np

from seekblocks.blocks.block import Block
from seekblocks.blocks.scope import Scope
from seekblocks.diagrams.model.assembler import Snapshot
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.netlist import Netlist, flatten
from seekblocks.diagrams.model.pending import PENDING, NotReady
from seekblocks.diagrams.model.probe import Probe
from seekblocks.diagrams.model.propagation import Propagation
from seekblocks.editor.document.workspace import StandIn, faults
from seekblocks.solver.errors import Error


@dataclasses.dataclass(frozen=True)
class Problem:
    """Something that keeps a diagram from running, with the paths of the blocks concerned."""

    kind: str
    message: str
    blocks: tuple[str, ...]


class _Unknown(Block):
    """Gives signals of which nothing is known."""

    ports: tuple[tuple[str, ...], tuple[str, ...]] = ((), ("y",))

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.ports[0]

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.ports[1]

    def equations(self, v: Scope) -> None:
        raise NotReady


def diagnose(d: Diagram) -> tuple[dict[str, tuple[int, ...]], list[Problem]]:
    """Return the known shapes of signals, by every name of their ports, and the problems."""
    problems = [
        Problem("untrusted" if fault.untrusted else "error", f"{path}: {fault.reason}", (path,))
        for path, fault in faults(d).items()
    ]
    loose = open_inputs(d)
    for port in loose:
        problems.append(Problem("open", f"Nothing feeds {port}.", (port.rpartition(".")[0],)))
    is_whole, net = not (problems or d.inputs or devices(d)), None
    try:
        net = flatten(_closed(d, loose))
        if is_whole:
            return _shapes(net, Snapshot(net).probes.values()), problems
    except Error as error:
        problems.append(Problem("error", str(error), blocks_named(str(error), d)))
    if net is None:
        return {}, problems
    probes = _partly_inferred(net)
    if not is_whole:
        problems += [_failure(p, net) for p in probes if p.error is not None and not p.missing]
    return _shapes(net, probes), problems


def runnable(d: Diagram) -> tuple[Diagram, list[str]]:
    """Return `d` without the blocks that are unfinished or fed by such, and their names."""
    unfinished = {name.partition(".")[0] for name in (*faults(d), *open_inputs(d))}
    wires = [
        (source.partition(".")[0], target.partition(".")[0]) for source, target in d.connections
    ]
    while more := {target for source, target in wires if source in unfinished} - unfinished:
        unfinished |= more
    part = d.copy()
    for name in unfinished:
        part.remove(name)
    return part, [name for name in d.blocks if name in unfinished]


def devices(d: Diagram) -> list[str]:
    """Return the blocks whose functions may drive a device. They are never called unasked."""
    blocks = ((p + name, block) for p, level in _levels(d) for name, block in level.blocks.items())
    return [path for path, block in blocks if _is_device(block)]


def open_inputs(d: Diagram) -> list[str]:
    """Return the inputs of blocks that nothing feeds, at any depth."""
    levels = list(_levels(d))
    fed = {prefix + target for prefix, level in levels for _, target in level.connections}
    ports = (
        f"{prefix}{name}.{port}"
        for prefix, level in levels
        for name, block in level.blocks.items()
        for port in block.inputs
    )
    return [port for port in ports if port not in fed]


def blocks_named(message: str, d: Diagram) -> tuple[str, ...]:
    """Return the blocks that an error is about: those named with a type, or else with a port."""
    blocks = {p + name: block for p, level in _levels(d) for name, block in level.blocks.items()}
    if own := [
        path for path, b in blocks.items() if f" {path} ({type(b).__name__})" in f" {message}"
    ]:
        return tuple(own)
    words = set(re.findall(r"[\w.]*\w", message))
    return tuple(
        path
        for path, block in blocks.items()
        if any(f"{path}.{port}" in words for port in (*block.inputs, *block.outputs))
        or f", {path} is NaN" in message
    )


def _is_device(block: Block | Diagram) -> bool:
    return isinstance(block, Block) and block.parameters.get("trace") is False


def _levels(d: Diagram, prefix: str = "") -> Iterator[tuple[str, Diagram]]:
    yield prefix, d
    for name, block in d.blocks.items():
        if isinstance(block, Diagram):
            yield from _levels(block, f"{prefix}{name}.")


def _closed(d: Diagram, loose: list[str]) -> Diagram:
    """Return `d` as the subsystem "d" of a diagram in which an unknown signal feeds all else."""
    if not loose and not d.inputs:
        return d
    whole = Diagram()
    whole.add("d", d)
    whole.add("unknown", _Unknown())
    whole.connect("unknown", *(f"d.{port}" for port in (*loose, *d.inputs)))
    return whole


def _partly_inferred(net: Netlist) -> list[Probe]:
    blocks = {
        path: _Unknown((b.inputs, b.outputs)) if isinstance(b, StandIn) or _is_device(b) else b
        for path, b in net.blocks.items()
    }
    probes: dict[str, Probe] = {}
    with contextlib.suppress(Error):
        probes = {path: Probe(path, block, 0.0, 0) for path, block in blocks.items()}
        Propagation(net.sources, probes, list(probes))(list(probes))
    return list(probes.values())


def _own_name(name: str, net: Netlist) -> str:
    """Return a name without the subsystem that `_closed` may have put around the diagram."""
    return name.removeprefix("d.") if isinstance(net.blocks.get("unknown"), _Unknown) else name


def _failure(probe: Probe, net: Netlist) -> Problem:
    path = _own_name(probe.path, net)
    feeds = ", ".join(f"{port} has shape {np.shape(value)}" for port, value in probe.inputs.items())
    reason = f"{path}: {str(probe.error).rstrip('. ')}."
    return Problem("error", f"{reason} Here {feeds}." if feeds else reason, (path,))


def _shapes(net: Netlist, probes: Iterable[Probe]) -> dict[str, tuple[int, ...]]:
    known = {
        f"{probe.path}.{port}": np.shape(value)
        for probe in probes
        for port, value in probe.outputs.items()
        if value is not PENDING
    }
    known |= {name: known[port] for name, port in net.aliases.items() if port in known}
    return {_own_name(name, net): shape for name, shape in known.items()}
