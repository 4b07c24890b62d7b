"""A model from another tool, as a Functional Mock-up Unit."""

import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from seekblocks.blocks.block import Block, State
from seekblocks.blocks.fmu_model import Model, model_at
from seekblocks.blocks.fmu_runs import runs_of
from seekblocks.blocks.parameters import Value, check, check_positive, check_scalar
from seekblocks.blocks.scope import Scope
from seekblocks.solver.errors import DiagramError, ParameterError

_DEFAULT_PERIOD = 1e-3

# No port's name starts with an underscore.
_STATE = "_run"
_BOOKKEEPING = 3


class FMU(Block):
    """An FMU for co-simulation, by FMI 2 or 3. It needs the extra ``fmu``.

    Its inputs and outputs are the block's ports, where ``u[1]``, ``u[2]`` make up the vector ``u``.
    Once in each `period` it samples the inputs and sets the outputs, which are held in between.
    That lags by about one period, so keep it well below the dither's.

    An FMU is native code, and runs with all your rights: use only one that you trust.

    Parameters
    ----------
    path
        The ``.fmu`` file.
    period : s
        The communication step. By default it is the one that the FMU proposes, or else 1 ms.
    start_values
        Values for the FMU's parameters and other variables, by its own names.
    """

    path: str | os.PathLike[str]
    period: float | None = None
    _: KW_ONLY
    start_values: Any = ()

    label = "FMU"
    role = "plant"

    def __post_init__(self) -> None:
        check("path", self.path, isinstance(self.path, str | os.PathLike), "a file's name")
        object.__setattr__(self, "path", os.path.abspath(self.path))
        object.__setattr__(self, "start_values", _frozen(self.start_values))
        super().__post_init__()

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(self._model.inputs)

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(self._model.outputs)

    @property
    def states(self) -> dict[str, State]:
        return {_STATE: State(discrete=True)}

    @property
    def _model(self) -> Model:
        return model_at(os.fspath(self.path))

    def validate(self) -> None:
        self._model.check_settable(name for name, _ in self.start_values)
        if self.period is not None:
            check_scalar(period=self.period)
            check_positive(period=self.period)

    def instant(self, k: Value) -> Value:
        return k * ((self._model.step or _DEFAULT_PERIOD) if self.period is None else self.period)

    def initialize(self, v: Scope) -> None:
        first = v.call(runs_of(self._model, self.start_values).first_outputs, v.t, trace=False)
        setattr(v, _STATE, np.concatenate([np.stack([0.0, 0.0, v.t]), first]))

    def equations(self, v: Scope) -> None:
        entries = getattr(v, _STATE)[_BOOKKEEPING:]
        for name, port in self._model.outputs.items():
            size = math.prod(port.shape)
            setattr(v, name, np.reshape(entries[:size], port.shape))
            entries = entries[size:]
        v.require(v.t >= 0, "an FMU's steps are counted from t = 0. Do not start before that")

    def update(self, v: Scope) -> None:
        parts = [np.zeros(0)]
        for name, port in self._model.inputs.items():
            u, size = getattr(v, name), math.prod(port.shape)
            if np.size(u) not in (1, size):
                raise DiagramError(f"{name} expects shape {port.shape}, but gets {np.shape(u)}.")
            parts.append(np.broadcast_to(np.ravel(u), size))
        step, now = runs_of(self._model, self.start_values).step, self.instant(v.ticks - 1)
        after = v.call(step, getattr(v, _STATE), now, np.concatenate(parts), trace=False)
        setattr(v.next, _STATE, after)


def _frozen(values: Any) -> tuple[tuple[str, Any], ...]:
    """Return start values, given by name or as pairs, in a form that cannot change."""
    try:
        pairs = sorted((values if isinstance(values, Mapping) else dict(values)).items())
    except (TypeError, ValueError):
        raise ParameterError(f"start_values must be values by name, not {values!r:.80}.") from None
    for name, value in pairs:
        is_plain = isinstance(value, str) or (isinstance(value, numbers.Real) and value == value)
        check(f"the start value {name!r}", value, is_plain, "one number, truth value or text")
    return tuple((name, v.item() if isinstance(v, np.generic) else v) for name, v in pairs)
