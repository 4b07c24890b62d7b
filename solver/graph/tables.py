"""Arrays that expressions index at run time, and the random numbers that they draw."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

MIXERS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))
"""SplitMix64's finaliser: in each round, xor with the word shifted right, then multiply."""

LOOKUPS = ("load", "search", "seek")
"""The operations on a `Table`."""


class Table:
    """A flat array for the operations ``load``, ``search`` and ``seek``.

    ``load(i)`` is entry i, which must exist. ``search(value, n)`` is how many of the first n
    entries, which must ascend, are at most `value`. ``seek(value, i)`` is the place of the last
    entry that is at most `value`, found by walking from place i. It checks no bounds, so there
    must be such an entry, and a larger one after it.

    A table with `values` is a constant, equal to any other with the same values. One without is
    memory that a running program is handed.
    """

    def __init__(self, values: ArrayLike | None = None) -> None:
        self.values: Floats | None = None if values is None else np.array(values, float).ravel()
        self._content = id(self) if self.values is None else self.values.tobytes()

    @property
    def size(self) -> int:
        """How many bytes it takes."""
        return 0 if self.values is None else 2 * self.values.nbytes

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)


def seek(table: Floats, value: Floats, start: ArrayLike) -> Floats:
    """Return the value of the operation ``seek``."""
    place = np.asarray(start).astype(int)
    while np.any(step := np.where(table[place + 1] <= value, 1, -1 * (table[place] > value))):
        place = place + step
    return np.asarray(place + step, float)


def uniform(stream: int, seed: ArrayLike, index: ArrayLike) -> Any:
    """Return the value of the operation ``uniform``: a hash of its arguments, inside (0, 1)."""
    word: Any = np.uint64(stream)
    with np.errstate(over="ignore"):
        for part in (seed, index):
            word = word + np.asarray(part).astype(np.int64).astype(np.uint64)
            for shift, factor in MIXERS:
                word = (word ^ (word >> np.uint64(shift))) * np.uint64(factor)
    return ((word >> np.uint64(12)) + 0.5) * 2.0**-52
