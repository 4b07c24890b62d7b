"""The envelope of a signal whose ripple is too fast to draw."""

import numpy as np
from numpy.typing import NDArray

from seekblocks.solver.graph.tables import Floats

Indices = NDArray[np.intp]

# Across a journal's column, a line with more turns than this looks like a filled area.
_MOST_TURNS = 200

# A swing of less than this part of a signal's range is hidden in its line's width.
_VISIBLE = 0.004

# Few samples make a coarse envelope. A line is better then, unless the swings are this wide.
_FEW_SAMPLES, _WIDE = 1500, 0.15

# A stretch must hold enough samples and turns to catch both extremes.
_MOST_STRETCHES, _SAMPLES_IN_STRETCH, _TURNS_IN_STRETCH = 150, 40, 4


def is_too_fast(y: Floats) -> bool:
    """Tell whether a line through `y` would turn too often to be followed."""
    turns = _turns(y)
    swings = np.abs(np.diff(y[turns]))
    least = _VISIBLE if len(y) > _FEW_SAMPLES else _WIDE
    return bool(np.sum(swings > least * np.ptp(y)) > _MOST_TURNS)


def edges(t: Floats, y: Floats) -> tuple[Indices, Indices]:
    """Return the samples that make the lower and the upper edge.

    They are the extremes of short stretches, so both edges lie on a signal that has no ripple.
    """
    turns = len(_turns(y))
    count = min(_MOST_STRETCHES, len(t) // _SAMPLES_IN_STRETCH)
    count = max(min(count, turns // _TURNS_IN_STRETCH) if turns > _TURNS_IN_STRETCH else count, 1)
    cuts = np.unique(np.searchsorted(t, np.linspace(t[0], t[-1], count + 1)[:-1]))
    stretches = list(zip(cuts, np.split(y, cuts[1:]), strict=True))
    lower = [first + np.argmin(part) for first, part in stretches]
    upper = [first + np.argmax(part) for first, part in stretches]
    return np.unique([0, *lower, len(t) - 1]), np.unique([0, *upper, len(t) - 1])


def thinned(y: Floats, stretches: int = 400) -> Indices:
    """Return few enough samples to keep a file small, with every peak that the eye could see."""
    size = len(y) // stretches
    if size <= 2:
        return np.arange(len(y))
    whole = len(y) // size * size
    parts, firsts = y[:whole].reshape(-1, size), np.arange(0, whole, size)
    ends = [0, *range(whole - 1, len(y))]
    peaks = np.concatenate([firsts + parts.argmin(axis=1), firsts + parts.argmax(axis=1)])
    return np.union1d(ends, peaks)


def _turns(y: Floats) -> Indices:
    """Return the samples at which `y` changes direction."""
    steps = np.diff(y)
    moving = np.flatnonzero(steps)
    rising = steps[moving] > 0
    return moving[1 + np.flatnonzero(rising[1:] != rising[:-1])]
