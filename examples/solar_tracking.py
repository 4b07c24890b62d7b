"""Track a PV module's maximum power through a cloudy day, with a noisy meter and a limited duty.

The module sits behind a boost converter, and the seeker sets the converter's duty. Without a file,
the script invents a day and writes it to sunlight.csv. It draws solar.svg and solar.png.
"""

import argparse

import numpy as np

import seekblocks as sb
from seekblocks import blocks as b

HOUR = 3600


def write_cloudy_day(path):
    minutes = np.arange(6 * 60, 18 * 60 + 1)
    clear = 950 * np.sin(np.pi * (minutes / 60 - 6) / 12)
    clouds = np.convolve(np.random.default_rng(1).normal(size=len(minutes)), np.hanning(15), "same")
    light = clear * (1 - 0.7 / (1 + np.exp(3 - 2 * clouds)))
    with open(path, "w") as file:
        print("time,irradiance", file=file)
        for minute, value in zip(minutes, light, strict=True):
            print(f"{minute // 60:02}:{minute % 60:02},{value:.1f}", file=file)
    return path


def module_in_the_sun(sun):
    """The cells are warmer than the air, by 30 K in full sun, which moves the best voltage."""
    d = sb.Diagram("module")
    d.add("sun", sun)
    d.add("warming", b.StaticMap("15 + 0.03 * u"))
    d.add("module", b.PVModule(irradiance=None, temperature=None))
    d.chain("sun", "warming", "module.temperature")
    d.connect("sun", "module.irradiance")
    return d


def installation(sun):
    """From the duty to the logarithm of the metered power, whose slope is similar in any light."""
    d = module_in_the_sun(sun)
    d.add("converter", b.BoostConverter(bus_voltage=48, inductance=2e-3, capacitance=0.01))
    d.add("noise", b.Noise(std=0.3, period=1))
    d.add("meter", b.Sum("++"))
    d.add("log", b.StaticMap("log(10 + max(u, 0))"))
    d.input("duty", "converter.duty")
    d.connect("converter", "module.voltage")
    d.connect("module.current", "converter.current")
    d.chain("module.power", "meter.u1", "log")
    d.connect("noise", "meter.u2")
    d.output("reading", "log")
    return d


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?", help="a table of times and irradiance in W/m^2")
parser.add_argument("column", nargs="?", default="irradiance", help="the irradiance's column")
arguments = parser.parse_args()
try:
    path = arguments.file or write_cloudy_day("sunlight.csv")
    sun = b.TimeSeries.from_file(path, values=arguments.column)
except sb.Error as error:
    parser.error(str(error))

tracker = sb.schemes.classic_seeker(
    installation(sun),
    x0=0.52,
    a=0.008,
    omega=2 * np.pi / 10,
    k=1e-4,
    low_pass=0.1,
    high_pass=0.1,
    maximize=True,
    bounds=(0.3, 0.55),
)
t = np.linspace(sun.t[0], sun.t[-1], 4001)
span = {"t_end": t[-1], "t_start": t[0], "t_eval": t}
result = sb.simulate(tracker, **span, rtol=1e-4, atol=1e-4)

# The power that each of 41 fixed voltages would have given.
survey = module_in_the_sun(sun)
survey.add("voltage", b.Constant(30))
survey.connect("voltage", "module.voltage")
voltages = {"voltage.value": np.linspace(24, 36, 41)}
runs = sb.sweep(survey, values=voltages, record=["module.power"], **span)
powers = np.maximum(runs["module.power"], 0)

available = np.trapezoid(powers.max(axis=0), t) / HOUR
tracked = np.trapezoid(result["plant.module.power"], t) / HOUR
fixed = np.trapezoid(powers, t).max() / HOUR
print(f"The day offers {available:.0f} Wh, and the seeker collects {tracked / available:.2%}.")
print(f"The best fixed voltage, chosen with hindsight, collects {fixed / available:.2%}.")

sb.draw(tracker, "solar.svg", expand="plant")
labels = {"plant.module.power": "power (W)", "plant.converter": "voltage (V)", "x": "duty"}
result.plot(*labels, labels=labels).savefig("solar.png")
