"""Operations that are not defined everywhere, at which Modelica stops a run.

`simulate` goes on with infinity or NaN, which does no harm on a branch that is not taken, or in
``min(1 / u, 5)``.
"""

from collections.abc import Collection, Mapping

from seekblocks.solver.graph.evaluation import evaluate
from seekblocks.solver.graph.nodes import OPERATIONS, Node, in_order

_PARTIAL = {"div", "mod", "pow", "sqrt", "log", "log10", "asin", "acos"}

# These can make a finite value from one that is not. So can a division by it.
_ABSORBING = {"lt", "le", "eq", "min", "max", "pow", "exp", "expm1", "atan", "atan2", "tanh", "erf"}


def may_be_absorbed(needed: list[Node], parameters: Mapping[Node, float]) -> set[Node]:
    """Return the `needed` operations that may leave their domain while the result stays finite."""
    absorbed: set[Node] = set()
    for node in reversed(needed):
        if node in absorbed or node.op in _ABSORBING:
            absorbed.update(node.args)
        elif node.op == "div":
            absorbed.add(node.args[1])
    suspects = [n for n in needed if n in absorbed and n.op in _PARTIAL and n.op != "mod"]
    signs = _Signs(suspects, parameters)
    return {node for node in suspects if not signs.is_defined(node)}


def guarded(roots: list[Node], needed: list[Node], harmless: Collection[Node]) -> set[Node]:
    """Return the nodes that must stay in their branch, where they are defined."""
    always = set(roots)
    for node in reversed(in_order(roots)):
        if node in always:
            always.update(node.args[:1] if node.op == "where" else node.args)
    found: set[Node] = set()
    for node in needed:
        is_partial = node.op in _PARTIAL and node not in harmless
        if node not in always and (is_partial or not found.isdisjoint(node.args)):
            found.add(node)
    return found


class _Signs:
    """Which nodes are known to be positive, or not negative, at the parameters' values."""

    def __init__(self, roots: list[Node], parameters: Mapping[Node, float]) -> None:
        self.positive, self.not_negative = set[Node](), set[Node]()
        self.values: dict[Node, float] = {}
        for node in in_order(roots):
            op, args = node.op, node.args
            is_known = node.is_constant or (op in OPERATIONS and self.values.keys() >= set(args))
            if node in parameters or is_known:
                known = {arg: self.values[arg] for arg in args}
                value = float(parameters[node] if node in parameters else evaluate(node, known))
                self.values[node] = value
                is_positive, is_not_negative = value > 0, value >= 0
            else:
                is_positive, is_not_negative = self._of(op, args)
            self.positive.update([node] * is_positive)
            self.not_negative.update([node] * (is_positive or is_not_negative))

    def is_defined(self, node: Node) -> bool:
        first, last = node.args[0], node.args[-1]
        match node.op:
            case "div":
                return last in self.positive or bool(self.values.get(last))
            case "sqrt":
                return first in self.not_negative
            case "pow":
                return first in self.positive or self.not_negative.issuperset(node.args)
        return node in self.values or (node.op.startswith("log") and first in self.positive)

    def _of(self, op: str, args: tuple[Node, ...]) -> tuple[bool, bool]:
        strict, weak = ([a in known for a in args] for known in (self.positive, self.not_negative))
        match op:
            case "add":
                return all(weak) and any(strict), all(weak)
            case "mul" | "div" | "min":
                return all(strict), all(weak) or (op == "mul" and args[0] is args[1])
            case "max":
                return any(strict), any(weak)
            case "sqrt" | "pow":
                return strict[0], weak[0]
            case "where":
                return all(strict[1:]), all(weak[1:])
        return op == "cosh", op in ("fabs", "exp")
