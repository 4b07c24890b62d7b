"""What `response` and `steady_map` return: arrays that also know how they were measured."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seekblocks.solver.graph.tables import Floats

if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence

    from matplotlib.axes import Axes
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

    Examples
    --------
    >>> gains = sb.response(b.LowPass(2.0), at=0, omega=[0.2, 2], amplitude=0.1)
    >>> gains.omega, abs(gains).round(2), gains.settled
    (array([0.2, 2. ]), array([1.  , 0.71]), array([ True,  True]))
    """

    omega: Floats

    def plot(
        self, *, labels: Mapping[str, str] | None = None, ax: Sequence[Axes] | None = None
    ) -> Figure:
        """Plot a Bode diagram, and return the figure.

        Parameters
        ----------
        labels
            Texts to show for ``"omega"``, ``"gain"``, ``"phase"`` and the input ``"u"``.
        ax
            Two Matplotlib axes to draw into, for the gain and the phase.
        """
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

    Examples
    --------
    >>> costs = sb.steady_map("(u - 1)**2", [0, 1, 2, 3])
    >>> costs.points[costs.argmin()].item()
    1.0
    """

    points: Floats

    def plot(self, *, labels: Mapping[str, str] | None = None, ax: Axes | None = None) -> Figure:
        """Plot the cost over one input, or as contours over two, and return the figure.

        Parameters
        ----------
        labels
            Texts to show for ``"cost"`` and the input ``"u"``.
        ax
            The Matplotlib axes to draw into.
        """
        from seekblocks.diagrams.figures.plots.measured import cost_map

        return cost_map(self, labels, ax)
