"""Hold `check`, `averaged` and `tune` against full simulation, on seeded random designs.

Run ``python benchmarks/design.py [escape] [resonance] [averaging] [tune] [speed]``. The maps here
are static. design_study.py has dynamic plants.
"""

import itertools
import sys
import time

import numpy as np

import seekblocks as sb
from seekblocks import blocks as b
from seekblocks.diagrams.analysis.checks import evident_flaws
from seekblocks.diagrams.model.assembler import Assembly, Snapshot
from seekblocks.diagrams.model.netlist import flatten

H, B, C = np.array([[4.0, 1.0], [1.0, 2.0]]), np.array([-4.0, -6.0]), 11.0


def paper(x0=(-8, 9), k=0.025, **changes):
    """Return the paper's design."""
    settings = {"a": 0.1, "theta": (500, 700), "eps1": 0.1, "eps2": 10, "xi1_0": 0.3} | changes
    return sb.schemes.extremum_seeker(b.QuadraticMap(H, B, C), b.FixedTimeLaw(k), x0, **settings)


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def convex_map(rng, n, condition, quadratic):
    """Return a strongly convex function, and where its minimum is."""
    rotation = np.linalg.qr(rng.normal(size=(n, n)))[0]
    curvatures = log_uniform(rng, 0.5, 2) * np.geomspace(1, condition, n)
    optimum, offset = rng.uniform(-1, 1, n), rng.uniform(-10, 10)
    skew, quartic = (0, 0) if quadratic else (rng.uniform(0.3, 1), rng.uniform(0, 0.02))

    def cost(z):
        w = rotation @ (z - optimum)
        lopsided = 4 * (np.exp(w / 2) - 1 - w / 2)
        return offset + np.sum(curvatures * w**2 / 2 + skew * lopsided + quartic * w**4)

    return cost, optimum


def random_design(seed):
    """Return a Newton seeker whose dither may or may not be fast enough, and how long to run it."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 4))
    cost, _ = convex_map(rng, n, log_uniform(rng, 1, 10), quadratic=rng.random() < 0.6)
    eps2 = log_uniform(rng, 0.5, 5)
    law = (b.FixedTimeLaw, b.NewtonLaw)[rng.integers(2)](log_uniform(rng, 0.03, 0.3) / eps2)
    theta = sb.schemes.frequencies(n, hessian=True)
    slowest = log_uniform(rng, 30, 2000) / eps2
    d = sb.schemes.extremum_seeker(
        cost,
        law,
        rng.uniform(-3, 3, n),
        a=log_uniform(rng, 0.1, 0.6),
        theta=theta,
        eps1=2 * np.pi * theta[0] / slowest,
        eps2=eps2,
        xi1_0=log_uniform(rng, 0.05, 1),
        low_pass=10 / eps2 if rng.random() < 0.3 else None,
        high_pass=slowest * log_uniform(rng, 0.01, 0.1) if rng.random() < 0.4 else None,
    )
    return d, 30 * eps2


def escapes(d, t_end):
    """Tell whether the Riccati filter escapes when every cycle is followed."""
    step = 2 * np.pi / np.max(d.blocks["oscillator"].omega) / 32
    runs = sb.sweep(d, t_end, seed=[0], step=step, t_eval=[t_end], record=["x"])
    return not runs.ok[0]


def is_flagged(d):
    return any(finding.code == "riccati-escape" for finding in sb.check(d))


def escape_table(seeds):
    """Return how many designs there are, by whether they escape and whether they are flagged."""
    table = np.zeros((2, 2), dtype=int)
    for seed in seeds:
        d, t_end = random_design(seed)
        table[int(escapes(d, t_end)), int(is_flagged(d))] += 1
    return table


def is_biased(theta, hessian, rng):
    """Tell whether the mean estimates of a random quadratic are wrong, in plain NumPy."""
    n = len(theta)
    curvature, slope = rng.normal(size=(n, n)), rng.normal(size=n)
    curvature += curvature.T
    mu = np.cos(
        np.outer(np.linspace(0, 2 * np.pi, 64, endpoint=False), theta) + rng.uniform(0, 6, n)
    )
    phi = 1 + mu @ slope + np.einsum("ti,ij,tj->t", mu, curvature, mu) / 2
    N = np.where(np.eye(n), 16 * (mu[:, None] ** 2 - 0.5), 4 * mu[:, None] * mu[:, :, None])
    right = np.allclose(2 * phi @ mu / 64, slope)
    return not (right and (not hessian or np.allclose(np.tensordot(phi, N, 1) / 64, curvature)))


def resonance_disagreements(sets):
    """Return the frequencies on which `simulate`'s warning and the mean estimates disagree."""
    rng, wrong = np.random.default_rng(0), []
    for theta, hessian in itertools.product(sets, (False, True)):
        law = b.NewtonLaw(0.1) if hessian else b.GradientLaw(0.1)
        d = sb.schemes.extremum_seeker(
            "sum(u**2)", law, np.ones(len(theta)), a=0.5, theta=theta, eps1=1e-3, eps2=1
        )
        codes = [finding.code for finding in evident_flaws(Assembly(Snapshot(flatten(d))))]
        if ("resonance" in codes) != is_biased(theta, hessian, rng):
            wrong.append((theta, hessian))
    return wrong


