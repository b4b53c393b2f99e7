"""Parts of a system in the user's own terms."""

from ssm.graph.nodes import Node
from ssm.methods.observability.survey import sides
from ssm.methods.observability.system import AugmentedSystem

# Each operator's sign and precedence.
_INFIX = {
    **{name: (f" {sign} ", 1) for name, sign in (("lt", "<"), ("le", "<="), ("eq", "=="), ("ne", "!="))},
    "add": (" + ", 2),
    "sub": (" - ", 2),
    "mul": (" * ", 3),
    "div": (" / ", 3),
    "pow": ("^", 5),
}


def formula(system: AugmentedSystem, node: Node, depth: int = 4, within: int = 0) -> str:
    """The node as an expression, with deep parts left out. `within` is the precedence around it."""
    if node in system.labels:
        return system.labels[node]
    if node.value is not None:
        return f"{node.value:.6g}"
    if not depth:
        return "..."
    if node.operation in _INFIX:
        sign, precedence = _INFIX[node.operation]
        left, right = node.operands
        tighter = precedence + (node.operation not in ("add", "mul"))
        text = formula(system, left, depth - 1, precedence) + sign + formula(system, right, depth - 1, tighter)
        return f"({text})" if precedence < within else text
    if node.operation == "neg":
        text = f"-{formula(system, node.operands[0], depth - 1, 3)}"
        return f"({text})" if within > 3 else text
    return f"{node.operation}({', '.join(formula(system, each, depth - 1) for each in node.operands)})"


def condition(system: AugmentedSystem, switch: Node, margin: float) -> str:
    """The side of a switch that has this margin, such as `k > 0`."""
    left, right = sides(switch)
    if left.value is not None:
        left, right, margin = right, left, -margin
    unequal = "!=" if switch.operation in ("eq", "ne", "where") else ">" if margin > 0 else "<"
    return f"{formula(system, left, within=2)} {unequal if margin else '='} {formula(system, right, within=2)}"
