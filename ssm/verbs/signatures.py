"""A verb's options in its signature and docstring, where `help` and a notebook's completion look for them.

Editors that read the source find them through the annotation `Unpack[FilterOptions]` instead.
"""

import inspect
import textwrap
from collections.abc import Callable, Container
from typing import Any, TypeVar

from ssm.options import options_of

Function = TypeVar("Function", bound=Callable[..., Any])


def with_options(verb: str, without: Container[str] = ()) -> Callable[[Function], Function]:
    """For a function whose `**options` are those of this verb."""

    def decorate(function: Function) -> Function:
        options = {name: option for name, (_, option) in options_of(verb).items() if name not in without}
        *own, _ = (each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values())
        keyword = inspect.Parameter.KEYWORD_ONLY
        added = [inspect.Parameter(name, keyword, default=option.default) for name, option in options.items()]
        function.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        lines = [
            textwrap.fill(
                option.help, 108, initial_indent=f"    {name}={option.default!r}: ", subsequent_indent=" " * 8
            )
            for name, option in options.items()
        ]
        heading = "Options, with the values that they take if neither the call nor the spec gives them:"
        function.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", heading, "", *lines])
        return function

    return decorate
