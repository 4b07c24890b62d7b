"""Layouts are checked by plain geometry, which shares no code with what made them."""

import itertools
import random
import runpy
from pathlib import Path

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.diagrams.figures.drawing import arrange
from seekblocks.diagrams.schemes.starters import names

TOLERANCE = 0.01
DOCS = Path(__file__).parents[3] / "docs"
GALLERY = {name: rest for name, *rest in runpy.run_path(DOCS / "make_gallery.py")["figures"]()}
CROSSINGS = {"paper": 1, "column": 1, "newton": 1, "predictor": 1, "safe": 1, "kalman": 1}


class Ports(sb.Block):
    count_in: int = 1
    count_out: int = 1

    @property
    def inputs(self):
        return tuple(f"u{i}" for i in range(self.count_in))

    @property
    def outputs(self):
        return tuple(f"y{i}" for i in range(self.count_out))


def seeker(law=None, **options):
    plant = b.QuadraticMap([[4, 1], [1, 2]], [-4, -6], 11)
    options = {"a": 0.1, "theta": (500, 700), "eps1": 0.1, "eps2": 10, "low_pass": 10} | options
    return sb.schemes.extremum_seeker(plant, law or b.FixedTimeLaw(0.025), (-8, 9), **options)


def random_diagram(seed, size, depth=0):
    """Any blocks, wired anyhow: loops, self-loops, loose ports, and wires into subsystems."""
    rng = random.Random(seed)
    kinds = [
        lambda: b.Gain(rng.randint(1, 3)),
        lambda: b.Sum("".join(rng.choices("+-", k=rng.randint(1, 5)))),
        lambda: b.Product(rng.randint(1, 4)),
        lambda: b.Oscillator(1),
        lambda: b.StaticMap(abs),
        lambda: b.LowPass(1),
        lambda: b.Integrator(),
        lambda: b.NewtonLaw(1),
        lambda: Ports(rng.randint(0, 3), rng.randint(0, 3)),
    ]
    d, sources, targets = sb.Diagram(), [], []
    for i in range(size):
        name = "plant" if i == 0 and seed % 2 else f"b{i}"
        nested = depth and rng.random() < 0.3
        block = random_diagram(rng.randrange(999), 3, depth - 1) if nested else rng.choice(kinds)()
        d.add(name, block)
        sources += [f"{name}.{port}" for port in block.outputs]
        targets += [f"{name}.{port}" for port in block.inputs]
        if nested:
            fed = {target for _, target in block.connections}
            for inner, part in block.blocks.items():
                sources += [f"{name}.{inner}.{port}" for port in list(part.outputs)[:1]]
                open_ports = (port for port in part.inputs if f"{inner}.{port}" not in fed)
                targets += [f"{name}.{inner}.{port}" for port in open_ports]
    for k in range(rng.randint(0, 2)):
        d.input(f"in{k}")
        sources.append(f"in{k}")
    for target in targets:
        if sources and rng.random() < 0.85:
            label = rng.choice([None, None, None, "$w$", "a signal"])
            d.connect(rng.choice(sources), target, label=label)
    for k in range(rng.randint(0, 2) if sources else 0):
        d.output(f"out{k}", rng.choice(sources))
    return d


def runs(layout):
    """Return each straight run of wire as a thin box, and the number of its signal."""
    signals, boxes, owners = {}, [], []
    for wire in (*layout.wires, *layout.leads):
        for (x0, y0), (x1, y1) in itertools.pairwise(wire.points):
            assert (x0 == x1) != (y0 == y1), f"slanted or empty: {wire}"
            boxes.append((min(x0, x1), min(y0, y1), max(x0, x1), max(y0, y1)))
            owners.append(signals.setdefault((wire.source, wire.points[0]), len(signals)))
    unique = np.unique(np.column_stack([np.reshape(boxes, (-1, 4)), owners]), axis=0)
    return unique[:, :4], unique[:, 4]


def meet(first, second, clearance=-TOLERANCE):
    """Tell for each pair of boxes whether they come closer than `clearance`."""
    a, c = np.reshape(first, (-1, 1, 4)), np.reshape(second, (1, -1, 4))
    return ((a[..., :2] < c[..., 2:] + clearance) & (c[..., :2] < a[..., 2:] + clearance)).all(-1)


