"""A diagram as plain data, which TOML or JSON can hold. docs/reference/files.md gives the keys."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from seekblocks.blocks.block import Block
from seekblocks.diagrams.formats import connections
from seekblocks.diagrams.formats.block_entries import entry_of, located
from seekblocks.diagrams.formats.building import FORMAT, build
from seekblocks.diagrams.formats.limits import MOST_NAME
from seekblocks.diagrams.formats.values import encode
from seekblocks.diagrams.model import figure_options
from seekblocks.diagrams.model.diagram import MOST_DEPTH, Diagram
from seekblocks.solver.errors import DiagramError

__all__ = ["build", "describe", "plain_data"]


def describe(d: Diagram, *, folder: Path | None = None) -> dict[str, Any]:
    """Return `d` as dictionaries, lists, text and numbers, from which `build` makes it again.

    The files that blocks use are named relative to `folder`, or else in full.

    Raises
    ------
    DiagramError
        If the diagram holds what cannot be described, such as a Python function, or what `build`
        would refuse.
    """
    if not isinstance(d, Diagram):
        raise DiagramError(f"Expected a Diagram, not {d!r:.60}.")
    first = _Describer(folder)
    data = first.whole(d)
    again = build(data, types=first.types, folder=folder)
    if (second := _Describer(folder).whole(again)) != data and repr(second) != repr(data):
        raise DiagramError(f"{_difference(data, second)} would not be the same when read back.")
    return data


def plain_data(d: Diagram, folder: Path | None = None) -> dict[str, Any]:
    """Return what `describe` does, without the check that it reads back the same."""
    return _Describer(folder).whole(d)


class _Describer:
    def __init__(self, folder: Path | None) -> None:
        self.types: set[type[Block]] = set()
        self._folder = folder
        self._subsystems: dict[str, dict[str, Any]] = {}
        self._by_structure: dict[str, str] = {}
        self._repeats: Counter[str] = Counter()

    def whole(self, d: Diagram) -> dict[str, Any]:
        data = {"format": FORMAT, **self._level(d, ())}
        return data | ({"subsystems": self._subsystems} if self._subsystems else {})

    def _level(self, d: Diagram, path: tuple[str, ...]) -> dict[str, Any]:
        if len(path) > MOST_DEPTH:
            raise DiagramError(f"Subsystems nest more than {MOST_DEPTH} deep. Flatten some.")
        entries = {}
        for name, block in d.blocks.items():
            if isinstance(block, Diagram):
                level = self._level(block, (*path, name))
                entries[name] = self._instance(level, str(block.name or name))
            else:
                with located(f"{'.'.join([*path, name])} ({type(block).__name__})"):
                    entries[name] = self._entry(block)
        with located("simulation"):
            simulation = {k: encode(v) for k, v in d.simulation.items() if v is not None}
        with located(".".join([*path, "figure"])):
            figure = figure_options.checked(d, d.figure)
        level = {
            "name": d.name,
            "notes": d.notes,
            "inputs": list(d.inputs),
            "connections": connections.lines(d),
            "parameters": {name: encode(value) for name, value in d.parameters.items()},
            "blocks": entries,
            "outputs": {k: connections.short_name(d, v, "output") for k, v in d.outputs.items()},
            "labels": _texts(d.labels),
            "signal_labels": _texts(d.signal_labels),
            "simulation": simulation,
            "figure": {key: value for key, value in figure.items() if value not in ({}, [])},
        }
        return {key: value for key, value in level.items() if value}

    def _entry(self, block: Block) -> dict[str, Any]:
        self.types.add(type(block))
        return entry_of(block, self._folder)

    def _instance(self, level: dict[str, Any], wanted: str) -> dict[str, Any]:
        """Return a subsystem's entry. Those that differ only in shared values are defined once."""
        values = level.get("parameters", {})
        structure = repr(level | {"parameters": list(values)})
        if structure not in self._by_structure:
            name = self._by_structure[structure] = self._new_name(wanted)
            self._subsystems[name] = level
        name = self._by_structure[structure]
        defaults = self._subsystems[name].get("parameters", {})
        own = {key: value for key, value in values.items() if repr(value) != repr(defaults[key])}
        return {"subsystem": name} | ({"parameters": own} if own else {})

    def _new_name(self, wanted: str) -> str:
        name = stem = "_".join(wanted[: MOST_NAME // 2].split()) or "subsystem"
        while name in self._subsystems:
            self._repeats[stem] += 1
            name = f"{stem}_{self._repeats[stem] + 1}"
        return name


def _texts(labels: Mapping[str, str | None]) -> dict[str, str]:
    return {name: "" if label is None else label for name, label in labels.items()}


def _difference(a: dict[str, Any], b: dict[str, Any]) -> str:
    """Return the path of the first key at which two unequal descriptions differ."""
    key = next(key for key in a | b if a.get(key) != b.get(key))
    if isinstance(a.get(key), dict) and isinstance(b.get(key), dict):
        return f"{key}.{_difference(a[key], b[key])}"
    return key
