"""The expression graph: traced from NumPy code, then differentiated and evaluated."""

# These fill the tracer's tables of NumPy functions.
from seekblocks.solver.graph import arrays, interpolation, linalg, ufuncs

__all__ = ["arrays", "interpolation", "linalg", "ufuncs"]
