"""Interpolation on a rectangular grid, in operations that compile."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from seekblocks.blocks.parameters import Value, as_numbers, check_finite
from seekblocks.solver.errors import ParameterError
from seekblocks.solver.graph.arrays import lookup
from seekblocks.solver.graph.tables import Floats

MOST_ARGUMENTS = 4
"""How many axes a table may have."""

MOST_VALUES = 1_000_000
"""How many values a table may hold. It halves with a third axis, and again with a fourth."""


class Grid:
    """A table's values between its points. Beyond them, the edge value holds.

    A smooth one is a cubic Hermite polynomial in each cell, so its gradient is continuous.
    """

    def __init__(self, points: Any, values: Floats, smooth: bool) -> None:
        self.axes: tuple[Floats, ...] = points if isinstance(points, tuple) else (points,)
        _check_grid(self.axes, values)
        self._smooth = smooth
        self._strides = [math.prod(values.shape[i + 1 :]) for i in range(values.ndim)]
        # Each table is keyed by how often it is differentiated along each axis.
        tables: dict[tuple[int, ...], Floats] = {(): values}
        try:
            with np.errstate(over="raise", invalid="raise"):
                for i, axis in enumerate(self.axes):
                    sloped = {(*key, 1): _slopes(axis, x, i) for key, x in tables.items() if smooth}
                    tables = {(*key, 0): table for key, table in tables.items()} | sloped
        except FloatingPointError:
            raise ParameterError(
                "its slopes are too large to compute. Scale the values, or remove points that "
                "nearly coincide."
            ) from None
        self._tables = {key: table.ravel() for key, table in tables.items()}

    def __call__(self, arguments: Sequence[Value]) -> Value:
        cells, weights = zip(*map(self._locate, self.axes, arguments), strict=True)
        first = sum(cell * stride for cell, stride in zip(cells, self._strides, strict=True))
        total = 0.0
        for corner in itertools.product((0, 1), repeat=len(self.axes)):
            index = first + np.dot(corner, self._strides)
            for orders, table in self._tables.items():
                factors = zip(weights, orders, corner, strict=True)
                total = total + lookup(table, index) * math.prod(w[i][j] for w, i, j in factors)
        return total

    def _locate(self, axis: Floats, x: Value) -> tuple[Value, list[tuple[Value, Value]]]:
        """Return the cell of `x`, and the weights of the values and slopes at its two ends."""
        x = np.clip(x, axis[0], axis[-1])
        cell = np.searchsorted(axis[1:-1], x, side="right") if len(axis) > 2 else 0
        width = lookup(np.diff(axis), cell)
        s = (x - lookup(axis, cell)) / width
        if not self._smooth:
            return cell, [(1 - s, s)]
        rise, bulge = s * s * (3 - 2 * s), width * s * (1 - s)
        return cell, [(1 - rise, rise), (bulge * (1 - s), -bulge * s)]


def as_points(points: Any) -> Floats | tuple[Floats, ...]:
    """Return a table's one axis as an array, or its several as a tuple of arrays."""
    nested = isinstance(points, list | tuple | np.ndarray) and np.iterable(points)
    if not (nested and len(points) and np.iterable(points[0])):
        return np.atleast_1d(as_numbers("points", points))
    if len(points) > MOST_ARGUMENTS:
        raise ParameterError(
            f"points has {len(points)} axes, and the limit is {MOST_ARGUMENTS}. Give one list of "
            "points for each argument, not one pair for each value."
        )
    axes = tuple(np.atleast_1d(as_numbers("points", axis)) for axis in points)
    return axes if len(axes) > 1 else axes[0]


def _check_grid(axes: tuple[Floats, ...], values: Floats) -> None:
    for axis in axes:
        check_finite(points=axis)
        if axis.ndim != 1 or len(axis) < 2:
            raise ParameterError("points must be a list of two or more numbers for each argument.")
        if (back := np.flatnonzero(np.diff(axis) <= 0)).size:
            before, after = axis[back[0] : back[0] + 2]
            raise ParameterError(
                f"points must increase, but {after:g} follows {before:g}. Sort them, and keep one "
                "value for each."
            )
    if np.shape(values) != (shape := tuple(map(len, axes))):
        raise ParameterError(f"values must have shape {shape} like points, not {np.shape(values)}.")
    if values.size > (most := MOST_VALUES >> max(len(axes) - 2, 0)):
        raise ParameterError(f"it has {values.size} values, and the limit is {most}. Thin it out.")
    check_finite(values=values)


def _slopes(x: Floats, table: Floats, axis: int) -> Floats:
    """Return slopes along an axis that are exact for a parabola, and do not ring at a corner.

    Each interval bends only as far as the data at both its ends agree. A point takes the harmonic
    mean of its two intervals' slopes, limited so that rising data give a rising curve.
    """
    y, h = np.moveaxis(table, axis, -1), np.diff(x)
    secants = np.diff(y) / h
    if len(x) == 2:
        return np.moveaxis(np.repeat(secants, 2, axis=-1), -1, axis)
    bends = _mirrored(np.diff(secants) / (h[:-1] + h[1:]))
    turns = _lesser(bends[..., :-1], bends[..., 1:]) * h
    starts, ends = secants - turns, secants + turns
    inner = _harmonic_mean(ends[..., :-1], starts[..., 1:])
    limited = _lesser(inner, 3 * _lesser(secants[..., :-1], secants[..., 1:]))
    around = np.lib.stride_tricks.sliding_window_view(_mirrored(secants), 4, axis=-1)
    near_extremum = (around.min(axis=-1) < 0) & (around.max(axis=-1) > 0)
    first = _lesser(starts[..., :1], 3 * secants[..., :1])
    last = _lesser(ends[..., -1:], 3 * secants[..., -1:])
    slopes = np.concatenate([first, np.where(near_extremum, inner, limited), last], axis=-1)
    return np.moveaxis(slopes, -1, axis)


def _mirrored(rows: Floats) -> Floats:
    return np.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(1, 1)], mode="reflect")


def _harmonic_mean(a: Floats, b: Floats) -> Floats:
    """Return the harmonic mean, or zero where the signs differ."""
    total = np.where(a == -b, 1.0, a + b)
    return np.where(np.sign(a) == np.sign(b), 2 * a * (b / total), 0.0)


def _lesser(a: Floats, b: Floats) -> Floats:
    """Return whichever is nearer to zero, or zero where their signs differ."""
    return np.asarray((np.sign(a) + np.sign(b)) / 2 * np.minimum(abs(a), abs(b)))
