"""Several seekers on one plant: players that compete, and agents that cooperate."""

from collections.abc import Sequence

import networkx as nx
import numpy as np

from seekblocks import blocks as b
from seekblocks.blocks.block import Block
from seekblocks.blocks.parameters import Value, check
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.schemes import wiring
from seekblocks.diagrams.schemes.networks import adjacency, network
from seekblocks.diagrams.schemes.swapping import with_law
from seekblocks.diagrams.schemes.wiring import Bounds, Plant
from seekblocks.solver.errors import ParameterError


def nash_seeker(
    plant: Plant,
    x0: Value,
    *,
    a: Value,
    omega: Value,
    k: Value | None = None,
    low_pass: float | None = None,
    high_pass: float | None = None,
    maximize: bool = False,
    bounds: Bounds = None,
    cost: str | None = None,
    law: Block | Diagram | Sequence[Block | Diagram] | None = None,
) -> Diagram:
    """Build players that seek a Nash equilibrium: each sets one input, and sees only its own cost.

    Each player is a classic seeker. They are the subsystems ``"player1"``, ``"player2"``, ..., so
    the first one's x is the signal ``"player1.x"``, and its gain the parameter ``"player1.law.k"``.

    Parameters
    ----------
    plant
        Maps the vector of all actions to the vector of all costs, or of payoffs with `maximize`.
    x0
        The first action of each player.
    law
        A law for all players, or a list with one for each, in place of the gradient law. It has
        its own gain, so `k` is then not used.
    a, omega, k, low_pass, high_pass, maximize, bounds, cost
        As in `classic_seeker`.

    Examples
    --------
    >>> costs = "[u[0] * (u[0] + u[1] - 3), u[1] * (u[0] + u[1] - 6)]"
    >>> d = nash_seeker(costs, [1, 1], a=0.2, omega=[100, 150], k=0.5, low_pass=5, high_pass=5)
    >>> sb.simulate(d, 15)["player2.x"][-1].round(1).item()
    3.0
    """
    x0 = wiring.start(x0)
    check("x0", x0, np.size(x0) > 1, "a vector with one action for each of two or more players")
    if k is None and law is None:
        raise ParameterError("nash_seeker needs the gain k, or a law.")
    laws = law if isinstance(law, Sequence) else [law] * len(x0)
    check("law", law, len(laws) == len(x0), f"one law, or a list of {len(x0)}")

    d = Diagram("Nash seeker")
    d.add("probe", b.Stack(len(x0)))
    d.add("costs", b.CostSplit(len(x0)))
    d.connect(wiring.add_plant(d, plant, "probe", cost), "costs")
    channels = _channels(x0, a, omega, 1.0 if k is None else k, bounds)
    for i, (channel, own) in enumerate(zip(channels, laws, strict=True), start=1):
        player = _player(channel, low_pass, high_pass, maximize)
        d.add(f"player{i}", player if own is None else with_law(player, own), label=f"Player {i}")
        d.connect(f"costs.y{i}", f"player{i}", label=f"$y_{{{i}}}$")
        d.connect(f"player{i}", f"probe.u{i}", label=f"$z_{{{i}}}$")
    return d


def distributed_seeker(
    plant: Plant,
    x0: Value,
    *,
    graph: nx.Graph | Value,
    k: Value,
    consensus: float,
    a: Value,
    omega: Value,
    low_pass: float | None = None,
    high_pass: float | None = None,
    maximize: bool = False,
    bounds: Bounds = None,
    cost: str | None = None,
) -> Diagram:
    """Build agents that minimise the sum of their costs, though each measures only its own.

    Each agent tracks the mean cost by consensus with its neighbours, and is a classic seeker on it.
    They are the subsystems ``"agent1"``, ``"agent2"``, ..., and the signal ``"x"`` has all their x.

    Parameters
    ----------
    plant
        Maps the vector of all actions to the vector of all costs.
    x0
        The first action of each agent.
    graph
        Who hears whom: a networkx graph or an adjacency matrix, as in `network`. In a directed
        graph, the weights into each agent must add up to those out of it.
    consensus
        The gain of the consensus. Times the second smallest eigenvalue of the graph's Laplacian,
        it should be well above `omega`.
    k, a, omega, low_pass, high_pass, maximize, bounds, cost
        As in `classic_seeker`.

    Examples
    --------
    >>> d = distributed_seeker(
    ...     "[(u[0] - 1)**2 + u[1]**2, (u[1] - 4)**2]", [0, 0], graph=[[0, 1], [1, 0]], k=0.5,
    ...     consensus=200, a=0.2, omega=[30, 40], low_pass=3, high_pass=3,
    ... )
    >>> sb.simulate(d, 15)["x"][-1].round(1)
    array([1., 2.])
    """
    x0, weights = wiring.start(x0), adjacency(graph)
    fits = np.shape(x0) == (len(weights),)
    check("x0", x0, fits, f"a vector with one action for each of the graph's {len(weights)} agents")
    if not np.allclose(weights.sum(axis=0), weights.sum(axis=1), rtol=1e-9, atol=0):
        raise ParameterError(
            "The graph is directed and not balanced, so the agents would not agree on the mean "
            "cost. Make the weights into each agent add up to those out of it."
        )
    channels = _channels(x0, a, omega, k, bounds)
    agent = _player(channels[0], low_pass, high_pass, maximize)
    agent.name = "agent"
    agent.add("q", b.Integrator())
    first = next(target for source, target in agent.connections if source == "cost")
    wiring.insert(agent, "mean", b.Sum("++"), first, port="u1")
    agent.input("disagreement", "q")
    agent.connect("q", "mean.u2", label="$q$")
    agent.output("message", "mean")
    agent.output("x", "x")
    agent.signal_labels["mean.y"] = "$v$"
    own = {name: [channel[name] for channel in channels] for name in channels[0]}
    d = network(agent, weights, plant, parameters=own, consensus=consensus, cost=cost)
    d.name = "distributed seeker"
    return d


def _channels(
    x0: Value, a: Value, omega: Value, k: Value, bounds: Bounds
) -> list[dict[str, float]]:
    """Return each player's own parameters, by their names in its diagram."""
    columns = {
        "x.initial": x0,
        "a": wiring.per_channel("a", a, x0),
        "omega": wiring.distinct("omega", omega, x0),
        "law.k": wiring.per_channel("k", k, x0),
    }
    if bounds is not None:
        lower, upper = wiring.limits(bounds, x0)
        for block in ("x", "bounds"):
            columns |= {f"{block}.lower": lower, f"{block}.upper": upper}
    return [dict(zip(columns, row, strict=True)) for row in np.broadcast(*columns.values())]


def _player(
    own: dict[str, float], low_pass: float | None, high_pass: float | None, maximize: bool
) -> Diagram:
    """Wire a classic seeker without a plant, from the input "cost" to the output "action"."""
    d = Diagram("player")
    a, omega = d.parameter("a", own["a"]), d.parameter("omega", own["omega"])
    bounds = (own["x.lower"], own["x.upper"]) if "x.lower" in own else None
    d.input("cost")
    wiring.add_wave(d, "oscillator", omega)
    d.output("action", wiring.add_probe(d, own["x.initial"], a, bounds))
    wiring.add_estimator(d, "cost", a, high_pass, maximize)
    d.connect("oscillator", "amplitude", "M")
    wiring.add_descent(d, "times_M", b.GradientLaw(own["law.k"]), low_pass)
    return d
