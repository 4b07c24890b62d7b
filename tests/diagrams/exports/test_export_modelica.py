"""Exported Modelica: its text, and what OpenModelica makes of it."""

import re

import numpy as np

import seekblocks as sb
from seekblocks import blocks as b

from .export_tools import columns, needs_omc, paper_scheme, row, run_modelica, showing, simulated
from .export_zoo import awkward, digital_loop, digital_response, tangle

_NUMBER = r"-?[\d.]+(?:e-?\d+)?"


def numbers(text):
    return np.array(re.findall(_NUMBER, text), dtype=float)


@needs_omc
def test_a_seeker_equals_ours_with_another_parameter(tmp_path):
    d = showing(paper_scheme(b.FixedTimeLaw(0.1)), "x", "gradient", "law")
    table = run_modelica(tmp_path, d, 5.0, 100, "a=0.25")
    for name, expected in simulated(d.with_parameters({"a": 0.25}), np.linspace(0, 5, 101)).items():
        np.testing.assert_allclose(columns(table, name), expected, atol=1e-4)


@needs_omc
def test_events_limits_first_values_and_awkward_names(tmp_path):
    d, stop = tangle(), 1.2371113
    d.add("pair", b.Constant([1.0, 3.0]))
    d.add("block", awkward())
    d.connect("pair", "block")
    d.output("named", "block")
    d.output("deep", "block.model.sin")
    expected = simulated(d, np.linspace(0, stop, 1001))
    d.input("extra")
    d.output("passed", "extra")
    table = run_modelica(tmp_path, d, stop, 1000, inputs={"extra": [2.0, 5.0]})
    assert columns(table, "passed")[-1].tolist() == [2, 5]
    for name, values in expected.items():
        found = columns(table, name)
        if name == "later_y":
            # OpenModelica spreads a jump over one interval when it passes a second delay.
            steady = np.append(np.diff(values[:, 0]) == 0, True)
            found, values = found[steady], values[steady]
        np.testing.assert_allclose(found, values, rtol=1e-4, atol=1e-4, err_msg=name)


@needs_omc
def test_a_digital_loop_a_delayed_sample_and_a_relay(tmp_path):
    d = digital_loop()
    d.simulation["seed"] = 5
    d.add("noisy", row(b.Noise(1.0, 0.1), b.Delay(0.2), b.SampleHold(0.1)))
    d.output("late", "noisy")
    table = run_modelica(tmp_path, d, 1.01, 10)
    np.testing.assert_allclose(table["y"], digital_response(11), atol=1e-12)
    noise = sb.simulate(d, 1, t_eval=np.arange(9) / 10, seed=5)["noisy.b0"]
    np.testing.assert_allclose(table["late"], [0, 0, *noise], atol=1e-12)
    relay = row(b.Sine(1.0, phase=np.pi / 2), b.StaticMap("sign(u)"), b.Integrator())
    found = run_modelica(tmp_path, relay, 10.0, 40)["y"]
    np.testing.assert_allclose(found, np.resize([0, 0.25, 0, -0.25], 41), atol=1e-5)


@needs_omc
def test_a_loop_keeps_to_its_guess_and_routines_and_nan_are_written_out(tmp_path):
    """The loop is y = (u - y)^2 - 3, which has two solutions."""
    matrix = np.eye(7) + np.tri(7)

    def functions(u):
        solved = np.linalg.solve(matrix + u * np.eye(7) / 10, np.ones(7))
        return np.stack([solved[-1], 1.0 * ~(np.sqrt(u) > 0.5), np.fmax(np.log(u), -1)])

    d = row(b.Sine(1.0, phase=0.1), b.StaticMap(functions, trace=True))
    d.add("error", b.Sum("+-"))
    d.add("square", b.StaticMap("u**2 - 3"))
    d.add("guess", b.Guess(-5.0))
    d.chain("b0", "error.u1", "square", "guess", "error.u2")
    d.output("root", "square")
    table = run_modelica(tmp_path, d, 1.0, 10)
    u = np.sin(2 * np.pi * np.arange(11) / 10 + 0.1)
    np.testing.assert_allclose(table["root"], u + 0.5 - np.sqrt(u + 3.25), atol=1e-7)
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(columns(table, "y"), [*map(functions, u)], atol=1e-12)


def test_the_package_mirrors_the_diagram_and_its_wires_end_on_ports(tmp_path):
    d = paper_scheme(b.GradientLaw(0.3))
    sb.export(d, tmp_path / "Seeker.mo")
    text = (tmp_path / "Seeker.mo").read_text("utf-8")
    origin = r"\s+annotation\(Placement\(transformation\(origin = \{(.*?)\}"
    placed = re.findall(rf"Blocks\.(\w+) (\w+).*{origin}", text)
    assert sorted(name for _, name, _ in placed) == sorted(d.blocks)
    assert len(re.findall(r"^ +block ", text, re.MULTILINE)) == len(d.blocks)
    ports = {}
    for kind, name, centre in placed:
        body = re.search(rf"block {kind} .*?end {kind};", text, re.DOTALL)[0]
        for port, place in re.findall(rf"Real(?:In|Out)put (\w+).*{origin}", body):
            ports[f"{name}.{port}"] = numbers(centre) + numbers(place)
    wires = re.findall(r"connect\((.*?), (.*?)\) annotation\(Line\(points = (.*?), color", text)
    assert [(source, target) for source, target, _ in wires] == list(d.connections)
    for source, target, points in wires:
        ends = numbers(points).reshape(-1, 2)[[0, -1]]
        np.testing.assert_allclose(ends, [ports[source], ports[target]], atol=0.02)
