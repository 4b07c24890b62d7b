"""The page's commands: those of `Edit`, and those that take the text of a form."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

from seekblocks.blocks.block import Block
from seekblocks.diagrams.formats import toml_text
from seekblocks.diagrams.formats.block_entries import located
from seekblocks.diagrams.formats.values import decode
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.schemes.swapping import swap_law, with_law
from seekblocks.editor.document.commands import Edit, Place
from seekblocks.editor.document.level import free_name
from seekblocks.editor.document.workspace import StandIn, Table, Workspace, field_of
from seekblocks.editor.fields import kind_of, parsed, with_entry
from seekblocks.editor.palette import first_values
from seekblocks.editor.requests import checked_call
from seekblocks.editor.view import View
from seekblocks.solver.errors import DiagramError, Error, ParameterError, unknown_name

_DIRECT = (
    *("add_input", "add_output", "remove", "rename", "connect", "disconnect", "set", "move"),
    *("rename_parameter", "remove_parameter", "label", "label_signal", "title", "figure"),
    *("shift", "tidy", "group", "ungroup"),
)
_OWN = (
    *("pin_all", "add", "insert", "enter", "slide", "share", "declare", "simulation"),
    *("read_table", "paste", "swap_law"),
)


class Actions:
    """Carries out commands on `edit`. `view` is the diagram as it was before the first."""

    def __init__(self, edit: Edit, view: View, workspace: Workspace) -> None:
        self._edit, self._view, self._workspace = edit, view, workspace

    def apply(self, command: Table) -> None:
        """Carry out ``{"do": name, **arguments}``."""
        arguments = dict(command)
        if (name := arguments.pop("do", None)) not in (*_DIRECT, *_OWN):
            raise ParameterError(unknown_name("command", name, (*_DIRECT, *_OWN)))
        checked_call(getattr(self if name in _OWN else self._edit, name), arguments)

    def pin_all(self) -> None:
        """Pin every block where it stands, so that the commands that follow move no other."""
        d = self._view.diagram
        own = {*d.blocks, *(f"input.{n}" for n in d.inputs), *(f"output.{n}" for n in d.outputs)}
        if free := own - d.figure.get("positions", {}).keys():
            drawn = self._view.drawing()[0]["blocks"]
            self._edit.move({b["name"]: b["position"] for b in drawn if b["name"] in free})
            self._edit.figure("flip")
            self._edit.figure("pin")

    def add(self, kind: str, at: Place | None = None, into: str | None = None) -> None:
        """Add a block with first values, `into` the wire that ends at this port if one is named."""
        name = self._edit.add(kind, values=first_values(self._type(kind)), at=at)
        if into is not None:
            self.insert(name, into)

    def insert(self, name: str, target: str) -> None:
        """Put a block into a wire, if it has the ports for that."""
        try:
            self._edit.insert(name, target)
        except DiagramError as error:
            self._edit.notes.append(str(error))

    def enter(self, path: str, text: str) -> None:
        """Set a parameter from the text of its field."""
        name, _, key = path.rpartition(".")
        entry = self._view.table.get("blocks", {}).get(name, {})
        kind = self._workspace.type_of(entry.get("type"))
        is_option = "file" in entry and field_of(kind, "file") is None
        if key == "file" and is_option:
            return self.read_table(name, text.strip())
        field = None if is_option else field_of(kind, key)
        with located(key):
            value = parsed(text, kind_of(field.type) if field else "any" if name else "number")
        return self._edit.set(path, value)

    def slide(self, path: str, index: int, number: float) -> None:
        """Set one entry of a parameter."""
        self._edit.set(path, with_entry(self._view.value(path), index, number))

    def share(self, path: str) -> None:
        """Make a block's parameter a shared one, of the same name if that is free."""
        name = free_name(path.rpartition(".")[2], self._view.diagram.parameters)
        self._edit.declare(name, self._view.value(path))
        self._edit.set(path, f"${name}")

    def declare(self) -> None:
        """Add a shared parameter."""
        self._edit.declare(free_name("p", self._view.diagram.parameters), 1.0)

    def simulation(self, option: str, text: str) -> None:
        """Set an option of the run from the text of its field."""
        value = parsed(text)
        if value is not None and isinstance(value, str) != (option == "method"):
            wanted = "a method's name" if option == "method" else "a number"
            raise ParameterError(f"{option} cannot be {text!r:.60}. Write {wanted}.")
        is_real = type(value) is int and option != "seed"
        self._edit.simulation(option, float(value) if is_real else value)

    def read_table(self, name: str, file: str) -> None:
        """Let a block read its table from a file, or with no `file` hold a table itself."""
        entry = self._view.table.get("blocks", {}).get(name, {})
        kind = self._type(str(entry.get("type")))
        if file:
            kept = {k: v for k, v in entry.items() if k != "type"} if "file" in entry else {}
            self._workspace.path(file)
            self._edit.replace(name, kind.__name__, kept | {"file": file})
        else:
            self._edit.replace(name, kind.__name__, first_values(kind))

    def paste(self, text: str, at: Place | None = None) -> None:
        """Add the blocks in the text of a diagram file."""
        with located("Cannot paste this text"):
            self._edit.paste(toml_text.loads(text.encode(errors="replace")), at)

    def swap_law(self, kind: str) -> None:
        """Give the seeker another law, and the estimators that it needs."""
        self._edit.adopt(self._view.diagram, swapped(self._view.diagram, self._type(kind)))

    def _type(self, name: str) -> type[Block]:
        if name not in (types := self._workspace.types):
            raise DiagramError(unknown_name("block type", name, types))
        return types[name]


def swapped(d: Diagram, kind: type[Block], swap: Callable[..., Diagram] = with_law) -> Diagram:
    """Return a seeker with a law of this kind, which keeps the values that both laws have."""
    old = d.blocks.get("law")
    values: dict[str, Any] = {name: decode(value) for name, value in first_values(kind).items()}
    if isinstance(old, Block) and not isinstance(old, StandIn):
        names = {field.name for field in dataclasses.fields(kind) if field.init}
        with contextlib.suppress(Error):
            kept = {name: value for name, value in old.parameters.items() if name in names}
            return swap(d, kind(**values | kept))
    return swap(d, kind(**values))


def laws(d: Diagram, workspace: Workspace) -> list[str]:
    """Return the types of law that a diagram can take."""
    found = []
    for name, kind in workspace.types.items() if "law" in d.blocks else ():
        if name.endswith("Law") or (name in workspace.own_types and "gradient" in kind._declared):
            with contextlib.suppress(Error):
                # Unlike `with_law`, this makes no trial run.
                swapped(d, kind, swap_law)
                found.append(name)
    return found
