"""Building the diagram of a document, in which some blocks may be faulty or not yet trusted."""

import contextlib
import dataclasses
import inspect
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from seekblocks.blocks.block import Block, Input, Output, rebind
from seekblocks.blocks.parameters import Parameter
from seekblocks.diagrams.formats import connections, limits
from seekblocks.diagrams.formats.block_entries import BlockReader, library
from seekblocks.diagrams.formats.building import build_levels
from seekblocks.diagrams.formats.description import plain_data
from seekblocks.diagrams.formats.values import decode, encode
from seekblocks.diagrams.model.diagram import Diagram, contents
from seekblocks.solver.errors import DiagramError, Error, ParameterError

Table = dict[str, Any]
"""A table of a diagram file, as TOML reads it."""

Diagrams = dict[str | None, Diagram]
"""The diagram under None, and the definition of each subsystem under its name."""

NATIVE = ("FMU", "Modelica")
"""The block types that run the code of the file that they name."""

_MOST_REMEMBERED = 20_000


class UntrustedError(DiagramError):
    """A block names a file of code that the user has not agreed to load."""


class StandIn(Block):
    """Takes the place of a block that cannot be made, so that the rest can still be edited.

    Parameters
    ----------
    kind
        The name of the block's type.
    reason
        Why it cannot be made.
    ports
        The names of the inputs, and of the outputs.
    untrusted
        Whether it only waits for the user's consent.
    """

    kind: str
    reason: str
    ports: tuple[tuple[str, ...], tuple[str, ...]]
    untrusted: bool = False

    @property
    def label(self) -> str:
        return self.kind.replace("$", r"\$")

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.ports[0]

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.ports[1]


class Workspace:
    """What a document may use: block types, files, and objects from Python.

    Parameters
    ----------
    folder
        Where the names of files start.
    types
        The user's own block classes. `FMU` or `Modelica` among them trusts all such files.
    root
        The folder outside which no file is touched: by default, `folder`.
    """

    def __init__(
        self, folder: Path, types: Iterable[type[Block]] = (), root: Path | None = None
    ) -> None:
        self.folder, self.root = folder.resolve(), (root or folder).resolve()
        self.own_types = {kind.__name__: kind for kind in types}
        self.trusted: set[str] = set()
        self.objects: list[object] = []
        self._library = library()
        self._given_files: set[Path] = set()
        self._blocks: dict[str, Block] = {}

    @property
    def types(self) -> dict[str, type[Block]]:
        """All block types by name."""
        return self._library | self.own_types

    def type_of(self, name: object) -> type[Block] | None:
        """Return the block type that an entry names, if there is one."""
        if str(name).startswith("own:"):
            return self.own_types.get(str(name).removeprefix("own:"))
        return self.types.get(str(name))

    def path(self, name: str) -> Path:
        """Return the file of this name, unless it lies outside the root."""
        path = self.folder / name
        # On Windows, resolving a name such as //host/share would contact that host.
        is_remote = path.drive.startswith("\\") and path.drive.lower() != self.root.drive.lower()
        try:
            path = path if is_remote else path.resolve()
        except (OSError, RuntimeError, ValueError):
            raise ParameterError(f"{name!r:.80} cannot name a file.") from None
        if not path.is_relative_to(self.root) and path not in self._given_files:
            raise ParameterError(
                f"{name!r:.80} is outside {self.root}, where the editor was opened. Copy it "
                "there, or start the editor in a folder that holds both."
            )
        return path

    def build(self, data: Table) -> Diagrams:
        """Return the diagrams of `data`, with a `StandIn` for each block that cannot be made."""
        return build_levels(data, _TolerantReader(self, data))

    def block(self, entry: Table, parameters: Table) -> Block:
        """Return the block of one entry, or its `StandIn`, given the shared parameters."""
        shared = Diagram()
        values = {name: shared.parameter(name, decode(v)) for name, v in parameters.items()}
        return _TolerantReader(self, {}).block(entry, values, 1)

    def data_of(self, d: Diagram) -> Table:
        """Return a diagram from Python as data, and allow the classes and files that it uses.

        A value that no file can hold, such as a function, becomes ``{python = n}``.
        """
        data = plain_data(self._with_references(d), self.folder)
        for kind in {type(block) for _, block in contents(d) if isinstance(block, Block)}:
            if self.types[kind.__name__] is not kind:
                raise DiagramError(f"Two block types are named {kind.__name__}. Rename yours.")
        return data

    def _with_references(self, d: Diagram) -> Diagram:
        d = d.copy()
        for name, block in d.blocks.items():
            if isinstance(block, Diagram):
                d._blocks[name] = self._with_references(block)
                continue
            kind = type(block)
            if kind.__name__ in NATIVE and self.types.get(kind.__name__) is kind:
                self._given_files.add(path := Path(block.parameters["path"]).resolve())
                self.trusted.add(str(path))
            elif self._library.get(kind.__name__) is not kind:
                self.own_types[kind.__name__] = kind
            foreign = {k: v for k, v in block.parameters.items() if not _is_plain(v)}
            d._blocks[name] = rebind(block, {k: self._reference(v) for k, v in foreign.items()})
        return d

    def _reference(self, value: object) -> Table:
        if not any(value is known for known in self.objects):
            self.objects.append(value)
        return {"python": [value is known for known in self.objects].index(True)}


def is_reference(value: object) -> bool:
    """Tell whether a value in a document stands for an object from Python."""
    return isinstance(value, dict) and list(value) == ["python"] and type(value["python"]) is int


def value_tables(entry: Mapping[str, Any]) -> list[Any]:
    """Return the tables that hold a block's values: its entry, and any named ones of a formula."""
    return [entry, *([entry["params"]] if isinstance(entry.get("params"), dict) else [])]


