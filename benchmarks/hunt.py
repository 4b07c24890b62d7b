"""A seeded hunt for designs on which `auto` differs from tiny fixed steps.

A family is a seeker of random structure, on a rough map with several minima. Its members differ in
their numbers, and run in the lanes of one sweep. Each is run by `auto`, and by RK4 with two tiny
steps, of which the longer has a gain that is off by 1e-6. Where those two differ, the design is
ill-conditioned, and `auto` may differ ten times as much. Otherwise it must keep x within 1e-3, fail
where RK4 does, and find the same events.

    python benchmarks/hunt.py [first family] [families] [members]

With no arguments it runs 48 members of each of the families 0 to 42, but for family 20. That one
has a window behind a fast lag and before a delay, and so needs 300 to 500 adaptive steps in each
cycle. Run a few of its members by themselves: ``python benchmarks/hunt.py 20 1 4``.
"""

import collections
import itertools
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np

import seekblocks as sb
from seekblocks import blocks as b

T_END, ACCURACY = 36, 1e-3

USUAL = [*range(20), *range(21, 43)]

# Steps in the fastest cycle. They are not whole, so that the errors at a jump average out.
TINY = 37.37, 59.71

# Each feature has the depth 1, at the distance d from its centre, counted in its widths.
FEATURES = {
    "gaussian": lambda d: -np.exp(-(d**2)),
    "lorentzian": lambda d: -1 / (1 + d**2),
    "corner": lambda d: -np.maximum(0, 1 - abs(d)),
    "window": lambda d: np.where(abs(d) < 1, -0.5, 0),
    "cliff": lambda d: np.tanh(d) / 2,
    "bump": lambda d: np.maximum(0, 1 - d**2) ** 2,
    "ripple": lambda d: 0.1 * np.sin(d / 2),
    "table": lambda d: np.interp(d, [-2, -0.5, 0.3, 1], [0, -1, -0.6, 0]),
}

SMOOTH = ["gaussian", "lorentzian", "cliff", "ripple"]

# The share of the families that have each part.
PARTS = {
    "two inputs": 0.3,
    "filter": 0.5,
    "limits": 0.3,
    "wash-out": 0.4,
    "sampler": 0.2,
    "delay": 0.2,
    "lag": 0.2,
    "noise": 0.12,
    "slow noise": 0.08,
    "irrational": 0.5,
    "events": 0.2,
    "drift": 0.15,
}


class Family(NamedTuple):
    diagram: sb.Diagram
    values: dict
    cycle: float
    words: str


def draw(seed, members):
    """Return a family. Its structure depends on `seed` alone."""
    rng = np.random.default_rng(seed)
    has = {part for part, share in PARTS.items() if rng.random() < share}
    has -= set() if "two inputs" in has else {"irrational"}
    # With fast noise and a switch, all steps would be adaptive ones, which take long.
    choices = SMOOTH if "noise" in has else list(FEATURES)
    kinds = rng.choice(choices, rng.integers(1, 4), replace=False).tolist()
    # Each run is just long enough to skip periods, which takes more cycles if they are detuned.
    is_detuned = "irrational" in has and not has & {"noise", "slow noise", "events"}
    ratios = [2**-0.5 if "irrational" in has else 5 / 7, 1] if "two inputs" in has else [1]
    hertz = np.array(ratios) * (1414.0 if is_detuned else 600.0)
    cycle, n = 1 / hertz.max(), len(hertz)

    def spread(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), members))

    numbers = {"best": rng.uniform(4, 8, members), "curvature": spread(0.02, 0.2)}
    for i in range(len(kinds)):
        numbers[f"centre{i}"] = rng.uniform(0.5, 5, members)
        numbers[f"width{i}"] = spread(0.01, 0.4)
        numbers[f"depth{i}"] = spread(0.003, 0.3)

    def cost(u, mode, t, **p):
        best = p["best"] - 6 * mode + (np.sin(0.3 * t) if "drift" in has else 0)
        total = p["curvature"] * ((u[0] - best) ** 2 + np.sum((u[1:] - 0.1) ** 2))
        for i, kind in enumerate(kinds):
            feature = FEATURES[kind]((u[0] - p[f"centre{i}"]) / p[f"width{i}"])
            total = total + p[f"depth{i}"] * feature * np.exp(-np.sum(u[1:] ** 2))
        return total

    first = {name: float(column[0]) for name, column in numbers.items()}
    plant = wire(b.StaticMap(cost, inputs=("u", "mode", "time"), params=first), has, cycle)
    values = {f"plant.cost.{name}": column for name, column in numbers.items()}
    values |= {"x.initial": rng.uniform(-0.5, 0.4, (members, n)), "a": spread(0.03, 0.2)}
    values["law.k"] = spread(0.5, 3)
    if "limits" in has:
        values["x.upper"] = values["bounds.upper"] = rng.uniform(2, 7, members)
    if "events" in has:
        values["plant.relay.on"] = rng.uniform(2, 4, members)
    if "delay" in has:
        values["plant.delay.delay"] = cycle * spread(0.02, 0.08)
    if "lag" in has:
        values["plant.lag.cutoff"] = spread(25, 70) / cycle
    options = {"low_pass": 5, "high_pass": 30, "bounds": (-1, 7)}
    chosen = zip(options.items(), ("filter", "wash-out", "limits"), strict=True)
    options = dict(option for option, part in chosen if part in has)
    d = sb.schemes.classic_seeker(
        plant, np.zeros(n), a=0.1, omega=2 * np.pi * hertz, k=1, **options
    )
    return Family(d, values, cycle, ", ".join(kinds + sorted(has)))


