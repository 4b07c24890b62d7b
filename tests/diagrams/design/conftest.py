import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

import seekblocks as sb

BENCHMARKS = Path(__file__).parents[3] / "benchmarks"


@pytest.fixture
def benchmark_script(monkeypatch):
    """Return a function that loads a benchmark's definitions."""
    monkeypatch.syspath_prepend(BENCHMARKS)
    return lambda name: SimpleNamespace(**runpy.run_path(str(BENCHMARKS / f"{name}.py")))


@pytest.fixture
def series():
    """Return a function that makes a plant of blocks in series."""

    def build(*blocks):
        d, names = sb.Diagram(), [f"stage{i}" for i in range(len(blocks))]
        for name, block in zip(names, blocks, strict=True):
            d.add(name, block)
        d.input("u", names[0])
        d.chain(*names)
        d.output("y", names[-1])
        return d

    return build
