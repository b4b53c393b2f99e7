"""A command for each verb, with a flag for each of its options."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

import ssm
from ssm.cli import flags, outputs
from ssm.options import Option, options_of

Spec = Annotated[str, typer.Argument(metavar="SPEC", help="A YAML file, or a name from `ssm list`.")]
Data = Annotated[str | None, typer.Option(metavar="FILE", help="A table to use in place of the spec's.")]
Where = Annotated[list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Use only these rows.")]
_Set = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter's value.")]

_HELP = {
    "simulate": "Draw states and observations from a model.",
    "filter": "Estimate states from data, and forecast them.",
    "fit": "Estimate parameters by maximum likelihood.",
    "sample": "Draw parameters from their posterior, and forecast with them.",
    "observability": "Tell which states the observations can reveal.",
    "control": "Find the controls that optimise the objective.",
    "invert": "Recover parameters by differential evolution.",
}
_METAVARS = {
    "one": "VALUE",
    "list": "A,B,...",
    "one or list": "TIME[,...]",
    "mapping": "A=1,B=2",
    "matrix": "[[..],..]",
}


def command(verb: str) -> Callable[..., None]:
    options = options_of(verb)

    def run(
        spec: Spec,
        data: Data = None,
        where: Where = None,
        values: _Set = None,
        output: outputs.Output = None,
        plot: outputs.Plot = None,
        report: outputs.Report = None,
        **given: str | bool | None,
    ) -> None:
        chosen: dict[str, Any] = {}
        for name, (kind, option) in options.items():
            if (value := given[_keyword(name)]) is not None:
                chosen[name] = flags.flag_value(name, kind, option, value) if isinstance(value, str) else value
        model = ssm.load(spec)
        table = chosen.get("table", model.options[verb].get("table"))
        inputs = [*model.document.files, data, model.data.file]
        outputs.check(plot, [output], inputs, report)
        outputs.check(plot, [output, table], [], report)
        parameters, rows = flags.parameter_values(values or []), flags.choices(where or [])
        result = getattr(ssm, verb)(model, data, parameters=parameters, where=rows, **chosen)
        outputs.deliver(result, output, plot, report)

    fixed = list(inspect.signature(run).parameters.values())[:-1]
    parameters = [*fixed, *(_parameter(name, kind, option) for name, (kind, option) in options.items())]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    run.__doc__ = f"{_HELP[verb]}\n\nEach flag overrides that key of the spec's `{verb}` section; `none` unsets it."
    return run


def _keyword(name: str) -> str:
    return f"option_{name.lower()}"


def _parameter(name: str, kind: Any, option: Option) -> inspect.Parameter:
    default = "" if option.default is None else f" Default: {str(option.default).lower()}."
    words = flags.spellings(name)
    if kind is bool:
        switches = (f"--{word}/--no-{word}" for word in words)
        annotation: Any = Annotated[bool | None, typer.Option(*switches, help=option.help + default)]
    else:
        flag = typer.Option(
            *(f"--{word}" for word in words), metavar=_METAVARS[option.shape], help=option.help + default
        )
        annotation = Annotated[str | None, flag]
    return inspect.Parameter(_keyword(name), inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
