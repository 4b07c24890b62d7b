"""What `tune` does with limits, and with demands that it cannot meet."""

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b

DEMANDS = {"settling_time": 10, "region": (-2, 2), "accuracy": 0.02}


def test_limits_are_kept_while_maximizing_a_black_box():
    hill = b.StaticMap(lambda z: 3 - (z - 0.5) ** 2, trace=False)
    d = sb.tune(hill, **DEMANDS, max_amplitude=0.15, max_frequency=70, maximize=True)
    assert d.parameters["a"] <= 0.15
    assert d.blocks["oscillator"].omega <= 2 * np.pi * 70 * (1 + 1e-12)
    result = sb.simulate(d.with_parameters({"x.initial": -1.7}), 12, step=1e-3)
    assert result.settling_time("x", 0.5, 0.02) < 10


def test_a_frequency_that_is_named_as_needed_is_enough():
    with pytest.raises(sb.ParameterError, match="Raise max_frequency from 1 to") as refusal:
        sb.tune("u**2", **DEMANDS, max_amplitude=0.1, max_frequency=1)
    needed = float(str(refusal.value).split("about ")[1].split()[0])
    assert sb.check(sb.tune("u**2", **DEMANDS, max_amplitude=0.1, max_frequency=needed)) == []


@pytest.mark.parametrize(
    ("plant", "changes", "message"),
    [
        ("-u**2", {}, "maximize=True"),
        ("cos(3 * u)", {"scheme": "classic"}, "other optima"),
        ("u[0]**2 + 1e-8 * u[1]**2", {"region": ([-1, -1], [1, 1])}, "rescale the inputs"),
        ("-log(u + 1.5)", {}, "not finite"),
        (b.LowPass(1.0), {}, "No minimum"),
        ("u**2", {"region": (2, -2)}, "lower below upper"),
        ("u**2", {"region": 3}, r"\(lower, upper\)"),
        ("u**2", {"maximize": np.array([True, False])}, "maximize must be True or False"),
        ("u**2", {"accuracy": 0}, "accuracy must be positive"),
    ],
)
def test_what_cannot_be_tuned_is_refused(plant, changes, message):
    with pytest.raises(sb.Error, match=message):
        sb.tune(plant, **DEMANDS | changes)
