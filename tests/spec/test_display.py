import math
import random
import re
from xml.etree import ElementTree

import pytest

import ssm
from ssm.cli.specs import _STARTS
from ssm.spec.display.mathml import Typesetter
from ssm.spec.loading import bundled_specs

SHAPES = {
    "mfrac": "(({})/({}))",
    "msup": "{}**({})",
    "msub": "{}_{{{}}}",
    "msubsup": "{}_{{{}}}^{}",
    "msqrt": "sqrt({})",
    "munder": "{}_{{{}}}",
}


def read_aloud(markup):
    """What a reader sees, on one line. Only what is stacked gets brackets that the page does not show."""

    def read(node):
        parts = [read(each) for each in node]
        return SHAPES[node.tag].format(*parts) if node.tag in SHAPES else (node.text or "") + "".join(parts)

    return read(ElementTree.fromstring(f"<p>{markup}</p>")).translate(str.maketrans("−⋅×", "-**"))


def rows(spec):
    html = ssm.load(spec)._repr_html_()
    return [read_aloud(row.replace("<wbr>", "")) for row in re.findall(r'<div class="ssm-row">(.*)</div>', html)]


def formula(draw, depth):
    if not depth:
        return draw.choice(["a", "b", "c", "2", "0.5", "1", "3e-7"])
    a, b = formula(draw, depth - 1), formula(draw, draw.randrange(depth))
    shapes = [
        "{} + {}",
        "{} - {}",
        "{} * {}",
        "{} / {}",
        "-{}",
        "({})",
        "({}) * {}",
        "{} - ({})",
        "({})^2",
        "c^-(cos({}))",
    ]
    return draw.choice(shapes).format(a, b)


def test_a_typeset_formula_has_the_value_of_the_written_one():
    draw, names = random.Random(0), {"a": 1.3, "b": -0.7, "c": 2.9, "cos": math.cos}
    for _ in range(400):
        text = formula(draw, 4)
        try:
            wanted = eval(text.replace("^", "**"), names)
        except ZeroDivisionError:
            continue
        assert eval(read_aloud(Typesetter().formula(text).whole), names) == pytest.approx(wanted, rel=1e-6), text


@pytest.mark.parametrize(
    ("text", "seen"),
    [
        ("z + alpha * b - phi1", "z+α*b-φ_{1}"),
        ("x >= 0", "x_{t}≥0"),
        ("0 < a <= 1", "0<a≤1"),
        ("(a > 1) * b", "(a>1)*b"),
        ("lag(x, 12) + lag(x[i-1])", "x_{t-12}+x_{i-1,t-1}"),
        ("lag(mean[phase], 2)", "lag(mean_{phase},2)"),
        ("sum(j, a[j]) * b", "(∑_{j}a_{j})*b"),
        ("sum(j, a[j] + b)", "∑_{j}(a_{j}+b)"),
        ("abs(a) * sqrt(b)", "|a|*sqrt(b)"),
    ],
)
def test_notation(text, seen):
    assert read_aloud(Typesetter({"x"}).formula(text).whole) == seen


@pytest.mark.parametrize(
    ("kind", "seen"),
    [
        ("var", "x_{i,t+1}=constant_{i}+∑_{p,j}a_{p,i,j}*x_{j,t-(p-1)}+e_{i,t}"),
        ("var", "Cov(e_{i,t},e_{j,t})=cov_{i,j}"),
        ("airline", "series_{t}∼ARIMA(0,1,1)(0,1,1,12)"),
        ("switching", "P(phase)=(p1-p1-qq)"),
        ("lorenz", "((dx_{i})/(dt))=(x_{i+1}-x_{i-2})*x_{i-1}-x_{i}+forcing+η_{x_{i}}"),
        ("control", "minimise∫_{t_{0}}^t_{end}(position**(2)+0.1*force**(2))dt"),
    ],
)
def test_a_model_is_shown_as_it_was_written(kind, seen):
    assert seen in rows(_STARTS[kind])


@pytest.mark.parametrize("name", bundled_specs())
def test_every_bundled_model_shows_an_equation_for_each_state(name):
    model = ssm.load(name)
    moves = [row for row in rows(name) if re.match(r"\(\([d∂].*?\)/\([d∂]t\)\)=|\S*?t\+1}=", row)]
    assert len(moves) == len(model.states) or {"sets", "components"} & model.document.content.keys()


def test_the_deepest_formula_and_a_long_list_are_shown():
    spec = {
        "format": 1,
        "sets": {"i": 500},
        "parameters": {"a[i]": list(range(500))},
        "states": {"x": 0},
        "dynamics": {"x": "sin(" * 190 + "x" + ")" * 190},
    }
    html = ssm.load(spec)._repr_html_()
    assert html.count(">sin<") == 190
    assert "<mn>499</mn>" not in html
