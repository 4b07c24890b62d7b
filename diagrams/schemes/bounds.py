"""The two ways to write a box: as (lower, upper), and as a pair for each input, as SciPy does."""

import warnings
from typing import Any

import numpy as np

from seekblocks.blocks.parameters import Value
from seekblocks.solver.errors import DesignWarning
from seekblocks.solver.graph.tables import Floats

FOR_PAIRS = "These look like a pair for each input. Give scipy.optimize.Bounds(lower, upper)."


def as_pairs(bounds: Any) -> Floats | None:
    """Return the rows (lower, upper) of a pair for each input, or None if `bounds` is not that."""
    try:
        pairs = [(-np.inf if a is None else a, np.inf if b is None else b) for a, b in bounds]
        return np.array(pairs, dtype=float).T
    except (TypeError, ValueError):
        return None


def holds(box: Floats | None, x0: Value) -> bool:
    """Tell whether the rows (lower, upper) make a box that has room, and `x0` in it."""
    if box is None or box.shape != (2, np.size(x0)):
        return False
    lower, upper = box
    return bool(np.all((lower <= x0) & (x0 <= upper) & (lower < upper)))


def warn_if_ambiguous(bounds: Any, x0: Value, *, read_as_pairs: bool) -> None:
    """Warn if the two ways to read `bounds` give different boxes that both hold `x0`."""
    pairs = as_pairs(bounds)
    if pairs is None or not (holds(pairs, x0) and holds(pairs.T, x0)) or (pairs == pairs.T).all():
        return
    taken, other = (pairs, pairs.T) if read_as_pairs else (pairs.T, pairs)
    way = "a pair for each input" if read_as_pairs else "(lower, upper)"
    warnings.warn(
        f"bounds is read as {way}, which gives {_box(taken)}. It could also mean {_box(other)}. "
        "To say which, give scipy.optimize.Bounds(lower, upper).",
        DesignWarning,
        stacklevel=5,
    )


def _box(box: Floats) -> str:
    return " and ".join(f"{lo:g} <= x[{i}] <= {hi:g}" for i, (lo, hi) in enumerate(box.T))