def holds(outer, inner):
    return all(
        outer[k] - TOLERANCE <= inner[k] and inner[k + 2] <= outer[k + 2] + TOLERANCE
        for k in (0, 1)
    )


def crossings(layout):
    lines, signal = runs(layout)
    level = lines[:, 1] == lines[:, 3]
    pairs = meet(lines, lines) & (level[:, None] & ~level) & (signal[:, None] != signal)
    return len({(lines[j, 0], lines[i, 1]) for i, j in zip(*pairs.nonzero(), strict=True)})


def assert_clean(layout):
    solids = [shape.box for shape in layout.shapes if shape.kind != "frame"]
    titles = [shape.label for shape in layout.shapes if shape.kind == "frame" and shape.label]
    inner_signs = [
        n for n in layout.notes if n.text in ("$+$", "$-$") and any(holds(s, n.box) for s in solids)
    ]
    notes = [label.box for label in (*layout.notes, *titles) if label not in inner_signs]
    lines, signal = runs(layout)
    assert not np.triu(meet(solids, solids, 3), 1).any(), "blocks touch"
    assert not np.triu(meet(notes, notes), 1).any(), "labels overlap"
    assert not meet(notes, solids).any(), "a label is on a block"
    assert not meet(lines, solids).any(), "a wire runs through a block"
    assert not meet(lines, notes).any(), "a wire runs through a label"

    level = lines[:, 1] == lines[:, 3]
    bars = [shape.box for shape in layout.shapes if shape.kind == "bar"]
    strangers = meet(lines, lines, 3) & (signal[:, None] != signal)
    for i, j in zip(*strangers.nonzero(), strict=True):
        if level[i] != level[j]:
            assert meet(lines[i], lines[j], -3).all(), "a wire ends on another signal"
        elif not (
            meet(bars, lines[i], 0.1) & meet(bars, lines[j], 0.1) & (lines[i, 1] == lines[j, 1])
        ).any():
            on_frame = any(
                lines[i, k] == f[m] for f in layout.frames.values() for k in (0, 2) for m in (0, 2)
            )
            end_to_end = level[i] and (lines[i, 2] == lines[j, 0] or lines[j, 2] == lines[i, 0])
            assert on_frame and end_to_end, "two signals share a line"

    for shape in layout.shapes:
        assert not shape.label or holds(shape.box, shape.label.box), f"{shape.name} is too small"
        if shape.label:
            assert not meet(shape.label.box, [sign.box for sign in inner_signs]).any()
    for name, frame in layout.frames.items():
        for other, box in (layout.boxes | layout.frames).items():
            if other.startswith(f"{name}."):
                assert holds(frame, box), f"{other} is outside its frame"
            elif not f"{name}.".startswith(f"{other}."):
                assert not meet(frame, box).any(), f"{other} is in the frame of {name}"
    assert all(holds((0, 0, *layout.size), box) for box in (*solids, *notes, *lines))


def assert_faithful(d, layout):
    """Each block is there, and each connection runs from its source's outline to its target's."""
    assert set(layout.boxes) == set(d.blocks)
    assert sorted((wire.source, wire.target) for wire in layout.wires) == sorted(d.connections)
    for wire in layout.wires:
        for port, point in ((wire.source, wire.points[0]), (wire.target, wire.points[-1])):
            if "." in port:
                box = layout.boxes[port.partition(".")[0]]
                assert holds(box, point * 2) and not meet(box, point * 2).any()


def centre(layout, name):
    return np.reshape(layout.boxes[name], (2, 2)).mean(axis=0)


@pytest.fixture(scope="module")
def paper():
    return arrange(seeker())


@pytest.fixture(scope="module")
def gradient():
    return arrange(seeker(b.GradientLaw(1)))


def test_the_checks_see_faults(paper):
    first, *rest = paper.wires
    x0, y0, x1, _ = paper.boxes["plant"]
    faults = {
        "slanted": ((0, 0), (1, 1)),
        "through a block": ((x0 - 1, y0 + 1), (x1 + 1, y0 + 1)),
        "share a line|ends on another": first.points[:2],
    }
    for message, points in faults.items():
        wires = (first, *rest, first._replace(source="other.y", points=points))
        with pytest.raises(AssertionError, match=message):
            assert_clean(type(paper)(**vars(paper) | {"wires": wires}))


def test_crossings_are_the_fewest_possible(paper, gradient):
    assert (crossings(paper), crossings(gradient)) == (1, 0)


