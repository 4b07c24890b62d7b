"""The rows with state events and resets."""

import atexit
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b

from ..blocks.small_fmu import needs_small_fmu, small_fmu
from .case import NO_DELAYS, NO_EVENTS, case, series

G = 9.81


class Ball(sb.Block):
    restitution: float

    y = sb.Output()
    height, speed = sb.State(initial=1.0), sb.State()

    def equations(self, v):
        v.y = v.height
        v.der.height, v.der.speed = v.speed, -G
        v.when("bounce", v.height < 0, speed=-self.restitution * v.speed)


@np.vectorize
def height(t, restitution):
    speed = np.sqrt(2 * G)
    t += speed / G
    while t > 2 * speed / G:
        t, speed = t - 2 * speed / G, speed * restitution
    return speed * t - G * t * t / 2


@case(0.8, 0.85, 0.9, span=3.0, step=2e-5, coarse=2e-3, refused=NO_EVENTS)
def bouncing_ball(d, p):
    series(d, ball=Ball(p))
    return height


@case(0.5, 0.4, 0.6, span=3.0, step=1e-3, refused={".*": r"ball\.bounce"})
def ball_that_comes_to_rest(d, p):
    series(d, ball=Ball(p))


@case(0.5, 0.3, 0.6, span=10.0, step=1e-4, coarse=2e-3, refused=NO_EVENTS)
def thermostat(d, p):
    """x' = u - x, with u = -1 above p and 1 below -p. It starts above, so the relay acts then."""
    series(d, relay=b.Relay(p, -0.5, high=-1, low=1), x=b.LowPass(1.0, initial=1.0))
    d.connect("x", "relay")

    @np.vectorize
    def exact(t, p):
        x, u = 1.0, -1.0
        while t > (leg := np.log((x - u) / ((end := p if u > 0 else -0.5) - u))):
            t, x, u = t - leg, end, -u
        return u + (x - u) * np.exp(-t)

    return exact


@case(1.0005, 1.001, 1.1, span=1.0, step=2e-5, refused=NO_EVENTS)
def grazed_guard(d, p):
    wave = b.Sine(50.0, p, phase=0.2)
    series(d, wave=wave, above=b.Compare(">", 1.0), count=b.Counter())
    return lambda t, p: np.rint(50 * t)


@case(0.3, 0.2, 0.4, span=40.0, step=1e-4, coarse=1e-3, skips=True, refused=NO_EVENTS)
def events_far_apart_under_a_fast_dither(d, p):
    """x = 0.1 t, with a ripple of 1e-7, turns a relay on at 10 p, which then counts the time."""
    wave = b.Sine(1000.0, 3e-4, offset=0.1)
    series(d, wave=wave, x=b.Integrator(), relay=b.Relay(p, -1.0), z=b.Integrator())
    return lambda t, p: np.maximum(t - 10 * p, 0)


@case(0.13, 0.17, 0.23, span=1.0, intervals=4, step=1e-5, coarse=1e-3, refused=NO_EVENTS)
def chain_of_events(d, p):
    """An integrator resets itself by an edge, which samples the time in the same round."""
    d.add("clock", b.Clock())
    series(d, last=b.TriggeredHold())
    series(d, x=b.ResetIntegrator(), full=b.Compare(">=", p), edge=b.RisingEdge())
    d.add("one", b.Constant(1.0))
    d.connect("one", "x.u")
    d.connect("clock", "last.u")
    d.connect("edge", "x.reset", "last.trigger")
    return lambda t, p: p * np.floor(t / p)


class Swap(sb.Block):
    """Its two states change places in each period, and on a condition."""

    period: float

    y = sb.Output()
    first, second = sb.State(), sb.State()

    def instant(self, k):
        return (k + 1) * self.period

    def update(self, v):
        v.next.first, v.next.second = v.second, v.first

    def equations(self, v):
        v.y, v.der.first, v.der.second = v.first, 1.0, 0.0
        v.when("full", v.first > 0.5, first=v.second, second=0.0)


