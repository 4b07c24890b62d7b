"""One agent's diagram, repeated over a graph."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np

from seekblocks import blocks as b
from seekblocks.blocks.parameters import Value, as_numbers, check
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.schemes import wiring
from seekblocks.diagrams.schemes.wiring import Plant
from seekblocks.solver.errors import DiagramError, ParameterError, listing
from seekblocks.solver.graph.tables import Floats


@dataclasses.dataclass(frozen=True)
class Network:
    """The agents of a diagram and their graph, as its wires tell them.

    Attributes
    ----------
    graph
        Its nodes are the agents' names, and its edges have a ``weight``.
    coupling
        The name of the `Laplacian` block.
    """

    graph: nx.Graph
    agents: tuple[str, ...]
    coupling: str


def network(
    agent: Diagram,
    graph: nx.Graph | Value,
    plant: Plant | None = None,
    *,
    parameters: Mapping[str, Sequence[Any]] | None = None,
    consensus: float = 1.0,
    cost: str | None = None,
) -> Diagram:
    """Repeat an agent's diagram over a graph, and wire each agent to its neighbours.

    The agents are the subsystems ``"agent1"``, ``"agent2"``, ...

    Parameters
    ----------
    agent
        A diagram with the output ``message`` and the input ``disagreement``. Agent i gets there
        `consensus` times the sum of w_ij (message_j - message_i) over its neighbours j. Each other
        output, such as ``x``, is stacked over all agents, into a signal of that name.
    graph
        A networkx graph, or an adjacency matrix. It must be connected. Nodes that are whole
        numbers are taken in rising order, and others in the graph's own. In a directed graph, an
        edge from i to j lets i hear j.
    plant
        A plant that the agents share. It gets the vector of their outputs ``action``, and entry i
        of its output goes to the input ``cost`` of agent i.
    parameters
        For any of the agent's parameters, a list with a value for each agent.
    consensus
        The gain on the graph's weights. It is a shared parameter.
    cost
        The plant's output to use, if it has several.

    Examples
    --------
    >>> agent = Diagram()
    >>> agent.add("x", b.Integrator())
    >>> agent.input("disagreement", "x")
    >>> agent.output("message", "x")
    >>> agent.output("x", "x")
    >>> chain = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    >>> d = network(agent, chain, parameters={"x.initial": [0, 1, 5]})
    >>> sb.simulate(d, 20)["x"][-1].round(3)
    array([2., 2., 2.])
    """
    weights = adjacency(graph)
    count = len(weights)
    _check_ports(agent, has_plant=plant is not None)
    rows = _rows(parameters or {}, count)
    wiring.check_arguments(consensus=consensus)

    d = Diagram("network")
    d.add("graph", _laplacian(weights, d.parameter("consensus", consensus)))
    stacks = {port: "probe" if port == "action" else port for port in agent.outputs}
    del stacks["message"]
    for stack in stacks.values():
        d.add(stack, b.Stack(count))
    if plant is not None:
        d.add("costs", b.CostSplit(count))
        d.connect(wiring.add_plant(d, plant, "probe", cost), "costs")
    for i, row in enumerate(rows, start=1):
        name = f"agent{i}"
        try:
            d.add(name, agent.with_parameters(row), label=f"Agent {i}")
        except ParameterError as error:
            raise ParameterError(f"In {name}: {error}") from error
        d.connect(f"{name}.message", f"graph.u{i}")
        d.connect(f"graph.y{i}", f"{name}.disagreement")
        for port, stack in stacks.items():
            d.connect(f"{name}.{port}", f"{stack}.u{i}")
        if plant is not None:
            d.connect(f"costs.y{i}", f"{name}.cost", label=f"$y_{{{i}}}$")
            d.signal_labels[f"{name}.action"] = f"$z_{{{i}}}$"
    return d


def network_of(d: Diagram) -> Network | None:
    """Return the network in `d`, if one `Laplacian` couples a subsystem at each of its ports."""
    found = [(name, block) for name, block in d.blocks.items() if isinstance(block, b.Laplacian)]
    if len(found) != 1:
        return None
    name, coupling = found[0]
    sources = {target: source.partition(".")[0] for source, target in d.connections}
    agents = tuple(sources.get(f"{name}.{port}", "") for port in coupling.inputs)
    if len({agent for agent in agents if isinstance(d.blocks.get(agent), Diagram)}) < len(agents):
        return None
    graph = nx.DiGraph() if coupling.directed else nx.Graph()
    graph.add_nodes_from(agents)
    for i, j, weight in coupling.weighted_edges:
        graph.add_edge(agents[i - 1], agents[j - 1], weight=float(weight))
    return Network(graph, agents, name)


def adjacency(graph: nx.Graph | Value) -> Floats:
    """Return the weights of a connected graph as a matrix, with no loops on its diagonal."""
    if isinstance(graph, nx.Graph):
        numbered = all(isinstance(node, int | np.integer) for node in graph)
        try:
            graph = nx.to_numpy_array(graph, sorted(graph) if numbered else list(graph))
        except (TypeError, ValueError) as error:
            raise ParameterError(f"The graph's weights must be numbers: {error}") from error
    weights = np.array(as_numbers("graph", graph.toarray() if hasattr(graph, "toarray") else graph))
    square = weights.ndim == 2 and weights.shape[0] == weights.shape[1] > 1
    check("graph", weights, square, "a networkx graph or a square matrix, of two or more agents")
    if not np.all((weights >= 0) & np.isfinite(weights)):
        raise ParameterError(
            "The graph's weights must be finite and not negative. If this is a Laplacian, give the "
            "adjacency matrix instead."
        )
    np.fill_diagonal(weights, 0.0)
    pieces = sorted(map(sorted, nx.strongly_connected_components(nx.DiGraph(weights))))
    if len(pieces) > 1:
        shown = ["{" + listing([str(i + 1) for i in piece], 6) + "}" for piece in pieces]
        raise ParameterError(
            f"The graph is not connected, so the agents cannot agree. Its {len(pieces)} pieces "
            f"have the agents {listing(shown, 4)}. Add edges, so that each reaches every other."
        )
    return weights


def _laplacian(weights: Floats, gain: Value) -> b.Laplacian:
    directed = not np.array_equal(weights, weights.T)
    pairs = np.argwhere(weights if directed else np.triu(weights))
    values = weights[*pairs.T]
    edges = tuple((i + 1, j + 1) for i, j in pairs.tolist())
    values = values if np.ptp(values) else values[0]
    return b.Laplacian(len(weights), edges, values, gain=gain, directed=directed)


def _check_ports(agent: Diagram, has_plant: bool) -> None:
    if not isinstance(agent, Diagram):
        raise DiagramError(f"The agent must be a Diagram, not {agent!r:.60}.")
    pairs = [("message", "disagreement", "To talk to its neighbours")]
    pairs += [("action", "cost", "To share a plant")] if has_plant else []
    for output, port, purpose in pairs:
        if output not in agent.outputs or port not in agent.inputs:
            raise DiagramError(
                f"{purpose}, the agent needs the output {output!r} and the input {port!r}. "
                "Add them with `output` and `input`."
            )


def _rows(parameters: Mapping[str, Sequence[Any]], count: int) -> list[dict[str, Any]]:
    """Return each agent's own values."""
    if not isinstance(parameters, Mapping):
        raise ParameterError(f"parameters must map names to lists, not be {parameters!r:.60}.")
    for name, column in parameters.items():
        is_list = isinstance(column, list | tuple | range) or np.ndim(column)
        if not is_list or len(column) != count:
            raise ParameterError(
                f"{name} needs a list with one value for each of the {count} agents. Set a value "
                "that they all have with the agent's `with_parameters`."
            )
    return [{name: column[i] for name, column in parameters.items()} for i in range(count)]
