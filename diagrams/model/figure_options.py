"""The options of a figure, as `draw` takes them and as `Diagram.figure` keeps them."""

import math
import numbers
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

from seekblocks.blocks.block import Block
from seekblocks.diagrams.model.diagram import Diagram, contents
from seekblocks.diagrams.model.ports import find_port
from seekblocks.solver.errors import DiagramError, ParameterError, unknown_name

FACINGS = ("right", "up", "left", "down")
"""Where a block's outputs can point, anticlockwise."""

SIDES = ("right", "above", "left", "below")
"""Where a block can be pinned beside another, in the same order."""

_FARTHEST = 1e6


def checked(d: Diagram, options: object) -> dict[str, Any]:
    """Return `options` as plain data, without those that are None, if they suit `d`."""
    if not isinstance(options, Mapping):
        raise ParameterError(f"figure must be a dictionary of options, not {options!r:.60}.")
    for key in options:
        if key not in _CHECKS:
            raise ParameterError(unknown_name("option", key, _CHECKS))
    return {k: _CHECKS[k](d, k, value) for k, value in options.items() if value is not None}


def texts(option: str, given: object) -> dict[str, str]:
    """Return a dictionary of labels, with empty text for None."""
    if not isinstance(given, Mapping):
        raise ParameterError(f"{option} must be a dictionary from names to text, not {given!r}.")
    for name, label in given.items():
        if not isinstance(label, str | None):
            raise ParameterError(f"{option}[{name!r}] must be text, not {label!r}.")
    return {name: label or "" for name, label in given.items()}


def by_port(d: Diagram, option: str, given: object) -> dict[str, str]:
    """Return the labels of signals by the full names of their sources."""
    try:
        return {find_port(d, k, "output"): v for k, v in texts(option, given).items()}
    except DiagramError as error:
        raise DiagramError(f"{option}: {error}") from None


def _names(option: str, given: object, known: Collection[str], kind: str = "block") -> list[str]:
    listed = [given] if isinstance(given, str) else given
    if not isinstance(listed, Iterable):
        raise ParameterError(f"{option} must be names of {kind}s, not {given!r}.")
    names = sorted(listed, key=str) if isinstance(listed, set | frozenset) else list(listed)
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise DiagramError(f"{option}: {unknown_name(kind, name, known)}")
    return names


def _blocks(d: Diagram, option: str, given: object) -> list[str]:
    return _names(option, given, dict(contents(d)))


def _top_blocks(d: Diagram, option: str, given: object) -> list[str]:
    return _names(option, given, d.blocks, "top-level block")


def _subsystems(d: Diagram, option: str, given: object) -> list[str] | bool:
    if isinstance(given, bool):
        return given
    known = [path for path, block in contents(d) if not isinstance(block, Block)]
    return _names(option, given, known, "subsystem")


def _agent(d: Diagram, option: str, given: object) -> str | bool:
    if not isinstance(given, str):
        return _truth(d, option, given)
    _subsystems(d, option, given)
    return given


def _labels(d: Diagram, option: str, given: object) -> dict[str, str]:
    labels = texts(option, given)
    _blocks(d, option, labels)
    return labels


def _signals(d: Diagram, option: str, given: object) -> dict[str, str] | bool:
    if isinstance(given, bool):
        return given
    by_port(d, option, given)
    return texts(option, given)


def _truth(d: Diagram, option: str, given: object) -> bool:
    if isinstance(given, str | Collection):
        raise ParameterError(f"{option} must be true or false, not {given!r:.60}.")
    return bool(given)


def _length(d: Diagram, option: str, given: Any) -> float:
    if not _is_number(given) or not 0 < given < math.inf:
        raise ParameterError(f"{option} must be a positive number of points, not {given!r}.")
    return float(given)


def _pins(d: Diagram, option: str, given: object) -> dict[str, list[str]]:
    example = "such as {'oscillator': ('below', 'M')}"
    if not isinstance(given, Mapping):
        raise ParameterError(f"pin must be a dictionary, {example}, not {given!r}.")
    for name, pin in given.items():
        if not isinstance(pin, tuple | list) or len(pin) != 2 or pin[0] not in SIDES:
            raise ParameterError(
                f"The pin of {name} is {pin!r}. Give a side (left, right, above, below) and "
                f"another block, {example}."
            )
        _top_blocks(d, option, [name, pin[1]])
    return {name: list(pin) for name, pin in given.items()}


def _positions(d: Diagram, option: str, given: object) -> dict[str, list[float | str]]:
    if not isinstance(given, Mapping):
        raise ParameterError(
            f"positions must be a dictionary, such as {{'plant': (120, 80)}}, not {given!r:.60}."
        )
    _names(option, given, set(_places(d)), "top-level block")
    return {name: _position(name, entry) for name, entry in given.items()}


def _position(name: str, given: object) -> list[float | str]:
    entry = list(given) if isinstance(given, Iterable) and not isinstance(given, Mapping) else []
    lengths, facing = entry[:2] + entry[3:], entry[2:3]
    if (
        not 2 <= len(entry) <= 4
        or not all(_is_number(length) and abs(length) <= _FARTHEST for length in lengths)
        or not all(isinstance(word, str) and word in FACINGS for word in facing)
    ):
        raise ParameterError(
            f"The position of {name} is {given!r:.60}. Give its centre as [x, y], in points and "
            f"within {_FARTHEST:,.0f} of 0. A direction ({', '.join(FACINGS)}) may follow, and "
            "then the distance between its ports."
        )
    return [item if isinstance(item, str) else float(item) for item in entry]


def _places(d: Diagram) -> Iterator[str]:
    """Yield the names of all that can have a position."""
    yield from d.blocks
    yield from (f"input.{name}" for name in d.inputs)
    yield from (f"output.{name}" for name in d.outputs)


def _is_number(value: object) -> bool:
    return type(value) is float or (isinstance(value, numbers.Real) and not isinstance(value, bool))


_CHECKS: dict[str, Callable[[Diagram, str, Any], object]] = {
    "labels": _labels,
    "signals": _signals,
    "values": _truth,
    "width": _length,
    "font_size": _length,
    "expand": _subsystems,
    "highlight": _blocks,
    "hide": _blocks,
    "pin": _pins,
    "flip": _top_blocks,
    "positions": _positions,
    "network": _agent,
}
