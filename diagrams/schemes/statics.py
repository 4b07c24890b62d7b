"""The value of a plant that is a plain map, found with no run."""

import numpy as np

from seekblocks import blocks as b
from seekblocks.blocks.block import Block, resolve
from seekblocks.blocks.parameters import Value
from seekblocks.diagrams.model.assembler import Snapshot
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.diagrams.model.netlist import flatten
from seekblocks.solver.errors import Error


def is_static(plant: Block | Diagram) -> bool:
    """Tell whether `plant` is a library map of its one input, with no state and no time in it."""
    return type(plant) in (b.StaticMap, b.QuadraticMap, b.TableMap) and len(plant.inputs) == 1


def is_data(block: Block) -> bool:
    """Tell whether a block is the library's and holds no function or file, as a device would."""
    return type(block).__module__.startswith("seekblocks.") and not any(
        callable(value) or name == "path" for name, value in block.parameters.items()
    )


def static_value(plant: Block | Diagram, z: Value) -> Value | None:
    """Return the output of a static `plant` at the input `z`, or None if it cannot be told.

    A function with ``trace=False`` may work a device, and is not called. A noisy one has no
    value to tell.
    """
    if isinstance(plant, Diagram) or not is_static(plant) or getattr(plant, "trace", None) is False:
        return None
    d = Diagram()
    d.add("z", b.Constant(z))
    d.add("plant", resolve(plant))
    d.connect("z", "plant")
    try:
        value, again = (Snapshot(flatten(d)).probes["plant"].outputs["y"] for _ in range(2))
    except Error:
        return None
    if not np.array_equal(value, again):
        return None
    return np.asarray(value, dtype=float) if np.ndim(value) else float(value)
