"""`np.interp` and SciPy's interpolators of one variable, on tracers."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seekblocks.solver.graph.arrays import constant_table, implements, lookup
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import Expr, Operand, Tracer, refuse, traced

_PIECEWISE = {
    "PPoly",
    "CubicHermiteSpline",
    "CubicSpline",
    "PchipInterpolator",
    "Akima1DInterpolator",
}
_FITPACK = {"UnivariateSpline", "InterpolatedUnivariateSpline", "LSQUnivariateSpline"}


@implements(np.interp)
def _interp(
    x: Expr,
    xp: ArrayLike,
    fp: ArrayLike,
    left: Operand | None = None,
    right: Operand | None = None,
    period: float | None = None,
) -> Expr:
    constant_table(xp), constant_table(fp)
    if np.iscomplexobj(fp):
        refuse("it interpolates complex numbers")
    knots, values = np.asarray(xp, float), np.asarray(fp, float)
    if period is not None:
        period, left, right = abs(float(period)), None, None
        order = np.argsort(knots % period)
        x, knots, values = x % period, (knots % period)[order], values[order]
        knots = np.concatenate([knots[-1:] - period, knots, knots[:1] + period])
        values = np.concatenate([values[-1:], values, values[:1]])
    if not (np.isfinite([knots, values]).all() and np.all(np.diff(knots) >= 0)):
        refuse("it interpolates in a table that is not finite, or not in order")
    with np.errstate(all="ignore"):
        slopes = np.append(np.diff(values) / np.diff(knots), 0.0)
    inside = np.clip(x, knots[0], knots[-1])
    piece = np.searchsorted(knots, inside, side="right") - 1
    y = lookup(values, piece) + lookup(slopes, piece) * (inside - lookup(knots, piece))
    if left is not None or knots[0] in knots[1:2]:
        y = np.where(x < knots[0], values[0] if left is None else left, y)
    return traced(y if right is None else np.where(x > knots[-1], right, y))


def is_interpolator(value: object) -> bool:
    """Tell whether `Interpolator` can stand for `value`."""
    kind = type(value)
    is_scipy = str(kind.__module__).startswith("scipy.interpolate")
    return is_scipy and kind.__name__ in {"BSpline", "interp1d", *_PIECEWISE, *_FITPACK}


class Interpolator:
    """Stands for one of SciPy's. Where that raises an error outside its knots, this gives NaN."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def __call__(self, x: Any, *args: Any, **options: Any) -> Any:
        if not isinstance(x, Tracer):
            return self._real(x, *args, **options)
        if np.iscomplexobj(getattr(self._real, "y", 0)) or (x.ndim and getattr(self, "axis", 0)):
            refuse("it interpolates complex numbers, or many points along a later axis")
        evaluate = _interp1d if type(self._real).__name__ == "interp1d" else _spline
        points = [evaluate(self._real, point, *args, **options) for point in traced(x).ravel()]
        return traced(points).reshape(x.shape + points[0].shape)


def _spline(real: Any, x: Expr, nu: int = 0) -> Expr:
    name, mode = type(real).__name__, getattr(real, "extrapolate", True)
    if name in _FITPACK:
        degree = len(real.get_coeffs()) - len(real.get_knots()) + 1
        knots, mode = real.get_knots(), (True, "zeros", False, "const")[real.ext]
    elif name == "BSpline":
        knots, degree = real.t[real.k : len(real.t) - real.k], real.k
    else:
        knots, degree = real.x, len(real.c) - 1
    if knots[0] > knots[-1] or (nu and mode == "const"):
        refuse("it interpolates between descending knots, or differentiates a clamped spline")
    knots = np.unique(knots)
    if mode == "periodic":
        x = knots[0] + (x - knots[0]) % (knots[-1] - knots[0])
    inside = np.clip(x, knots[0], knots[-1])
    piece = np.clip(np.searchsorted(knots, inside, side="right") - 1, 0, len(knots) - 2)
    offset, y = (inside if mode == "const" else x) - lookup(knots, piece), traced(0.0)
    for power in reversed(range(max(degree + 1 - nu, 1))):
        slopes = np.moveaxis(real(knots[:-1], nu + power), getattr(real, "axis", 0), 0)
        y = y * offset + _rows(slopes / math.factorial(power), piece)
    if mode in (False, "zeros"):
        y = np.where((x < knots[0]) | (x > knots[-1]), 0.0 if mode else np.nan, y)
    return y


def _interp1d(real: Any, x: Expr) -> Expr:
    knots, values = np.asarray(real.x, float), np.moveaxis(real.y, real.axis, 0)
    # SciPy has no public way to ask for the kind.
    kind = getattr(real, "_kind", None)
    if not np.isfinite(values).all() or len(knots) < 2:
        refuse("it interpolates in a table that is not finite, or has one point")
    if kind == "linear":
        piece = np.clip(np.searchsorted(knots, x, side="right") - 1, 0, len(knots) - 2)
        slopes = (np.diff(values, axis=0).T / np.diff(knots)).T
        y = _rows(values, piece) + _rows(slopes, piece) * (x - lookup(knots, piece))
    elif kind in ("nearest", "nearest-up"):
        middles = knots[:-1] / 2 + knots[1:] / 2
        y = _rows(values, np.searchsorted(middles, x, "left" if kind == "nearest" else "right"))
    elif kind == "previous":
        y = np.where(x < knots[0], np.nan, _rows(values, np.searchsorted(knots, x, "right") - 1))
    elif kind == "next":
        y = np.where(x > knots[-1], np.nan, _rows(values, np.searchsorted(knots, x, "left")))
    else:
        y = _spline(real._spline, x).reshape(values.shape[1:])
        y = np.where(x >= knots[-1], values[-1], y) if real._spline.k == 0 else y
    if isinstance(fill := real.fill_value, str):
        return traced(y)
    below, above = fill if isinstance(fill, tuple) and len(fill) == 2 else (fill, fill)
    if real.bounds_error:
        below = above = np.nan
    outside = np.where(x < knots[0], below, np.where(x > knots[-1], above, y))
    return traced(outside.reshape(y.shape))


def _rows(table: Floats, index: Operand) -> Expr:
    if np.iscomplexobj(table):
        refuse("it interpolates complex numbers")
    columns = table.reshape(len(table), -1).T
    return traced([lookup(column, index) for column in columns]).reshape(table.shape[1:])
