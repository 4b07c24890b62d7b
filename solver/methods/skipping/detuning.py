"""Frequencies with no short common period: moving them a little, so that they have one.

The envelope hardly depends on the exact frequencies, as long as no slow beat lies between them. So
the leaps are taken with nearby ones. The micro-integration to a recorded time then runs each wave
slightly fast or slow, and arrives in its real phase.

Frequencies in a simple ratio are a family, and move together.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from seekblocks.solver.graph.calls import depends_on
from seekblocks.solver.graph.derivatives import jacobian
from seekblocks.solver.graph.nodes import Node, apply, in_order, substitute
from seekblocks.solver.graph.tables import Floats, Mask
from seekblocks.solver.graph.tracer import Expr, flat, traced, unknowns
from seekblocks.solver.system import System
from seekblocks.solver.timing import angular_frequencies, common_period, waves

# How far a frequency may move, as a share of itself, for the leaps and for their check.
_NEAR, _NEAR_ENOUGH_TO_CHECK = 1e-4, 4e-4

_MOST_CYCLES, _MOST_CYCLES_IN_A_FAMILY, _MOST_FREQUENCIES = 3000, 50, 8

# Each sum or difference of up to so many frequencies must go through so many cycles in the period.
_ORDER, _FEWEST_BEATS = 6, 10


class Detuning(NamedTuple):
    """How each of a run's frequencies is moved.

    Attributes
    ----------
    share, family_period
        By what share of itself it is raised, and after what time its family's phases repeat.
    other_share, other_period
        A second choice, with other resonances, against which the first is checked.
    """

    share: Floats
    family_period: Floats
    other_share: Floats
    other_period: Floats


def detune(fast: Floats, fixed: Floats, frequencies: Floats) -> tuple[float, Detuning] | None:
    """Return a period for the `fast` frequencies, which leaves the `fixed` ones as they are.

    The detuning has an entry for each of `frequencies`. It is None if there is no such period.
    """
    families = _families(fast, fixed)
    periods = np.array([common_period(family) or np.inf for family in families])
    if len(fast) > _MOST_FREQUENCIES or len(families) < 2 or periods[0] == np.inf:
        return None
    counts = np.arange(1, _MOST_CYCLES * 2 * np.pi / (fast.max() * periods[0]))
    lengths = counts * periods[0]
    cycles = lengths[:, None] / periods
    shares = np.rint(cycles) / cycles - 1
    shares[:, 0], misfit = 0, abs(shares).max(axis=1, initial=0)
    is_long = lengths * _slowest_beat(families) >= 2 * np.pi * _FEWEST_BEATS
    fitting = np.flatnonzero(is_long & (misfit <= _NEAR))
    if not len(fitting):
        return None
    first = fitting[0]
    differs = np.all(abs(shares - shares[first])[:, 1:] > 1e-12, axis=1)
    others = np.flatnonzero(is_long & differs & (misfit <= _NEAR_ENOUGH_TO_CHECK))
    if not len(others):
        return None
    # A slow frequency stays as it is, as the first family does.
    family = sum(i * np.isin(frequencies, members) for i, members in enumerate(families))
    share, other = shares[first][family], shares[others[0]][family]
    return lengths[first], Detuning(share, periods[family], other, lengths[others[0]])


def _families(fast: Floats, fixed: Floats) -> list[list[float]]:
    """Group the frequencies. The first family has all the fixed ones."""
    is_fixed = np.isin(fast, fixed)
    families = [list(fast[is_fixed])] if is_fixed.any() else []
    for omega in fast[~is_fixed]:
        kin = (f for f in families if common_period([*f, omega], _MOST_CYCLES_IN_A_FAMILY))
        if family := next(kin, None):
            family.append(omega)
        else:
            families.append([omega])
    return families


def _slowest_beat(families: list[list[float]]) -> float:
    """Return the least sum or difference of the frequencies that the detuning would change."""
    # The imaginary part tells how a sum changes when each family moves by a share of its own.
    members = [w * (1 + 1j * np.log(i + 1.5)) for i, family in enumerate(families) for w in family]
    unit = max(map(abs, members))
    terms = np.array([0, *members, *np.negative(members)]) / unit
    sums = terms
    for _ in range(_ORDER - 1):
        sums = np.add.outer(sums, terms).ravel()
        sums = sums[np.unique(sums.round(10), return_index=True)[1]]
    return float(unit * abs(sums.real[abs(sums) > 1e-9]).min())


def movable(system: System) -> Mask:
    """Tell which of the system's frequencies `with_clocks` can move: those of sines and cosines."""
    fixed = {omega for wave, omega in waves(system).items() if wave.op == "mod"}
    is_plain = not depends_on(system.flows, system.t)
    return np.array([is_plain and w not in fixed for w in flat(angular_frequencies(system))], bool)


def with_clocks(system: System) -> System:
    """Return the system with further parameters: a shift for each frequency, then a share.

    A wave then reads the time as t + shift + share t. The shift of an exact state is left to the
    value that it starts from.
    """
    index = {omega: i for i, omega in enumerate(flat(angular_frequencies(system)))}
    shift, share = clocks = unknowns("clocks", (2, len(index)))

    def retimed(roots: list[Node], time: Expr, ahead: Expr) -> list[Node]:
        found = [node for node in in_order(roots) if node.op in ("sin", "cos")]
        slopes = jacobian([wave.args[0] for wave in found], time)
        new: dict[Node, Node] = {}
        for wave, slope in zip(found, slopes, strict=True):
            if (i := index.get(flat(abs(slope))[0])) is not None:
                angle = traced(*substitute(wave.args, new)) + slope * ahead[i]
                new[wave] = apply(wave.op, *flat(angle))
        return substitute(roots, new)

    return dataclasses.replace(
        system.rewritten(lambda roots: retimed(roots, system.t, shift + share * system.t)),
        flows=traced(retimed(flat(system.flows), system.dt, share * system.dt)),
        parameters=np.append(system.parameters, clocks),
    )
