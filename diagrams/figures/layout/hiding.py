"""The wires that are left when blocks are hidden."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import NamedTuple

from seekblocks.solver.errors import DiagramError


class Wiring(NamedTuple):
    """One level's connections as (source, target), and the source of each of its outputs."""

    feeds: list[tuple[str, str]]
    exits: dict[str, str]


def without(
    wiring: Wiring, hidden: Mapping[str, bool], absent: Collection[str], prefix: str
) -> tuple[list[tuple[str, str]], dict[str, str], set[tuple[str, str]]]:
    """Return the feeds and exits that are left, and each (port, direction) that lost its wires.

    `hidden` tells for each hidden block whether signals may pass it. If one visible signal does,
    the block becomes a wire. If none does, as for a source of noise, it takes its wires with it.
    So do the `absent` inputs of the level.
    """
    if not hidden and not absent:
        return *wiring, set()
    feeders = defaultdict(list)
    for source, target in wiring.feeds:
        feeders[_block(target)].append(source)

    outside = {name if "." not in name else f".{name}" for name in absent}

    def origins(port: str) -> list[str]:
        ports = [port]
        for upstream in ports:
            if hidden.get(_block(upstream)):
                ports += [p for p in dict.fromkeys(feeders[_block(upstream)]) if p not in ports]
        return [p for p in ports if _block(p) not in hidden and p not in outside]

    feeds = []
    for source, target in wiring.feeds:
        if _block(target) not in hidden:
            if len(found := origins(source)) > 1:
                raise DiagramError(
                    f"hide: {prefix}{_block(source)} joins {found[0]} and {found[1]} on their way "
                    f"to {target}, so no single wire can stand for it. Show it, or hide one of "
                    "those sources too."
                )
            feeds += [(origin, target) for origin in found]
    exits = {k: found[0] for k, v in wiring.exits.items() if len(found := origins(v)) == 1}
    return feeds, exits, _ends(wiring) - _ends(Wiring(feeds, exits))


def _ends(wiring: Wiring) -> set[tuple[str, str]]:
    sources = [*(source for source, _ in wiring.feeds), *wiring.exits.values()]
    return {(port, "output") for port in sources} | {(port, "input") for _, port in wiring.feeds}


def _block(port: str) -> str:
    return port.partition(".")[0] if "." in port else ""
