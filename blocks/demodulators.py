"""Demodulators: the signals that, multiplied by the cost, average to its derivatives."""

import numpy as np

from seekblocks.blocks.block import Block, Input, Output
from seekblocks.blocks.parameters import Value, check, check_positive
from seekblocks.blocks.scope import Scope
from seekblocks.solver.errors import DiagramError

_SCALES = {"sine": 2, "square": 1, "triangle": 3}


class GradientDemodulator(Block):
    """The gradient's demodulator: M = 2 u / a, for a unit sinusoid u and the amplitude `a`.

    The 2 is one over the mean of u^2. It is 1 for the `waveform` ``"square"``, and 3 for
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
        _check_amplitude(self.a)
        check_waveform(self.waveform)

    def equations(self, v: Scope) -> None:
        _check_channels(self.a, v.u)
        v.y = _SCALES[self.waveform] / self.a * v.u


class HessianDemodulator(Block):
    """The Hessian's demodulator N, for unit sinusoids u and the amplitudes `a`.

    N_ii = 16 (u_i^2 - 1/2) / a_i^2, and N_ij = 4 u_i u_j / (a_i a_j) off the diagonal.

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
        _check_amplitude(self.a)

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


def _check_amplitude(a: Value) -> None:
    check_positive(a=a)
    check("a", a, np.ndim(a) <= 1, "a number or a vector")


def _check_channels(a: Value, u: Value) -> None:
    if np.ndim(u) > 1 or np.shape(a) not in ((), np.shape(u)):
        raise DiagramError(
            f"a has shape {np.shape(a)}, but the dither has shape {np.shape(u)}. "
            "Give one amplitude, or one for each channel of a vector."
        )
