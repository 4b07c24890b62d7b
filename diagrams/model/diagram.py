"""The diagram: named blocks, the wires between them, and shared parameters."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Container, Iterator, Mapping
from types import MappingProxyType
from typing import Any

from seekblocks.blocks.block import Block
from seekblocks.blocks.functions import is_linear_system, is_nonlinear_system
from seekblocks.blocks.parameters import Parameter, Value, as_numbers
from seekblocks.diagrams.model.patterns import expand_patterns
from seekblocks.diagrams.model.ports import find_port, owner
from seekblocks.diagrams.model.renaming import Renaming
from seekblocks.solver.errors import DiagramError, ParameterError, unknown_name

MOST_DEPTH = 200
"""How deeply subsystems may nest."""

MOST_BLOCKS, MOST_SUBSYSTEMS = 200_000, 20_000
"""How many of each a diagram may hold, at all depths together."""


class Diagram:
    """Blocks and wires. With ports of its own, a diagram is a block of another.

    A port is ``"block.port"``, or ``"outer.inner.port"`` through subsystems. A bare block name
    means its only input or its only output.

    Parameters
    ----------
    name
        The diagram's title, which it keeps as ``name``.

    Attributes
    ----------
    notes
        Free text about the diagram. `tune` explains its choices here.
    labels
        What figures show in blocks, by block name, in place of the blocks' own labels.
    signal_labels
        What figures show on wires, by source port.
    simulation
        Options of `simulate` that a diagram file keeps, such as ``t_end``.
    figure
        Options of `draw` that a diagram file keeps, with the blocks' ``positions`` by name.

    Examples
    --------
    >>> d = sb.Diagram("lag")
    >>> d.add("step", b.Step(1.0))
    >>> d.add("lag", b.LowPass(2.0))
    >>> d.connect("step", "lag")
    >>> d.connections
    (('step.y', 'lag.u'),)
    """

    def __init__(self, name: str = "") -> None:
        self.name = name
        self.notes = ""
        self.labels: dict[str, str] = {}
        self.signal_labels: dict[str, str] = {}
        self.simulation: dict[str, Any] = {}
        self.figure: dict[str, Any] = {}
        self._blocks: dict[str, Block | Diagram] = {}
        self._sources: dict[str, str] = {}
        self._parameters: dict[str, Any] = {}
        self._inputs: list[str] = []
        self._outputs: dict[str, str] = {}

    @property
    def blocks(self) -> Mapping[str, Block | Diagram]:
        """The blocks and subsystems by name, in the order of adding."""
        return MappingProxyType(self._blocks)

    @property
    def connections(self) -> tuple[tuple[str, str], ...]:
        """Each wire as (source, target). A source with no dot is an input of the diagram."""
        return tuple((source, target) for target, source in self._sources.items())

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The values of the shared parameters."""
        return MappingProxyType(self._parameters)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the diagram's own inputs."""
        return tuple(self._inputs)

    @property
    def outputs(self) -> Mapping[str, str]:
        """The diagram's own outputs, each with its source."""
        return MappingProxyType(self._outputs)

    def parameter(self, name: str, value: Value) -> Value:
        """Declare a value that several blocks share, and return what to pass to them.

        After ``a = d.parameter("a", 0.1)``, the name ``"a"`` changes every block that was given
        ``a``, in `with_parameters` and in a sweep.
        """
        _check_name("parameter", name, self._parameters)
        self._parameters[name] = as_numbers(name, value)
        return Parameter(name, self._parameters[name])

    def add(self, name: str, block: Block | Diagram, *, label: str | None = None) -> None:
        """Add a block, or a copy of a diagram as a subsystem. Figures show `label` in it."""
        _check_name("block", name, self._blocks)
        self._blocks[name] = self._adopt(name, block)
        if label is not None:
            self.labels[name] = label

    def connect(self, source: str, *targets: str, label: str | None = None) -> None:
        """Wire one output to any number of inputs. Figures show `label` on the wire."""
        if not targets:
            raise DiagramError(f"connect({source!r}) has no target. Name at least one input.")
        port = find_port(self, source, "output")
        self._wire([(port, target) for target in targets])
        if label is not None:
            self.signal_labels[port] = label

    def chain(self, *ports: str) -> None:
        """Wire blocks in series, as in ``d.chain("target", "error.u1", "law")``.

        Each wire ends at the port that is named, and the next starts at that block's only output.
        """
        if not all(isinstance(port, str) for port in ports):
            raise DiagramError("chain takes names one by one, as in chain('a', 'b', 'c').")
        sources = [*ports[:1], *(owner(self, port) for port in ports[1:-1])]
        pairs = zip(sources, ports[1:], strict=False)
        self._wire([(find_port(self, source, "output"), target) for source, target in pairs])

    def input(self, name: str, *targets: str) -> None:
        """Give the diagram an input that feeds `targets`. `connect` takes its name as a source."""
        _check_name("input", name, self._inputs)
        self._wire([(name, target) for target in targets])
        self._inputs.append(name)

    def output(self, name: str, source: str) -> None:
        """Give the diagram an output that carries `source`."""
        _check_name("output", name, self._outputs)
        self._outputs[name] = find_port(self, source, "output")

    def disconnect(self, *targets: str) -> None:
        """Remove the wires that end at these inputs."""
        for port in [find_port(self, target, "input") for target in targets]:
            self._sources.pop(port, None)

    def remove(self, name: str) -> None:
        """Remove a block or a subsystem, with its wires and the outputs that it feeds."""
        self._move(name, None)

    def rename(self, name: str, new: str) -> None:
        """Give a block or a subsystem another name. Its wires and labels stay with it.

        `name` may be a path, such as ``"player1.law"``. `new` is the last part alone.
        """
        self._move(name, new)

    def copy(self) -> Diagram:
        """Return a copy that shares nothing that can change."""
        other = object.__new__(type(self))
        for key, value in vars(self).items():
            vars(other)[key] = value.copy() if type(value) in (dict, list) else copy.copy(value)
        if self.figure:
            other.figure = copy.deepcopy(self.figure)
        for name, block in self._blocks.items():
            if isinstance(block, Diagram):
                other._blocks[name] = block.copy()
        return other

    __copy__ = copy

    def replace(self, name: str, block: Block | Diagram) -> Diagram:
        """Return a copy with one block swapped for another.

        Wires to ports of the same name stay. A block that fed only a port that is gone is dropped,
        and so is one that fed only a dropped block. New ports are not connected.
        """
        other = self.copy()
        other._swap(str(name), block)
        return other

    def with_parameters(self, values: Mapping[str, Any]) -> Diagram:
        """Return a copy with other values: ``{"a": 0.2, "law.k": 1, "player1.a": 0.3}``.

        A ``*`` stands for any text within one part of a name, as in ``"agent*.law.k"``. A name
        that is written in full wins over such a pattern.
        """
        if not hasattr(values, "items"):
            raise ParameterError(f"values must map names to values, not {values!r:.80}.")
        other = self.copy()
        other._set(expand_patterns(self, values), "")
        return other

    def __repr__(self) -> str:
        return f"<Diagram {self.name!r}: {len(self._blocks)} blocks, {len(self._sources)} wires>"

    def _repr_svg_(self) -> str:
        from seekblocks.diagrams.figures.drawing import svg

        return svg(self)

    def _adopt(self, name: str, block: Block | Diagram) -> Block | Diagram:
        """Return `block` as this diagram keeps it: its shared parameters hold this one's values."""
        if isinstance(block, Diagram):
            check_size(block, depth=1)
            return block.copy()
        if not isinstance(block, Block):
            hint = "Call the class to make one." if isinstance(block, type) else ""
            is_system = is_linear_system(block) or is_nonlinear_system(block)
            hint = hint or ("Convert it with from_system." if is_system else "")
            hint = hint or ("Wrap a function in StaticMap." if callable(block) else "")
            raise DiagramError(
                f"{name} must be a block or a diagram, not {block!r}. {hint}".strip()
            )
        shared = {k: v.name for k, v in block.parameters.items() if isinstance(v, Parameter)}
        for key in shared.values():
            if key not in self._parameters:
                raise DiagramError(
                    f"{name} uses the shared parameter {key!r} of another diagram. "
                    "Declare it in this one, with `parameter`."
                )
        own = {k: Parameter(v, self._parameters[v]) for k, v in shared.items()}
        is_current = all(block.parameters[k] == value for k, value in own.items())
        return block if is_current else block.with_parameters(own)

    def _wire(self, pairs: list[tuple[str, str]]) -> None:
        """Add all of these wires, or none."""
        new: dict[str, str] = {}
        for source, target in pairs:
            port = find_port(self, target, "input")
            if (first := new.get(port) or self._sources.get(port)) not in (None, source):
                raise DiagramError(
                    f"{port} cannot be driven by both {first} and {source}. Join them with a Sum."
                )
            new[port] = source
        self._sources.update(new)

    def _swap(self, path: str, block: Block | Diagram) -> None:
        name, _, rest = path.partition(".")
        old = self._blocks.get(name)
        inside = dict(contents(old, f"{name}.")) if isinstance(old, Diagram) else {}
        if rest and isinstance(old, Diagram):
            old._swap(rest, block)
        elif rest or old is None:
            raise DiagramError(unknown_name("block", path, self._blocks))
        else:
            self._blocks[name] = self._adopt(name, block)
            self.labels.pop(name, None)
        self._prune(keep=name)
        new = self._blocks[name]
        kept = dict(contents(new, f"{name}.")) if isinstance(new, Diagram) else {}
        for gone in inside.keys() - kept.keys():
            self.labels.pop(gone, None)
            if not self._has(gone, "output"):
                Renaming(self, gone, None).notes(self)
        if isinstance(block, Block) and isinstance(opened := self.figure.get("expand"), list):
            self.figure["expand"] = [other for other in opened if other != path]

    def _move(self, path: str, new: str | None) -> None:
        """Rename the block at `path`, or remove it if `new` is None."""
        name, _, rest = str(path).partition(".")
        block = self._blocks.get(name)
        if block is None or (rest and isinstance(block, Block)):
            raise DiagramError(unknown_name("block", path, self._blocks))
        if rest and isinstance(block, Diagram):
            block._move(rest, new)
        elif new is None:
            del self._blocks[name]
        elif new != name:
            _check_name("block", new, self._blocks)
            self._blocks = {new if k == name else k: v for k, v in self._blocks.items()}
        renaming = Renaming(self, path, new and path[: path.rfind(".") + 1] + new)
        wires = ((renaming.port(k), renaming.port(v)) for k, v in self._sources.items())
        self._sources = {target: source for target, source in wires if target and source}
        self._outputs = {k: renaming.port(v) or v for k, v in self._outputs.items()}
        renaming.notes(self)
        self._drop_lost_sources()

    def _drop_lost_sources(self) -> None:
        """Drop the wires, outputs and labels whose source is gone."""
        self._sources = {k: v for k, v in self._sources.items() if self._has(v, "output")}
        for name in [k for k, v in self._outputs.items() if not self._has(v, "output")]:
            del self._outputs[name]
            self.figure.get("positions", {}).pop(f"output.{name}", None)
        self.signal_labels = {k: v for k, v in self.signal_labels.items() if self._has(k, "output")}
        if isinstance(labels := self.figure.get("signals"), dict):
            self.figure["signals"] = {k: v for k, v in labels.items() if self._has(k, "output")}

    def _prune(self, keep: str) -> None:
        """Drop wires whose ports are gone, and the blocks that only they needed."""
        self._drop_lost_sources()
        while gone := [target for target in self._sources if not self._has(target, "input")]:
            feeders = {block_of(self._sources.pop(target)) for target in gone}
            used = map(block_of, itertools.chain(self._sources.values(), self._outputs.values()))
            for name in feeders - {keep, "", *used}:
                del self._blocks[name]
                Renaming(self, name, None).notes(self)

    def _has(self, port: str, direction: str) -> bool:
        try:
            return port in self._inputs or bool(find_port(self, port, direction))
        except DiagramError:
            return False

    def _set(self, values: Mapping[str, Any], prefix: str) -> None:
        changes: dict[str, dict[str, Any]] = {name: {} for name in self._blocks}
        for path, value in values.items():
            name, _, rest = str(path).partition(".")
            if not rest and name in self._parameters:
                self._parameters[name] = as_numbers(prefix + name, value)
            elif (isinstance(inner := self._blocks.get(name), Diagram) and rest) or (
                inner is not None and rest in inner.parameters
            ):
                changes[name][rest] = value
            else:
                known = [prefix + key for key in self._parameter_paths()]
                raise ParameterError(unknown_name("parameter", f"{prefix}{path}", known))
        for name, block in self._blocks.items():
            if isinstance(block, Diagram):
                block._set(changes[name], f"{prefix}{name}.")
                continue
            for key, value in block.parameters.items():
                if isinstance(value, Parameter) and value.name in values:
                    changes[name].setdefault(
                        key, Parameter(value.name, self._parameters[value.name])
                    )
            if changes[name]:
                try:
                    self._blocks[name] = self._adopt(name, block.with_parameters(changes[name]))
                except ParameterError as error:
                    raise ParameterError(f"{prefix}{name}, a {error}") from error

    def _parameter_paths(self) -> list[str]:
        inner = (f"{name}.{key}" for name, item in self._blocks.items() for key in item.parameters)
        return [*self._parameters, *inner]


