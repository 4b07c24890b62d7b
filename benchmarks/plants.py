"""The README's seeker with one real part added: its time as a multiple of the clean loop's.

Each loop runs in a process of its own, on one core, with no options, and only x recorded. Building
and compiling count. The errors are against RK4 with tiny steps, over as much of the run as takes a
few seconds that way. The ripple's error is that of the gradient's estimate at uneven times, as a
share of its ripple. Name loops on the command line to run only those.
"""

import json
import os
import subprocess
import sys
import time

import llvmlite.binding  # noqa: F401 (loading it is no part of a run)
import numpy as np

import seekblocks as sb
from seekblocks import blocks as b

T_END, CYCLE = 120, 1 / 7000


def cost(z):
    return 2 * z[0] ** 2 + z[0] * z[1] + z[1] ** 2 - 4 * z[0] - 6 * z[1] + 11


def seeker(*after, before=None, noise=None, **changes):
    """Return the loop with blocks `before` the cost and `after` it, and `noise` added to it."""
    plant = sb.Diagram()
    chain = [block for block in (before, b.StaticMap(cost), *after) if block]
    for i, block in enumerate(chain):
        plant.add(f"part{i}", block)
    plant.chain(*plant.blocks)
    last = f"part{len(chain) - 1}"
    if noise:
        plant.add("noise", noise)
        plant.add("sum", b.Sum("++"))
        plant.connect(last, "sum.u1")
        plant.connect("noise", "sum.u2")
    plant.input("u", "part0")
    plant.output("y", "sum" if noise else last)
    design = {"a": 0.1, "theta": [500, 700], "eps1": 0.1, "eps2": 6.25, "xi1_0": 0.3} | changes
    law = b.FixedTimeLaw.from_settling_time(100)
    return sb.schemes.extremum_seeker(plant, law, [-8, 9], **design)


def newton(n=10):
    theta = 100 * np.array(sb.schemes.frequencies(n, hessian=True))
    bowl, law = b.QuadraticMap(np.eye(n), -np.ones(n)), b.FixedTimeLaw.from_settling_time(100)
    design = {"a": 0.1, "theta": theta, "eps1": 0.1, "eps2": 6.25, "xi1_0": 0.3}
    return sb.schemes.extremum_seeker(bowl, law, np.zeros(n), **design)


def all_four():
    parts = b.SampleHold(2e-5), b.Delay(1e-5, 194)
    # Together they lag by 25 us, which the demodulators must allow for.
    lag = 2 * np.pi * np.array([5000, 7000]) * 2.5e-5
    return seeker(*parts, before=b.LowPass(2e5), high_pass=100, phase_lag=lag)


# Each loop, its target, and the step and the span of its reference.
LOOPS = {
    "clean": (seeker, 1, CYCLE / 48, 120),
    "wash-out": (lambda: seeker(high_pass=100), 5, CYCLE / 48, 120),
    "ratio sqrt(2)": (lambda: seeker(theta=[500, 500 * 2**0.5]), 5, CYCLE / 48, 120),
    "ratio 1.4142": (lambda: seeker(theta=[500, 707.1]), 5, CYCLE / 48, 120),
    "sampler": (lambda: seeker(b.SampleHold(2e-5)), 5, CYCLE / 32, 120),
    "delay": (lambda: seeker(b.Delay(1e-5, 194)), 5, CYCLE / 48, 60),
    "lag 2e5": (lambda: seeker(before=b.LowPass(2e5)), 10, CYCLE / 128, 40),
    "lag 1e7": (lambda: seeker(before=b.LowPass(1e7)), 30, CYCLE / 1024, 5),
    "noise": (lambda: seeker(noise=b.Noise(0.001, 1e-3)), 8, CYCLE / 48, 120),
    "wash-out, sampler, delay and lag": (all_four, 15, CYCLE / 128, 20),
    "Newton with 10 inputs": (newton, 100, 2e-7, 0.4),
}


def measure(name):
    build, _, step, span = LOOPS[name]
    began = time.process_time()
    method = sb.simulate(build(), T_END, record="x").method
    seconds = time.process_time() - began
    times = np.sort(np.random.default_rng(0).uniform(0, span, 200))
    options = {"t_eval": times, "record": ["x", "gradient"]}
    found = sb.simulate(build(), T_END, **options)
    right = sb.simulate(build(), span, method="rk4", step=step, **options)
    start = sb.simulate(build(), 10 * CYCLE, method="rk4", step=step, record="gradient")
    ripple = np.ptp(start["gradient"], axis=0).max()
    error, off = (abs(found[signal] - right[signal]).max() for signal in options["record"])
    return {"method": method, "seconds": seconds, "error": error, "ripple": off / ripple}


def main(names):
    print("| Loop | Method | CPU s | Ratio | Target | Error in x | In the ripple | Over (s) |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    clean = None
    for name in dict.fromkeys(["clean", *(names or LOOPS)]):
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        row = json.loads(
            subprocess.check_output([sys.executable, __file__, "-", name], env=environment)
        )
        clean, (_, target, _, span) = clean or row["seconds"], LOOPS[name]
        ratio = row["seconds"] / clean
        misses = ", MISSED" if ratio > target or not row["error"] <= 1e-3 else ""
        print(
            f"| {name} | {row['method']} | {row['seconds']:.2f} | {ratio:.1f} | {target}{misses} "
            f"| {row['error']:.1e} | {row['ripple']:.1e} | {span:g} |",
            flush=True,
        )


if __name__ == "__main__":
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    if sys.argv[1:2] == ["-"]:
        print(json.dumps(measure(sys.argv[2])))
    else:
        main(sys.argv[1:])
