"""Algebraic loops: signals that depend directly on themselves, solved as expressions.

A few signals of a loop are taken as unknowns z, which is called tearing. All others follow from
them, and going once round the loop gives z = g(z). If g is affine, the solution is a formula.
Otherwise it is a root that Newton's method finds during the run.
"""

import collections
import contextlib
import dataclasses
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np

from seekblocks.diagrams.model.hooks import StartError
from seekblocks.solver.errors import DiagramError, listing
from seekblocks.solver.graph.calls import black_boxes, replace
from seekblocks.solver.graph.derivatives import jacobian
from seekblocks.solver.graph.nodes import (
    OPERATIONS,
    ZERO,
    Node,
    downstream,
    in_order,
    substitute,
    symbols_in,
)
from seekblocks.solver.graph.roots import RootStatus, find_root
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import Expr, as_expr, flat
from seekblocks.solver.system import Requirement

# A linear loop counts as singular if changing its gains by this fraction can make it so.
_SINGULAR = 1e-10

# How many ports a message lists.
_MOST_LISTED = 40


@dataclasses.dataclass(frozen=True)
class Entry:
    """One entry of a block's output.

    Attributes
    ----------
    symbol, value
        What stands for it, and its expression in the symbols of other entries.
    guess
        Where a search for it starts, if it comes from a `Guess`.
    """

    port: str
    symbol: Node
    value: Node
    guess: Node | None


def components(graph: nx.DiGraph) -> list[tuple[list[Any], bool]]:
    """List the strongly connected parts, each after those that feed it, and which are cycles."""
    with contextlib.suppress(nx.NetworkXUnfeasible):
        return [([node], False) for node in nx.topological_sort(graph)]
    place = {node: i for i, node in enumerate(graph)}
    parts = nx.condensation(graph)
    members = (parts.nodes[part]["members"] for part in nx.topological_sort(parts))
    ordered = (sorted(nodes, key=place.__getitem__) for nodes in members)
    return [(nodes, len(nodes) > 1 or graph.has_edge(nodes[0], nodes[0])) for nodes in ordered]


def tear(graph: nx.DiGraph, sizes: Mapping[str, int], guessed: Collection[str]) -> list[str]:
    """Choose ports without which `graph` has no cycle: the `guessed` ones, and few others.

    It prefers small signals that lie on many paths, and then the block that was added last.
    """
    rest, torn = graph.copy(), list(guessed)
    rest.remove_nodes_from(torn)
    while cycles := [ports for ports, is_cycle in components(rest) if is_cycle]:
        for ports in cycles:
            part = rest.subgraph(ports)
            paths = {p: part.in_degree[p] * part.out_degree[p] / sizes.get(p, 1) for p in ports}
            torn.append(max(reversed(ports), key=paths.__getitem__))
        rest.remove_nodes_from(torn)
    return torn


def among(graph: nx.DiGraph, nodes: Iterable[Hashable]) -> nx.DiGraph:
    """Return the part of `graph` among `nodes`, in their order, which networkx's view loses."""
    part = nx.empty_graph(nodes, nx.DiGraph)
    part.add_edges_from([(a, b) for a in part for b in graph[a] if b in part])
    return part


def route(graph: nx.DiGraph, ports: Sequence[str]) -> str:
    """Write the `ports` of a loop for a message: one way round it, and then any others."""
    way = [source for source, _ in nx.find_cycle(among(graph, ports))]
    others = sorted(set(ports) - set(way))
    text = " -> ".join([*way[:_MOST_LISTED], *["..."] * (len(way) > _MOST_LISTED), way[0]])
    return f"{text} (with {listing(others, _MOST_LISTED)})" if others else text


def solve_entries(
    entries: Sequence[Entry], name: Callable[[list[str]], str]
) -> tuple[dict[Node, Node], list[Requirement]]:
    """Return each entry's value in terms of no other, by its symbol, and what must hold.

    The requirements are those for each loop to have a unique solution. `name` gives the words
    for the loop through some ports.
    """
    number = {entry.symbol: i for i, entry in enumerate(entries)}
    graph = nx.empty_graph(len(entries), nx.DiGraph)
    for i, entry in enumerate(entries):
        used = sorted(number[node] for node in symbols_in([entry.value]) if node in number)
        graph.add_edges_from((j, i) for j in used)
    known: dict[Node, Node] = {}
    requirements = []
    for members, is_cycle in components(graph):
        values = substitute([entries[i].value for i in members], known)
        own = {
            i: dataclasses.replace(entries[i], value=x)
            for i, x in zip(members, values, strict=True)
        }
        if is_cycle:
            solution, demands = _solve_cycle(own, among(graph, members), name)
            known |= solution
            requirements += demands
        else:
            known[entries[members[0]].symbol] = values[0]
    return known, requirements


