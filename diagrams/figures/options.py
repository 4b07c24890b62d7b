"""All that the user asks of a figure, gathered from the diagram, its subsystems and the call."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from seekblocks.diagrams.figures.layout.graph import Key
from seekblocks.diagrams.figures.layout.grid import Position
from seekblocks.diagrams.model.diagram import Diagram, contents
from seekblocks.diagrams.model.figure_options import (
    FACINGS,
    SIDES,
    by_port,
    checked,
    texts,
)
from seekblocks.solver.errors import DiagramError, ParameterError


@dataclass
class FigureOptions:
    """The options of `draw`, with each block by its path and each signal by its full name.

    Attributes
    ----------
    named
        Whether signals show any labels.
    frames
        The subsystems to open, with those around them.
    pins
        Each pinned block's direction from its neighbour, and that neighbour.
    hidden
        The blocks to leave out, and whether signals pass through each.
    network
        Whether to draw a network as its graph, or the agent to open beside that.
    """

    labels: dict[str, str] = field(default_factory=dict)
    signals: dict[str, str] = field(default_factory=dict)
    named: bool = True
    values: bool = False
    width: float | None = None
    font_size: float | None = None
    frames: set[str] = field(default_factory=set)
    highlight: set[str] = field(default_factory=set)
    hidden: dict[str, bool] = field(default_factory=dict)
    pins: dict[str, tuple[int, str]] = field(default_factory=dict)
    flips: set[str] = field(default_factory=set)
    positions: dict[Key, Position] = field(default_factory=dict)
    network: str | bool = False


def gather(d: Diagram, given: Mapping[str, Any]) -> FigureOptions:
    """Return the options for `d`. Each one in `given` replaces that of ``d.figure``."""
    if not isinstance(d, Diagram):
        raise DiagramError(f"Only a Diagram can be drawn, not {d!r:.80}. Add blocks to one.")
    own = kept(d, "", given) | checked(d, given)
    found = FigureOptions(
        named=own.get("signals") is not False,
        values=own.get("values", False),
        width=own.get("width"),
        font_size=own.get("font_size"),
    )
    subsystems = {path: block for path, block in contents(d) if isinstance(block, Diagram)}
    for path, subsystem in subsystems.items():
        _add_level(found, subsystem, f"{path}.", kept(subsystem, f"{path}.", {}))
    _add_level(found, d, "", own)
    expand = own.get("expand", [])
    chosen = subsystems if expand is True else expand or []
    found.frames = {path for path in subsystems if any(_within(name, path) for name in chosen)}
    agent = own.get("network", False)
    found.network = agent if isinstance(agent, str) or not own.get("positions") else False
    found.signals = found.signals if found.named else {}
    found.flips = set(own.get("flip", ())) - found.hidden.keys()
    found.pins = {
        name: (SIDES.index(side), other)
        for name, (side, other) in own.get("pin", {}).items()
        if not {name, other} & found.hidden.keys()
    }
    return found


def kept(d: Diagram, prefix: str, replaced: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that a diagram keeps, but for the `replaced` ones."""
    own = d.figure
    if isinstance(own, Mapping):
        own = {key: value for key, value in own.items() if key not in replaced}
    try:
        return checked(d, own)
    except (DiagramError, ParameterError) as error:
        raise type(error)(f"In {prefix or 'Diagram.'}figure: {error}") from None


def _add_level(found: FigureOptions, d: Diagram, prefix: str, own: Mapping[str, Any]) -> None:
    """Add what a diagram says of its contents. It overrules what its subsystems say."""
    labels = texts("Diagram.labels", d.labels) | own.get("labels", {})
    signals = by_port(d, "Diagram.signal_labels", d.signal_labels)
    if isinstance(own.get("signals"), dict):
        signals |= by_port(d, "signals", own["signals"])
    found.labels |= {prefix + name: label for name, label in labels.items()}
    found.signals |= {prefix + port: label for port, label in signals.items()}
    found.highlight |= {prefix + name for name in own.get("highlight", ())}
    found.hidden |= {prefix + name: True for name in own.get("hide", ())}
    for place, (x, y, *rest) in own.get("positions", {}).items():
        kind, _, name = place.rpartition(".")
        facing = FACINGS.index(rest[0]) if rest else None
        found.positions[kind, prefix + name] = Position(x, y, facing, *rest[1:])


def _within(name: str, path: str) -> bool:
    return f"{name}.".startswith(f"{path}.")
