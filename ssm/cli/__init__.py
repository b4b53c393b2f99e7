"""The command line. Its modules import numerical libraries only inside commands, so that help is quick."""

import functools
import os
import sys
import warnings
from collections.abc import Callable, Sequence

import typer

import ssm
from ssm.cli import archives, specs, verbs
from ssm.cli.flags import with_switches
from ssm.errors import Error, RunWarning, SolverError, printable
from ssm.options import VERBS

app = typer.Typer(
    help="Declare a state-space model once; simulate, filter, fit, control and invert it.\n\n"
    "To see it work: ssm filter solow-us --plot solow.png",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

for verb in VERBS:
    app.command(verb)(verbs.command(verb))
for name, function in {
    "update": archives.update,
    "check": specs.check,
    "list": specs.list_bundled,
    "new": specs.new,
    "schema": specs.schema,
    "show": archives.show,
    "compare": archives.compare,
    "rerun": archives.rerun,
    "reproduce": archives.reproduce,
}.items():
    app.command(name)(function)  # type: ignore[type-var]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"ssm {ssm.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: bool = typer.Option(False, "--version", callback=_print_version, is_eager=True, help="Show the version."),
) -> None:
    pass


def _show_warning(as_usual: Callable[..., None], message: object, category: type[Warning], *where: object) -> None:
    if issubclass(category, RunWarning):
        print(f"warning: {printable(str(message))}", file=sys.stderr)
    else:
        as_usual(message, category, *where)


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 0 on success, 2 on bad input, and 1 if a solver or filter failed."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(action="always", category=RunWarning):
            warnings.showwarning = functools.partial(_show_warning, warnings.showwarning)
            app(with_switches(sys.argv[1:] if arguments is None else arguments), prog_name="ssm")
    except Error as fault:
        print(f"error: {printable(str(fault))}", file=sys.stderr)
        sys.exit(1 if isinstance(fault, SolverError) else 2)
    except MemoryError:
        print("error: out of memory. Try `covariance: diagonal`, or fewer times, runs or nodes.", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
