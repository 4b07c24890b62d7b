"""Renaming a block, a port or a shared parameter, in every place that names it."""

from collections.abc import Mapping
from typing import TypeVar

from seekblocks.diagrams.formats.values import dotted
from seekblocks.editor.document.figure_names import with_names
from seekblocks.editor.document.level import Level
from seekblocks.editor.document.workspace import shared_uses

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
    if old not in level.blocks and old in (record := _record(level)):
        level.simulation["record"] = [new if name == old else name for name in record]
    _move_in_figure(level, "positions", f"output.{old}", f"output.{new}")
    for parent, name in level.levels.users(level):
        _move_port(parent, f"{name}.{old}", f"{name}.{new}", "output")


def rename_parameter(level: Level, old: str, new: str) -> None:
    """Rename a shared parameter."""
    level.parameters = with_key(level.parameters, old, new)
    _replace_uses(level, old, f"${new}")
    replace_override(level, old, [new])


def remove_parameter(level: Level, name: str) -> None:
    """Remove a shared parameter. Its blocks keep the value that they have in each use."""
    replace_override(level, name, _replace_uses(level, name, level.parameters.pop(name)))


def with_key(table: Mapping[str, T], old: str, new: str) -> dict[str, T]:
    """Return `table` with one key changed, in the same place."""
    return {new if key == old else key: value for key, value in table.items()}


def _replace_uses(level: Level, name: str, value: object) -> list[str]:
    """Put `value` wherever a block uses the shared parameter `name`, and return those paths."""
    paths = []
    for block, entry in level.blocks.items():
        for table, key in shared_uses(entry):
            if table[key] == f"${name}":
                table[key] = value
                paths.append(f"{block}.{key}")
    return paths


def replace_override(level: Level, old: str, paths: list[str]) -> None:
    """Where a use of `level` gives `old` a value of its own, give that to `paths` instead."""
    for parent, name in level.levels.users(level):
        if old in (values := dotted(parent.blocks[name].get("parameters", {}))):
            parent.blocks[name]["parameters"] = {
                path: values.get(path, value)
                for key, value in values.items()
                for path in (paths if key == old else [key])
            }
        replace_override(parent, f"{name}.{old}", [f"{name}.{path}" for path in paths])


def _under(name: str, old: str, new: str) -> str:
    """Return `name` with another start, if it is that of something in the block `old`."""
    return new + name[len(old) :] if name.startswith(f"{old}.") else name


def _moved(path: str, old: str, new: str) -> str:
    return new if path == old else _under(path, old, new)


def _record(level: Level) -> list[object]:
    return record if isinstance(record := level.simulation.get("record"), list) else []


def _move_path(level: Level, old: str, new: str) -> None:
    level.map_wires(lambda wire: [(_under(wire[0], old, new), _under(wire[1], old, new))])
    level.outputs = {name: _under(port, old, new) for name, port in level.outputs.items()}
    level.signal_labels = {_under(k, old, new): v for k, v in level.signal_labels.items()}
    level.labels = {_moved(path, old, new): label for path, label in level.labels.items()}
    level.figure = with_names(level.figure, lambda option, name: _moved(name, old, new))
    follow_move(level, old, new)


def follow_move(level: Level, old: str, new: str) -> None:
    """Give a block its new path in the option `record`, and in the diagrams that use `level`."""
    if record := _record(level):
        level.simulation["record"] = [_moved(str(name), old, new) for name in record]
    for parent, name in level.levels.users(level):
        values = dotted(parent.blocks[name].get("parameters", {}))
        if (moved := {_under(k, old, new): v for k, v in values.items()}) != values:
            parent.blocks[name]["parameters"] = moved
        _move_path(parent, f"{name}.{old}", f"{name}.{new}")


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