def test_conventions(paper, gradient):
    for layout in (paper, gradient):
        assert_clean(layout)
        others = [box for name, box in layout.boxes.items() if name != "plant"]
        assert max(box[3] for box in others) < layout.boxes["plant"][1]
        path = ["times_M", "gradient", "gradient_low_pass", "law", "x", "probe"]
        assert (np.diff([centre(layout, name)[0] for name in path]) < 0).all()
        dither = next(wire for wire in layout.wires if wire.target == "probe.u2")
        assert dither.points[-2][1] < dither.points[-1][1]
    assert_faithful(seeker(), paper)


def test_the_paper_fits_one_column():
    layout = arrange(seeker(), width=250)
    assert_clean(layout)
    assert layout.size[0] == 250
    assert layout.font_size >= 7
    assert crossings(layout) == 1


def test_swapping_a_law_moves_nothing(paper):
    assert arrange(seeker().replace("law", b.NewtonLaw(1))).boxes == paper.boxes


def test_dropping_an_estimator_keeps_the_loop_in_order(paper, gradient):
    loop = ["probe", "x", "law", "gradient_low_pass", "gradient", "times_M", "M", "oscillator"]
    for layout in (paper, gradient):
        assert sorted(loop, key=lambda name: centre(layout, name)[0]) == loop


@pytest.mark.parametrize("name", GALLERY)
def test_every_scheme(name):
    d, options = GALLERY[name]
    layout = arrange(d, network=True, **options)
    assert_clean(layout)
    assert crossings(layout) == CROSSINGS.get(name, 0)
    if not layout.frames:
        assert_faithful(d, layout)
    if "width" in options:
        assert (layout.size[0], layout.font_size) == (options["width"], 8)


def test_the_gallery_has_every_scheme():
    assert {name.removesuffix("_seeker") for name in names()} - {"extremum"} <= set(GALLERY)
    page = (DOCS / "reference/gallery.md").read_text("utf-8")
    for name in GALLERY:
        assert f"(../gallery/{name}.svg)" in page
        assert (DOCS / "gallery" / f"{name}.svg").exists()


def test_players_come_out_alike():
    boxes = arrange(GALLERY["nash"][0], expand=True).boxes
    first = [name for name in boxes if name.startswith("player1.")]
    shifts = [np.subtract(boxes[name], boxes[name.replace("1", "2")]) for name in first]
    assert len(first) > 5
    assert np.ptp(shifts, axis=0).max() < 0.5


def test_the_order_of_adding_does_not_matter():
    d, shuffled = random_diagram(5, 6), sb.Diagram()
    for name, block in reversed(d.blocks.items()):
        shuffled.add(name, block)
    for name in reversed(d.inputs):
        shuffled.input(name)
    for source, target in reversed(d.connections):
        shuffled.connect(source, target, label=d.signal_labels.get(source))
    for name, source in reversed(d.outputs.items()):
        shuffled.output(name, source)
    assert arrange(shuffled) == arrange(d)


@pytest.mark.parametrize(("seed", "size"), [*((seed, seed % 8) for seed in range(14)), (14, 65)])
def test_random_diagrams(seed, size):
    d = random_diagram(seed, size)
    layout = arrange(d)
    assert_clean(layout)
    assert_faithful(d, layout)


@pytest.mark.parametrize("seed", [1, 3, 4])
def test_random_subsystems(seed):
    d = random_diagram(seed, 3, depth=2)
    closed, opened = arrange(d), arrange(d, expand=True)
    assert_clean(closed)
    assert_faithful(d, closed)
    assert_clean(opened)
    assert opened.frames


def test_a_cascade_has_its_forward_path_on_top():
    d = sb.Diagram()
    forward = {"r": b.Step(1), "outer": b.Sum("+-"), "slow": b.Integrator(), "inner": b.Sum("+-")}
    forward |= {"fast": b.LowPass(3), "plant": b.StaticMap(abs)}
    for name, block in (forward | {"sensor": b.Delay(1)}).items():
        d.add(name, block)
    d.chain("r", "outer.u1", "slow", "inner.u1", "fast", "plant", "sensor", "outer.u2")
    d.connect("fast", "inner.u2")
    layout = arrange(d)
    xs, ys = np.transpose([centre(layout, name) for name in forward])
    assert (np.diff(xs) > 0).all()
    assert np.ptp(ys) < TOLERANCE
    assert centre(layout, "sensor")[1] < ys[0]
    assert crossings(layout) == 0


