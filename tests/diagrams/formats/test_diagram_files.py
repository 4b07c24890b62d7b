import dataclasses
import json
import random
import re
import shutil
import struct
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks import starters
from seekblocks.diagrams.formats.block_entries import library
from seekblocks.diagrams.formats.description import build, describe
from seekblocks.diagrams.model.netlist import flatten

FIXTURE = Path(__file__).parents[2] / "data" / "diagram_format_1.toml"


class Custom(sb.Block):
    anything: Any = 1
    rate: float | None = 1.0

    u = sb.Input()
    y = sb.Output()

    def equations(self, v):
        v.y = v.u * self.rate * self.anything


def contents(d):
    """Everything that a diagram holds, in its order, read without the code under test."""
    blocks = [(k, contents(v) if isinstance(v, sb.Diagram) else v) for k, v in d.blocks.items()]
    values = [(name, np.asarray(value).tolist()) for name, value in d.parameters.items()]
    wiring = d.connections, d.inputs, list(d.outputs.items())
    return d.name, blocks, values, wiring, d.labels, d.signal_labels, d.simulation


def holding(block):
    d = sb.Diagram()
    d.add("it", block)
    return d


@pytest.fixture
def path(tmp_path):
    return tmp_path / "diagram.toml"


@pytest.fixture
def again(path):
    def save_and_load(d, **options):
        sb.save(d, path)
        return sb.load(path, **options)

    return save_and_load


def test_file_of_the_first_release_opens():
    d = sb.load(FIXTURE)
    result = sb.simulate(d, **d.simulation)
    t = np.array([0, 0.5, 1])
    expected = 2 * (1 - np.exp(-t)) - 2 * (1 - np.exp(-3 * t)) * (2 - np.exp(-3 * t))
    np.testing.assert_allclose(result["difference"], expected, atol=1e-6)
    np.testing.assert_allclose(result["table"], 1 + 4 * t, atol=1e-6)
    assert (d.name, d.blocks["slow"].name) == ("two lags", "first-order lag")
    assert (d.labels, d.signal_labels) == ({"slow": r"$\frac{1}{s+1}$"}, {"sum.y": "$e$"})


def test_saved_text_has_a_line_for_each_block(path):
    d = sb.Diagram()
    d.add("step", b.Step(1.0))
    d.add("lag", b.LowPass(d.parameter("w", 2.0)), label=r"$\omega$")
    d.add("square", b.StaticMap("u**2"))
    d.chain("step", "lag", "square")
    d.simulation["t_end"] = 3.0
    sb.save(d, path)
    assert path.read_text().split("\n\n") == [
        'format = 1\nconnections = [\n    "step -> lag -> square",\n]',
        "[parameters]\nw = 2.0",
        "[blocks]\n"
        'step = { type = "Step", time = 1.0, before = 0.0, after = 1.0 }\n'
        'lag = { type = "LowPass", cutoff = "$w" }\n'
        'square = { type = "StaticMap", function = "u**2" }',
        "[labels]\nlag = '$\\omega$'",
        "[simulation]\nt_end = 3.0\n",
    ]


@pytest.mark.parametrize("name", starters.names())
def test_every_scheme_comes_back_exactly(name, again):
    d = starters.starter(name)
    loaded = again(d)
    assert contents(loaded) == contents(d)
    assert (loaded.notes, loaded.figure) == (d.notes, d.figure)
    assert repr(dict(flatten(loaded).blocks)) == repr(dict(flatten(d).blocks))


@pytest.mark.parametrize("name", ["classic_seeker", "stochastic_seeker"])
def test_a_loaded_scheme_gives_the_same_result_and_figure(name, again):
    d = starters.starter(name)
    loaded = again(d)
    first, second = (sb.simulate(x, 1.5, t_eval=[0.7, 1.5]) for x in (d, loaded))
    assert first.signals == second.signals
    for signal in first.signals:
        np.testing.assert_array_equal(first[signal], second[signal])
    assert sb.layout(loaded) == sb.layout(d)


# Values for the parameters that have no default, where 2.0 will not do.
NEEDED = {
    "function": "u**2",
    "f": "u - x",
    "index": [1, 0],
    "lower": -np.inf,
    "den": [1.0, 0.1, 1 / 3],
    "t": [0.0, 1.0, 2.0, 3.0],
    "points": [0.0, 1.0, 2.0, 3.0],
    "values": [0.1, 0.2, 0.4, 0.3],
}


