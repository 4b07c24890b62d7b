"""A vehicle that knows neither where it is nor where it points finds the source of a signal.

It drives at a constant speed, and turns less sharply while its noisy reading rises, so that its
circles drift uphill. Without a file, the script invents a field and writes it to field.csv. It
draws vehicle.svg and source.png.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

import seekblocks as sb
from seekblocks import blocks as b


def write_field(path):
    x, y = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 20, 21), np.linspace(0, 14, 15)))
    strength = 1 / (1 + ((x - 14.3) / 9) ** 2 + ((y - 9.4 + 0.03 * (x - 14.3) ** 2) / 6) ** 2)
    np.savetxt(path, np.column_stack([x, y, strength]), "%.5g", ",", header="x,y,strength")
    return path


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?", help="a table of x, y and the signal's strength, on a grid")
try:
    field = b.TableMap.from_file(parser.parse_args().file or write_field("field.csv"))
except sb.Error as error:
    parser.error(str(error))
if field.values.ndim != 2:
    parser.error("the table needs two arguments, x and y.")

xs, ys = field.points
size, contrast = min(np.ptp(xs), np.ptp(ys)), np.ptp(field.values)
start = [xs[0] + 0.15 * np.ptp(xs), ys[0] + 0.7 * np.ptp(ys)]
turn_rate, radius, quick = 3.0, size / 40, 30.0

d = sb.Diagram("source seeker")
d.add("vehicle", b.Unicycle(speed=turn_rate * radius, initial=start))
d.add("field", field)
d.add("noise", b.Noise(std=0.002 * contrast, period=0.05))
d.add("sensor", b.Sum("++"))
d.add("rise", b.HighPass(cutoff=quick))
d.add("steering", b.Gain(10 * quick / contrast))
d.add("circling", b.Constant(turn_rate))
d.add("turn", b.Sum("+-"))
d.add("rudder", b.Saturation(-2 * turn_rate, 2 * turn_rate))
d.chain("vehicle.position", "field", "sensor.u1", "rise", "steering", "turn.u2", "rudder")
d.connect("rudder", "vehicle.turn_rate")
d.connect("noise", "sensor.u2")
d.connect("circling", "turn.u1")
result = sb.simulate(d, 300, t_eval=np.linspace(0, 300, 6001), rtol=1e-6)

track = result["vehicle.position"]
centre = track[result.t > 280].mean(axis=0)
i, j = np.unravel_index(field.values.argmax(), field.values.shape)
print(f"It ends circling ({centre[0]:.2f}, {centre[1]:.2f}).")
print(f"The table's strongest point is ({xs[i]:g}, {ys[j]:g}).")

sb.draw(d, "vehicle.svg")
figure = Figure(layout="constrained")
axes = figure.subplots(subplot_kw={"aspect": "equal", "xlabel": "$x$", "ylabel": "$y$"})
axes.contour(xs, ys, field.values.T, 12, colors="0.75", linewidths=0.8)
axes.plot(*track.T, linewidth=0.6)
axes.plot(*start, "o", *centre, "*")
figure.savefig("source.png")
