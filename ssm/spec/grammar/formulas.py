"""Reading a spec's expressions: names are declared, used where they may be, and of finite size."""

import graphlib
import math
from collections.abc import Iterable, Mapping

from ssm.errors import quote, suggest
from ssm.graph.nodes import Graph, Node, ancestors
from ssm.spec.document import Document, KeyPath
from ssm.spec.expansion.sets import read_sets
from ssm.spec.grammar.expressions import (
    MODEL_FUNCTIONS,
    Expression,
    ExpressionError,
    names_in,
    number,
    parse,
    walk,
)
from ssm.spec.grammar.lowering import Scope, laplacian_of
from ssm.spec.grammar.names import split_index, split_names, with_index
from ssm.spec.schema import Spec

MAX_TERMS = 1_000_000

# What an expression may depend on. "varying" is a parameter with `varies`.
NUMBERS: frozenset[str] = frozenset()
PARAMETERS = frozenset({"parameter", "varying"})
AT_START = PARAMETERS | {"coordinate"}
AT_BOUNDARY = frozenset({"parameter", "coordinate", "input", "control", "time"})
MOVING = frozenset({"input", "time"})
IN_CONTROL_BOUNDS = PARAMETERS | MOVING
AT_END = AT_START | {"state", "input", "time"}
ANYTHING = AT_END | {"control", "regime"}
FIXED = frozenset({"parameter"})
IN_TRANSITIONS = FIXED | {"input", "control", "time", "regime"}
AS_INITIAL = AT_START | {"regime"}
IN_OBSERVATIONS = ANYTHING | {"shock"}
IN_DYNAMICS = IN_OBSERVATIONS | {"Laplacian"}
_ALLOWED = {
    FIXED: "numbers and fixed parameters",
    IN_TRANSITIONS: "numbers, fixed parameters, inputs, controls, regimes and t",
    AS_INITIAL: "numbers, parameters and the coordinate of a space",
    NUMBERS: "numbers",
    PARAMETERS: "numbers and parameters",
    AT_START: "numbers, parameters and the coordinate of a space",
    AT_BOUNDARY: "numbers, fixed parameters, inputs, controls, x and t",
    IN_CONTROL_BOUNDS: "numbers, parameters, inputs and t",
    AT_END: "states, parameters, inputs and t",
    ANYTHING: "states, parameters, inputs, controls and t",
    IN_OBSERVATIONS: "states, parameters, inputs, controls, shocks and t",
}
_KINDS = {"time": "the clock", "varying": "a varying parameter", "input": "an input"}


