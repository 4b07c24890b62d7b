"""The page's requests: forms, feedback, runs, exports, and what may not be touched."""

import base64
import concurrent.futures
import io
import json
import os
import time
import zipfile

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.diagrams.schemes import starters
from seekblocks.editor.document.document import Document
from seekblocks.editor.document.workspace import NATIVE, faults
from seekblocks.editor.fields import kind_of, parsed
from seekblocks.editor.palette import first_values


@pytest.fixture
def client(opened, file):
    return opened(file)


@pytest.fixture
def seeker(opened, file):
    sb.save(starters.starter("classic_seeker"), file)
    return opened(file)


def doubles(text):
    return np.frombuffer(base64.b64decode(text))


def exported(client, suffix, **more):
    return base64.b64decode(client("export", suffix=suffix, inside=[], **more)["content"])


def test_every_block_of_the_palette_has_an_icon_and_works_when_added(client):
    types = [item for item in client("catalog")["types"] if item["type"] not in NATIVE]
    assert [item["type"] for item in types if not (item["icon"] and item["summary"])] == []
    document = Document.from_text("format = 1")
    with document.edit() as edit:
        for item in types:
            edit.add(item["type"], values=first_values(getattr(b, item["type"])))
    assert faults(document.diagrams[None]) == {}
    cutoff = next(item for item in types if item["type"] == "LowPass")["fields"][0]
    assert (cutoff["name"], cutoff["unit"], cutoff["required"]) == ("cutoff", "rad/s", True)


@pytest.mark.parametrize(
    ("kind", "name", "text", "value"),
    [
        (b.Gain, "k", "2", 2.0),
        (b.Gain, "k", ".5", 0.5),
        (b.Gain, "k", "[1, 2*pi]", [1.0, 2 * np.pi]),
        (b.Gain, "k", "$w", "$w"),
        (b.Gain, "k", " ", None),
        (b.Saturation, "lower", "-inf", -np.inf),
        (b.Stack, "n", "3", 3),
        (b.Sum, "signs", "+-", "+-"),
        (b.ODE, "f", "[1, 2]", "[1, 2]"),
        (b.ODE, "inputs", "a, b", ["a", "b"]),
        (b.ODE, "params", "m = 2.0", {"m": 2.0}),
    ],
)
def test_a_field_takes_what_users_type(kind, name, text, value):
    assert repr(parsed(text, kind_of(kind.__dataclass_fields__[name].type))) == repr(value)


@pytest.mark.parametrize("text", ["two", "1,5", "__import__('os').getcwd()", "9**9**9", "[1,"])
def test_a_field_refuses_what_is_no_number(client, text):
    with pytest.raises(sb.Error, match=r"^k: "):
        client.edit("enter", path="gain.k", text=text)


def test_a_value_can_be_shared_and_slid(client):
    client.edit("share", path="gain.k")
    client.edit("slide", path="k", index=0, number=4)
    client.edit("slide", path="step.after", index=0, number=2)
    d = client.diagram
    assert (d.blocks["gain"].k, d.blocks["step"].after) == (sb.Parameter("k", 4.0), 2)


def test_a_slider_or_a_sweep_never_rounds_a_value(client):
    client.edit("add", kind="Stack")
    with pytest.raises(sb.Error, match="stack: "):
        client.edit("slide", path="stack.n", index=0, number=2.5)
    client.edit("slide", path="stack.n", index=0, number=3.0)
    assert client.diagram.blocks["stack"].inputs == ("u1", "u2", "u3")


def test_a_table_comes_from_a_file_and_is_saved_by_its_name(client, file):
    (file.parent / "curve.csv").write_text("volts,amps,watts\n0,8,0\n10,7.5,75\n15,6,90\n")
    assert client("files", suffixes=[".csv"]) == ["curve.csv"]
    client.edit("add", kind="TableMap")
    client.edit("read_table", name="table_map", file="curve.csv")
    for option, column in (("points", "volts"), ("values", "watts")):
        client.edit("enter", path=f"table_map.{option}", text=column)
    client.save()
    assert 'file = "curve.csv"' in file.read_text()
    assert sb.load(file).blocks["table_map"].values.tolist() == [0, 75, 90]


def test_a_run_reads_a_table_that_has_changed(opened, file):
    file.write_text('format = 1\nblocks.data = { type = "TimeSeries", file = "data.csv" }')
    (table := file.with_name("data.csv")).write_text("t,y\n0,1\n10,1\n")
    client = opened(file)
    table.write_text("t,y\n0,2\n10,2\n")
    os.utime(table, (0, 0))
    assert doubles(client("run", signals=["data.y"])["traces"][0]["lines"][0]["y"])[0] == 2


