"""Hold `tune` and `check` against plain simulation, on seeded dynamic plants.

Run ``python benchmarks/design_study.py [FIRST_SEED [COUNT]] [tune] [check] [chiller]``. The seeds
below 1000 served to develop the functions, so report on others.
"""

import collections
import sys
import time
import warnings

import numpy as np
from chiller import DAY, chiller, seeker
from design_plants import log_uniform, problem

import seekblocks as sb


def errors(p, runs):
    """Return the distance of x from the true optimum, by run and time. A failed run is far off."""
    gaps = runs["x"] - p.optimum_at(runs.t)
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.linalg.norm(gaps, axis=2), nan=np.inf, posinf=np.inf)


def tuned(seed):
    """Tune for a plant. Return the outcome, the error over the accuracy, and the CPU time."""
    p, rng = problem(seed), np.random.default_rng([seed, 1])
    n = len(p.optimum)
    deadline = n * log_uniform(rng, 100, 300) * p.lag
    accuracy = np.sqrt(n) * log_uniform(rng, 0.04, 0.1) * p.half_width
    corner, began = np.full(n, p.half_width), time.process_time()
    try:
        d = sb.tune(
            p.plant,
            settling_time=deadline,
            region=(-corner, corner),
            accuracy=accuracy,
            maximize=p.maximize,
            progress=False,
        )
    except sb.ParameterError as refusal:
        return "refused", str(refusal), time.process_time() - began
    seconds, t_end = time.process_time() - began, d.simulation["t_end"]
    starts = np.vstack([rng.choice([-1, 1], (8, n)), rng.uniform(-1, 1, (8, n))]) * corner
    times = [deadline, *np.sort(rng.uniform(deadline, t_end, 1000))]
    options = {"seed": range(10**6, 10**6 + 16), "t_eval": times, "record": ["x"], "rtol": 1e-7}
    miss = errors(p, sb.sweep(d, t_end, {"x.initial": starts}, **options)).max() / accuracy
    return "met" if miss <= 1 else "missed", f"{d.name}, {miss:.2f} of the accuracy", seconds


def study_tune(seeds):
    outcomes, times = collections.Counter(), []
    for seed in seeds:
        outcome, details, seconds = tuned(seed)
        p = problem(seed)
        kind = f"{p.family}, {len(p.optimum)} inputs{', noisy' * bool(p.noise)}"
        print(f"{seed} ({kind}): {outcome} in {seconds:.1f} s: {details}", flush=True)
        outcomes[outcome] += 1
        times.append(seconds)
    print(f"tune: {dict(outcomes)}; median {np.median(times):.1f} s, longest {max(times):.1f} s")


def guessed(seed):
    """Return a plant, and a seeker with guessed settings that may or may not work."""
    p, rng = problem(seed), np.random.default_rng([seed, 2])
    n = len(p.optimum)
    slowest = log_uniform(rng, 0.1, 5) / p.lag / (2 - 1 / n)
    rate = log_uniform(rng, 0.01, 3) * slowest / n
    direction = rng.normal(size=n)
    x0 = p.optimum + direction / np.linalg.norm(direction) * rng.uniform(0.6, 1) * p.half_width
    d = sb.schemes.classic_seeker(
        p.plant,
        x0,
        a=log_uniform(rng, 0.04, 0.15) * p.half_width,
        omega=slowest * sb.schemes.frequencies(n) / n,
        k=rate / p.curvature,
        high_pass=slowest * log_uniform(rng, 0.05, 0.5),
        low_pass=slowest * log_uniform(rng, 0.05, 0.5),
        phase_lag=rng.uniform(-1, 2) if rng.random() < 0.3 else 0,
        bounds=(-3 * p.half_width, 3 * p.half_width) if rng.random() < 0.5 else None,
        maximize=p.maximize,
    )
    return p, d


def late_error(p, d, t_end):
    """Return x's late distance from the true optimum on other seeds, over its first distance."""
    times = np.sort(np.random.default_rng(0).uniform(0.75 * t_end, t_end, 300))
    runs = sb.sweep(d, t_end, seed=[7, 8], t_eval=times, record=["x"], rtol=1e-6)
    first = np.linalg.norm(d.blocks["x"].initial - p.optimum)
    return np.sqrt(np.mean(np.minimum(errors(p, runs), 1e100) ** 2)) / first


def checked(seed):
    """Check a guessed design. Return its error, the findings, the errors with their fixes."""
    p, d = guessed(seed)
    with warnings.catch_warnings(action="ignore", category=sb.DesignWarning):
        began = time.process_time()
        findings = sb.check(d)
        seconds = time.process_time() - began
    designs = [d, *(d.with_parameters(finding.fix) for finding in findings if finding.fix)]
    # All are judged after 3000 cycles of the slowest among them.
    slowest = min(np.min(design.parameters["omega"]) for design in designs)
    error, *fixed = (late_error(p, design, 3000 * 2 * np.pi / slowest) for design in designs)
    return error, findings, fixed, seconds


def study_check(seeds):
    """A design works if x ends within a quarter of its first distance from the optimum."""
    table, fixes, times = collections.Counter(), collections.Counter(), []
    for seed in seeds:
        error, findings, fixed, seconds = checked(seed)
        outcome = "works" if error < 0.25 else "fails", "flagged" if findings else "passed"
        codes, after = [finding.code for finding in findings], np.round(fixed, 3)
        print(f"{seed} ({problem(seed).family}):", *outcome, f"{error:.2g}", *codes, *after, end="")
        print(f" in {seconds:.1f} s", flush=True)
        table[" and is ".join(outcome)] += 1
        # Errors below a twentieth of the first distance count as equal.
        fixes.update(
            "worse" if e > max(error, 0.05) else "works" if e < 0.25 else "no worse" for e in fixed
        )
        times.append(seconds)
    print(f"check: {dict(table)}; median {np.median(times):.1f} s, longest {max(times):.1f} s")
    print(f"The design with its fix: {dict(fixes)}")


def waste(runs):
    """Return the chiller's mean power above the least possible, in kW."""
    best = 315.55 + 8 * (18 + 3 * np.sin(2 * np.pi * runs.t / DAY) + 7.926 - 25)
    return np.mean(runs["plant.power"] - best, axis=-1)


def study_chiller(seeds):
    def timed(name, function, *arguments, **options):
        began = time.process_time()
        result = function(*arguments, **options)
        print(f"{name} takes {time.process_time() - began:.1f} s")
        return result

    def report(d):
        runs = sb.sweep(d.with_parameters({"x.initial": 29}), DAY, seed=seeds[:8], rtol=1e-6)
        print(f"  a waste of {waste(runs).mean():.2f} kW")

    for k in (3e-5, 3e-3):
        d = seeker().with_parameters({"law.k": k, "x.lower": 18, "x.upper": 34})
        findings = timed(f"check with k = {k}", sb.check, d)
        report(d)
        for finding in findings:
            print(f"  {finding}")
            report(d.with_parameters(finding.fix))
    report(timed("tune", sb.tune, chiller(), settling_time=4 * 3600, region=(26, 30), accuracy=0.5))
    ranges = {"law.k": (1e-5, 1e-3), "a": (0.1, 1)}
    report(timed("optimize", sb.optimize, seeker(), DAY, waste, ranges, seed=range(4)).diagram)


if __name__ == "__main__":
    first, count = [*(int(word) for word in sys.argv[1:] if word.isdigit()), 1000, 105][:2]
    for part in [word for word in sys.argv[1:] if not word.isdigit()] or [
        "chiller",
        "check",
        "tune",
    ]:
        globals()[f"study_{part}"](range(first, first + count))
