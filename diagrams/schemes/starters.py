"""A diagram to start from, for each scheme.

A scheme is any function in `seekblocks.schemes` that takes a start x0. It gets those of the usual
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
_SHARED = "[(u[0] - 1)**2 + (u[1] + 1)**2, (u[1] + 3)**2]"
_DELAY = 1.0

# Each of these has its optimum at (1, -2), on the edge of what is allowed.
_BEYOND = "(u[0] - 2)**2 + (u[1] + 2)**2"
_EDGE, _EDGE_WITH_MARGIN = "1 - u[0]", "1.115 - u[0]"


def names() -> list[str]:
    """Return the names of the schemes."""
    return [name for name in schemes.__all__ if "x0" in _arguments(getattr(schemes, name))]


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
        "accelerated_seeker": {"k": 0.02, "restart": (1.0, 5.0), "low_pass": 10.0},
        "constrained_seeker": {"plant": _BEYOND, "constraint": _EDGE, "k": 0.5, "dual_gain": 0.2},
        "distributed_seeker": {
            "plant": _SHARED,
            "graph": [[0, 1], [1, 0]],
            "consensus": 500.0,
            "omega": [50.0, 70.0],
            "k": 0.2,
        },
        "event_triggered_seeker": {"sigma": 0.5, "floor": 0.02, "low_pass": 1.0},
        "extremum_seeker": {
            "law": b.FixedTimeLaw(0.1),
            "theta": [5.0, 7.0],
            "eps1": 0.01,
            "eps2": 0.5,
            "low_pass": None,
        },
        "kalman_seeker": {"omega": [30.0, 40.0], "process_noise": 10.0, "measurement_noise": 0.01},
        "momentum_seeker": {"k": 0.25, "damping": 1.5, "low_pass": 10.0},
        "nash_seeker": {"plant": b.StaticMap(_GAME)},
        "newton_seeker": {"k": 0.2},
        "perturb_and_observe": {"plant": "(u - 1)**2", "x0": 0.0, "step": 0.02, "period": 0.5},
        "pi_seeker": {
            "plant": b.ODE("u - x", [0.0, 0.0], _MAP.replace("u[", "x[")),
            "a": 2.0,
            "omega": [50.0, 70.0],
            "k": 0.5,
            "tau": 4.0,
            "high_pass": 1000.0,
        },
        "predictor_seeker": {"plant": _delayed_plant(), "delay": _DELAY},
        "prescribed_time_seeker": {
            "deadline": 30.0,
            "decay": 0.05,
            "largest_gain": 100.0,
            "omega": [50.0, 70.0],
        },
        "safe_seeker": {
            "plant": _BEYOND,
            "barrier": _EDGE_WITH_MARGIN,
            "rate": 0.5,
            "low_pass": 5.0,
        },
        "sign_seeker": {"width": 0.5},
        "sliding_mode_seeker": {
            "plant": "(u - 1)**2",
            "x0": 0.0,
            "k": 0.5,
            "rate": 0.04,
            "width": 0.02,
            "period": 0.002,
        },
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
