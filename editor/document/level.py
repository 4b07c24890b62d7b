"""One diagram of a document, the top one or a subsystem's definition, in a form fit for editing."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from seekblocks.diagrams.formats import connections
from seekblocks.diagrams.formats.values import dotted
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.ports import find_port, owner
from seekblocks.editor.document.figure_names import with_names
from seekblocks.editor.document.workspace import (
    Diagrams,
    StandIn,
    Table,
    Workspace,
    guessed_ports,
)
from seekblocks.solver.errors import DiagramError, unknown_name

Wire = tuple[str, str]
"""The full names of a source and a target."""

_ORDER = (
    *("format", "name", "notes", "inputs", "connections", "parameters", "blocks", "outputs"),
    *("labels", "signal_labels", "simulation", "figure", "subsystems"),
)
_LONGEST_CHAIN = 4


class Levels(dict[str | None, "Level"]):
    """All diagrams of a document that are in use, by the names of their definitions."""

    def __init__(self, data: Table, diagrams: Diagrams, workspace: Workspace) -> None:
        self.workspace = workspace
        self.definitions: Table = dict(data.get("subsystems", {}))
        for name, d in diagrams.items():
            self[name] = Level(self, data if name is None else self.definitions[name], d)
        for level in self.values():
            level.remember_spelling()

    def inside(self, path: Iterable[str]) -> Level:
        """Return the definition of the subsystem at `path`."""
        level = self[None]
        for name in path:
            if (inner := level.inner(name)) is None:
                raise DiagramError(unknown_name("subsystem", name, level.blocks))
            level = inner
        return level

    def in_use(self, name: str | None = None) -> list[str | None]:
        """Return the definitions that `name` needs, and then itself."""
        found: dict[str | None, None] = {}

        def visit(name: str | None) -> None:
            for entry in self[name].blocks.values():
                if "type" not in entry and entry["subsystem"] not in found:
                    visit(entry["subsystem"])
            found[name] = None

        visit(name)
        return list(found)

    def users(self, level: Level) -> list[tuple[Level, str]]:
        """Return each diagram that has `level` as a subsystem, with the subsystem's name."""
        return [(p, name) for p in self.values() for name in p.blocks if p.inner(name) is level]

    def data(self) -> Table:
        """Return the document's data, without what refers to blocks or ports that are gone."""
        used = self.in_use()
        for name in used:
            self[name].prune()
        unread = [name for name in self.definitions if name not in self]
        # A definition that was never in use may need one that no longer is.
        kept = self if unread else used
        tables = self.definitions | {k: self[k].table() for k in kept if k is not None}
        subsystems = {k: table for k, table in tables.items() if k in kept or k in unread}
        return _merged(self[None].table(), {"subsystems": subsystems})


