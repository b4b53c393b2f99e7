"""What a command does with a run: summarise, archive, draw, report."""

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
Report = Annotated[
    str | None, typer.Option("--report", metavar="FILE.html", help="Write the run as one page, with its equations.")
]


def check(
    plot: str | None, others: Iterable[str | None], inputs: Iterable[str | None], report: str | None = None
) -> None:
    from ssm.results.files import check_outputs

    if plot is not None:
        from ssm.reports.plots.style import image_format

        image_format(plot)
    if report is not None:
        from ssm.reports.page import check_name

        check_name(report)
    check_outputs([*others, plot, report], inputs)


def deliver(
    run: "xr.Dataset",
    output: str | None,
    plot: str | None,
    report: str | None = None,
    archive: str | None = None,
    **choices: object,
) -> None:
    """`archive` is the file that the run was read from."""
    # The archive comes first, so that nothing later can lose the run; nor can a full disk lose the summary.
    try:
        if output is not None:
            ssm.save(run, output)
    finally:
        print(ssm.summary(run), flush=True)
    if plot is not None:
        ssm.plot(run, plot, **choices)
    if report is not None:
        from ssm.reports.page import write_report

        write_report(run, report, output or archive, **choices)
    wrote(output, plot, report)


def wrote(*paths: str | None) -> None:
    if written := [path for path in paths if path is not None]:
        print(f"Wrote {printable(', '.join(written))}", file=sys.stderr)
