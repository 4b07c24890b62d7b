"""A figure whose blocks have positions, so that only its wires and labels are left to place."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from seekblocks.diagrams.figures.layout.captions import Captions, centred, signs, title
from seekblocks.diagrams.figures.layout.geometry import BORDER, Geometry
from seekblocks.diagrams.figures.layout.graph import Graph, Key, Vertex
from seekblocks.diagrams.figures.layout.grid import (
    EAST,
    NORTH,
    SOUTH,
    STEPS,
    WEST,
    Box,
    Point,
    Position,
    corners,
    opposite,
)
from seekblocks.diagrams.figures.layout.placement import Wishes
from seekblocks.diagrams.figures.layout.seating import seat
from seekblocks.diagrams.figures.layout.sizes import LOOSE, Air, outline, port_rows, size_of, sizes
from seekblocks.diagrams.figures.layout.sketch import Piece, heading, sketch
from seekblocks.diagrams.figures.layout.wiring import (
    Anchor,
    Path,
    Request,
    bounds,
    lay_wires,
)
from seekblocks.diagrams.figures.notation import name_as_text
from seekblocks.diagrams.figures.picture import Picture, Shape, TextBox, Wire
from seekblocks.diagrams.figures.text import SIZE, Text, setting
from seekblocks.diagrams.figures.wording import Wording


class Pinned:
    """One level of a diagram with its blocks in their places, at the full size of type.

    Parameters
    ----------
    widest
        Blocks whose labels are wider than this show their short ones.
    facing
        For the contents of a frame, the direction in which that points.
    """

    def __init__(
        self,
        graph: Graph,
        positions: Mapping[Key, Position],
        wishes: Wishes,
        style: tuple[Wording, Air, float],
        facing: int | None = None,
    ) -> None:
        self._graph, (self._wording, self._air, widest) = graph, style
        nodes, framed = graph.nodes, facing is not None
        self._texts = [self._wording.fitted(node, widest) for node in nodes]

        def contents(i: int, direction: int) -> Picture:
            inner = nodes[i].inner
            assert inner is not None
            level = Pinned(inner, positions, replace(wishes, pins={}, flips=()), style, direction)
            return level._framed(nodes[i], self._texts[i], direction)

        def automatic() -> dict[Key, Position]:
            return Geometry(sketch(graph, wishes, framed), *style).positions()

        self._frames = {i: contents(i, EAST) for i, node in enumerate(nodes) if node.inner}
        guesses = [self._size(i, positions.get(node.key)) for i, node in enumerate(nodes)]
        self._positions = seat(graph, positions, guesses, wishes.flips, automatic)
        if facing is not None:
            self._positions = _within_frame(
                nodes, self._positions, guesses, facing, self._air.arrow
            )
        for i in self._frames:
            if self._positions[i].facing == WEST:
                self._frames[i] = contents(i, WEST)
        self._shapes = list(self._place_shapes())
        self._picture: Picture | None = None

    @property
    def width(self) -> float:
        """The width of the figure."""
        return self.picture(()).size[0]

    def crowding(self) -> int:
        """Return how many wires join blocks that are too close for their spacing."""
        boxes = np.array([shape.box for shape in self._shapes]).reshape(-1, 4)
        pairs = np.array([(s, t) for s, _, t, _ in self._graph.links if s != t], int).reshape(-1, 2)
        a, b = boxes[pairs[:, 0]], boxes[pairs[:, 1]]
        gaps = np.maximum(a[:, :2] - b[:, 2:], b[:, :2] - a[:, 2:]).max(axis=1)
        return int((gaps < self._air.arrow - 0.5).sum())

    def picture(self, highlight: Collection[str]) -> Picture:
        """Return all that is to be painted, in the coordinates of the positions."""
        self._picture = self._picture or self._draw()
        return self._picture.highlighting(highlight)

    def _size(self, i: int, position: Position | None) -> Point:
        if i in self._frames:
            return self._frames[i].size
        piece = Piece(self._graph.nodes[i], (), (position and position.facing) or EAST)
        width, height = size_of(piece, self._texts[i], self._air)
        return width, _height(piece.node, height, position and position.pitch)[0]

    def _place_shapes(self) -> Iterator[Shape]:
        nodes = self._graph.nodes
        pieces = [
            Piece(node, ((round(p.x, 1), round(p.y, 1)),), p.facing or EAST)
            for node, p in zip(nodes, self._positions, strict=True)
        ]
        shared = sizes(dict(zip(pieces, self._texts, strict=True)), self._air)
        for i, (piece, text) in enumerate(zip(pieces, self._texts, strict=True)):
            (x, y, _, pitch), (width, height) = self._positions[i], shared[piece]
            if i in self._frames:
                width, height = self._frames[i].size
            elif piece.node.reach:
                height, pitch = _height(piece.node, height, pitch)
                self._positions[i] = self._positions[i]._replace(pitch=pitch)
            box = _around((round(x, 2), round(y, 2)), round(width / 2, 2), round(height / 2, 2))
            yield centred(piece.node, outline(piece, text), box, piece.facing, text)

    def _port(self, i: int, side: int, k: int, leaving: bool) -> Anchor:
        """Return where output or input number `k` of a node lies on one of its sides."""
        node, (x0, y0, x1, y1) = self._graph.nodes[i], self._shapes[i].box
        x, y = (x0 + x1) / 2, (y0 + y1) / 2
        if i in self._frames:
            name = node.port((node.outputs if leaving else node.inputs)[k])
            y = y0 + self._frames[i].positions["output" if leaving else "input", name].y
        elif node.reach:
            y += node.levels[leaving][k] / 4 * (self._positions[i].pitch or 0.0)
        x, y = round(x, 2), round(y, 2)
        return Anchor([(x1, y), (x, y1), (x0, y), (x, y0)][side], side)

    def _inlets(self, i: int, k: int) -> tuple[Anchor, ...]:
        """Return where a wire to input number `k` of a node may end."""
        facing = self._shapes[i].facing
        sides = [opposite(facing)]
        if self._graph.nodes[i].is_circle:
            sides = [s for s in dict.fromkeys([*sides, SOUTH, WEST, EAST, NORTH]) if s != facing]
        return tuple(self._port(i, side, k, False) for side in sides)

    def _wires(self) -> list[tuple[int | None, int, int | None, int, Path]]:
        """Return each wire's source, output, target, input and path. An open end has no node."""
        nodes, links, length = self._graph.nodes, self._graph.links, self._air.arrow
        starts = {
            (i, k): self._port(i, self._shapes[i].facing, k, True)
            for i, node in enumerate(nodes)
            for k in range(len(node.outputs))
        }
        numbers = {key: number for number, key in enumerate(starts)}
        requests = [
            Request(numbers[s, out], starts[s, out], self._inlets(t, k)) for s, out, t, k in links
        ]
        used, fed = {link[:2] for link in links}, {link[2:] for link in links}
        unused = {k: (p.point, p.beyond(length)) for k, p in starts.items() if k not in used}
        unfed = {
            (i, k): [(port.beyond(length), port.point) for port in self._inlets(i, k)]
            for i, node in enumerate(nodes)
            for k in range(len(node.inputs))
            if (i, k) not in fed
        }
        stubs = [*unused.values(), *(ways[0] for ways in unfed.values() if len(ways) == 1)]
        paths = lay_wires([s.box for s in self._shapes if not _is_point(s.box)], requests, stubs)
        wires: list[tuple[int | None, int, int | None, int, Path]] = [
            (*link, path) for link, path in zip(links, paths, strict=True)
        ]
        wires += [(i, k, None, 0, path) for (i, k), path in unused.items()]
        taken = {(t, heading(*path[-2:])) for _, _, t, _, path in wires}
        for (i, k), ways in unfed.items():
            path = next((way for way in ways if (i, heading(*way)) not in taken), ways[0])
            taken.add((i, heading(*path)))
            wires.append((None, 0, i, k, path))
        return wires

    def _draw(self) -> Picture:
        nodes = self._graph.nodes
        shapes = [
            shape
            for i, shape in enumerate(self._shapes)
            if i not in self._frames and (shape.label or not nodes[i].is_terminal)
        ]
        wires: list[Wire] = []
        leads: list[Wire] = []
        notes: list[TextBox] = []
        signals: dict[tuple[int, int], list[tuple[Path, int | None]]] = defaultdict(list)
        arrivals: dict[int, list[tuple[str, Path, bool]]] = defaultdict(list)
        named: list[tuple[list[Path], Text, bool, str]] = []
        for s, out, t, into, path in self._wires():
            source = "" if s is None else nodes[s].port(nodes[s].outputs[out])
            target = "" if t is None else nodes[t].port(nodes[t].inputs[into])
            arrow = t is None or not (t in self._frames or _is_point(self._shapes[t].box))
            joins = source and t is not None and not nodes[t].is_terminal and source != target
            (wires if joins else leads).append(Wire(source, target, path, arrow))
            if s is not None:
                signals[s, out].append((path, t))
            elif t is not None:
                ring = Anchor(path[0], heading(path[1], path[0])).beyond(LOOSE)
                shapes.append(Shape(target, "loose", _around(ring, LOOSE, LOOSE), EAST))
                named.append(([path], name_as_text(nodes[t].inputs[into]), False, target))
            if t is not None and nodes[t].adds:
                labelled = s is not None and self._wording.signal(nodes[s], nodes[s].outputs[out])
                arrivals[t].append((nodes[t].inputs[into], path, bool(labelled)))
        for t, ends in arrivals.items():
            notes += signs(nodes[t], sorted(ends, key=lambda end: not end[2]))
        for (s, out), branches in signals.items():
            port = nodes[s].outputs[out]
            driving = [p for p, t in branches if t is not None and nodes[t].role == "plant"]
            if text := self._wording.signal(nodes[s], port, unused=branches[0][1] is None):
                paths = driving or [path for path, _ in branches]
                named.append((paths, text, bool(driving), nodes[s].port(port)))
        captions = Captions([*self._shapes, *shapes], [*wires, *leads], notes)
        notes += itertools.starmap(captions.beside, named)
        for i, frame in self._frames.items():
            inner = frame.moved(*self._shapes[i].box[:2])
            shapes += inner.shapes
            wires, leads = [*wires, *inner.wires], [*leads, *inner.leads]
            notes += inner.notes
        positions = {node.key: p for node, p in zip(nodes, self._positions, strict=True)}
        parts = tuple(shapes), tuple(wires), tuple(leads), tuple(notes)
        return Picture(*parts, (0, 0), SIZE, positions).cropped(BORDER)

    def _framed(self, frame: Vertex, text: Text, facing: int) -> Picture:
        """Return this level in a frame with its corner at the origin, and wires to its edges."""
        inside = self._draw()
        (x0, y0), (width, height) = inside.corner, inside.size
        gap, kinds = self._air.gap - BORDER, {node.kind for node in self._graph.nodes}
        ends = ("input", "output")[:: STEPS[facing][0]]
        left, right = (-BORDER if kind in kinds else gap for kind in ends)
        width = round(max(left + width + right, setting(text).width + 8), 1)
        height = round(height + 2 * gap, 1)
        inside = inside.moved(round(left - x0, 2), round(gap - y0, 2))
        if (label := title(text, (0, 0, width, height))) and Captions(
            inside.shapes, [*inside.wires, *inside.leads], inside.notes
        ).touches(label.box):
            height += round(setting(text).height)
        edges = dict(zip(ends, (0.0, width), strict=True))
        ports = {node.key: edges[node.kind] for node in self._graph.nodes if node.is_terminal}

        def extended(wire: Wire) -> Wire:
            points = list(wire.points)
            for k, key in ((0, ("input", wire.source)), (-1, ("output", wire.target))):
                if key in ports and inside.positions[key][:2] == points[k]:
                    points.insert(len(points) if k else 0, (ports[key], points[k][1]))
            return wire._replace(points=tuple(corners(points)))

        box = 0.0, 0.0, width, height
        shape = Shape(frame.name, "frame", box, facing, title(text, box), frame.is_shaded)
        wires, leads = (tuple(map(extended, part)) for part in (inside.wires, inside.leads))
        shapes = (shape, *inside.shapes)
        return replace(inside, shapes=shapes, wires=wires, leads=leads, size=(width, height))


