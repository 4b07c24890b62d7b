"""Telling whether two things that hold expressions mean the same, though their symbols differ."""

import dataclasses
import hashlib
from collections.abc import Mapping

import numpy as np

from seekblocks.solver.graph.calls import Routine
from seekblocks.solver.graph.footprint import is_library
from seekblocks.solver.graph.nodes import Node, in_order
from seekblocks.solver.graph.program import Array
from seekblocks.solver.graph.tables import Table
from seekblocks.solver.graph.tracer import Tracer, flat


class _Opaque(Exception):
    """What something means cannot be read from it, as with a Python function."""


def fingerprint(*values: object) -> bytes | None:
    """Return a hash of expressions and plain data, in any nesting of containers and our records.

    It is None if they hold anything else, such as a black box.
    """
    reader = _Reader()
    try:
        reader.read(values)
    except _Opaque:
        return None
    return hashlib.blake2b(repr(reader.words).encode(), digest_size=24).digest()


class _Reader:
    def __init__(self) -> None:
        self.words: list[object] = []
        self._numbers: dict[Node, int] = {}
        self._seen: dict[Routine | Table, int] = {}

    def read(self, value: object) -> None:
        if callable(value) and not isinstance(value, Routine):
            raise _Opaque
        if isinstance(value, Tracer):
            self._nodes(flat(value))
            self.words.append(value.shape)
        elif value is None or isinstance(value, str | bytes | int | float | np.number | np.bool_):
            self.words.append(value)
        elif isinstance(value, Node):
            self._nodes([value])
        elif isinstance(value, np.ndarray) and value.dtype != object:
            digest = hashlib.blake2b(value.tobytes()).digest()
            self.words.append((value.dtype.str, value.shape, digest))
        elif isinstance(value, list | tuple):
            self.words.append((len(value),))
            for item in value:
                self.read(item)
        elif isinstance(value, Mapping):
            self.read(list(value.items()))
        elif isinstance(value, Routine | Table):
            is_new = value not in self._seen
            self.words.append(self._seen.setdefault(value, len(self._seen)))
            self.read(_contents(value) if is_new else None)
        elif dataclasses.is_dataclass(value) and is_library(type(value)):
            self.words.append(type(value).__name__)
            self.read([getattr(value, field.name) for field in dataclasses.fields(value)])
        else:
            raise _Opaque

    def _nodes(self, roots: list[Node]) -> None:
        numbers = self._numbers
        for node in in_order(roots, numbers):
            if node.data is not None:
                self.read(node.data)
            self.words.append((node.op, *[numbers[arg] for arg in node.args]))
            numbers[node] = len(numbers)
        self.words.append([numbers[root] for root in roots])


def _contents(value: Routine | Table) -> object:
    if isinstance(value, Routine):
        program = value.program
        return (
            value.inputs,
            value.outputs,
            list(program.slots),
            program.body,
            getattr(value, "owner", None),
        )
    if isinstance(value, Array):
        return value.entries
    return id(value) if value.values is None else value.values
