"""The structure that a figure shows: numbered nodes, and links between their ports."""

from __future__ import annotations

import functools
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import networkx as nx

from seekblocks.blocks.block import Block
from seekblocks.blocks.maps import StaticMap
from seekblocks.diagrams.figures.layout.hiding import Wiring, without
from seekblocks.diagrams.model.diagram import Diagram

Key = tuple[str, str]
"""A node's kind if it is a port of its diagram, and its name."""

_LAW_INPUTS = ("gradient", "hessian", "inverse_hessian", "x")


@dataclass(frozen=True, eq=False)
class Vertex:
    """A block, a subsystem or a port of the diagram.

    Attributes
    ----------
    name
        Its path from the top of the diagram.
    kind
        ``"box"``, ``"gain"``, ``"sum"`` or ``"product"``; ``"frame"`` for an opened subsystem; or
        ``"input"`` or ``"output"``.
    levels
        The heights on the grid of the inputs and of the outputs, from the node's centre.
    inner
        What a frame holds.
    upright
        Whether an input of the diagram may come from above or below, as a disturbance does.
    in_plant
        Whether it lies in the frame of an opened plant.
    """

    name: str
    kind: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    levels: tuple[tuple[int, ...], tuple[int, ...]]
    role: str | None = None
    block: Block | Diagram | None = None
    inner: Graph | None = None
    upright: bool = False
    in_plant: bool = False

    @functools.cached_property
    def is_circle(self) -> bool:
        """Whether wires may enter from any side."""
        return self.kind in ("sum", "product")

    @property
    def is_shaded(self) -> bool:
        """Whether it is a plant, and not just a part of one."""
        return self.role == "plant" and not self.in_plant

    @functools.cached_property
    def is_terminal(self) -> bool:
        """Whether it is an input or an output of its diagram."""
        return self.kind in ("input", "output")

    @property
    def key(self) -> Key:
        """What tells it from all other nodes. A port of a diagram may have a block's name."""
        return self.kind if self.is_terminal else "", self.name

    @property
    def icon(self) -> str:
        """The icon that its block asks for."""
        return getattr(self.block, "icon", "box")

    @property
    def adds(self) -> bool:
        """Whether its inputs have signs."""
        return self.icon == "sum"

    @property
    def compares(self) -> bool:
        """Whether it subtracts, as where feedback meets a reference."""
        return "-" in getattr(self.block, "signs", "")

    @functools.cached_property
    def may_upturn(self) -> bool:
        """Whether its ports may count from the bottom, as their labels or signs tell them apart."""
        numbered = all(
            port[-1:].isdigit() for side in (self.inputs, self.outputs) if side[1:] for port in side
        )
        return self.kind == "box" and self.reach > 0 and (self.role == "plant" or numbered)

    @functools.cached_property
    def parameters(self) -> Mapping[str, Any]:
        """The parameters of its block."""
        return {} if self.block is None else self.block.parameters

    @functools.cached_property
    def reach(self) -> int:
        """How far it extends on the grid above and below its centre."""
        return max((*self.levels[0], *self.levels[1]), default=0)

    def port(self, name: str) -> str:
        """Return the full name of one of its ports."""
        return self.name if self.is_terminal else f"{self.name}.{name}"


class Link(NamedTuple):
    """A connection from output number `out` of a node to input number `into` of another."""

    source: int
    out: int
    target: int
    into: int


@dataclass(frozen=True)
class Graph:
    """One level of a diagram, in an order that does not depend on how it was built."""

    nodes: tuple[Vertex, ...]
    links: tuple[Link, ...]

    def walk(self) -> Iterator[Graph]:
        """Yield this level and all that are opened within it."""
        yield self
        for node in self.nodes:
            if node.inner:
                yield from node.inner.walk()

    def part(self, members: list[int]) -> Graph:
        """Return the graph of just these nodes, numbered in this order."""
        new = {old: i for i, old in enumerate(members)}
        links = (
            Link(new[s], out, new[t], into)
            for s, out, t, into in self.links
            if s in new and t in new
        )
        return Graph(tuple(self.nodes[i] for i in members), tuple(links))


def spread(count: int) -> tuple[int, ...]:
    """Return the levels of `count` ports, from the top."""
    return tuple(2 * (count - 1) - 4 * i for i in range(count))


def natural(name: str) -> tuple[list[str], str]:
    """Return a key that sorts ``p2`` before ``p10``."""
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", name)], name


