"""The sections of a Modelica class, as they are filled with variables and equations."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from seekblocks.diagrams.exports.modelica.expressions import ModelicaPrinter
from seekblocks.diagrams.exports.modelica.library import Library
from seekblocks.diagrams.exports.modelica.text import entries, pairs, size, string
from seekblocks.solver.codegen.identifiers import Namespace
from seekblocks.solver.graph.nodes import Node
from seekblocks.solver.graph.tracer import Expr, Operand, as_expr, flat, unknowns


class ClassBody:
    """Collects the lines of a class that stands for `owner`.

    Attributes
    ----------
    public, protected, initial, equations
        The lines of each section.
    names
        The code for each symbol.
    """

    def __init__(self, owner: str, scope: Namespace, library: Library) -> None:
        self.owner, self.scope, self.library = owner, scope, library
        self.public: list[str] = []
        self.protected: list[str] = []
        self.initial: list[str] = []
        self.equations: list[str] = []
        self.names: dict[Node, str] = {}

    def __getitem__(self, symbol: Operand) -> str:
        return self.names[flat(symbol)[0]]

    def variable(
        self, kind: str, stem: str, like: ArrayLike = 0, about: str = "", public: bool = False
    ) -> str:
        """Declare a variable with the shape of `like`, and return its name."""
        name = self.scope.add(stem)
        line = f"{kind} {name}{size(like)}{f' {string(about)}' if about else ''};"
        (self.public if public else self.protected).append(line)
        return name

    def name(self, symbols: Expr, name: str) -> None:
        """Let `symbols` stand for the variable `name`."""
        self.names.update(zip(flat(symbols), entries(name, symbols), strict=True))

    def symbols(self, name: str, shape: tuple[int, ...] = ()) -> Expr:
        """Return new symbols that stand for the variable, or the code, `name`."""
        self.name(symbols := unknowns(name, shape), name)
        return symbols

    def truth(self, code: str) -> Expr:
        """Return a truth value that stands for a Boolean expression."""
        (node,) = flat(test := unknowns(code) > 0)
        self.names[node] = code
        return test

    def fixed_at_start(self, stem: str, value: Expr) -> Expr:
        """Return symbols that keep the value that `value` has at the start."""
        name = self.scope.add(stem)
        each = "each " * bool(value.shape)
        self.protected.append(f"parameter Real {name}{size(value)}({each}fixed = false);")
        self.write(self.initial, pairs(name, value))
        return self.symbols(name, value.shape)

    def printer(
        self, roots: list[Node], names: Mapping[Node, str] | None = None
    ) -> ModelicaPrinter:
        """Return a printer for `roots`, whose variables the caller must declare."""
        return ModelicaPrinter(self.owner, names or self.names, roots, self.scope, self.library)

    def codes(self, value: Expr, at_start: bool = False) -> list[str]:
        """Return the code for each entry of `value`, and add the variables that it needs."""
        printer = self.printer(flat(value))
        codes = [printer.number(node) for node in flat(value)]
        self.keep_variables(printer, at_start)
        return codes

    def write(self, section: list[str], sides: Mapping[str, Node]) -> None:
        """Add an equation to `section` for each of the `sides`."""
        codes = self.codes(as_expr([*sides.values()]), section is self.initial)
        section += [f"{left} = {code};" for left, code in zip(sides, codes, strict=True)]

    def require(self, holds: Expr, message: str) -> None:
        """Stop the run with `message` when `holds` is false."""
        printer = self.printer(flat(holds))
        condition = printer.test(flat(holds)[0])
        self.keep_variables(printer)
        self.equations.append(f"assert(noEvent({condition}), {string(message)});")

    def keep_variables(self, printer: ModelicaPrinter, at_start: bool = False) -> None:
        """Add a printer's variables, with their equations."""
        for name, code in printer.variables.items():
            self.protected.append(
                f"parameter Real {name}(fixed = false);" if at_start else f"Real {name};"
            )
            (self.initial if at_start else self.equations).append(f"{name} = {code};")
