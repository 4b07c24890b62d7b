"""Commands, undo, the text that they leave, and the Python that rebuilds the diagram."""

import difflib
import random
import tomllib

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.diagrams.formats import toml_text
from seekblocks.diagrams.formats.description import build, describe
from seekblocks.diagrams.schemes import starters
from seekblocks.editor.document.document import Document
from seekblocks.editor.document.patching import patched
from seekblocks.editor.document.python_code import python_code

NESTED = """\
format = 1
connections = ["step -> slow -> fast"]
[blocks]
step = { type = "Step", time = 0.0 }
slow = { subsystem = "lag" }
fast = { subsystem = "lag", parameters = { w = 10.0, filter.initial = 1.0 } }
[labels]
"fast.filter" = "quick"
[subsystems.lag]
inputs = ["u"]
connections = ["u -> filter"]  # inside
parameters = { w = 1.0 }
outputs = { y = "filter" }
[subsystems.lag.blocks]
filter = { type = "LowPass", cutoff = "$w", initial = 0.0 }
"""

DOTTED = """\
format = 1
name = '''two
# lines'''
blocks.a.type = 'Clock'  # first
labels = {a="x, y = }"}
blocks . "g".type = 'Gain'
blocks.g.k = 1
signal_labels.a.y = 'q'
connections = [
  ['a', 'g']  # no comma
]"""

HEADINGS = """\
format = 1
[blocks.a]
  type = "Clock"
[figure]
positions.a = [0, 0]
[ blocks.g ]  # apart from the other
  type = "Gain"
  k = [
    1, 2,
  ]
"""


def changed(old, new):
    lines = difflib.ndiff(old.splitlines(), new.splitlines())
    return [line for line in lines if line[0] in "+-"]


def after(text, command, *arguments, inside=()):
    document = Document.from_text(text)
    with document.edit(inside) as edit:
        getattr(edit, command)(*arguments)
    return document


def last(d, signal, t_end=0.3):
    return sb.simulate(d, t_end, t_eval=[t_end])[signal][-1]


@pytest.mark.parametrize(
    ("command", "lines"),
    [
        (("set", "w", 4.0), ["- w = 2e0  # rad/s", "+ w = 4.0  # rad/s"]),
        (
            ("set", "gain.k", 5.0),
            [
                '- gain = { type = "Gain", k = 3e0 }  # tuned by hand',
                '+ gain = { type = "Gain", k = 5.0 }  # tuned by hand',
            ],
        ),
        (
            ("set", "step.after", 2.0),
            [
                '- step = { type = "Step", time = 0.0 }',
                '+ step = { type = "Step", time = 0.0, after = 2.0 }',
            ],
        ),
        (("set", "lag.initial", None), ["- initial = 0.0"]),
        (("disconnect", "error.u2"), ['-     "lag.y -> error.u2",']),
        (("add", "Clock"), ['+ clock = { type = "Clock" }']),
        (("label", "lag", "$G$"), ['+ lag = "$G$"']),
        (("move", {"gain": [1, 2]}), ["+ ", "+ [figure.positions]", "+ gain = [1.0, 2.0]"]),
    ],
)
def test_only_the_lines_concerned_change(loop, command, lines):
    assert changed(loop, after(loop, *command).text) == lines


def test_a_renamed_block_keeps_its_line_and_its_comments(loop):
    document = after(loop, "rename", "gain", "kp")
    with document.edit() as edit:
        edit.set("kp.k", 4.0)
        edit.rename("lag", "plant")
    expected = loop.replace("gain", "kp").replace("3e0", "4.0").replace("lag.y", "lag")
    assert document.text == expected.replace("lag", "plant")


def test_undo_brings_back_the_very_text(loop):
    document = after(loop, "remove", ["gain"])
    assert "tuned by hand" not in document.text
    assert document.diagram.connections == (("step.y", "error.u1"), ("lag.y", "error.u2"))
    document.undo()
    assert document.text == loop
    document.redo()
    assert "gain" not in document.diagram.blocks


