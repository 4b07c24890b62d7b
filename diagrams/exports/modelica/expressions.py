"""Expressions in Modelica."""

import math
import re
from collections.abc import Mapping

from seekblocks.diagrams.exports.modelica.domains import guarded, may_be_absorbed
from seekblocks.diagrams.exports.modelica.library import Library
from seekblocks.diagrams.exports.modelica.text import real
from seekblocks.solver.codegen.identifiers import Namespace
from seekblocks.solver.codegen.infix import Binding, Printer, Text, called, compared
from seekblocks.solver.errors import DiagramError
from seekblocks.solver.graph.nodes import Node, constant, downstream, in_order, substitute, symbol
from seekblocks.solver.graph.tracer import as_expr, flat

_OWN_FUNCTIONS = re.compile("a?(sin|cos|tan)|(sin|cos|tan)h|atan2|exp|log|log10|sqrt|min|max")
_LONGEST = 1_000_000

# The NaN by which a routine that is written out says that it has failed.
_FAILED = symbol("failed")


class ModelicaPrinter(Printer):
    """Prints the expressions of the block `owner`. They raise no events, as in `simulate`.

    Attributes
    ----------
    variables
        The code for each intermediate variable, by name.
    """

    connectives = {"and": " and ", "or": " or ", "not": "not "}

    def __init__(
        self,
        owner: str,
        names: Mapping[Node, str],
        roots: list[Node],
        scope: Namespace,
        library: Library,
    ) -> None:
        self._plain = dict(zip(roots, _written_out(roots, names), strict=True))
        super().__init__(names, roots := list(self._plain.values()))
        self.texts |= {n: Text(code, is_test=True) for n, code in names.items() if n.is_test}
        self.variables: dict[str, str] = {}
        self._owner, self._scope, self._library = owner, scope, library
        self._ieee = may_be_absorbed(self.needed, library.parameters)
        self._maybe_nan = downstream(roots, self._ieee)
        self._guarded = guarded(roots, self.needed, self._ieee)

    def number(self, root: Node) -> str:
        return super().number(self._plain[root])

    def test(self, root: Node) -> str:
        return super().test(self._plain[root])

    def literal(self, value: float | bool) -> Text:
        if isinstance(value, bool):
            return Text(str(value).lower(), is_test=True)
        if math.isnan(value):
            raise DiagramError(
                f"Cannot export {self._owner} to Modelica, which has no NaN. Give it a number "
                "there, and stop the run with `v.require`."
            )
        return Text(real(abs(value)))

    def operation(self, node: Node, args: list[Text]) -> Text:
        op, library = node.op, self._library
        if node is _FAILED:
            return called(library.ieee("div"), "0.0", "0.0")
        if op == "eq":
            return self._equal(node, *args)
        if op in ("call", "item"):
            raise DiagramError(
                f"Cannot export {self._owner} to Modelica, as it runs a routine with loops. "
                "Export it as .c or .fmu."
            )
        if op == "pow":
            return Text("^".join(arg.within(Binding.ATOM) for arg in args), Binding.PRODUCT)
        if op == "floor":
            return called("noEvent", called("floor", *args))
        if op == "mod":
            a, b = (arg.within(Binding.ATOM) for arg in args)
            return Text(f"{a} - noEvent(floor({a} / {b})) * {b}", Binding.SUM)
        if op in ("load", "search"):
            function = library.function("entry" if op == "load" else op)
            return called(function, library.table(node.data), *args)
        if op == "uniform":
            return called(library.function(op), *map(real, divmod(node.data, 2**32)), *args)
        if op == "fabs":
            return called("abs", *args)
        return called(op if _OWN_FUNCTIONS.fullmatch(op) else library.function(op), *args)

    def choice(self, condition: Text, if_true: Text, if_false: Text) -> Text:
        first = if_true.within(Binding.LOGIC)
        code = f"if noEvent({condition.code}) then {first} else {if_false.code}"
        return Text(code, Binding.CHOICE)

    def is_nonzero(self, number: Text) -> Text:
        return compared(called("abs", number), ">", Text("0"))

    def named(self, node: Node, text: Text) -> Text:
        if len(text.code) > _LONGEST:
            raise DiagramError(
                f"Cannot export {self._owner} to Modelica: a branch of it is too long to write "
                "out. Make its arguments safe with np.clip, and compute it outside np.where."
            )
        # A Boolean variable may change only at events.
        if text.is_test or node in self._guarded:
            return text
        name = self._scope.add("w")
        self.variables[name] = text.code
        return Text(name)

    def _text(self, node: Node) -> Text:
        if node not in self._ieee:
            return super()._text(node)
        args = (self._number(self.texts[arg]) for arg in node.args)
        return called(self._library.ieee(node.op), *args)

    def _equal(self, node: Node, a: Text, b: Text) -> Text:
        """Compare by inequalities, as only functions may use == on reals."""
        if node in self._maybe_nan:
            return self.is_nonzero(called(self._library.ieee("eq"), a, b))
        if node.args[0] is node.args[1]:
            return self.literal(True)
        both = f"{compared(a, '<=', b).code} and {compared(a, '>=', b).code}"
        return Text(f"({both})", is_test=True)


def _written_out(roots: list[Node], names: Mapping[Node, str]) -> list[Node]:
    """Return `roots` with each routine written out that has an `expanded` form."""
    solved: dict[Node, list[Node]] = {}
    items: dict[Node, Node] = {node: node for node in names}
    for node in in_order(roots, names):
        if hasattr(node.data, "expanded"):
            values = flat(node.data.expanded(as_expr(substitute(node.args, items))))
            solved[node] = substitute(values, {constant(math.nan): _FAILED})
        elif node.op == "item" and node.args[0] in solved:
            items[node] = solved[node.args[0]][node.data]
    return substitute(roots, items) if solved else roots
