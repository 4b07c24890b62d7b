"""Dynamic plants given by their differential equations."""

from collections.abc import Mapping
from dataclasses import KW_ONLY

import numpy as np

from seekblocks.blocks.block import State
from seekblocks.blocks.functions import FunctionBlock, UserFunction, argument_names, optional
from seekblocks.blocks.parameters import Value, check, check_finite
from seekblocks.blocks.scope import Scope
from seekblocks.solver.errors import DiagramError, ParameterError


class ODE(FunctionBlock):
    """Any dynamic plant: x' = f(t, x, u), and y = output(t, x, u).

    Without `output`, y is x.

    Parameters
    ----------
    f
        The rate of x: a function, or a formula in ``t``, ``x`` and ``u`` as text, such as
        ``"[x[1], u - x[0]]"``.
    initial
        The first value of x.
    output
        The output, as a function or a formula like `f`.
    trace
        Whether the functions are compiled, as in `StaticMap`.

    Examples
    --------
    >>> room = ODE("(heat - UA * (x - outside)) / C", 20, inputs=("heat", "outside"),
    ...            params={"UA": 50, "C": 2e5})
    >>> room.inputs, room.parameters["UA"]
    (('heat', 'outside'), 50.0)
    """

    f: UserFunction
    initial: Value
    output: UserFunction | None = None
    _: KW_ONLY
    trace: bool | None = None
    inputs: tuple[str, ...] = optional(("u",))
    params: Mapping[str, Value] | None = optional(None)

    x = State()

    short_label = r"$\dot{x}=f$"

    _function_fields = ("f", "output")
    _leading = ("t", "x")

    @property
    def label(self) -> str:
        return r"$\dot{x}=f(t,x,u)$" + ("" if self.output is None else "\n$y=h(t,x,u)$")

    def validate(self) -> None:
        check_finite(initial=self.initial)
        check("f", self.f, self.f is not None, "a function of (t, x, u), or a formula as text")
        super().validate()
        for field in self._function_fields:
            function = getattr(self, field)
            arguments = argument_names(function)[:3] if callable(function) else []
            # Other tools have other orders, as odeint does, and a swap would go unnoticed.
            if "t" in arguments[1:] or arguments[1:] == ["u", "x"]:
                raise ParameterError(
                    f"{field} takes ({', '.join(arguments)}), but is given the time, the state and "
                    "the input, as (t, x, u). Put its arguments in that order."
                )

    def initialize(self, v: Scope) -> None:
        v.x = self.initial

    def equations(self, v: Scope) -> None:
        v.y = v.x if self.output is None else self._call(v, "output")
        rate = self._call(v, "f")
        if np.size(rate) < np.size(self.initial):
            raise DiagramError(
                f"f returns shape {np.shape(rate)}, but initial has shape "
                f"{np.shape(self.initial)}. Return one rate for each state."
            )
        # A column, or a list of one rate, fits too. Only a wider input widens a scalar state.
        fits = np.shape(np.squeeze(rate)) == np.shape(np.squeeze(v.x))
        ranks = (np.ndim(getattr(v, port)) for port in self._ports)
        if fits and (np.ndim(self.initial) or np.ndim(rate) > max(ranks, default=0)):
            rate = np.reshape(rate, np.shape(v.x))
        v.der.x = rate

    def _call(self, v: Scope, field: str) -> Value:
        function, arguments = getattr(self, field), self._arguments(v)
        if isinstance(function, str):
            arguments += self._named.values()
            return v.call(self._formula(function), *arguments, trace=self.trace)
        return v.call(self._bound(field), *arguments, trace=self.trace)