def test_a_gesture_is_one_step(loop):
    document = Document.from_text(loop)
    for k in (4.0, 5.0, 6.0):
        with document.edit(gesture="drag") as edit:
            edit.set("gain.k", k)
    document.undo()
    assert (document.text, document.can_undo) == (loop, False)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (("set", "w", -1.0), "lag: cutoff must be positive"),
        (("set", "gain.q", 1.0), "no parameter 'q'"),
        (("set", "gain.type", "FMU"), "no parameter"),
        (("rename", "gain", "lag"), "already has"),
        (("rename", "gain", "a.b"), "no dot"),
        (("connect", "gain.u", "lag"), "no output"),
        (("add", "Gane"), "Did you mean 'Gain'"),
        (("insert", "step", "lag"), "free input"),
        (("figure", "width", -1), "positive"),
        (("move", {"gain": [1e99, 0]}), "position"),
    ],
)
def test_a_refused_command_changes_nothing(loop, command, message):
    document = Document.from_text(loop)
    with pytest.raises(sb.Error, match=message), document.edit() as edit:
        edit.title("other")
        getattr(edit, command[0])(*command[1:])
    assert (document.text, document.can_undo) == (loop, False)


def test_a_block_goes_into_a_wire(loop):
    document = Document.from_text(loop)
    with document.edit() as edit:
        edit.insert(edit.add("Gain", values={"k": 3.0}), "lag")
    assert '"error -> gain -> gain2 -> lag",  # in series' in document.text
    assert last(document.diagram, "lag") == pytest.approx(0.9 * (1 - np.exp(-6)))


def test_wires_follow_a_change_of_ports():
    text = """format = 1
    connections = ["a -> s.u1", "a -> s.u2 -> split", "split -> g"]
    [blocks]
    a = { type = "Clock" }
    s = { type = "Sum" }
    split = { type = "CostSplit", n = 1 }
    g = { type = "Gain", k = 1.0 }"""
    document = after(text, "set", "split.n", 2)
    with document.edit() as edit:
        edit.set("s.signs", "-")
    assert document.revision.data["connections"] == ["a -> s", "s -> split", "split.y1 -> g"]


def test_grouping_and_ungrouping_keep_the_meaning(loop):
    exact = pytest.approx(0.75 * (1 - np.exp(-2.4)))
    document = after(loop, "group", ["gain", "lag"], "inner")
    d = document.diagram
    assert list(d.blocks) == ["step", "error", "inner"]
    assert (dict(d.parameters), dict(d.blocks["inner"].parameters)) == ({}, {"w": 2.0})
    assert last(d, "inner") == exact
    with document.edit() as edit:
        edit.ungroup("inner")
    assert "subsystems" not in document.text
    assert (last(document.diagram, "lag"), document.diagram.labels) == (exact, {"gain": "$k_p$"})


def test_grouping_tells_of_a_shared_parameter_that_it_must_copy():
    document = Document.from_diagram(starters.starter("classic_seeker"))
    with document.edit() as edit:
        edit.group(["M", "times_M"])
    assert "own copy of the shared a" in edit.notes[0]


def test_ungrouping_keeps_the_values_and_the_labels_of_that_use():
    d = after(f'{NESTED}[signal_labels]\n"fast.filter.y" = "q"', "ungroup", "fast").diagram
    assert (d.labels, d.signal_labels) == ({"filter": "quick"}, {"filter.y": "q"})
    assert last(d, "filter") == pytest.approx(last(build(tomllib.loads(NESTED)), "fast"))


def test_ungrouping_a_subsystem_without_inputs_keeps_its_wires(loop):
    document = after(loop, "group", ["step"], "source")
    with document.edit() as edit:
        edit.ungroup("source")
    assert ("step.y", "error.u1") in document.diagram.connections


def test_grouping_keeps_a_wire_that_reaches_in_from_outside():
    text = NESTED.replace("step -> slow -> fast", 'step -> slow", "slow.filter.y -> fast')
    d = after(text, "group", ["filter"], "inner", inside=["slow"]).diagram
    assert ("slow.inner.filter.y", "fast.u") in d.connections


