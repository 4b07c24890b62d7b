"""Linear systems in continuous time."""

from seekblocks.blocks.block import Block, Input, Output, State
from seekblocks.blocks.parameters import Value
from seekblocks.blocks.realization import Realization, check_ratio, ratio_label
from seekblocks.blocks.scope import Scope


class _Linear(Block):
    u = Input()
    y = Output()
    x = State()

    def equations(self, v: Scope) -> None:
        system = self._realization()
        v.y = system.output(v.x, v.u)
        v.der.x = system.drive(v.x, v.u)

    def flow(self, v: Scope, dt: Value) -> None:
        if (x := self._realization().advance(v.x, v.u, dt)) is not None:
            v.next.x = x

    def _realization(self) -> Realization:
        raise NotImplementedError


class TransferFunction(_Linear):
    """Transfer function: y = num(s) / den(s) u.

    It starts from rest, and acts on each entry of u. ``TransferFunction(1, [2, 1])`` is a
    first-order lag with a time constant of 2.

    Parameters
    ----------
    num
        The numerator's coefficients, from the highest power down.
    den
        The denominator's coefficients, from the highest power down.
    """

    num: Value
    den: Value

    short_label = "$G(s)$"

    @property
    def label(self) -> str:
        return ratio_label(self.num, self.den, "s")

    def validate(self) -> None:
        check_ratio(self.num, self.den, "s")

    def _realization(self) -> Realization:
        return Realization.of_polynomials(self.num, self.den, balanced=True)


class StateSpace(_Linear):
    """Linear system: x' = A x + B u, and y = C x + D u.

    A single output is a scalar. A system with one input and one output acts on each entry of u.

    Parameters
    ----------
    A
        The state matrix.
    B
        The input matrix. A vector is a single column.
    C
        The output matrix. A vector is a single row.
    D
        The feedthrough matrix. A number stands for every entry.
    initial
        The first state.
    """

    A: Value
    B: Value
    C: Value
    D: Value = 0.0
    initial: Value = 0.0

    label = "$\\dot{x}=Ax+Bu$\n$y=Cx+Du$"
    short_label = "$G(s)$"

    def validate(self) -> None:
        self._realization().validate(self.initial)

    def initialize(self, v: Scope) -> None:
        v.x = self._realization().start(self.initial, v.u)

    def _realization(self) -> Realization:
        return Realization.of_matrices(self.A, self.B, self.C, self.D)