def _solve_cycle(
    entries: Mapping[int, Entry], graph: nx.DiGraph, name: Callable[[list[str]], str]
) -> tuple[dict[Node, Node], list[Requirement]]:
    sizes = collections.Counter(entry.port for entry in entries.values())
    by_port = nx.empty_graph(sizes, nx.DiGraph)
    by_port.add_edges_from((entries[i].port, entries[j].port) for i, j in graph.edges)
    guessed = dict.fromkeys(entry.port for entry in entries.values() if entry.guess is not None)
    torn = tear(by_port, sizes, guessed)

    follows: dict[Node, Node] = {}
    for i in nx.topological_sort(among(graph, (i for i in entries if entries[i].port not in torn))):
        follows[entries[i].symbol] = substitute([entries[i].value], follows)[0]
    unknown = [entry for entry in entries.values() if entry.port in torn]
    z = as_expr([entry.symbol for entry in unknown])
    g = as_expr(substitute([entry.value for entry in unknown], follows))

    what, owner = name(list(sizes)), torn[0].rpartition(".")[0]
    if is_linear := _is_affine(g, z):
        value, demands = _solve_linear(z, g, what)
    else:
        guess = as_expr([entry.guess or ZERO for entry in unknown])
        value, demands = _solve_nonlinear(z, g, guess, what)
    solution = dict(zip(flat(z), flat(value), strict=True))
    solution |= zip(follows, substitute(follows.values(), solution), strict=True)
    return solution, [Requirement(holds, owner, message, is_linear) for holds, message in demands]


def _is_affine(g: Expr, z: Expr) -> bool:
    moving = downstream(flat(g), set(flat(z)))
    for node in filter(moving.__contains__, in_order(flat(g))):
        match node.op, [arg in moving for arg in node.args]:
            case ("symbol" | "add" | "sub" | "neg", _) | ("mul", [True, False] | [False, True]):
                pass
            case ("div", [_, False]) | ("where", [False, _, _]):
                pass
            case _:
                return False
    return True


def _constant_gains(g: Expr, z: Expr) -> Floats | None:
    """Return the matrix of an affine `g`, if it is plain numbers. That is far faster to find."""
    rows = dict(zip(flat(z), np.eye(len(z)), strict=True))
    for node in in_order(flat(g), dict(rows)):
        if not any(arg in rows for arg in node.args):
            continue
        is_sum = node.op in ("add", "sub")
        if not (is_sum or all(arg in rows or arg.is_constant for arg in node.args)):
            return None
        args = (rows.get(arg, 0.0 if is_sum else arg.data) for arg in node.args)
        with np.errstate(all="ignore"):
            rows[node] = OPERATIONS[node.op](*args)
    return np.array([rows.get(node, np.zeros(len(z))) for node in flat(g)])


def _solve_linear(z: Expr, g: Expr, what: str) -> tuple[Expr, list[tuple[Expr, str]]]:
    """Solve z = gains @ z + offset. Return z, and what must hold during a run, with its message."""
    offset, identity = replace(g, z, np.zeros(len(z))), np.eye(len(z))
    problem = (
        f"{what} has no unique solution, as the gain round it is 1. Check its signs and gains, or "
        "put a state in it, such as a LowPass with an initial value."
    )
    if (numbers := _constant_gains(g, z)) is not None:
        with contextlib.suppress(np.linalg.LinAlgError):
            inverse = np.linalg.inv(identity - numbers)
            if _SINGULAR * _sensitivity(inverse, numbers) < 1:
                return (offset / (1 - numbers[0]) if len(z) == 1 else inverse @ offset), []
        raise StartError(problem[0].upper() + problem[1:])
    # The test is on the determinant, whose change of sign the solver can watch for.
    gains = jacobian(g, z)
    inverse, size = np.linalg.inv(identity - gains), abs(np.linalg.det(identity - gains))
    if len(z) == 1:
        return offset / (1 - gains[0]), [(~(size <= _SINGULAR), problem)]
    is_singular = (size == 0) | (size <= _SINGULAR * size * _sensitivity(inverse, gains))
    return inverse @ offset, [(~is_singular, problem)]


def _sensitivity(inverse: Expr, gains: Expr) -> Expr:
    """Return the most that det(I - gains) changes when the gains do, both relatively.

    Unlike a condition number, it does not depend on the units of the signals.
    """
    total: Expr = np.sum(abs(inverse) * abs(gains).T)
    return total


def _solve_nonlinear(
    z: Expr, g: Expr, guess: Expr, what: str
) -> tuple[Expr, list[tuple[Expr, str]]]:
    """Solve z = g(z), and return what `_solve_linear` does."""
    subject, moving = what[0].upper() + what[1:], downstream(flat(g), set(flat(z)))
    inside = {node.data for node in moving if node.op == "call"}
    for box in black_boxes(flat(g)):
        if box in inside and not box.repeatable:
            raise DiagramError(
                f"{subject} cannot be solved, as {box.owner} gives different values for the same "
                "input. Put a state in the loop, such as a SampleHold."
            )
    if all(slope is ZERO for slope in flat(jacobian(g, z))):
        raise DiagramError(
            f"{subject} passes through a comparison or a rounding, so it may have no solution, or "
            "several. Put a state in it, such as a UnitDelay. For a switch with memory, use a "
            "Relay or a Latch."
        )
    value, outcome = find_root(z, z - g, guess, what.removeprefix("the algebraic loop "))
    lost = (
        f"no solution of {what} was found. If it has one, put a Guess near it in the loop. If not, "
        "put a state in the loop, such as a LowPass with an initial value."
    )
    singular = f"{what} has no unique solution, as the gain round it is 1. Put a state in it."
    return value, [
        (outcome != RootStatus.NO_SOLUTION, lost),
        (outcome != RootStatus.SINGULAR, singular),
    ]
