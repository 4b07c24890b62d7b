"""The experiments of Poveda and Krstić, "Fixed-Time Newton-Like Extremum Seeking"."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from seekblocks import blocks as b
from seekblocks.blocks.block import Block
from seekblocks.blocks.parameters import Value
from seekblocks.diagrams.figures import plots
from seekblocks.diagrams.figures.drawing import draw
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.run.results import Result
from seekblocks.diagrams.run.simulation import simulate
from seekblocks.diagrams.run.studies.runs import Runs
from seekblocks.diagrams.run.studies.sweeps import sweep
from seekblocks.diagrams.schemes import extremum_seeker
from seekblocks.solver.errors import Error
from seekblocks.solver.files import atomic
from seekblocks.solver.graph.tables import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLANT = b.QuadraticMap(H=[[4, 1], [1, 2]], b=[-4, -6], c=11)
INVERSE_HESSIAN = np.linalg.inv(PLANT.H)
OPTIMUM = -INVERSE_HESSIAN @ PLANT.b
LEAST_COST = PLANT.c + PLANT.b @ OPTIMUM / 2

ONE_START_LAW, MANY_STARTS_LAW = b.FixedTimeLaw(k=0.025), b.FixedTimeLaw(k=0.03085)

TOLERANCE = 0.05
"""How close to the optimum x must stay, to count as settled."""

_LABELS = {
    "x": "$x$",
    "x[0]": "$x_1$",
    "x[1]": "$x_2$",
    "plant": r"$\phi(z)$",
    "t": "$t$ (s)",
    "settling time": "settling time (s)",
}
_ENTRIES = {"[0,0]": "11", "[0,1]": "12", "[1,1]": "22"}


def seeker(law: Block, *, eps2: float, x0: Value = (-8, 9), low_pass: float | None = 10) -> Diagram:
    """Return the paper's scheme. It gives no theta, initial states or cutoff, so those are ours."""
    return extremum_seeker(
        PLANT, law, x0, a=0.1, theta=(500, 700), eps1=0.1, eps2=eps2, xi1_0=0.3, low_pass=low_pass
    )


def one_start() -> dict[str, Result]:
    """Run the first experiment: the fixed-time law and the plain Newton law, from one start."""
    laws = {"fixed-time": ONE_START_LAW, "Newton": b.NewtonLaw(ONE_START_LAW.k)}
    record = ["x", "plant", "gradient", "riccati", "riccati_low_pass"]
    return {
        name: simulate(seeker(law, eps2=10), 160, t_eval=_times(160, 3200), record=record)
        for name, law in laws.items()
    }


def many_starts() -> Runs:
    """Run the second experiment: 50 starts at random in [-10, 10]^2, with T* = 100."""
    starts = np.random.default_rng(0).uniform(-10, 10, (50, 2))
    d = seeker(MANY_STARTS_LAW, eps2=6.25, low_pass=None)
    return sweep(d, 120, {"x.initial": starts}, t_eval=_times(120, 1000), record=["x", "plant"])


def reproduce(out: Path) -> None:
    """Write the figures and their numbers into the folder `out`, and print the settling times."""
    out = Path(out)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise Error(f"Cannot make the folder {out}: {error.strerror}. Choose another.") from error
    _write_scheme(out)
    results, runs = one_start(), many_starts()
    _write_one_start(results, out)
    _write_many_starts(runs, out)
    print(_summary(results, runs))
    print(f"The figures and their numbers are in {out}.")


def _times(t_end: float, count: int) -> Floats:
    """Return nearly even times. Even ones would all meet the dither's 1 ms in one phase."""
    times = np.linspace(0, t_end, count + 1)
    times[1:-1] += np.random.default_rng(1).uniform(0, 1e-3, count - 1)
    return times


