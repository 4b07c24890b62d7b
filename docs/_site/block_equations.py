"""Reads the plain-text equations in a block's docstring, and writes them as TeX.

Equations stand after the colon of the first line, or fill a paragraph, with commas between them.
They are Python's expressions, but for this notation:

    k u           a product                  x'            the rate of x
    u^2, A^T      a power, a transpose       |g|           a norm
    x[k + 1]      a sample                   u_i, sum_i()  an entry, and a sum over the entries
    a if c, else b                           u(t-)         u just before t
    a where c                                integral(u, a, b)
    When c: x+ = 0.                          x jumps to 0 when c turns true

tests/blocks/test_stated_equations.py evaluates them, and compares them with the blocks' code.
"""

import ast
import inspect
import re
from typing import NamedTuple

GREEK = "alpha|beta|eta|lambda|mu|omega|phi|pi|rho|sigma|tau|theta|xi|eps"
SYMBOL = re.compile(rf"({GREEK}|[A-Za-z])(\d?)(?:_([A-Za-z\d]+))?")

_EQUATION = re.compile(r"(When [^:]+: )?(\w+ \w+'|\w+('|\+|\[[^]]+\]|\(t\))?) = ")
_KEYWORD = r"(?:if|else|and|or)\b"
_AS_PYTHON = {
    r"\|([^|]+)\|": r"norm(\1)",
    r"(\w+)'": r"rate_of(\1)",
    r"(\w+)\+": r"next_of(\1)",
    r"(\w+)\(t-\)": r"last_of(\1)",
    r"\^T\b": ".T",
    r"\^": "**",
    " = ": " == ",
    r" where (.*)": r" if \1 else None",
    rf"(\b(?!{_KEYWORD})\w+|[)\]]) (?!{_KEYWORD})(?=[\w(.])": r"\1 * ",
}
_OPERATORS = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Eq: "=",
    ast.Lt: "<",
    ast.Gt: ">",
    ast.LtE: r"\leq",
    ast.GtE: r"\geq",
    ast.And: r"\text{ and }",
    ast.Or: r"\text{ or }",
}


class Line(NamedTuple):
    """Equations, each as a list of its sides. They hold always, or at the event `when`."""

    when: ast.expr | None
    equations: list[list[ast.expr]]


def read(kind):
    """Return a docstring's paragraphs before its sections: text, or a `Line` for each line."""
    about = re.split(r"\n\n[\w ]+\n-{3,}\n", inspect.getdoc(kind))[0]
    title, *paragraphs = about.split("\n\n")
    head, _, rest = title.partition(": ")
    parts = [f"{head}.", _line(rest)] if _is_equations(rest) else [title]
    for text in paragraphs:
        parts += map(_line, text.split("\n")) if _is_equations(text) else [text]
    return parts


def _is_equations(text):
    return _EQUATION.match(text) and all(" = " in clause for clause in _clauses(text))


def _clauses(text):
    """Split a sentence at the commas that are outside all brackets."""
    clauses = [""]
    for part in re.split(r"(,\s(?:and )?)", text.replace(", else ", " else ")):
        is_inside = len(re.findall(r"[(\[]", clauses[-1])) > len(re.findall(r"[)\]]", clauses[-1]))
        if part.startswith(",") and not is_inside:
            clauses.append("")
        else:
            clauses[-1] += part
    return clauses


def _line(text):
    when, _, text = re.sub(r"(?<!\.)[.,]$", "", text).removeprefix("When ").rpartition(": ")
    sides = (clause.split(" = ", 1) for clause in _clauses(text))
    return Line(_tree(when) if when else None, [list(map(_tree, pair)) for pair in sides])


def _tree(text):
    for pattern, replacement in _AS_PYTHON.items():
        text = re.sub(pattern, replacement, text)
    return ast.parse(text, mode="eval").body


def names(lines):
    """Return the names in some lines, each once, in the order in which they are read."""
    trees = (x for line in lines for sides in [[line.when], *line.equations] for x in sides if x)
    nodes = (sorted(_names_in(tree), key=lambda node: node.col_offset) for tree in trees)
    return list(dict.fromkeys(node.id for group in nodes for node in group))


def _names_in(tree):
    return (node for node in ast.walk(tree) if isinstance(node, ast.Name))


def name_as_tex(name):
    """Write `xi1` or `R_sh` as a symbol with its index, and a word upright."""
    if not (match := SYMBOL.fullmatch(name)):
        return r"\text{" + name + "}"
    letter, digit, index = match.groups("")
    if len(letter) > 1:
        letter = r"\varepsilon" if letter == "eps" else "\\" + letter
    if len(index) > 1 and index != "ij":
        index = rf"\text{{{index}}}"
    index = ",".join(filter(None, (digit, index)))
    return f"{letter}_{{{index}}}" if index else letter


