"""What a figure says in each block and on each wire."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from seekblocks.blocks.arithmetic import Gain
from seekblocks.blocks.block import Block, resolve
from seekblocks.blocks.continuous import Integrator
from seekblocks.blocks.maps import StaticMap
from seekblocks.blocks.parameters import Parameter
from seekblocks.diagrams.figures import notation
from seekblocks.diagrams.figures.layout.graph import Graph, Node
from seekblocks.diagrams.figures.text import Run, Text, checked, parse, plain, setting, source

_WORD_START = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z0-9])(?=[A-Z][a-z])")
_OPERATORS = {"sum": r"$\Sigma$", "product": r"$\Pi$"}
_LINE, _SHORT_LINE = 20, 10
"""The characters in a line of a name, which breaks only between words."""


class Wording:
    """The texts of one figure.

    Parameters
    ----------
    labels, signals
        The user's own labels, by block and by source port.
    values
        Whether parameters show as numbers.
    named
        Whether signals with no label from the user get their blocks' symbols.
    """

    def __init__(
        self,
        graph: Graph,
        labels: Mapping[str, str],
        signals: Mapping[str, str],
        values: bool,
        named: bool,
    ) -> None:
        self._labels, self._signals, self._values = labels, signals, values
        nodes = [node for level in graph.walk() for node in level.nodes if node.block is not None]
        self._anonymous = _anonymous(nodes)
        self._symbols = _parameter_symbols([(node, self._template(node)) for node in nodes])
        self._shown = {node.name: self._fill(node, self._template(node)) for node in nodes}
        self._terminals = {(node.kind, node.name) for node in graph.nodes if node.is_terminal}
        self._defaults = _signal_symbols(graph, self._anonymous, signals) if named else {}

    def block(self, node: Node, short: bool = False) -> Text:
        """Return the label of a node. The ports of an opened subsystem have none."""
        if node.is_terminal:
            if (node.kind, node.name) not in self._terminals:
                return ()
            own = self._signals.get(node.name) if node.kind == "input" else None
            return checked(parse(own), node.name) if own else notation.name_as_text(node.name)
        if short and node.name not in self._labels and _own(node, "short_label"):
            return self._fill(node, _own(node, "short_label"))
        if short and self._template(node) is None:
            return self._fill(node, None, _SHORT_LINE)
        return self._shown[node.name]

    def fitted(self, node: Node, widest: float) -> Text:
        """Return the label of a node, or its short one if that is wider than `widest`."""
        text = self.block(node)
        return self.block(node, short=True) if setting(text).width > widest else text

    def signal(self, node: Node, port: str, unused: bool = False) -> Text:
        """Return the label of the signal at an output. An unused one of several shows its name."""
        named = unused and len(node.outputs) > 1
        return self._signal(node, port) or (notation.name_as_text(port) if named else ())

    def _signal(self, node: Node, port: str) -> Text:
        name = node.port(port)
        if (node.kind, name) in self._terminals or (node.inner and "." in port):
            return ()
        if name in self._signals:
            return checked(parse(self._signals[name]), name)
        return checked(self._defaults.get((node.kind, name), ()), name)

    def _template(self, node: Node) -> str | None:
        if node.name in self._labels:
            return self._labels[node.name]
        if node.name in self._anonymous:
            return None
        return _own(node, "label") or _OPERATORS.get(getattr(node.block, "icon", ""))

    def _fill(self, node: Node, template: str | None, length: int = _LINE) -> Text:
        """Return `template` with its parameters filled in, or a name in place of none."""
        if node.is_circle:
            return ()
        if template is None:
            if isinstance(node.block, Block) and node.name not in self._anonymous:
                return plain(_wrapped(_WORD_START.sub(" ", type(node.block).__name__), length))
            return plain(_wrapped(node.name.rpartition(".")[2], length))
        lines = (
            tuple(part for run in line for part in self._fill_run(node, run))
            for line in parse(template)
        )
        return checked(tuple(lines), node.name)

    def _fill_run(self, node: Node, run: Run) -> Iterator[Run]:
        parts = _mentions(node).split(run.text)
        if not run.math:
            for k, part in enumerate(parts):
                if part:
                    yield Run(self._parameter(node, part)[0], True) if k % 2 else Run(part)
            return
        for k in range(1, len(parts), 2):
            formula, is_number = self._parameter(node, parts[k])
            before, after = parts[k - 1].rstrip(), parts[k + 1].lstrip()
            opens = not before or before[-1] in "{(=,["
            signed = formula.startswith("-") and not opens
            if is_number and (signed or (after.startswith("^") and re.search("[-^]", formula))):
                formula = f"({formula})"
            elif is_number and before[-1:].isdigit():
                formula = rf"\cdot {formula}"
            elif any(
                mark in formula and after.startswith(mark) for mark in "_^"
            ) or before.endswith(("_", "^")):
                formula = f"{{{formula}}}"
            parts[k] = f" {formula}" if re.search(r"\\[A-Za-z]+$", parts[k - 1]) else formula
        yield Run("".join(parts), True)

    def _parameter(self, node: Node, key: str) -> tuple[str, bool]:
        """Return a parameter as mathematics, and whether that is its value."""
        if self._values and (digits := notation.number(_value(node, key))):
            return digits, True
        return self._symbols.get((node.name, key)) or _symbol(node, key), False


def _anonymous(nodes: list[Node]) -> set[str]:
    """Return the blocks that show their names, as a plant's label would mislead or repeat."""
    maps = [node for node in nodes if getattr(node.block, "role", "") == "plant"]
    formulas = {n.name for n in maps if type(n.block) is StaticMap and n.role != "plant"}
    labels = {n.name: _own(n, "label") for n in maps if n.name not in formulas}
    counts = Counter(labels.values())
    return formulas | {name for name, label in labels.items() if counts[label] > 1} - {"plant"}