def wire(cost, has, cycle):
    """Return the plant: `cost`, with the parts that it `has`."""
    d = sb.Diagram()
    d.add("lag", b.LowPass(50 / cycle) if "lag" in has else b.Gain(1))
    d.add("cost", cost)
    d.add("clock", b.Clock())
    d.connect("lag", "cost.u")
    d.connect("clock", "cost.time")
    d.add("relay", b.Relay(3, 1) if "events" in has else b.Gain(0))
    d.add("first", b.Select(0))
    d.chain("lag", "first", "relay", "cost.mode")
    chain = ["cost"]
    if has & {"noise", "slow noise"}:
        d.add("noise", b.Noise(0.01, 0.77 * cycle if "noise" in has else 3.1))
        d.add("sum", b.Sum("++"))
        d.connect("cost", "sum.u1")
        d.connect("noise", "sum.u2")
        chain = ["sum"]
    for name, block in ("sampler", b.SampleHold(cycle / 10)), ("delay", b.Delay(cycle / 20)):
        if name in has:
            d.add(name, block)
            chain.append(name)
    for pair in itertools.pairwise(chain):
        d.connect(*pair)
    d.input("u", "lag")
    d.output("y", chain[-1])
    return d


class Finding(NamedTuple):
    """How one member has gone. `spread` is the difference between the two tiny steps."""

    method: str
    error: float
    spread: float
    is_right: bool


def examine(family):
    """Return a finding for each member."""
    times = np.sort(np.random.default_rng(0).uniform(0, T_END, 40))
    options = {"t_eval": [*times, T_END], "record": "x", "progress": False}
    # Behind a sampler any step is exact, so the steps alone would not show a sensitive design.
    nudged = family.values | {"law.k": family.values["law.k"] * (1 + 1e-6)}
    ways = [(family.values, None), (nudged, family.cycle / TINY[0])]
    ways.append((family.values, family.cycle / TINY[1]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.DesignWarning)
        auto, coarse, fine = (
            sb.sweep(family.diagram, T_END, values, step=step, **options) for values, step in ways
        )
    findings = []
    for i, method in enumerate(auto.methods):
        error, spread = (
            np.nanmax(abs(r["x"][i] - fine["x"][i]), initial=0) for r in (auto, coarse)
        )
        found, rough, right = (
            sum(map(len, r.results[i].events.values())) for r in (auto, coarse, fine)
        )
        # The least difference can move an event to the dither's next peak.
        speed = np.nanmax(abs(np.diff(fine["x"][i, :, 0]) / np.diff(fine.t)), initial=0)
        allowed = max(ACCURACY, 10 * spread) + 2 * right * speed * family.cycle
        agrees = auto.ok[i] in (coarse.ok[i], fine.ok[i]) and found in (rough, right)
        findings.append(
            Finding(method, float(error), float(spread), bool(agrees and error <= allowed))
        )
    return findings


def main(first=None, families=42, members=48):
    findings = []
    for seed in USUAL if first is None else range(first, first + families):
        began, family = time.process_time(), draw(seed, members)
        found = examine(family)
        methods = dict(collections.Counter(finding.method for finding in found))
        print(f"{seed}: {family.words}: {methods}, {time.process_time() - began:.0f} s", flush=True)
        for i, finding in enumerate(found):
            if not finding.is_right:
                print(f"  WRONG: member {i}, {finding}")
        findings += found
    errors = [f.error for f in findings if f.spread <= ACCURACY / 10]
    wrong = sum(not finding.is_right for finding in findings)
    print(
        f"{len(findings)} designs, {dict(collections.Counter(f.method for f in findings))}: "
        f"{wrong} wrong, and {len(findings) - len(errors)} ill-conditioned."
    )
    if errors:
        median, largest = np.median(errors), max(errors)
        print(f"The others' errors in x have the median {median:.0e}, and reach {largest:.0e}.")
    return bool(wrong)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