@case(0.15, 0.13, 0.17, span=1.0, intervals=4, step=1e-4, coarse=1e-3, refused=NO_EVENTS)
def resets_at_instants(d, p):
    series(d, swap=Swap(p))

    @np.vectorize
    def exact(t, p):
        first = second = 0.0
        for length in np.diff([*np.arange(0, t + 1e-9, p), t]):
            first += length
            first, second = (first - 0.5 + second, 0.0) if first > 0.5 else (first, second)
            first, second = (second, first) if np.isclose(length, p) else (first, second)
        return first

    return exact


class Quarrel(sb.Block):
    """From the time `start`, two events set one state: together, or each undoing the other."""

    start: float
    together: bool

    y, mode = sb.Output(), sb.State(discrete=True)

    def equations(self, v):
        v.y, late = v.mode, v.t > self.start
        v.when("up", late & (v.mode < 0.5), mode=1)
        v.when("down", late if self.together else v.mode > 0.5, mode=0)


@case(
    0.55,
    0.3,
    0.7,
    span=1.0,
    step=1e-2,
    refused={".*": r"it\.down.* resets? (a|the same) state", **NO_EVENTS},
)
def clashing_resets(d, p):
    series(d, it=Quarrel(p, together=True))


@case(
    0.55,
    0.3,
    0.7,
    span=1.0,
    step=1e-2,
    refused={".*": r"it\.(up|down)", "Modelica": "too many.* event iterations"},
)
def endless_chain(d, p):
    series(d, it=Quarrel(p, together=False))


class Sawtooth(sb.Block):
    top: float

    y, x = sb.Output(), sb.State()

    def equations(self, v):
        v.y, v.der.x, v.limit.x = v.x, 1.0, np.where(v.x >= self.top, 0, v.x)


@case(
    1.0,
    0.7,
    1.3,
    span=2.5,
    intervals=2,
    step=1e-4,
    coarse=1e-3,
    refused={"(?!controller).*": r"v\.when"},
)
def reset_by_a_limit(d, p):
    series(d, saw=Sawtooth(p))
    return lambda t, p: t % p


@case(0.25, 0.35, 0.15, span=2.0, step=2e-3, coarse=2e-3, refused=NO_DELAYS)
def event_through_a_delay(d, p):
    series(d, clock=b.Clock(), relay=b.Relay(p, -1.0), late=b.Delay(0.1), z=b.Integrator())
    return lambda t, p: np.maximum(t - p - 0.1, 0)


@case(2.0, 1.0, 5.0, span=1.0, step=1e-3, coarse=1e-6, refused=NO_EVENTS)
def first_value_behind_an_event(d, p):
    series(d, one=b.Constant(1.0), relay=b.Relay(0.5, 0.0, high=p), lag=b.LowPass(1.0))
    return lambda t, p: np.full(len(t), p)


@case(0.55, 0.35, 0.75, span=1.0, step=1e-3, refused=NO_EVENTS)
def run_that_ends(d, p):
    series(d, one=b.Constant(1.0), x=b.Integrator())
    series(d, full=b.Compare(">", p), end=b.Terminate())
    d.connect("x", "full")
    return lambda t, p: np.where(t < p, t, np.nan)


@case(
    2.0,
    1.0,
    3.0,
    span=1.0,
    step=1e-3,
    refused={"C|FMU|Modelica": "lag: it is a compiled model"},
)
def compiled_model(d, p):
    if needs_small_fmu.args[0]:
        pytest.skip(needs_small_fmu.kwargs["reason"])
    atexit.register(shutil.rmtree, folder := tempfile.mkdtemp())
    series(d, one=b.Constant(1.0), lag=b.FMU(small_fmu(Path(folder)), start_values={"k": p}))
    return lambda t, p: 1 - np.exp(-p * t)
