"""The functions that Modelica lacks, which a package brings along."""

from collections.abc import Mapping

import numpy as np

from seekblocks.diagrams.exports.modelica.text import array, size
from seekblocks.solver.graph.nodes import Node
from seekblocks.solver.graph.tables import MIXERS, Table

_FROM_C = """\
function {0} "The C library's {0}"
  input Real x;
  output Real y;
  external "C" y = {0}(x) annotation(Include = "#include <math.h>");
end {0};"""

# Modelica stops a run where these have no finite value. C goes on, as `simulate` does.
_IEEE = """\
function ieee_{name} "{code}, which may be infinite or NaN"
{inputs}  output Real y;
  external "C" y = seekblocks_{name}({arguments}) annotation(Include = "
  #ifndef SEEKBLOCKS_{name}
  #define SEEKBLOCKS_{name}
  #include <math.h>
  static double seekblocks_{name}({declared}) {{ return {code}; }}
  #endif
  ");
end ieee_{name};"""

_IEEE_CODES = {"div": "a / b", "pow": "pow(a, b)", "eq": "a == b"}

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
    """The functions and tables that a package's expressions have asked for.

    Parameters
    ----------
    parameters
        The values of the parameters' symbols.
    """

    def __init__(self, parameters: Mapping[Node, float]) -> None:
        self.parameters = parameters
        self.definitions: dict[str, str] = {}
        self._tables: dict[Table, str] = {}

    def function(self, name: str) -> str:
        """Return the full name of a function that Modelica lacks."""
        own = {"search": _SEARCH, "entry": _ENTRY, "uniform": _UNIFORM}
        self.definitions[name] = own.get(name) or _FROM_C.format(name)
        return f"Functions.{name}"

    def ieee(self, op: str) -> str:
        """Return the full name of a function that does an operation by the rules of IEEE 754."""
        names = "ab" if op in _IEEE_CODES else "a"
        self.definitions[f"ieee_{op}"] = _IEEE.format(
            name=op,
            code=_IEEE_CODES.get(op, f"{op}(a)"),
            inputs="".join(f"  input Real {name};\n" for name in names),
            arguments=", ".join(names),
            declared=", ".join(f"double {name}" for name in names),
        )
        return f"Functions.ieee_{op}"

    def table(self, table: Table) -> str:
        """Return the full name of a table."""
        name = self._tables.setdefault(table, f"table{len(self._tables) + 1}")
        if name not in self.definitions:
            values = np.asarray(table.values)
            self.definitions[name] = f"constant Real {name}{size(values)} = {array(values)};"
        return f"Functions.{name}"
