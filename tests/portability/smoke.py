"""A short tour of an installed seekblocks, for systems on which the whole suite is too slow."""

import json
import platform
import re
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

import seekblocks as sb
from seekblocks import blocks as b


def thermostat():
    d = sb.Diagram("Raum für Wärme")
    d.add("relay", b.Relay(0.5, -0.5, high=-1, low=1))
    d.add("x", b.LowPass(1, 0))
    d.chain("x", "relay", "x")
    d.simulation["t_end"] = 5.0
    return d


def events(folder):
    times = sb.simulate(thermostat()).events["relay.on"]
    assert_allclose(times, np.log(2) + np.log(3) * np.array([0, 2]), atol=1e-8)


def loops(folder):
    d = sb.Diagram()
    d.add("f", b.StaticMap(np.cos))
    d.connect("f", "f")
    assert_allclose(sb.simulate(d, 1)["f"], 0.7390851332151607, atol=1e-12)


def a_sweep(folder):
    d = sb.Diagram()
    d.add("wave", b.Sine(1))
    d.add("late", b.Delay(1))
    d.add("grown", b.StaticMap(np.exp))
    d.chain("wave", "late", "grown")
    delays = np.linspace(0.1, 1.5, 19)
    runs = sb.sweep(d, 2, {"late.delay": delays}, t_eval=[2])
    assert_allclose(runs["grown"][:, 0], np.exp(np.sin(2 * np.pi * (2 - delays))), atol=1e-6)


def a_python_function(folder):
    d = sb.schemes.classic_seeker(
        lambda z: (float(z) - 1) ** 2, 0, a=0.1, omega=50, k=1, high_pass=5, low_pass=10
    )
    assert_allclose(sb.simulate(d, 6)["x"][-1], 1, atol=1e-2)


def skipped_periods(folder):
    law, design = b.GradientLaw(0.1), {"a": 0.1, "theta": 500, "eps1": 0.1, "eps2": 1}
    result = sb.simulate(sb.schemes.extremum_seeker("(u - 2)**2", law, 0, **design), 60)
    assert result.method == "stroboscopic"
    assert_allclose(result["x"][-1], 2, atol=1e-3)


def a_figure(folder):
    for suffix, start in ((".svg", b"<"), (".pdf", b"%PDF"), (".png", b"\x89PNG")):
        sb.draw(thermostat(), path := (folder / "figure").with_suffix(suffix))
        assert path.read_bytes().startswith(start)


def a_plot(folder):
    sb.save(thermostat(), folder / "room.toml")
    command = [sys.executable, "-m", "seekblocks", "run", "room.toml", "--plot", "room.png"]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE)
    assert (folder / "room.png").read_bytes().startswith(b"\x89PNG")


def saving(folder):
    for _ in range(2):
        sb.save(thermostat(), path := folder / "Wärme.toml")
    assert sb.load(path).name == thermostat().name
    assert sb.load(path).blocks == thermostat().blocks
    sb.simulate(sb.load(path)).save(folder / "run.csv")
    sb.export(thermostat(), folder / "room.c")
    assert {file.name for file in folder.iterdir()} == {path.name, "run.csv", "room.c", "room.h"}


def reading(folder):
    result = sb.simulate(thermostat(), 0.5, record=["x"])
    for name in ("Wärme.csv", "Wärme.mat"):
        result.save(folder / name)
        d = sb.Diagram()
        d.add("log", b.TimeSeries.from_file(folder / name))
        assert_allclose(sb.simulate(d, 0.5)["log"][-1], 1 - np.exp(-0.5), atol=1e-6)


def the_editor(folder):
    sb.save(thermostat(), folder / "room.toml")
    command = [sys.executable, "-m", "seekblocks", "edit", "room.toml", "--port=0", "--no-browser"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as server:
        try:
            page, base, token = re.search(
                r"((http:\S+/)\?token=(\S+))", server.stdout.readline()
            ).groups()
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            assert b"<html" in opener.open(page, timeout=600).read()
            body = json.dumps({"method": "run", "arguments": {"signals": ["x.y"]}}).encode()
            request = urllib.request.Request(
                f"{base}api", body, {"Authorization": f"Bearer {token}"}
            )
            answer = json.load(opener.open(request, timeout=600))
            assert "value" in answer and answer["value"]["traces"], answer
        finally:
            server.kill()


if __name__ == "__main__":
    print(f"Python {platform.python_version()} on {platform.system()}, {platform.machine()}")
    for check in (
        events, loops, a_sweep, a_python_function, skipped_periods, a_figure, a_plot, saving,
        reading, the_editor,
    ):  # fmt: skip
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            check(Path(folder))
        print(f"  {check.__name__.replace('_', ' ')}: right", flush=True)
