"""Exported FMUs, validated and run by FMPy."""

import platform
import re
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.diagrams.exports.fmu import compiling
from seekblocks.diagrams.exports.fmu.standard import TYPES

from .export_tools import (
    GCC,
    STRICT,
    columns,
    needs_gcc,
    paper_scheme,
    row,
    run,
    showing,
    simulated,
    started,
)
from .export_zoo import awkward

fmpy = pytest.importorskip("fmpy")
pytestmark = needs_gcc


def exported(folder, subject, name="it", **options):
    from fmpy.validation import validate_fmu

    path = str(folder / f"{name}.fmu")
    sb.export(subject, path, **options)
    assert validate_fmu(path) == []
    return path


@pytest.fixture(scope="module")
def lag(tmp_path_factory):
    d = row(b.LowPass(2.0))
    d.add("direct", b.Gain(3.0))
    d.connect("u", "direct")
    d.output("thrice", "direct")
    return exported(tmp_path_factory.mktemp("lag"), d, "2 lags")


def test_a_seeker_equals_ours_with_other_parameters_too(tmp_path):
    d = showing(paper_scheme(b.FixedTimeLaw(0.1)), "x", "riccati")
    path, times = exported(tmp_path, d), np.linspace(0, 5, 11)
    for theirs, ours in (
        ({}, {}),
        (
            {"a": 0.2, "x.initial[2]": 3, "law.k": 0.2},
            {"a": 0.2, "x.initial": [1, 3], "law.k": 0.2},
        ),
    ):
        result = fmpy.simulate_fmu(path, stop_time=5, output_interval=0.5, start_values=theirs)
        for name, expected in simulated(d.with_parameters(ours), times).items():
            np.testing.assert_allclose(columns(result, name), expected, atol=1e-6)


def test_the_first_input_and_the_start_time_count(lag):
    signal = np.array([(5, 4), (6, 4), (6, 1), (7, 1)], dtype=[("time", float), ("u", float)])
    result = fmpy.simulate_fmu(lag, start_time=5, stop_time=7, output_interval=0.25, input=signal)
    expected = 1 + 3 * np.exp(-2 * np.maximum(result["time"] - 6, 0))
    np.testing.assert_allclose(result["y"], expected, atol=1e-7)


def test_feedthrough_is_declared(lag):
    outputs = fmpy.read_model_description(lag).outputs
    found = {o.variable.name: [v.name for v in o.dependencies] for o in outputs}
    assert found == {"y": [], "thrice": ["u"]}


def test_states_can_be_saved_and_misuse_is_an_error(lag, tmp_path):
    fmu, at = started(lag, tmp_path)
    fmu.setReal([at["u"]], [1.0])
    assert fmu.getReal([at["thrice"]]) == [3.0]
    state = fmu.getFMUstate()
    saved = fmu.serializeFMUstate(state)
    fmu.freeFMUstate(state)
    for _ in range(2):
        fmu.doStep(0.0, 0.5)
        assert fmu.getReal([at["y"]])[0] == pytest.approx(1 - 1 / np.e, abs=1e-7)
        fmu.setFMUstate(fmu.deSerializeFMUstate(saved))
    for misuse in (
        lambda: fmu.doStep(3.0, 0.5),
        lambda: fmu.setReal([at["y"]], [1.0]),
        lambda: fmu.getReal([999]),
        lambda: fmu.getInteger([0]),
    ):
        with pytest.raises(Exception, match="error"):
            misuse()
    fmu.freeInstance()


def test_the_stop_time_the_end_and_fixed_parameters_are_kept_to(tmp_path):
    path = exported(tmp_path, row(b.LowPass(2.0, initial=1.0)))
    kinds = {v.name: v.variability for v in fmpy.read_model_description(path).modelVariables}
    assert (kinds["b0.cutoff"], kinds["b0.initial"]) == ("tunable", "fixed")
    fmu, at = started(path, tmp_path, stopTime=0.3)
    fmu.setReal([at["b0.cutoff"]], [5.0])
    with pytest.raises(Exception, match="error"):
        fmu.setReal([at["b0.initial"]], [5.0])
    for k in range(3):
        fmu.doStep(k * 0.1, 0.1)
    assert fmu.getReal([at["y"]])[0] == pytest.approx(np.exp(-1.5), abs=1e-8)
    with pytest.raises(Exception, match="error"):
        fmu.doStep(0.3, 0.001)
    fmu.freeInstance()
    fmu, at = started(path, tmp_path)
    fmu.terminate()
    with pytest.raises(Exception, match="error"):
        fmu.doStep(0.0, 0.1)
    fmu.freeInstance()


