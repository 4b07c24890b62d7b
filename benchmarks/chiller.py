"""A thousand chillers for a day, each with its own seed, start, gains and delay, against C.

The plant has a PID loop, a rate limit, a delay, noise and a sampled meter. Times are CPU time for
each run, with set-up and compiling. The errors are from runs without noise, as each program draws
its own, and the reference is the C program at steps of 1/16 s.
"""

import json
import os
import resource
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from peers import HERE, PEERS_PYTHON

import seekblocks as sb
from seekblocks import blocks as b

DAY, RUNS, CHECKED = 86400.0, 1000, 16
PARAMETERS = {"x.initial": (27, 31), "a": (0.3, 0.5), "law.k": (2e-5, 1e-4)}
PARAMETERS["plant.water.delay"] = (20, 40)


def chiller(noise=0.5):
    """Return the plant, from the set point of the tower's water to the measured power."""
    d = sb.Diagram("chiller")
    d.add("error", b.Sum("+-"))
    d.add("pid", b.PID(0.15, 0.0015, lower=0.1, upper=1, initial=0.4))
    d.add("fan", b.RateLimit(0.005, time_constant=1, initial=0.4))
    tower = "(18 + 3 * sin(2 * pi * t / 86400) + 6 / (u + 0.2) - x) / 120"
    d.add("tower", b.ODE(tower, 28))
    d.add("water", b.Delay(30, 28))
    d.add("power", b.StaticMap("300 + 8 * (water - 25) + 90 * fan**3", inputs=("water", "fan")))
    d.add("noise", b.Noise(noise, 10))
    d.add("sum", b.Sum("++"))
    d.add("meter", b.SampleHold(10))
    d.input("u", "error.u2")
    d.chain("error", "pid", "fan", "tower", "water", "power.water", "sum.u1", "meter")
    d.connect("water", "error.u1")
    d.connect("fan", "power.fan")
    d.connect("noise", "sum.u2")
    d.output("y", "meter")
    return d


def seeker(noise=0.5):
    options = {"a": 0.4, "omega": 2 * np.pi / 1800, "k": 3e-5, "high_pass": 1e-3, "low_pass": 5e-4}
    return sb.schemes.classic_seeker(chiller(noise), 29, **options)


def draw(count):
    """Return the values of the first `count` runs. A delay is whole steps of the reference."""
    shares = np.random.default_rng(0).random((count, len(PARAMETERS))).T
    ranges = zip(PARAMETERS.items(), shares, strict=True)
    values = {name: low + share * (high - low) for (name, (low, high)), share in ranges}
    return values | {"plant.water.delay": np.rint(values["plant.water.delay"] * 16) / 16}


def cpu_time():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def ours(**options):
    def run(count, noise):
        began, kept = cpu_time(), {"record": ["x"], "t_eval": np.linspace(0, DAY, 25)}
        runs = sb.sweep(seeker(noise), DAY, draw(count), seed=range(count), **kept, **options)
        return (cpu_time() - began) / count, runs["x"][:, -1]

    return run


def by_c(step):
    def run(count, noise):
        rows = zip(range(count), *draw(count).values(), [noise] * count, strict=True)
        lines = "\n".join(" ".join(map(str, row)) for row in rows)
        with tempfile.TemporaryDirectory() as folder:
            flags = ["-O3", "-march=native", f"-DSTEP={step:f}", f"-DRING={int(128 / step)}"]
            began = cpu_time()
            subprocess.run(
                ["cc", *flags, HERE / "chiller.c", "-o", f"{folder}/c", "-lm"], check=True
            )
            output = subprocess.check_output(f"{folder}/c", input=lines, text=True)
        return (cpu_time() - began) / count, np.array(output.split(), float)

    return run


def by_diffrax(count, noise):
    task = {
        "starts": np.transpose([*draw(count).values()]).tolist(),
        "times": [DAY],
        "noise": noise,
    }
    command = [PEERS_PYTHON, HERE / "chiller_diffrax.py"]
    answer = json.loads(subprocess.check_output(command, input=json.dumps(task), text=True))
    return (answer["preparing"] + answer["solving"]) / count, np.array(answer["x"])


def by_openmodelica(count, noise):
    """Run our own export of the first design. Its compiling is shared among a thousand runs."""
    omc = shutil.which(os.environ.get("OMC") or "omc")
    d = seeker(noise).with_parameters({name: x[0] for name, x in draw(1).items()})
    with tempfile.TemporaryDirectory() as folder:
        sb.export(d, Path(folder, "Chiller.mo"))
        Path(folder, "build.mos").write_text(
            f'loadFile("Chiller.mo"); buildModel(Chiller.Model, stopTime={DAY}, tolerance=1e-8, '
            'numberOfIntervals=24, outputFormat="csv", variableFilter="x.y");'
        )
        path = os.pathsep.join([os.path.dirname(omc), os.environ["PATH"]])
        how = {"cwd": folder, "env": os.environ | {"PATH": path}, "capture_output": True}
        began = cpu_time()
        subprocess.run([omc, "build.mos"], check=True, **how)
        built = cpu_time()
        subprocess.run(["./Chiller.Model", "-noEventEmit"], check=True, **how)
        seconds = (built - began) / RUNS + cpu_time() - built
        x = np.genfromtxt(Path(folder, "Chiller.Model_res.csv"), delimiter=",")[-1, 1]
    return seconds, np.array([x])


def main():
    entries = {
        "C by hand, RK4 at 2 s": by_c(2),
        "`sweep`, `step=2`": ours(step=2),
        "`sweep`, no options": ours(),
    }
    if PEERS_PYTHON.exists():
        entries["diffrax, RK4 at 2 s, all runs in one array"] = by_diffrax
    if shutil.which(os.environ.get("OMC") or "omc"):
        entries["OpenModelica, DASSL at 1e-8, timed on one run"] = by_openmodelica
    _, reference = by_c(1 / 16)(CHECKED, 0)
    print("| Program | CPU ms for each run | Ratio to C | Error in x |\n|---|--:|--:|--:|")
    times = []
    for name, run in entries.items():
        times.append(run(RUNS, 0.5)[0])
        x = run(CHECKED, 0)[1]
        error = np.max(abs(x - reference[: len(x)]))
        print(f"| {name} | {1e3 * times[-1]:.3g} | {times[-1] / times[0]:.3g} | {error:.0e} |")
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    # On one core, as two threads that share a core's arithmetic each count its time in full.
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    main()