class Level:
    """Blocks as the file spells them, and wires and labels by the full names of their ports.

    Attributes
    ----------
    chains
        The wires, in the lines of the file that they stand in.
    """

    def __init__(self, levels: Levels, table: Table, d: Diagram) -> None:
        self.levels, self._table = levels, table
        self.title: str = table.get("name", "")
        self.notes: str = table.get("notes", "")
        self.inputs, self.outputs = list(d.inputs), dict(d.outputs)
        self.blocks: dict[str, Table] = {k: copied(v) for k, v in table.get("blocks", {}).items()}
        self.parameters: Table = dict(table.get("parameters", {}))
        self.simulation: Table = dict(table.get("simulation", {}))
        self.figure: Table = copy.deepcopy(table.get("figure", {}))
        if "positions" in self.figure:
            self.figure["positions"] = dotted(self.figure["positions"])
        self.labels = dotted(table.get("labels", {}))
        labels = dotted(table.get("signal_labels", {}))
        self._label_keys = {find_port(d, key, "output"): key for key in labels}
        self.signal_labels = {port: labels[key] for port, key in self._label_keys.items()}
        self.chains = [_wires_of(d, line) for line in table.get("connections", ())]
        # Each block, with the entry that it was made from.
        self._built = {name: (copied(self.blocks[name]), block) for name, block in d.blocks.items()}
        self._spelled: Table = {}
        self._lines: dict[str, Any] = {}

    @property
    def wires(self) -> list[Wire]:
        """All wires between blocks."""
        return [wire for chain in self.chains for wire in chain]

    def inner(self, name: str) -> Level | None:
        """Return the definition of the block `name`, if it is a subsystem."""
        entry = self.blocks.get(name)
        return self.levels[entry["subsystem"]] if entry and "type" not in entry else None

    def ports(self, name: str, direction: str) -> tuple[str, ...]:
        """Return the names of a block's inputs or outputs."""
        if name not in self.blocks:
            raise DiagramError(unknown_name("block", name, self.blocks))
        if inner := self.inner(name):
            return tuple(inner.inputs if direction == "input" else inner.outputs)
        entry, workspace = self.blocks[name], self.levels.workspace
        if name not in self._built or self._built[name][0] != entry:
            self._built[name] = copied(entry), workspace.block(entry, self.parameters)
        if isinstance(block := self._built[name][1], StandIn):
            ends = [wire[direction == "input"] for wire in self.wires]
            ends += self.outputs.values() if direction == "output" else ()
            used = [end.partition(".")[2] for end in ends if block_of(end) == name]
            return guessed_ports(workspace.type_of(block.kind), direction, used)
        return tuple(block.inputs if direction == "input" else block.outputs)

    def has_port(self, port: str, direction: str) -> bool:
        """Tell whether there is a port of this full name."""
        name, dot, rest = port.partition(".")
        if not dot:
            return direction == "output" and name in self.inputs
        if (inner := self.inner(name)) and "." in rest:
            return inner.has_port(rest, direction)
        return name in self.blocks and rest in self.ports(name, direction)

    def has_block(self, path: str) -> bool:
        """Tell whether there is a block at this path."""
        name, dot, rest = path.partition(".")
        inner = self.inner(name)
        return bool(inner and inner.has_block(rest)) if dot else name in self.blocks

    def port(self, name: str, direction: str) -> str:
        """Return the full name of a port. A block's bare name means its only one."""
        if self.has_port(name, direction):
            return name
        ports = [f"{block_of(name) or name}.{p}" for p in self.ports(name.split(".")[0], direction)]
        if "." not in name and len(ports) == 1:
            return ports[0]
        raise DiagramError(unknown_name(direction, name, ports))

    def add_wire(self, source: str, target: str) -> None:
        """Add a wire, in the last line if it follows on from that."""
        last = self.chains[-1] if self.chains else []
        if 0 < len(last) < _LONGEST_CHAIN and self._follows(last[-1], (source, target)):
            last.append((source, target))
        else:
            self.chains.append([(source, target)])

    def map_wires(self, change: Callable[[Wire], Iterable[Wire]]) -> None:
        """Put any number of wires in the place of each."""
        self.chains = [[new for wire in chain for new in change(wire)] for chain in self.chains]

    def prune(self) -> None:
        """Drop what refers to blocks, ports and shared parameters that are gone."""
        has = self.has_port
        self.map_wires(lambda w: [w] if has(w[0], "output") and has(w[1], "input") else [])
        self.outputs = {k: v for k, v in self.outputs.items() if has(v, "output")}
        self.signal_labels = {k: v for k, v in self.signal_labels.items() if has(k, "output")}
        self.labels = {k: v for k, v in self.labels.items() if self.has_block(k)}
        self.figure = with_names(self.figure, self._in_figure)
        for name, entry in self.blocks.items():
            if (inner := self.inner(name)) and (values := dotted(entry.get("parameters", {}))):
                kept = {k: v for k, v in values.items() if inner._has_parameter(k)}
                if kept != values:
                    self.blocks[name] = _merged(entry, {"parameters": kept})
        if isinstance(record := self.simulation.get("record"), list):
            kept_names = [n for n in record if str(n).split(".")[0] in self.blocks | self.outputs]
            self.simulation = _merged(self.simulation, {"record": kept_names})

    def remember_spelling(self) -> None:
        """Note how the file spells things, so that what stays the same is written as it was."""
        written = self._table.get("connections", ())
        pairs = zip(self.chains, written, strict=True)
        self._lines = {repr(list(self._spell(chain))): line for chain, line in pairs}
        self._spelled = self._spelled_table()

    def table(self) -> Table:
        """Return the diagram as a table of the file."""
        now = self._spelled_table()
        changes = {k: v for k, v in now.items() if repr(v) != repr(self._spelled.get(k))}
        return _merged(self._table, changes)

    def _spelled_table(self) -> Table:
        lines: list[str | list[str]] = []
        for chain in self.chains:
            spelled = list(self._spell(chain))
            lines += [self._lines[key]] if (key := repr(spelled)) in self._lines else spelled
        written = self._table.get("outputs", {})
        return {
            "name": self.title,
            "notes": self.notes,
            "inputs": list(self.inputs),
            "connections": lines,
            "parameters": dict(self.parameters),
            "blocks": {name: copied(entry) for name, entry in self.blocks.items()},
            "outputs": {k: self._source(v, written.get(k)) for k, v in self.outputs.items()},
            "labels": dict(self.labels),
            "signal_labels": {
                self._source(port, self._label_keys.get(port, port)): label
                for port, label in self.signal_labels.items()
            },
            "simulation": dict(self.simulation),
            "figure": copy.deepcopy({k: v for k, v in self.figure.items() if v not in ({}, [])}),
        }

    def _spell(self, chain: list[Wire]) -> Iterator[str | list[str]]:
        """Yield the lines of some wires, with a new one wherever a wire does not follow on."""
        runs: list[list[str]] = []
        for before, wire in zip([None, *chain], chain, strict=False):
            if before is None or not self._follows(before, wire):
                runs.append([self._short(wire[0], "output")])
            runs[-1].append(self._short(wire[1], "input"))
        for ports in runs:
            is_plain = all(port == port.strip() and "->" not in port for port in ports)
            yield " -> ".join(ports) if is_plain else ports

    def _follows(self, before: Wire, wire: Wire) -> bool:
        name = before[1].rpartition(".")[0]
        is_same = name in self.blocks and wire[0].rpartition(".")[0] == name
        return is_same and len(self.ports(name, "output")) == 1

    def _source(self, port: str, written: str | None) -> str:
        return port if written == port else self._short(port, "output")

    def _short(self, port: str, direction: str) -> str:
        name = port.rpartition(".")[0]
        is_clear = name in self.blocks and not (direction == "output" and name in self.inputs)
        return name if is_clear and len(self.ports(name, direction)) == 1 else port

    def _in_figure(self, option: str, name: str) -> str | None:
        """Return `name` if this option of the figure may still hold it."""
        kind, _, own = name.partition(".")
        if option == "signals":
            is_bare = name in self.blocks and len(self.ports(name, "output")) == 1
            return name if is_bare or self.has_port(name, "output") else None
        terminals = {"input": self.inputs, "output": list(self.outputs)}.get(kind, ())
        return name if self.has_block(name) or own in terminals else None

    def _has_parameter(self, path: str) -> bool:
        name, dot, rest = path.partition(".")
        if inner := dot and self.inner(name):
            return inner._has_parameter(rest)
        return name in (self.blocks if dot else self.parameters)


