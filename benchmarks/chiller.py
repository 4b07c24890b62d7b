"""A thousand chillers for a day, each with its own seed, start, gains and delay, against C.

The plant has a PID loop, a rate limit, a delay, noise and a sampled meter.
"""

import numpy as np

import seekblocks as sb
from seekblocks import blocks as b

DAY = 86400.0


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
