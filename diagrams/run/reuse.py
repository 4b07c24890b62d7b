"""Reusing an assembly, and with it the compiled code, when a diagram's numbers change.

A first run has all parameters as constants, which is the fastest code. A parameter that then
changes becomes tunable, so that its further values need no new code.

Only the library's blocks are trusted to follow from their parameters. A user's block or function
is traced again for every run, and the old assembly serves only if the expressions are the same.
"""

import copy
import dataclasses
import os
from collections.abc import Hashable, Mapping

import numpy as np

from seekblocks.diagrams.model.assembler import Assembly, Snapshot
from seekblocks.diagrams.model.events import warn_of_missed_events
from seekblocks.diagrams.model.netlist import Netlist
from seekblocks.diagrams.model.tracing import BlockModel, NotTunable, Shared, trace_block
from seekblocks.diagrams.model.variations import is_numeric
from seekblocks.solver.errors import DiagramError
from seekblocks.solver.graph.fingerprints import fingerprint
from seekblocks.solver.graph.footprint import is_library
from seekblocks.solver.graph.nodes import ZERO, bounded, in_order, substitute, symbols_in
from seekblocks.solver.graph.tables import Table
from seekblocks.solver.graph.tracer import as_expr, flat
from seekblocks.solver.recent import Recent

_MOST_VARIANTS = 4
_BYTES_PER_NODE = 600

# A larger matrix that is mostly zeros stays constant, as the code for a full one is much slower.
_SMALL_MATRIX = 100


@dataclasses.dataclass(frozen=True)
class _Variant:
    """One way in which diagrams of a structure have been assembled.

    Attributes
    ----------
    constants
        The bytes of each numeric parameter that is not `tunable`.
    refused
        The parameters that are known not to work as tunable ones.
    assembly, traces
        The assembly, unless it has black boxes, and the fingerprints of its untrusted blocks.
    """

    tunable: tuple[str, ...]
    constants: Mapping[str, bytes]
    refused: frozenset[str]
    assembly: Assembly | None
    traces: Mapping[str, bytes | None]
    size: int


_variants = Recent[tuple[_Variant, ...]](count=8, megabytes=100)


def assembly_for(snapshot: Snapshot) -> Assembly:
    """Return an assembly of `snapshot`: if possible, one that has been compiled before."""
    numbers, structure, untrusted = _read(snapshot)
    known = _variants.get(structure) or ()
    # The oldest that fits comes first, so that the same numbers give the same bits again.
    alike = [v for v in known if all(numbers[k] == old for k, old in v.constants.items())]
    for variant in alike:
        if assembly := _reused(variant, snapshot):
            return assembly
    tunable, refused = set[str](), frozenset[str]()
    if known:
        last = alike[0] if alike else known[-1]
        changed = {name for name, old in last.constants.items() if numbers[name] != old}
        tunable, refused = changed.union(last.tunable), known[-1].refused
    assembly, refused = _assemble(snapshot, [k for k in numbers if k in tunable], refused)
    if not all(box.repeatable for box in assembly.system.black_boxes):
        # An attempt that is refused would call such a function, and change what it gives next.
        refused = frozenset(numbers)
    is_closed = fingerprint(assembly.system) is not None
    new = _Variant(
        tuple(assembly.tunable),
        {name: value for name, value in numbers.items() if name not in assembly.tunable},
        refused,
        assembly if is_closed else None,
        {path: _trace(assembly.blocks[path], assembly.shared) for path in untrusted},
        sum(map(len, numbers.values())) * 3 + (_size(assembly) if is_closed else 0),
    )
    others = [v for v in known if v.constants != new.constants]
    known = (*others[:1], *others[1:][2 - _MOST_VARIANTS :], new)
    _variants.put(structure, known, sum(variant.size for variant in known))
    return assembly


def with_constants(assembly: Assembly) -> Assembly:
    """Return `assembly` with numbers for its tunable parameters, as the analyses need it."""
    if not assembly.tunable:
        return assembly
    system, plain = assembly.system, copy.copy(assembly)
    values = flat(*map(assembly.snapshot.net.value, assembly.tunable))
    numbers = dict(zip(flat(system.parameters), values, strict=True))
    plain.tunable = {}
    plain.system = dataclasses.replace(
        system.rewritten(lambda roots: substitute(roots, numbers)),
        parameters=system.parameters[:0],
        flows=as_expr(substitute(flat(system.flows), numbers)),
        instants=as_expr(substitute(flat(system.instants), numbers)),
    )
    return plain


