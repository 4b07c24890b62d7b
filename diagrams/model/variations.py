"""The starts of many diagrams that differ from an assembled one only in its tunable parameters."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from seekblocks.blocks.block import overrides
from seekblocks.diagrams.model.assembler import Assembly
from seekblocks.diagrams.model.probe import Probe
from seekblocks.diagrams.model.starts import SymbolicStart
from seekblocks.solver.errors import Error
from seekblocks.solver.graph.evaluation import bind, evaluate
from seekblocks.solver.graph.tables import Floats
from seekblocks.solver.graph.tracer import flat, traced
from seekblocks.solver.system import Start


class Variations:
    """Finds the starts that snapshots would, all in one evaluation.

    It gives None for a run that it cannot handle, such as one with a value that a block refuses.
    A snapshot of that run then finds its start, or its error.
    """

    def __init__(self, assembly: Assembly) -> None:
        self._assembly, self._known, s = assembly, assembly.snapshot, assembly.system
        self._first = assembly.start(self._known)
        x, held, holds = SymbolicStart(assembly).values()
        # A delay of zero makes other equations.
        is_usual = np.all(traced([holds, *(delay.longest > 0 for delay in s.delays)]))
        self._values = traced(flat(is_usual, x, held))
        scheduled = (p for p, model in assembly.blocks.items() if model.instant is not None)
        ticks = np.array([self._known.probes[path].ticks for path in scheduled])
        self._fixed = bind(
            (s.t, self._known.t), (s.ticks, ticks), (s.due, ticks > self._first.ticks)
        )
        self._fields: dict[str, dict[str, str]] = defaultdict(dict)
        for name in assembly.tunable:
            for path, field in self._known.net.fields(name):
                self._fields[path][field] = name

    @classmethod
    def of(cls, assembly: Assembly) -> Self | None:
        """Return the variations, if they give the start that the assembly's own snapshot has."""
        if assembly.system.black_boxes:
            return None
        try:
            variations = cls(assembly)
            first = variations._first
            (found,) = variations.starts([first.parameters], [first.seed])
        except (Error, LookupError):
            return None
        agrees = found is not None and np.allclose(
            np.append(found.x, found.held), np.append(first.x, first.held), rtol=1e-12, atol=0
        )
        return variations if agrees else None

    def parameters(self, values: Mapping[str, object]) -> Floats | None:
        """Return the system's parameters, if the blocks accept these tunable `values`."""
        known, stored = self._known, dict[str, Floats]()
        for path, fields in self._fields.items():
            try:
                changes = {field: values[name] for field, name in fields.items()}
                block = known.net.blocks[path].with_parameters(changes)
                if overrides(block, "instant"):
                    new, old = Probe(path, block, known.t, known.seed), known.probes[path]
                    if (new.ticks_before, new.ticks) != (old.ticks_before, old.ticks):
                        return None
            except Error:
                return None
            stored |= {name: getattr(block, field) for field, name in fields.items()}
        numbers: list[float] = []
        for name, symbols in self._assembly.tunable.items():
            if not is_numeric(stored[name]) or np.shape(stored[name]) != symbols.shape:
                return None
            numbers += np.ravel(stored[name]).tolist()
        parameters = np.array(numbers)
        return None if self._assembly.sampled_loops.opened_by(parameters) else parameters

    def starts(self, parameters: Sequence[Floats], seeds: Sequence[int]) -> list[Start | None]:
        """Return the start of each run."""
        s, first = self._assembly.system, self._first
        known = self._fixed | bind((s.parameters, np.transpose(parameters)), (s.seed, seeds))
        rows, n = evaluate(self._values, known).T, 1 + len(s.x)
        usual = (rows[:, 0] != 0) & np.isfinite(rows).all(axis=1)
        return [
            Start(first.t, row[1:n], row[n:], first.ticks, own, seed) if is_usual else None
            for row, own, seed, is_usual in zip(rows, parameters, seeds, usual, strict=True)
        ]


def is_numeric(value: object) -> bool:
    """Tell whether a block's parameter holds real numbers."""
    return isinstance(value, float) or (isinstance(value, np.ndarray) and value.dtype == float)
