"""Modelica models as blocks, through OpenModelica."""

import os
import shutil
import subprocess

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.blocks import modelica

pytest.importorskip("fmpy")
needs_omc = pytest.mark.skipif(
    not shutil.which(os.environ.get("OMC") or "omc"), reason="OpenModelica is not installed"
)


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    # Optimising OpenModelica's run-time library would take most of the test's time.
    (tmp_path / "quick.cmake").write_text('set(CMAKE_C_FLAGS_RELEASE "-DNDEBUG" CACHE STRING "")')
    monkeypatch.setenv("CMAKE_TOOLCHAIN_FILE", str(tmp_path / "quick.cmake"))


def around(plant):
    d = sb.Diagram()
    d.add("wave", b.Sine(3))
    d.add("plant", plant)
    d.connect("wave", "plant.u")
    return d


@needs_omc
def test_our_export_comes_back_and_is_compiled_once(tmp_path, monkeypatch):
    inner = sb.Diagram("inner")
    inner.add("lag", b.LowPass(inner.parameter("rate", 2.0), initial=0.1))
    inner.add("relay", b.Relay(0.3, -0.3))
    inner.add("total", b.Integrator())
    inner.add("hold", b.SampleHold(0.25))
    inner.add("full", b.Compare(">", 1.5))
    inner.add("stop", b.Terminate())
    inner.input("u", "lag")
    inner.chain("lag", "relay", "total", "full", "stop")
    inner.connect("lag", "hold")
    inner.output("y", "total")
    inner.output("held", "hold")
    sb.export(inner, tmp_path / "It.mo")
    text = (tmp_path / "It.mo").read_text()
    end = text.index("equation\n", text.index("model Model")) + len("equation\n")
    (tmp_path / "It.mo").write_text(f'{text[:end]}assert(u < 2, "too high");\n{text[end:]}')
    sb.save(around(b.Modelica(tmp_path / "It.mo", "It.Model")), tmp_path / "d.toml")
    with pytest.raises(sb.DiagramError, match=r"types=\[sb.blocks.Modelica\]"):
        sb.load(tmp_path / "d.toml")

    modelica._fmu_of.cache_clear()
    monkeypatch.setattr(subprocess, "run", lambda *args, **options: 1 / 0)
    loaded = sb.load(tmp_path / "d.toml", types=[b.Modelica])
    theirs, ours = (
        sb.simulate(d.with_parameters({"plant.rate": 3}), 9, t_eval=np.arange(90) / 10 + 0.01)
        for d in (loaded, around(inner))
    )
    assert 1 < ours.t[-1] < 8
    np.testing.assert_allclose(theirs.t, ours.t, atol=1e-6)
    for name in ("plant.y", "plant.held"):
        np.testing.assert_allclose(theirs[name], ours[name], atol=1e-6)

    with pytest.raises(sb.SimulationError, match=r"plant: .*It.mo, line \d+: .*too high"):
        sb.simulate(loaded.with_parameters({"wave.amplitude": 3}), 1)

    (tmp_path / "cache").rename(tmp_path / "away")
    with pytest.raises(ZeroDivisionError):
        b.Modelica(tmp_path / "It.mo", "It.Model")
    shutil.copytree(tmp_path / "away", tmp_path / "cache", dirs_exist_ok=True)
    with (tmp_path / "It.mo").open("a") as file:
        file.write("// Another version.\n")
    with pytest.raises(ZeroDivisionError):
        b.Modelica(tmp_path / "It.mo", "It.Model")


@needs_omc
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model M\n  output Real y;\nequation\n  y = 2 +;\nend M;", r'a "b\.mo, line 4: Error'),
        ("model M\n  output Real y;\nequation\n  y = z;\nend M;", "line 4: Error: Variable z"),
        ("model Mx\n  output Real y = 1;\nend Mx;", "Did you mean 'Mx'"),
    ],
)
def test_the_compilers_errors_have_their_line(tmp_path, text, message):
    (path := tmp_path / 'a "b.mo').write_text(text)
    with pytest.raises(sb.ParameterError, match=message):
        b.Modelica(path, "M")


def test_what_is_missing_is_named(tmp_path, monkeypatch):
    with pytest.raises(sb.ParameterError, match="cannot read"):
        b.Modelica(tmp_path / "M.mo", "M")
    (tmp_path / "M.mo").write_text("model M end M;")
    with pytest.raises(sb.ParameterError, match="the name of a Modelica class"):
        b.Modelica(tmp_path / "M.mo", "M); quit(")
    monkeypatch.setenv("OMC", str(tmp_path / "omc"))
    with pytest.raises(sb.Error, match="Install it from"):
        b.Modelica(tmp_path / "M.mo", "M")