def _height(node: Vertex, height: float, pitch: float | None) -> tuple[float, float]:
    """Return the height of a node whose label needs `height`, and the distance of its ports."""
    if not node.reach:
        return height, 0.0
    margin, step = port_rows(node, height)
    pitch = pitch if pitch and abs(pitch) >= 4 else 2 * step
    return max(height, abs(pitch) * node.reach / 2 + 2 * margin), pitch


def _is_point(box: Box) -> bool:
    return box[:2] == box[2:]


def _around(centre: Point, dx: float, dy: float) -> Box:
    x, y = centre
    return round(x - dx, 2), round(y - dy, 2), round(x + dx, 2), round(y + dy, 2)


def _within_frame(
    nodes: tuple[Vertex, ...],
    positions: list[Position],
    extents: list[Point],
    facing: int,
    gap: float,
) -> list[Position]:
    """Move a subsystem's own ports to its sides, and mirror it all if it points to the left."""
    blocks = [
        (p.x + sign * size[0] / 2, p.y)
        for node, p, size in zip(nodes, positions, extents, strict=True)
        for sign in (-1, 1)
        if not node.is_terminal
    ]
    left, _, right, _ = bounds(blocks or [(0, 0)])
    sides, taken, moved = {"input": left - gap, "output": right + gap}, set[Point](), []
    for node, (x, y, direction, pitch) in zip(nodes, positions, strict=True):
        x, y = round(sides.get(node.kind, x), 2), round(y, 2)
        while node.is_terminal and any(x == a and abs(y - b) < 9 for a, b in taken):
            y = round(y - 9, 2)
        taken.add((x, y))
        if facing == WEST and direction in (EAST, WEST):
            direction = opposite(direction)
        moved.append(Position(x * STEPS[facing][0], y, direction, pitch))
    return moved
