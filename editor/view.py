"""One diagram of a document as the page shows it: its figure, and the values in its forms."""

import hashlib
import warnings
from typing import Any

from seekblocks.blocks.block import Block
from seekblocks.diagrams.figures.canvas import canvas
from seekblocks.diagrams.formats.values import dotted, encode
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.editor.diagnosis import devices
from seekblocks.editor.document.document import Document
from seekblocks.editor.document.patching import is_same
from seekblocks.editor.document.workspace import StandIn, Table, value_tables
from seekblocks.editor.fields import shown
from seekblocks.solver.errors import DiagramError, Error, ParameterError, unknown_name

_LOOKS = ("figure", "labels", "signal_labels", "name")


class View:
    """The diagram `inside` some subsystems, or the nearest around it that still exists.

    Attributes
    ----------
    diagram
        The diagram, with the values that this use of it has.
    table
        Its definition in the document.
    """

    def __init__(self, document: Document, inside: list[str]) -> None:
        self._document, self.inside = document, list[str]()
        self.table, self.diagram = document.revision.data, document.diagrams[None]
        self._definition: str | None = None
        for name in inside:
            if not isinstance(inner := self.diagram.blocks.get(name), Diagram):
                break
            self._definition = self.table["blocks"][name]["subsystem"]
            self.table = document.revision.data["subsystems"][self._definition]
            self.diagram = inner
            self.inside.append(name)

    def drawing(self) -> tuple[Table, list[str]]:
        """Return the canvas, and what its labels or its options have to be warned of."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                drawn, notes = canvas(self.diagram), []
            except Error as error:
                bare = self.diagram.copy()
                bare.figure = {}
                drawn, notes = canvas(bare), [f"The figure's options are set aside. {error}"]
        return drawn, list(dict.fromkeys([*notes, *(str(note.message) for note in caught)]))

    def state(self) -> Table:
        """Return all that the page shows of the diagram, but its figure."""
        d, data = self.diagram, self._document.revision.data
        levels = [data, *data.get("subsystems", {}).values()]
        entries = [entry for level in levels for entry in level.get("blocks", {}).values()]
        return {
            "inside": self.inside,
            "uses": sum(e.get("subsystem", "") == self._definition for e in entries) or 1,
            "title": d.name,
            "remarks": d.notes,
            "has_devices": bool(devices(self._document.diagrams[None])),
            "inputs": d.inputs,
            "outputs": list(d.outputs.items()),
            "wires": d.connections,
            "model": model_key(self._document),
            "blocks": [self._block(name, block) for name, block in d.blocks.items()],
            "parameters": [_named(name, encode(value)) for name, value in d.parameters.items()],
            "signal_labels": list(self._signal_labels().items()),
            "simulation": [_named(*item) for item in data.get("simulation", {}).items()],
            "figure": {key: value for key, value in d.figure.items() if key != "positions"},
            "pinned": bool(d.figure.get("positions")),
        }

    def value(self, path: str) -> Any:
        """Return the value of a parameter, as a document spells it."""
        holder, (*names, key) = self._holder(path), path.split(".")
        if key not in holder.parameters or isinstance(holder, StandIn):
            raise ParameterError(
                unknown_name("parameter", path, holder.parameters, ".".join(names))
            )
        return encode(holder.parameters[key])

    def _holder(self, path: str) -> Block | Diagram:
        """Return the block or the diagram that has the parameter `path`."""
        found: Block | Diagram = self.diagram
        for name in path.split(".")[:-1]:
            known = found.blocks if isinstance(found, Diagram) else {}
            if name not in known:
                raise DiagramError(unknown_name("block", name, known))
            found = known[name]
        return found

    def _block(self, name: str, block: Block | Diagram) -> Table:
        entry = self.table["blocks"][name]
        about = {
            "name": name,
            "type": entry.get("type") and str(entry["type"]).removeprefix("own:"),
            "label": self.diagram.labels.get(name),
        }
        about |= {"inputs": block.inputs, "outputs": list(block.outputs)}
        about["fault"] = block.reason if isinstance(block, StandIn) else None
        about["untrusted"] = isinstance(block, StandIn) and block.untrusted
        if isinstance(block, Diagram):
            values = {key: encode(value) for key, value in block.parameters.items()}
            values |= dotted(entry.get("parameters", {}))
        else:
            values = {
                k: v for table in value_tables(entry) for k, v in table.items() if k != "type"
            }
            values |= self._overridden(name, block)
        return about | {"values": [_named(*item) for item in values.items()]}

    def _overridden(self, name: str, block: Block) -> Table:
        """Return the values that a block has from the use of its subsystem."""
        defined = self._document.diagrams[self._definition].blocks[name]
        if defined is block:
            return {}
        changed = [
            key for key, value in block.parameters.items() if value is not defined.parameters[key]
        ]
        values = {key: encode(block.parameters[key]) for key in changed}
        return {k: v for k, v in values.items() if not is_same(v, encode(defined.parameters[k]))}

    def _signal_labels(self) -> dict[str, str]:
        d = self.diagram
        only = {name: f"{name}.{next(iter(b.outputs), '')}" for name, b in d.blocks.items()}
        return {only.get(port, port): label for port, label in d.signal_labels.items()}


def model_key(document: Document) -> str:
    """Return a key that changes with what a document means, and not with how it looks."""
    data = document.revision.data
    levels = [data, *data.get("subsystems", {}).values()]
    meaning = [{k: v for k, v in t.items() if k not in (*_LOOKS, "subsystems")} for t in levels]
    text = repr((meaning, sorted(document.workspace.trusted)))
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def _named(name: str, value: Any) -> Table:
    return {"name": name, **shown(value)}
