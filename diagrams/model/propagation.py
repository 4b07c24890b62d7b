"""Passing real numbers along the wires, until no block's inputs change any more."""

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

from seekblocks.blocks.parameters import Value
from seekblocks.diagrams.model.pending import PENDING
from seekblocks.diagrams.model.probe import Probe
from seekblocks.solver.errors import DiagramError

MOST_ENTRIES = 200_000
"""How many entries all of a model's signals may have together."""


class Propagation:
    """Evaluates blocks, and then those whose inputs changed, until nothing does.

    Parameters
    ----------
    sources
        The block output that feeds each block input.
    probes
        The blocks, by their paths.
    order
        The paths, as far as possible along the wires.
    """

    def __init__(
        self, sources: Mapping[str, str], probes: Mapping[str, Probe], order: Iterable[str]
    ) -> None:
        self._probes, self._rank = probes, {path: i for i, path in enumerate(order)}
        self._entries = 0
        self._targets: dict[str, list[str]] = defaultdict(list)
        for target, source in sources.items():
            self._targets[source].append(target)

    def __call__(self, paths: Collection[str]) -> None:
        """Evaluate the blocks `paths`, and all that they affect."""
        queue, stale = sorted(map(self._priority, paths)), set(paths)
        while queue:
            path = heapq.heappop(queue)[-1]
            if path not in stale:
                continue
            stale.remove(path)
            probe = self._probes[path]
            self._evaluate(probe)
            for port, value in probe.outputs.items():
                for target in self._targets[f"{path}.{port}"]:
                    name, _, key = target.rpartition(".")
                    if not is_same(self._probes[name].inputs[key], value):
                        self._probes[name].inputs[key] = value
                        stale.add(name)
                        heapq.heappush(queue, self._priority(name))

    def cut(self, sources: Mapping[str, str]) -> None:
        """Stop passing values along these wires."""
        for target, source in sources.items():
            self._targets[source].remove(target)

    def _evaluate(self, probe: Probe) -> None:
        before = _entries(probe)
        probe.evaluate()
        self._entries += _entries(probe) - before
        if self._entries > MOST_ENTRIES:
            raise DiagramError(
                f"With {probe.path}, the signals have {self._entries} entries, and the limit is "
                f"{MOST_ENTRIES}. Check the shapes of its inputs and parameters."
            )

    def _priority(self, path: str) -> tuple[bool, bool, int, str]:
        """Rank blocks that have all their inputs first, and then those that have states."""
        probe = self._probes[path]
        waiting = bool(probe.missing)
        return waiting, waiting and not probe.states, self._rank[path], path


def is_same(a: Value, b: Value) -> bool:
    """Tell whether two signals are both pending, or equal in shape and in every bit."""
    if a is PENDING or b is PENDING:
        return a is b
    return bool(a.shape == b.shape and a.tobytes() == b.tobytes())


def path_of(port: str) -> str:
    """Return the path of the block that has `port`."""
    return port.rpartition(".")[0]


def _entries(probe: Probe) -> int:
    return sum(value.size for value in probe.outputs.values() if value is not PENDING)
