import math
import re

import pytest

import ssm
from ssm.spec.grammar.expressions import FUNCTIONS, ExpressionError, parse


def value(text, **parameters):
    """What a simulation makes of an expression."""
    spec = {
        "format": 1,
        "time": {"start": 3, "end": 3.5, "step": 0.5},
        "parameters": parameters,
        "states": {"state": 0},
        "dynamics": {"state": text},
    }
    return ssm.simulate(spec, noise=False)["states"].values[1, 0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + b * c", 17),
        ("(a + b) * c", 25),
        ("a - b - c", -6),
        ("a - (b - c)", 4),
        ("30 / a / b * c", 25),
        ("a ^ b ^ a", 512),
        ("a ** b", 8),
        ("-a ^ 2", -4),
        ("(-a) ^ 2", 4),
        ("a ^ -1 * b", 1.5),
        ("a ^ -a ^ a", 1 / 16),
        ("a * -b", -6),
        ("--a + +b", 5),
        ("1 / 2", 0.5),
        ("1e3 + .5 + 2. + 1E-1", 1002.6),
        ("a < b", 1),
        ("a > b", 0),
        ("(a <= 2) + (a >= 2) + (a == 2) + (a != 2)", 3),
        ("a < b < c", 1),
        ("c > b > a", 1),
        ("a < c < b", 0),
        ("a + 2 > b", 1),
        ("where(a > b, 10, 20)", 20),
        ("where(a > b, log(a - b), 7)", 7),
        ("min(c, a, b) + max(a, c, b)", 7),
        ("abs(a - c) * sign(a - c)", -3),
        ("atan2(a, -b)", math.atan2(2, -3)),
        ("t + dt", 3.5),
        ("cos(pi)", -1),
        ("a\n  +\tb", 5),
        ("c − a × b ÷ 4 + a · b – 1e−1", 9.4),
        ("(a ≤ b) + (a ≥ b) + (a ≠ b)", 2),
    ],
)
def test_value(text, expected):
    assert value(text, a=2, b=3, c=5) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize("name", [name for name, count in FUNCTIONS.items() if count == 1 and hasattr(math, name)])
def test_function(name):
    assert value(f"{name}(a)", a=0.3) == pytest.approx(getattr(math, name)(0.3), rel=1e-15)


@pytest.mark.parametrize(
    "name", ["lambda", "beta", "gamma", "E", "I", "N", "S", "δ", "pi", "x", "import", "__class__", "no", "inf", "v0"]
)
def test_any_other_name_is_the_users(name):
    assert value(f"2 * {name}", **{name: 21}) == 42


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "expected a number, a name or a bracket at the end"),
        ("a +", "at the end of 'a +'"),
        ("a * * b", "at character 5"),
        ("2a", "expected an operator before 'a' at character 2 of '2a'. A product needs its *."),
        ("(a + b", "unclosed bracket at character 1"),
        ("a + b)", "unmatched ')' at character 6"),
        ("0,5", "Decimals take a point"),
        ("ln(a)", "Did you mean 'log'?"),
        ("sqr(a)", "Did you mean 'sqrt'?"),
        ("lag(a)", "unknown function 'lag'"),
        ("exp(a, b)", "exp takes 1 argument, but has 2"),
        ("min(a)", "min takes 2 or more arguments, but has 1"),
        ("where(a, b)", "where takes 3 arguments"),
        ("a = b", "Write == to compare"),
        ("a & b", "Multiply conditions"),
        ("a * [1 + a]", "Use round brackets"),
        ("a = 2 * a", "only the right-hand side"),
        *((text, "use lag(...)") for text in ("2 * a(-1)", "a[t-1]", "a(t + 1)", "a[t]")),
        ("a²", "'²' (superscript two) at character 2 of 'a²'. Write ^2."),
        ("“a”", "(left double quotation mark) at character 1"),
        ("1e999", "the number is too large"),
        ("a.real", "'.' (full stop)"),
        ("__import__('os')", "(apostrophe)"),
        ("a if b else c", "expected an operator before 'if'"),
    ],
)
def test_mistake(text, message):
    with pytest.raises(ExpressionError, match=re.escape(message)):
        parse(text)


@pytest.mark.parametrize(("opening", "closing"), [("(", ")"), ("abs(", ")"), ("1 * (0 + ", ")"), ("", "^1")])
def test_nesting_stops_at_200(opening, closing):
    assert value(opening * 200 + "a" + closing * 200, a=2) == 2
    with pytest.raises(ExpressionError, match="limit of 200") as fault:
        parse(opening * 201 + "a" + closing * 201)
    assert len(str(fault.value)) < 150


def test_a_long_sum_is_not_nesting():
    assert value(" + ".join(["a"] * 3000), a=2) == 6000
