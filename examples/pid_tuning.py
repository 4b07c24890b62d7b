"""Tune a PID controller on its running loop, with no model of the process.

The set point steps up and down, and each round is scored by its mean absolute error. The
seeker moves the logarithms of the three gains. Without a file, the script invents a process with a
dead time and saves it as process.toml. It draws pid.svg and pid.png.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

import seekblocks as sb
from seekblocks import blocks as b


def write_process(path):
    d = sb.Diagram("process")
    d.add("dead_time", b.Delay(1.0))
    d.add("lags", b.TransferFunction(1, [2, 3, 1]))
    d.input("u", "dead_time")
    d.connect("dead_time", "lags")
    d.output("y", "lags")
    sb.save(d, path)
    return path


def scored_loop(process, period):
    """From the logarithms of (kp, ki, kd) to the logarithm of the last round's score."""
    d = sb.Diagram("loop")
    d.add("gains", b.StaticMap("exp(u)"))
    d.add("set_point", b.Pulse(period, period / 2))
    d.add("error", b.Sum("+-"))
    d.add("pid", b.ScheduledPID(lower=-2, upper=3, filter_time=period / 200))
    d.add("process", process)
    d.add("penalty", b.StaticMap("abs(u)"))
    d.add("mean", b.PeriodicMean(period, initial=1))
    d.add("log", b.StaticMap("log(u)"))
    d.input("log_gains", "gains")
    d.connect("gains", "pid.gains")
    d.chain("set_point", "error.u1", "pid.u", "process", "error.u2")
    d.chain("error", "penalty", "mean", "log")
    d.output("score", "log")
    return d


def one_round(loop, gains, period):
    d = sb.Diagram("trial")
    d.add("setting", b.Constant(np.log(gains)))
    d.add("loop", loop)
    d.connect("setting", "loop")
    return sb.simulate(d, period, t_eval=np.linspace(0, period, 401))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?", help="a diagram file with one input and one output")
parser.add_argument("--period", type=float, default=40, help="a round's duration, up and down")
parser.add_argument(
    "--gains", type=float, nargs=3, default=[0.4, 0.1, 0.3], help="safe first gains"
)
arguments = parser.parse_args()
period, first = arguments.period, np.array(arguments.gains)
try:
    loop = scored_loop(sb.load(arguments.file or write_process("process.toml")), period)
except sb.Error as error:
    parser.error(str(error))

# A score is the mean over one round and is held for the next, so it is one round late.
omega = 2 * np.pi * np.array([5, 7, 8]) / (48 * period)
tuner = sb.schemes.classic_seeker(
    loop,
    x0=np.log(first),
    a=0.08,
    omega=omega,
    k=0.02 / period,
    low_pass=0.15 / period,
    high_pass=0.2 / period,
    phase_lag=omega * period,
    bounds=(np.log(first / 20), np.log(first * 20)),
)
tuned = np.exp(sb.simulate(tuner, 600 * period, record=["x"], rtol=1e-5, atol=1e-6)["x"][-1])

figure = Figure(layout="constrained")
axes = figure.subplots(subplot_kw={"xlabel": "$t$", "ylabel": "process output"})
for name, gains in (("first", first), ("tuned", tuned)):
    trial = one_round(loop, gains, period)
    print(f"The {name} gains {gains.round(2)} give a mean error of {trial['loop.mean'][-1]:.3f}.")
    axes.plot(trial.t, trial["loop.process"], label=name)
axes.plot(trial.t[:-1], trial["loop.set_point"][:-1], "k:", label="set point")
axes.legend()
figure.savefig("pid.png")
sb.draw(tuner, "pid.svg", expand="plant")
