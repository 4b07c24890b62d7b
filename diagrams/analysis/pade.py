"""Delays and samplers as linear systems in continuous time, by Padé's approximation."""

import dataclasses
import functools
import math
import warnings

import numpy as np

from seekblocks.diagrams.analysis.memories import DynamicElement, sampled_sources
from seekblocks.solver.errors import DesignWarning, DiagramError
from seekblocks.solver.graph.nodes import Node, substitute, symbol
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import flat
from seekblocks.solver.system import System

# With more loop gain than this at half the sampling rate, aliasing moves the poles noticeably.
_MOST_ALIASING = 0.05


@dataclasses.dataclass(frozen=True)
class Lagging:
    """A delayed signal or a sampled state, which is `element.symbol`.

    `before` is a sampled state's value just before its own instants, as its updates read it.
    """

    element: DynamicElement
    name: str
    before: Node


def lagging_parts(system: System) -> list[Lagging]:
    """Return the delayed signals, and the discrete states that have an update."""
    parts = []
    for delay in system.delays:
        entries = zip(flat(delay.output), flat(delay.source), strict=True)
        for i, (output, source) in enumerate(entries):
            name = delay.owner + (f"[{i}]" if delay.output.size > 1 else "")
            element = DynamicElement(output, source, "delay", delay.fixed_duration)
            parts.append(Lagging(element, name, symbol("unused")))
    for group in sampled_sources(system):
        if np.isnan(group[0].time):
            raise DiagramError(
                f"{group[0].symbol.data} is sampled at uneven times, so it has no linear model. "
                "Measure the plant with `response`."
            )
        before = {element.symbol: symbol("before") for element in group}
        sources = substitute([element.source for element in group], before)
        for element, source in zip(group, sources, strict=True):
            own = dataclasses.replace(element, source=source)
            parts.append(Lagging(own, element.symbol.data, before[element.symbol]))
    return parts


def with_pade(slopes: Floats, n: int, parts: list[Lagging], order: int) -> Floats:
    """Return the matrix [[A, B], [C, D]], with `order` further states for each of the `parts`.

    The rows of `slopes` are the `n` rates, the parts' sources and the outputs. Its columns are
    the states, the parts' symbols, their values before an instant, and the inputs.
    """
    from scipy.linalg import block_diag

    m, (a, b, c) = len(parts), _unit_delay(order)
    # A hold has the transfer function (1 - exp(-s T)) / (s T), which shares the delay's states.
    hold = -c @ np.linalg.inv(a)
    read = block_diag(*(hold if part.element.kind == "held" else c for part in parts))
    before = block_diag(*[c] * m)
    lagged = slopes[:, n : n + m] @ read + slopes[:, n + m : n + 2 * m] @ before
    wide = np.hstack([slopes[:, :n], lagged, slopes[:, n + 2 * m :]])
    rows = block_diag(*(b / part.element.time for part in parts)) @ wide[n : n + m]
    rows[:, n : n + m * order] += block_diag(*(a / part.element.time for part in parts))
    _warn_of_aliasing(slopes, n, parts)
    return np.vstack([wide[:n], rows, wide[n + m :]])


@functools.cache
def _unit_delay(order: int) -> tuple[Floats, Floats, Floats]:
    """Return A, B and C of the approximant of exp(-s) with `order` poles and one zero fewer."""
    from scipy.linalg import matrix_balance
    from scipy.signal import tf2ss

    def coefficients(degree: int, sign: int) -> list[float]:
        powers = range(degree, -1, -1)
        return [sign**k * math.comb(degree, k) / math.perm(2 * order - 1, k) for k in powers]

    a, b, c, _ = tf2ss(coefficients(order - 1, -1), coefficients(order, 1))
    a, scale = matrix_balance(a, permute=False)
    return a, np.linalg.solve(scale, b), c @ scale


def _warn_of_aliasing(slopes: Floats, n: int, parts: list[Lagging]) -> None:
    m, times = len(parts), np.array([part.element.time for part in parts])
    is_held = np.array([part.element.kind == "held" for part in parts])
    for period in np.unique(times[is_held]):
        s, own = 1j * np.pi / period, n + np.flatnonzero(is_held & (times == period))
        late = np.exp(-s * times)
        passed = np.concatenate([np.ones(n), np.where(is_held, (1 - late) / (s * times), late)])
        direct = np.diag([*[s] * n, *np.ones(m)]).astype(complex)
        direct[:, n:] -= slopes[: n + m, n + m : n + 2 * m] * late
        through = slopes[: n + m, : n + m] * passed
        # The loop is cut where the samplers' holds feed the rest.
        cut = through[:, own].copy()
        through[:, own] = 0
        gain = abs(np.linalg.eigvals((np.linalg.pinv(direct - through) @ cut)[own])).max()
        if gain > _MOST_ALIASING:
            warnings.warn(
                f"The loop through {parts[own[0] - n].name} has the gain {gain:.2g} at half its "
                "sampling rate. A model in continuous time leaves out the aliasing, so its poles "
                "are not accurate, and it may be stable where the diagram is not. Sample faster, "
                "or simulate the diagram.",
                DesignWarning,
                stacklevel=4,
            )
