"""Patterns such as ``"agent*.law.k"``, which name many parameters at once."""

from __future__ import annotations

import fnmatch
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, TypeVar

from seekblocks.blocks.block import Block
from seekblocks.solver.errors import ParameterError

if TYPE_CHECKING:
    from seekblocks.diagrams.model.diagram import Diagram

T = TypeVar("T")


def expand_patterns(d: Diagram, values: Mapping[str, T]) -> dict[str, T]:
    """Return `values` with each pattern replaced by the names of the parameters that it matches.

    A ``*`` stands for any text within one part of a name, so it never matches a dot. A name that
    is written in full wins over a pattern, and a later pattern wins over an earlier one.
    """
    matched: dict[str, T] = {}
    literal: dict[str, T] = {}
    for name, value in values.items():
        is_pattern = isinstance(name, str) and "*" in name
        names = list(_matches(d, name.split("."))) if is_pattern else [name]
        if name in names:
            literal[name] = value
        elif names:
            matched.update(dict.fromkeys(names, value))
        else:
            raise ParameterError(
                f"The pattern {name!r} matches no parameter. A * stands for part of one name and "
                "never for a dot, as in 'agent*.law.k'."
            )
    return matched | literal


def _matches(item: Block | Diagram, parts: list[str]) -> Iterator[str]:
    """Yield the full names of the parameters in `item` that match a pattern's `parts`."""
    pattern = parts[0].replace("[", "[[]").replace("?", "[?]")
    if len(parts) == 1:
        yield from (name for name in item.parameters if fnmatch.fnmatchcase(name, pattern))
    elif not isinstance(item, Block):
        for name, block in item.blocks.items():
            if fnmatch.fnmatchcase(name, pattern):
                yield from (f"{name}.{rest}" for rest in _matches(block, parts[1:]))
