"""Measuring a plant as an engineer would: by sine tests, and by holding its input."""

import warnings

import numpy as np

from seekblocks.blocks.parameters import Value, as_numbers, check, check_finite, check_positive
from seekblocks.diagrams.analysis.findings import listed
from seekblocks.diagrams.design.bench import Bench, Estimates
from seekblocks.diagrams.design.demands import positive
from seekblocks.diagrams.design.measurements import Response, SteadyMap
from seekblocks.diagrams.schemes import wiring
from seekblocks.diagrams.schemes.wiring import Plant
from seekblocks.solver.errors import DesignWarning
from seekblocks.solver.graph.tables import Floats


def response(
    plant: Plant,
    *,
    at: Value,
    omega: Value,
    amplitude: Value,
    cost: str | None = None,
    tolerance: float = 0.005,
    seed: int = 0,
) -> Response:
    """Test a plant with a sine about the input `at`, and return its complex gain at each `omega`.

    The gain is the first harmonic of the settled cost over that of the input, so a lag has a
    negative angle. Each test is run twice, with opposite signs and the same seed. That cancels
    drift and `Noise` that are added to the cost. A test goes on until its result is steady.
    If a wave of the plant's own changes the gain, the result is the mean over that wave.

    Parameters
    ----------
    plant
        A block or a diagram with one input, a function, or an expression in ``u``.
    at
        The input's mean: a number, or a vector whose entries are tested one by one.
    omega
        The frequencies in rad/s.
    amplitude
        The sine's amplitude: one number, or one for each input.
    cost
        The plant's output to measure, if it has several.
    tolerance
        The uncertainty to aim at, as a share of each gain.
    seed
        Chooses the noise.

    Returns
    -------
    Response
        An array with the shape of `omega` followed by that of `at`. It has a `plot` method.

    Warns
    -----
    DesignWarning
        If a gain stays uncertain, because of noise, drift or a plant that does not settle.

    Examples
    --------
    >>> response(b.LowPass(2.0), at=0, omega=[2], amplitude=0.1)[0].round(3)
    np.complex128(0.5-0.5j)
    """
    at, omega = _finite("at", at, 1), _finite("omega", omega, 1)
    amplitude = wiring.per_channel("amplitude", amplitude, at)
    check_positive(omega=omega, amplitude=amplitude)
    pushes = np.diag(np.broadcast_to(amplitude, at.shape).ravel()).reshape(-1, *at.shape)
    frequencies = np.repeat(omega, at.size)
    found = Bench.of_plant(plant, at, cost).sine_tests(
        np.array([at] * len(frequencies)),
        np.concatenate([pushes] * omega.size),
        frequencies,
        positive("tolerance", tolerance),
        seed,
    )
    _warn("gain at omega", frequencies, found)
    values, *others = (part.reshape(omega.shape + at.shape) for part in found)
    return Response(values, omega=omega, **dict(zip(found._fields[1:], others, strict=True)))


def steady_map(
    plant: Plant, points: Value, *, cost: str | None = None, tolerance: float = 0.001, seed: int = 0
) -> SteadyMap:
    """Hold a plant's input at each of `points`, and return the mean cost once it has settled.

    Every test starts from the plant's own initial state. If a wave of its own drives the plant,
    such as a day's weather, the mean is over whole periods of that wave.

    Parameters
    ----------
    plant, cost, seed
        As in `response`.
    points
        A list of inputs, each a number or a vector.
    tolerance
        The uncertainty to aim at, as a share of the spread of the costs.

    Returns
    -------
    SteadyMap
        An array with a cost for each point. It has a `plot` method.

    Warns
    -----
    DesignWarning
        If a cost stays uncertain. It is NaN where the plant fails.

    Examples
    --------
    >>> steady_map("(u - 1)**2", [0, 1, 3]).round(6).tolist()
    [1.0, 0.0, 4.0]
    """
    points = np.atleast_1d(_finite("points", points, 2))
    bench = Bench.of_plant(plant, points[0], cost)
    found = bench.steady_tests(points, positive("tolerance", tolerance), seed)
    _warn("cost at the input", points, found)
    others = dict(zip(found._fields[1:], found[1:], strict=True))
    return SteadyMap(found.values.real.copy(), points=points, **others)


def _warn(what: str, places: Floats, found: Estimates) -> None:
    if found.settled.all():
        return
    first, count = np.argmin(found.settled), np.sum(~found.settled)
    error, after = found.uncertainty[first], f"after {found.duration[first]:.3g} s"
    if np.isnan(error):
        problem = "is NaN, as the plant fails there. Simulate it to see why"
    elif np.isinf(error):
        problem = f"has not settled {after}. The plant drifts, integrates or is unstable"
    else:
        problem = (
            f"is uncertain by {error:.2g} {after}. The plant is noisy, drifts, or does not settle"
        )
    others = f" `settled` is false for {count} of the results." if count > 1 else ""
    message = f"The {what} = {listed(places[first])} {problem}.{others}"
    warnings.warn(message, DesignWarning, stacklevel=3)


def _finite(name: str, value: Value, most_axes: int) -> Floats:
    numbers = np.asarray(as_numbers(name, value))
    check_finite(**{name: numbers})
    kinds = "a number or a vector" if most_axes == 1 else "a list of numbers or of vectors"
    check(name, numbers, numbers.ndim <= most_axes, kinds)
    return numbers
