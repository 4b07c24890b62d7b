"""Named inputs and named parameters of `StaticMap` and `ODE`."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from wiring import series

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.diagrams.model.assembler import Assembly, Snapshot
from seekblocks.diagrams.model.netlist import flatten

PORTS = ("heat", "outside")


def in_numpy(t, x, heat, outside, UA, C):
    rate = np.zeros(1)
    rate[0] = (heat - UA * (x - outside)) / C
    return rate


def in_python(t, x, heat, outside, **known):
    return (heat - math.fabs(known["UA"]) * (x - outside)) / known["C"]


TEXT = "(heat - UA * (x - outside)) / C"


def room(wire, f, UA=2):
    return wire(b.ODE(f, 0, inputs=PORTS, params={"UA": UA, "C": 4}), 6, 1)


def warmth(UA):
    return (1 + 6 / UA) * (1 - np.exp(-UA / 4))


@pytest.mark.parametrize("f", [TEXT, in_numpy, in_python])
def test_a_named_parameter_is_swept(wire, f):
    UA = np.array([1, 3])
    assert_allclose(sb.sweep(room(wire, f), 1, {"block.UA": UA})["block"][:, -1], warmth(UA), 1e-6)


@pytest.mark.parametrize("f", [TEXT, in_numpy])
def test_it_is_tunable(wire, f):
    system = Assembly(Snapshot(flatten(room(wire, f))), ["block.UA"]).system
    assert len(system.parameters) == 1 and not system.black_boxes


def test_it_is_shared_and_saved(tmp_path):
    d = sb.Diagram()
    k = d.parameter("k", 2)
    d.add("x", b.ODE("-rate * x", 1, inputs=(), params={"rate": k}))
    d.add("y", b.StaticMap("text @ [z, k]", inputs=["z"], params={"k": k, "text": [1, 10]}))
    d.connect("x", "y")
    sb.save(d, tmp_path / "d.toml")
    again = sb.load(tmp_path / "d.toml")
    assert again.blocks == d.blocks == pickle.loads(pickle.dumps(d)).blocks
    y = sb.simulate(again.with_parameters({"k": 3}), 1)["y"][-1]
    assert y == pytest.approx(math.exp(-3) + 30, abs=1e-7)


def test_each_function_gets_the_parameters_that_it_takes(respond):
    block = b.ODE(lambda t, x, u, k: k * u, 0, lambda t, x, u, c: x + c, params={"k": 2, "c": 5})
    assert_allclose(respond(block, [0, 1], 3), [5, 11])


def test_a_plain_block_looks_and_saves_as_without_them(tmp_path):
    assert repr(b.StaticMap("u")) == "StaticMap(function='u', trace=None)"
    sb.save(series(f=b.StaticMap("u")), tmp_path / "d.toml")
    assert "inputs" not in (tmp_path / "d.toml").read_text()


def test_a_subclass_keeps_its_own_ports_and_params(respond):
    class Shifted(b.StaticMap):
        params: tuple = (1, 2)
        shift = sb.Input()

        def equations(self, v):
            super().equations(v)
            v.y = v.y + v.shift * self.params[1]

    class Renamed(b.StaticMap):
        @property
        def inputs(self):
            return ("u", "spare")

    assert respond(Shifted(np.square), [0, 1], 3, 10)[-1] == 29
    assert respond(Renamed("u**2"), [0, 1], 3, 10)[-1] == 9


@pytest.mark.parametrize(
    ("f", "options", "words"),
    [
        ("u", {"params": {"initial": 1}}, "already uses"),
        ("u", {"params": {"u": 1}}, "already uses"),
        ("u", {"params": {"x": 1}}, "already uses"),
        ("u", {"params": {"flow": 1}}, "already uses"),
        ("1", {"inputs": ("t",)}, "already uses"),
        ("1", {"inputs": ("y",)}, "already uses"),
        ("1", {"inputs": ("a", "a")}, "already uses"),
        ("1", {"inputs": "heat"}, "a list of names"),
        ("1", {"inputs": ("a.b",)}, "Use letters"),
        ("1", {"params": {"lambda": 1}}, "keywords"),
        ("1", {"params": [1]}, "a dictionary"),
        ("1", {"params": {"k": "2"}}, "k must be real"),
        ("u", {"inputs": ("a",)}, "no variable 'u'"),
        (lambda t, x, u: u, {"params": {"k": 1}}, "no function takes the parameter 'k'"),
        (lambda t, x, u: u, {"inputs": PORTS}, r"is given \(t, x, heat, outside\)"),
        (lambda t, x, outside, heat: x, {"inputs": PORTS}, "in that order"),
    ],
)
def test_bad_names_are_refused(f, options, words):
    with pytest.raises(sb.ParameterError, match=words):
        b.ODE(f, 0, **options)


def test_python_control_params_are_swept(wire):
    control = pytest.importorskip("control")

    def update(t, x, u, params):
        return sum(u - params["a"] * x for _ in range(params["n"]))

    system = control.nlsys(update, None, inputs=1, states=1, params={"a": 1, "n": 2, "note": "hot"})
    a = np.array([1, 3])
    runs = sb.sweep(wire(b.from_system(system), 1), 1, {"block.a": a})
    assert_allclose(runs["block"][:, -1], (1 - np.exp(-2 * a)) / a, 1e-6)
    with pytest.raises(sb.ParameterError, match="from_system"):
        b.StaticMap(system)


def test_a_class_with_a_library_name_is_never_read_as_the_library_block(tmp_path):
    class Relay(b.Gain):
        pass

    path = tmp_path / "d.toml"
    sb.save(series(own=Relay(2)), path)
    with pytest.raises(sb.DiagramError, match="a class of your own, named Relay"):
        sb.load(path)
    for text in (path.read_text(), path.read_text().replace("own:", "")):
        path.write_text(text)
        assert sb.load(path, types=[Relay]).blocks["own"] == Relay(2)
