"""What `layout` returns: the positions in a picture, without how it is painted."""

from dataclasses import dataclass

from seekblocks.diagrams.figures.layout.grid import EAST, Box, Point, Position
from seekblocks.diagrams.figures.picture import Picture
from seekblocks.diagrams.model.figure_options import FACINGS


@dataclass(frozen=True)
class Route:
    """A wire's right-angled path from one port to another."""

    source: str
    target: str
    points: tuple[Point, ...]


@dataclass(frozen=True)
class Caption:
    """A text, and the box that it fills."""

    text: str
    box: Box


@dataclass(frozen=True, repr=False)
class Layout:
    """Where everything in a figure is, in points from its lower left corner.

    Attributes
    ----------
    boxes, frames
        ``(x0, y0, x1, y1)`` of each block, and of each opened subsystem, by its path.
    wires
        One for each connection. Wires of one signal share their trunk.
    labels
        Every text.
    size
        The figure's width and height.
    font_size
        The size of its type.
    positions
        The option `positions` that pins every block where it is now.
    """

    boxes: dict[str, Box]
    frames: dict[str, Box]
    wires: tuple[Route, ...]
    labels: tuple[Caption, ...]
    size: tuple[float, float]
    font_size: float
    positions: dict[str, list[float | str]]

    def __repr__(self) -> str:
        width, height = self.size
        return f"<Layout: {width:.0f} by {height:.0f} pt, with type of {self.font_size:g} pt>"


def layout_of(picture: Picture) -> Layout:
    """Return where everything in `picture` is."""
    wires = tuple(Route(wire.source, wire.target, wire.points) for wire in picture.wires)
    labels = tuple(Caption(label.text, label.box) for label in picture.labels)
    pinned = {".".join(filter(None, key)): entry(p) for key, p in picture.positions.items()}
    parts = picture.boxes, picture.frames, wires, labels
    return Layout(*parts, picture.size, picture.font_size, pinned)


def entry(position: Position) -> list[float | str]:
    """Return a position as the option `positions` spells it."""
    x, y, facing, pitch = position
    spacing = [round(pitch, 2)] if pitch else []
    return [round(x, 2), round(y, 2), FACINGS[facing or EAST], *spacing]
