"""Arithmetic on a plant's cost, which refuses a cost of the wrong shape."""

import math

import numpy as np

from seekblocks.blocks.arithmetic import Gain, Product, numbered
from seekblocks.blocks.block import Block, Input
from seekblocks.blocks.parameters import Value, check_count
from seekblocks.blocks.scope import Scope
from seekblocks.solver.errors import DiagramError

_MOST_PLAYERS = 1000


class Mixer(Product):
    """The product of a cost u1 and a demodulator's signal u2: y = u1 u2.

    The cost must be one number. A plain `Product` would broadcast a vector of costs, and give
    estimates that mean nothing.
    """

    def equations(self, v: Scope) -> None:
        v.y = one_cost("u1", v.u1) * math.prod(self._operands(v)[1:])


class CostGain(Gain):
    """Gain on a cost, which must be one number: y = k u."""

    def equations(self, v: Scope) -> None:
        v.y = self.k * one_cost("u", v.u)


class CostSplit(Block):
    """Splits a vector of `n` costs among as many players: y1 = u[0], y2 = u[1].

    With more players, ``y3`` and the others follow in the same way.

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
        return numbered("y", self.n)

    def validate(self) -> None:
        check_count(self.n, 1, _MOST_PLAYERS)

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