# These two need a file, and have tests of their own.
KINDS = {name: kind for name, kind in library().items() if name not in ("FMU", "Modelica")}


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_every_library_block(kind, again):
    fields = [field for field in dataclasses.fields(kind) if field.init]
    needed = (field.name for field in fields if field.default is dataclasses.MISSING)
    block = kind(**{name: NEEDED.get(name, 2.0) for name in needed})
    d = holding(block)
    for name, value in block.parameters.items():
        choices = [None, 3.0, [3.0, 4.0]]
        choices += [d.parameter(name, value)] if isinstance(value, float | np.ndarray) else []
        for i, choice in enumerate(choices):
            try:
                d.add(f"{name}{i}", block.with_parameters({name: choice}))
            except sb.ParameterError:
                continue
    loaded = again(d)
    assert contents(loaded) == contents(d)
    assert repr(dict(loaded.blocks)) == repr(dict(d.blocks))


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_fmu_moves_with_its_diagram_file(tmp_path):
    pytest.importorskip("fmpy")
    old, new = tmp_path / "old", tmp_path / "new"
    (old / "models").mkdir(parents=True)
    sb.export(holding(b.Constant(2.0)), old / "models" / "two.fmu")
    options = {"period": 0.5, "start_values": {"it.value": 3.0}}
    sb.save(holding(b.FMU(old / "models" / "two.fmu", **options)), old / "d.toml")
    old.rename(new)
    with pytest.raises(sb.DiagramError, match="native code"):
        sb.load(new / "d.toml")
    loaded = sb.load(new / "d.toml", types=[b.FMU])
    assert loaded.blocks["it"] == b.FMU(new / "models" / "two.fmu", **options)


def test_examples_in_the_manual_load(path):
    page = (FIXTURE.parents[2] / "docs/reference/files.md").read_text("utf-8")
    saved, _, reused, *_ = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    path.write_text(saved)
    sb.save(sb.load(path), path)
    assert path.read_text() == saved
    path.write_text(reused)
    assert sb.load(path).blocks["fast"].blocks["filter"].initial == 1.0


def test_floats_are_exact(again):
    values = np.array(struct.unpack("1900d", random.Random(0).randbytes(15200)))
    values = np.append(values[np.isfinite(values)], [-0.0, 5e-324, 1e22, 0.1 + 0.2])
    assert again(holding(b.Constant(values))).blocks["it"].value.tobytes() == values.tobytes()


@pytest.mark.parametrize(
    "value",
    [
        *(None, True, 7, 2**62, 7.0, -np.inf, "", "$5", "$$", 'it\'s "so"\\', "a\nb\x7f\0é"),
        *((), (1, "$a", None), ((1.0,), (2.0, 3.0)), {"a.b": 1, "c": "$d"}, {}),
        *(np.array([[1, 2]]), np.array([0.5]), np.array([True, False])),
    ],
    ids=repr,
)
def test_any_plain_value_keeps_its_type(value, again):
    block = again(holding(Custom(value, rate=None)), types=[Custom]).blocks["it"]
    assert repr(block.anything) == repr(value)
    assert block.rate is None


NAMES = [
    *("a b", " a", "a ", " ", "->", "a -> b", "a-", ">b", "$", "$a", "$$a", "é∂", "1", "#", "a=b"),
    *('"', "'", "\\", "[a]", "a,b", "type", "connections", "none", "text", "u", "y", "subsystem"),
]


def random_diagram(rng, depth):
    d = sb.Diagram(rng.choice(["", *NAMES]))
    shared = [d.parameter(name, rng.random()) for name in rng.sample(NAMES, 2)]
    inner = random_diagram(rng, depth - 1) if depth else None
    for name in rng.sample(NAMES, 5):
        choices = [b.Gain(rng.choice(shared)), b.Sum("+-")]
        if inner is not None:
            choices += [inner, inner.with_parameters(dict.fromkeys(inner.parameters, 5.0))]
        d.add(name, rng.choice(choices), label=rng.choice([None, *NAMES]))
    sources = [f"{name}.{port}" for name, block in d.blocks.items() for port in block.outputs]
    targets = [f"{name}.{port}" for name, block in d.blocks.items() for port in block.inputs]
    rng.shuffle(targets)
    for name in rng.sample([*NAMES, *d.blocks], 1):
        d.input(name, targets.pop())
    for target in targets[1:]:
        d.connect(rng.choice(sources), target, label=rng.choice([None, *NAMES]))
    for name in rng.sample(NAMES, rng.randint(1, 2)):
        d.output(name, rng.choice(sources))
    return d


