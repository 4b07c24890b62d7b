"""Moving blocks between diagrams: into and out of a subsystem, by the clipboard, or from Python."""

from collections.abc import Collection, Iterable

from seekblocks.diagrams.formats.building import FORMAT
from seekblocks.diagrams.formats.values import dotted, encode
from seekblocks.diagrams.model.diagram import Diagram
from seekblocks.editor.document.level import Level, Levels, block_of, copied, free_name
from seekblocks.editor.document.renaming import (
    follow_move,
    rename_block,
    rename_parameter,
    replace_override,
)
from seekblocks.editor.document.workspace import Table, shared_names, table_with
from seekblocks.solver.errors import DiagramError


def excerpt(level: Level, names: Collection[str]) -> Table:
    """Return some blocks as a document, with their wires, labels, places and shared values."""
    part = _part(level, names)
    inner = [level.blocks[name]["subsystem"] for name in names if level.inner(name)]
    needed = [name for top in inner for name in level.levels.in_use(top) if name]
    definitions = {name: level.levels[name].table() for name in needed}
    return {"format": FORMAT, **part.table(), **({"subsystems": definitions} if inner else {})}


def paste(level: Level, data: Table, at: list[float] | None) -> list[str]:
    """Add the blocks of a document, with their middle `at` a place, and return their names."""
    if at and (len(at) < 2 or not all(isinstance(length, int | float) for length in at[:2])):
        raise DiagramError(f"A place is [x, y], not {at!r:.60}.")
    source = _read(level, data)
    top = source[None]
    _import_definitions(level.levels, source)
    _merge(level, top, at)
    return list(top.blocks)


def group(level: Level, names: Collection[str], name: str) -> list[str]:
    """Move blocks into a new subsystem. Return the shared parameters that it has copies of."""
    inner = _part(level, names)
    place = _middle(inner)
    ports: dict[tuple[str, str], str] = {}

    def port(source: str, direction: str) -> str:
        """Return the subsystem's port that carries `source`, which is made if it is new."""
        if (source, direction) not in ports:
            taken = [*inner.inputs, *inner.outputs, *inner.blocks]
            new = ports[source, direction] = free_name("u" if direction == "in" else "y", taken)
            if direction == "in":
                inner.inputs.append(new)
            else:
                inner.outputs[new] = source
        return ports[source, direction]

    def reroute(wire: tuple[str, str]) -> list[tuple[str, str]]:
        (source, target), (leaves, enters) = wire, (block_of(end) in names for end in wire)
        if leaves:
            return [] if enters else [(f"{name}.{port(source, 'out')}", target)]
        if not enters:
            return [wire]
        is_new = (source, "in") not in ports
        inner.chains.append([(port(source, "in"), target)])
        return [(source, f"{name}.{ports[source, 'in']}")] if is_new else []

    level.map_wires(reroute)
    for key, source in level.outputs.items():
        if block_of(source) in names:
            level.outputs[key] = f"{name}.{port(source, 'out')}"
    definition = free_name(name, [*level.levels, *level.levels.definitions])
    level.levels[definition] = inner
    inner.figure = {}
    level.blocks = {k: v for k, v in level.blocks.items() if k not in names}
    level.blocks[name] = {"subsystem": definition}
    for (source, direction), new in ports.items():
        if direction == "out" and source in inner.signal_labels:
            level.signal_labels[f"{name}.{new}"] = inner.signal_labels[source]
    if place:
        level.figure["positions"][name] = place
    for block in inner.blocks:
        follow_move(level, block, f"{name}.{block}")
    doubled = _shared_by(level, level.blocks).keys() & inner.parameters.keys()
    for key in inner.parameters:
        replace_override(level, key, [key, f"{name}.{key}"])
        if key not in doubled:
            del level.parameters[key]
    return sorted(doubled)


