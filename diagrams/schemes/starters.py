"""A diagram to start from, for each scheme.

A scheme is any function in `seekblocks.schemes` that takes a plant. It gets those of the usual
arguments that it names, so a new one needs an entry here only if it needs other values.
"""

import inspect
from collections.abc import Callable
from typing import Any

from seekblocks import blocks as b
from seekblocks.diagrams import schemes
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.solver.errors import ParameterError, unknown_name

_MAP = "(u[0] - 1)**2 + (u[1] + 2)**2"
_GAME = "[(u[0] - 1)**2 + u[0] * (u[1] + 2) / 2, (u[1] + 2)**2 - u[1] * (u[0] - 1) / 2]"
_DELAY = 1.0


def names() -> list[str]:
    """Return the names of the schemes."""
    return [name for name in schemes.__all__ if "plant" in _arguments(getattr(schemes, name))]


def starter(name: str) -> Diagram:
    """Return the scheme `name` around a small plant, tuned so that it converges."""
    if name not in names():
        raise ParameterError(unknown_name("scheme", name, names()))
    scheme = getattr(schemes, name)
    values = _usual() | _own().get(name, {})
    d: Diagram = scheme(**{key: values[key] for key in _arguments(scheme) if key in values})
    d.simulation = {"t_end": 40.0}
    return d


def _arguments(function: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(function).parameters)


def _usual() -> dict[str, Any]:
    return {
        "plant": b.StaticMap(_MAP),
        "x0": [0.0, 0.0],
        "a": 0.1,
        "omega": [250.0, 350.0],
        "k": 0.1,
        "low_pass": 2.0,
        "high_pass": 10.0,
        "eps2": 1.0,
        "alpha": 0.4,
        "kappa": 1.0,
    }


def _own() -> dict[str, dict[str, Any]]:
    return {
        "extremum_seeker": {
            "law": b.FixedTimeLaw(0.1),
            "theta": [5.0, 7.0],
            "eps1": 0.01,
            "eps2": 0.5,
            "low_pass": None,
        },
        "momentum_seeker": {"k": 0.25, "damping": 1.5, "low_pass": 10.0},
        "nash_seeker": {"plant": b.StaticMap(_GAME)},
        "newton_seeker": {"k": 0.2},
        "predictor_seeker": {"plant": _delayed_plant(), "delay": _DELAY},
        "sign_seeker": {"width": 0.5},
        "stochastic_seeker": {"period": 0.002},
        "unbiased_seeker": {"decay": 0.05},
    }


def _delayed_plant() -> Diagram:
    d = Diagram("delayed plant")
    d.add("delay", b.Delay(_DELAY, initial=[0.0, 0.0]))
    d.add("map", b.StaticMap(_MAP))
    d.input("u", "delay")
    d.connect("delay", "map")
    d.output("y", "map")
    return d
