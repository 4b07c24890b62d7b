from pathlib import Path

import numpy as np
import pytest

import seekblocks as sb
from seekblocks.solver.ode import unpack


def _wire(block, *sources, **named):
    d = sb.Diagram("test")
    d.add("block", block)
    for port, source in (dict(zip(block.inputs, sources, strict=False)) | named).items():
        d.add(f"to_{port}", source if isinstance(source, sb.Block) else sb.blocks.Constant(source))
        d.connect(f"to_{port}", f"block.{port}")
    return d


def _run(d, t, **options):
    ode = sb.assemble(d)
    assert unpack(ode)[0].black_boxes == []
    return sb.simulate(ode, t[-1], t_eval=t, **options)


@pytest.fixture
def wire():
    """Make a diagram of one block, named "block", whose inputs get blocks or constants."""
    return _wire


@pytest.fixture
def run():
    """Simulate a diagram at the times t, and demand that all of it compiles."""
    return _run


@pytest.fixture
def respond():
    """Return one block's only output at the times t."""
    return lambda block, t, *sources, **options: _run(_wire(block, *sources), t, **options)["block"]


@pytest.fixture
def respond_all():
    """Like `respond`, for rows of a block and its sources, which are compiled together."""

    def outputs(t, rows, **options):
        d = sb.Diagram("all")
        for i, (block, *sources) in enumerate(rows):
            d.add(f"row{i}", _wire(block, *sources))
        result = _run(d, t, **options)
        return [result[f"row{i}.block"] for i in range(len(rows))]

    return outputs


@pytest.fixture
def loop():
    """Make a diagram of blocks in series, named b0, b1, ..., under unit negative feedback."""

    def closed(reference, *blocks):
        d = sb.Diagram("loop")
        d.add("reference", reference)
        d.add("error", sb.blocks.Sum("+-"))
        names = [f"b{i}" for i in range(len(blocks))]
        for name, block in zip(names, blocks, strict=True):
            d.add(name, block)
        d.chain("reference", "error.u1", *names, "error.u2")
        return d

    return closed


@pytest.fixture
def outside():
    """Return the path of a file of outside data, or skip the test without it."""

    def path(name):
        found = Path(__file__).parents[3] / "shared" / "data" / name
        if not found.exists():
            pytest.skip(f"{name} is not here")
        return found

    return path


@pytest.fixture
def rng():
    return np.random.default_rng(0)
