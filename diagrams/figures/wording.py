"""What a figure says in each block and on each wire."""

import functools
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from seekblocks.blocks.arithmetic import Gain
from seekblocks.blocks.block import Block, resolve
from seekblocks.blocks.maps import StaticMap
from seekblocks.blocks.parameters import Parameter
from seekblocks.blocks.plants import ODE
from seekblocks.diagrams.figures import notation
from seekblocks.diagrams.figures.icons import ICONS
from seekblocks.diagrams.figures.layout.graph import Graph, Vertex
from seekblocks.diagrams.figures.signal_names import default_labels
from seekblocks.diagrams.figures.text import RULE, Run, Text, checked, parse, plain, setting, source

_WORD_START = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z0-9])(?=[A-Z][a-z])")
_ACCENTED = re.compile(r"(\\(?:d?dot|hat|bar|tilde))\{(\\?[A-Za-z]+)((?:[_^](?:\w|\{[^{}]*\}))+)\}")
"""An accent over a symbol with an index, which belongs over the letter alone."""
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
        self._templates = {node.name: self._template(node) for node in nodes}
        texts = [(n, f"{self._templates[n.name] or ''} {_own(n, 'jump_label')}") for n in nodes]
        self._symbols = _parameter_symbols(texts)
        self._terminals = {(node.kind, node.name) for node in graph.nodes if node.is_terminal}
        self._defaults = default_labels(graph, self._anonymous, signals) if named else {}
        self._wired: dict[tuple[str, str], Text] = {}
        for level in graph.walk():
            for i, out, j, into in level.links:
                start, end = level.nodes[i], level.nodes[j]
                port = start.outputs[out]
                text = self.block(start) if start.is_terminal else self._signal(start, port)
                self._wired[end.name, end.inputs[into]] = text
                if end.is_terminal and not text:
                    self._wired[start.name, port] = self.block(end)

    def block(self, node: Vertex, short: bool = False) -> Text:
        """Return the label of a node. An icon has none, nor has a port of an opened subsystem."""
        if node.is_terminal:
            if (node.kind, node.name) not in self._terminals:
                return ()
            own = self._signals.get(node.name) if node.kind == "input" else None
            return checked(parse(own), node.name) if own else notation.name_as_text(node.name)
        template = self._templates[node.name]
        if node.is_circle or template == "":
            return ()
        length = _SHORT_LINE if short else _LINE
        if node.name in self._labels:
            return self._fill(node, template)
        template = (short and _own(node, "short_label")) or template
        text = self._fill(node, template) if template else self._name(node, length)
        if node.role == "plant" and isinstance(node.block, Block):
            name = node.name.rpartition(".")[2]
            words = re.findall(r"[^\W_]+", source(text).lower())
            if name != "plant" and not set(re.findall(r"[^\W_]+", name.lower())) <= set(words):
                text = plain(_wrapped(name, length)) + (() if short else text)
        jump = self._fill(node, _own(node, "jump_label")) if node.kind == "box" else ()
        return text + RULE + jump if text and jump else text

    def fitted(self, node: Vertex, widest: float) -> Text:
        """Return the label of a node, or its short one if that is wider than `widest`."""
        text = self.block(node)
        return self.block(node, short=True) if setting(text).width > widest else text

    def signal(self, node: Vertex, port: str, unused: bool = False) -> Text:
        """Return the label of the signal at an output. An unused one of several shows its name."""
        named = unused and len(node.outputs) > 1
        return self._signal(node, port) or (notation.name_as_text(port) if named else ())

    def _signal(self, node: Vertex, port: str) -> Text:
        name = node.port(port)
        if (node.kind, name) in self._terminals or (node.inner and "." in port):
            return ()
        if name in self._signals:
            return checked(parse(self._signals[name]), name)
        return checked(self._defaults.get((node.kind, name), ()), name)

    def _template(self, node: Vertex) -> str | None:
        """Return a node's label before it is filled in: empty for an icon, None for a name."""
        if node.name in self._labels:
            return self._labels[node.name]
        label = _own(node, "label") or _OPERATORS.get(node.icon)
        if node.role != "plant" and (node.icon == "bar" or node.icon in ICONS):
            has_values = self._values and any(f"@{key}" in (label or "") for key in node.parameters)
            return label if has_values else ""
        return None if node.name in self._anonymous else label

    def _name(self, node: Vertex, length: int) -> Text:
        """Return the name of a node or of its class. A plant that is a diagram shows its title."""
        name = node.name.rpartition(".")[2]
        if not isinstance(node.block, Block):
            name = (name == "plant" and str(getattr(node.block, "name", "") or "")) or name
        elif node.name not in self._anonymous:
            name = _WORD_START.sub(" ", type(node.block).__name__)
        return plain(_wrapped(name, length))

    def _fill(self, node: Vertex, template: str | None) -> Text:
        """Return `template` with its parameters and ports filled in."""
        lines = (
            tuple(part for run in line for part in self._fill_run(node, run))
            for line in parse(template or "")
        )
        return checked(tuple(lines), node.name)

    def _fill_run(self, node: Vertex, run: Run) -> Iterator[Run]:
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
        formula = "".join(parts)
        yield Run(_ACCENTED.sub(r"\1{\2}\3", formula) if parts[1:] else formula, True)

    def _parameter(self, node: Vertex, key: str) -> tuple[str, bool]:
        """Return a parameter or a port as mathematics, and whether that is a value."""
        if key not in node.parameters:
            return self._port_symbol(node, key), False
        if self._values and (digits := notation.number(_value(node, key))):
            return digits, True
        return self._symbols.get((node.name, key)) or _symbol(node, key), False

    def _port_symbol(self, node: Vertex, port: str) -> str:
        """Return the symbol on the wire at a port, or the block's own if the wire has none."""
        text = self._wired.get((node.name, port)) or self._signal(node, port)
        match text:
            case ((Run(formula, True),),):
                return f"({formula})" if re.search(r"(?<![{^_])[-+=]", formula) else formula
        return getattr(node.block, "symbols", {}).get(port) or notation.name_as_math(port)


