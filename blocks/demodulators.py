"""Demodulators: the signals that, multiplied by the cost, average to its derivatives."""

import numpy as np

from seekblocks.blocks.block import Block, Input, Output
from seekblocks.blocks.parameters import Value, check, check_positive, check_vector
from seekblocks.blocks.scope import Scope
from seekblocks.solver.errors import DiagramError

_SCALES = {"sine": 2, "square": 1, "triangle": 3}


class GradientDemodulator(Block):
    """The gradient's demodulator M, for a sinusoid u of height 1: y = 2 u / a.

    The 2 is one over the mean square of u. It is 1 for the `waveform` ``"square"``, and 3 for
    ``"triangle"``.

    Parameters
    ----------
    a
        The dither's amplitude: one number, or one for each channel.
    waveform
        The dither's shape: ``"sine"``, ``"square"`` or ``"triangle"``.
    """

    a: Value
    waveform: str = "sine"

    u = Input()
    y = Output()

    label = "$M(@u)$"
    short_label = "$M$"
    symbols = {"u": r"\mu"}

    def validate(self) -> None:
        check_positive(a=self.a)
        check_vector(a=self.a)
        check_waveform(self.waveform)

    def equations(self, v: Scope) -> None:
        _check_channels(self.a, v.u)
        v.y = _SCALES[self.waveform] / self.a * v.u


class HessianDemodulator(Block):
    """The Hessian's demodulator N, for sinusoids u of height 1.

    y_ij = 16 (u_i^2 - 1 / 2) / a_i^2 if i = j, else 4 u_i u_j / (a_i a_j).

    Parameters
    ----------
    a
        The dither's amplitude: one number, or one for each channel.
    """

    a: Value

    u = Input()
    y = Output()

    label = "$N(@u)$"
    short_label = "$N$"
    symbols = {"u": r"\mu"}

    def validate(self) -> None:
        check_positive(a=self.a)
        check_vector(a=self.a)

    def equations(self, v: Scope) -> None:
        _check_channels(self.a, v.u)
        diagonal = 16 / self.a**2 * (v.u**2 - 0.5)
        if np.ndim(v.u) == 0:
            v.y = diagonal
        else:
            mixed = 4 / np.outer(self.a, self.a) * np.outer(v.u, v.u)
            v.y = np.where(np.eye(len(v.u)), diagonal, mixed)


def check_waveform(waveform: object) -> None:
    """Demand the name of a dither's shape."""
    check("waveform", waveform, waveform in list(_SCALES), "'sine', 'square' or 'triangle'")


def _check_channels(a: Value, u: Value) -> None:
    if np.ndim(u) > 1 or np.shape(a) not in ((), np.shape(u)):
        raise DiagramError(
            f"a has shape {np.shape(a)}, but the dither has shape {np.shape(u)}. "
            "Give one amplitude, or one for each channel of a vector."
        )
