"""Random linear functions that stand for parts of a model whose slopes must not matter."""

from collections.abc import Callable

import numpy as np

from seekblocks.solver.graph.nodes import OPERATIONS, Node, apply, in_order, special
from seekblocks.solver.graph.tracer import flat, traced


def with_stand_ins(roots: list[Node], is_hidden: Callable[[Node], bool], seed: int) -> list[Node]:
    """Replace each hidden operation by a random sum of its arguments."""
    new: dict[Node, Node] = {}
    rng = np.random.default_rng(seed)
    for node in in_order(roots):
        if node.op == "call" or not node.args:
            new[node] = node
        elif is_hidden(node):
            arguments = node.args[0].args if node.op == "item" else node.args
            summands = traced([new[argument] for argument in arguments])
            (new[node],) = flat(rng.uniform(0.2, 2, len(arguments)) @ summands)
        elif node.op in OPERATIONS:
            new[node] = apply(node.op, *(new[argument] for argument in node.args))
        else:
            new[node] = special(node.op, [new[argument] for argument in node.args], node.data)
    return [new[root] for root in roots]


def is_call(node: Node) -> bool:
    """Tell whether `node` is a value of a call."""
    return node.op == "item"


def is_nonlinear(node: Node) -> bool:
    """Tell whether the slope of an operation depends on its arguments."""
    if node.op in ("mul", "div"):
        return not (node.args[1].is_constant or (node.op == "mul" and node.args[0].is_constant))
    return node.op not in ("add", "sub", "neg")
