"""A Kalman-Bucy filter as the estimator of the gradient."""

import numpy as np

from seekblocks.blocks.block import Block, Input, Output, State
from seekblocks.blocks.costs import one_cost
from seekblocks.blocks.parameters import Value, check_not_negative, check_positive, check_scalar
from seekblocks.blocks.scope import Scope
from seekblocks.solver.errors import DiagramError


class KalmanGradient(Block):
    """Kalman-Bucy filter that estimates the cost's level and its gradient y.

    theta' = A theta + L (cost - C^T theta), and L = P C / R,
    P' = A P + P A^T + Q - L R L^T,
    theta = (level, y), C = (1, dither), and A = [[0, rate^T], [0, 0]].

    The input `dither` is what is added to x, and `rate` is the rate of x. The state theta starts at
    the first cost and a gradient of 0. Its covariance P starts at the identity.

    Parameters
    ----------
    process_noise
        The diagonal of Q, which says how fast theta may drift: one number, or one for the level
        and one for each input.
    measurement_noise
        R, the intensity of the noise on the cost.
    """

    process_noise: Value
    measurement_noise: float

    cost = Input()
    rate = Input()
    dither = Input()
    y = Output()
    level = State()
    gradient = State()
    P = State()

    label = "Kalman\nfilter"
    symbols = {"y": "g"}

    def validate(self) -> None:
        check_not_negative(process_noise=self.process_noise)
        check_scalar(measurement_noise=self.measurement_noise)
        check_positive(measurement_noise=self.measurement_noise)

    def initialize(self, v: Scope) -> None:
        v.gradient = np.zeros(np.shape(v.dither))
        v.P = np.eye(np.size(v.dither) + 1)
        v.level = one_cost("cost", v.cost)

    def equations(self, v: Scope) -> None:
        v.y = v.gradient
        size = np.size(v.dither) + 1
        if np.shape(self.process_noise) not in ((), (size,)):
            raise DiagramError(
                f"process_noise has shape {np.shape(self.process_noise)}. Give one number, or "
                f"{size}: one for the cost's level, and one for each input."
            )
        if np.size(v.rate) != np.size(v.dither):
            raise DiagramError(
                f"rate has shape {np.shape(v.rate)}, but dither has shape {np.shape(v.dither)}. "
                "Give each of them one entry for each entry of x."
            )
        C = np.concatenate([[1.0], np.ravel(v.dither)])
        A = np.outer(np.eye(size)[0], np.concatenate([[0.0], np.ravel(v.rate)]))
        L = v.P @ C / self.measurement_noise
        error = one_cost("cost", v.cost) - v.level - np.sum(v.dither * v.gradient)
        v.der.level = np.sum(v.rate * v.gradient) + L[0] * error
        v.der.gradient = np.reshape(L[1:] * error, np.shape(v.dither))
        drift, Q = A @ v.P, self.process_noise * np.eye(size)
        v.der.P = drift + drift.T + Q - self.measurement_noise * np.outer(L, L)
