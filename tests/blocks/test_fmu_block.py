"""FMUs as blocks. The FMUs are our own exports, and one written by hand for FMI 3."""

import pickle
import shutil
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.blocks.fmu import description

fmpy = pytest.importorskip("fmpy")
pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="gcc is not installed")

STEP = 0.01
TIMES = np.arange(101) * STEP


@pytest.fixture(scope="module")
def lag(tmp_path_factory):
    """y' = 2 (u - y) from 0 for two channels, and `cost` is |y - (1, -1)|^2."""
    d = sb.Diagram("lag")
    d.add("lag", b.LowPass(2.0, initial=0.0))
    d.add("bowl", b.QuadraticMap(2 * np.eye(2), [-2, 2], 2))
    d.input("u", "lag")
    d.connect("lag", "bowl")
    d.output("y", "lag")
    d.output("cost", "bowl")
    path = tmp_path_factory.mktemp("fmu") / "lag.fmu"
    sb.export(d, path, inputs={"u": [0, 0]})
    return path


def fed(source, plant):
    d = sb.Diagram()
    d.add("source", source)
    d.add("plant", plant)
    d.connect("source", "plant")
    return d


def response(d, **options):
    return sb.simulate(d, 1, t_eval=TIMES, **options)["plant.y"]


def test_ports_are_the_fmus(lag):
    assert (b.FMU(lag).inputs, b.FMU(lag).outputs) == (("u",), ("y", "cost"))


def test_step_response_and_start_values(lag):
    for rate, values in ((2, {}), (5, {"lag.cutoff": 5})):
        y = response(fed(b.Constant([1, 3]), b.FMU(lag, start_values=values)))
        np.testing.assert_allclose(y, np.outer(1 - np.exp(-rate * TIMES), [1, 3]), atol=1e-7)


def test_in_a_loop_with_no_state_it_samples_its_last_output(lag):
    d = fed(b.Gain(-3.0), b.FMU(lag, STEP, start_values={"lag.initial": 1.0}))
    d.connect("plant.y", "source")
    decay, y = np.exp(-2 * STEP), [1.0, 1.0]
    for _ in range(100):
        y.append(decay * y[-1] - 3 * (1 - decay) * y[-2])
    np.testing.assert_allclose(response(d)[:, 0], y[1:], atol=1e-7)


def test_a_start_between_instants(lag):
    d = fed(b.Constant(1.0), b.FMU(lag, STEP))
    y = sb.simulate(d, 1, t_start=0.503, t_eval=[1.0])["plant.y"]
    np.testing.assert_allclose(y, 1 - np.exp(-2 * 0.497), atol=1e-7)


def test_other_blocks_events_do_not_step_it(lag):
    d = fed(b.Sine([1, 2]), b.FMU(lag, STEP))
    alone = response(d)
    d.add("pulse", b.Pulse(0.0137, 0.005))
    np.testing.assert_allclose(response(d), alone, atol=1e-12)


def test_runs_that_share_a_past_and_then_part(lag):
    times = np.arange(1, 9) / 10
    d = fed(b.Step(0.5, [0, 0], 1), b.FMU(lag, STEP))
    expected = [1 - np.exp(-2 * np.maximum(TIMES - time, 0)) for time in times]
    serial = sb.sweep(d, 1, {"source.time": times}, t_eval=TIMES)["plant.y"]
    np.testing.assert_allclose(serial[..., 0], expected, atol=1e-7)

    description._cached.cache_clear()
    with ThreadPoolExecutor(4) as pool:
        variants = [d.with_parameters({"source.time": time}) for time in times[::-1]]
        np.testing.assert_array_equal(list(pool.map(response, variants))[::-1], serial)
    np.testing.assert_array_equal(response(d), serial[4])


def test_a_seeker_finds_its_optimum(lag):
    plant = b.FMU(lag, 0.002, start_values={"lag.cutoff": 500})
    d = sb.schemes.classic_seeker(
        plant, [0, 0], a=0.2, omega=[30, 47], k=1, high_pass=3, cost="cost"
    )
    x = sb.simulate(d, 6, t_eval=np.linspace(5, 6, 101))["x"]
    np.testing.assert_allclose(x.mean(axis=0), [1, -1], atol=0.02)


def test_is_an_immutable_value(lag, tmp_path):
    values = {"lag.cutoff": 5.0}
    block = b.FMU(lag, STEP, start_values=values)
    values["lag.cutoff"] = 1.0
    assert (
        block
        == b.FMU(str(lag), STEP, start_values={"lag.cutoff": 5})
        == pickle.loads(pickle.dumps(block))
    )
    sb.save(fed(b.Constant(1.0), block), tmp_path / "d.toml")
    assert sb.load(tmp_path / "d.toml", types=[b.FMU]).blocks["plant"] == block


