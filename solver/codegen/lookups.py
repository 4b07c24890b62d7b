"""LLVM's functions that find a value's place in a `Table`, in all lanes at once."""

from seekblocks.solver.codegen.writer import Module, Writer


def define_lookup(m: Module, op: str) -> str:
    """Return the name of the function for the operation ``search`` or ``seek``."""
    name, whole, w = f"@{op}{m.lanes}", m.vector("i32"), Writer(m)
    w.lines.append(f"%start = fptosi {m.real} %second to {whole}")
    place = {"search": _bisect, "seek": _walk}[op](w, whole)
    w.lines.append(f"ret {m.real} {w.emit(f'sitofp {whole} {place} to {m.real}')}")
    head = f"define internal {m.real} {name}(ptr %table, {m.real} %value, {m.real} %second)"
    m.text["\n".join([f"{head} nounwind {{", "entry:", *w.lines, "}"])] = None
    return name


def _bisect(w: Writer, whole: str) -> str:
    m = w.module
    w.lines += [
        f"%open = icmp sgt {whole} %start, zeroinitializer",
        f"br i1 {'%open' if m.lanes == 1 else 'true'}, label %halve, label %done",
        "halve:",
        f"%low = phi {whole} [zeroinitializer, %entry], [%next, %halve]",
        f"%left = phi {whole} [%start, %entry], [%half, %halve]",
        f"%active = icmp sgt {whole} %left, zeroinitializer",
        f"%half = lshr {whole} %left, {m.splat('i32', 1)}",
        f"%middle = add {whole} %low, %half",
        f"%address = getelementptr double, ptr %table, {whole} %middle",
    ]
    w.lines += [
        f"%passed = fcmp uge {m.real} %value, {w.gather('%address', '%active')}",
        f"%moves = and {m.truth} %passed, %active",
        f"%rest = sub {whole} %left, %half",
        f"%above = add {whole} %low, %rest",
        f"%next = select {m.truth} %moves, {whole} %above, {whole} %low",
        f"%more = icmp sgt {whole} %half, zeroinitializer",
    ]
    w.lines += [f"br i1 {w.anywhere('%more')}, label %halve, label %done", "done:"]
    return w.emit(f"phi {whole} [zeroinitializer, %entry], [%next, %halve]")


def _walk(w: Writer, whole: str) -> str:
    m = w.module
    w.lines += [
        "br label %move",
        "move:",
        f"%place = phi {whole} [%start, %entry], [%next, %move]",
        f"%here = getelementptr double, ptr %table, {whole} %place",
        f"%ahead = getelementptr double, {m.vector('ptr')} %here, i32 1",
    ]
    w.lines += [
        f"%up = fcmp ole {m.real} {w.gather('%ahead')}, %value",
        f"%down = fcmp ogt {m.real} {w.gather('%here')}, %value",
        f"%back = sext {m.truth} %down to {whole}",
        f"%step = select {m.truth} %up, {whole} {m.splat('i32', 1)}, {whole} %back",
        f"%next = add {whole} %place, %step",
        f"%more = or {m.truth} %up, %down",
    ]
    w.lines += [f"br i1 {w.anywhere('%more')}, label %move, label %done", "done:"]
    return "%place"