def test_random_diagrams_with_awkward_names(again):
    rng = random.Random(0)
    for _ in range(30):
        d = random_diagram(rng, rng.randint(0, 2))
        assert contents(again(d)) == contents(d)
        assert contents(build(json.loads(json.dumps(describe(d))))) == contents(d)


def test_reused_subsystem_is_written_once(path):
    player = sb.Diagram("player")
    player.add("gain", b.Gain(player.parameter("a", 1.0)))
    d = holding(player)
    d.add("other", player.with_parameters({"a": 2.0}))
    d.add("odd", player.replace("gain", b.Gain(3.0)))
    sb.save(d, path)
    assert tomllib.loads(path.read_text())["blocks"] == {
        "it": {"subsystem": "player"},
        "other": {"subsystem": "player", "parameters": {"a": 2.0}},
        "odd": {"subsystem": "player_2"},
    }


def test_dotted_keys_need_no_quotes(path):
    text = FIXTURE.read_text().replace('"filter.initial"', "filter.initial")
    path.write_text(text.replace('"sum.y"', "sum.y"))
    assert contents(sb.load(path)) == contents(sb.load(FIXTURE))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, newline, path):
    path.write_text(FIXTURE.read_text().replace("two lags", "Krstić"), encoding, newline=newline)
    assert contents(sb.load(path)) == ("Krstić", *contents(sb.load(FIXTURE))[1:])


def test_tables_are_found_beside_the_file_and_saved_within_it(path, tmp_path, again):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "curve.csv").write_text("v,i,p\n0,9,1\n1,8,3\n2,7,5\n3,6,4\n")
    path.write_text(
        "format = 1\n[blocks]\n"
        'map = { type = "TableMap", file = "data/curve.csv", points = "v", values = "p" }\n'
    )
    d = sb.load(path)
    assert d.blocks["map"] == b.TableMap([0, 1, 2, 3], [1, 3, 5, 4])
    (tmp_path / "data" / "curve.csv").unlink()
    with pytest.raises(sb.DiagramError, match=r"blocks\.map: There is no file .*curve\.csv"):
        sb.load(path)
    assert contents(again(d)) == contents(d)


def test_table_on_a_grid(again):
    for second in ([0.0, 1.0, 3.0], [0.0, 1.0, 3.0, 4.0]):
        values = np.add.outer([0.0, 1.0, 4.0], second)
        d = holding(b.TableMap(([0.0, 1.0, 2.0], second), values))
        assert contents(again(d)) == contents(d)


def test_own_types_come_only_from_the_caller(path):
    sb.save(holding(Custom()), path)
    with pytest.raises(sb.DiagramError, match=r"no block type 'Custom'.* `types`"):
        sb.load(path)
    for types in (Custom, [Custom()], [int]):
        with pytest.raises(sb.ParameterError, match="list of block classes"):
            sb.load(path, types=types)


class Gain(b.Gain):
    pass


