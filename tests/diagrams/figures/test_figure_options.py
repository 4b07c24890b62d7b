"""Options that a diagram keeps, positions, hidden blocks, icons, networks and the canvas."""

import json
import random
import tomllib
import xml.etree.ElementTree as ET

import networkx as nx
import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.diagrams.figures.canvas import canvas, icon
from seekblocks.diagrams.figures.drawing import arrange
from seekblocks.diagrams.figures.icons import ICONS
from seekblocks.diagrams.figures.layout import wiring

from .test_figure_formats import loop, needs_tex, pdflatex
from .test_figure_geometry import (
    GALLERY,
    assert_clean,
    assert_faithful,
    centre,
    crossings,
    meet,
    random_diagram,
    runs,
)

OPTIONS = {
    "labels": {"plant": "$G$"},
    "signals": {"gain.y": r"$\tau$"},
    "values": True,
    "width": 252.0,
    "font_size": 8.0,
    "highlight": ["gain"],
    "flip": ["gain"],
    "pin": {"gain": ["right", "error"]},
    "positions": {"plant": [150.0, 40.0], "input.r": [0.0, 40.0, "right"]},
}


def texts(d, **options):
    return [label.text for label in sb.layout(d, **options).labels]


def test_a_file_keeps_the_options_of_each_level(tmp_path):
    inner, d = loop(), sb.Diagram()
    inner.figure, inner.notes = dict(OPTIONS), "Tuned by hand.\nIt's \\fine\n"
    d.add("inner", inner)
    d.figure = {"expand": True, "hide": ["inner.error"]}
    sb.save(d, path := tmp_path / "d.toml")
    again = sb.load(path)
    assert (again.figure, again.blocks["inner"].figure) == (d.figure, OPTIONS)
    assert again.blocks["inner"].notes == inner.notes
    assert "[subsystems.inner.figure.positions]\nplant = [150.0, 40.0]\n" in path.read_text("utf-8")
    assert tomllib.loads(path.read_text("utf-8"))["format"] == 1
    sb.save(loop(), path)
    assert "figure" not in path.read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("widht = 250", "figure: .*Did you mean 'width'"),
        ('hide = ["lagg"]', "hide: .*Did you mean 'lag'"),
        ('values = "yes"', "true or false"),
        ("positions.lag = [1]", r"position of lag is \[1\]"),
        ("positions.lag = [1, nan]", "position of lag"),
        ('positions.lag = [1, 2, "north"]', "right, up, left, down"),
        ("positions = 3", "must be a dictionary"),
    ],
)
def test_a_bad_table_is_explained(line, message, tmp_path):
    text = f'format = 1\n[blocks]\nlag = {{ type = "LowPass", cutoff = 1 }}\n[figure]\n{line}\n'
    (path := tmp_path / "d.toml").write_text(text)
    with pytest.raises(sb.Error, match=message):
        sb.load(path)


def test_kept_options_are_defaults():
    d = loop()
    d.figure = {"values": True, "width": 300}
    assert "$2$" in texts(d) and sb.layout(d).size[0] == 300
    assert "$k$" in texts(d, values=False) and sb.layout(d, width=None).size[0] < 300
    d.figure["hide"] = ["gian"]
    with pytest.raises(sb.DiagramError, match=r"In Diagram\.figure: hide"):
        sb.draw(d)


@pytest.mark.parametrize("name", ["paper", "anti_windup", "unfinished", "safe", "nash"])
def test_pinning_every_block_keeps_the_figure(name):
    d, options = GALLERY[name]
    before = arrange(d, **options)
    after = arrange(d, **options, positions=sb.layout(d, **options).positions)
    assert_clean(after)
    assert_faithful(d, after)
    assert crossings(after) == crossings(before)
    shifts = [centre(after, block) - centre(before, block) for block in d.blocks]
    assert np.ptp(shifts, axis=0).max() < 0.02