def _own(node: Node, attribute: str) -> str | None:
    """Return a label that a block supplies. It may depend on the parameters' values."""
    label = getattr(resolve(node.block), attribute) if isinstance(node.block, Block) else None
    return None if label is None else str(label)


def _parameters(node: Node) -> Mapping[str, Any]:
    return {} if node.block is None else node.block.parameters


def _mentions(node: Node) -> re.Pattern[str]:
    """Return the pattern of ``@name`` for a node's parameters."""
    names = sorted(_parameters(node), key=len, reverse=True)
    return re.compile(f"@({'|'.join(map(re.escape, names)) or '(?!)'})(?![A-Za-z0-9])")


def _value(node: Node, key: str) -> Any:
    value = _parameters(node)[key]
    return value.value if isinstance(value, Parameter) else value


def _symbol(node: Node, key: str) -> str:
    """Return a shared parameter's name if it says more than `key`, or else the block's symbol."""
    shared = _parameters(node)[key]
    if isinstance(shared, Parameter) and shared.name != key:
        return notation.name_as_math(shared.name)
    own = getattr(node.block, "symbols", {}).get(key)
    named = notation.symbol(key) if isinstance(shared, Parameter) else None
    name = node.name.rpartition(".")[2]
    # Other names, such as u, are those of what comes out, and not of the factor.
    factor = "[kA-Z]" if isinstance(node.block, Gain) else "[kK]"
    if not named and key in ("k", "gain") and re.match(factor, name):
        named = notation.symbol(name)
    return named or own or notation.name_as_math(key)


def _parameter_symbols(templates: list[tuple[Node, str | None]]) -> dict[tuple[str, str], str]:
    """Number the symbols that would stand for different values in different blocks."""
    meanings: dict[str, dict[str, list[tuple[str, str]]]] = defaultdict(lambda: defaultdict(list))
    reserved = {}
    for node, template in templates:
        for key in _mentions(node).findall(template or ""):
            symbol, value = _symbol(node, key), repr(_value(node, key))
            if isinstance(_parameters(node)[key], Parameter) and "." not in node.name:
                reserved[symbol] = value
            else:
                meanings[symbol][value].append((node.name, key))
    numbered = {}
    for symbol, uses in meanings.items():
        others = [places for value, places in uses.items() if value != reserved.get(symbol)]
        if len(others) + (symbol in reserved) > 1:
            fresh = (notation.subscripted(symbol, k + 1) for k in range(10**6))
            free = (name for name in fresh if name not in meanings and name not in reserved)
            for places, name in zip(others, free, strict=False):
                numbered.update(dict.fromkeys(places, name))
    return numbered


def _signal_symbols(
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
                    if end.name not in anonymous
                )
                telling = (
                    name
                    for end, name, count in ports
                    if end.name not in anonymous and _needs_name(end, name, count)
                )
                if symbol := next(filter(None, given), None) or _state_symbol(node):
                    symbols[key] = symbol
                elif name := next(telling, None):
                    names[key] = name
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
        # A word describes a wire, but a symbol defines it, so that none may stand for two.
        if not notation.symbol(name) or (repeats[name] == 1 and source(text) not in taken):
            found[key] = text
    return found


def _state_symbol(node: Node) -> str | None:
    """Return the name of an integrator, if it is one for a signal, such as ``x`` or ``theta``."""
    name = node.name.rpartition(".")[2]
    is_state = isinstance(node.block, Integrator) and name.islower() and name[0] not in "ik"
    return notation.symbol(name) if is_state else None


def _needs_name(node: Node, port: str, ports: int) -> bool:
    """Tell whether only its ports' names can say which wire is which on one side of a node."""
    if node.kind != "box" or getattr(node.block, "icon", "box") != "box":
        return False
    return node.role == "plant" or (ports > 1 and (port[-1:].isdigit() or not _own(node, "label")))


def _wrapped(name: str, length: int) -> str:
    """Break a long name into lines after its spaces and underscores."""
    lines = [""]
    for word in re.split(r"(?<=[ _])(?=[^ _])", name):
        if lines[-1] and len(lines[-1] + word.rstrip()) > length:
            lines.append("")
        lines[-1] += word
    return "\n".join(line.rstrip(" ") for line in lines)