class Formulas:
    """The names of one spec, and a reader of the expressions that use them."""

    def __init__(self, spec: Spec, document: Document) -> None:
        self.document = document
        self.spatial = spec.space is not None
        self.kinds = {"t": "time", "dt": "time", **({"x": "coordinate"} if self.spatial else {})}
        self._declare_all(spec)
        fields = [name for name, kind in self.kinds.items() if kind in ("state", "varying")]
        leaves = [name for name, kind in self.kinds.items() if kind != "definition"]
        leaves += [laplacian_of(field) for field in fields]
        self.definitions: dict[str, Expression] = {}
        self._reaches: dict[str, dict[str, str]] = {}  # a definition's kinds of leaf, with one of each
        self._sizes: dict[str, int] = {}
        graph = Graph()
        self._scope = Scope(graph, dict(zip(leaves, graph.argument(0, len(leaves)), strict=True)))
        self._leaves = leaves
        self._define(spec.definitions)
        self._numbers = self.scope_with({})

    def read(self, formula: float | str, path: KeyPath, allowed: frozenset[str]) -> Expression:
        expression = self._parsed(formula, path)
        self._check(expression, formula, path, allowed)
        return expression

    def value(self, formula: float | str, path: KeyPath, parameters: Scope | None = None) -> float:
        """The number that a formula stands for; it may use parameters if given a scope with their values."""
        if isinstance(formula, float) and math.isfinite(formula):
            return formula
        expression = self.read(formula, path, NUMBERS if parameters is None else PARAMETERS)
        result = (parameters or self._numbers)(expression).value
        if result is None or not math.isfinite(result):
            raise self.document.error(path, f"{quote(formula)} is not a finite number.")
        return result

    def lowered(self, expression: Expression) -> Node:
        """On a graph where each declared name is an argument."""
        return self._scope(expression)

    def used(self, expressions: Iterable[Expression], kinds: frozenset[str]) -> set[str]:
        """The names of these kinds that the expressions depend on."""
        nodes = ancestors(map(self._scope, expressions))
        names = (self._leaves[node.source[1]] for node in nodes if node.operation == "argument")
        return {name for name in names if self.kinds.get(name) in kinds}

    def scope_with(self, values: Mapping[str, float]) -> Scope:
        graph = Graph()
        return Scope(graph, {name: graph.constant(value) for name, value in values.items()}, self.definitions)

    def _declare_all(self, spec: Spec) -> None:
        for name in spec.regimes:
            members = read_sets(self.document)[name].members
            self.kinds |= {with_index(name, (member,)): "regime" for member in members}
        for name in spec.states:
            self._declare(name, "state", ("states", name))
        for name, parameter in spec.parameters.items():
            self._declare(name, "varying" if parameter.varies else "parameter", ("parameters", name))
            if parameter.varies == "trend":
                self._declare(f"v_{name}", "state", ("parameters", name, "varies"))
        for index, name in enumerate(spec.inputs):
            self._declare(name, "input", ("inputs", index))
        for name in (key for key in spec.shocks if len(split_names(key)) == 1):
            self._declare(name, "shock", ("shocks", name))
        for section, kind in (("controls", "control"), ("definitions", "definition")):
            for name in getattr(spec, section):
                self._declare(name, kind, (section, name))

    def _declare(self, name: str, kind: str, path: KeyPath) -> None:
        if not split_index(name)[0].isidentifier():
            cause = "is no name: use letters, digits and underscores, and start with a letter"
        elif name in MODEL_FUNCTIONS:
            cause = "is the name of a function; choose another"
        elif name in self.kinds:
            cause = f"is already {_article(self.kinds[name])}; choose another name"
        else:
            self.kinds[name] = kind
            return
        raise self.document.error(path, f"{quote(name)} {cause}.")

    def _define(self, formulas: Mapping[str, float | str]) -> None:
        parsed = {name: self._parsed(text, ("definitions", name)) for name, text in formulas.items()}
        uses = {name: [used for used in names_in(each) if used in parsed] for name, each in parsed.items()}
        try:
            order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as fault:
            cycle = fault.args[1][::-1]
            cause = f"definitions use each other in a cycle: {quote(' -> '.join(cycle), 200)[1:-1]}."
            raise self.document.error(("definitions", cycle[0]), cause) from None
        for name in order:
            checked = self._check(parsed[name], formulas[name], ("definitions", name), IN_DYNAMICS)
            self._reaches[name], self._sizes[name] = checked
            self.definitions[name] = parsed[name]
            self._scope.values[name] = self._scope(parsed[name])

    def _parsed(self, formula: float | str, path: KeyPath) -> Expression:
        if not isinstance(formula, str):
            if not abs(formula) <= 1.7e308:
                raise self.document.error(path, "expected a finite number.")
            return number(formula)
        try:
            expression = parse(formula)
        except ExpressionError as fault:
            raise self.document.error(path, str(fault)) from None
        for name in names_in(expression):
            if name not in self.kinds and name != "pi":
                if (family := split_index(name)[0]) in self.kinds:
                    cause = f"{quote(family)} is declared without a set, so it takes no index, as in {quote(name)}."
                    raise self.document.error(path, cause)
                hint = suggest(
                    name,
                    [
                        *self.kinds,
                        *(["diffuse", "stationary"] if path[-1] == "variance" and path[0] != "shocks" else []),
                    ],
                )
                raise self.document.error(path, f"undeclared name {quote(name)} in {quote(formula)}. {hint}")
        return expression

    def _check(
        self, expression: Expression, formula: float | str, path: KeyPath, allowed: frozenset[str]
    ) -> tuple[dict[str, str], int]:
        reaches: dict[str, str] = {}
        sizes: dict[int, int] = {}
        for part in walk(expression):
            sizes[id(part)] = 1 + sum(sizes[id(argument)] for argument in part.args)
            if part.is_Symbol and part.name in self._reaches:
                reaches |= self._reaches[part.name]
                sizes[id(part)] = self._sizes[part.name]
            elif part.is_Symbol and part.name in self.kinds:
                reaches[self.kinds[part.name]] = part.name
            elif part.func.__name__ == "laplacian":
                reaches["Laplacian"] = laplacian_of(self._field(part.args[0], path))
        for kind, name in reaches.items():
            if kind not in allowed:
                only = _ALLOWED[allowed]
                cause = f"{quote(formula)} depends on {quote(name)}, {_article(kind)}; here use only {only}."
                if allowed == NUMBERS and path[0] == "parameters":
                    cause += " Put what follows from other names under `definitions`."
                raise self.document.error(path, cause)
        if sizes[id(expression)] > MAX_TERMS:
            cause = f"with its definitions written out, this passes the limit of {MAX_TERMS:,} terms."
            raise self.document.error(path, cause)
        self._check_constants(expression, formula, path)
        return reaches, sizes[id(expression)]

    def _field(self, argument: Expression, path: KeyPath) -> str:
        if not self.spatial:
            raise self.document.error(path, "laplacian needs a `space` section.")
        if not argument.is_Symbol or self.kinds.get(argument.name) not in ("state", "varying"):
            raise self.document.error(path, "laplacian takes the name of one state, such as laplacian(k).")
        return str(argument.name)

    def _check_constants(self, expression: Expression, formula: float | str, path: KeyPath) -> None:
        self._scope(expression)
        if any(key in self._scope.graph.nodes for key in ("nan", math.inf, -math.inf)):
            cause = f"a constant in {quote(formula)} overflows, divides by zero or is undefined."
            raise self.document.error(path, cause)


def _article(kind: str) -> str:
    return _KINDS.get(kind, f"a {kind}")
