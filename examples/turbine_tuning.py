"""Tune the gain k of a wind turbine's torque law, k w^2, in gusty wind.

The seeker sees the generator's power and an anemometer that is noisy and reads 10% high. Without a
file, the script invents a Cp table and writes it to cp.csv. It draws turbine.svg and turbine.png.
"""

import argparse

import numpy as np

import seekblocks as sb
from seekblocks import blocks as b

RADIUS, INERTIA = 63, 4e7
FIRST_GAIN = 0.8e6
HOUR = 3600


def write_cp_table(path):
    ratios = np.arange(2, 14.5, 0.5)
    cp = 0.47 * (ratios / 8) ** 3 * np.exp(1.5 * (1 - (ratios / 8) ** 2))
    np.savetxt(path, np.column_stack([ratios, cp]), "%.5g", ",", header="ratio,cp", comments="")
    return path


def turbine(rotor):
    """From log(k / FIRST_GAIN) to the power over the cube of the measured wind."""
    d = sb.Diagram("turbine")
    d.add("gain", b.StaticMap(f"{FIRST_GAIN} * exp(u)"))
    d.add("gusts", b.Noise(std=3, period=2))
    d.add("smoothing", b.LowPass(cutoff=0.02, initial=0))
    d.add("wind", b.StaticMap("8 + u"))
    d.add("rotor", rotor)
    d.add("noise", b.Noise(std=0.1, period=2))
    d.add("readings", b.Stack(3))
    d.add("efficiency", b.StaticMap("log(u[0]) - 3 * log(1.1 * u[1] + u[2])"))
    d.input("setting", "gain")
    d.connect("gain", "rotor.gain")
    d.chain("gusts", "smoothing", "wind", "rotor.wind")
    d.connect("rotor.power", "readings.u1")
    d.connect("wind", "readings.u2")
    d.chain("noise", "readings.u3", "efficiency")
    d.output("y", "efficiency")
    return d


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?", help="Cp over the tip-speed ratio, or that and the pitch")
try:
    path = parser.parse_args().file or write_cp_table("cp.csv")
    rotor = b.WindRotor.from_file(path, radius=RADIUS, inertia=INERTIA, wind=None)
except sb.Error as error:
    parser.error(str(error))

# The dither is much slower than the rotor, whose stored energy would otherwise distort the power.
tuner = sb.schemes.classic_seeker(
    turbine(rotor),
    x0=0,
    a=0.12,
    omega=2 * np.pi / 900,
    k=3e-4,
    low_pass=1e-3,
    high_pass=1e-3,
    maximize=True,
    bounds=(-1, 2),
)
result = sb.simulate(tuner, 24 * HOUR, rtol=1e-6)

share = result["plant.rotor.cp"] / rotor.values.max()
first, last = result.t < HOUR / 2, result.t > 18 * HOUR
print(f"The gain goes from {FIRST_GAIN:.3g} to {FIRST_GAIN * np.exp(result['x'][-1]):.3g} N m s^2.")
print(f"Cp goes from {share[first].mean():.1%} to {share[last].mean():.1%} of the table's best.")

sb.draw(tuner, "turbine.svg", expand="plant")
labels = {"plant.wind": "wind (m/s)", "plant.gain": "$k$", "plant.rotor.cp": "$C_p$"}
result.plot(*labels, labels=labels).savefig("turbine.png")
