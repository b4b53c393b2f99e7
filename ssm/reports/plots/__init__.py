"""One module per verb draws its run, through a function `draw(figure, run)`."""

import importlib
import inspect
from typing import TYPE_CHECKING, Any

import xarray as xr

from ssm.errors import SpecError
from ssm.results.archive import as_run
from ssm.results.files import PathLike
from ssm.results.provenance import model_of_run, reading

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(run: xr.Dataset | PathLike, path: PathLike | None = None, **choices: Any) -> "Figure":
    """Draw a run or its archive, and return the figure.

    With `path` (.png, .pdf, .svg and so on) the figure is saved there. Without, it is a pyplot figure,
    which a notebook or `pyplot.show()` displays. Only `invert` and `update` take `choices`; see their pages in docs.

    >>> figure = ssm.plot(ssm.filter("nile", until=1950), "nile.png")
    >>> figure.axes[0].get_title("left")
    'volume'
    """
    from ssm.reports.plots import style

    run = as_run(run)
    with style.drawing(path) as figure:
        draw_run(figure, run, **choices)
    return figure


def draw_run(figure: "Figure", run: xr.Dataset, **choices: Any) -> None:
    draw = importlib.import_module(f"{__name__}.{run.attrs['verb']}").draw
    for name in choices.keys() - list(inspect.signature(draw).parameters)[2:]:
        raise SpecError(f"the plot of {run.attrs['verb']} has no option '{name}'.")
    with reading("draw"):
        draw(figure, _with_axis_names(run), **choices)


def _with_axis_names(run: xr.Dataset) -> xr.Dataset:
    """The run, with what to call each axis among the attributes of its labels, which every selection keeps."""
    model, run = model_of_run(run), run.copy()
    column = model.data.time
    if "time" in run.coords and isinstance(column, str) and not column.isdigit() and "data_time" in run:
        run["time"].attrs.setdefault("unit", column)
    for dim in {"state", "observation", "control", "definition", "parameter"} & {*run.coords}:
        families = {model.expansion.family_of(name): name for name in map(str, run[dim].values)}
        run[dim].attrs["sets"] = {family: model.expansion.axes_of(name) for family, name in families.items() if family}
    return run
