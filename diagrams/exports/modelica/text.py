"""The words of Modelica: reserved names, numbers, arrays and strings."""

import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from seekblocks.solver.codegen.identifiers import any_of
from seekblocks.solver.graph.nodes import Node
from seekblocks.solver.graph.tracer import Expr, flat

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

RESERVED = f"{BUILT_IN}|{any_of('Blocks Functions RealInput RealOutput Model firing')}"
"""All names that a component must not hide."""


def real(value: float) -> str:
    """Return a number. Infinity is a huge one, as in Modelica's own library."""
    return repr(float(np.clip(value, -1e300, 1e300)))


def array(value: ArrayLike) -> str:
    """Return a number, or an array of them."""
    if not (values := np.asarray(value)).ndim:
        return real(float(values))
    rows = (", ".join(map(array, values[i : i + 6])) for i in range(0, len(values), 6))
    return "{" + ",\n  ".join(rows) + "}"


def size(value: ArrayLike) -> str:
    """Return what declares an array of the same shape as `value`."""
    return str(list(np.shape(value))) if np.shape(value) else ""


def entries(name: str, value: ArrayLike) -> list[str]:
    """Name each entry of an array, counting from 1."""
    return [f"{name}{[k + 1 for k in i] if i else ''}" for i in np.ndindex(np.shape(value))]


def pairs(name: str, value: Expr) -> dict[str, Node]:
    """Return the node of each entry of an array, by the entry's name."""
    return dict(zip(entries(name, value), flat(value), strict=True))


def string(text: str) -> str:
    """Return any text as a string, on one line."""
    printable = "".join(c if c.isprintable() else " " for c in text)
    return '"' + re.sub(r'["\\]', r"\\\g<0>", printable) + '"'


def indented(lines: Iterable[str]) -> list[str]:
    """Return texts, which may have several lines each, one level further in."""
    return [f"  {line}".rstrip() for text in lines for line in text.split("\n")]