@pytest.mark.parametrize(
    ("system", "machine", "places"),
    [
        ("win32", "AMD64", ["win64/it.dll"]),
        ("darwin", "arm64", ["darwin64/it.dylib", "aarch64-darwin/it.dylib"]),
        ("linux", "aarch64", ["linux64/it.so", "aarch64-linux/it.so"]),
    ],
)
@pytest.mark.parametrize("quote", ["", '"'])
@pytest.mark.skipif(sys.platform == "win32", reason="It needs a POSIX shell")
def test_other_platforms(tmp_path, monkeypatch, system, machine, places, quote):
    """A script stands in for the compiler. Its library is the command that it was given."""
    compiler = tmp_path / "Program Files" / "cc"
    compiler.parent.mkdir()
    compiler.write_text(f'#!/bin/sh\necho "$@" > library{Path(places[0]).suffix}\n')
    compiler.chmod(0o755)
    monkeypatch.setenv("CC", f"{quote}{compiler}{quote} -g")
    monkeypatch.setattr(compiling, "sys", SimpleNamespace(platform=system, maxsize=sys.maxsize))
    monkeypatch.setattr(platform, "machine", lambda: machine)
    sb.export(row(b.Clock()), tmp_path / "it.fmu")
    with zipfile.ZipFile(tmp_path / "it.fmu") as archive:
        assert [name[9:] for name in archive.namelist() if "binaries" in name] == places
        flags = set(archive.read(f"binaries/{places[0]}").decode().split())
    assert "-g" in flags and flags.isdisjoint({"-fPIC", "-lm"}) == (system == "win32")


def test_on_windows_every_function_of_the_standard_is_exported(lag, tmp_path):
    with zipfile.ZipFile(lag) as archive:
        archive.extractall(tmp_path)
    (tmp_path / "fmi2Functions.h").write_text(TYPES)
    (source,) = tmp_path.glob("sources/*_fmi.c")
    text = run([GCC, "-E", "-D_WIN32", "-I.", source], tmp_path).decode()
    standard = (Path(fmpy.__file__).parent / "c-code" / "fmi2Functions.h").read_text("utf-8")
    names = re.findall(r"FMI2_Export \w+ +(\w+);", standard)
    exchange = slice(names.index("fmi2EnterEventMode"), names.index("fmi2SetRealInputDerivatives"))
    wanted = set(names) - set(names[exchange])
    assert len(wanted) > 30 and wanted == set(re.findall(r"dllexport\).*?(\w+)\(", text))


def test_the_sources_fit_the_standards_own_headers(lag, tmp_path):
    with zipfile.ZipFile(lag) as archive:
        archive.extractall(tmp_path)
    headers = Path(fmpy.__file__).parent / "c-code"
    sources = sorted((tmp_path / "sources").glob("*.c"))
    run([GCC, *STRICT, f"-I{headers}", "-fsyntax-only", *sources], tmp_path)


@pytest.mark.parametrize("name", ["longest", "fmi2Functions"])
def test_a_files_name_collides_with_nothing(tmp_path, name, monkeypatch):
    monkeypatch.setenv("CC", f"{GCC} -O0")
    result = fmpy.simulate_fmu(exported(tmp_path, row(b.Clock()), name), output_interval=0.5)
    assert result["y"].tolist() == [0, 0.5, 1]


def test_the_importers_tolerance_is_used(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", f"{GCC} -O0")
    d = row(b.Constant(0.0), b.ODE("[300 * x[1], -300 * x[0]]", [1e-12, 0], output="x[0]"))
    path, errors = exported(tmp_path, d), []
    for tolerance in (1e-5, None, 1e-12):
        result = fmpy.simulate_fmu(path, output_interval=1, relative_tolerance=tolerance)
        errors.append(abs(result["y"][-1] * 1e12 - np.cos(300)))
    assert errors[0] > 10 * errors[1] > 100 * errors[2] and errors[1] < 1e-6


def test_awkward_names_stay_text(tmp_path):
    d = awkward()
    d.output("in", "a b")
    d.output('<θ & "x">', "end")
    result = fmpy.simulate_fmu(exported(tmp_path, d, inputs={"in": [1, 1]}), stop_time=0.01)
    found = [result[name][-1] for name in ("int[1]", "in_[1]", '<θ & "x">[1]')]
    assert found == [2**10, 2**4, 2**2]


def test_a_controller_equals_pythons(tmp_path):
    controller = sb.Controller(paper_scheme(b.FixedTimeLaw(0.1)), 1e-3)
    fmu, at = started(exported(tmp_path, controller), tmp_path)
    for k in range(1000):
        u = fmu.getReal([at["u[1]"], at["u[2]"]])
        np.testing.assert_allclose(u, controller.ask(), rtol=0, atol=1e-9)
        y = np.nan if k % 100 == 50 else u[0] ** 2 + u[1] ** 2
        fmu.setReal([at["y"]], [y])
        fmu.doStep(k * 1e-3, 1e-3)
        controller.tell(y)
    assert fmu.getReal([at["failures"]]) == [10]
    with pytest.raises(Exception, match="error"):
        fmu.doStep(1.0, 0.5)
    fmu.freeInstance()