def averaging_error(t_end=60.0):
    """Return the largest distance from `averaged` to the paper's averaged equations, by SciPy."""
    from scipy.integrate import solve_ivp

    def rates(t, state):
        x, xi1, xi2 = state[:2], state[2:6].reshape(2, 2), state[6:]
        size = np.linalg.norm(xi2)
        law = -0.025 * xi1 @ xi2 * (size**-0.5 + size if size else 0)
        return [*law, *np.ravel(xi1 - xi1 @ H @ xi1) / 10, *(H @ x + B - xi2) / 10]

    t, first = np.linspace(0, t_end, 61), [-8, 9, 0.3, 0, 0, 0.3, 0, 0]
    truth = solve_ivp(rates, (0, t_end), first, "DOP853", t, rtol=1e-12, atol=1e-13).y.T
    ours = sb.simulate(sb.averaged(paper()), t_end, t_eval=t)
    return abs(
        np.hstack([ours["x"], ours["riccati"].reshape(-1, 4), ours["gradient"]]) - truth
    ).max()


def distances_to_average(eps1s, t_end=20.0):
    """Return the largest distance of the paper's x from its averaged system's, for each eps1."""
    t = np.linspace(0, t_end, 41)
    mean = sb.simulate(sb.averaged(paper()), t_end, t_eval=t)["x"]
    runs = (sb.simulate(paper(eps1=eps1), t_end, t_eval=t)["x"] for eps1 in eps1s)
    return [np.linalg.norm(full - mean, axis=1).max() for full in runs]


def tuned(seed, starts=16):
    """Tune for a random map. Return the CPU time, fresh starts' relative error, and findings."""
    rng = np.random.default_rng(1000 + seed)
    n, condition = 1 + seed % 4, (3, 10, 30, 100, 100)[seed // 4 % 5]
    cost, optimum = convex_map(rng, n, condition, quadratic=seed % 3 == 0)
    half_width, deadline = rng.uniform(2, 5), log_uniform(rng, 5, 100)
    accuracy, corner = log_uniform(rng, 0.003, 0.05), np.full(n, half_width)
    began = time.process_time()
    d = sb.tune(cost, settling_time=deadline, region=(-corner, corner), accuracy=accuracy)
    seconds = time.process_time() - began
    fresh = {"x.initial": rng.uniform(-corner, corner, (starts, n))}
    times = np.sort(rng.uniform(deadline, 1.5 * deadline, 50))
    runs = sb.sweep(
        d, times[-1], fresh, t_eval=[deadline, *times], record=["x"], rtol=1e-5, atol=1e-5
    )
    return seconds, runs.distance("x", optimum).max() / accuracy, sb.check(d)


def report_escape():
    (passed, alarms), (missed, caught) = escape_table(range(20))
    print(f"Escapes flagged: {caught} of {caught + missed}")
    print(f"Other designs passed: {passed} of {passed + alarms}")


def report_resonance():
    sets = [theta for n in (2, 3) for theta in itertools.combinations(range(1, 13), n)]
    print(f"Resonance: {resonance_disagreements(sets) or 'no'} disagreements in {2 * len(sets)}")


def report_averaging():
    print(f"Averaged against the paper's equations: {averaging_error():.1e}")
    eps1s = 0.1, 0.05, 0.025, 0.0125
    for eps1, distance in zip(eps1s, distances_to_average(eps1s), strict=True):
        print(f"Distance to the full system at eps1 = {eps1}: {distance:.2e}")


def report_tune():
    for seed in range(20):
        seconds, error, findings = tuned(seed)
        print(
            f"Map {seed}: {seconds:.1f} s, error {error:.2f} of the accuracy", *findings, flush=True
        )


def report_speed():
    began = time.process_time()
    findings = sb.check(paper(low_pass=10))
    print(f"check on the paper's design: {findings} in {time.process_time() - began:.2f} s")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["speed", "averaging", "resonance", "escape", "tune"]:
        globals()[f"report_{part}"]()