def table_with(entry: Table, key: str) -> Table:
    """Return the one of a block's tables in which a value of this name belongs."""
    return next((table for table in value_tables(entry) if key in table), entry)


def shared_uses(entry: Mapping[str, Any]) -> list[tuple[Table, str]]:
    """Return the table and the key of each value of a block that is a shared parameter."""
    return [
        (table, key)
        for table in (value_tables(entry) if "type" in entry else ())
        for key, value in table.items()
        if isinstance(value, str) and value.startswith("$")
    ]


def shared_names(entry: Mapping[str, Any]) -> list[str]:
    """Return the names of the shared parameters that a block uses."""
    return [table[key][1:] for table, key in shared_uses(entry)]


def source_file(kind: type[Block]) -> Path | None:
    """Return the file that defines a user's class, which may not have been imported as a module."""
    methods = (vars(kind).get(name) for name in ("equations", "validate", "initialize", "update"))
    names = (method.__code__.co_filename for method in methods if inspect.isfunction(method))
    return next((Path(name).resolve() for name in names if Path(name).is_file()), None)


def guessed_ports(kind: type[Block] | None, direction: str, used: Iterable[str]) -> tuple[str, ...]:
    """Return the ports of a block that cannot be made: those declared, and those that are wired."""
    port = Input if direction == "input" else Output
    declared = [k for k, item in (kind._declared if kind else {}).items() if isinstance(item, port)]
    is_fixed = kind and getattr(kind, f"{direction}s") is getattr(Block, f"{direction}s")
    usual = [] if is_fixed else ["u" if direction == "input" else "y"]
    return tuple(dict.fromkeys([*declared, *used] or usual))


class _TolerantReader(BlockReader):
    def __init__(self, workspace: Workspace, data: Table) -> None:
        types = {name: workspace._library[name] for name in NATIVE} | workspace.own_types
        super().__init__(types.values(), workspace.folder, limits.Budget())
        self._workspace, self._data = workspace, data

    def block(self, entry: Mapping[str, Any], shared: Mapping[str, Parameter], uses: int) -> Block:
        known = self._workspace._blocks
        try:
            if entry["type"] in NATIVE:
                self._check_trust(entry["type"], entry.get("path"))
            if (key := self._key(entry, shared, uses)) not in known:
                if len(known) > _MOST_REMEMBERED:
                    known.clear()
                known[key] = super().block(entry, shared, uses)
        except Error as error:
            name = str(entry["type"])[: limits.MOST_NAME]
            kind = self._workspace.type_of(name)
            inputs, outputs = self._wired_ports(entry)
            ports = guessed_ports(kind, "input", inputs), guessed_ports(kind, "output", outputs)
            reason = str(error).replace(f"{self._folder}{os.sep}", "")
            return StandIn(name, reason, ports, isinstance(error, UntrustedError))
        return known[key]

    def value(self, kind: type[Block], name: str, value: Any, uses: int) -> Any:
        if is_reference(value) and 0 <= value["python"] < len(self._workspace.objects):
            return self._workspace.objects[value["python"]]
        if name == "path" and kind.__name__ in NATIVE:
            self._check_trust(kind.__name__, value)
        return super().value(kind, name, value, uses)

    def _file(self, name: Any, uses: int) -> Path:
        if isinstance(name, str):
            self._workspace.path(name)
        return super()._file(name, uses)

    def _check_trust(self, kind: str, path: object) -> None:
        if not isinstance(path, str) or not path:
            raise ParameterError("It has no `path`. Name its file.")
        file = str(self._workspace.path(path))
        if kind not in self._workspace.own_types and file not in self._workspace.trusted:
            raise UntrustedError(
                f"{path} is code, which would run with all your rights. It is not loaded until "
                "you say that you trust it."
            )

    def _key(self, entry: Mapping[str, Any], shared: Mapping[str, Parameter], uses: int) -> str:
        """Return all that a block depends on: its entry, shared values, and its file's age."""
        values = [encode(shared[name].value) for name in shared_names(entry) if name in shared]
        ages = []
        for name in (entry[key] for key in ("file", "path") if isinstance(entry.get(key), str)):
            with contextlib.suppress(Error, OSError):
                ages.append(self._workspace.path(name).stat().st_mtime_ns)
        return repr((entry, values, uses, ages))

    def _wired_ports(self, entry: Mapping[str, Any]) -> tuple[list[str], list[str]]:
        """Return the inputs and the outputs of this entry that the document names."""
        for level in (self._data, *self._data.get("subsystems", {}).values()):
            for name, other in level.get("blocks", {}).items():
                if other is entry:
                    lines = [connections.ports_of(line) for line in level.get("connections", ())]
                    targets = [port for line in lines for port in line[1:]]
                    sources = [*(line[0] for line in lines), *level.get("outputs", {}).values()]
                    return _ports_of(name, targets), _ports_of(name, sources)
        return [], []


def _ports_of(block: str, names: Iterable[object]) -> list[str]:
    return [str(name).partition(".")[2] for name in names if str(name).startswith(f"{block}.")]


def _is_plain(value: object) -> bool:
    try:
        encode(value)
    except Error:
        return False
    return True


def faults(d: Diagram, prefix: str = "") -> dict[str, StandIn]:
    """Return the stand-ins of a diagram, by their paths."""
    found: dict[str, StandIn] = {}
    for name, block in d.blocks.items():
        if isinstance(block, Diagram):
            found |= faults(block, f"{prefix}{name}.")
        elif isinstance(block, StandIn):
            found[prefix + name] = block
    return found


def field_of(kind: type[Block] | None, name: str) -> dataclasses.Field[Any] | None:
    """Return the declaration of a block type's parameter, if it has one of that name."""
    return kind.__dataclass_fields__.get(name) if kind else None
