"""Draw the figures of reference/gallery.md. Run ``python docs/make_gallery.py``."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import networkx as nx

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks import schemes
from seekblocks.diagrams.schemes.starters import names, starter

MAP = b.QuadraticMap([[4, 1], [1, 2]], [-4, -6], 11)
START = (-8, 9)

COLUMN, PAGE, TYPE = 252, 516, {"font_size": 8}
"""The widths of an IEEE column and page, and the type of their figures, in points."""


def paper(law: sb.Block) -> sb.Diagram:
    """Return the seeker of Poveda and Krstić."""
    return schemes.extremum_seeker(
        MAP, law, START, a=0.1, theta=(500, 700), eps1=0.1, eps2=10, xi1_0=0.3, low_pass=10
    )


def cascade() -> sb.Diagram:
    """Return a position loop around a speed loop."""
    d = sb.Diagram()
    d.add("position_error", b.Sum("+-"))
    d.add("position_gain", b.Gain(4))
    d.add("speed_error", b.Sum("+-"))
    d.add("speed_gain", b.Integrator(gain=25))
    d.add("plant", b.LowPass(12))
    d.add("position", b.Integrator())
    d.add("sensor", b.Delay(0.02))
    d.input("r", "position_error.u1")
    d.chain("position_error", "position_gain", "speed_error.u1", "speed_gain", "plant", "position")
    d.connect("plant", "speed_error.u2", label="$v$")
    d.chain("position", "sensor", "position_error.u2")
    d.output("y", "position")
    return d


def anti_windup() -> sb.Diagram:
    """Return a PI loop with anti-windup and a disturbance."""
    d = sb.Diagram()
    sums = {"error": "+-", "inner": "++", "pi": "++", "excess": "+-", "load": "++"}
    for name, signs in sums.items():
        d.add(name, b.Sum(signs))
    for name, k in {"kp": 2, "ki": 3, "k_t": 5}.items():
        d.add(name, b.Gain(k))
    d.add("integral", b.Integrator())
    d.add("limit", b.Saturation(-1, 1))
    d.add("plant", b.TransferFunction(1, [1, 2, 1]))
    d.input("r", "error.u1")
    d.input("d", "load.u2")
    d.chain("error", "kp", "pi.u1", "limit", "load.u1", "plant", "error.u2")
    d.chain("error", "ki", "inner.u1", "integral", "pi.u2", "excess.u2")
    d.chain("limit", "excess.u1", "k_t", "inner.u2")
    d.output("y", "plant")
    return d


def chiller() -> sb.Diagram:
    """Return a seeker that moves the set point of a cooling tower's water, to save power."""
    d = sb.Diagram("Chiller")
    d.add("error", b.Sum("+-"))
    d.add("pid", b.PID(0.15, 0.0015, lower=0.1, upper=1, initial=0.4))
    d.add("fan", b.RateLimit(0.005, time_constant=1, initial=0.4))
    d.add("weather", b.Sine(3, 1 / 86400, offset=18))
    d.add("tower", b.ODE("(wet + 6 / (fan + 0.2) - x) / 120", 28, inputs=("wet", "fan")))
    d.add("pipe", b.Delay(30, 28))
    d.add("power", b.StaticMap("300 + 8 * (water - 25) + 90 * fan**3", inputs=("water", "fan")))
    d.add("noise", b.Noise(0.5, 10))
    d.add("noisy", b.Sum("++"))
    d.add("meter", b.SampleHold(10))
    d.input("u", "error.u2")
    d.chain("error", "pid", "fan", "tower.fan", "pipe", "power.water", "noisy.u1", "meter")
    d.connect("weather", "tower.wet")
    d.connect("pipe", "error.u1")
    d.connect("fan", "power.fan")
    d.connect("noise", "noisy.u2")
    d.output("y", "meter")
    return schemes.classic_seeker(
        d, 29, a=0.4, omega=2 * math.pi / 1800, k=3e-5, high_pass=1e-3, low_pass=5e-4
    )


def ring() -> sb.Diagram:
    """Return six seekers that agree on their total cost, each with two neighbours."""
    omega = [30, 40, 50, 70, 110, 130]
    return schemes.distributed_seeker(
        "(u - 1)**2", [0] * 6, graph=nx.cycle_graph(6), consensus=500, a=0.2, omega=omega, k=0.5,
        low_pass=3, high_pass=3,
    )  # fmt: skip


def figures() -> Iterator[tuple[str, sb.Diagram, dict[str, Any]]]:
    """Yield each figure's name, its diagram and the options of `draw`."""
    newton, gradient = paper(b.FixedTimeLaw(0.025)), paper(b.GradientLaw(0.025))
    yield "paper", newton, {}
    yield "column", newton, {"width": COLUMN, **TYPE}
    yield "gradient", gradient, {}
    yield "unfinished", gradient.replace("law", b.NewtonLaw(0.025)), {"highlight": ["law"]}
    yield "cascade", cascade(), {"values": True}
    yield "anti_windup", anti_windup(), {}

    yield "chiller", chiller(), {"expand": True, "width": PAGE, **TYPE}

    for scheme in names():
        name = scheme.removesuffix("_seeker")
        if name == "distributed":
            yield name, ring(), {"width": PAGE, **TYPE}
        elif name != "extremum":
            yield name, starter(scheme), {"width": COLUMN, **TYPE}
    opened = {"labels": {"plant": "Game"}, "expand": True, "width": COLUMN, **TYPE}
    yield "nash_opened", starter("nash_seeker"), opened


if __name__ == "__main__":
    folder = Path(__file__).with_name("gallery")
    folder.mkdir(exist_ok=True)
    for name, diagram, options in figures():
        sb.draw(diagram, folder / f"{name}.svg", **options)