def test_a_class_with_a_library_name_comes_back_as_itself(tmp_path):
    d = sb.Diagram()
    d.add("mine", Gain(1.0))
    sb.save(d, path := tmp_path / "d.toml")
    assert type(sb.load(path, types=[Gain]).blocks["mine"]) is Gain
    with pytest.raises(sb.DiagramError, match="Gain"):
        sb.load(path)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (b.StaticMap(np.sin), r"sub\.it \(StaticMap\): function: It is Python code"),
        (Custom({1, 2}), r"sub\.it \(Custom\): anything: It is \{1, 2\}"),
        (Custom(np.array([1j])), "anything: It is array"),
        (Custom("\ud800"), "not valid Unicode"),
        (b.Constant(np.ones(2001)), "limit is 2,000"),
    ],
)
def test_what_cannot_be_saved_is_named_and_the_old_file_stays(block, message, path):
    path.write_text("old")
    d = sb.Diagram()
    d.add("sub", holding(block))
    with pytest.raises(sb.Error, match=message):
        sb.save(d, path)
    assert path.read_text() == "old"
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2\nnovelty = 1", "has format 2.* Install a newer release"),
        ("format = 1", "", "format = 1"),
        ("format = 1", "format = true", "format = 1"),
        ("connections = [\n", "conections = [\n", "Did you mean 'connections'"),
        ("t_end", "tend", "simulation: There is no key 'tend'. Did you mean 't_end'"),
        ("inputs =", "input =", r"subsystems\.lag: There is no key 'input'. Did you mean 'inputs'"),
        ('"Step"', '"step"', r"blocks\.step: There is no block type 'step'. Did you mean 'Step'"),
        ("cutoff", "cutof", r"subsystems\.lag: blocks\.filter: .* Did you mean 'cutoff'"),
        ("time = 0.0, ", "", r"blocks\.step: Step: missing .*'time'"),
        ("time = 0.0", 'time = "0"', "time must be real numbers"),
        ("time = 0.0", "time = 00:00:01", "00:00:01 is no number"),
        ("time = 0.0", 'time = 0, label = "a"', r"Put it in the table \[labels\]"),
        ("$height", "$heigth", "no shared parameter 'heigth'.* Did you mean 'height'"),
        ('"$height"', '["$height", 1]', "only for a whole parameter"),
        ("w = 3.0", 'w = "$height"', r"blocks\.fast: w: \$height cannot be used here"),
        ("w = 3.0", "ww = 3.0", r"blocks\.fast: There is no parameter 'ww'. Did you mean 'w'"),
        ("w = 3.0", "w = -3.0", "cutoff must be positive"),
        ("w = 3.0", "filter.initial = 3.0", r"filter\.initial is given twice"),
        ('"lag" }', '"lagg" }', r"blocks\.slow: There is no subsystem 'lagg'"),
        ('{ subsystem = "lag" }', "{ k = 1 }", r"blocks\.slow: It has no `type`"),
        ("-> fast.u", "-> fats", "connection 'step -> fats': .* Did you mean 'fast'"),
        ("step -> fast.u", "step => fast.u", "source -> target"),
        ("step -> fast.u", "step -> slow.u -> ", "source -> target"),
        ("step -> fast.u", "ramp -> slow", "driven by both"),
        ("slow = '", "slwo = '", r"labels\.slwo: .* Did you mean 'slow'"),
        ('"sum.y"', '"sum.u1"', "is not an output"),
        ("[outputs]", 'connections = ["a -> b"]\n[outputs]', "Move `connections` above"),
        ("height = 2.0", 'connections = ["a -> b"]', "Move `connections` above"),
        ("height = 2.0", "height = 2,5", r"not valid TOML.*line 12.* 'height = 2,5'"),
        ("height = 2.0", "height =\xa02.0", "Retype its spaces"),
        ("u[0] * u[1]", "__import__('os')", "not allowed"),
        ("filter = {", 'me = { subsystem = "lag" }\nfilter = {', "cannot hold itself"),
    ],
)
def test_slip_gets_a_message_that_says_where(old, new, message, path):
    path.write_text(FIXTURE.read_text().replace(old, new, 1), "utf-8")
    with pytest.raises(sb.Error, match=rf"diagram\.toml: .*{message}"):
        sb.load(path)


def test_unreadable_files(tmp_path, path):
    path.write_bytes('format = 1\nname = "é"'.encode("latin-1"))
    cases = {path: "Line 2 is not UTF-8", tmp_path / "no": "Cannot read", tmp_path: "Cannot read"}
    for name, message in (cases | {None: "name of a file", "a\0": "name of a file"}).items():
        with pytest.raises(sb.Error, match=message):
            sb.load(name)
    with pytest.raises(sb.Error, match="Cannot write"):
        sb.save(sb.Diagram(), tmp_path / "no" / "file.toml")


@pytest.mark.parametrize(
    ("suffix", "cure"), [(".SVG", "draw"), (".c", "export"), (".csv", "result")]
)
def test_a_diagram_is_not_saved_under_another_format(path, suffix, cure):
    with pytest.raises(sb.DiagramError, match=cure):
        sb.save(holding(b.Clock()), path.with_suffix(suffix))
    assert not list(path.parent.iterdir())


def test_a_controller_is_sent_to_its_own_methods(path):
    controller = sb.Controller(starters.starter("classic_seeker"), 0.001)
    with pytest.raises(sb.DiagramError, match="Controller's own `save`"):
        sb.save(controller, path)
    controller.save(path)
    with pytest.raises(sb.DiagramError, match=r"Controller\.load"):
        sb.load(path)