def test_ungrouping_is_refused_if_a_value_from_any_height_would_be_lost():
    document = after(NESTED, "group", ["filter"], "a", inside=["fast"])
    with document.edit(["fast", "a"]) as edit:
        edit.group(["filter"], "b")
    with pytest.raises(sb.Error, match="reaches into b"), document.edit(["fast", "a"]) as edit:
        edit.ungroup("b")


def test_each_use_keeps_its_value_of_a_shared_parameter_that_is_removed():
    d = after(NESTED, "remove_parameter", "w", inside=["slow"]).diagram
    assert [d.blocks[use].blocks["filter"].cutoff for use in ("slow", "fast")] == [1, 10]


def test_a_change_inside_a_subsystem_reaches_what_names_it():
    document = Document.from_text(NESTED)
    with document.edit(["slow"]) as edit:
        edit.rename("filter", "f")
        edit.rename("input.u", "in")
        edit.rename("output.y", "out")
        edit.rename_parameter("w", "rate")
    d = document.diagram
    assert d.connections == (("step.y", "slow.in"), ("slow.out", "fast.in"))
    assert d.labels == {"fast.f": "quick"}
    assert (d.blocks["fast"].parameters["rate"], d.blocks["fast"].blocks["f"].initial) == (10, 1)
    assert "# inside" in document.text
    with document.edit(["fast"]) as edit:
        edit.remove(["f"])
    assert (document.diagram.connections, document.diagram.labels) == ((d.connections[0],), {})


def test_a_value_is_set_where_it_comes_from():
    def values(document):
        uses = (document.diagram.blocks[name] for name in ("slow", "fast"))
        return [(d.parameters["w"], d.blocks["filter"].initial) for d in uses]

    assert values(after(NESTED, "set", "slow.w", 3.0)) == [(3, 0), (10, 1)]
    assert values(after(NESTED, "set", "w", 3.0, inside=["fast"])) == [(1, 0), (3, 1)]
    assert values(after(NESTED, "set", "filter.initial", 5.0, inside=["slow"])) == [(1, 5), (10, 1)]


def test_pasted_blocks_keep_their_values_among_others_of_the_same_names(loop):
    document = after(loop, "set", "w", 7.0)
    with document.edit() as edit:
        edit.paste(Document.from_text(loop).excerpt([], ["step", "error", "gain", "lag"]))
        edit.paste(Document.from_text(NESTED).excerpt([], ["step", "slow"]))
    assert edit.created == ["step2", "error2", "gain2", "lag2", "step3", "slow"]
    result = sb.simulate(document.diagram, 0.3, t_eval=[0.3])
    found = [result[name][0] for name in ("lag", "lag2", "slow")]
    assert found == pytest.approx([0.75, 0.75, 1] * (1 - np.exp([-8.4, -2.4, -0.3])))


def test_adopting_a_diagram_takes_a_changed_subsystem_and_keeps_the_other():
    document = Document.from_text(NESTED)
    with document.edit() as edit:
        edit.adopt(old := document.diagram, old.with_parameters({"slow.filter.initial": 4.0}))
    assert document.diagram.blocks["slow"].blocks["filter"].initial == 4
    assert NESTED.splitlines()[5] in document.text


def test_the_named_values_of_a_formula_can_be_set_and_shared():
    d = sb.Diagram()
    d.add("f", b.StaticMap("c * k * u", params={"c": d.parameter("c", 2.0), "k": 1.0}))
    document = Document.from_diagram(d)
    with document.edit() as edit:
        edit.set("f.k", 3.0)
        edit.rename_parameter("c", "cost")
        edit.set("cost", 5.0)
    values = document.diagram.blocks["f"].parameters
    assert (values["k"], values["c"]) == (3, sb.Parameter("cost", 5.0))


def test_a_diagram_from_python_keeps_its_functions():
    d = sb.schemes.classic_seeker(plant := lambda z: z**2, 1.0, a=0.1, omega=50.0, k=0.1)
    document = Document.from_diagram(d)
    with document.edit() as edit:
        edit.rename("plant", "bowl")
    assert document.diagram.blocks["bowl"].function is plant
    with pytest.raises(sb.Error, match=r"bowl\.function is a Python object"):
        python_code(document)


