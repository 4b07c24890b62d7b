"""Checking a block's scheduled instants, and counting those before the start of a run."""

import numpy as np

from seekblocks.blocks.block import Block, overrides
from seekblocks.blocks.parameters import Value
from seekblocks.solver.errors import DiagramError
from seekblocks.solver.graph.footprint import is_library
from seekblocks.solver.timing import MOST_INSTANTS, count_instants, slack


def ticks_at(path: str, block: Block, t: float) -> tuple[int, int]:
    """Return how many of the block's instants lie before `t`, and how many up to and at `t`."""
    if not overrides(block, "instant"):
        return 0, 0
    if not is_library(type(block)):
        _check_order(path, block)

    def instant(k: Value) -> Value:
        return _instant(path, block, k)

    # Instants that are counted from an earlier one have its rounding errors.
    near = slack(t, first if -np.inf < (first := instant(0)) < t else t)
    before = count_instants(instant, np.nextafter(t - near, -np.inf))
    return before, count_instants(instant, t + near)


def _instant(path: str, block: Block, k: float) -> float:
    try:
        with np.errstate(all="ignore"):
            return float(block.instant(np.float64(k)))
    except Exception as error:
        raise DiagramError(
            f"The `instant` method of {path} fails for k = {k:g}, with {error!r}. It must "
            "return one time for every k, or infinity if there are no more."
        ) from error


def _check_order(path: str, block: Block) -> None:
    times = [_instant(path, block, 0)]
    for k in (*range(1, 64), MOST_INSTANTS // 2, MOST_INSTANTS):
        if times[-1] == np.inf:
            return
        times.append(_instant(path, block, k))
        is_stuck = k == MOST_INSTANTS and times[-1] == times[-2]
        if is_stuck or not times[-1] >= times[-2] - slack(times[-2]):
            raise DiagramError(
                f"The `instant` method of {path} gives {times[-2]:g} and then {times[-1]:g}, at "
                f"k = {k:g}. It must give the times in order, as k * period does, and infinity "
                "after the last."
            )
