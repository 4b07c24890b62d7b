"""Making a diagram from its description, which may have been written by anyone."""

import collections
import graphlib
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from seekblocks.blocks.block import Block
from seekblocks.diagrams.formats import connections, limits
from seekblocks.diagrams.formats.block_entries import BlockReader, located, refused
from seekblocks.diagrams.formats.values import decode, dotted
from seekblocks.diagrams.model import figure_options
from seekblocks.diagrams.model.diagram import MOST_DEPTH, Diagram
from seekblocks.diagrams.model.ports import find_port
from seekblocks.solver.errors import DiagramError, unknown_name

FORMAT = 1
"""The version of the format that this release writes, and the newest that it reads."""

SIMULATION = ("t_end", "t_start", "t_eval", "method", "rtol", "atol", "step", "record", "seed")
"""The options of `simulate` that a description may keep."""

_LEVEL = {"name": str, "notes": str, "inputs": list, "connections": list} | dict.fromkeys(
    ("parameters", "blocks", "outputs", "labels", "signal_labels", "simulation", "figure"), dict
)
_TOP = {"format": int, **_LEVEL, "subsystems": dict}
_INSTANCE = {"subsystem": str, "parameters": dict}
_KINDS: dict[type, str] = {
    str: "text in quotes",
    list: "an array in square brackets",
    dict: "a table",
}

Level = Mapping[str, Any]


def build(data: Any, *, types: Iterable[type[Block]] = (), folder: Path | None = None) -> Diagram:
    """Return the diagram that `data` describes. Nothing in it is run as code.

    Parameters
    ----------
    types
        The block classes that it may name beside the library's.
    folder
        Where the files that it names are looked for: by default, the working directory.
    """
    budget = limits.Budget()
    return build_levels(data, BlockReader(types, folder or Path(), budget), budget)[None]


def build_levels(
    data: Any, reader: BlockReader, budget: limits.Budget | None = None
) -> dict[str | None, Diagram]:
    """Return the diagram under None, and each subsystem that it uses under its name."""
    _check_format(data)
    limits.check_plain(data)
    _check_level(data, _TOP)
    levels: dict[str | None, Level] = {None: data, **data.get("subsystems", {})}
    for name, level in data.get("subsystems", {}).items():
        with located(f"subsystems.{name}"):
            _check_level(level, _LEVEL)
    uses = _count_uses(levels, budget or limits.Budget())
    builder = _Builder(reader)
    for name in reversed(uses):
        if name is not None:
            with located(f"subsystems.{name}"):
                builder.subsystems[name] = builder.diagram(levels[name], uses[name])
    return {None: builder.diagram(data, 1), **builder.subsystems}


def with_values(d: Diagram, table: Mapping[str, Any]) -> Diagram:
    """Return `d` with other parameters, which `table` spells as a description does."""
    limits.check_plain(table)
    return _changed(d, table, BlockReader((), Path(), limits.Budget()), 1)


def _check_format(data: Any) -> None:
    if not isinstance(data, dict) or "format" not in data:
        reason = "It is empty" if data == {} else "It has no `format`"
        raise DiagramError(f"{reason}. A diagram file begins with `format = {FORMAT}`.")
    if type(version := data["format"]) is not int or version < 1:
        raise DiagramError(f"format must be a whole number with no quotes: `format = {FORMAT}`.")
    if version > FORMAT:
        raise DiagramError(
            f"It has format {min(version, 10**9)}, and this release of seekblocks reads up to "
            f"format {FORMAT}. Install a newer release."
        )


def _check_level(level: Any, keys: Mapping[str, type]) -> None:
    _check_table(level, keys)
    with located("simulation"):
        _check_keys(level.get("simulation", {}), SIMULATION)
    for name, entry in level.get("blocks", {}).items():
        with located(f"blocks.{name}"):
            if not isinstance(entry, dict) or not entry.keys() & {"type", "subsystem"}:
                advice = _misplaced(name) or 'Write a block as { type = "Gain", k = 2.0 }.'
                raise DiagramError(f"It has no `type`. {advice}")
            if "type" not in entry:
                _check_table(entry, _INSTANCE)


def _check_table(table: Any, keys: Mapping[str, type]) -> None:
    if not isinstance(table, dict):
        raise DiagramError(f"It must be a table, not {table!r:.60}.")
    _check_keys(table, keys)
    for key, value in table.items():
        if not isinstance(value, keys[key]):
            raise DiagramError(f"{key} must be {_KINDS[keys[key]]}, not {value!r:.60}.")


def _check_keys(table: Mapping[str, Any], known: Collection[str]) -> None:
    for key in table:
        if key not in known:
            raise DiagramError(f"{unknown_name('key', key, known)} {_misplaced(key)}".strip())


def _misplaced(key: str) -> str:
    """Advise on the commonest mistake in TOML, where a key belongs to the table above it."""
    if key in ("connections", "inputs", "name", "notes"):
        return f"Move `{key}` above the first [table] of its diagram."
    return ""