@pytest.mark.parametrize("free", [["gain"], ["gain", "plant", "input.r"]])
def test_free_blocks_settle_round_pinned_ones(free):
    positions = {"error": (-40, 7), "gain": (20, 7), "plant": (95.5, -20)}
    positions |= {"input.r": (-90, 7), "output.y": (180, -20)}
    positions = {name: at for name, at in positions.items() if name not in free}
    layout = arrange(loop(), positions=positions)
    assert_clean(layout)
    assert_faithful(loop(), layout)
    found = {
        block["name"]: block["centre"] for block in canvas(loop(), positions=positions)["blocks"]
    }
    assert {name: tuple(found[name]) for name in positions} == positions


@pytest.mark.parametrize("seed", range(12))
def test_any_positions_give_right_angled_wires_between_the_ports(seed):
    d, rng, span = random_diagram(seed, 6), random.Random(seed), (0, 40, 900)[seed % 3]
    d.figure["positions"] = {
        name: [rng.uniform(0, span), rng.uniform(0, span)] for name in d.blocks
    }
    layout = arrange(d)
    runs(layout)
    assert sorted((wire.source, wire.target) for wire in layout.wires) == sorted(d.connections)


@pytest.mark.parametrize("seed", range(3))
def test_wires_go_round_blocks_that_leave_them_room(seed):
    d = random_diagram(seed, 45)
    d.figure["positions"] = {
        name: [130 * (k % 9), 130 * (k // 9)] for k, name in enumerate(d.blocks)
    }
    layout = arrange(d)
    assert not meet(runs(layout)[0], list(layout.boxes.values())).any()


def test_a_move_routes_only_nearby_wires_and_gives_what_a_fresh_start_does():
    d = sb.Diagram()
    for i in range(60):
        d.add(f"b{i}", b.LowPass(1))
    d.chain(*d.blocks)
    d.figure["positions"] = {f"b{i}": [90 * (i % 10), -70 * (i // 10), "right"] for i in range(60)}
    canvas(d)
    d.figure["positions"]["b24"][1] += 12
    before = wiring._search.cache_info().misses
    moved = canvas(d)
    assert 2 <= wiring._search.cache_info().misses - before <= 12
    wiring._search.cache_clear()
    assert canvas(d) == moved


def test_the_canvas_has_every_port_and_no_markup_from_the_user():
    d = loop()
    d.add("<b>", b.Product(), label="<script>&")
    view = json.loads(json.dumps(canvas(d)))
    ports = {p["name"]: p["open"] for block in view["blocks"] for p in block["ports"]}
    assert {name for name, is_open in ports.items() if is_open} == {"<b>.u1", "<b>.u2", "<b>.y"}
    assert len(ports) == 12
    svg = "".join(item["svg"] for part in ("blocks", "wires", "notes") for item in view[part])
    assert {element.tag for element in ET.fromstring(f"<g>{svg}</g>")} == {"path", "circle"}
    assert ET.fromstring(icon(b.Saturation(-1, 1))).tag.endswith("svg")


def noisy():
    d = loop()
    d.disconnect("error.u2")
    for name, block in {"noise": b.Noise(1, 1), "add": b.Sum("++"), "watch": b.Gain(1)}.items():
        d.add(name, block)
    d.chain("plant", "add.u1", "error.u2")
    d.connect("noise", "add.u2")
    d.connect("gain", "watch")
    return d


def test_hidden_blocks_leave_the_loop_closed_and_no_open_ports():
    assert arrange(noisy(), hide=["noise", "add", "watch"]) == arrange(loop())
    with pytest.raises(sb.DiagramError, match=r"add joins plant\.y and noise\.y"):
        sb.layout(noisy(), hide="add")


def test_a_sum_keeps_its_signs_when_an_input_is_hidden():
    d = sb.Diagram()
    for name, block in {"a": b.Clock(), "c": b.Clock(), "sum": b.Sum("+-")}.items():
        d.add(name, block)
    d.connect("a", "sum.u1")
    d.connect("c", "sum.u2")
    assert texts(d, hide="a") == ["$t$", "$-$"]


def test_labels_follow_the_symbols_on_the_wires():
    d = sb.schemes.extremum_seeker(abs, b.GradientLaw(1), 0, a=1, theta=1, eps1=2, eps2=1)
    shown = texts(d, signals={"gradient": r"$\eta_1$", "probe": r"$\theta$"})
    assert {r"$-k\,\eta_1$", r"$\phi(\theta)$"} <= set(shown)
    assert any(text.startswith(r"$\dot{\eta}_1=") for text in shown)
    assert "xi" not in "".join(shown + texts(GALLERY["classic"][0]))
    wave = d.replace("oscillator", b.Oscillator.from_omega(5))
    assert r"\varepsilon_1" in "".join(shown) and r"\varepsilon_1" not in "".join(texts(wave))


def test_a_plant_shows_its_name():
    assert "Chiller" in texts(GALLERY["chiller"][0], expand=False)
    d = sb.Diagram()
    d.add("tank", b.ODE("u - x", 0))
    assert texts(d)[0].startswith("tank\n")


def showcase():
    d = sb.Diagram()
    for name in [*ICONS, "bar", "no_such_icon"]:
        ports = {"u": sb.Input(), "y": sb.Output(), "icon": name, "label": "text"}
        d.add(name, type("Custom", (sb.Block,), ports)())
    d.add("reset", b.ResetIntegrator())
    d.figure["positions"] = {name: (0, 60 * k) for k, name in enumerate(d.blocks)}
    return d


def test_an_icon_stands_for_the_label_unless_the_user_gives_one():
    shapes = {shape.name: shape for shape in arrange(showcase(), labels={"relay": "R"}).shapes}
    labelled = {name for name in showcase().blocks if shapes[name].label}
    assert labelled == {"relay", "no_such_icon", "reset"}
    assert shapes["bar"].box[2] - shapes["bar"].box[0] < 4
    assert shapes["reset"].jump.box[3] < shapes["reset"].label.box[1]


def network(graph):
    count = len(graph)
    omega = list(range(30, 30 + count))
    return sb.schemes.distributed_seeker(
        "u**2",
        [0] * count,
        graph=graph,
        consensus=9,
        a=1,
        omega=omega,
        k=1,
        low_pass=3,
        high_pass=3,
    )


def test_a_network_is_its_graph_beside_one_agent():
    graph = nx.lollipop_graph(3, 2)
    layout = arrange(network(graph), network="agent4")
    assert_clean(layout)
    assert list(layout.frames) == ["agent4"]
    circles = {k: centre(layout, f"agent{k + 1}") for k in graph}
    assert max(x for x, _ in circles.values()) < layout.frames["agent4"][0]
    nearest = lambda point: min(circles, key=lambda k: np.hypot(*(circles[k] - point)))  # noqa: E731
    assert {tuple(map(nearest, line.points)) for line in layout.lines} == set(graph.edges)
    assert [shape.name for shape in layout.shapes if shape.highlighted] == ["agent4"]
    assert not [shape for shape in layout.shapes if shape.kind == "loose"]
    with pytest.raises(sb.DiagramError, match="network: "):
        sb.layout(network(graph), network="plant")


def test_a_network_can_show_all_its_wires():
    d = network(nx.path_graph(2))
    assert_faithful(d, arrange(d, network=False))
    assert list(sb.layout(d).frames) == ["agent1"]


@needs_tex
def test_tikz_draws_icons_jumps_and_graphs(tmp_path):
    for name, d in {"icons": showcase(), "ring": GALLERY["distributed"][0]}.items():
        sb.draw(d, path := tmp_path / f"{name}.tex")
        assert "(1 page" in pdflatex(path)
    lines = sum(len(each.lines) for each in ICONS.values())
    assert (tmp_path / "icons.tex").read_text("utf-8").count(r"\draw[icon") == lines
