"""LLVM's instructions for neighbouring entries of a table, of which each lane has its own.

One vector load or store for each lane, and a transposition, are much quicker than a gather or a
scatter for each entry.
"""

from collections import defaultdict

from seekblocks.solver.codegen.writer import Module, Writer
from seekblocks.solver.graph.nodes import Node
from seekblocks.solver.graph.program import Array

Row = tuple[Node, dict[Node, int]]
"""An index, and the loads that are some places beyond it."""


def find_rows(order: list[Node], width: int) -> dict[Node, Row]:
    """Return the row of each load that has neighbours less than `width` entries away."""
    offsets: dict[tuple[object, Node], dict[Node, int]] = defaultdict(dict)
    for load in (n for n in order if n.op == "load" and not isinstance(n.data, Array)):
        (index,), offset = load.args, 0
        if index.op == "add":
            number, rest = sorted(index.args, key=lambda arg: not arg.is_constant)
            if number.is_constant and 0 < number.data < 2**20 and number.data % 1 == 0:
                index, offset = rest, int(number.data)
        offsets[load.data, index][load] = offset
    rows: dict[Node, Row] = {}
    for (_, index), loads in offsets.items():
        parts: dict[int, dict[Node, int]] = defaultdict(dict)
        first = min(loads.values())
        for load, offset in loads.items():
            parts[(offset - first) // width][load] = offset
        rows |= {load: (index, part) for part in parts.values() if len(part) > 2 for load in part}
    return rows


def are_quicker(m: Module) -> bool:
    """Tell whether rows suit the number of lanes."""
    return m.lanes.bit_count() == 1 and min(m.lanes, m.register_lanes) >= 4


def side(w: Writer) -> int:
    """Return how many lanes are transposed at once, with as many entries."""
    return min(w.module.lanes, w.module.register_lanes)


def load_rows(w: Writer, addresses: str, count: int) -> list[str]:
    """Return `count` entries, at most `side`, from each lane's address on."""
    m, n = w.module, side(w)
    kind, mask = f"<{n} x double>", _first(count, n)
    function = f"{kind} @llvm.masked.load.v{n}f64.p0"
    m.text[f"declare {function}(ptr, i32, <{n} x i1>, {kind})"] = None
    rows = [
        w.emit(
            f"call {function}(ptr {w.lane('ptr', addresses, lane)}, i32 8, {mask}, {kind} poison)"
        )
        for lane in range(m.lanes)
    ]
    blocks = [_transposed(w, rows[i : i + n]) for i in range(0, m.lanes, n)]
    while len(blocks) > 1:
        blocks = [
            [_shuffle(w, n, a, b, range(2 * n)) for a, b in zip(*blocks[i : i + 2], strict=True)]
            for i in range(0, len(blocks), 2)
        ]
        n *= 2
    return blocks[0][:count]


def store_rows(w: Writer, addresses: str, values: list[str], mask: str | None) -> None:
    """Store `values`, at most `side` of them, from the address of each lane in `mask` on."""
    m, n = w.module, side(w)
    kind, truths = f"<{n} x double>", f"<{n} x i1>"
    function = f"void @llvm.masked.store.v{n}f64.p0"
    m.text[f"declare {function}({kind}, ptr, i32, {truths})"] = None
    for first in range(0, m.lanes, n):
        block = [_shuffle(w, m.lanes, v, "poison", range(first, first + n)) for v in values]
        for lane, row in enumerate(_transposed(w, block + ["poison"] * (n - len(block))), first):
            store, after = w.name(), w.name()
            active = w.lane("i1", mask, lane) if mask else "true"
            w.lines += [f"br i1 {active}, label %{store}, label %{after}", f"{store}:"]
            place = f"ptr {w.lane('ptr', addresses, lane)}, i32 8, {_first(len(values), n)}"
            w.lines += [
                f"call {function}({kind} {row}, {place})",
                f"br label %{after}",
                f"{after}:",
            ]


def _first(count: int, n: int) -> str:
    return f"<{n} x i1> <{', '.join(f'i1 {int(i < count)}' for i in range(n))}>"


def _transposed(w: Writer, rows: list[str]) -> list[str]:
    """Swap ever larger blocks across the diagonal of a square."""
    n, size, rows = len(rows), 1, list(rows)
    while size < n:
        low = [j if not j & size else n + j - size for j in range(n)]
        for i in (i for i in range(n) if not i & size):
            a, b = rows[i], rows[i + size]
            rows[i] = _shuffle(w, n, a, b, low)
            rows[i + size] = _shuffle(w, n, a, b, [j + size for j in low])
        size *= 2
    return rows


def _shuffle(w: Writer, n: int, a: str, b: str, picks: range | list[int]) -> str:
    order = f"<{len(picks)} x i32> <{', '.join(f'i32 {i}' for i in picks)}>"
    return w.emit(f"shufflevector <{n} x double> {a}, <{n} x double> {b}, {order}")
