"""The cheapest right-angled path on a grid, found by sweeping whole rows and columns at once."""

from dataclasses import dataclass, replace

import numpy as np

from seekblocks.diagrams.figures.layout.grid import Cell

BLOCKED = 10**10

Heading = tuple[int, int, int]
"""The axis along which a wire runs, and the cell where it is."""

_MARGIN = 40
_LEAST_SWEEPS, _MOST_SWEEPS = 5, 20


@dataclass(frozen=True)
class Maze:
    """A grid whose even lines are unused lanes.

    Attributes
    ----------
    tolls
        What it costs to enter a cell, by axis of travel, column and row.
    places
        The positions of the columns and of the rows, as costs.
    bend, lane
        What a turn costs, and how much more if it is onto an unused lane.
    tolled_bend
        What a turn costs in a cell that has a toll.
    too_dear
        The cost from which a path with more bends, or further out, is sought.
    """

    tolls: np.ndarray
    places: tuple[np.ndarray, np.ndarray]
    bend: int
    lane: int
    tolled_bend: int = BLOCKED
    too_dear: int = BLOCKED

    def solve(
        self, starts: list[Heading], goals: list[Heading], margin: int = _MARGIN
    ) -> tuple[int, Heading, list[Cell]]:
        """Return the cost, the goal and the cells of a path from any start to any goal.

        It is sought within `margin` lines of the goals and the nearest start, if there is one.
        """
        _, gx, gy = goals[0]
        nearest = min(starts, key=lambda start: abs(start[1] - gx) + abs(start[2] - gy))
        ends = np.array([nearest, *goals])[:, 1:]
        x0, y0 = (np.maximum(ends.min(0) - margin, 0) // 2 * 2).tolist()
        x1, y1 = (ends.max(0) + margin + 1).tolist()
        places = self.places[0][x0:x1], self.places[1][y0:y1]
        window = replace(self, tolls=self.tolls[:, x0:x1, y0:y1], places=places)
        near = [(k, x - x0, y - y0) for k, x, y in starts if x0 <= x < x1 and y0 <= y < y1]
        aims = [(k, x - x0, y - y0) for k, x, y in goals]
        costs = window._flood(near, aims)
        aim = min(aims, key=costs.__getitem__)
        if costs[aim] >= self.too_dear and window.tolls.size < self.tolls.size:
            return self.solve(starts, goals, 4 * margin)
        assert costs[aim] < BLOCKED, "The free lanes always leave a way."
        path = window._retrace(costs, aim, {start[1:] for start in near})
        return int(costs[aim]), goals[aims.index(aim)], [(x + x0, y + y0) for x, y in path]

    def _flood(self, starts: list[Heading], goals: list[Heading]) -> np.ndarray:
        """Return the cost of reaching each cell along each axis, with a few bends at most."""
        costs = np.full(self.tolls.shape, BLOCKED)
        costs[tuple(zip(*starts, strict=True))] = 0
        turns = np.stack([np.where(self.tolls.any(axis=0), self.tolled_bend, self.bend)] * 2)
        turns[0, :, ::2] += self.lane
        turns[1, ::2] += self.lane
        places = self.places[0][:, None], self.places[1][None, :]
        onwards = [places[k] + self.tolls[k].cumsum(axis=k) for k in (0, 1)]
        backwards = [onwards[k] - self.tolls[k] for k in (0, 1)]
        for sweep in range(_MOST_SWEEPS):
            k = (starts[0][0] + sweep) % 2
            here = np.minimum(costs[k], costs[1 - k] + turns[k])
            here = np.minimum.accumulate(here - onwards[k], axis=k) + onwards[k]
            back = np.minimum.accumulate(np.flip(here + backwards[k], k), axis=k)
            costs[k] = np.flip(back, k) - backwards[k]
            best = min(costs[goal] for goal in goals)
            if best <= self.bend * (sweep + 1) or (sweep >= _LEAST_SWEEPS and best < self.too_dear):
                break
        return costs

    def _retrace(self, costs: np.ndarray, goal: Heading, starts: set[Cell]) -> list[Cell]:
        """Walk back from the goal, straight on wherever that is as cheap as turning."""
        k, x, y = goal
        path = [(x, y)]
        while (x, y) not in starts:
            at, before = (x, y)[k], costs[k, x, y] - self.tolls[k, x, y]
            for to in (at - 1, at + 1):
                cell = (x, to) if k else (to, y)
                if 0 <= to < len(self.places[k]):
                    distance = abs(self.places[k][to] - self.places[k][at])
                    if costs[k][cell] + distance <= before:
                        x, y = cell
                        path.append(cell)
                        break
            else:
                k = 1 - k
        return path[::-1]
