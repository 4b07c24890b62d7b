"""The rows without state events: switches, scales, stiffness, delays, samplers and loops."""

import math

import numpy as np
from scipy import special

import seekblocks as sb
from seekblocks import blocks as b

from .case import NO_DELAYS, SCIPY, TOO_LONG, case, series

EXPORTS = "C|FMU|Modelica"


def formula(text, **params):
    return b.StaticMap(text, params=params)


@case(1.0, 0.7, 2.05, span=3.0, intervals=1, step=2e-5, coarse=0.03)
def narrow_window(d, p):
    inside = formula(
        "1000.0 * (abs(u - p) < 0.0005) + 1000.0 * (u - p > 0.5) * (u < p + 0.501)", p=p
    )
    series(d, one=b.Constant(1.0), x=b.Integrator(), inside=inside, z=b.Integrator())
    return lambda t, p: 2.0 * (t > p)


@case(1.0005, 1.001, 1.002, span=1.0, step=1e-5, tolerance=1e-5, coarse=1e-3)
def grazed_dead_zone(d, p):
    wave = b.Sine(10.0, p, phase=0.2)
    series(d, wave=wave, zone=b.DeadZone(-5, 1), gain=b.Gain(1e4), z=b.Integrator())
    return lambda t, p: 1e4 * t * (np.sqrt(p * p - 1) - np.arccos(1 / p)) / np.pi


@case(
    1.999,
    1.998,
    1.5,
    span=4 * np.pi,
    intervals=2,
    step=np.pi / 2e4,
    tolerance=1e-4,
    coarse=1e-3,
    wider={f"{SCIPY}|Modelica": 1e-3},
)
def grazed_limit(d, p):
    """x = 1 - cos t touches its limit once, and stays lower by what that has cut off."""
    series(d, wave=b.Sine(1 / (2 * np.pi)), x=b.Integrator(upper=p))
    return lambda t, p: (p - 2) * (t > 0)


@case(
    17.1, 5.3, 30.2, span=40.0, intervals=1, step=1e-4, coarse=1e-3, skips=True, left_out=TOO_LONG
)
def window_under_a_fast_dither(d, p):
    """The window is 500 whole cycles of the dither wide."""
    plant = b.ODE("[1 + u, x[0] > p and x[0] < p + 0.5]", [0, 0], output="x[1]", params={"p": p})
    series(d, wave=b.Sine(1000.0, 0.5), drift=plant)
    return lambda t, p: 0.5 * (t > p)


@case(61.0, 20.3, 77.7, span=100.0, intervals=1, step=5e-4, coarse=0.03)
def brief_pulses_in_time(d, p):
    pulses = formula("100.0 * (p < u < p + 0.01) + 100 * exp(-((u - p - 5) / 0.01)**2)", p=p)
    series(d, clock=b.Clock(), pulses=pulses, z=b.Integrator())
    return lambda t, p: (1 + np.sqrt(np.pi)) * (t > p)


@case(1e-3, 2e-3, 5e-4, span=10.0, step=1e-4)
def scheduled_pulses(d, p):
    series(d, pulse=b.Pulse(1.0, p, 0.25), z=b.Integrator())
    return lambda t, p: p * t


@case(1e-12, 3e-12, 1e-11, span=100.0, intervals=100, step=1e-2)
def small_oscillator(d, p):
    """It is too fast for the longest steps, which an atol of 1e-11 would allow."""
    rates = "[x[1], -29 * x[0] - 4 * x[1]]"
    spring = b.ODE(rates, [1e-12, 0], output="x[0] * p / 1e-12", params={"p": p})
    series(d, zero=b.Constant(0.0), spring=spring)
    return lambda t, p: p * np.exp(-2 * t) * (np.cos(5 * t) + 0.4 * np.sin(5 * t))


@case(
    1e-12,
    3e-12,
    1e-15,
    span=10.0,
    intervals=50,
    step=1e-4,
    coarse=1e-3,
    wider={f"{SCIPY}|Modelica": 2e-4},
)
def small_and_from_rest(d, p):
    series(d, step=b.Step(9.7, 0.0, p), ring=b.TransferFunction([3600.0], [1, 0, 3600.0]))
    return lambda t, p: p * (1 - np.cos(60 * np.maximum(t - 9.7, 0)))


@case(1e4, 3e3, 2e4, span=0.5, step=2e-5, coarse=1e-3)
def stiff_lag(d, p):
    series(d, wave=b.Sine(1.0), lag=b.LowPass(p, initial=1.0))
    return lambda t, p: lagged_sine(t, 2 * np.pi, p) + np.exp(-p * t)


def lagged_sine(t, omega, cutoff):
    """Return the response of a lag, from rest, to sin(omega t)."""
    return np.imag((np.exp(1j * omega * t) - np.exp(-cutoff * t)) * cutoff / (cutoff + 1j * omega))


@case(
    0.02,
    0.01,
    0.05,
    span=250.0037,
    step=250.0037 / 1e6,
    tolerance=1e-5,
    coarse=1e-3,
    left_out=TOO_LONG,
    skips=True,
)
def long_run(d, p):
    series(d, wave=b.Sine(100.0, offset=1.0), lag=b.LowPass(p, initial=0.0))
    return lambda t, p: lagged_sine(t, 200 * np.pi, p) + 1 - np.exp(-p * t)


