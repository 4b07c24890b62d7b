"""Which sinusoidal dithers disturb each other's estimates."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from seekblocks.solver.graph.tables import Floats

# A sum of frequencies, as pairs of a channel and its multiple.
_Tone = tuple[tuple[int, int], ...]

# Square waves that share their harmonics p and q have the correlation 1 / (p q).
_MOST_CORRELATION = 0.02


class Clash(NamedTuple):
    """Two groups of channels whose frequencies have the same sum. A channel may count twice."""

    left: tuple[int, ...]
    right: tuple[int, ...]

    def describe(self) -> str:
        """Write the clash as an equation, such as ``w[1] = 2 w[0]``."""
        return " = ".join(
            " + ".join(f"{n} w[{i}]".removeprefix("1 ") for i, n in Counter(side).items())
            for side in self
        )


def resonances(frequencies: Floats, hessian: bool, tolerance: float = 1e-9) -> list[Clash]:
    """Return the clashes among positive frequencies, simplest first.

    With none, the averaged estimates are exact on a quadratic map, whatever the phases. The
    gradient needs no frequency to equal another, or the sum of two (one taken twice included).
    The Hessian needs all of w_i, 2 w_i, w_i + w_j and |w_i - w_j|, for i < j, to differ.

    Where many sums coincide, each is listed against one other only. Sums count as equal within
    `tolerance` times the slowest frequency.
    """
    w = np.asarray(frequencies, dtype=float)
    slack = max(tolerance * w.min(), 8 * np.spacing(w.max()))
    clashes = set[Clash]()
    for first, *others in _equal_tones(w.tolist(), hessian, slack):
        if hessian or len(first) == 1:
            clashes.update(_clash(first, other) for other in others)
    return sorted(clashes, key=lambda clash: (len(clash.left + clash.right), clash))


def harmonic_clashes(w: Floats, spectra: Sequence[Mapping[int, complex]]) -> list[Clash]:
    """Return the clashes among waves that have harmonics, strongest first.

    `spectra` has each wave's Fourier coefficients, for a mean square of 1. On a quadratic map, the
    gradient's estimate is exact if the products of two waves, and of three, have no mean.
    """
    tones = [(i, h, c) for i, spectrum in enumerate(spectra) for h, c in spectrum.items()]
    # With a constant among the tones, a product of two is one of three.
    channel, harmonic, weight = map(np.array, zip((-1, 0, 1), *tones, strict=True))
    nu = w[channel] * harmonic
    order, slack = np.argsort(nu), 1e-9 * w.min() + 8 * np.spacing(nu.max())
    first, second = np.nonzero(channel[:, None] <= channel)
    wanted = -nu[first] - nu[second]
    low, high = (np.searchsorted(nu[order], wanted + side) for side in (-slack, slack))
    products = defaultdict(list)
    for k in np.flatnonzero(high > low):
        for third in order[low[k] : high[k]]:
            three = [first[k], second[k], third]
            if channel[second[k]] <= channel[third]:
                products[tuple(channel[three])].append((weight[three].prod(), harmonic[three]))
    found = {}
    for channels, parts in products.items():
        mean = abs(sum(part for part, _ in parts))
        if len(set(channels) - {-1}) > 1 and mean > _MOST_CORRELATION:
            harmonics = max(parts, key=lambda part: abs(part[0]))[1]
            found[_clash(tuple(zip(channels, harmonics, strict=True)), ())] = mean
    return sorted(found, key=lambda clash: -found[clash])


def _equal_tones(w: list[float], differences: bool, slack: float) -> Iterator[list[_Tone]]:
    """Yield the groups of tones at one frequency, each with its simplest tone first."""
    channels = sorted(range(len(w)), key=w.__getitem__)
    tones: list[_Tone] = [((i, 1),) for i in channels]
    tones += [((i, 1), (j, 1)) for i, j in itertools.combinations_with_replacement(channels, 2)]
    if differences:
        tones += [((i, -1), (j, 1)) for i, j in itertools.combinations(channels, 2)]
    values = np.array([sum(sign * w[i] for i, sign in tone) for tone in tones])
    order = np.argsort(values)
    for group in np.split(order, np.flatnonzero(np.diff(values[order]) > slack) + 1):
        if len(group) > 1:
            yield [tones[k] for k in sorted(group)]


def _clash(first: _Tone, second: _Tone) -> Clash:
    """Return ``first = second`` in its simplest form, with only sums on both sides."""
    weights = Counter[int]()
    for i, sign in (*first, *((i, -sign) for i, sign in second)):
        weights[i] += sign
    common = int(np.gcd.reduce(list(weights.values())))
    weights = Counter({i: weight // common for i, weight in weights.items()})
    sides = (tuple(sorted(side.elements())) for side in (+weights, -weights))
    return Clash(*sorted(sides, key=lambda side: (len(side), side)))
