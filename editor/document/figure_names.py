"""The names of blocks and ports among a figure's options."""

from collections.abc import Callable

from seekblocks.diagrams.formats.values import dotted
from seekblocks.editor.document.workspace import Table

_BY_KEY = ("labels", "signals", "positions", "pin")
_BY_ITEM = ("expand", "highlight", "hide", "flip")


def with_names(figure: Table, change: Callable[[str, str], str | None]) -> Table:
    """Return options with ``change(option, name)`` for each name, and without those it drops."""
    result = dict(figure)
    for option, value in figure.items():
        if option in _BY_ITEM and isinstance(value, list | str):
            old = [value] if isinstance(value, str) else value
            new = [name for item in old if (name := change(option, item))]
            result[option] = value if new == old else new
        elif option in _BY_KEY and isinstance(value, dict):
            entries = dotted(value)
            kept = {name: item for key, item in entries.items() if (name := change(option, key))}
            if option == "pin":
                pins = {key: [side, change(option, other)] for key, (side, other) in kept.items()}
                kept = {key: pin for key, pin in pins.items() if pin[1]}
            result[option] = value if kept == entries else kept
    return result