def _anonymous(nodes: list[Vertex]) -> set[str]:
    """Return the blocks that show their names, as a plant's label would mislead or repeat."""
    maps = [node for node in nodes if getattr(node.block, "role", "") == "plant"]
    formulas = {n.name for n in maps if type(n.block) is StaticMap and n.role != "plant"}
    formulas |= {n.name for n in maps if n.in_plant and type(n.block) in (StaticMap, ODE)}
    labels = {n.name: _own(n, "label") for n in maps if n.name not in formulas}
    counts = Counter(labels.values())
    return formulas | {name for name, label in labels.items() if counts[label] > 1} - {"plant"}


def _own(node: Vertex, attribute: str) -> str | None:
    """Return a label that a block supplies. It may depend on the parameters' values."""
    label = getattr(resolve(node.block), attribute) if isinstance(node.block, Block) else None
    return None if label is None else str(label)


def _mentions(node: Vertex) -> re.Pattern[str]:
    """Return the pattern of ``@name`` for a node's parameters and ports."""
    return _pattern(
        (
            *node.parameters,
            *getattr(node.block, "inputs", ()),
            *getattr(node.block, "outputs", ()),
        )
    )


@functools.lru_cache(maxsize=256)
def _pattern(names: tuple[str, ...]) -> re.Pattern[str]:
    longest_first = map(re.escape, sorted(names, key=len, reverse=True))
    return re.compile(f"@({'|'.join(longest_first) or '(?!)'})(?![A-Za-z0-9])")


def _value(node: Vertex, key: str) -> Any:
    value = node.parameters[key]
    return value.value if isinstance(value, Parameter) else value


def _symbol(node: Vertex, key: str) -> str:
    """Return a shared parameter's name if it says more than `key`, or else the block's symbol."""
    shared = node.parameters[key]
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


def _parameter_symbols(templates: list[tuple[Vertex, str]]) -> dict[tuple[str, str], str]:
    """Number the symbols that would stand for different values in different blocks."""
    meanings: dict[str, dict[str, list[tuple[str, str]]]] = defaultdict(lambda: defaultdict(list))
    reserved = {}
    for node, template in templates:
        for key in filter(node.parameters.__contains__, _mentions(node).findall(template)):
            symbol, value = _symbol(node, key), repr(_value(node, key))
            if isinstance(node.parameters[key], Parameter) and "." not in node.name:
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


def _wrapped(name: str, length: int) -> str:
    """Break a long name into lines after its spaces and underscores."""
    lines = [""]
    for word in re.split(r"(?<=[ _])(?=[^ _])", name):
        if lines[-1] and len(lines[-1] + word.rstrip()) > length:
            lines.append("")
        lines[-1] += word
    return "\n".join(line.rstrip(" ") for line in lines)
