"""How each observation, input or control is made from a table's columns."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ssm.data.raw import RawTable
from ssm.data.request import columns_named
from ssm.errors import DataError, SpecError, quote
from ssm.spec.grammar.expressions import COLUMN_FUNCTIONS, Expression, ExpressionError, names_in, parse, symbol
from ssm.spec.schema import DataSection

_ALONG_TIME = re.compile(r"\b(lag|diff|first)\s*\(")


@dataclass(frozen=True)
class Recipe:
    text: str
    expression: Expression
    columns: dict[str, int]  # the position of each column that the expression names


def reads_other_rows(section: DataSection) -> bool:
    """Whether a row's values, or whether it is kept, may depend on other rows."""
    return bool(section.require) or any(_ALONG_TIME.search(str(text)) for text in section.columns.values())


def lags_of(observations: Sequence[str], inputs: Iterable[str], section: DataSection) -> list[str]:
    """Those of the inputs that are earlier values of the very columns that an observation reads."""

    def columns(name: str) -> frozenset[str]:
        named = columns_named([name], section)
        return frozenset(named[1:] or named)

    lagged = [name for name in inputs if re.search(r"\blag\s*\(", str(section.columns.get(name, "")))]
    observed = {columns(name) for name in observations} if lagged else set()
    return [name for name in lagged if columns(name) in observed]


def recipes_for(table: RawTable, required: Sequence[str]) -> dict[str, Recipe]:
    request, recipes = table.request, dict[str, Recipe]()
    for name in dict.fromkeys([*required, *request.optional]):
        text = str(request.section.columns.get(name, name))
        expression = symbol(text)
        if table.find(text) is None and name in request.section.columns:
            try:
                expression = parse(text, COLUMN_FUNCTIONS)
            except ExpressionError as error:
                raise SpecError(
                    f"{request.locate('data', 'columns', name)}: {error} Nor is it a column's name: "
                    f"{table.lacks(text)} In an expression, put a name with spaces or signs between `backticks`."
                ) from None
        found = {each: table.find(each) for each in names_in(expression)}
        absent = [each for each, column in found.items() if column is None and (each != "pi" or name == "pi")]
        if not absent:
            recipes[name] = Recipe(text, expression, {each: at for each, at in found.items() if at is not None})
        elif name in required and name in request.section.columns:
            raise request.error(table.lacks(absent[0]), "columns", name)
        elif name in required:
            raise DataError(f"{table.lacks(name)} To read {quote(name)} from another column, set data.columns.")
    return recipes
