"""Makes the site's Python reference show what `help` shows: each verb's options, and its examples as code."""

import inspect
import re

import griffe

import ssm
from ssm.options import VERBS, options_of

EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)


class AsInHelp(griffe.Extension):
    def on_instance(self, *, obj, **_):
        if not obj.docstring:
            return
        text = EXAMPLE.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)
        text = re.sub(r"\bdocs/([\w-]+)\.md", r"[the manual](\1.md)", text)
        if obj.is_function and obj.name in ssm.__all__ and "options" in obj.parameters:
            text += options_table(obj.name)
        obj.docstring.value = text


def options_table(name):
    taken = inspect.signature(getattr(ssm, name)).parameters
    options = options_of(name if name in VERBS else "filter")
    rows = [f"| `{key}` | `{each.default!r}` | {each.help} |" for key, (_, each) in options.items() if key in taken]
    return "\n".join(["\n\n| Option | Default | Meaning |", "|---|---|---|", *rows]) if rows else ""
