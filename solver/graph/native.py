"""Calls of C functions from compiled code, with no Python between."""

import ctypes
import dataclasses
from collections.abc import Sequence
from typing import Any

from seekblocks.solver.features import Feature
from seekblocks.solver.graph.calls import Routine
from seekblocks.solver.graph.program import Assign, Program
from seekblocks.solver.graph.tracer import Expr, Operand, flat

CType = Any
"""A type of `ctypes`: a number, a pointer, or an array or a structure of those."""


@dataclasses.dataclass
class NativeCall(Assign):
    """Calls the function at the address ``values[0]``, with the other values as its arguments.

    The targets are the entries of the arguments that are passed by reference, and then the result.
    """

    types: list[CType]
    returns: CType | None


class NativeRoutine(Routine):
    """A routine that makes native calls. Code that calls it has one lane."""

    feature = Feature.NATIVE_CALL

    def __init__(self, program: Program, inputs: Expr, outputs: Expr, owner: str) -> None:
        super().__init__(program, inputs, outputs, "native")
        self.owner = owner


def call_native(
    program: Program,
    address: Operand,
    *args: tuple[CType, Operand],
    result: tuple[CType, Expr] | None = None,
) -> None:
    """Add a call of the C function at `address` to the program of a `NativeRoutine`.

    Each argument is a type and a value. A pointer is a number like any other, as floats hold
    addresses exactly. An array or a structure is passed by reference: its value must be a variable
    with an entry for each field, which afterwards holds what the function has left there.
    """
    written = [value for kind, value in args if is_reference(kind)]
    targets = flat(*written, *([result[1]] if result else []))
    assert all(len(fields_of(kind)) == len(flat(value)) for kind, value in args)
    assert all(target in program.slots for target in targets)
    values = flat(address, *(value for _, value in args))
    program.add(
        NativeCall(targets, values, [kind for kind, _ in args], result[0] if result else None)
    )


def is_reference(kind: CType) -> bool:
    """Tell whether an argument of this type is passed by its address."""
    return issubclass(kind, ctypes.Array | ctypes.Structure)


def fields_of(kind: CType, start: int = 0) -> list[tuple[CType, int]]:
    """Return the type and the offset in bytes of each number in `kind`."""
    if issubclass(kind, ctypes.Array):
        size = ctypes.sizeof(kind._type_)
        parts = [(kind._type_, i * size) for i in range(kind._length_)]
    elif issubclass(kind, ctypes.Structure):
        parts = [(field[1], getattr(kind, field[0]).offset) for field in kind._fields_]
    else:
        return [(kind, start)]
    return [field for part, offset in parts for field in fields_of(part, start + offset)]


def is_real(kind: CType) -> bool:
    """Tell whether a number's type is a floating-point one."""
    return kind._type_ in "fd"


def perform(call: NativeCall, values: Sequence[float]) -> list[float]:
    """Make a call through `ctypes`, and return the values of its targets."""
    numbers, args, written = iter(values[1:]), [], []
    for kind in call.types:
        args.append(arg := kind())
        for part, offset in fields_of(kind):
            field = part.from_buffer(arg, offset)
            field.value = next(numbers) if is_real(part) else int(next(numbers))
            written += [field] if is_reference(kind) else []
    types = [ctypes.POINTER(kind) if is_reference(kind) else kind for kind in call.types]
    result = ctypes.CFUNCTYPE(call.returns, *types)(int(values[0]))(*args)
    found = [*(field.value for field in written), *([result] if call.returns else [])]
    return [0.0 if value is None else float(value) for value in found]
