"""`optimize`, on objectives whose minimum is known."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import seekblocks as sb
from seekblocks import blocks as b

END = {"t_eval": [1.0]}


def ramp(rate=1.0):
    d = sb.Diagram()
    d.add("rate", b.Constant(rate))
    d.add("x", b.Integrator())
    d.connect("rate", "x")
    return d


def miss(target):
    return lambda runs: runs.final_error("x", target) ** 2


def test_the_mean_over_variations_is_minimised_on_any_executor():
    """The mean of (g r - 1)^2 over g = 1 and 3 is least at r = 4 / 10."""
    arguments = ramp(), 1, miss(1), {"rate.value": (0.01, 10)}
    best = sb.optimize(*arguments, variations={"x.gain": [1, 3]}, **END)
    assert (best.values["rate.value"], best.cost) == pytest.approx((0.4, 0.2), rel=1e-4)
    assert best.diagram.blocks["rate"].value == best.values["rate.value"]
    with ThreadPoolExecutor(1) as pool:
        other = sb.optimize(*arguments, variations={"x.gain": [1, 3]}, executor=pool, **END)
    assert other.values == best.values


def test_each_entry_of_an_array_is_searched_within_its_range():
    best = sb.optimize(ramp([0, 0]), 1, miss([1, 5]), {"rate.value": (-2, [2, 3])}, **END)
    assert best.values["rate.value"] == pytest.approx([1, 3], abs=1e-3)


def test_failed_runs_and_inadmissible_values_count_as_bad():
    """x' = r x^2 from 1 is 1 / (1 - r t), which escapes before t = 1 if r > 1."""
    d = ramp(5.0).replace("x", b.ODE("u * x**2", 1.0))
    d.add("lag", b.LowPass(1.0))
    d.connect("x", "lag")
    best = sb.optimize(d, 1, miss(4), {"rate.value": (0, 3), "lag.cutoff": (-1, 2)}, **END)
    assert best.values["rate.value"] == pytest.approx(0.75, abs=1e-3)
    with pytest.raises(sb.ParameterError, match="No values within the ranges work"):
        sb.optimize(d, 1, miss(4), {"rate.value": (2, 3)}, generations=1, **END)


def test_all_candidates_get_the_same_seeds():
    d = ramp().replace("rate", b.Noise(1.0, 0.1))
    drift = sb.sweep(d, 1, seed=range(4), **END)["x"].mean()
    best = sb.optimize(d, 1, miss(0), {"x.initial": (-2, 2)}, seed=range(4), **END)
    assert best.values["x.initial"] == pytest.approx(-drift, abs=1e-3)


@pytest.mark.parametrize(
    ("objective", "ranges", "message"),
    [
        (miss(1), {"rate.valeu": (0, 1)}, "Did you mean 'rate.value'"),
        (miss(1), {"rate.value": (1, 0)}, "with lower first"),
        (miss(1), {"rate.value": 3}, r"must be \(lower, upper\)"),
        (miss(1), {"rate.value": (0, np.inf)}, "finite"),
        (miss(1), {}, "must map names to ranges"),
        (lambda runs: runs["x"], {"rate.value": (0, 1)}, "one real number for each"),
    ],
)
def test_bad_problems_are_refused(objective, ranges, message):
    with pytest.raises(sb.ParameterError, match=message):
        sb.optimize(ramp(), 1, objective, ranges, **END)
