"""A diagram without its hierarchy."""

import dataclasses
from collections import defaultdict
from typing import Any

from seekblocks.blocks.block import Block, resolve
from seekblocks.blocks.parameters import Parameter
from seekblocks.diagrams.model.diagram import Diagram, check_size
from seekblocks.solver.errors import DiagramError, listing


@dataclasses.dataclass
class Netlist:
    """Blocks by their paths, with plain values for parameters, and the wires between them.

    Attributes
    ----------
    sources
        The block output that feeds each block input, both as ``"path.port"``.
    aliases
        The block output that each other port's name stands for.
    exposed
        The names of the outputs of subsystems and of the diagram itself.
    outputs
        The same outputs, each by its full name.
    users
        The (path, parameter) of each block that takes its value from a shared parameter.
    """

    blocks: dict[str, Block] = dataclasses.field(default_factory=dict)
    sources: dict[str, str] = dataclasses.field(default_factory=dict)
    aliases: dict[str, str] = dataclasses.field(default_factory=dict)
    exposed: list[str] = dataclasses.field(default_factory=list)
    outputs: set[str] = dataclasses.field(default_factory=set)
    users: dict[str, list[tuple[str, str]]] = dataclasses.field(default_factory=dict)

    def fields(self, name: str) -> list[tuple[str, str]]:
        """Return each (path, parameter) that the name of a parameter sets."""
        path, _, field = name.rpartition(".")
        return self.users.get(name, [(path, field)])

    def value(self, name: str) -> Any:
        """Return a parameter's value by its name in the diagram, or None if no block uses it."""
        fields = self.fields(name)
        return getattr(self.blocks[fields[0][0]], fields[0][1]) if fields else None

    def signal_name(self, port: str) -> str:
        """Return the shortest name of a block's output."""
        path = port.rpartition(".")[0]
        # A diagram's output may have the name of one of its blocks, and keeps it.
        is_taken = path in self.outputs and self.aliases[path] != port
        return path if len(self.blocks[path].outputs) == 1 and not is_taken else port


def flatten(diagram: Diagram) -> Netlist:
    """Dissolve the subsystems of `diagram`, and check that each input has exactly one source."""
    if not isinstance(diagram, Diagram):
        raise DiagramError(f"Expected a Diagram, not {diagram!r}.")
    if diagram.inputs:
        raise DiagramError(
            f"Nothing feeds the diagram's own inputs: {', '.join(diagram.inputs)}. "
            "Add it to another diagram as a subsystem, and connect them there."
        )
    check_size(diagram)
    wiring = _Wiring()
    wiring.collect(diagram, "")
    net = wiring.net
    wiring.check()
    for path, block in net.blocks.items():
        for port in block.inputs:
            net.sources[f"{path}.{port}"] = wiring.origin(("in", f"{path}.{port}"))
    for direction in ("in", "out"):
        ends = (end for end in wiring.drivers if end[0] == direction)
        net.aliases.update({end[1]: wiring.origin(end) for end in ends})
    net.aliases.update({path: net.aliases[port] for path, port in wiring.only_outputs.items()})
    return net


# A subsystem may have an input and an output of the same name, so an end also has a direction.
_End = tuple[str, str]


class _Wiring:
    def __init__(self) -> None:
        self.net = Netlist()
        self.drivers: dict[_End, list[_End]] = defaultdict(list)
        self.only_outputs: dict[str, str] = {}
        self.inputs: list[str] = []

    def collect(self, diagram: Diagram, prefix: str) -> None:
        self.net.users.update({prefix + name: [] for name in diagram.parameters})
        for name, block in diagram.blocks.items():
            path = prefix + name
            self.inputs += [f"{path}.{port}" for port in block.inputs]
            if isinstance(block, Diagram):
                self.collect(block, f"{path}.")
                continue
            self.net.blocks[path] = resolve(block)
            for field, value in block.parameters.items():
                if isinstance(value, Parameter):
                    self.net.users[prefix + value.name].append((path, field))

        def source_end(source: str) -> _End:
            return "out" if "." in source else "in", prefix + source

        for source, target in diagram.connections:
            self.drivers["in", prefix + target].append(source_end(source))
        for name, source in diagram.outputs.items():
            self.drivers["out", prefix + name].append(source_end(source))
            self.net.outputs.add(prefix + name)
            if prefix and len(diagram.outputs) == 1:
                self.only_outputs[prefix[:-1]] = prefix + name
            self.net.exposed.append(
                prefix[:-1] if prefix[:-1] in self.only_outputs else prefix + name
            )

    def check(self) -> None:
        if loose := [port for port in self.inputs if ("in", port) not in self.drivers]:
            raise DiagramError(
                f"Nothing is connected to {listing(loose)}. Connect a source to each."
            )
        for (_, port), drivers in self.drivers.items():
            if len(drivers) > 1:
                names = " and ".join(name for _, name in drivers)
                raise DiagramError(f"{port} is driven by both {names}. Join them with a Sum.")

    def origin(self, end: _End) -> str:
        """Follow a wire back, through the ports of subsystems, to a block's output."""
        seen = [end]
        while end in self.drivers:
            end = self.drivers[end][0]
            if end in seen:
                loop = " -> ".join(name for _, name in [end, *seen[seen.index(end) :][::-1]])
                raise DiagramError(f"The wire {loop} is a loop with no source. Put a block in it.")
            seen.append(end)
        return end[1]
