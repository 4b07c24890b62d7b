"""How much a description may ask for, so that none makes reading it hang or run out of memory."""

import collections
from typing import Any, NamedTuple, Self

import numpy as np

from seekblocks.blocks.expressions import MOST_CHARACTERS
from seekblocks.solver.errors import DiagramError, ParameterError

MOST_BYTES = 20_000_000
"""How large a diagram file may be."""

MOST_MARKS = {"commas": (b",", 2_000_000), "lines": (b"\n", 500_000), "keys": (b"=", 200_000)}
"""How many of each it may have. They bound the parser's time, and are counted before it starts."""

MOST_LEVELS = 16
"""How deeply tables and arrays may nest. Subsystems lie side by side, and do not add to it."""

MOST_NAME = 200
"""How many characters a name may have."""

MOST_PORTS = 500
"""How many inputs a block may have, and how many outputs."""

MOST_LENGTH = 2_000
"""How long an axis of a parameter may be, other than a table's. A row times a column is 32 MB."""

MOST_SIZE = 100_000
"""How many entries a parameter may have, other than a table's."""

MOST_COUNT = 100_000
"""How large a library block's whole-number parameter may be, as it may set a size."""

BLOCKS = "blocks"
WIRES = "wires"
NAMES = "ports, labels and shared parameters"
NUMBERS = "numbers in parameters"
TEXT = "characters in parameters"
DATA = "bytes of data files"
COPIES = "blocks, if each counts once for every subsystem around it"

MOST = {
    BLOCKS: 10_000,
    WIRES: 30_000,
    NAMES: 60_000,
    NUMBERS: 10_000_000,
    TEXT: 500_000,
    DATA: 100_000_000,
    COPIES: 200_000,
}
"""How much of each a diagram may have in all, with every use of a subsystem counted."""


class Budget:
    """Counts what a diagram asks for, and refuses it as soon as that is too much."""

    def __init__(self) -> None:
        self._spent: collections.Counter[str] = collections.Counter()

    def spend(self, kind: str, amount: int) -> None:
        """Count `amount` more of `kind`, which is a key of `MOST`."""
        self._spent[kind] += amount
        if self._spent[kind] > MOST[kind]:
            raise DiagramError(
                f"The diagram is past the limit of {MOST[kind]:,} {kind}. "
                "Use vector signals or less data, or build it in Python."
            )


class Size(NamedTuple):
    """How large a parameter's value is."""

    numbers: int = 0
    characters: int = 0
    longest_axis: int = 0

    @classmethod
    def of(cls, value: Any) -> Self:
        """Measure text, a number, an array, or nested tuples of them."""
        if isinstance(value, str):
            return cls(characters=len(value))
        if isinstance(value, np.ndarray):
            return cls(value.size, 0, max(value.shape, default=0))
        if not isinstance(value, tuple):
            return cls(1)
        inner = [cls.of(item) for item in value if not isinstance(item, int | float)]
        return cls(
            len(value) - len(inner) + sum(size.numbers for size in inner),
            sum(size.characters for size in inner),
            max([len(value), *(size.longest_axis for size in inner)]),
        )

    def check(self) -> None:
        """Refuse what is too large for any parameter but a table's."""
        for found, most, what in (
            (self.longest_axis, MOST_LENGTH, "entries along an axis"),
            (self.numbers, MOST_SIZE, "entries"),
        ):
            if found > most:
                raise ParameterError(
                    f"It has {found:,} {what}, and the limit is {most:,}. "
                    "Put data in a TableMap or a TimeSeries."
                )


def check_plain(data: Any, levels: int = MOST_LEVELS) -> None:
    """Demand numbers, text and truth values of ordinary size, in shallow tables and arrays."""
    if isinstance(data, dict | list):
        if not levels:
            raise too_deep()
        for key in data if isinstance(data, dict) else ():
            check_name(key)
        for item in data.values() if isinstance(data, dict) else data:
            if type(item) is not float:
                check_plain(item, levels - 1)
    elif isinstance(data, str):
        if len(data) > MOST_CHARACTERS:
            raise DiagramError(
                f"The text {data[:30]!r}... is past the limit of {MOST_CHARACTERS:,} characters."
            )
    elif isinstance(data, int):
        if data.bit_length() > 63:
            raise DiagramError(
                "A whole number has more than 63 bits. Write it as a float, like 1e19."
            )
    elif not isinstance(data, float):
        raise DiagramError(f"{data!s:.60} is no number, text, array or table. Put text in quotes.")


def check_name(name: Any) -> None:
    """Demand text that is short enough for a name."""
    if not isinstance(name, str):
        raise DiagramError(f"A name must be text, not {name!r:.60}.")
    if len(name) > MOST_NAME and max(map(len, name.split("."))) > MOST_NAME:
        raise DiagramError(
            f"The name {name[:30]!r}... is past the limit of {MOST_NAME} characters."
        )


def too_deep() -> DiagramError:
    """Return the error for tables or arrays that nest too deeply."""
    return DiagramError(f"Tables and arrays nest past the limit of {MOST_LEVELS} levels.")