LOOPS = {
    "parallel": ["e1 f1 s1.u1 plant e1.u2", "e1 f2 s1.u2"],
    "feedforward": ["e1 f1 s1.u1 plant e1.u2", "r f2 s1.u2"],
    "state feedback": ["e1 f1 e2.u1 plant f2 e1.u2", "plant f3 e2.u2"],
    "three cascades": ["e1 f1 e2.u1 f2 e3.u1 plant f3 f4 e1.u2", "plant e3.u2", "f3 e2.u2"],
    "disturbed": ["e1 f1 s1.u1 plant e1.u2", "d s1.u2"],
    "observer": ["e1 f1 e2.u1 s1.u1 plant e1.u2", "plant f2 e3.u1 f3 e2.u2", "e2 e3.u2", "d s1.u2"],
}


@pytest.mark.parametrize("name", LOOPS)
def test_textbook_loops_run_forward_on_one_row_and_back_beneath(name):
    d, chains = sb.Diagram(), [chain.split() for chain in LOOPS[name]]
    for block in {port.partition(".")[0] for chain in chains for port in chain} - {"r", "d"}:
        d.add(block, {"e": b.Sum("+-"), "s": b.Sum("++")}.get(block[0], b.LowPass(1)))
    d.input("r", "e1.u1")
    if chains[-1][0] == "d":
        d.input("d")
    for chain in chains:
        d.chain(*chain)
    d.output("y", chains[0][-2])
    layout = arrange(d)
    assert_clean(layout)
    assert crossings(layout) == 0
    xs, ys = np.transpose([centre(layout, port.partition(".")[0]) for port in chains[0][:-1]])
    assert (np.diff(xs) > 0).all()
    assert np.ptp(ys) < TOLERANCE
    for wire in layout.wires:
        if wire.target[0] == "e" and wire.target.endswith("u2"):
            assert max(y for _, y in wire.points) <= ys[0] + TOLERANCE
        if wire.source == "d":
            (x0, y0), (x1, y1) = wire.points
            assert x0 == x1 and y0 > y1


def test_loose_inputs_are_marked():
    d = sb.Diagram()
    d.add("law", b.NewtonLaw(1))
    d.add("estimate", b.Constant(1))
    d.connect("estimate", "law.gradient")
    layout = arrange(d)
    assert [s.name for s in layout.shapes if s.kind == "loose"] == ["law.inverse_hessian"]
    assert "inverse_hessian" in [label.text for label in layout.labels]


def test_each_sign_is_nearest_to_its_own_wire():
    for signs in ("+-", "-+-", "++-+-"):
        d = sb.Diagram()
        d.add("sum", b.Sum(signs))
        for port in d.blocks["sum"].inputs:
            d.add(port, b.Clock())
            d.connect(port, f"sum.{port}")
        layout = arrange(d)
        places = np.array([np.reshape(note.box, (2, 2)).mean(axis=0) for note in layout.notes])
        for wire in layout.wires:
            nearest = layout.notes[np.hypot(*(places - wire.points[-1]).T).argmin()]
            assert nearest.text == f"${signs[int(wire.target[-1]) - 1]}$"


@pytest.mark.parametrize(
    ("side", "step"), [("below", (0, -1)), ("left", (-1, 0)), ("above", (0, 1))]
)
def test_pins_and_flips(side, step):
    d = sb.Diagram()
    for name in "abc":
        d.add(name, b.LowPass(1))
    d.chain("a", "b", "c")
    layout = arrange(d, pin={"c": (side, "a")}, flip="b")
    assert_clean(layout)
    assert tuple(np.sign(np.round(centre(layout, "c") - centre(layout, "a"), 1))) == step
    into = next(wire for wire in layout.wires if wire.target == "b.u")
    assert into.points[-1][0] == layout.boxes["b"][2]


def test_the_public_layout_holds_the_positions_of_the_picture():
    d, options = GALLERY["nash_opened"]
    layout, picture = sb.layout(d, **options), arrange(d, **options)
    assert (layout.boxes, layout.frames) == (picture.boxes, picture.frames)
    assert [(w.source, w.target, w.points) for w in layout.wires] == [w[:3] for w in picture.wires]
    assert "Game" in [label.text for label in layout.labels]
    assert layout.size[0] == 252
