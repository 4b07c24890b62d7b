"""A few cases of what benchmarks/design.py measures in full."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

PATH = Path(__file__).parents[3] / "benchmarks" / "design.py"
design = SimpleNamespace(**runpy.run_path(str(PATH)))


@pytest.mark.parametrize(("seed", "escapes"), [(1, False), (6, False), (19, True)])
def test_an_escape_is_flagged_exactly_where_there_is_one(seed, escapes):
    d, t_end = design.random_design(seed)
    assert design.is_flagged(d) == design.escapes(d, t_end) == escapes


def test_resonance_is_found_where_the_mean_estimates_are_biased():
    sets = [(1, 2), (1, 3), (2, 3), (2, 3, 5), (3, 4, 5), (4, 5, 7), (2, 7, 11)]
    assert design.resonance_disagreements(sets) == []


def test_the_average_is_the_papers():
    assert design.averaging_error() < 1e-6


def test_the_full_system_nears_its_average_as_the_dither_quickens():
    slow, fast = design.distances_to_average([0.1, 0.025], 5.0)
    assert fast < slow / 4


@pytest.mark.parametrize("seed", range(2))
def test_fresh_starts_meet_what_was_tuned_for(seed):
    _, error, findings = design.tuned(seed, starts=4)
    assert error < 1
    assert findings == []
