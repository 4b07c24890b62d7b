"""CPU time to draw diagrams as PDF, each in a new process, so that loading libraries counts.

Run ``python benchmarks/figures.py``. The yardstick is a first matplotlib plot saved as PDF.
"""

import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import seekblocks as sb
from seekblocks import blocks as b

REPEATS = 3


def paper() -> sb.Diagram:
    """Return the fixed-time Newton seeker."""
    plant = b.QuadraticMap([[4, 1], [1, 2]], [-4, -6], 11)
    return sb.schemes.extremum_seeker(
        plant, b.FixedTimeLaw(0.025), (-8, 9), a=0.1, theta=(5, 7), eps1=0.1, eps2=10, low_pass=10
    )


def tangle(size: int, reach: int) -> sb.Diagram:
    """Return blocks whose inputs come at random from those within `reach` of them in number."""
    rng = random.Random(0)
    kinds = [b.Sum("+-"), b.Product(), b.Gain(2), b.LowPass(1), b.Integrator(), b.NewtonLaw(1)]
    d = sb.Diagram()
    for i in range(size):
        d.add(f"b{i}", rng.choice(kinds))
    for i in range(size):
        for port in d.blocks[f"b{i}"].inputs:
            d.connect(f"b{(i - rng.randint(1, reach)) % size}", f"b{i}.{port}")
    return d


def plot(path: Path) -> None:
    """Save a line with a formula for a title."""
    from matplotlib.figure import Figure

    figure = Figure()
    figure.subplots().plot([0, 1])
    figure.suptitle(r"$\phi(z)$")
    figure.savefig(path)


CASES: dict[str, Callable[[Path], object]] = {
    "a matplotlib plot": plot,
    "the paper's scheme": lambda path: sb.draw(paper(), path),
    "the same in 250 pt": lambda path: sb.draw(paper(), path, width=250),
    "30 blocks, wired at random": lambda path: sb.draw(tangle(30, 30), path),
    "200 blocks, wired to near ones": lambda path: sb.draw(tangle(200, 5), path),
    "200 blocks, wired at random": lambda path: sb.draw(tangle(200, 200), path),
}


def measure(name: str) -> tuple[float, ...]:
    """Return the times of a first and of a second call."""
    times = []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(2):
            start = time.process_time()
            CASES[name](Path(folder, "figure.pdf"))
            times.append(time.process_time() - start)
    return tuple(times)


def edit() -> tuple[float, float]:
    """Return the median and the longest time to redraw 200 pinned blocks after moving one."""
    from seekblocks.diagrams.figures.canvas import canvas

    d, rng, times = tangle(200, 5), random.Random(0), []
    positions = d.figure["positions"] = sb.layout(d).positions
    canvas(d)
    for _ in range(30):
        name = rng.choice(list(positions))
        positions[name][1] = float(positions[name][1]) + 10
        start = time.process_time()
        canvas(d)
        times.append(time.process_time() - start)
    return statistics.median(times), max(times)


def main() -> None:
    """Print the least of a few runs of each case."""
    print(f"{'':32} first call  again  first / plot")
    yardstick = 0.0
    for name in CASES:
        command = [sys.executable, __file__, name]
        runs = [map(float, subprocess.check_output(command).split()) for _ in range(REPEATS)]
        first, again = map(min, zip(*runs, strict=True))
        yardstick = yardstick or first
        print(f"{name:32} {first:8.1f} s {again:4.1f} s {first / yardstick:13.1f}")
    print("moving one of 200 pinned blocks: median {:.3f} s, longest {:.3f} s".format(*edit()))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(*measure(sys.argv[1]))
    else:
        main()
