"""Commands about archived runs, and the papers."""

from pathlib import Path
from typing import Annotated, Any

import typer

import ssm
from ssm import progress
from ssm.cli import flags, outputs, verbs
from ssm.errors import DataError, SpecError, printable, quote, suggest

_Archive = Annotated[str, typer.Argument(metavar="RUN.nc", help="An archived run.")]


def show(
    archive: _Archive,
    plot: outputs.Plot = None,
    report: outputs.Report = None,
    csv: Annotated[str | None, typer.Option(metavar="FILE", help="Write the results as a table.")] = None,
    spec: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write the spec, with any estimates as its values.")
    ] = None,
    definition: Annotated[str | None, typer.Option(metavar="NAME", help="invert: the definition to draw.")] = None,
    against: Annotated[str | None, typer.Option(metavar="NAME", help="invert: the variable to draw it along.")] = None,
    truth: Annotated[str | None, typer.Option(metavar="A=1,B=2", help="invert: true values to draw it at.")] = None,
) -> None:
    """Summarise, draw, report or export an archived run."""
    from ssm.results.export import as_table, write_spec, write_table
    from ssm.results.provenance import reading

    given = {"definition": definition, "against": against, "truth": truth and flags.parameter_values([truth], "truth")}
    choices = {key: value for key, value in given.items() if value}
    if choices and plot is None and report is None:
        raise SpecError(f"--{next(iter(choices))} needs --plot FILE or --report FILE.html.")
    outputs.check(plot, [csv, spec], [archive], report)
    run = ssm.open(archive)
    with reading("export"):
        table = None if csv is None else as_table(run)
        if spec is not None:
            write_spec(run, spec)
    if csv is not None:
        write_table(table, csv)
    outputs.deliver(run, None, plot, report, archive, **choices)
    outputs.wrote(csv, spec)


def compare(archives: Annotated[list[str], typer.Argument(metavar="A.nc B.nc ...", help="Archived runs.")]) -> None:
    """Show archived runs side by side."""
    from ssm.reports import comparison

    if len(archives) < 2:
        raise SpecError("compare needs two or more archives.")
    names = [Path(path).name for path in archives]
    titles = names if len(set(names)) == len(set(archives)) else archives
    print(comparison.compare({title: ssm.open(path) for title, path in zip(titles, archives, strict=True)}))


def rerun(
    archive: _Archive, output: outputs.Output = None, plot: outputs.Plot = None, report: outputs.Report = None
) -> None:
    """Run an archived run again, from the archive alone."""
    outputs.check(plot, [output], [archive], report)
    stored = ssm.open(archive)
    run = ssm.rerun(archive)
    outputs.deliver(run, output, plot, report, archive)
    # A cause in `status` cites a line of the original file, and a failure shows in the numbers anyway.
    names = [name for name in stored.data_vars if name != "status"]
    changed = [str(name) for name in names if name not in run or not run[name].equals(stored[name])]
    if changed:
        print(printable(f"\nThese differ from the archive: {', '.join(changed)}. `ssm compare` shows by how much."))
    else:
        print("\nEvery number is identical to the archive's.")


def update(
    archive: _Archive,
    data: Annotated[str, typer.Option(metavar="FILE", help="A table of new or revised rows.")],
    where: verbs.Where = None,
    output: outputs.Output = None,
    plot: outputs.Plot = None,
    report: outputs.Report = None,
    horizon: Annotated[int | None, typer.Option(metavar="N", help="Steps to forecast; else as before.")] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Spread a panel over this many processes.")] = None,
) -> None:
    """Take new rows into a run of filter or fit, and show their news."""
    outputs.check(plot, [output], [archive, data], report)
    given: Any = {name: value for name, value in (("horizon", horizon), ("workers", workers)) if value is not None}
    outputs.deliver(ssm.update(archive, data, where=flags.choices(where or []), **given), output, plot, report)


def reproduce(
    paper: Annotated[str, typer.Argument(metavar="PAPER", help="A paper from `ssm list`.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FOLDER", help="Where to write.")],
    data: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Data files closer to the paper's own.")] = None,
    full: Annotated[bool, typer.Option("--full", help="Use the paper's full count of runs or restarts.")] = False,
) -> None:
    """Rebuild a paper's tables and figures."""
    from importlib import metadata

    from ssm.results.files import check_outputs

    papers = metadata.entry_points(group="ssm.reproductions")
    if paper not in papers.names:
        raise SpecError(f"there is no paper {quote(paper)}. {suggest(paper, sorted(papers.names))}")
    if data is not None and not data.is_dir():
        raise DataError(f"--data: {data} is not a folder.")
    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as fault:
        raise SpecError(f"cannot make the folder {output}: {fault.strerror}.") from None
    check_outputs([output / "report.md"])
    with progress.shown():
        report = papers[paper].load()(output, data, full)
    print(printable(f"Wrote {report}, with its figures and archives."))