def test_an_unfinished_diagram_has_shapes_and_runs_in_part(client):
    client.edit("enter", path="step.after", text="[1, 2]")
    client.edit("disconnect", target="gain.u")
    found = client("diagnose")
    assert dict(found["shapes"])["step.y"] == [2]
    assert [(p["kind"], p["blocks"]) for p in found["problems"]] == [("open", ["gain"])]
    assert "error, gain, lag" in client("run", signals=["step.y"])["notes"][0]


@pytest.mark.parametrize("is_finished", [True, False])
def test_an_error_is_put_on_its_block(client, is_finished):
    client.edit("add", kind="Select")
    client.edit("connect", source="step", target="select")
    client.edit("enter", path="select.index", text="4")
    if not is_finished:
        client.edit("add", kind="Gain")
    problems = client("diagnose")["problems"]
    assert [p["blocks"] for p in problems if p["kind"] == "error"] == [["select"]]


@pytest.mark.parametrize(("kind", "why"), [("Mine", "no block type"), ("own:Gain", "of your own")])
def test_a_block_of_an_unknown_type_is_kept(opened, file, loop, kind, why):
    file.write_text(text := loop.replace('"Gain"', f'"{kind}"'))
    client = opened(file)
    client.edit("set", path="w", value=4.0)
    client.save()
    assert file.read_text() == text.replace("2e0", "4.0")
    assert why in client("diagnose")["problems"][0]["message"]


def test_a_run_and_a_sweep_give_the_closed_form(client):
    run = client("run", signals=["lag.y"])
    t, (line,) = doubles(run["t"]), run["traces"][0]["lines"]
    assert doubles(line["y"]) == pytest.approx(0.75 * (1 - np.exp(-8 * t)), abs=1e-7)
    table = np.genfromtxt(
        io.BytesIO(exported(client, "csv", run=run["run"])), delimiter=",", names=True
    )
    assert np.array_equal(table["lag"], doubles(line["y"]))
    runs = client("sweep", path="gain.k", index=0, text="1, 3, 9", signals=["lag.y"])
    ends = [doubles(line["y"])[-1] for line in runs["traces"][0]["lines"]]
    assert (runs["cases"], ends) == (["1", "3", "9"], pytest.approx([0.5, 0.75, 0.9]))


def test_a_failed_run_gives_what_it_got_and_why(client):
    values = {"f": "x**2 + 0 * u", "initial": 1.0}
    with client.session.document.edit() as edit:
        edit.connect("step", edit.add("ODE", values=values))
    run = client("run", signals=["ode.y"])
    t, y = doubles(run["t"]), doubles(run["traces"][0]["lines"][0]["y"])
    assert run["failure"]
    assert 0.99 < t[-1] <= 1
    assert y[t < 0.9] == pytest.approx(1 / (1 - t[t < 0.9]), rel=1e-6)


def test_a_long_run_tells_its_progress_and_stops(client):
    client.edit("simulation", option="step", text="1e-11")
    with concurrent.futures.ThreadPoolExecutor() as threads:
        run = threads.submit(client, "run", signals=[])
        while not (client("progress") or run.done()):
            time.sleep(0.05)
        assert 0 < client("progress") < 1
        client.edit("simulation", option="step", text="")
        client("stop")
        assert str(run.exception()) == "Stopped."
    assert doubles(client("run", signals=[])["t"])[-1] == 5


def test_a_crash_of_native_code_ends_only_the_worker(workers):
    worker = workers.checker
    with pytest.raises(sb.Error, match="crashed"):
        worker.call(lambda report: os._exit(1))
    assert worker.call(lambda report: print("noise") or os.read(0, 1)) == (b"", [])


def test_a_finding_has_a_fix_that_cures_it(seeker):
    seeker.edit("enter", path="omega", text="[250, 250]")
    finding = seeker("check")["findings"][0]
    assert finding["kind"] == "resonance"
    for path, value in finding["fix"].items():
        seeker.edit("set", path=path, value=value)
    assert seeker("check")["findings"] == []


def test_the_law_is_swapped_as_in_python(seeker):
    d = seeker.diagram
    assert "NewtonLaw" in seeker("laws", inside=[])
    seeker.edit("swap_law", kind="NewtonLaw")
    expected = sb.schemes.with_law(d, b.NewtonLaw(0.1))
    assert dict(seeker.diagram.blocks) == dict(expected.blocks)
    assert set(seeker.diagram.connections) == set(expected.connections)


def test_tuning_keeps_the_plant_and_meets_the_demands(seeker):
    plant = seeker.diagram.blocks["plant"]
    demands = {"settling_time": "20", "accuracy": "0.1", "lower": "[-3, -3]", "upper": "[3, 3]"}
    seeker("tune", plant="plant", demands=demands)
    run = seeker("run", signals=["x.y"])
    x = np.array([doubles(line["y"]) for line in run["traces"][0]["lines"]]).T
    assert seeker.diagram.blocks["plant"] == plant
    assert np.linalg.norm(x[doubles(run["t"]) >= 20] - [1, -2], axis=1).max() < 0.1


