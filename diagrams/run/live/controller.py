"""A diagram without its plant, run live."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from seekblocks.blocks.block import Block
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.run.live import checkpoints
from seekblocks.diagrams.run.live.advancing import check_period
from seekblocks.diagrams.run.live.cutting import Cut, cut_out
from seekblocks.diagrams.run.live.machine import Machine
from seekblocks.diagrams.run.live.options import ControllerOptions, as_duration
from seekblocks.diagrams.run.live.retuning import retune
from seekblocks.diagrams.run.live.stepping import Stepping, StepStatus, build_stepping
from seekblocks.solver.errors import DesignWarning, ParameterError
from seekblocks.solver.files import PathLike
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.system import find_signal


class Controller:
    """Runs a diagram on a real plant: `ask` for the input, apply it, and `tell` the measurement.

    Parameters
    ----------
    d
        The diagram. Its plant is cut out, and a plant's function is never called.
    dt
        The usual time between samples. The fastest dither needs over four in a cycle, and eight
        are advisable.
    plant
        The block or subsystem that the real plant replaces, such as ``"rig.engine"``, or a list.
    delay
        By how many samples the measurement is late. The demodulators are delayed to match.
    y0
        A measurement from before the start, in the form that `tell` takes. It is needed only if
        the plant's input depends directly on its output, or to give the output's shape.
    patience
        How many failed readings in a row are replaced by the last good one. After that, the
        estimates are held until a good one comes.
    seed
        Chooses the diagram's noise.

    Examples
    --------
    >>> d = sb.schemes.classic_seeker("u", 0.0, a=0.1, omega=50, k=1, high_pass=5)
    >>> controller = sb.Controller(d, dt=0.01)
    >>> for _ in range(1000):
    ...     controller.tell((controller.ask() - 2) ** 2)
    >>> round(controller["x"], 2)
    2.0
    """

    def __init__(
        self,
        d: Diagram,
        dt: float,
        *,
        plant: str | Sequence[str] = "plant",
        delay: int = 0,
        y0: Any = None,
        patience: int = 3,
        seed: int = 0,
    ) -> None:
        options = ControllerOptions.checked(dt, delay, patience, seed)
        cut = cut_out(d, plant, y0)
        self._install(cut, Machine(build_stepping(cut, options)))

    def ask(self) -> Any:
        """Return the input to apply now, or a dictionary by port if the plant has several.

        It is always finite, and asking changes nothing.
        """
        if (u := self._only_output) is not None:
            return u.copy() if u.ndim else float(u)
        return {name: _plain(u.copy()) for name, u in self._machine.outputs.items()}

    def tell(self, y: Any, *, dt: float | None = None) -> None:
        """Take the measurement, and advance by one sample.

        Parameters
        ----------
        y
            The plant's output. If the diagram reads several, a dictionary by port, or a sequence
            in the ports' order. None, NaN, infinity and masked values are failed readings.
        dt
            How long this sample lasted, if not the usual time.

        Raises
        ------
        ParameterError
            If `y` has the wrong shape, or `dt` exceeds `largest_dt`. Nothing has changed then.

        Warns
        -----
        DesignWarning
            If the step would lead to a fault, such as the escape of a Riccati filter. It is not
            taken, and the controller stops seeking until `resume`.
        """
        if self._only_number is not None and isinstance(y, float):
            self._only_number[0] = y
        else:
            self._take(y)
        self._dt[0] = self._period if dt is None else self._checked(dt)
        before = self._fault[0]
        self._machine.step()
        if self._fault[0] != before:
            message = (
                f"At t = {self.t:.9g} the controller stopped seeking, and holds its estimates "
                f"until `resume`. The fault is in {self.fault}."
            )
            warnings.warn(message, DesignWarning, stacklevel=2)

    def __getitem__(self, name: str) -> Any:
        """Return a signal as it is for the next sample, with the plant's last good output."""
        model = self._machine.model
        return _plain(self._machine.read(find_signal(name, model.signals, model.aliases)))

    @property
    def t(self) -> float:
        """The diagram's time: the sum of all samples' durations, without pauses."""
        return float(self._machine.memory["t"])

    @property
    def dt(self) -> float:
        """The usual time between samples."""
        return self._period

    @property
    def largest_dt(self) -> float:
        """The longest sample that `tell` takes."""
        return self._machine.longest

    @property
    def status(self) -> str:
        """One of "waiting", "seeking", "holding", "frozen", "paused" and "stopped"."""
        return StepStatus(int(self._machine.memory["status"])).name.lower()

    @property
    def failures(self) -> int:
        """How many readings have failed."""
        return int(self._machine.memory["failures"])

    @property
    def fault(self) -> str | None:
        """Why the controller has stopped seeking, or None."""
        return (None, *self._machine.model.faults)[int(self._fault[0])]

    def pause(self) -> None:
        """Stand still: `ask` gives the input without its dither, and `tell` does nothing."""
        self._machine.act("pause")

    def resume(self) -> None:
        """Go on from where a pause began. After a fault, the block at fault starts afresh."""
        self._machine.act("resume")

    def set_parameters(self, values: Mapping[str, Any]) -> None:
        """Change parameters, named as in `Diagram.with_parameters`, and keep the states.

        Parameters
        ----------
        values
            The new values by name, or by a pattern such as ``"agent*.law.k"``. If any is refused,
            nothing changes.
        """
        self._install(*retune(self._cut, self._machine, values))

    def save(self, path: PathLike) -> None:
        """Write the controller and its state as JSON.

        Parameters
        ----------
        path
            The file. An older one is replaced only when the new one is complete.
        """
        checkpoints.write(path, self._cut, self._machine.present())

    @classmethod
    def load(cls, path: PathLike, *, types: Iterable[type[Block]] = ()) -> Self:
        """Return a saved controller, which continues exactly.

        Parameters
        ----------
        path
            The file that `save` wrote.
        types
            Your own block classes, if the diagram has any.
        """
        controller = cls.__new__(cls)
        controller._install(*checkpoints.read(path, types))
        return controller

    def __repr__(self) -> str:
        return f"<Controller {self._cut.diagram.name!r}: {self.status} at t = {self.t:g}>"

    def __getstate__(self) -> tuple[Any, ...]:
        memory = {name: value.copy() for name, value in self._machine.memory.items()}
        return self._cut, self._machine.model.options, memory

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        cut, options, memory = state
        machine = Machine(build_stepping(cut, options))
        machine.write(memory)
        self._install(cut, machine)

    def _install(self, cut: Cut, machine: Machine) -> None:
        """Keep direct views of the numbers that each sample reads and writes, for speed."""
        self._cut, self._machine, self._period = cut, machine, machine.model.options.dt
        outputs, measurements = [*machine.outputs.values()], [*machine.measurements.values()]
        self._only_output = outputs[0] if len(outputs) == 1 else None
        scalar = [y.shape for y in measurements] == [()]
        self._only_number = _cell(measurements[0]) if scalar else None
        self._dt, self._fault = _cell(machine.dt), _cell(machine.memory["fault"])

    def _take(self, y: Any) -> None:
        lost = y is np.ma.masked or (isinstance(y, float) and not math.isfinite(y))
        for name, part in self._cut.by_port(None if lost else y).items():
            target, value = self._machine.measurements[name], _as_reading(part)
            fits = value.shape == target.shape or value.size == target.size == 1
            if not fits and (value.ndim or np.isfinite(value)):
                raise ParameterError(
                    f"The measurement {name} has shape {value.shape}, but the controller expects "
                    f"{target.shape}. If the plant does give that shape, pass a measurement to "
                    "Controller as y0."
                )
            target[...] = value.reshape(target.shape) if fits else value

    def _checked(self, dt: Any) -> float:
        if isinstance(dt, float) and 0 < dt < self._machine.longest:
            return dt
        check_period(duration := as_duration(dt), self._machine.longest)
        return duration


def stepping_of(controller: Controller) -> Stepping:
    """Return a controller's model, with its present memory and parameters as the values."""
    return controller._machine.present()


def _as_reading(value: Any) -> Floats:
    """Return a measurement as floats, with NaN for what is missing."""
    try:
        if isinstance(value, list | tuple):
            return np.array([_as_reading(entry) for entry in value])
        if value is None or np.ma.isMaskedArray(value):
            return np.ma.filled(np.ma.array(np.nan if value is None else value, float), np.nan)
        if (array := np.asarray(value)).dtype.kind in "biufO":
            return array.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ParameterError(f"A measurement must be real numbers, or None, not {value!r:.80}.")


def _plain(value: Floats) -> Floats | float:
    return value if value.ndim else float(value)


def _cell(view: Floats) -> Any:
    """Return a scalar view in the form that Python reads and writes fastest."""
    return view.reshape(1).data
