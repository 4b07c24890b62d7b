"""Agents repeated over a graph."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.diagrams.schemes.networks import network_of

WEIGHTED = nx.Graph([(2, 0, {"weight": 3}), (0, 1), (1, 3, {"weight": 0.5}), (3, 3)])
DIRECTED = nx.DiGraph([(0, 1), (1, 2), (2, 3), (3, 0), (0, 2, {"weight": 2})])


def averager():
    agent = sb.Diagram("agent")
    agent.add("x", b.Integrator())
    agent.input("disagreement", "x")
    agent.output("message", "x")
    agent.output("x", "x")
    return agent


def seekers(graph, n=3, **changes):
    settings = {"a": 0.2, "omega": 30 + 10 * np.arange(n), "k": 0.5, "consensus": 200, **changes}
    return sb.schemes.distributed_seeker(
        "(u - 1)**2", [0] * n, graph=graph, high_pass=3, **settings
    )


@pytest.mark.parametrize("graph", [WEIGHTED, DIRECTED], ids=["weighted", "directed"])
def test_consensus_follows_the_laplacian_also_after_saving(graph, tmp_path):
    starts = [1.0, 2.0, 4.0, 8.0]
    d = sb.schemes.network(averager(), graph, parameters={"x.initial": starts}, consensus=0.5)
    sb.save(d, tmp_path / "n.toml")
    loaded = sb.load(tmp_path / "n.toml")
    weights = nx.to_numpy_array(graph, range(4))
    laplacian = np.diag(weights.sum(axis=1)) - weights
    runs = sb.sweep(loaded, 1, {"consensus": [0.5, 2]}, t_eval=[1])
    assert_allclose(runs["x"][:, 0], [expm(-c * laplacian) @ starts for c in (0.5, 2)], rtol=1e-6)
    found = network_of(loaded)
    links = nx.to_numpy_array(found.graph, found.agents)
    assert (np.diag(links.sum(axis=1)) - links == laplacian).all()


def test_a_pattern_sweeps_every_agent_and_a_full_name_wins():
    d = seekers(nx.path_graph(3))
    runs = sb.sweep(d, 1, {"agent*.law.k": [0.1, 0.3], "agent2.law.k": [0.2, 0.4]}, t_eval=[1])
    alone = sb.simulate(seekers(nx.path_graph(3), k=[0.3, 0.4, 0.3]), 1, t_eval=[1])
    assert_allclose(runs["x"][1], alone["x"], rtol=1e-5)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: seekers(nx.Graph([(0, 1), (2, 3)]), 4), r"not connected.*\{1, 2\}, \{3, 4\}"),
        (lambda: seekers(nx.DiGraph([(0, 1), (1, 2)])), "not connected"),
        (lambda: seekers(DIRECTED, 4), "not balanced"),
        (lambda: seekers(nx.path_graph(4)), "each of the graph's 4 agents"),
        (lambda: seekers(nx.laplacian_matrix(nx.path_graph(3))), "give the adjacency matrix"),
        (lambda: seekers([[0, 1, 1]]), "square matrix"),
        (lambda: seekers(nx.path_graph(3), consensus=0), "consensus must be positive"),
        (lambda: seekers(nx.path_graph(3), k=[1, -1, 1]), "In agent2: .*k must be positive"),
        (lambda: sb.schemes.network(sb.Diagram(), WEIGHTED), "needs the output 'message'"),
        (lambda: sb.schemes.network(averager(), WEIGHTED, "u"), "needs the output 'action'"),
        (
            lambda: sb.schemes.network(averager(), WEIGHTED, parameters={"x.initial": [1, 2]}),
            "each of the 4 agents",
        ),
    ],
)
def test_bad_input_is_named(build, words):
    with pytest.raises(sb.Error, match=words):
        build()
