"""Elementary functions as arithmetic, which runs in all lanes at once where the C library's cannot.

They use two operations that only compiled code has. ``exponent(x)`` is the power of two in a
positive, normal x, and ``power_of_two(k)`` is 2^k for a whole k from -1022 to 1023.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from seekblocks.solver.graph.nodes import Node, special, substitute, symbol
from seekblocks.solver.graph.tracer import Expr, as_expr, flat, traced

# pi/2 as a sum. The first two parts have 33 bits, so their multiples up to 2^20 are exact. Beyond
# that the error stays within the rounding of the angle itself.
_QUARTER_TURN = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)

# log 2 as a sum, whose first part has 32 bits.
_LOG_2 = (0.6931471803691238, 1.9082149292705877e-10)

OPERATIONS = 25
"""About how many operations take the place of one function."""


def as_arithmetic(calls: list[Node]) -> dict[Node, Node]:
    """Return what replaces each of these `FUNCTIONS`, which must be in evaluation order."""
    replacements: dict[Node, Node] = {}
    for call in calls:
        (argument,) = substitute(call.args, replacements)
        x, value = formula(call.op)
        (replacements[call],) = substitute([value], {x: argument})
    return replacements


@functools.cache
def formula(op: str) -> tuple[Node, Node]:
    """Return a symbol, and one of the `FUNCTIONS` of it."""
    x = symbol("x")
    return x, flat(FUNCTIONS[op](as_expr(x)))[0]


def _sine_and_cosine(angle: Expr) -> Expr:
    quarters, rest = np.rint(angle * (2 / np.pi)), angle
    for part in _QUARTER_TURN:
        rest = rest - quarters * part
    rest = np.clip(rest, -1, 1)
    square = rest * rest
    odd = [(-1) ** k / math.factorial(2 * k + 1) for k in range(8, 0, -1)]
    even = [(-1) ** k / math.factorial(2 * k) for k in range(8, -1, -1)]
    sine, cosine = rest + rest * square * np.polyval(odd, square), np.polyval(even, square)
    turned = np.where(quarters % 2, [cosine, -sine], [sine, cosine])
    return np.where(quarters % 4 < 2, turned, -turned)


def _exp(x: Expr) -> Expr:
    x = np.clip(x, -750, 710)
    doublings = np.rint(x * (1 / np.log(2)))
    rest = x - doublings * _LOG_2[0] - doublings * _LOG_2[1]
    series = _polynomial([1 / math.factorial(k) for k in range(2, 14)], rest)
    # Two factors, as one alone cannot reach the largest and the smallest numbers.
    half = np.floor(doublings / 2)
    scaled = (1 + (rest + rest * rest * series)) * _bits("power_of_two", half)
    return traced(scaled * _bits("power_of_two", doublings - half))


def _log(x: Expr) -> Expr:
    # Very small and very large numbers are first moved to where their reciprocals are normal.
    shift = np.where(x < 1, 64.0, -64.0)
    normal = x * np.where(x < 1, 2.0**64, 2.0**-64)
    power = _bits("exponent", normal * math.sqrt(2))
    f, k = normal * _bits("power_of_two", -power) - 1, power - shift
    # log(1 + f) = 2 atanh(s), arranged so that the exact f carries most of it.
    s, half_square = f / (2 + f), 0.5 * f * f
    series = s * s * _polynomial([2 / (2 * i + 3) for i in range(10)], s * s)
    value = k * _LOG_2[0] + (f - (half_square - (s * (half_square + series) + k * _LOG_2[1])))
    otherwise = np.where(x == 0, -np.inf, np.where(x < 0, np.nan, x))
    return np.where((x > 0) & (x < np.inf), value, otherwise)


def _polynomial(coefficients: list[float], x: Expr) -> Expr:
    """Evaluate in pairs, from the constant term up, which keeps the chain of operations short."""
    terms = list(traced(coefficients))
    while len(terms) > 1:
        pairs = [a + b * x for a, b in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return traced(terms[0])


def _bits(op: str, x: Expr) -> Expr:
    return as_expr(special(op, flat(x)))


FUNCTIONS: dict[str, Callable[[Expr], Expr]] = {
    "sin": lambda x: _sine_and_cosine(x)[0],
    "cos": lambda x: _sine_and_cosine(x)[1],
    "exp": _exp,
    "log": _log,
}