class Typesetter:
    """Writes a block's equations with the symbols that its icon uses.

    `legend` has the names that are replaced by such a symbol. The ports u and y keep their letters,
    as the text calls them so.
    """

    def __init__(self, kind):
        used = names(part for part in read(kind) if isinstance(part, Line))
        taken = set(map(name_as_tex, used))
        self.legend = {
            name: symbol
            for name in used
            if (symbol := kind.symbols.get(name)) and not SYMBOL.fullmatch(name)
            if symbol not in taken and "/" not in symbol
        }

    def line(self, line, gap=r"\qquad "):
        equations = f",{gap}".join("=".join(map(self.tex, sides)) for sides in line.equations)
        when = rf"\text{{when }}{self.tex(line.when)}\text{{:}}{gap}" if line.when else ""
        return when + equations

    def tex(self, node):
        tex = self.tex
        match node:
            case ast.Constant(value):
                return r"\ldots" if value is ... else str(value)
            case ast.Name(name):
                return self.legend.get(name) or name_as_tex(name)
            case ast.Attribute(value, "T"):
                return rf"{self._base(value)}^{{\top}}"
            case ast.Subscript(ast.Subscript(value, first), second):
                return f"{{{tex(value)}}}_{{{tex(first)},{tex(second)}}}"
            case ast.Subscript(value, index):
                entries = index.elts if isinstance(index, ast.Tuple) else [index]
                return f"{{{tex(value)}}}_{{{','.join(map(tex, entries))}}}"
            case ast.UnaryOp(ast.USub(), value):
                return f"{{-{self._factor(value)}}}"
            case ast.BinOp(left, ast.Pow(), right):
                return f"{self._base(left)}^{{{tex(right)}}}"
            case ast.BinOp(left, ast.Div(), right):
                return rf"\dfrac{{{tex(left)}}}{{{tex(right)}}}"
            case ast.BinOp(left, ast.Mult(), right):
                first, second = self._factor(left), self._factor(right)
                has_word = re.search(r"\\text{\w+}}?$", first) or re.match(r"\\text{\w+}$", second)
                return first + (r"\cdot " if has_word else r"\,") + second
            case ast.BinOp(left, op, right):
                return f"{tex(left)}{_OPERATORS[type(op)]}{self._factor(right)}"
            case ast.Compare(left, ops, rest):
                links = zip(ops, rest, strict=True)
                return tex(left) + "".join(f"{_OPERATORS[type(op)]} {tex(x)}" for op, x in links)
            case ast.BoolOp(op, values):
                return _OPERATORS[type(op)].join(map(tex, values))
            case ast.IfExp(test, body, ast.Constant(None)):
                return rf"{tex(body)}\quad\text{{where }}{tex(test)}"
            case ast.IfExp():
                rows = []
                while isinstance(node, ast.IfExp):
                    rows.append(rf"{tex(node.body)}&\text{{if }}{tex(node.test)}")
                    node = node.orelse
                return _environment("cases", [*rows, rf"{tex(node)}&\text{{otherwise}}"])
            case ast.List(rows):
                return _environment("bmatrix", ["&".join(map(tex, row.elts)) for row in rows])
            case ast.Tuple(entries):
                return _bracketed(r",\,".join(map(tex, entries)))
            case ast.Call(ast.Name(name), arguments):
                return self._call(name, arguments)
        raise ValueError(f"{ast.unparse(node)} is not in the notation of equations.")

    def _call(self, name, arguments):
        first, *others = map(self.tex, arguments)
        match name:
            case "rate_of":
                return re.sub(r"^(\\text{\w+}|\\?[A-Za-z]+)", r"\\dot{\1}", first)
            case "next_of":
                return f"{first}^{{+}}"
            case "last_of":
                return f"{first}(t^{{-}})"
            case "norm":
                return rf"{{\lvert {first}\rvert}}"
            case "sqrt":
                return rf"\sqrt{{{first}}}"
            case "integral":
                return rf"\int_{{{others[0]}}}^{{{others[1]}}}{first}(\tau)\,d\tau "
            case "sum_i" | "sum_j":
                return rf"\sum_{name[-1]} {self._factor(arguments[0])}"
        return name_as_tex(name) + _bracketed(r",\,".join([first, *others]))

    def _factor(self, node):
        return _bracketed(self.tex(node)) if _is_sum(node) else self.tex(node)

    def _base(self, node):
        is_compound = isinstance(node, ast.BinOp | ast.UnaryOp)
        return f"{{{_bracketed(self.tex(node))}}}" if is_compound else self.tex(node)


def _is_sum(node):
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)


def _bracketed(tex):
    return rf"\left({tex}\right)" if r"\dfrac" in tex else f"({tex})"


def _environment(name, rows):
    return rf"\begin{{{name}}}" + r"\\ ".join(rows) + rf"\end{{{name}}}"
