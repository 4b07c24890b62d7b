"""Keeping the names in a diagram's labels and options right, when a block is renamed or removed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from seekblocks.diagrams.model.diagram import Diagram

T = TypeVar("T")


class Renaming:
    """The change of the block at the path `old` to `new`. With None for `new`, it is removed."""

    def __init__(self, d: Diagram, old: str, new: str | None) -> None:
        self._old, self._new = old, new
        # A diagram's own input or output may have the name of a block, and then keeps that name.
        self._inputs, self._outputs = set(d.inputs), set(d.outputs)

    def port(self, name: str) -> str | None:
        """Return the new form of a port's full name, or None if the port is gone."""
        return self._path(name) if name != self._old else name

    def notes(self, d: Diagram) -> None:
        """Change the names in the labels of `d`, and in its options for figures and runs."""
        d.labels = self._keys(d.labels)
        d.signal_labels = self._keys(d.signal_labels, self._inputs)
        if isinstance(record := d.simulation.get("record"), str | list | tuple):
            names = [record] if isinstance(record, str) else record
            d.simulation["record"] = self._items(names, self._outputs)
        for option, value in list(d.figure.items()):
            if isinstance(value, str):
                d.figure[option] = self._path(value)
                if d.figure[option] is None:
                    del d.figure[option]
            elif isinstance(value, Mapping):
                d.figure[option] = self._keys(value)
            elif isinstance(value, list | tuple | set):
                d.figure[option] = self._items(value)
        if isinstance(pins := d.figure.get("pin"), dict):
            moved = ((name, side, self._path(other)) for name, (side, other) in pins.items())
            d.figure["pin"] = {name: [side, other] for name, side, other in moved if other}

    def _path(self, name: Any, kept: Iterable[str] = ()) -> Any:
        if name in kept or not f"{name}.".startswith(f"{self._old}."):
            return name
        return None if self._new is None else self._new + name.removeprefix(self._old)

    def _keys(self, table: Mapping[str, T], kept: Iterable[str] = ()) -> dict[str, T]:
        pairs = ((self._path(name, kept), value) for name, value in table.items())
        return {name: value for name, value in pairs if name is not None}

    def _items(self, names: Iterable[Any], kept: Iterable[str] = ()) -> list[Any]:
        return [new for name in names if (new := self._path(name, kept)) is not None]
