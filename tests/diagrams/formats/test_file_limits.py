import copy
import dataclasses
import json
import random
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import seekblocks as sb
from seekblocks.diagrams.formats import limits
from seekblocks.diagrams.formats.block_entries import library
from seekblocks.diagrams.formats.description import build
from seekblocks.diagrams.model.diagram import MOST_DEPTH

FIXTURE = Path(__file__).parents[2] / "data" / "diagram_format_1.toml"


def one(**entry):
    return {"format": 1, "blocks": {"it": entry}}


def nested(depth, copies, innermost):
    """Each level uses the next `copies` times."""
    levels = [
        {"blocks": {f"c{k}": {"subsystem": f"s{i}"} for k in range(copies)}} for i in range(depth)
    ]
    inner = [*levels[1:], {"blocks": innermost}]
    return {"format": 1, **levels[0], "subsystems": {f"s{i}": x for i, x in enumerate(inner)}}


def overridden(entry, **values):
    data = nested(1, 1, {"it": entry})
    data["blocks"]["c0"]["parameters"] = {"it": values}
    return data


def deep_list():
    data = []
    for _ in range(5000):
        data = [data]
    return data


CLOCKS = {f"c{i}": {"type": "Clock"} for i in range(2000)}

TOO_MUCH = {
    "product": (one(type="Product", n=10**15), "limit of 100,000"),
    "stack": (one(type="Stack", n=501), "501 ports, and the limit is 500"),
    "sum": (one(type="Sum", signs="+" * 501), "501 ports"),
    "overridden count": (overridden({"type": "Product"}, n=10**15), "limit of 100,000"),
    "overridden ports": (overridden({"type": "Stack"}, n=501), "501 ports"),
    "all ports": (nested(7, 2, {"it": {"type": "Stack", "n": 500}}), "60,000 ports"),
    "vector": (one(type="Gain", k=[1.0] * 2001), "limit is 2,000"),
    "row": (one(type="Gain", k=[[1.0] * 2001]), "limit is 2,000"),
    "matrix": (one(type="Gain", k=[[1.0] * 400] * 400), "limit is 100,000"),
    "tagged": (one(type="Gain", k={"array": [1.0] * 2001}), "limit is 2,000"),
    "shared": (one(type="Gain", k="$k") | {"parameters": {"k": [1.0] * 2001}}, "limit is 2,000"),
    "numbers": (nested(11, 2, {"it": {"type": "Gain", "k": [[1.0] * 100] * 100}}), "numbers"),
    "formulas": (
        nested(10, 2, {"it": {"type": "StaticMap", "function": "u+" * 300 + "u"}}),
        "500,000",
    ),
    "text": (one(type="Sum", signs="+" * 20_001), "20,000 characters"),
    "name": ({"format": 1, "blocks": {"x" * 201: {"type": "Clock"}}}, "200 characters"),
    "bits": (one(type="Gain", k=16**5000), "63 bits"),
    "arrays": (one(type="Gain", k=deep_list()), "16 levels"),
    "doubling": (nested(100, 2, {}), "10,000 blocks"),
    "depth": (nested(MOST_DEPTH + 1, 1, {}), "nest more than 200"),
    "copies": (nested(150, 1, CLOCKS), "every subsystem around it"),
    "wires": ({"format": 1, "connections": ["a -> b -> c"] * 15_001}, "30,000 wires"),
}


@pytest.mark.parametrize(("data", "message"), TOO_MUCH.values(), ids=TOO_MUCH)
def test_too_much_is_refused(data, message):
    with pytest.raises(sb.Error, match=message):
        build(data)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        pytest.param(" " * limits.MOST_BYTES, "limit of 20 MB", id="bytes"),
        pytest.param("a = [" + "1," * 2_000_001, "2,000,000 commas", id="commas"),
        pytest.param("a = " + "[" * 100_000, "16 levels", id="arrays"),
        pytest.param("a = " + "{a = " * 100_000, "16 levels", id="tables"),
        pytest.param("a." * 100_000 + "a = 1", "16 levels", id="key"),
        pytest.param("[" + '"a" . ' * 100_000 + "a]", "16 levels", id="heading"),
        pytest.param("a = { b = 1, " + "'a'." * 100_000 + "a = 1 }", "16 levels", id="inline key"),
        pytest.param("a = " + "9" * 100_000, "digits", id="digits"),
    ],
)
def test_text_that_would_stall_the_parser_is_refused(text, message, tmp_path):
    (tmp_path / "big.toml").write_text(f"format = 1\n{text}")
    with pytest.raises(sb.DiagramError, match=message):
        sb.load(tmp_path / "big.toml")