def ungroup(level: Level, name: str) -> list[str]:
    """Put the blocks of a subsystem in its place, and return their names."""
    if (definition := level.inner(name)) is None:
        raise DiagramError(f"{name} is no subsystem. Select one to ungroup.")
    outside = _named_outside(level)
    if name in map(block_of, outside | {end for end in _wire_ends(level) if end.count(".") > 1}):
        raise DiagramError(f"A wire or a value from outside reaches into {name}. Remove it first.")
    inner = _part(definition, definition.blocks)
    inner.chains = [list(chain) for chain in definition.chains]
    inner.inputs, inner.outputs = list(definition.inputs), dict(definition.outputs)
    inner.parameters, inner.figure = dict(definition.parameters), {}
    for path, value in dotted(level.blocks.pop(name).get("parameters", {})).items():
        block, _, key = path.partition(".")
        if not key:
            inner.parameters[block] = value
        elif inner.inner(block):
            own = dotted(inner.blocks[block].get("parameters", {}))
            inner.blocks[block]["parameters"] = own | {key: value}
        else:
            table_with(inner.blocks[block], key)[key] = value
    for ours, theirs, dots in (
        (level.labels, inner.labels, 0),
        (level.signal_labels, inner.signal_labels, 1),
    ):
        for path in [path for path in ours if block_of(path) == name and path.count(".") > dots]:
            theirs[path.partition(".")[2]] = ours.pop(path)
    # A shared parameter that is equal here may differ in a use that gives it another value.
    for key in sorted(inner.parameters.keys() & level.parameters.keys() & outside):
        rename_parameter(inner, key, free_name(key, [*level.parameters, *inner.parameters]))
    _make_distinct(inner, level, reserved=[name])
    feeds = {target.partition(".")[2]: s for s, target in level.wires if block_of(target) == name}

    def origin(source: str | None) -> str | None:
        """Follow a source through the ports of the subsystem. A loop of bare wires has none."""
        for _ in range(len(feeds) + 2):
            if source is None or block_of(source) != name:
                return source
            source = inner.outputs[source.partition(".")[2]]
            source = source if block_of(source) else feeds.get(source)
        return None

    inner.map_wires(lambda w: [w] if block_of(w[0]) else [(origin(feeds.get(w[0])) or "", w[1])])
    level.map_wires(lambda wire: [(origin(wire[0]) or "", wire[1])])
    level.outputs = {key: origin(source) or "" for key, source in level.outputs.items()}
    level.signal_labels = {origin(k) or "": v for k, v in level.signal_labels.items()}
    _take(level, inner)
    return list(inner.blocks)


def adopt(level: Level, old: Diagram, new: Diagram) -> None:
    """Make `level`, whose diagram is `old`, into `new`, and keep what the two have in common."""
    source = _read(level, level.levels.workspace.data_of(new))
    top = source[None]
    kept = [name for name in new.blocks if _is_same(old.blocks.get(name), new.blocks[name])]
    top.blocks = {name: entry for name, entry in top.blocks.items() if name not in kept}
    _import_definitions(level.levels, source)
    level.blocks = {k: v for k, v in level.blocks.items() if k in new.blocks} | top.blocks
    same = {k for k, v in old.parameters.items() if encode(v) == top.parameters.get(k)}
    level.parameters = {
        k: level.parameters[k] if k in same else v for k, v in top.parameters.items()
    }
    level.map_wires(lambda wire: [wire] if wire in new.connections else [])
    for wire in [wire for wire in new.connections if wire not in level.wires]:
        level.add_wire(*wire)
    level.inputs, level.outputs, level.notes = top.inputs, top.outputs, top.notes
    level.labels, level.signal_labels = top.labels, top.signal_labels
    if new.simulation != old.simulation:
        level.simulation = top.simulation


def _is_same(a: object, b: object) -> bool:
    if isinstance(a, Diagram) and isinstance(b, Diagram):
        ours, theirs = (
            (d.connections, d.outputs, [*d.blocks], encode(d.parameters)) for d in (a, b)
        )
        return ours == theirs and all(map(_is_same, a.blocks.values(), b.blocks.values()))
    return bool(a == b)