def _write_scheme(out: Path) -> None:
    from seekblocks.diagrams.figures.painting import render

    figure = draw(seeker(ONE_START_LAW, eps2=10, low_pass=None), out / "scheme.pdf")
    with atomic(out / "scheme.png") as temporary:
        temporary.write_bytes(render(figure, "png"))


def _write_one_start(results: dict[str, Result], out: Path) -> None:
    marks: dict[str, Any] = {"bound": ONE_START_LAW.settling_bound, "labels": _LABELS}
    _save(plots.signals(results, "x", target=OPTIMUM, **marks), out / "one_start_x")
    _save(_inverse_hessian(results["fixed-time"]), out / "one_start_xi1")
    results["fixed-time"].save(out / "one_start_fixed_time.csv")
    results["Newton"].save(out / "one_start_newton.csv")


def _inverse_hessian(result: Result) -> "Figure":
    """Plot the distinct entries of xi1, raw and low-passed."""
    versions = {
        name: Result(result.t, {"xi1": result[signal]}, {}, ("xi1",), result.method)
        for name, signal in {"raw": "riccati", "low-passed": "riccati_low_pass"}.items()
    }
    symbols = {f"xi1{index}": rf"$\xi_{{1,{digits}}}$" for index, digits in _ENTRIES.items()}
    return plots.signals(versions, *symbols, target=INVERSE_HESSIAN, labels=_LABELS | symbols)


def _write_many_starts(runs: Runs, out: Path) -> None:
    marks: dict[str, Any] = {"bound": MANY_STARTS_LAW.settling_bound, "labels": _LABELS}
    overview = runs.plot("x", "plant", target={"plant": LEAST_COST}, **marks)
    overview.axes[1].set_yscale("log")
    _save(overview, out / "many_starts")
    _save(plots.settling(runs, "x", OPTIMUM, TOLERANCE, **marks), out / "many_starts_settling")
    small = runs.plot("x", **marks)
    small.set_size_inches(4.6, 1.9)
    _save(small, out / "convergence")
    runs.save(out / "many_starts.csv")
    runs.table(
        settling_time=runs.settling_time("x", OPTIMUM, TOLERANCE),
        error_after_bound=_error_after(runs, MANY_STARTS_LAW.settling_bound),
    ).save(out / "many_starts_settling.csv")


def _save(figure: "Figure", stem: Path) -> None:
    import matplotlib.pyplot as plt

    try:
        with atomic(stem.with_suffix(".png")) as temporary:
            figure.savefig(temporary, dpi=150)
        # The layout is settled now, and working it out again would double the time.
        figure.set_layout_engine("none")
        with atomic(stem.with_suffix(".pdf")) as temporary:
            figure.savefig(temporary, metadata={"CreationDate": None})
    finally:
        plt.close(figure)


def _error_after(data: Result | Runs, time: float) -> Floats:
    """Return the largest distance of x from the optimum from `time` on."""
    return np.asarray(np.max(data.distance("x", OPTIMUM)[..., data.t >= time], axis=-1))


def _summary(results: dict[str, Result], runs: Runs) -> str:
    """Return a table of the measured settling times against T*."""
    rows: list[tuple[str, Result | Runs, float]] = [
        ("one start, fixed-time law", results["fixed-time"], ONE_START_LAW.settling_bound),
        ("one start, Newton law", results["Newton"], ONE_START_LAW.settling_bound),
        (f"{len(runs)} starts, the worst", runs, MANY_STARTS_LAW.settling_bound),
    ]
    lines = [f"{'':27}{f'within {TOLERANCE} from':>18}{'T*':>10}{'|x - z*| after T*':>20}"]
    for name, data, bound in rows:
        settled = np.max(data.settling_time("x", OPTIMUM, TOLERANCE))
        when = f"{settled:.1f} s" if np.isfinite(settled) else f"not by {data.t[-1]:g} s"
        error = np.max(_error_after(data, bound))
        lines.append(f"{name:27}{when:>18}{bound:>8.1f} s{error:>20.4f}")
    return "\n".join(lines)