def graph_of(
    d: Diagram,
    opened: Collection[str],
    boxed: Collection[str],
    hidden: Mapping[str, bool],
    prefix: str = "",
    reached: tuple[Iterable[str], Iterable[str]] = ((), ()),
    absent: Collection[tuple[str, str]] = (),
) -> Graph:
    """Return the graph of `d`.

    Parameters
    ----------
    opened
        The paths of the subsystems to show in frames.
    boxed
        The paths of the blocks with a label from the user, for which a circle has no room.
    hidden
        The paths of the blocks to leave out, and whether signals pass through each.
    reached
        Inputs and outputs inside `d` that wires from outside reach. They count as its ports.
    absent
        Each (port, direction) of `d` that is wired to hidden blocks only.
    """
    entries = [*d.inputs, *(f".{port}" for port in reached[0])]
    wiring = Wiring(
        [*d.connections, *((f".{port}", port) for port in reached[0])],
        {k: v for k, v in d.outputs.items() if (k, "output") not in absent}
        | {port: port for port in reached[1]},
    )
    gone = {name: hidden[prefix + name] for name in d.blocks if prefix + name in hidden}
    unfed = {port for port, direction in absent if direction == "input"}
    entries = [key for key in entries if key.removeprefix(".") not in unfed]
    feeds, exits, dropped = without(wiring, gone, unfed, prefix)
    sources = {source for source, _ in feeds} | set(exits.values())
    targets = {target for _, target in feeds}
    plants = _plants(d)
    nodes = []
    for name in sorted(d.blocks.keys() - gone.keys(), key=natural):
        block, path = d.blocks[name], prefix + name
        ins = tuple(port for port in block.inputs if (f"{name}.{port}", "input") not in dropped)
        outs = tuple(port for port in block.outputs if (f"{name}.{port}", "output") not in dropped)
        if isinstance(block, Diagram):
            extra = _inside(name, targets), _inside(name, sources)
            node = _node(path, "box", (*ins, *extra[0]), (*outs, *extra[1]), block)
            if path in opened:
                parts = ((*port.partition(".")[::2], direction) for port, direction in dropped)
                lost = {(port, direction) for owner, port, direction in parts if owner == name}
                inner = graph_of(block, opened, boxed, hidden, f"{path}.", extra, lost)
                inner = _of_plant(inner) if name in plants else inner
                node = replace(node, kind="frame", inner=inner)
        else:
            outs = outs or block.outputs
            node = _node(path, _kind(block, ins, path in boxed), _ordered(ins), outs, block)
        role = "dither" if getattr(block, "role", None) == "dither" else None
        nodes.append(replace(node, role="plant" if name in plants else role))

    outputs, inputs = {}, {}
    for i, node in enumerate(nodes):
        local = node.name.removeprefix(prefix)
        outputs.update({f"{local}.{port}": (i, k) for k, port in enumerate(node.outputs)})
        inputs.update({f"{local}.{port}": (i, k) for k, port in enumerate(node.inputs)})
    count = len(nodes)
    for key in sorted(entries, key=natural):
        outputs[key] = len(nodes), 0
        nodes.append(_node(prefix + key.removeprefix("."), "input", (), ("",)))
    links = [Link(*outputs[source], *inputs[target]) for source, target in feeds]
    for key in sorted(wiring.exits if prefix else exits, key=natural):
        if key in exits:
            links.append(Link(*outputs[exits[key]], len(nodes), 0))
        nodes.append(_node(prefix + key, "output", ("",), ()))
    for i in range(count, len(nodes)):
        fed = [nodes[link.target] for link in links if link.source == i]
        if not prefix and len(fed) == 1 and fed[0].is_circle and not fed[0].compares:
            nodes[i] = replace(nodes[i], upright=True)
    return Graph(tuple(nodes), tuple(sorted(links)))


def _of_plant(graph: Graph) -> Graph:
    nodes = (replace(n, in_plant=True, inner=n.inner and _of_plant(n.inner)) for n in graph.nodes)
    return Graph(tuple(nodes), graph.links)


def _node(
    name: str,
    kind: str,
    inputs: tuple[str, ...],
    outputs: tuple[str, ...],
    block: Block | Diagram | None = None,
) -> Vertex:
    rows = (0,) * len(inputs) if kind in ("sum", "product") else spread(len(inputs))
    return Vertex(name, kind, inputs, outputs, (rows, spread(len(outputs))), block=block)


def _kind(block: Block, inputs: tuple[str, ...], labelled: bool) -> str:
    """Return the block's outline: a box, unless its icon has room for its ports and label."""
    most = {"gain": 1, "sum": 3 * (not labelled), "product": 3 * (not labelled)}
    fits = 0 < len(inputs) <= most.get(block.icon, 0) and len(block.outputs) == 1
    return block.icon if fits else "box"


def _ordered(inputs: Iterable[str]) -> tuple[str, ...]:
    """Put the inputs of all laws in one order, so that swapping a law moves no estimator."""
    ports = tuple(inputs)
    return tuple(sorted(ports, key=_LAW_INPUTS.index)) if {*ports} <= {*_LAW_INPUTS} else ports


def _inside(name: str, ports: Iterable[str]) -> list[str]:
    """Return those of `ports` that belong to blocks within the subsystem `name`."""
    paths = (port.partition(".") for port in ports)
    return sorted((rest for head, _, rest in paths if head == name and "." in rest), key=natural)


def _plants(d: Diagram) -> list[str]:
    """Return the block named "plant", else those with that role, else a subsystem with one.

    A `StaticMap` also serves as any small formula, so it counts only in a loop, or if it is alone.
    """
    if "plant" in d.blocks:
        return ["plant"]
    own = [name for name, b in d.blocks.items() if isinstance(b, Block) and b.role == "plant"]
    flow = nx.DiGraph([port.partition(".")[0] for port in ends] for ends in d.connections)
    loops = (loop for loop in nx.strongly_connected_components(flow) if len(loop) > 1)
    looped = {name for loop in loops for name in loop}
    if looped or len(own) > 1:
        own = [name for name in own if name in looped or not isinstance(d.blocks[name], StaticMap)]
    holders = [name for name, b in d.blocks.items() if isinstance(b, Diagram) and _plants(b)]
    return own or (holders if len(holders) == 1 else [])
