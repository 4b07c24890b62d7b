"""RODASP, a linearly implicit pair of orders 4 and 3, for stiff models.

Unlike plain RODAS, it keeps its order when a stiff state follows a fast input, such as a dither.
"""

from seekblocks.solver.errors import ParameterError
from seekblocks.solver.graph.calls import Function
from seekblocks.solver.graph.derivatives import finite_slopes, sparse_jacobian
from seekblocks.solver.graph.tracer import Expr, traced, unknowns
from seekblocks.solver.methods.adaptive import Attempt, Pair
from seekblocks.solver.methods.driver import Driver
from seekblocks.solver.methods.interpolants import Interpolant
from seekblocks.solver.methods.status import Status
from seekblocks.solver.methods.tableaus import combine

_GAMMA = 0.25
_NODES = (0.75, 0.21, 0.63, 1, 1)
_TIME_WEIGHTS = (-0.5, -0.023504, -0.0362, 0, 0)
_LAST = (-7.170454962423024, -4.741636671481785, -16.31002631330971, -1.062004044111401)
_WEIGHTS = (
    (3,),
    (1.831036793486759, 0.4955183967433795),
    (2.304376582692669, -0.05249275245743001, -1.176798761832782),
    _LAST,
    (*_LAST, 1),
)
_COUPLING = (
    (-12,),
    (-8.791795173947035, -2.207865586973518),
    (10.81793056857153, 6.780270611428266, 19.53485944642410),
    (34.19095006749676, 15.49671153725963, 54.74760875964130, 14.16005392148534),
    (34.62605830930532, 15.30084976114473, 56.99955578662667, 18.40807009793095, -40 / 7),
)

# The interpolant is made of the stages. One through the rates would magnify their stiff errors.
_BULGES = (
    (25.09876703708589, 11.62013104361867, 28.49148307714626, -5.664021568594133, 0, 0),
    (1.638054557396973, -0.7373619806678748, 8.47791821923899, 15.9925314877952, -32 / 17, 0),
)

# The factorisation is written out in full, so its length is limited.
_MOST_OPERATIONS = 10_000


class TooDense(ParameterError):
    """The Jacobian has too many entries for this method."""


def _attempt(d: Driver, h: Expr, rates: Expr) -> Attempt:
    rows, drift = _linearize(d)
    for i, row in enumerate(rows):
        row[i] = row.get(i, 0.0) + 1 / (_GAMMA * h)
    solve = _Factors(rows).solve
    stages = [solve(rates + _GAMMA * h * drift)]
    for node, time_weight, weights, coupling in zip(
        _NODES, _TIME_WEIGHTS, _WEIGHTS, _COUPLING, strict=True
    ):
        x = d.x + combine(weights, stages)
        forcing = combine(coupling, stages) * (1 / h) + time_weight * h * drift
        stages.append(solve(d.rates(node * h, x) + forcing))
    unlimited = x + stages[-1]
    states = Interpolant(d.x, d.limited(h, unlimited), tuple(combine(w, stages) for w in _BULGES))
    return Attempt(states, unlimited, d.rates(h, states.end), 0.0, stages[-1])


RODASP = Pair(
    _attempt,
    order=4,
    inner=_NODES[2],
    complaint=Status.CHATTERING,
    citation=(
        'G. Steinebach, "Order-reduction of ROW-methods for DAEs and method of lines '
        'applications", Preprint 1741, FB Mathematik, TH Darmstadt, 1995.'
    ),
)


def _linearize(d: Driver) -> tuple[list[dict[int, Expr]], Expr]:
    """Return the rows of minus the Jacobian, and the rates' derivative by time."""
    s, n = d.system, len(d.x)
    driving = [1.0, *s.rates[s.exact]]
    rows = sparse_jacobian(d.history.resolve(s.limited_rates[s.free]), [*d.x, d.t, *d.exact])
    _check_fill([{j for j in row if j < n} for row in rows])
    matrix, drift = [], []
    for row in rows:
        slopes = {j: finite_slopes(traced(v)) for j, v in row.items()}
        matrix.append({j: -slope for j, slope in slopes.items() if j < n})
        drift.append(sum(slope * driving[j - n] for j, slope in slopes.items() if j >= n))
    return matrix, traced(drift)


def _check_fill(pattern: list[set[int]]) -> None:
    """Count the operations that factorising a matrix with these nonzero entries would take."""
    operations = 0
    for i, row in enumerate(pattern):
        while row and (k := min(row)) <= i:
            row.remove(k)
            if k < i:
                row |= pattern[k]
                operations += len(pattern[k])
        if operations > _MOST_OPERATIONS:
            raise TooDense(
                "The states are too densely coupled for the method 'stiff'. Use 'BDF' or 'Radau'."
            )


class _Factors:
    """A sparse LU factorisation.

    It needs no pivoting: a pivot near zero spoils the error estimate, and the smaller step that
    follows makes the diagonal dominate.
    """

    def __init__(self, rows: list[dict[int, Expr]]) -> None:
        for i, row in enumerate(rows):
            k = min(row)
            while k < i:
                row[k] = row[k] * rows[k][k]
                for j, entry in rows[k].items():
                    if j > k:
                        row[j] = row.get(j, 0.0) - row[k] * entry
                k = min(j for j in row if j > k)
            row[i] = 1 / row[i]
        entries = [entry for row in rows for entry in row.values()]
        symbols = unknowns("factor", len(entries))
        stream = iter(symbols)
        pattern = [{j: next(stream) for j in row} for row in rows]
        right = unknowns("right", len(rows))
        self._entries = traced(entries)
        self._solve = Function((symbols, right), _substitute(pattern, list(right)))

    def solve(self, right: Expr) -> Expr:
        """Return the matrix's inverse times `right`."""
        return self._solve(self._entries, right)


def _substitute(rows: list[dict[int, Expr]], x: list[Expr]) -> Expr:
    for i, row in enumerate(rows):
        x[i] = x[i] - sum(entry * x[j] for j, entry in row.items() if j < i)
    for i, row in reversed(list(enumerate(rows))):
        x[i] = (x[i] - sum(entry * x[j] for j, entry in row.items() if j > i)) * row[i]
    return traced(x)