def test_a_failure_names_the_block_and_keeps_the_result(tmp_path):
    d = sb.Diagram()
    d.add("root", b.StaticMap("sqrt(1 - u)"))
    d.input("u", "root")
    d.output("y", "root")
    sb.export(d, tmp_path / "root.fmu")
    for _ in range(2):
        with pytest.raises(sb.SimulationError, match="plant") as caught:
            sb.simulate(fed(b.Clock(), b.FMU(tmp_path / "root.fmu", 0.15)), 2)
        assert caught.value.result.t[-1] > 0.8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path": "absent.fmu"}, "cannot read"),
        ({"path": __file__}, "not an FMU"),
        ({"path": 3}, "file's name"),
        ({"period": 0}, "positive"),
        ({"start_values": {"lag.cutof": 1}}, "Did you mean 'lag.cutoff'"),
        ({"start_values": {"lag.cutoff": [1, 2]}}, "one number"),
        ({"start_values": 3}, "by name"),
    ],
)
def test_bad_parameters(lag, options, message):
    with pytest.raises(sb.ParameterError, match=message):
        b.FMU(**{"path": lag, **options})


def test_a_wrong_shape_is_refused(lag):
    with pytest.raises(sb.DiagramError, match=r"u expects shape \(2,\)"):
        sb.assemble(fed(b.Constant([1, 2, 3]), b.FMU(lag)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("CoSimulation", "Other", "not for model exchange or co-simulation"),
        ("binaries", "x", "no library"),
    ],
)
def test_fmus_that_cannot_run_here(lag, tmp_path, old, new, message):
    with zipfile.ZipFile(lag) as source, zipfile.ZipFile(tmp_path / "other.fmu", "w") as other:
        for name in source.namelist():
            other.writestr(
                name.replace(old, new), source.read(name).replace(old.encode(), new.encode())
            )
    with pytest.raises(sb.ParameterError, match=message):
        b.FMU(tmp_path / "other.fmu")


def test_without_fmpy_the_error_names_the_extra(lag, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(sb.Error, match=r"\[fmu\]"):
        b.FMU(shutil.copy(lag, tmp_path))


SUMMER_XML = """<fmiModelDescription fmiVersion="3.0" modelName="summer" instantiationToken="t">
<CoSimulation modelIdentifier="summer" canBeInstantiatedOnlyOncePerProcess="true"/>
<ModelVariables>
<Float64 name="in.u" valueReference="0" causality="input" start="0 0">
<Dimension start="2"/></Float64>
<Float64 name="t" valueReference="1" causality="output"><Dimension start="2"/></Float64>
</ModelVariables>
<ModelStructure><Output valueReference="1"/></ModelStructure></fmiModelDescription>"""

SUMMER_C = """
static double u[2], y[2];
void *fmi3InstantiateCoSimulation() { return y; }
int fmi3SetFloat64(void *c, void *r, long n, double *v) { u[0] = v[0]; u[1] = v[1]; return 0; }
int fmi3GetFloat64(void *c, void *r, long n, double *v) { v[0] = y[0]; v[1] = y[1]; return 0; }
int fmi3DoStep(void *c, double t, double h) { y[0] += h * u[0]; y[1] += h * u[1]; return 0; }
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the library is built for Linux")
def test_fmi_3_with_arrays_awkward_names_and_global_state(tmp_path):
    header = (Path(fmpy.__file__).parent / "c-code" / "fmi3Functions.h").read_text()
    names = [line.split()[1] for line in header.splitlines() if "fmi3FullName(fmi3" in line]
    stubs = "".join(
        f"int {name}() {{ return 0; }}\n" for name in names if f"{name}(" not in SUMMER_C
    )
    (tmp_path / "summer.c").write_text(SUMMER_C + stubs)
    subprocess.run(["gcc", "-shared", "-fPIC", "summer.c", "-o", "so"], cwd=tmp_path, check=True)
    with zipfile.ZipFile(tmp_path / "summer.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", SUMMER_XML)
        archive.write(tmp_path / "so", f"binaries/{fmpy.platform_tuple}/summer.so")
    block = b.FMU(tmp_path / "summer.fmu", STEP)
    assert (block.inputs, block.outputs) == (("in_u",), ("t_",))
    d = fed(b.Constant([1, 2]), block)
    d.add("twice", block)
    d.connect("plant", "twice")
    result = sb.simulate(d, 1, t_eval=TIMES)
    np.testing.assert_allclose(result["plant"], np.outer(TIMES, [1, 2]), atol=1e-12)
    np.testing.assert_allclose(result["twice"][:, 0], TIMES * (TIMES - STEP) / 2, atol=1e-12)