def _read(level: Level, data: Table) -> Levels:
    workspace = level.levels.workspace
    return Levels(data, workspace.build(data), workspace)


def _part(level: Level, names: Collection[str]) -> Level:
    """Return a new diagram of some of the blocks of `level`."""
    part = Level(level.levels, {}, Diagram())
    part.blocks = {name: copied(entry) for name, entry in level.blocks.items() if name in names}
    part.parameters = _shared_by(level, names)
    part.chains = [list(chain) for chain in level.chains]
    part.map_wires(lambda wire: [wire] if all(block_of(end) in names for end in wire) else [])
    part.labels = {k: v for k, v in level.labels.items() if k.partition(".")[0] in names}
    part.signal_labels = {k: v for k, v in level.signal_labels.items() if block_of(k) in names}
    places = level.figure.get("positions", {})
    part.figure = {"positions": {name: places[name] for name in part.blocks if name in places}}
    return part


def _shared_by(level: Level, names: Iterable[str]) -> Table:
    used = {shared for name in names for shared in shared_names(level.blocks[name])}
    return {name: value for name, value in level.parameters.items() if name in used}


def _middle(level: Level) -> list[float] | None:
    places = list(level.figure.get("positions", {}).values())
    return [round(sum(p[k] for p in places) / len(places), 1) for k in (0, 1)] if places else None


def _named_outside(level: Level) -> set[str]:
    """Return the paths in `level` to which any diagram around it gives a wire or a value."""
    found = set()
    for parent, use in level.levels.users(level):
        paths = _named_outside(parent) | _wire_ends(parent)
        found |= {path.removeprefix(f"{use}.") for path in paths if block_of(path) == use}
        found |= dotted(parent.blocks[use].get("parameters", {})).keys()
    return found


def _wire_ends(level: Level) -> set[str]:
    return {*(end for wire in level.wires for end in wire), *level.outputs.values()}


def _import_definitions(levels: Levels, source: Levels) -> None:
    """Give `levels` its own copy of each definition that the top of `source` uses."""
    names: dict[str | None, str] = {}
    for old in source.in_use():
        level = source[old]
        for entry in level.blocks.values():
            if "type" not in entry:
                entry["subsystem"] = names[entry["subsystem"]]
        if old is not None:
            names[old] = free_name(old, [*levels, *levels.definitions])
            levels[names[old]] = level
        level.levels = levels


def _merge(level: Level, other: Level, at: list[float] | None) -> None:
    """Add the blocks of `other` to `level`, without its inputs and outputs."""
    other.map_wires(lambda wire: [wire] if block_of(wire[0]) else [])
    _make_distinct(other, level)
    if (middle := _middle(other)) and at:
        places = level.figure.setdefault("positions", {})
        for name, (x, y, *rest) in other.figure["positions"].items():
            if name in other.blocks:
                moved = x + at[0] - middle[0], y + at[1] - middle[1]
                places[name] = [*(round(value, 1) for value in moved), *rest]
    _take(level, other)


def _make_distinct(other: Level, level: Level, reserved: Collection[str] = ()) -> None:
    """Rename the blocks of `other`, and its shared values that differ, where `level` has them."""
    for name in [name for name in other.blocks if name in level.blocks or name in reserved]:
        rename_block(other, name, free_name(name, [*level.blocks, *other.blocks, *reserved]))
    for name, value in list(other.parameters.items()):
        if level.parameters.get(name, value) != value:
            rename_parameter(other, name, free_name(name, [*level.parameters, *other.parameters]))


def _take(level: Level, other: Level) -> None:
    level.blocks |= other.blocks
    level.parameters |= other.parameters
    level.chains += other.chains
    level.labels |= other.labels
    level.signal_labels |= {k: v for k, v in other.signal_labels.items() if block_of(k)}
