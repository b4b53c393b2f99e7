"""A model as HTML, with its equations in MathML, which a browser typesets without scripts or a network."""

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from ssm.spec.display.statements import Statements
from ssm.spec.model import Model

_TEMPLATES = Environment(
    loader=PackageLoader(__name__, "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
)


def model_html(model: Model, *, titled: bool = True) -> Markup:
    groups = [group for group in Statements(model).groups() if group.rows]
    return Markup(_TEMPLATES.get_template("model.html").render(model=model, groups=groups, titled=titled))