@case(
    0.02,
    0.01,
    0.05,
    start=1.7e9,
    span=10.0,
    step=1e-3,
    tolerance=1e-4,
    coarse=1e-4,
    refused={"Modelica": "Count the time from the start", "BDF": "no step is small enough"},
    skips=True,
    left_out={"controller": "its clock starts at 0"},
)
def large_times(d, p):
    series(d, pulse=b.Pulse(0.125, p, 1.7e9 + 0.0625), z=b.Integrator())
    return lambda t, p: 8 * p * t


@case(1.0, 0.7, 1.3, span=5.0, step=1e-2, coarse=2e-2, refused=NO_DELAYS)
def delayed_feedback(d, p):
    """x' = -x(t - p), with x = 1 until the start."""
    series(d, late=b.Delay(p, initial=1.0), minus=b.Gain(-1.0), x=b.Integrator(1.0))
    d.connect("x", "late")
    terms = range(1, 10)
    return lambda t, p: (
        1 + sum((-np.maximum(t - (k - 1) * p, 0)) ** k / math.factorial(k) for k in terms)
    )


@case(0.5, 0.45, 0.7, span=1.0, intervals=200, step=1e-3, coarse=1e-3, refused=NO_DELAYS)
def delayed_corner(d, p):
    series(d, wave=b.Sine(1.0), limit=b.Saturation(-0.8, p), late=b.Delay(0.07))
    return lambda t, p: np.clip(np.sin(2 * np.pi * np.maximum(t - 0.07, 0)), -0.8, p)


@case(0.2, 0.1, 0.25, span=4.0, step=1e-2, coarse=3e-4, refused=NO_DELAYS)
def variable_delay(d, p):
    d.add("wave", b.Sine(0.5))
    d.add("lag", b.Sine(0.3, p, offset=0.3))
    series(d, late=b.VariableDelay(0.6))
    d.connect("wave", "late.u")
    d.connect("lag", "late.delay")
    return lambda t, p: np.sin(np.pi * np.maximum(t - 0.3 - p * np.sin(0.6 * np.pi * t), 0))


@case(0.1, 0.05, 0.125, span=5.0, step=1e-3)
def sampled_feedback(d, p):
    series(d, hold=b.SampleHold(p), minus=b.Gain(-1.0), x=b.Integrator(1.0))
    d.connect("x", "hold")
    return lambda t, p: (1 - p) ** np.rint(t / p)


@case(1.0, 0.5, 2.0, span=1.0, step=1e-3)
def integrated_noise(d, p):
    series(d, noise=b.Noise(p, 0.1), z=b.Integrator())

    def exact(t, p):
        alone = sb.Diagram()
        alone.add("noise", b.Noise(p, 0.1))
        return np.append(0, np.cumsum(sb.simulate(alone, 1, t_eval=t[:-1])["noise"])) / 10

    return exact


class Guarded(sb.Block):
    most: float

    u, y = sb.Input(), sb.Output()

    def equations(self, v):
        v.y = v.u
        v.require(v.u < self.most, "it is too large")


@case(0.55, 0.3, 0.7, span=1.0, step=1e-3, refused={".*": "it is too large"})
def broken_requirement(d, p):
    series(d, one=b.Constant(1.0), x=b.Integrator(), guard=Guarded(p))


@case(1.0, 0.5, 2.0, span=1.0, step=1e-4, coarse=1e-3, refused={EXPORTS: "black box"})
def python_function(d, p):
    decay = b.StaticMap(lambda u: -u * u, trace=False)
    series(d, decay=decay, gain=b.Gain(p), x=b.Integrator(1.0))
    d.connect("x", "decay")
    return lambda t, p: 1 / (1 + p * t)


@case(0.5, 0.3, 0.7, span=1.0, step=1e-3, intervals=8, coarse=3e-3)
def infinities_that_do_no_harm(d, p):
    """At t = 0 and before p, parts of the formula are infinite or NaN."""
    text = "min(1 / u, 5) + exp(-1 / u) + (1 if u > p and sqrt(u - p) > 0.3 else 0)"
    series(d, clock=b.Clock(), f=formula(text, p=p))

    @np.errstate(divide="ignore")
    def exact(t, p):
        return np.minimum(1 / t, 5) + np.exp(-1 / t) + (t > p + 0.09)

    return exact


def close_loop(d, source, forward):
    """Make y = forward(source - y)."""
    series(d, error=b.Sum("+-"), forward=forward)
    d.add("source", source)
    d.connect("source", "error.u1")
    d.connect("forward", "error.u2")


@case(6.0, 2.0, 0.5, span=2.0, step=1e-4, coarse=1e-3)
def linear_loop(d, p):
    """y = p e + the integral of e, with e = 1 - y."""
    close_loop(d, b.Constant(1.0), b.PID(p, 1.0))
    return lambda t, p: 1 - np.exp(-t / (1 + p)) / (1 + p)


@case(1.0, 0.5, 3.0, span=2.0, step=1e-3)
def nonlinear_loop(d, p):
    """y = p exp(t - y), which Lambert's function solves."""
    close_loop(d, b.Clock(), formula("p * exp(u)", p=p))
    return lambda t, p: special.lambertw(p * np.exp(t)).real


@case(1.0, 0.9, 1.1, span=2.0, step=1e-3, refused={".*": "loop", "Modelica": "(?i)non-?linear"})
def loop_that_loses_its_solution(d, p):
    """y = -p (t - y)^2 has no solution after t = 1 / (4 p)."""
    close_loop(d, b.Clock(), formula("-p * u**2", p=p))