def test_the_figure_is_exported_as_it_stands(client, file):
    commands = [{"do": "pin_all"}, {"do": "shift", "names": ["gain"], "by": [0, 40]}]
    drawn = client("edit", inside=[], commands=commands)["canvas"]["blocks"]
    client.save()
    boxes = sb.layout(sb.load(file)).boxes
    offsets = [np.subtract(shape["box"], boxes[shape["name"]]) for shape in drawn]
    assert np.ptp(offsets, axis=0).max() < 0.02
    for suffix in ("svg", "pdf", "png", "tex"):
        sb.draw(sb.load(file), path := file.with_suffix(f".{suffix}"))
        assert exported(client, suffix) == path.read_bytes()


def test_code_is_exported(client, file):
    sb.export(sb.load(file), "Loop.mo")
    assert exported(client, "mo") == file.with_name("Loop.mo").read_bytes()
    assert zipfile.ZipFile(io.BytesIO(exported(client, "c"))).namelist() == ["loop.c", "loop.h"]
    assert b"d.chain(" in exported(client, "py")


@pytest.mark.parametrize("name", ["../secret.csv", "link.csv", "{tmp}/secret.csv"])
def test_no_file_outside_the_folder_is_read(opened, file, loop, tmp_path, name):
    (tmp_path / "secret.csv").write_text("t,pin\n0,4711\n1,4711\n")
    (file.parent / "link.csv").symlink_to(tmp_path / "secret.csv")
    entry = f'data = {{ type = "TimeSeries", file = "{name.format(tmp=tmp_path.as_posix())}" }}'
    file.write_text(loop.replace("# The reference.", entry))
    client = opened(file)
    client.edit("paste", text=f"format = 1\n[blocks]\n{entry}")
    assert ["is outside" in p["message"] for p in client("diagnose")["problems"]] == [True, True]
    with pytest.raises(sb.Error, match="is outside"):
        client.edit("read_table", name="data", file=name.format(tmp=tmp_path.as_posix()))
    assert client("files", suffixes=[".csv"]) == []


def test_no_diagram_outside_the_folder_is_opened_or_written(client, tmp_path, loop):
    (tmp_path / "other.toml").write_text(loop)
    with pytest.raises(sb.Error, match="is outside"):
        client("open", name="../other.toml")
    with pytest.raises(sb.Error, match="is outside"):
        client("save_as", inside=[], name="../new.toml")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["other.toml", "project"]


def test_an_fmu_is_loaded_only_after_consent_to_that_file(opened, file, loop):
    pytest.importorskip("fmpy")
    d = sb.Diagram()
    d.add("gain", b.Gain(2.0))
    d.input("u", "gain")
    d.output("y", "gain")
    sb.export(d, "gain.fmu")
    file.with_name("other.fmu").write_bytes(file.with_name("gain.fmu").read_bytes())
    file.write_text(loop.replace('"Gain", k = 3e0', '"FMU", path = "gain.fmu"'))
    client = opened(file)
    assert [p["kind"] for p in client("diagnose")["problems"]] == ["untrusted"]
    with pytest.raises(sb.Error, match="trust"):
        exported(client, "c")
    client("trust", inside=[], path="gain.fmu")
    run = client("run", signals=["lag.y"])
    assert doubles(run["traces"][0]["lines"][0]["y"])[-1] == pytest.approx(2 / 3)
    client.edit("enter", path="gain.path", text="other.fmu")
    assert [p["kind"] for p in client("diagnose")["problems"]] == ["untrusted"]


@pytest.mark.parametrize(
    "request_",
    [
        b"",
        b"[]",
        b"[" * 100_000,
        b'{"method": "attach", "arguments": {"path": "x"}}',
        b'{"method": "__init__"}',
        b'{"method": ["view"]}',
        b'{"method": "view", "arguments": {"inside": 3}}',
        b'{"method": "edit", "arguments": {"inside": [], "commands": [{"do": "adopt"}]}}',
        b'{"method": "edit", "arguments": {"inside": [], "commands": [{"do": "title"}]}}',
        b'{"method": "edit", "arguments": {"inside": [], "commands": [{"do": "title", "text": "\\ud800"}]}}',  # noqa: E501
        b'{"method": "export", "arguments": {"inside": [], "suffix": "/../x"}}',
    ],
    ids=lambda text: text[:30],
)
def test_a_malformed_request_is_refused_plainly(client, request_):
    assert "failed with" not in json.loads(client.service.answer(request_))["error"]
    assert not client("pulse")["can_undo"]
