"""Why a run stopped, in words."""

import itertools
from collections.abc import Iterator

import numpy as np

from seekblocks.solver.codegen.kernel import Frame
from seekblocks.solver.errors import SimulationError
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.nodes import Node
from seekblocks.solver.graph.program import Program
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import Expr, flat, traced
from seekblocks.solver.methods.driver import Driver
from seekblocks.solver.methods.status import Status
from seekblocks.solver.system import MOST_ROUNDS, Event, Requirement, System

_ADVICE = "Check that the model is stable, and that each function is defined where it is used"

_CURE_FOR_PILES = (
    "Give the guard a hysteresis or a least time between events, or add a mode in which the model "
    "rests"
)
ABOUT_EVENTS = {
    Status.ENDLESS_CHAIN: (
        f"the event {{}} is part of a chain of more than {MOST_ROUNDS} rounds at one instant. Let "
        "some reset in the chain end it"
    ),
    Status.CLASHING_RESETS: (
        "the events {1} and {0} fire together, and reset the same state. Join them into one, or "
        "make their conditions exclude each other"
    ),
    Status.PILED_UP: f"the event {{}} piles up: it fires ever more often. {_CURE_FOR_PILES}",
    Status.FELL_THROUGH: (
        "the model falls through the guard of the event {}: after the reset the condition still "
        "holds, and the model moves further in. Make the reset turn it back. If the events pile "
        "up, as a ball's bounces do, add a mode in which the model rests"
    ),
}


def explain(
    system: System, frame: Frame, i: int, raised: SimulationError | None
) -> SimulationError:
    """Return the error for run `i` of `frame`, which holds the run's last good state."""
    t, status = float(frame["t"][i]), int(frame["status"][i])
    cause = None
    if status >= Status.VIOLATED:
        reason = _violation(system.requirements[status - Status.VIOLATED])
    elif status in ABOUT_EVENTS:
        event = system.events[int(frame["culprit"][i])]
        rival = _Inquiry(system, frame, i).rival(event) if status == Status.CLASHING_RESETS else ""
        reason = ABOUT_EVENTS[Status(status)].format(event.name, rival)
    elif raised is not None:
        reason, cause = str(raised), raised.__cause__
    else:
        try:
            reason = _Inquiry(system, frame, i).reason(status)
        except SimulationError as error:
            reason, cause = str(error), error.__cause__
    failure = SimulationError(f"At t = {t:.9g}, {reason.rstrip('.')}.", t)
    failure.__cause__ = cause
    return failure


def _violation(requirement: Requirement) -> str:
    return f"{requirement.owner} stopped the run: {requirement.message}"


class _Inquiry:
    """Looks just ahead of the last good state for the first thing that goes wrong."""

    def __init__(self, system: System, frame: Frame, i: int) -> None:
        self.system, self.memory = system, frame.memory
        driver = Driver(system)
        self.resolve = driver.history.resolve
        self.known = _values(driver.program, frame, i)
        self.t, self.x, self.h = frame["t"][i], frame["x"][i], frame["h"][i]

    def rival(self, event: Event) -> str:
        """Return the name of another event that fires now, and shares a state with `event`."""
        firing = self._evaluate(self.system.round.fired, self.known)
        others = itertools.compress(self.system.events, firing)
        targets = set(flat(event.targets))
        return next(e.name for e in others if e is not event and targets & set(flat(e.targets)))

    def reason(self, status: int) -> str:
        s = self.system
        entries = [(name, node) for name, signal in s.signals.items() for node in flat(signal)]
        entries += zip(
            (f"the rate of {name}" for name in s.state_names), flat(s.rates), strict=True
        )
        for point in self._ahead():
            values = self._evaluate([node for _, node in entries], point)
            if not np.isfinite(values).all():
                first = int(np.argmin(np.isfinite(values)))
                kind = "NaN" if np.isnan(values[first]) else "infinite"
                return f"{entries[first][0]} is {kind}. {_ADVICE}"
            for requirement in s.requirements:
                if not self._evaluate(requirement.holds, point):
                    return _violation(requirement)
        if not len(self.x):
            return f"a signal is not finite. {_ADVICE}"
        rates = self._evaluate(s.rates, self.known)
        fastest = int(np.argmax(abs(rates) / (1 + abs(self.x))))
        what = "a state is not finite" if status == Status.NOT_FINITE else "no step is small enough"
        return (
            f"{what}: {s.state_names[fastest]} is {self.x[fastest]:.3g}, and changes at the rate "
            f"{rates[fastest]:.3g}. {_ADVICE}"
        )

    def _ahead(self) -> Iterator[dict[Node, Floats]]:
        """Yield the last good point, and then points that the failed step may have reached."""
        s, point = self.system, self.known
        yield point
        h = max(self.h, np.spacing(self.t))
        for dt in h * np.array([0.5, 0.5, 1, 1, 4, 16, 256, 4096]):
            with np.errstate(all="ignore"):
                x = self.x + dt * self._evaluate(s.rates, point)
            point = self.known | bind((s.t, self.t + dt), (s.x, x))
            yield point

    def _evaluate(self, value: Expr | list[Node], point: dict[Node, Floats]) -> Floats:
        return evaluate(self.resolve(traced(value)), point, self.memory)


def _values(program: Program, frame: Frame, i: int) -> dict[Node, Floats]:
    symbols = list(program.slots)
    pairs = ((symbols[at], frame[name][i].ravel()) for name, (at, _) in program.variables.items())
    return bind(*pairs)
