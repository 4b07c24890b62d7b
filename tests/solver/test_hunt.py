"""A sample of benchmarks/hunt.py: `auto` against tiny fixed steps, on random rough designs."""

import runpy
from pathlib import Path

import pytest

HUNT = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "hunt.py"))


@pytest.mark.parametrize("seed", range(2))
def test_auto_agrees_with_tiny_steps(seed):
    findings = HUNT["examine"](HUNT["draw"](seed, members=8))
    assert [finding for finding in findings if not finding.is_right] == []
    assert "stroboscopic" in {finding.method for finding in findings}
