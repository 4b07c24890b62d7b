"""The labels that wires get when the user gives them none."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from seekblocks.blocks.continuous import Integrator
from seekblocks.blocks.filters import LowPass
from seekblocks.diagrams.figures import notation
from seekblocks.diagrams.figures.layout.graph import Graph, Vertex
from seekblocks.diagrams.figures.text import Run, Text, parse, source


def default_labels(
    graph: Graph, anonymous: set[str], own: Mapping[str, str]
) -> dict[tuple[str, str], Text]:
    """Return the signals' default labels, by their sources' kinds and ports."""
    symbols: dict[tuple[str, str], str] = {}
    names: dict[tuple[str, str], str] = {}
    for level in graph.walk():
        ends = defaultdict(list)
        for link in level.links:
            target = level.nodes[link.target]
            ends[link[:2]].append((target, target.inputs[link.into], len(target.inputs)))
        for i, node in enumerate(level.nodes):
            for k, port in enumerate(node.outputs):
                key, ports = (node.kind, node.port(port)), [(node, port, len(node.outputs))]
                ports += ends[i, k]
                leaves = level is graph and any(end.kind == "output" for end, _, _ in ports)
                if leaves or key[1] in own:
                    continue
                given = (
                    getattr(end.block, "symbols", {}).get(name)
                    for end, name, _ in ports
                    if end.name not in anonymous and not (end.in_plant and end.role == "plant")
                )
                telling = (
                    name
                    for end, name, count in ports
                    if _needs_name(end, name, count, end.name in anonymous)
                )
                if symbol := next(filter(None, given), None) or _state_symbol(node):
                    symbols[key] = symbol
                elif name := next(telling, None):
                    names[key] = name
        _mark_filtered(level, symbols)
    taken = {source(parse(label)) for label in own.values()}
    taken |= {source(notation.name_as_text(n.name)) for n in graph.nodes if n.is_terminal}
    counts, seen = Counter(symbols.values()), Counter[str]()
    found: dict[tuple[str, str], Text] = {}
    for key, symbol in symbols.items():
        seen[symbol] += 1
        unique = notation.subscripted(symbol, seen[symbol]) if counts[symbol] > 1 else symbol
        if f"${unique}$" not in taken:
            found[key] = ((Run(unique, True),),)
    taken |= set(map(source, found.values()))
    repeats = Counter(names.values())
    for key, name in names.items():
        text = notation.name_as_text(name)
        # A word may label several wires, but a symbol only one.
        if not notation.symbol(name) or (repeats[name] == 1 and source(text) not in taken):
            found[key] = text
    return found


def _mark_filtered(level: Graph, symbols: dict[tuple[str, str], str]) -> None:
    """Name a filter's output after its input, if that is a state and the output needs a name."""
    for link in level.links:
        before, node = level.nodes[link.source], level.nodes[link.target]
        if isinstance(node.block, LowPass) and getattr(before.block, "states", None):
            raw = symbols.get((before.kind, before.port(before.outputs[link.out])), "^")
            if (
                (key := (node.kind, node.port("y"))) in symbols
                and "^" not in raw
                and before.role is None
            ):
                symbols[key] = f"{raw}^f"


def _state_symbol(node: Vertex) -> str | None:
    """Return the name of an integrator, if it is one for a signal, such as ``x`` or ``theta``."""
    name = node.name.rpartition(".")[2]
    is_state = isinstance(node.block, Integrator) and name.islower() and name[0] not in "ik"
    return notation.symbol(name) if is_state else None


def _needs_name(node: Vertex, port: str, ports: int, anonymous: bool) -> bool:
    """Tell whether only its ports' names can say which wire is which on one side of a node."""
    if node.kind not in ("box", "frame") or node.icon != "box" or "." in port:
        return False
    if node.is_shaded and not anonymous:
        return True
    unexplained = anonymous or node.role == "plant" or not getattr(node.block, "label", None)
    return node.kind == "box" and ports > 1 and (port[-1:].isdigit() or unexplained)
