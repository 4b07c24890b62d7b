"""The earlier place of `seekblocks.solver.graph.program`."""

from seekblocks.solver.graph.program import Assign, Branch, Program, Store, expressions, walk

__all__ = ["Assign", "Branch", "Program", "Store", "expressions", "walk"]