def _count_uses(levels: Mapping[str | None, Level], budget: limits.Budget) -> dict[Any, int]:
    """Return how many copies the diagram has of each level that it uses, the outermost first."""
    inner = {name: _subsystems_in(level, levels) for name, level in levels.items()}
    try:
        order = list(graphlib.TopologicalSorter(inner).static_order())[::-1]
    except graphlib.CycleError as error:
        loop = " in ".join(error.args[1][:10])
        raise DiagramError(f"A subsystem cannot hold itself: {loop}.") from None
    uses: collections.Counter[str | None] = collections.Counter({None: 1})
    depths: dict[str | None, int] = {None: 0}
    for name in (name for name in order if uses[name]):
        if depths[name] > MOST_DEPTH:
            raise DiagramError(f"Subsystems nest more than {MOST_DEPTH} deep. Flatten some.")
        _spend(budget, levels[name], uses[name], depths[name])
        for child in inner[name]:
            uses[child] += uses[name]
            depths[child] = max(depths.get(child, 0), depths[name] + 1)
    return {name: uses[name] for name in order if uses[name]}


def _spend(budget: limits.Budget, level: Level, uses: int, depth: int) -> None:
    blocks = len(level.get("blocks", ()))
    budget.spend(limits.BLOCKS, uses * blocks)
    budget.spend(limits.COPIES, uses * blocks * depth)
    budget.spend(limits.WIRES, uses * sum(map(connections.count, level.get("connections", ()))))
    tables = (level.get(key, {}) for key in ("outputs", "parameters", "labels", "signal_labels"))
    names = len(level.get("inputs", ())) + sum(len(dotted(table)) for table in tables)
    options = level.get("figure", {}).values()
    names += sum(len(option) for option in options if isinstance(option, dict | list))
    budget.spend(limits.NAMES, uses * names)


def _subsystems_in(level: Level, levels: Collection[str | None]) -> list[str | None]:
    names: list[str | None] = []
    for block, entry in level.get("blocks", {}).items():
        if "type" not in entry:
            if entry["subsystem"] not in levels:
                known = filter(None, levels)
                message = unknown_name("subsystem", entry["subsystem"], known, "[subsystems]")
                raise DiagramError(f"blocks.{block}: {message}")
            names.append(entry["subsystem"])
    return names


class _Builder:
    def __init__(self, reader: BlockReader) -> None:
        self.subsystems: dict[str | None, Diagram] = {}
        self._reader = reader

    def diagram(self, level: Level, uses: int) -> Diagram:
        """Return one level, whose own subsystems have been built."""
        d = Diagram(level.get("name", ""))
        d.notes, shared = level.get("notes", ""), {}
        for name, value in level.get("parameters", {}).items():
            with located(f"parameters.{name}"):
                if _misplaced(name) and isinstance(value, list) and str in map(type, value):
                    raise DiagramError(_misplaced(name))
                shared[name] = d.parameter(name, decode(value))
        for name, entry in level.get("blocks", {}).items():
            with located(f"blocks.{name}"):
                if "type" in entry:
                    d.add(name, self._reader.block(entry, shared, uses))
                else:
                    d.add(name, self._instance(entry, uses))
        _wire(d, level)
        _label(d, level)
        with located("figure"):
            own = level.get("figure", {}).items()
            flat = {key: dotted(value) if isinstance(value, dict) else value for key, value in own}
            d.figure = figure_options.checked(d, flat)
        with located("simulation"):
            d.simulation = {k: _listed(decode(v)) for k, v in level.get("simulation", {}).items()}
        return d

    def _instance(self, entry: Mapping[str, Any], uses: int) -> Diagram:
        d = self.subsystems[entry["subsystem"]]
        return _changed(d, entry.get("parameters", {}), self._reader, uses)


def _changed(d: Diagram, table: Mapping[str, Any], reader: BlockReader, uses: int) -> Diagram:
    values, changed = {}, set()
    for path, data in dotted(table).items():
        with located(path):
            where, _, name = path.rpartition(".")
            block = _find_block(d, where) if where else d
            kind = type(block) if isinstance(block, Block) else Block
            values[path] = reader.value(kind, name, decode(data), uses)
            changed |= {where} if isinstance(block, Block) else set()
    with refused("The diagram"):
        d = d.with_parameters(values) if values else d
    for where in changed:
        with located(where):
            reader.count_ports(_find_block(d, where), uses)
    return d


def _wire(d: Diagram, level: Level) -> None:
    if len(inputs := level.get("inputs", ())) > limits.MOST_PORTS:
        raise DiagramError(f"It has {len(inputs)} inputs, and the limit is {limits.MOST_PORTS}.")
    with located("inputs"):
        for name in inputs:
            limits.check_name(name)
            d.input(name)
    if len(outputs := level.get("outputs", {})) > limits.MOST_PORTS:
        raise DiagramError(f"It has {len(outputs)} outputs, and the limit is {limits.MOST_PORTS}.")
    for name, source in outputs.items():
        with located(f"outputs.{name}"):
            limits.check_name(source)
            d.output(name, source)
    for line in level.get("connections", ()):
        with located(f"connection {line!r:.100}"):
            connections.wire(d, connections.ports_of(line))


def _label(d: Diagram, level: Level) -> None:
    for table, labels in (("labels", d.labels), ("signal_labels", d.signal_labels)):
        for name, label in dotted(level.get(table, {})).items():
            with located(f"{table}.{name}"):
                if not isinstance(label, str):
                    raise DiagramError(f"It must be text in quotes. {_misplaced(name)}".strip())
                if table == "labels":
                    _find_block(d, name)
                else:
                    find_port(d, name, "output")
                labels[name] = label


def _find_block(d: Diagram, path: str) -> Block | Diagram:
    found: Block | Diagram = d
    for name in path.split("."):
        known = found.blocks if isinstance(found, Diagram) else {}
        if name not in known:
            raise DiagramError(unknown_name("block", name, known))
        found = known[name]
    return found


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value
