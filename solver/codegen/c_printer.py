"""Programs as portable C99."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from seekblocks.solver.codegen.c_statements import StatementPrinter
from seekblocks.solver.codegen.c_text import HELPERS, RESERVED, comment, entries, indent, number
from seekblocks.solver.codegen.identifiers import Namespace, any_of
from seekblocks.solver.graph.calls import Routine
from seekblocks.solver.graph.native import NativeRoutine
from seekblocks.solver.graph.nodes import LIBM, Node
from seekblocks.solver.graph.program import (
    Assign,
    Program,
    Statement,
)
from seekblocks.solver.graph.tables import Table
from seekblocks.solver.graph.tracer import Expr, flat


class Label(NamedTuple):
    """A value that gets a variable of this name, under a comment, wherever it is computed."""

    name: str
    value: Expr
    comment: str


def fields(program: Program, path: str, skip: Iterable[Node] = ()) -> tuple[str, dict[Node, str]]:
    """Declare a program's variables as the fields of a struct, which is reached by `path`.

    Return the declarations, and the code for each symbol. Variables that are empty, or whose
    symbols are all in `skip`, get no field.
    """
    symbols, skipped = list(program.slots), set(skip)
    lines, words = [], Namespace(RESERVED).add_all(program.variables)
    names: dict[Node, str] = {}
    for name, (places, shape) in program.variables.items():
        if not skipped.issuperset(own := symbols[places]):
            size = (len(own),) if shape else ()
            lines.append(f"double {words[name]}{f'[{len(own)}]' if size else ''};")
            names |= dict(zip(own, entries(path + words[name], size), strict=True))
    return "\n".join(lines), names


class CFile:
    """The generated statements of one C file, and what they need before them.

    All functions are taken to have a pointer ``m`` to the caller's struct.

    Parameters
    ----------
    context
        How routines declare ``m``.
    memory
        The code for the array of each table that has no values of its own.
    work
        The code for an array of at least `work_size` doubles, for what is too large for the stack.
    labels
        Values to name, in an order of evaluation.
    helpers
        The definitions of further operations, in order. The node ``special(op, args, data)`` is
        printed as ``op(data, args...)``, or without `data` if that is None.
    words
        The other names that no local variable may hide, between spaces.
    """

    def __init__(
        self,
        context: str = "model *m",
        memory: Mapping[Table, str] | None = None,
        work: str = "m->work",
        labels: Sequence[Label] = (),
        helpers: Mapping[str, str] | None = None,
        words: str = "",
    ) -> None:
        self.memory, self.work, self.work_size = dict(memory or {}), work, 0
        self.labels: dict[Node, tuple[str, str]] = {}
        for label in labels:
            for node, i in zip(flat(label.value), np.ndindex(np.shape(label.value)), strict=True):
                self.labels.setdefault(node, ("_".join([label.name, *map(str, i)]), label.comment))
        self._context, self._helpers = context, HELPERS | dict(helpers or {})
        own = any_of(rf"m v model isnan isfinite UINT64_C table\d+ routine\d+_\w* {words}")
        self.reserved = "|".join([RESERVED, *LIBM, *self._helpers, own])
        self._used: set[str] = set()
        self._tables: dict[Table, str] = {}
        self._routines: dict[Routine, str] = {}
        self._definitions: list[str] = []

    def statements(self, body: list[Statement], names: Mapping[Node, str]) -> str:
        """Return the inside of a function that runs `body`, given the code for each symbol."""
        printer = StatementPrinter(self, body, names)
        printer.body(body)
        return indent("\n".join(printer.lines).strip())

    def assignments(self, sides: Mapping[str, Node], names: Mapping[Node, str]) -> str:
        """Return the inside of a function that sets the left `sides`, all at once.

        A side may be the code of a symbol, any other place, a declaration, or ``return``.
        """
        symbols = {code: node for node, code in names.items()}
        targets = {symbols.get(code) or Node("symbol", (), code): code for code in sides}
        return self.statements([Assign(list(targets), list(sides.values()))], {**names, **targets})

    def support(self) -> str:
        """Return the helpers, tables and routines that the statements so far have used."""
        for name, text in reversed(self._helpers.items()):
            if name in self._used:
                self._used.update(re.findall(r"(\w+)\(", text))
        parts = [text for name, text in self._helpers.items() if name in self._used]
        for table, name in self._tables.items():
            values = textwrap.fill(", ".join(map(number, np.asarray(table.values))), 96)
            parts.append(f"static const double {name}[] = {{\n{indent(values)}\n}};")
        return "".join(f"{part}\n\n" for part in [*parts, *self._definitions])

    def helper(self, name: str) -> str:
        """Note that a helper is used, and return its name."""
        self._used.add(name)
        return name

    def table(self, table: Table) -> str:
        """Return the code for a table's array."""
        if table.values is None:
            return self.memory[table]
        return self._tables.setdefault(table, f"table{len(self._tables) + 1}")

    def routine(self, routine: Routine) -> str:
        """Return the name of a routine's function, whose variables are the caller's array ``v``."""
        assert not isinstance(routine, NativeRoutine), "an export must refuse native calls"
        if routine not in self._routines:
            name = self._routines[routine] = f"routine{len(self._routines) + 1}_{routine.name}"
            program = routine.program
            body = self.statements(program.body, {k: f"v[{i}]" for k, i in program.slots.items()})
            layout = ", ".join(
                f"{variable} from v[{places.start}]"
                for variable, (places, _) in program.variables.items()
            )
            remark = "\n * ".join(textwrap.wrap(comment(f"Its variables: {layout}."), 96))
            head = f"static void {name}({self._context}, double *v)"
            self._definitions.append(f"{remark}\n{head}\n{{\n    (void)m; (void)v;\n{body}\n}}")
        return self._routines[routine]
