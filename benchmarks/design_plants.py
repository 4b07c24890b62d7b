"""Seeded plants whose optimum is known, for the study of `check` and `tune`."""

from typing import NamedTuple

import numpy as np

import seekblocks as sb
from seekblocks import blocks as b

FAMILIES = ["lag before", "lag after", "delay", "inner loop", "two paths", "rate limit", "drift"]


class Problem(NamedTuple):
    """A plant, and what is known of it. `lag` is the sum of its time constants and delays."""

    family: str
    plant: sb.Diagram
    optimum: np.ndarray
    half_width: float
    curvature: float
    lag: float
    noise: float
    drift: float
    maximize: bool

    def optimum_at(self, t):
        """Return the optimum by time and entry."""
        return self.optimum + self.drift * np.sin(2 * np.pi * t / (2000 * self.lag))[:, None]


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def problem(seed):
    """Return a plant of one of the `FAMILIES`, with 1 to 3 inputs and units of its own.

    Its map is a bowl, a lopsided bowl or a bell, which is not convex. Half of the plants are noisy.
    """
    rng = np.random.default_rng(seed)
    family, n = FAMILIES[seed % len(FAMILIES)], int(rng.choice([1, 1, 2, 2, 3]))
    lag, size, height = (log_uniform(rng, *span) for span in ((0.01, 100), (0.3, 30), (0.1, 100)))
    optimum = size * rng.uniform(-0.5, 0.5, n)
    axes = np.linalg.qr(rng.normal(size=(n, n)))[0] * np.sqrt(rng.uniform(0.3, 1, n))[:, None]
    shape, level, sign = rng.integers(3), rng.uniform(-5, 5), rng.choice([1, 1, -1])
    drift = 0.3 * size * (family == "drift")

    def static_map(z):
        w = axes @ (z - optimum) / size
        lopsided, bell = np.sum(np.exp(w) - 1 - w), n * (1 - np.exp(-w @ w / (2 * n)))
        return sign * height * (level + (w @ w / 2, lopsided, bell)[shape])

    def filtered(share):
        return b.LowPass(1 / (share * lag))

    before, after = [], []
    d, share = sb.Diagram(family), rng.uniform(0.2, 0.8)
    if family == "lag before":
        before = [b.LowPass(rng.uniform(1, 2, n) / (share * lag)), filtered(1 - share)]
    elif family == "lag after":
        after = [filtered(share), filtered(1 - share)]
    elif family == "delay":
        before, after = [b.Delay(share * lag, np.zeros(n))], [filtered(1 - share)]
    elif family == "inner loop":
        before = [_inner_loop(lag, size, n)]
    elif family == "two paths":
        before = [filtered(share)]
    elif family == "rate limit":
        rate = rng.uniform(0.05, 0.3) * size / lag
        before, after = [b.RateLimit(rate, time_constant=lag / 5)], [filtered(0.8)]
    else:
        before, after = [_minus(b.Sine(1 / (2000 * lag), drift))], [filtered(1)]
    cost = b.StaticMap(static_map)
    if family == "two paths":
        # The two linear terms cancel when the plant has settled, but one of them comes later.
        slopes = height / size * rng.uniform(-0.5, 0.5, n)
        cost = with_a_late_path(cost, slopes, filtered(1 - share))
    noise = height * log_uniform(rng, 0.001, 0.01) * (rng.random() < 0.5)
    meter = [_minus(b.Noise(noise, lag / 2)), b.SampleHold(lag / 2)] if noise else []
    stages = {f"stage{i}": block for i, block in enumerate([*before, cost, *after, *meter])}
    for name, block in stages.items():
        d.add(name, block)
    d.input("u", "stage0")
    d.chain(*stages)
    d.output("y", list(stages)[-1])
    return Problem(family, d, optimum, size, height / size**2, lag, noise, drift, sign < 0)


def _minus(source):
    d = sb.Diagram()
    d.add("source", source)
    d.add("sum", b.Sum("+-"))
    d.input("u", "sum.u1")
    d.connect("source", "sum.u2")
    d.output("y", "sum")
    return d


def _inner_loop(lag, size, n):
    d = sb.Diagram()
    d.add("error", b.Sum("+-"))
    d.add("pid", b.PID(1.0, 1 / lag, lower=-5 * size, upper=5 * size))
    d.add("process", b.LowPass(1 / lag, np.zeros(n)))
    d.add("pipe", b.Delay(0.3 * lag, np.zeros(n)))
    d.input("u", "error.u1")
    d.chain("error", "pid", "process", "pipe", "error.u2")
    d.output("y", "pipe")
    return d


def with_a_late_path(cost, slopes, late):
    d = sb.Diagram()
    d.add("map", cost)
    d.add("tilt", b.StaticMap(lambda z: slopes @ z))
    d.add("late", late)
    d.add("sum", b.Sum("++-"))
    d.input("u", "map", "tilt")
    d.connect("map", "sum.u1")
    d.connect("tilt", "sum.u2", "late")
    d.connect("late", "sum.u3")
    d.output("y", "sum")
    return d
