"""What `help` shows of the public functions, and the examples in it."""

import doctest
import inspect
import pydoc

import pytest

import ssm
from ssm.options import VERBS, options_of

FUNCTIONS = [name for name in ssm.__all__ if inspect.isfunction(getattr(ssm, name))]
SLOW = ("sample", "report", "plot")


@pytest.mark.filterwarnings("ignore::ssm.RunWarning")
@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.long] * (n in SLOW)) for n in FUNCTIONS])
def test_the_example_gives_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(getattr(ssm, name)), {"ssm": ssm}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert attempted
    assert not failed


@pytest.mark.parametrize(
    ("name", "verb"), [*zip(VERBS, VERBS, strict=True), ("update", "filter"), ("online", "filter")]
)
def test_help_and_the_signature_show_each_option(name, verb):
    function = getattr(ssm, name)
    shown, parameters = " ".join(pydoc.plaintext.document(function).split()), inspect.signature(function).parameters
    for key, (_, option) in options_of(verb).items():
        if (name, key) != ("online", "until"):
            assert parameters[key].default == option.default
            assert f"{key}={option.default!r}: {option.help}" in shown
