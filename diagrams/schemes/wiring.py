"""The checks and the wiring that the schemes have in common."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from seekblocks import blocks as b
from seekblocks.blocks.block import Block
from seekblocks.blocks.demodulators import check_waveform
from seekblocks.blocks.parameters import (
    Parameter,
    Value,
    as_numbers,
    check,
    check_finite,
    check_positive,
    show,
)
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.ports import find_port
from seekblocks.diagrams.schemes.bounds import FOR_PAIRS, as_pairs, holds, warn_if_ambiguous
from seekblocks.solver.errors import ParameterError

if TYPE_CHECKING:
    import scipy.optimize

Plant: TypeAlias = Block | Diagram | Callable[[Any], Any] | str
Bounds: TypeAlias = "tuple[Value, Value] | scipy.optimize.Bounds | None"


def start(x0: Value) -> Value:
    """Return `x0` as a number or a vector."""
    x0 = as_numbers("x0", x0)
    check_finite(x0=x0)
    check("x0", x0, np.ndim(x0) <= 1, "a number or a vector")
    return x0


def per_channel(name: str, value: Value, x0: Value) -> Value:
    """Return `value` as one number, or as one for each entry of `x0`."""
    value = as_numbers(name, value)
    if np.size(value) == 1:
        return np.asarray(value).item()
    check(name, value, np.shape(value) == np.shape(x0), f"one number, or as long as x0, {show(x0)}")
    return value


def distinct(name: str, frequencies: Value, x0: Value) -> Value:
    """Return `frequencies` in the shape of `x0`."""
    values = as_numbers(name, frequencies)
    check_positive(**{name: values})
    fits = np.ndim(values) <= 1 and np.size(values) == np.size(x0)
    check(name, values, fits, f"as long as x0, {show(x0)}")
    check(name, values, len(np.unique(values)) == np.size(values), "different for each input")
    return as_numbers(name, np.reshape(values, np.shape(x0)))


def limits(bounds: Bounds, x0: Value) -> tuple[Value, Value]:
    """Return the two sides of `bounds`, with an infinite one for None."""
    try:
        lower, upper = _sides(bounds, x0)
    except ParameterError as error:
        if np.size(x0) > 1 and holds(as_pairs(bounds), x0):
            raise ParameterError(f"{error} {FOR_PAIRS}") from None
        raise
    warn_if_ambiguous(bounds, x0, read_as_pairs=False)
    return lower, upper


def _sides(bounds: Any, x0: Value) -> tuple[Value, Value]:
    try:
        lower, upper = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    except (TypeError, ValueError):
        raise ParameterError(f"bounds must be (lower, upper), not {bounds!r:.80}.") from None
    lower = -np.inf if lower is None else per_channel("the lower bound", lower, x0)
    upper = np.inf if upper is None else per_channel("the upper bound", upper, x0)
    shown = f"({show(lower)}, {show(upper)})"
    if not np.all(lower < upper):
        raise ParameterError(f"bounds must be (lower, upper) with lower < upper, not {shown}.")
    check("x0", x0, (lower <= x0) & (x0 <= upper), f"within the bounds, {shown}")
    return lower, upper


def first_hessian(xi1_0: Value, x0: Value) -> Value:
    """Return the Hessian that `xi1_0` is the inverse of, in the shape that goes with `x0`."""
    xi1_0, shape = as_numbers("xi1_0", xi1_0), np.shape(x0) * 2
    check("xi1_0", xi1_0, np.shape(xi1_0) in ((), shape), f"a number, or of shape {shape}")
    matrix = xi1_0 if np.ndim(xi1_0) else np.diag(np.full(np.size(x0), xi1_0))
    regular = np.isfinite(matrix).all() and np.linalg.matrix_rank(matrix) == len(matrix)
    check("xi1_0", xi1_0, regular, "finite and invertible")
    return np.linalg.inv(matrix).reshape(shape)


def add_wave(
    d: Diagram, name: str, omega: Parameter, waveform: str = "sine", lag: Value = 0.0
) -> None:
    """Add sin(omega t - lag), or the square or triangle wave in step with it."""
    check_waveform(waveform)
    wave, function = {
        "sine": (b.Oscillator, r"\sin"),
        "square": (b.SquareWave, r"\mathrm{sq}"),
        "triangle": (b.TriangleWave, r"\mathrm{tri}"),
    }[waveform]
    angle = r"@theta\,t-\varphi" if np.any(lag) else r"@theta\,t"
    d.add(name, wave.from_omega(omega, -np.pi / 2 - lag), label=f"${function}({angle})$")


def add_probe(d: Diagram, x0: Value, a: Parameter, bounds: Bounds) -> str:
    """Add "x" plus `a` times the input of "amplitude". Return the source of the plant's input."""
    d.add("amplitude", b.Gain(a))
    d.add("probe", b.Sum("++"))
    if bounds is None:
        d.add("x", b.Integrator(x0))
    else:
        lower, upper = limits(bounds, x0)
        check("a", a.value, 2 * a.value <= upper - lower, "at most half the width of the bounds")
        d.add("x", b.Integrator(x0, lower=lower, upper=upper, margin=a))
        d.add("bounds", b.Saturation(lower, upper))
        d.connect("probe", "bounds")
    d.connect("x", "probe.u1", label="$x$")
    d.connect("amplitude", "probe.u2")
    return "probe" if bounds is None else "bounds"


