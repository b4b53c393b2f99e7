"""What a command does with a run: summarise, archive, draw."""

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

import typer

import ssm
from ssm.errors import printable

if TYPE_CHECKING:
    import xarray as xr

Output = Annotated[str | None, typer.Option("-o", "--output", metavar="RUN.nc", help="Archive the run here.")]
Plot = Annotated[str | None, typer.Option("--plot", metavar="FILE", help="Draw the run: .png, .pdf or .svg.")]


def check(plot: str | None, others: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    from ssm.results.files import check_outputs

    if plot is not None:
        from ssm.reports.plots.style import image_format

        image_format(plot)
    check_outputs([*others, plot], inputs)


def deliver(run: "xr.Dataset", output: str | None, plot: str | None, **choices: object) -> None:
    # The archive comes first, so that nothing later can lose the run; nor can a full disk lose the summary.
    try:
        if output is not None:
            ssm.save(run, output)
    finally:
        print(ssm.summary(run), flush=True)
    if plot is not None:
        ssm.plot(run, plot, **choices)
    wrote(output, plot)


def wrote(*paths: str | None) -> None:
    if written := [path for path in paths if path is not None]:
        print(f"Wrote {printable(', '.join(written))}", file=sys.stderr)