def block_of(port: str) -> str:
    """Return the block that has `port`, or "" for a port of the diagram itself."""
    return port.partition(".")[0] if "." in port else ""


def copied(entry: Table) -> Table:
    """Return a copy of a block's entry whose values can be set. Arrays are never changed."""
    return {
        key: dict(value) if key == "params" and isinstance(value, dict) else value
        for key, value in entry.items()
    }


def free_name(wanted: str, taken: Iterable[str | None]) -> str:
    """Return `wanted`, or else it with the first number that makes it new."""
    names, stem = set(taken), wanted.rstrip("0123456789") or wanted
    choices = itertools.chain([wanted], (f"{stem}{k}" for k in itertools.count(2)))
    return next(name for name in choices if name not in names)


def _wires_of(d: Diagram, line: Any) -> list[Wire]:
    first, *later = connections.ports_of(line)
    sources = [first if first in d.inputs else find_port(d, first, "output")]
    sources += [find_port(d, owner(d, port), "output") for port in later[:-1]]
    return list(zip(sources, (find_port(d, port, "input") for port in later), strict=True))


def _merged(table: Table, changes: Table) -> Table:
    """Return `table` with other values. An empty one goes, and a new key takes its usual place."""
    items = [(k, changes.get(k, v)) for k, v in table.items() if k not in changes or changes[k]]
    for key, value in changes.items():
        if value and key not in table:
            earlier = _ORDER[: _ORDER.index(key)] if key in _ORDER else tuple(table)
            place = max((i + 1 for i, (k, _) in enumerate(items) if k in earlier), default=0)
            items.insert(place, (key, value))
    return dict(items)
