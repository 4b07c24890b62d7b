"""The exchange of messages between the agents of a network."""

from dataclasses import KW_ONLY

import numpy as np

from seekblocks.blocks.arithmetic import numbered
from seekblocks.blocks.block import Block, resolve
from seekblocks.blocks.parameters import (
    Value,
    as_numbers,
    check,
    check_count,
    check_positive,
    check_scalar,
)
from seekblocks.blocks.scope import Scope
from seekblocks.solver.errors import DiagramError

_MOST_AGENTS = 1000


class Laplacian(Block):
    """Coupling over a graph: y_i = gain sum_j(w_ij (u_j - u_i)).

    Agent 1 has the ports ``u1`` and ``y1``, and so on. w_ij is the weight of the edge from agent i
    to agent j, or 0 without one. The icon's L is the graph's Laplacian matrix.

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
        Whether an edge (i, j) sends only from j to i. Otherwise it sends both ways.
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
        return numbered("u", self.n)

    @property
    def outputs(self) -> tuple[str, ...]:
        return numbered("y", self.n)

    @property
    def weighted_edges(self) -> list[tuple[int, int, Value]]:
        """Each edge as (i, j, weight)."""
        weights = resolve(self).weights * np.ones(len(self.edges))
        return [(int(i), int(j), weights[k]) for k, (i, j) in enumerate(self.edges)]

    def validate(self) -> None:
        check_count(self.n, 2, _MOST_AGENTS)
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
