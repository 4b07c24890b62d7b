"""The text of LLVM functions whose values have one entry for each lane."""

import contextlib
import copy
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence

from seekblocks.solver.graph.calls import BlackBox
from seekblocks.solver.graph.tables import Table

CACHE_LINE = 64
"""The bytes to which vectors in memory are aligned."""

# Past this many operations, LLVM's optimising code generator takes longer than most runs do.
_OPTIMISE_UP_TO = 12_000

# LLVM's time grows with the square of a basic block's length.
_LONGEST_QUICK_BLOCK = 200

# How many numbers one function keeps on the stack, which may be as small as 512 kB in a thread.
_STACK = 4096

CONTEXT = "ptr %work, ptr %pointers, ptr %callables"
"""The arguments that every function passes on."""


class TooLong(Exception):
    """The code has grown too long to optimise."""


class Module:
    """What the functions of one compilation share.

    Parameters
    ----------
    lanes, register_lanes
        How many runs it computes at once, and how many numbers a vector register holds.
    rolls
        Whether like expressions are rolled into loops.
    quick
        Whether the code is too long to optimise. If not, `TooLong` is raised once it is.

    Attributes
    ----------
    pointers
        What the code expects in its array of addresses: a table's entries, or a black box's
        arguments followed by its values. The second array holds the black boxes' callables.
    work
        How many slots of the work array, which each thread has of its own, are taken.
    operations
        The length of the code, by a measure that does not depend on the lanes.
    text
        Declarations and finished functions, each once.
    """

    def __init__(self, lanes: int, register_lanes: int, rolls: bool, quick: bool) -> None:
        self.register_lanes, self.rolls, self.quick = register_lanes, rolls, quick
        self._set_lanes(lanes)
        self.pointers: dict[Table | BlackBox, int] = {}
        self.functions: dict[object, str] = {}
        self.work = self.operations = 0
        self.text: dict[str, None] = {}

    def widened(self, factor: int) -> "Module":
        """Return a view with more lanes, for the body of a loop. What that counts is dropped."""
        wide = copy.copy(self)
        wide._set_lanes(self.lanes * factor)
        wide.operations = -_OPTIMISE_UP_TO * 1000
        return wide

    def count_operations(self, count: int) -> None:
        """Add to the length of the code."""
        self.operations += count
        if self.operations > _OPTIMISE_UP_TO and not self.quick:
            raise TooLong

    def take_work(self, slots: int) -> int:
        """Return the first of some new slots in the work array. Many start on a cache line."""
        start = self.work + (-self.work % 8 if slots >= 8 else 0)
        self.work = start + slots
        return start

    def constant(self, kind: str, values: Sequence[object]) -> str:
        """Return the address of a constant array."""
        array = f"[{len(values)} x {kind}] [{typed(kind, map(str, values))}]"
        name = self.functions.setdefault(array, f"@table{len(self.functions)}")
        self.text[f"{name} = internal constant {array}, align {CACHE_LINE}"] = None
        return name

    def _set_lanes(self, lanes: int) -> None:
        self.lanes = lanes
        self.real, self.truth, self.word = (self.vector(kind) for kind in ("double", "i1", "i64"))

    def vector(self, kind: str) -> str:
        """Return the type with one `kind` for each lane."""
        return kind if self.lanes == 1 else f"<{self.lanes} x {kind}>"

    def splat(self, kind: str, value: object) -> str:
        """Return the constant with `value` in each lane."""
        return str(value) if self.lanes == 1 else f"splat ({kind} {value})"


