"""Static plants given by a formula."""

from collections.abc import Mapping
from dataclasses import KW_ONLY

import numpy as np

from seekblocks.blocks.block import Block, Input, Output
from seekblocks.blocks.functions import FunctionBlock, UserFunction, optional
from seekblocks.blocks.parameters import Value, check, check_finite, check_scalar
from seekblocks.blocks.scope import Scope
from seekblocks.solver.errors import DiagramError


class StaticMap(FunctionBlock):
    """Any map: y = function(u).

    Parameters
    ----------
    function
        A function, or a formula in ``u`` as text, such as ``"(u[0] - 1)**2 + u[1]**2"``. Text is
        parsed and never executed, and a diagram file can keep it.
    trace
        Whether the function is compiled. By default one in plain NumPy is, and one that cannot be
        traced, or has side effects, is called from the compiled code. False always calls it, as a
        device needs, and True raises an error rather than call it.

    Examples
    --------
    >>> loss = StaticMap("UA * (inside - outside)", inputs=("inside", "outside"), params={"UA": 50})
    >>> loss.with_parameters({"UA": 80}).params
    {'UA': 80.0}
    """

    function: UserFunction
    trace: bool | None = None
    _: KW_ONLY
    inputs: tuple[str, ...] = optional(("u",))
    params: Mapping[str, Value] | None = optional(None)

    symbols = {"u": "z", "y": "y"}

    _function_fields = ("function",)

    @property
    def label(self) -> str:
        return rf"$\phi({','.join(f'@{port}' for port in self._ports)})$"

    def validate(self) -> None:
        check("function", self.function, self.function is not None, "callable, or text")
        super().validate()
        check("trace", self.trace, isinstance(self.trace, bool | None), "True, False or None")

    def equations(self, v: Scope) -> None:
        if isinstance(self.function, str):
            v.y = self._formula(self.function)(*self._arguments(v), *self._named.values())
        else:
            v.y = v.call(self._bound("function"), *self._arguments(v), trace=self.trace)


class QuadraticMap(Block):
    """Quadratic map: y = (1 / 2) u^T H u + b^T u + c.

    Parameters
    ----------
    H
        The Hessian: a square matrix, or a number.
    b
        The gradient at u = 0.
    c
        The value at u = 0.
    """

    H: Value
    b: Value = 0.0
    c: float = 0.0

    u = Input()
    y = Output()

    label = r"$\phi(@u)$"
    symbols = {"u": "z", "y": "y"}
    role = "plant"

    def validate(self) -> None:
        check_finite(H=self.H, b=self.b, c=self.c)
        check_scalar(c=self.c)
        size = np.shape(self.H)[:1]
        check("H", self.H, np.shape(self.H) == size * 2, "a number or a square matrix")
        check("b", self.b, np.shape(self.b) in ((), size), "a number, or as long as H is wide")

    def equations(self, v: Scope) -> None:
        expected = np.shape(self.H)[:1]
        if np.shape(v.u) != expected and (np.size(self.H), np.size(v.u)) != (1, 1):
            raise DiagramError(f"u expects shape {expected}, as H has, but gets {np.shape(v.u)}.")
        v.y = np.sum(v.u * (np.dot(self.H / 2, v.u) + self.b)) + self.c