def test_data_files_are_counted_before_they_are_read(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(limits.MOST[limits.DATA] + 1)
    with pytest.raises(sb.DiagramError, match="bytes of data files"):
        build(one(type="TableMap", file="big.csv"), folder=tmp_path)


def test_a_compressed_table_counts_by_its_numbers(tmp_path, monkeypatch):
    savemat(tmp_path / "a.mat", {"t": np.zeros(5000), "y": np.zeros(5000)}, do_compression=True)
    monkeypatch.setitem(limits.MOST, limits.DATA, 10_000)
    with pytest.raises(sb.DiagramError, match="bytes of data files"):
        build(one(type="TimeSeries", file="a.mat", t="t"), folder=tmp_path)


def test_broadcasting_is_refused_before_the_run():
    blocks = {
        "column": {"type": "Constant", "value": [[1.0]] * 1000},
        "row": {"type": "Gain", "k": [1.0] * 1000},
    }
    d = build({"format": 1, "blocks": blocks, "connections": ["column -> row"]})
    with pytest.raises(sb.DiagramError, match="limit"):
        sb.simulate(d, 1.0)


def test_deepest_nesting_runs():
    d = build(nested(MOST_DEPTH, 1, {"t": {"type": "Clock"}}))
    result = sb.simulate(d, 2.0, t_eval=[2.0])
    assert result["c0." * MOST_DEPTH + "t"] == [2.0]


ODD = [
    *(None, True, 0, -1, 3, 2**62, 0.5, 1e308, -1e-320, float("inf"), float("nan")),
    *("", "$", "$height", "$w", "u", "lag", "step", "sum.u1", "a.b", " -> ", "Gain", "\0", "."),
    *([], [[]], [1.0, 2.0], [[1.0], [2.0, 3.0]], [[1.0, 2.0], [3.0, 4.0]], [[[1.0]]], ["a", 1]),
    *({}, {"none": True}, {"text": 1}, {"array": [[1], []]}, {"array": 1}, {"a": {"b": 1}}),
    *({"type": []}, {"subsystem": "lag"}, [{"none": True}]),
]


def places(data):
    for key in list(data) if isinstance(data, dict) else range(len(data)):
        yield data, key
        if isinstance(data[key], dict | list):
            yield from places(data[key])


def accepted(attempt):
    try:
        attempt()
    except sb.Error:
        return False
    return True


def test_damaged_descriptions_raise_only_our_errors():
    rng, original, outcomes = random.Random(0), FIXTURE.read_text(), []
    text = json.dumps(tomllib.loads(original))
    for _ in range(300):
        data = json.loads(text)
        holder, key = rng.choice(list(places(data)))
        old, new = holder.pop(key), copy.deepcopy(rng.choice(ODD))
        if isinstance(holder, list):
            holder.insert(key, new)
        elif rng.random() < 0.8:
            holder[key] = new
        elif not isinstance(new, dict | list):
            holder[new] = old
        outcomes.append(accepted(lambda data=data: sb.assemble(build(data))))
    assert 0 < sum(outcomes) < len(outcomes) / 2


def test_damaged_bytes_raise_only_our_errors(tmp_path):
    rng, path, outcomes = random.Random(0), tmp_path / "damaged.toml", []
    for _ in range(250):
        content = bytearray(FIXTURE.read_bytes())
        at, source = rng.randrange(len(content)), rng.randrange(len(content))
        piece = rng.choice([rng.randbytes(1), b"", content[source : source + rng.randint(1, 30)]])
        content[at : at + rng.choice([0, 1, 1, 20, 2000])] = piece
        path.write_bytes(content)
        outcomes.append(accepted(lambda: sb.load(path)))
    assert 0 < sum(outcomes) < len(outcomes) / 2


def test_odd_parameters_of_every_block_raise_only_our_errors():
    rng, outcomes = random.Random(0), []
    for name, kind in library().items():
        fields = dataclasses.fields(kind)
        needed = {field.name: 2.0 for field in fields if field.default is dataclasses.MISSING}
        for field in fields:
            for value in rng.sample(ODD, 8):
                data = one(type=name, **needed | {field.name: value})
                outcomes.append(accepted(lambda data=data: build(data)))
    assert 0 < sum(outcomes) < len(outcomes) / 2


@pytest.mark.parametrize("before", ["x, ", "{", "it's [", '"a", ', "\\, ", "two\nlines\n", "'''\n"])
def test_text_that_looks_like_a_long_key_is_text(before, tmp_path):
    path, text = tmp_path / "d.toml", before + "a." * 20
    d = sb.Diagram(text)
    d.notes = text
    d.add("one", sb.blocks.Constant(1))
    sb.save(d, path)
    path.write_text(f"# , {'a.' * 20}\n{path.read_text()}")
    assert (sb.load(path).name, sb.load(path).notes) == (text, text)
    path.write_text(f"{path.read_text()}{'a.' * 20}a = 1")
    with pytest.raises(sb.DiagramError, match="16 levels"):
        sb.load(path)


@pytest.mark.parametrize("name", ["k", "path"])
def test_a_subsystems_shared_parameter_takes_any_whole_number(name):
    data = nested(1, 1, {"it": {"type": "Constant", "value": f"${name}"}})
    data["subsystems"]["s0"]["parameters"] = {name: 1.0}
    data["blocks"]["c0"]["parameters"] = {name: 1_000_000}
    assert sb.simulate(build(data), 1)["c0.it"][-1] == 1e6
