"""The exchange of messages between the agents of a network."""

from dataclasses import KW_ONLY

import numpy as np

from seekblocks.blocks.arithmetic import numbered_inputs
from seekblocks.blocks.block import Block, resolve
from seekblocks.blocks.parameters import Value, as_numbers, check, check_positive, check_scalar
from seekblocks.blocks.scope import Scope
from seekblocks.solver.errors import DiagramError

MOST_AGENTS = 1000
"""How many agents a network may have."""


class Laplacian(Block):
    """Coupling over a graph: y_i = gain times the sum of w_ij (u_j - u_i), or y = -gain L u.

    Agent i has the ports ``u1``, ``u2``, ... and ``y1``, ``y2``, ... with its own number.

    Parameters
    ----------
    n
        The number of agents.
    edges
        Pairs (i, j) of neighbours, counted from 1.
    weights
        The weight w of all edges, or of each.
    gain : 1/s
        A factor on all weights.
    directed
        Whether an edge (i, j) lets only i hear j. Otherwise each hears the other.
    """

    n: int = 2
    edges: tuple[tuple[int, int], ...] = ((1, 2),)
    weights: Value = 1.0
    _: KW_ONLY
    gain: float = 1.0
    directed: bool = False

    label = r"$-@gain\,L$"
    symbols = {"gain": r"\kappa"}

    @property
    def inputs(self) -> tuple[str, ...]:
        return numbered_inputs(self.n)

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(f"y{i + 1}" for i in range(self.n))

    @property
    def weighted_edges(self) -> list[tuple[int, int, Value]]:
        """Each edge as (i, j, weight)."""
        weights = resolve(self).weights * np.ones(len(self.edges))
        return [(int(i), int(j), weights[k]) for k, (i, j) in enumerate(self.edges)]

    def validate(self) -> None:
        whole = isinstance(self.n, int) and 2 <= self.n <= MOST_AGENTS
        check("n", self.n, whole, f"a whole number from 2 to {MOST_AGENTS}")
        edges = as_numbers("edges", self.edges)
        pairs = np.shape(edges)[1:] == (2,) and np.isin(edges, np.arange(self.n) + 1).all()
        check("edges", edges, pairs, f"pairs of whole numbers from 1 to {self.n}")
        check_positive(weights=self.weights, gain=self.gain)
        check_scalar(gain=self.gain)
        fits = np.shape(self.weights) in ((), (len(edges),))
        check("weights", self.weights, fits, "one number, or one for each edge")
        check("directed", self.directed, self.directed in (True, False), "True or False")

    def equations(self, v: Scope) -> None:
        u = {i: getattr(v, port) for i, port in enumerate(self.inputs, start=1)}
        if len({np.shape(message) for message in u.values()}) > 1:
            raise DiagramError("the agents' messages differ in shape. Give them all one shape.")
        sums = dict.fromkeys(u, np.zeros(np.shape(u[1])))
        for i, j, weight in self.weighted_edges:
            difference = weight * (u[j] - u[i])
            sums[i] = sums[i] + difference
            sums[j] = sums[j] if self.directed else sums[j] - difference
        for port, total in zip(self.outputs, sums.values(), strict=True):
            setattr(v, port, self.gain * total)
