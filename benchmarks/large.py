"""Large models against hand-written C: the time of an RK4 step, and the time to the first one.

Both sides take the same steps, and the largest difference between their answers is printed.
"""

import ctypes
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import seekblocks as sb
from seekblocks import blocks as b


def rod(n):
    def rates(t, x, u):
        left, right = np.append(u, x[:-1]), np.append(x[1:], x[-1])
        return 100 * (left - 2 * x + right)

    d = sb.Diagram()
    d.add("end", b.Constant(1.0))
    d.add("x", b.ODE(rates, np.zeros(n)))
    d.chain("end", "x")
    return d, np.zeros(n), np.zeros(n), 1e-3


def newton(n):
    omega = 100.0 * np.asarray(sb.schemes.frequencies(n, hessian=True))
    design = {"a": 0.2, "omega": omega, "k": 0.1, "low_pass": 0.01, "eps2": 100, "xi1_0": 0.5}
    d = sb.schemes.newton_seeker(lambda u: np.sum((u - 0.1) ** 2), np.zeros(n), **design)
    hessian = 2 * np.eye(n).ravel()
    start = np.concatenate([np.zeros(3 * n), np.ones(n), hessian, hessian])
    return d, start, omega, 2 * np.pi / omega.max() / 32


def c_code(model, n):
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_suffix(".c"), Path(folder, "large.so")
        flags = ["-O3", "-march=native", "-shared", "-fPIC", f"-DN={n}", f"-D{model.upper()}"]
        subprocess.run(["gcc", *flags, source, "-o", library, "-lm"], check=True)
        return ctypes.CDLL(str(library)).run


def timed(function, *args):
    began = time.process_time()
    value = function(*args)
    return time.process_time() - began, value


def measure(model, n, steps):
    d, start, omega, h = globals()[model](n)
    code, moments = c_code(model, n), []

    def ours(count):
        return sb.simulate(d, count * h, step=h, t_eval=[count * h], record=["x"])["x"][0]

    def by_hand(count):
        x = start.copy()
        code(x.ctypes, omega.ctypes, ctypes.c_double(h), ctypes.c_long(count))
        return x[:n]

    first, _ = timed(ours, 1)
    for run in (ours, by_hand):
        short = min(timed(run, 1)[0] for _ in range(2))
        long, x = min((timed(run, steps) for _ in range(2)), key=lambda pair: pair[0])
        moments.append(((long - short) / steps, x))
    (step, x), (c_step, c_x) = moments
    print(
        f"{model} {n}: {step * 1e6:.2f} us a step, {step / c_step:.2f} times C's; "
        f"first step after {first:.1f} s; difference {np.max(abs(x - c_x)):.0e}"
    )


CASES = {"newton10": ("newton", 10, 200_000), "newton20": ("newton", 20, 100_000)}
CASES["rod"] = ("rod", 1000, 500_000)

if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        measure(*CASES[name])
