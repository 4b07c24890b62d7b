"""What `response` and `steady_map` return: arrays that also know how they were measured."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seekblocks.solver.graph.tables import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Measured(np.ndarray[Any, Any]):
    """An array with attributes. Its slices, and all that is computed from it, are plain arrays."""

    uncertainty: Floats
    settled: NDArray[np.bool_]
    duration: Floats

    def __new__(cls, values: ArrayLike, **attributes: ArrayLike) -> Self:
        measured = np.asarray(values).view(cls)
        vars(measured).update(attributes)
        return measured

    def __array_finalize__(self, source: Any) -> None:
        if np.shape(source) == self.shape:
            vars(self).update(getattr(source, "__dict__", {}))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (np.asarray(self),), vars(self)

    def __setstate__(self, attributes: Any) -> None:
        vars(self).update(attributes)


class Response(_Measured):
    """The complex gains of a sine test: an array by frequency, and by input if there are several.

    Attributes
    ----------
    omega
        The frequencies in rad/s.
    uncertainty
        The standard error of each gain, with what may be left of a transient.
    settled
        Whether each gain could be measured.
    duration
        How long each test took, in the plant's time.
    """

    omega: Floats

    def plot(self, *, labels: Any = None, ax: Any = None) -> Figure:
        """Plot a Bode diagram. `labels` may name "omega", "gain", "phase" and the input "u"."""
        from seekblocks.diagrams.figures.plots.measured import bode

        return bode(self, labels, ax)


class SteadyMap(_Measured):
    """A plant's settled, mean cost: an array with an entry for each point.

    Attributes
    ----------
    points
        The inputs.
    uncertainty, settled, duration
        As in `Response`.
    """

    points: Floats

    def plot(self, *, labels: Any = None, ax: Any = None) -> Figure:
        """Plot the cost over the input. `labels` may name "cost" and the input "u"."""
        from seekblocks.diagrams.figures.plots.measured import cost_map

        return cost_map(self, labels, ax)