def test_comments_are_kept_even_beside_an_array_of_tables():
    text = patched('format = 1 # one\n[[a]]\nname = "# no comment" # two\n', {"format": 1})
    assert text == "# one\n# two\n\nformat = 1\n"


def random_command(rng, document):
    inside, d = [], document.diagram
    while (
        inner := [k for k, v in d.blocks.items() if isinstance(v, sb.Diagram)]
    ) and rng.random() < 0.4:
        inside.append(name := rng.choice(inner))
        d = d.blocks[name]
    names = list(d.blocks) or ["none"]
    some, one = rng.sample(names, rng.randint(1, min(len(names), 3))), rng.choice(names)
    sources = [f"{k}.{port}" for k, v in d.blocks.items() for port in v.outputs] + list(d.inputs)
    targets = [f"{k}.{port}" for k, v in d.blocks.items() for port in v.inputs]
    source, target = rng.choice(sources or ["none"]), rng.choice(targets or ["none"])
    word = rng.choice(["u", "y", "a b", "a -> b", 'say "x"', "ξ", "input", "type", "w", "1"])
    commands = [
        *[("add", "Gain", "", {"k": 2.0}), ("add", "Sum", word), ("remove", some[:1])],
        *[("rename", one, word), ("connect", source, target), ("disconnect", target)],
        *[("insert", one, target), ("group", some), ("ungroup", rng.choice(inner or names))],
        *[("label", one, word), ("label_signal", source, word), ("move", {one: [1.0, 2.0]})],
        *[("add_input", word), ("add_output", source, word), ("declare", word, 1.0)],
        *[("paste", document.excerpt(inside, some), [0.0, 0.0]), ("remove_parameter", "w")],
        *[("figure", "hide", some), ("set", f"{one}.k", "$w"), ("set", f"{one}.signs", "+")],
    ]
    return inside, rng.choice(commands)


@pytest.mark.parametrize("seed", range(8))
def test_any_commands_leave_a_file_that_loads_and_can_be_undone(loop, seed, monkeypatch):
    rng, text = random.Random(seed), [loop, NESTED, DOTTED, HEADINGS][seed % 4]
    document = Document.from_text(text)
    monkeypatch.setattr(toml_text, "dumps", lambda _: pytest.fail("The file was written anew."))
    for _ in range(40):
        inside, (name, *arguments) = random_command(rng, document)
        try:
            with document.edit(inside) as edit:
                getattr(edit, name)(*arguments)
        except sb.Error:
            continue
        assert tomllib.loads(document.text) == document.revision.data
    assert document.count > 10
    assert meaning(run(python_code(document))) == meaning(build(tomllib.loads(document.text)))
    while document.can_undo:
        document.undo()
    assert document.text == text


def run(code):
    exec(code, namespace := {"__name__": "diagram"})
    return namespace["d"]


def meaning(d):
    blocks = {k: meaning(v) if isinstance(v, sb.Diagram) else v for k, v in d.blocks.items()}
    ports = d.inputs, dict(d.outputs), set(d.connections)
    return blocks, ports, d.labels, d.signal_labels, d.figure


@pytest.mark.parametrize("name", starters.names())
def test_python_code_rebuilds_each_scheme(name):
    d = starters.starter(name)
    assert describe(run(python_code(Document.from_diagram(d)))) == describe(d)


def test_python_code_is_plain(loop):
    assert python_code(Document.from_text(loop)).splitlines()[3:11] == [
        'd = sb.Diagram("loop")',
        'w = d.parameter("w", 2.0)',
        "",
        'd.add("step", b.Step(time=0.0))',
        'd.add("error", b.Sum(signs="+-"))',
        'd.add("gain", b.Gain(k=3.0), label="$k_p$")',
        'd.add("lag", b.LowPass(cutoff=w, initial=0.0))',
        "",
    ]


def test_text_stays_text_in_python_code():
    d, text = sb.Diagram(), '"); raise SystemExit #\\'
    inner = sb.Diagram(f"{text}\n'''")
    inner.add(text, b.Gain(inner.parameter("import", np.inf**-1)), label=f"\r{text}")
    d.add("class", inner)
    assert describe(run(python_code(Document.from_diagram(d)))) == describe(d)
