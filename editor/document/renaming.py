"""Renaming a block, a port or a shared parameter, in every place that names it."""

from collections.abc import Mapping
from typing import TypeVar

from seekblocks.diagrams.formats.values import dotted
from seekblocks.editor.document.figure_names import with_names
from seekblocks.editor.document.level import Level
from seekblocks.editor.document.workspace import value_tables

T = TypeVar("T")


def rename_block(level: Level, old: str, new: str) -> None:
    """Rename a block."""
    level.blocks = with_key(level.blocks, old, new)
    _move_path(level, old, new)


def rename_input(level: Level, old: str, new: str) -> None:
    """Rename one of the diagram's own inputs."""
    level.inputs[level.inputs.index(old)] = new
    _move_in_figure(level, "positions", f"input.{old}", f"input.{new}")
    _move_port(level, old, new, "output")
    for parent, name in level.levels.users(level):
        _move_port(parent, f"{name}.{old}", f"{name}.{new}", "input")


def rename_output(level: Level, old: str, new: str) -> None:
    """Rename one of the diagram's own outputs."""
    level.outputs = with_key(level.outputs, old, new)
    _move_in_figure(level, "positions", f"output.{old}", f"output.{new}")
    for parent, name in level.levels.users(level):
        _move_port(parent, f"{name}.{old}", f"{name}.{new}", "output")


def rename_parameter(level: Level, old: str, new: str) -> None:
    """Rename a shared parameter."""
    level.parameters = with_key(level.parameters, old, new)
    replace_uses(level, old, f"${new}")
    _move_overrides(level, old, new, whole=True)


def replace_uses(level: Level, name: str, value: object) -> None:
    """Put `value` wherever a block uses the shared parameter `name`."""
    for table in (table for entry in level.blocks.values() for table in value_tables(entry)):
        table.update({key: value for key, used in table.items() if used == f"${name}"})


def with_key(table: Mapping[str, T], old: str, new: str) -> dict[str, T]:
    """Return `table` with one key changed, in the same place."""
    return {new if key == old else key: value for key, value in table.items()}


def _under(name: str, old: str, new: str) -> str:
    """Return `name` with another start, if it is that of something in the block `old`."""
    return new + name[len(old) :] if name.startswith(f"{old}.") else name


def _move_path(level: Level, old: str, new: str) -> None:
    def block(path: str) -> str:
        return new if path == old else _under(path, old, new)

    level.map_wires(lambda wire: [(_under(wire[0], old, new), _under(wire[1], old, new))])
    level.outputs = {name: _under(port, old, new) for name, port in level.outputs.items()}
    level.signal_labels = {_under(k, old, new): v for k, v in level.signal_labels.items()}
    level.labels = {block(path): label for path, label in level.labels.items()}
    level.figure = with_names(level.figure, lambda option, name: block(name))
    if isinstance(record := level.simulation.get("record"), list):
        level.simulation["record"] = [block(str(name)) for name in record]
    _move_overrides(level, old, new, whole=False)
    for parent, name in level.levels.users(level):
        _move_path(parent, f"{name}.{old}", f"{name}.{new}")


def _move_overrides(level: Level, old: str, new: str, *, whole: bool) -> None:
    """Follow a change of name in the values that the uses of `level` give to its parameters."""
    for parent, name in level.levels.users(level):
        entry = parent.blocks[name]
        values = dotted(entry.get("parameters", {}))
        moved = {_under(k, old, new): v for k, v in values.items()}
        if (moved := with_key(values, old, new) if whole else moved) != values:
            entry["parameters"] = moved
        if whole:
            _move_overrides(parent, f"{name}.{old}", f"{name}.{new}", whole=True)


def _move_in_figure(level: Level, option: str, old: str, new: str) -> None:
    level.figure = with_names(level.figure, lambda *at: new if at == (option, old) else at[1])


def _move_port(level: Level, old: str, new: str, direction: str) -> None:
    if direction == "input":
        level.map_wires(lambda wire: [(wire[0], new if wire[1] == old else wire[1])])
    else:
        level.map_wires(lambda wire: [(new if wire[0] == old else wire[0], wire[1])])
        level.outputs = {k: new if port == old else port for k, port in level.outputs.items()}
        level.signal_labels = with_key(level.signal_labels, old, new)
        _move_in_figure(level, "signals", old, new)
    for parent, name in level.levels.users(level) if "." in old else ():
        _move_port(parent, f"{name}.{old}", f"{name}.{new}", direction)
