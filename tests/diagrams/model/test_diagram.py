"""Building and changing diagrams."""

import pickle

import pytest
from wiring import paper, series

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.diagrams.model import diagram


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda d: d.connect("oscilator", "M"), "Did you mean 'oscillator'"),
        (lambda d: d.connect("x", "law.gradiant"), "Did you mean 'law.gradient'"),
        (lambda d: d.connect("x", "law"), "several inputs.*law.gradient, law.inverse_hessian"),
        (lambda d: d.connect("x", "oscillator"), "has no input"),
        (lambda d: d.connect("x.u", "M"), "not an output"),
        (lambda d: d.connect("x", "M"), r"M\.u cannot be driven by both oscillator\.y and x\.y"),
        (lambda d: d.connect("x"), "no target"),
        (lambda d: d.add("x", b.Gain(1)), "already has"),
        (lambda d: d.add("a.b", b.Gain(1)), "no dot"),
        (lambda d: d.add("g", b.Gain), "Call the class"),
        (lambda d: d.add("g", abs), "StaticMap"),
        (lambda d: d.add("g", b.Gain(sb.Diagram().parameter("c", 1))), "another diagram"),
        (lambda d: d.replace("lw", b.Gain(1)), "Did you mean 'law'"),
        (lambda d: d.with_parameters({"law.kk": 1}), "Did you mean 'law.k'"),
        (lambda d: d.with_parameters({"a": -1}), "M.*a must be positive"),
        (lambda d: d.with_parameters({"law.q1": 2}), "law.*q1 must be above 2"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(act, words):
    d = paper()
    before = dict(d.blocks), d.connections
    with pytest.raises(sb.Error, match=words):
        act(d)
    assert (dict(d.blocks), d.connections) == before


def test_replace_drops_what_fed_only_a_lost_port():
    d = paper(low_pass=10)
    swapped = d.replace("law", b.GradientLaw(1))
    assert set(d.blocks) - set(swapped.blocks) == {"N", "times_N", "riccati", "riccati_low_pass"}
    assert isinstance(d.blocks["law"], b.FixedTimeLaw)
    sb.assemble(swapped)
    with pytest.raises(sb.DiagramError, match=r"law\.inverse_hessian"):
        sb.assemble(swapped.replace("law", b.NewtonLaw(1)))


def two_players():
    player = sb.Diagram()
    a = player.parameter("a", 2)
    player.add("first", b.Gain(a))
    player.add("second", b.Gain(a))
    player.input("u", "first")
    player.connect("first", "second")
    player.output("y", "second")
    d = series(one=b.Constant(1), p1=player, p2=player)
    player.add("loose", b.Gain(1))
    return d


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda d: d, (4, 16)),
        (lambda d: d.with_parameters({"p1.a": 3}), (9, 36)),
        (lambda d: d.with_parameters({"p2.first.k": 5, "p2.a": 3}), (4, 60)),
        (lambda d: d.replace("p1.second", b.Gain(10)), (20, 80)),
        (lambda d: pickle.loads(pickle.dumps(d)), (4, 16)),
    ],
)
def test_each_copy_of_a_subsystem_is_its_own(change, expected):
    d = two_players()
    result = sb.simulate(change(d), 0)
    assert (result["p1"][0], result["p2"][0]) == expected
    assert sb.simulate(d, 0)["p2"][0] == 16


def game():
    return sb.schemes.nash_seeker(
        "(u - 1)**2", [0, 0, 0], a=0.1, omega=[30, 40, 50], k=1, high_pass=5
    )


def gains(d):
    return [d.blocks[f"player{i}"].blocks["law"].k for i in (1, 2, 3)]


def test_a_pattern_sets_many_parameters_and_a_full_name_wins():
    assert gains(game().with_parameters({"player*.law.k": 2})) == [2, 2, 2]
    assert gains(game().with_parameters({"player2.law.k": 3, "*.*.k": 2})) == [2, 3, 2]
    shared = game().with_parameters({"player*.a": 0.3})
    assert shared.blocks["player3"].blocks["M"].a.value == 0.3
    with pytest.raises(sb.ParameterError, match=r"'player\*\.k' matches no parameter"):
        game().with_parameters({"player*.k": 2})


def test_a_star_in_a_name_is_no_pattern():
    d = series(**{"g*": b.Gain(1), "g2": b.Gain(1), "h[1]": b.Gain(1)})
    changed = d.with_parameters({"g*.k": 5, "h[1]*.k": 7})
    assert [block.k for block in changed.blocks.values()] == [5, 1, 7]


def test_renaming_keeps_wires_labels_and_options():
    d = game()
    d.output("first", "player1.x")
    d.simulation["record"] = ["player1.x", "plant"]
    d.figure = {"positions": {"player1": [0, 1]}, "pin": {"plant": ("above", "player1")}}
    before = sb.simulate(d, 0.1, t_eval=[0.1])["first"]
    d.rename("player1", "ann")
    d.rename("ann.x", "estimate")
    assert d.outputs == {"first": "ann.estimate.y"}
    assert (d.labels["ann"], d.signal_labels["ann.action"]) == ("Player 1", "$z_{1}$")
    assert d.simulation["record"] == ["ann.estimate", "plant"]
    assert d.figure == {"positions": {"ann": [0, 1]}, "pin": {"plant": ["above", "ann"]}}
    assert sb.simulate(d, 0.1, t_eval=[0.1])["first"] == pytest.approx(before, rel=1e-6)
    with pytest.raises(sb.DiagramError, match="already has the block 'plant'"):
        d.rename("ann", "plant")


def test_removing_takes_only_the_block_and_what_names_it():
    d = game()
    d.figure = {"positions": {"costs": [0, 1], "plant": [2, 3]}, "highlight": "costs"}
    other = d.copy()
    d.remove("costs")
    d.remove("player1.probe")
    assert set(d.blocks) == set(other.blocks) - {"costs"}
    assert not [wire for wire in d.connections if "costs" in str(wire) or "player1" in str(wire)]
    assert d.figure == {"positions": {"plant": [2, 3]}}
    assert list(other.figure["positions"]) == ["costs", "plant"]


def test_replacing_a_subsystem_drops_the_names_of_what_was_in_it():
    d = two_players()
    d.labels = {"p1.first": "A", "p2.first": "B"}
    d.figure = {"highlight": ["p1.first", "p1"], "expand": ["p1", "p2"]}
    d.simulation["record"] = ["p1.first", "p1.y"]
    other = d.replace("p1", b.Gain(3))
    assert (other.labels, other.simulation) == ({"p2.first": "B"}, {"record": ["p1.y"]})
    assert other.figure == {"highlight": ["p1"], "expand": ["p2"]}


@pytest.mark.parametrize(("copies", "words"), [(1, "nest more than 20 "), (2, "2,000 subsystems")])
def test_too_much_nesting_is_refused_as_it_is_built(copies, words, monkeypatch):
    monkeypatch.setattr(diagram, "MOST_DEPTH", 20)
    monkeypatch.setattr(diagram, "MOST_SUBSYSTEMS", 2000)

    def build():
        inner = series(clock=b.Clock())
        for _ in range(1500):
            outer = sb.Diagram()
            for i in range(copies):
                outer.add(f"c{i}", inner)
            inner = outer

    with pytest.raises(sb.DiagramError, match=words):
        build()
