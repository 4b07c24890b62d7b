"""Compensation of a plant's delay."""

import numpy as np

from seekblocks.blocks.block import Block, Input, Output, State
from seekblocks.blocks.parameters import check_positive, check_scalar
from seekblocks.blocks.scope import Scope
from seekblocks.solver.errors import DiagramError


class GradientPredictor(Block):
    """The present gradient from a late one: y = gradient + hessian (x(t) - x(t - delay)).

    It is exact on a quadratic map. Before the start, x counts as having been at rest.

    Parameters
    ----------
    delay : s
        How late the plant answers.
    """

    delay: float

    gradient = Input()
    hessian = Input()
    x = Input()
    y = Output()
    origin = State()

    label = r"$@gradient+@hessian\,(@x(t)-@x(t-@delay))$"
    short_label = "Predictor"
    symbols = {"delay": "D", "gradient": r"\hat{g}", "hessian": r"\hat{H}"}

    def validate(self) -> None:
        check_scalar(delay=self.delay)
        check_positive(delay=self.delay)

    def initialize(self, v: Scope) -> None:
        v.origin = v.x

    def equations(self, v: Scope) -> None:
        if np.ndim(v.hessian) == 1 and np.size(v.x) > 1 and np.size(v.gradient) > 1:
            raise DiagramError(
                f"hessian has shape {np.shape(v.hessian)}, but must be a scalar or a square "
                "matrix. Connect a HessianFilter."
            )
        travelled = v.x - v.origin
        v.y = v.gradient + np.dot(v.hessian, travelled - v.delayed(travelled, self.delay))
        v.der.origin = 0.0