class Writer:
    """Writes one function, which returns 0, or 1 if a black box raised an exception."""

    def __init__(self, module: Module) -> None:
        self.module = module
        self.lines: list[str] = []
        self._stack: list[str] = []
        self._count = self._block_start = 0
        self._room = _STACK

    def finish(self, signature: str) -> str:
        """Return the function's text."""
        # Unasked, LLVM spills vectors wherever the stack happens to lie, across cache lines.
        head = [f"define {signature} nounwind alignstack({CACHE_LINE}) {{", "entry:", *self._stack]
        return "\n".join([*head, *self.lines, "ret i32 0", "raised:", "ret i32 1", "}"])

    def name(self) -> str:
        """Return a new name for a register or a label."""
        self._count += 1
        return f"r{self._count}"

    def emit(self, instruction: str) -> str:
        """Write an instruction, and return its register."""
        register = f"%{self.name()}"
        self.lines.append(f"{register} = {instruction}")
        return register

    def pause(self) -> None:
        """Mark a place where a long basic block may be cut."""
        if self.module.quick and len(self.lines) > self._block_start + _LONGEST_QUICK_BLOCK:
            label, self._block_start = self.name(), len(self.lines)
            self.lines += [f"br label %{label}", f"{label}:"]

    def leave_if(self, condition: str) -> None:
        """Return 1 from the function if the scalar `condition` holds."""
        label = self.name()
        self.lines += [f"br i1 {condition}, label %raised, label %{label}", f"{label}:"]

    def allocate(self, slots: int) -> str:
        """Return the address of new slots, on the stack if they fit, or else in the work array."""
        m, register = self.module, f"%{self.name()}"
        size = -(-max(slots, 1) * m.lanes // 8) * 8
        if size <= self._room:
            self._room -= size
            self._stack.append(f"{register} = alloca double, i64 {size}, align {CACHE_LINE}")
        else:
            start = m.take_work(slots) * m.lanes
            self._stack.append(f"{register} = getelementptr double, ptr %work, i64 {start}")
        return register

    def read(self, base: str, slot: int | str) -> str:
        """Load one slot."""
        return self.emit(f"load {self.module.real}, ptr {self.address(base, slot)}, align 8")

    def write(self, base: str, slot: int | str, value: str) -> None:
        """Store one slot."""
        address = self.address(base, slot)
        self.lines.append(f"store {self.module.real} {value}, ptr {address}, align 8")
        self.pause()

    def select(self, condition: str, a: str, b: str) -> str:
        """Choose between two numbers in each lane."""
        m = self.module
        return self.emit(f"select {m.truth} {condition}, {m.real} {a}, {m.real} {b}")

    def intrinsic(self, name: str, *args: str) -> str:
        """Apply one of LLVM's own functions to all lanes."""
        m = self.module
        function = f"{m.real} @llvm.{name}.{'' if m.lanes == 1 else f'v{m.lanes}'}f64"
        m.text[f"declare {function}({', '.join([m.real] * len(args))})"] = None
        return self.emit(f"call {function}({typed(m.real, args)})")

    def lane(self, kind: str, value: str, lane: int) -> str:
        """Return one lane of `value`."""
        if self.module.lanes == 1:
            return value
        return self.emit(f"extractelement {self.module.vector(kind)} {value}, i32 {lane}")

    def by_lane(self, args: list[str], instruction: Callable[..., str]) -> str:
        """Apply a scalar instruction to each lane of `args`."""
        m, result = self.module, "poison"
        for lane in range(m.lanes):
            value = self.emit(instruction(*[self.lane("double", arg, lane) for arg in args]))
            if m.lanes == 1:
                return value
            result = self.emit(f"insertelement {m.real} {result}, double {value}, i32 {lane}")
        return result

    def pointer(self, item: Table | BlackBox, array: str = "%pointers") -> str:
        """Return the address that the caller gave for `item`."""
        index = self.module.pointers.setdefault(item, len(self.module.pointers))
        place = self.emit(f"getelementptr ptr, ptr {array}, i64 {index}")
        return self.emit(f"load ptr, ptr {place}")

    def addresses(self, base: str, index: str, interleaved: bool = False) -> str:
        """Return each lane's address of entry `index` of a table, or of `interleaved` slots."""
        m, kind = self.module, self.module.vector("i32")
        whole = self.emit(f"fptosi {m.real} {index} to {kind}")
        if interleaved and m.lanes > 1:
            lanes = ", ".join(f"i32 {lane}" for lane in range(m.lanes))
            whole = self.emit(f"mul {kind} {whole}, {m.splat('i32', m.lanes)}")
            whole = self.emit(f"add {kind} {whole}, <{lanes}>")
        return self.emit(f"getelementptr double, ptr {base}, {kind} {whole}")

    def gather(self, addresses: str, mask: str | None = None) -> str:
        """Load each lane from its own address. Lanes outside the `mask` are 0."""
        m = self.module
        if m.lanes == 1:
            return self.emit(f"load double, ptr {addresses}")
        function = f"{m.real} @llvm.masked.gather.v{m.lanes}f64.v{m.lanes}p0"
        m.text[f"declare {function}({m.vector('ptr')}, i32, {m.truth}, {m.real})"] = None
        lanes = f"{m.truth} {mask or m.splat('i1', 'true')}, {m.real} zeroinitializer"
        return self.emit(f"call {function}({m.vector('ptr')} {addresses}, i32 8, {lanes})")

    def scatter(self, addresses: str, value: str, mask: str | None = None) -> None:
        """Store each lane that is in the `mask` at its own address."""
        m = self.module
        if m.lanes == 1:
            self.lines.append(f"store double {value}, ptr {addresses}")
            return
        function = f"void @llvm.masked.scatter.v{m.lanes}f64.v{m.lanes}p0"
        m.text[f"declare {function}({m.real}, {m.vector('ptr')}, i32, {m.truth})"] = None
        places = f"{m.vector('ptr')} {addresses}, i32 8, {m.truth} {mask or m.splat('i1', 'true')}"
        self.lines.append(f"call {function}({m.real} {value}, {places})")

    def anywhere(self, mask: str) -> str:
        """Return the scalar that tells whether `mask` holds in any lane."""
        if (lanes := self.module.lanes) == 1:
            return mask
        bits = self.emit(f"bitcast {self.module.truth} {mask} to i{lanes}")
        return self.emit(f"icmp ne i{lanes} {bits}, 0")

    def spread(self, value: str, kind: str = "double") -> str:
        """Return a scalar in every lane."""
        m, vector = self.module, self.module.vector(kind)
        if m.lanes == 1:
            return value
        first = self.emit(f"insertelement {vector} poison, {kind} {value}, i32 0")
        zeros = f"{m.vector('i32')} zeroinitializer"
        return self.emit(f"shufflevector {vector} {first}, {vector} poison, {zeros}")

    @contextlib.contextmanager
    def count(self, start: int | str, stop: int | str, step: int = 1) -> Iterator[str]:
        """Open a loop, and give the register of its counter, an ``i64``."""
        before, head, inside, last, after, i, following = (self.name() for _ in range(7))
        self.lines += [f"br label %{before}", f"{before}:", f"br label %{head}", f"{head}:"]
        self.lines.append(f"%{i} = phi i64 [{start}, %{before}], [%{following}, %{last}]")
        more = self.emit(f"icmp slt i64 %{i}, {stop}")
        self.lines += [f"br i1 {more}, label %{inside}, label %{after}", f"{inside}:"]
        yield f"%{i}"
        self.lines += [f"br label %{last}", f"{last}:", f"%{following} = add i64 %{i}, {step}"]
        self.lines += [f"br label %{head}", f"{after}:"]

    def batches(self, length: int, size: int) -> Iterator[tuple[int | str, int]]:
        """Yield the start and the size of batches: the full ones in a loop, then the rest."""
        full = length - length % size
        if full > size:
            with self.count(0, full, size) as i:
                yield i, size
        elif full:
            yield 0, size
        if full < length:
            yield full, length - full

    def address(self, base: str, slot: int | str) -> str:
        """Return the address of a slot, given as a number or as the register of an ``i64``."""
        if slot == 0:
            return base
        return self.emit(f"getelementptr [{self.module.lanes} x double], ptr {base}, i64 {slot}")


def hexadecimal(value: float) -> str:
    """Return the constant that has exactly this value."""
    return f"0x{struct.pack('>d', value).hex()}"


def typed(kind: str, values: Iterable[str]) -> str:
    """Return a list of arguments that are all of one type."""
    return ", ".join(f"{kind} {value}" for value in values)
