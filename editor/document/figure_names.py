"""The names of blocks and ports among a figure's options."""

from collections.abc import Callable

from seekblocks.diagrams.formats.values import dotted
from seekblocks.editor.document.workspace import Table

_BY_KEY = ("labels", "signals", "positions", "pin")
_BY_ITEM = ("expand", "highlight", "hide", "flip")


def with_names(figure: Table, change: Callable[[str, str], str | None]) -> Table:
    """Return options with ``change(option, name)`` for each name, and without those it drops.

    An option of the wrong form stays as it is, and is refused when the diagram is built.
    """
    result = dict(figure)
    for option, value in figure.items():
        if option in _BY_ITEM and (isinstance(value, str) or _is_names(value)):
            old = [value] if isinstance(value, str) else value
            new = [name for item in old if (name := change(option, item))]
            result[option] = value if new == old else new
        elif option in _BY_KEY and isinstance(value, dict):
            entries = dotted(value)
            kept = {name: item for key, item in entries.items() if (name := change(option, key))}
            if option == "pin" and all(_is_names(pin) and len(pin) == 2 for pin in kept.values()):
                pins = {key: [side, change(option, other)] for key, (side, other) in kept.items()}
                kept = {key: pin for key, pin in pins.items() if pin[1]}
            result[option] = value if kept == entries else kept
    return result


def _is_names(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(item, str) for item in value)
