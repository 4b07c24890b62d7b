"""Expressions, names and text in Modelica."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from seekblocks.diagrams.exports.identifiers import Namespace, any_of
from seekblocks.diagrams.exports.printing import Binding, Printer, Text, called, compared
from seekblocks.solver.errors import DiagramError
from seekblocks.solver.graph.nodes import Node, in_order
from seekblocks.solver.graph.tables import MIXERS, Table

BUILT_IN = any_of("""
    algorithm and annotation block break class connect connector constant constrainedby der
    discrete each else elseif elsewhen encapsulated end enumeration equation expandable extends
    external false final flow for function if import impure in initial inner input loop model not
    operator or outer output package parameter partial protected public pure record redeclare
    replaceable return stream then true type when while within
    time Real Integer Boolean String Clock StateSelect AssertionLevel ExternalObject
    abs sqrt floor integer min max size a?sin a?cos a?tan sinh cosh tanh atan2 exp log log10
    pre delay noEvent assert reinit terminate
""")
"""The keywords, and the built-in names that the generated text uses."""

RESERVED = f"{BUILT_IN}|{any_of('Blocks Functions RealInput RealOutput Model Rounds')}"
"""All names that a component must not hide."""

_OWN_FUNCTIONS = re.compile("a?(sin|cos|tan)|(sin|cos|tan)h|atan2|exp|log|log10|sqrt|min|max")
_PARTIAL = {
    "div",
    "mod",
    "pow",
    "sqrt",
    "log",
    "log2",
    "log10",
    "log1p",
    "asin",
    "acos",
    "acosh",
    "atanh",
}
_LONGEST = 1_000_000

_FROM_C = """\
function {0} "The C library's {0}"
  input Real x;
  output Real y;
  external "C" y = {0}(x) annotation(Include = "#include <math.h>");
end {0};"""

_SEARCH = """\
function search "How many of the first n entries, which ascend, are at most x"
  input Real table[:];
  input Real x;
  input Real n;
  output Real count;
protected
  Integer low = 0;
  Integer high = integer(n);
  Integer middle;
algorithm
  while low < high loop
    middle := div(low + high, 2);
    if x < table[middle + 1] then
      high := middle;
    else
      low := middle + 1;
    end if;
  end while;
  count := low;
end search;"""

_ENTRY = """\
function entry "The entry of a table at an index that counts from 0"
  input Real table[:];
  input Real index;
  output Real y;
algorithm
  y := table[integer(index) + 1];
  annotation(Inline = false);
end entry;"""

_MIX = "".join(f"      w = (w ^ (w >> {shift})) * {factor:#x}ULL;\n" for shift, factor in MIXERS)

_UNIFORM = f"""\
function uniform "A hash of its arguments inside (0, 1), in C for want of 64-bit integers"
  input Real high;
  input Real low;
  input Real seed;
  input Real index;
  output Real y;
  external "C" y = seekblocks_uniform(high, low, seed, index) annotation(Include = "
  #ifndef SEEKBLOCKS_UNIFORM
  #define SEEKBLOCKS_UNIFORM
  static double seekblocks_uniform(double high, double low, double seed, double index) {{
    unsigned long long w = (unsigned long long)high << 32 | (unsigned long long)low;
    int i;
    for (i = 0; i < 2; i++) {{
      w += (unsigned long long)(long long)(i ? index : seed);
{_MIX}    }}
    return ((double)(w >> 12) + 0.5) / 4503599627370496.0;
  }}
  #endif
  ");
end uniform;"""


class Library:
    """The functions and tables that a package's expressions have asked for."""

    def __init__(self) -> None:
        self.definitions: dict[str, str] = {}
        self._tables: dict[Table, str] = {}

    def function(self, name: str) -> str:
        """Return the full name of a function that Modelica lacks."""
        own = {"search": _SEARCH, "entry": _ENTRY, "uniform": _UNIFORM}
        self.definitions[name] = own.get(name) or _FROM_C.format(name)
        return f"Functions.{name}"

    def table(self, table: Table) -> str:
        """Return the full name of a table."""
        name = self._tables.setdefault(table, f"table{len(self._tables) + 1}")
        if name not in self.definitions:
            value = array(table.values)
            self.definitions[name] = f"constant Real {name}{size(table.values)} = {value};"
        return f"Functions.{name}"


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
        super().__init__(names, roots)
        self.variables: dict[str, str] = {}
        self._owner, self._scope, self._library = owner, scope, library
        self._guarded = _guarded(roots, self.needed)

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
        if op == "eq":
            return self._equal(node, *args)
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

    def _equal(self, node: Node, a: Text, b: Text) -> Text:
        """Compare by inequalities, as only functions may use == on reals."""
        if node.args[0] is node.args[1]:
            return self.literal(True)
        both = f"{compared(a, '<=', b).code} and {compared(a, '>=', b).code}"
        return Text(f"({both})", is_test=True)


def real(value: float) -> str:
    """Return a number. Infinity is a huge one, as in Modelica's own library."""
    return repr(float(np.clip(value, -1e300, 1e300)))


def array(value: Any) -> str:
    """Return a number, or an array of them."""
    if not np.ndim(value):
        return real(value)
    rows = (", ".join(map(array, value[i : i + 6])) for i in range(0, len(value), 6))
    return "{" + ",\n  ".join(rows) + "}"


def size(value: Any) -> str:
    """Return what declares an array of the same shape as `value`."""
    return str(list(np.shape(value))) if np.shape(value) else ""


def entries(name: str, value: Any) -> list[str]:
    """Name each entry of an array, counting from 1."""
    return [f"{name}{[k + 1 for k in i] if i else ''}" for i in np.ndindex(np.shape(value))]


def string(text: str) -> str:
    """Return any text as a string, on one line."""
    printable = "".join(c if c.isprintable() else " " for c in text)
    return '"' + re.sub(r'["\\]', r"\\\g<0>", printable) + '"'


def indented(lines: Iterable[str]) -> list[str]:
    """Return texts, which may have several lines each, one level further in."""
    return [f"  {line}".rstrip() for text in lines for line in text.split("\n")]


def _guarded(roots: list[Node], needed: list[Node]) -> set[Node]:
    """Return the nodes that must stay in their branch, where a division by zero cannot occur."""
    always = set(roots)
    for node in reversed(in_order(roots)):
        if node in always:
            always.update(node.args[:1] if node.op == "where" else node.args)
    guarded: set[Node] = set()
    for node in needed:
        if node not in always and (node.op in _PARTIAL or not guarded.isdisjoint(node.args)):
            guarded.add(node)
    return guarded