def check_size(d: Diagram, depth: int = 0) -> None:
    """Refuse a diagram that nests too deeply or holds too much. It lies `depth` deep itself."""
    level, blocks, subsystems = [d], 0, 0
    while level:
        if depth > MOST_DEPTH:
            raise DiagramError(f"Subsystems nest more than {MOST_DEPTH} deep. Flatten some.")
        inside = [block for inner in level for block in inner._blocks.values()]
        level = [block for block in inside if isinstance(block, Diagram)]
        blocks, subsystems = blocks + len(inside) - len(level), subsystems + len(level)
        if blocks > MOST_BLOCKS or subsystems > MOST_SUBSYSTEMS:
            raise DiagramError(
                f"The diagram is past the limit of {MOST_BLOCKS:,} blocks or {MOST_SUBSYSTEMS:,} "
                "subsystems. Use vector signals in place of many copies."
            )
        depth += 1


def contents(d: Diagram, prefix: str = "") -> Iterator[tuple[str, Block | Diagram]]:
    """Yield every block and subsystem with its path, a subsystem after what it holds."""
    for name, block in d.blocks.items():
        if isinstance(block, Diagram):
            yield from contents(block, f"{prefix}{name}.")
        yield prefix + name, block


def block_of(port: str) -> str:
    """Return the top-level block that has `port`, or "" for an input of the diagram."""
    return port.partition(".")[0] if "." in port else ""


def _check_name(kind: str, name: object, taken: Container[str]) -> None:
    if not isinstance(name, str) or not name or "." in name or not name.isprintable():
        raise DiagramError(f"{name!r} cannot name a {kind}. Use printable text with no dot.")
    if name in taken:
        raise DiagramError(f"The diagram already has the {kind} {name!r}. Choose another name.")
