"""A model from another tool, as a Functional Mock-up Unit (FMU).

`description` reads the file, and `instance` loads its library. The block runs it by `exchange`,
where our solver integrates, or by `cosimulation`, where the FMU does.
"""

from seekblocks.blocks.fmu.block import FMU

__all__ = ["FMU"]
