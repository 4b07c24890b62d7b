"""Arithmetic on a plant's cost, which refuses a cost of the wrong shape."""

import math

import numpy as np

from seekblocks.blocks.arithmetic import Gain, Product
from seekblocks.blocks.block import Block, Input
from seekblocks.blocks.parameters import Value, check
from seekblocks.blocks.scope import Scope
from seekblocks.solver.errors import DiagramError

_MOST_PLAYERS = 1000


class Mixer(Product):
    """The product y = u1 u2 of a cost u1, which must be one number, and a demodulator's u2.

    A plain `Product` would broadcast a vector of costs, and give estimates that mean nothing.
    """

    def equations(self, v: Scope) -> None:
        v.y = one_cost("u1", v.u1) * math.prod(getattr(v, port) for port in self.inputs[1:])


class CostGain(Gain):
    """The gain y = k u on a cost u, which must be one number."""

    def equations(self, v: Scope) -> None:
        v.y = self.k * one_cost("u", v.u)


class CostSplit(Block):
    """Splits a vector of `n` costs among as many players: y1 = u[0], y2 = u[1], ...

    Parameters
    ----------
    n
        The number of players.
    """

    n: int = 2

    u = Input()

    label = r"$[\,\cdots\,]$"
    icon = "bar"

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(f"y{i + 1}" for i in range(self.n))

    def validate(self) -> None:
        valid = isinstance(self.n, int) and 1 <= self.n <= _MOST_PLAYERS
        check("n", self.n, valid, f"a whole number from 1 to {_MOST_PLAYERS}")

    def equations(self, v: Scope) -> None:
        if np.shape(v.u) != (self.n,):
            raise DiagramError(
                f"u has shape {np.shape(v.u)}, but there are {self.n} players. Make the plant "
                "give a vector with one cost for each."
            )
        for port, cost in zip(self.outputs, v.u, strict=True):
            setattr(v, port, cost)


def one_cost(port: str, value: Value) -> Value:
    """Return the cost at `port` as a scalar, and refuse a vector of costs."""
    if np.size(value) != 1:
        raise DiagramError(
            f"{port} is the cost and must be one number, but has shape {np.shape(value)}. Make "
            "the plant give one number, or use nash_seeker for one cost per input."
        )
    return np.reshape(value, ())