def as_block(name: str, given: Plant) -> Block | Diagram:
    """Return a block or a diagram as it is, and a function or a formula as a `StaticMap`."""
    if isinstance(given, type):
        raise ParameterError(f"The {name} is the class {given.__name__}. Call it to make one.")
    return given if isinstance(given, Block | Diagram) else b.StaticMap(given)


def add_plant(d: Diagram, plant: Plant, source: str, cost: str | None) -> str:
    """Add "plant", fed by `source`. Return the port of its cost."""
    d.add("plant", as_block("plant", plant))
    inputs, outputs = d.blocks["plant"].inputs, list(d.blocks["plant"].outputs)
    if len(inputs) != 1:
        raise ParameterError(
            f"The plant must have one input, not {len(inputs)}. Make it a diagram whose one input "
            "is the vector to seek over, with Select blocks to split that."
        )
    if not outputs:
        raise ParameterError('The plant has no output. Give it its cost: output("y", "block").')
    if cost is None and len(outputs) > 1:
        raise ParameterError(f"The plant has the outputs {', '.join(outputs)}. Name one as `cost`.")
    d.connect(source, "plant")
    return "plant" if cost is None else f"plant.{cost}"


def check_maximize(maximize: object) -> None:
    """Demand one truth value, as it serves for all inputs."""
    is_single = not isinstance(maximize, np.ndarray) or maximize.size == 1
    check("maximize", maximize, is_single and maximize in (True, False), "True or False")


def add_conditioning(d: Diagram, source: str, high_pass: float | None, maximize: bool) -> str:
    """Add "high_pass" and "negate" after `source`, as asked for. Return the last of them."""
    check_maximize(maximize)
    stages = [source]
    if high_pass is not None:
        d.add("high_pass", b.HighPass(cutoff("high_pass", high_pass)))
        stages.append("high_pass")
    if maximize:
        d.add("negate", b.Gain(-1.0), label="$-1$")
        stages.append("negate")
    d.chain(*stages)
    return stages[-1]


def add_descent(d: Diagram, source: str, law: Block, low_pass: float | None) -> None:
    """Close the loop from the raw estimate at `source`, through "gradient" and "law", to "x"."""
    if low_pass is not None:
        d.add("gradient", b.LowPass(cutoff("low_pass", low_pass), initial=0.0))
        d.connect(source, "gradient")
        source = "gradient"
    d.add("law", law)
    d.connect(source, "law.gradient")
    d.connect("law", "x")


def add_estimator(
    d: Diagram, cost: str, a: Value, high_pass: float | None, maximize: bool, waveform: str = "sine"
) -> None:
    """Add "M", and "times_M" on the conditioned `cost`. The caller feeds "M" with the dither."""
    d.add("M", b.GradientDemodulator(a, waveform))
    measured = add_conditioning(d, cost, high_pass, maximize)
    d.add("times_M", b.Mixer())
    d.connect(measured, "times_M.u1")
    d.connect("M", "times_M.u2")


def source_of(d: Diagram, target: str) -> str:
    """Return the output that feeds the input `target`."""
    port = find_port(d, target, "input")
    return next(source for source, end in d.connections if end == port)


def insert(d: Diagram, name: str, block: Block, *targets: str, port: str = "u") -> None:
    """Add `block` in the wire that feeds `targets`, which then goes to its input `port`."""
    source = source_of(d, targets[0])
    d.disconnect(*targets)
    d.add(name, block)
    d.connect(source, f"{name}.{port}")
    d.connect(name, *targets)


def check_arguments(**values: Value) -> None:
    """Demand positive numbers, under the names that the user gave them by."""
    check_positive(**{name: as_numbers(name, value) for name, value in values.items()})


def single_input(scheme: str, x0: Value) -> Value:
    """Return `x0` for a scheme that can move only one input."""
    x0 = start(x0)
    check("x0", x0, np.size(x0) == 1, f"one number, as {scheme} moves a single input")
    return x0


def cutoff(name: str, value: Value) -> float:
    """Return a filter's cutoff, checked under the name that the user gave it by."""
    value = as_numbers(name, value)
    check(name, value, np.ndim(value) == 0 and 0 < value < np.inf, "one positive number, in rad/s")
    return float(value)
