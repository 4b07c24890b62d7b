"""The commands that change a diagram."""

import re
from collections.abc import Container
from typing import Any

from seekblocks.diagrams.formats.values import dotted
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.editor.document import grouping, renaming
from seekblocks.editor.document.level import Level, Wire, block_of, free_name
from seekblocks.editor.document.workspace import Table, table_with
from seekblocks.solver.errors import DiagramError, ParameterError, unknown_name

Place = list[Any]
"""``[x, y]`` of a centre in points, with y upwards, and perhaps the direction that it faces."""


class Edit:
    """Commands on one diagram of a document. `Document.edit` gives one.

    Values are spelled as in a diagram file, so that ``"$w"`` is a shared parameter. The diagram's
    own ports are ``"input.NAME"`` and ``"output.NAME"`` wherever a block's name may stand.

    Attributes
    ----------
    created
        The names of the blocks that the commands have made.
    notes
        What the user should know of the commands' effects.
    """

    def __init__(self, top: Level, inside: list[str]) -> None:
        self._top, self._inside = top, inside
        self._level = top.levels.inside(inside)
        self.created: list[str] = []
        self.notes: list[str] = []
        self.renames = False

    def add(
        self, kind: str, name: str = "", values: Table | None = None, at: Place | None = None
    ) -> str:
        """Add a block of the type `kind`, and return its name: by default, one after the type."""
        level = self._level
        if kind not in (types := level.levels.workspace.types):
            raise DiagramError(unknown_name("block type", kind, types))
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", kind).lower()
        name = _new("block", name or free_name(words, level.blocks), level.blocks)
        level.blocks[name] = {"type": kind, **(values or {})}
        return self._made(name, at)

    def add_input(self, name: str = "", at: Place | None = None) -> str:
        """Give the diagram an input."""
        level = self._level
        name = _new("input", name or free_name("u", [*level.inputs, *level.blocks]), level.inputs)
        level.inputs.append(name)
        return self._made(f"input.{name}", at)

    def add_output(self, source: str, name: str = "", at: Place | None = None) -> str:
        """Give the diagram an output that carries `source`."""
        level = self._level
        taken = [*level.outputs, *level.blocks]
        name = _new("output", name or free_name("y", taken), level.outputs)
        level.outputs[name] = level.port(source, "output")
        return self._made(f"output.{name}", at)

    def remove(self, names: list[str]) -> None:
        """Remove blocks and ports of the diagram, with their wires and labels."""
        level = self._level
        for name in names:
            kind, own = self._find(name)
            if kind == "input":
                level.inputs.remove(own)
            else:
                del (level.blocks if kind == "block" else level.outputs)[own]
        level.prune()

    def rename(self, old: str, new: str) -> str:
        """Rename a block or a port of the diagram, and return how commands now name it."""
        level, (kind, own) = self._level, self._find(old)
        rename, taken = {
            "block": (renaming.rename_block, list(level.blocks)),
            "input": (renaming.rename_input, level.inputs),
            "output": (renaming.rename_output, list(level.outputs)),
        }[kind]
        if new != own:
            rename(level, own, _new(kind, new, taken))
            self.renames = True
        return self._made(new if kind == "block" else f"{kind}.{new}", None)

    def connect(self, source: str, target: str) -> None:
        """Wire an output to an input, or to ``"output.NAME"``, in place of any wire there."""
        level = self._level
        source = level.port(source, "output")
        if (output := self._own_output(target)) is not None:
            level.outputs[output] = source
        elif (source, target := level.port(target, "input")) not in level.wires:
            self.disconnect(target)
            level.add_wire(source, target)

    def disconnect(self, target: str) -> None:
        """Remove the wire that ends at an input. An output of the diagram goes with its wire."""
        if (output := self._own_output(target)) is not None:
            del self._level.outputs[output]
        else:
            port = self._level.port(target, "input")
            self._level.map_wires(lambda wire: [] if wire[1] == port else [wire])

    def insert(self, name: str, target: str) -> None:
        """Put a block into the wire that ends at `target`, by its first free input and output."""
        level, output = self._level, self._own_output(target)
        sources = {end: source for source, end in level.wires}
        inputs = [
            p for port in level.ports(name, "input") if (p := f"{name}.{port}") not in sources
        ]
        outputs = [f"{name}.{port}" for port in level.ports(name, "output")]
        if not inputs or not outputs:
            raise DiagramError(f"{name} needs a free input and an output to go into a wire.")
        if output is not None:
            level.add_wire(level.outputs[output], inputs[0])
            level.outputs[output] = outputs[0]
            return
        if (port := level.port(target, "input")) not in sources:
            raise DiagramError(f"No wire ends at {port}. Connect {name} to it instead.")
        both: list[Wire] = [(sources[port], inputs[0]), (outputs[0], port)]
        level.map_wires(lambda wire: both if wire[1] == port else [wire])

    def set(self, path: str, value: Any = None) -> None:
        """Set a parameter, named as in `Diagram.with_parameters`. None restores its default.

        If a use of a subsystem gives the parameter a value of its own, that one changes. So does a
        shared parameter of a subsystem that is named from outside. Any other change is made in
        the subsystem's definition, for all its uses.
        """
        level, parts = self._top, [*self._inside, *path.split(".")]
        for depth, name in enumerate(parts[:-1]):
            if (inner := level.inner(name)) is None:
                self._find(name, level)
                key = _parameter_key(parts[depth + 1 :])
                _assign(table_with(level.blocks[name], key), key, value)
                return
            entry, rest = level.blocks[name], ".".join(parts[depth + 1 :])
            own = dotted(entry.get("parameters", {}))
            if rest in own or (depth >= len(self._inside) and rest in inner.parameters):
                _assign(own, rest, value)
                _assign(entry, "parameters", own or None)
                return
            level = inner
        if parts[-1] not in level.parameters:
            raise ParameterError(unknown_name("shared parameter", parts[-1], level.parameters))
        if value is None:
            raise ParameterError(f"The shared parameter {parts[-1]} needs a value.")
        level.parameters[parts[-1]] = value

    def replace(self, name: str, kind: str, values: Table | None = None) -> None:
        """Give a block another type and other values. Wires to ports of the same name stay."""
        self._find(name)
        self._level.blocks[name] = {"type": kind, **(values or {})}
        self.created.append(name)

    def declare(self, name: str, value: Any) -> None:
        """Add a shared parameter."""
        self._level.parameters[_new("parameter", name, self._level.parameters)] = value

    def rename_parameter(self, old: str, new: str) -> None:
        """Rename a shared parameter."""
        self._check_parameter(old)
        if new != old:
            taken = self._level.parameters
            renaming.rename_parameter(self._level, old, _new("parameter", new, taken))
            self.renames = True

    def remove_parameter(self, name: str) -> None:
        """Remove a shared parameter. The blocks that use it keep its value."""
        self._check_parameter(name)
        renaming.remove_parameter(self._level, name)

    def label(self, name: str, text: str | None = None) -> None:
        """Set what the figure shows in a block. None restores the block's own label."""
        self._find(name)
        _assign(self._level.labels, name, text)

    def label_signal(self, source: str, text: str | None = None) -> None:
        """Set what the figure shows on a wire. None restores the usual symbol."""
        _assign(self._level.signal_labels, self._level.port(source, "output"), text)

    def title(self, text: str) -> None:
        """Set the diagram's title."""
        self._level.title = text

    def simulation(self, option: str, value: Any = None) -> None:
        """Set an option of `simulate` for the whole document. None restores its default."""
        _assign(self._top.simulation, option, value)

    def figure(self, option: str, value: Any = None) -> None:
        """Set an option of `draw`. None restores its default."""
        _assign(self._level.figure, option, value)

    def move(self, places: dict[str, Place]) -> None:
        """Pin blocks at these places."""
        for name, place in places.items():
            self._find(name)
            exact = [float(item) if type(item) is int else item for item in place]
            self._level.figure.setdefault("positions", {})[name] = exact

    def shift(self, names: list[str], by: list[float]) -> None:
        """Move pinned blocks by ``[dx, dy]``."""
        if len(by) != 2:
            raise ParameterError(f"A shift is [dx, dy], not {by!r:.60}.")
        places = self._level.figure.get("positions", {})
        for name in places.keys() & names:
            x, y, *rest = places[name]
            self.move({name: [round(x + by[0], 2), round(y + by[1], 2), *rest]})

    def tidy(self) -> None:
        """Unpin all blocks, so that the layout is automatic again."""
        self.figure("positions")

    def group(self, names: list[str], name: str = "") -> str:
        """Move blocks into a new subsystem, and return its name."""
        level = self._level
        if not (blocks := [own for kind, own in map(self._find, names) if kind == "block"]):
            raise DiagramError("No block is selected. Select the blocks of the subsystem.")
        name = _new("block", name or free_name("subsystem", level.blocks), level.blocks)
        if copied := grouping.group(level, blocks, name):
            self.notes.append(
                f"{name} has its own copy of the shared {', '.join(copied)}, which blocks outside "
                "use too. Change both together."
            )
        return self._made(name, None)

    def ungroup(self, name: str) -> None:
        """Put the blocks of a subsystem in its place."""
        self.created += grouping.ungroup(self._level, name)

    def paste(self, data: Table, at: Place | None = None) -> None:
        """Add the blocks of a diagram file's data, under new names where theirs are taken."""
        self.created += grouping.paste(self._level, data, at)

    def adopt(self, old: Diagram, new: Diagram) -> None:
        """Make the change that took the diagram `old`, which is this one, to `new`."""
        grouping.adopt(self._level, old, new)

    def _made(self, name: str, at: Place | None) -> str:
        if at is not None:
            self.move({name: at})
        self.created.append(name)
        return name

    def _find(self, name: str, level: Level | None = None) -> tuple[str, str]:
        """Return whether `name` is a "block", an "input" or an "output", and its own name."""
        level, (kind, _, own) = level or self._level, name.partition(".")
        if name in level.blocks:
            return "block", name
        if own in {"input": level.inputs, "output": list(level.outputs)}.get(kind, ()):
            return kind, own
        raise DiagramError(unknown_name("block", name, level.blocks))

    def _own_output(self, target: str) -> str | None:
        name = target.removeprefix("output.")
        is_own = block_of(target) == "output" and name in self._level.outputs
        return name if is_own and not self._level.has_port(target, "input") else None

    def _check_parameter(self, name: str) -> None:
        if name not in self._level.parameters:
            raise ParameterError(unknown_name("shared parameter", name, self._level.parameters))


def _new(kind: str, name: str, taken: Container[str]) -> str:
    if not name or "." in name or not name.isprintable():
        raise DiagramError(f"{name!r:.60} cannot name a {kind}. Use printable text with no dot.")
    if name in taken:
        raise DiagramError(f"The diagram already has the {kind} {name!r}. Choose another name.")
    return name


def _parameter_key(parts: list[str]) -> str:
    if len(parts) != 1 or parts[0] == "type":
        raise ParameterError(f"{'.'.join(parts)!r:.60} is no parameter of a block.")
    return parts[0]


def _assign(table: Table, key: str, value: Any) -> None:
    if value is None:
        table.pop(key, None)
    else:
        table[key] = value
