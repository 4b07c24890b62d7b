"""Find the fan speed at which a server uses the least power. The plant is a Modelica model.

It needs OpenModelica, which compiles Cooling.mo on the first run. It draws fan.svg and fan.png.
"""

import sys
from pathlib import Path

import numpy as np

import seekblocks as sb
from seekblocks import blocks as b

try:
    server = b.Modelica(Path(__file__).with_name("Cooling.mo"), "Cooling.Server")
except sb.Error as error:
    sys.exit(str(error))

# The heat sink settles in about 10 s, so a dither cycle of 5 minutes is slow enough.
seeker = sb.schemes.classic_seeker(
    server, x0=0.9, a=0.02, omega=2 * np.pi / 300, k=6e-6, high_pass=4e-3, low_pass=4e-3,
    bounds=(0.3, 1), cost="power",
)  # fmt: skip
result = sb.simulate(seeker, 2 * 3600, rtol=1e-6)
power = result["plant.power"]
print(f"The fan goes to {result['x'][-1]:.2f} of its highest speed.")
print(f"The power falls from {power[result.t > 60][0]:.1f} W to {power[-1]:.1f} W.")

rooms = [288, 303]
runs = sb.sweep(seeker, 2 * 3600, {"plant.ambient": rooms}, record=["x"], rtol=1e-6)
for kelvin, speed in zip(rooms, runs["x"][:, -1], strict=True):
    print(f"In a room at {kelvin} K, the best speed is {speed:.2f}.")

sb.draw(seeker, "fan.svg")
labels = {"x": "fan speed", "plant.power": "power (W)", "plant.temperature": "chip (K)"}
result.plot(*labels, labels=labels).savefig("fan.png")
