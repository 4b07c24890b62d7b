"""LLVM's instructions for a call of a C function, in code with one lane."""

import ctypes

from seekblocks.solver.codegen.writer import Writer
from seekblocks.solver.graph.native import CType, NativeCall, fields_of, is_real, is_reference


def write_call(w: Writer, call: NativeCall, values: list[str]) -> list[str]:
    """Make the call with the registers `values`, and return the registers for its targets."""
    numbers, args, written = iter(values[1:]), [], []
    for kind in call.types:
        if not is_reference(kind):
            # Some systems want the caller to widen a small whole number.
            widen = "" if ctypes.sizeof(kind) > 2 else "signext" if _is_signed(kind) else "zeroext"
            args.append(f"{_type(kind)} {widen} {_converted(w, next(numbers), kind)}")
            continue
        memory = w.allocate(-(-ctypes.sizeof(kind) // 8))
        args.append(f"ptr {memory}")
        for part, offset in fields_of(kind):
            place = w.emit(f"getelementptr i8, ptr {memory}, i64 {offset}")
            w.lines.append(f"store {_type(part)} {_converted(w, next(numbers), part)}, ptr {place}")
            written.append((part, place))
    function = w.emit(f"inttoptr i64 {_converted(w, values[0], ctypes.c_uint64)} to ptr")
    text = f"call {_type(call.returns) if call.returns else 'void'} {function}({', '.join(args)})"
    if call.returns:
        result = [_real(w, w.emit(text), call.returns)]
    else:
        result = []
        w.lines.append(text)
    loads = ((w.emit(f"load {_type(part)}, ptr {place}"), part) for part, place in written)
    return [*(_real(w, value, part) for value, part in loads), *result]


def _type(kind: CType) -> str:
    return {"d": "double", "f": "float"}.get(kind._type_) or f"i{8 * ctypes.sizeof(kind)}"


def _is_signed(kind: CType) -> bool:
    return kind._type_ in "bhilq"


def _converted(w: Writer, value: str, kind: CType) -> str:
    if is_real(kind):
        return value if _type(kind) == "double" else w.emit(f"fptrunc double {value} to float")
    whole = w.emit(f"fptosi double {value} to i64")
    return whole if _type(kind) == "i64" else w.emit(f"trunc i64 {whole} to {_type(kind)}")


def _real(w: Writer, value: str, kind: CType) -> str:
    if is_real(kind):
        return value if _type(kind) == "double" else w.emit(f"fpext float {value} to double")
    return w.emit(f"{'sitofp' if _is_signed(kind) else 'uitofp'} {_type(kind)} {value} to double")