def _read(snapshot: Snapshot) -> tuple[dict[str, bytes], Hashable, list[str]]:
    """Return the numeric parameters by name, all else that is known, and the untrusted blocks."""
    net = snapshot.net
    shared = {place: name for name, places in net.users.items() for place in places}
    numbers, others, untrusted = {}, [], []
    for path, block in net.blocks.items():
        is_trusted = is_library(type(block))
        for field, value in block.parameters.items():
            name = shared.get((path, field), f"{path}.{field}")
            if is_numeric(value):
                numbers[name] = np.asarray(value).tobytes()
                others.append((field, name, np.shape(value)))
            else:
                is_file = isinstance(value, str) and os.path.exists(value)
                others.append((field, name, plain := None if is_file else fingerprint(value)))
                is_trusted &= plain is not None
        untrusted += [] if is_trusted else [path]
    kinds = tuple(
        (path, type(b).__module__, type(b).__qualname__) for path, b in net.blocks.items()
    )
    wiring = *(tuple(part.items()) for part in (net.sources, net.aliases)), tuple(net.exposed)
    return numbers, (kinds, tuple(others), wiring, snapshot.shapes), untrusted


def _reused(variant: _Variant, snapshot: Snapshot) -> Assembly | None:
    if (old := variant.assembly) is None or _better_constant(old, snapshot.net):
        return None
    for path, before in variant.traces.items():
        try:
            with bounded():
                model = trace_block(snapshot.probes[path], old.shared, old.blocks[path].parameters)
        except DiagramError:
            return None
        if before is None or _trace(model, old.shared) != before:
            return None
    warn_of_missed_events(old.system)
    assembly = copy.copy(old)
    assembly.snapshot = snapshot
    return assembly


def _assemble(
    snapshot: Snapshot, wanted: list[str], refused: frozenset[str]
) -> tuple[Assembly, frozenset[str]]:
    """Assemble with as many of the `wanted` parameters tunable as is right."""
    net = snapshot.net
    while wanted := [name for name in wanted if name not in refused]:
        try:
            assembly = Assembly(snapshot, wanted, tunable_delays=True)
        except NotTunable as refusal:
            refused |= refusal.among(wanted, net)
        except DiagramError:
            break
        else:
            exponents, constant = _exponents(assembly), _better_constant(assembly, net)
            if not (exponents or constant):
                return assembly, refused
            wanted, refused = [name for name in wanted if name not in constant], refused | exponents
    return Assembly(snapshot, tunable_delays=True), refused


def _exponents(assembly: Assembly) -> set[str]:
    """Return the tunable parameters that are exponents. Many constant ones need no `pow`."""
    powers = (node.args[1] for node in in_order(assembly.system.roots) if node.op == "pow")
    own = set(flat(assembly.system.parameters))
    used = set().union(*(found for node in powers if (found := symbols_in([node])) <= own))
    return {name for name, symbols in assembly.tunable.items() if used.intersection(flat(symbols))}


def _better_constant(assembly: Assembly, net: Netlist) -> set[str]:
    """Return the tunable parameters whose zeros make a sparse matrix, or cut a block's input off.

    A constant zero stops a signal that is not finite, and may open a loop.
    """
    found = assembly.must_be_constant(net)
    for name, symbols in assembly.tunable.items():
        value = np.asarray(net.value(name))
        if value.all():
            continue
        zeros = dict.fromkeys(flat(symbols[value == 0]), ZERO)
        is_sparse = value.ndim == 2 and 2 * len(zeros) > value.size > _SMALL_MATRIX
        for path, _ in net.fields(name):
            model = assembly.blocks[path]
            roots = flat(*model.outputs.values(), *model.rates.values())
            before, after = symbols_in(roots), symbols_in(substitute(roots, zeros))
            is_cut = not (before - after).isdisjoint(flat(*model.inputs.values()))
            if is_cut or (is_sparse and not before.isdisjoint(zeros)):
                found.add(name)
    return found


def _trace(model: BlockModel, shared: Shared) -> bytes | None:
    return fingerprint(shared, {k: v for k, v in vars(model).items() if k != "block"})


def _size(assembly: Assembly) -> int:
    """Return about how many bytes an assembly takes."""
    nodes = in_order(assembly.system.roots)
    tables = {node.data for node in nodes if isinstance(node.data, Table)}
    return _BYTES_PER_NODE * len(nodes) + sum(table.size for table in tables)
