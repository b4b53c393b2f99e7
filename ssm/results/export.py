"""A run as a CSV table, and as a spec."""

import pandas as pd
import xarray as xr

from ssm.errors import DataError
from ssm.results.files import PathLike, replacing, write_text
from ssm.results.provenance import model_of_run
from ssm.spec.building import with_parameters
from ssm.spec.yaml_text import write_yaml
from ssm.text import FORMULA_STARTS

_ACROSS = (
    "state",
    "observation",
    "control",
    "input",
    "parameter",
    "shock",
    "source",
    "definition",
    "constraint",
    "soft_constraint",
    "goal",
)
_DOWN = ("series", "origin", "run", "point", "restart", "subset", "time", "measurement", "x")


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    """Write CSV in which no text can be taken for a formula by a spreadsheet."""

    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS) else cell

    table = table.rename(columns=inert)
    for position, (_, column) in enumerate(table.items()):
        if column.dtype.kind == "O":
            table.isetitem(position, column.map(inert))
        elif column.dtype.kind == "f" and ((column % 1 == 0) & (column.abs() < 1e15)).all():
            table.isetitem(position, column.astype("int64"))  # 1950, not 1950.0
    with replacing(path) as scratch:
        table.to_csv(scratch, index=False, lineterminator="\n")


def as_table(run: xr.Dataset) -> pd.DataFrame:
    """A row for each time (or measurement, or subset), and a column such as `filtered_mean_k` for each value."""
    main = next((dim for dim in ("measurement", "time", "subset") if dim in run.dims), None)
    columns = []
    for name, variable in run.data_vars.items():
        variable = variable.reset_coords(drop=True)
        if "place" in variable.dims:
            variable = variable.rename(place="x")
        if not {*variable.dims} <= {*_ACROSS, *_DOWN} or (main and main not in variable.dims):
            continue
        across = [dim for dim in variable.dims if dim in _ACROSS]
        stacked = variable.stack(column=across) if across else variable.expand_dims(column=[""])
        for index, labels in enumerate(stacked["column"].values):
            part = stacked.isel(column=index).reset_coords(drop=True)
            columns.append(part.rename("_".join([str(name), *labels])))
    merged = xr.merge(columns, join="outer", compat="no_conflicts", combine_attrs="drop")
    if not merged.dims:
        return merged.expand_dims("row").to_dataframe()
    if main == "measurement":
        merged = merged.assign_coords({k: v for k, v in run.coords.items() if "measurement" in v.dims})
    table = merged.to_dataframe([dim for dim in _DOWN if dim in merged.dims])
    if "series" in merged.dims:
        table = table.dropna(how="all", subset=list(merged.data_vars))
    return table.reset_index()


def write_spec(run: xr.Dataset, path: PathLike) -> None:
    """Write the run's spec, with its estimates as the parameters' values."""
    model = model_of_run(run)
    if "estimate" in run:
        estimate = run["estimate"]
        estimate = estimate.squeeze([dim for dim in estimate.dims if dim != "parameter" and run.sizes[dim] == 1])
        if others := [dim for dim in estimate.dims if dim != "parameter"]:
            raise DataError(
                f"this run has estimates for each {others[0]}, and a spec holds one set. "
                "Fit one series with one `until`, or use `pooled`."
            )
        if not {*run["parameter"].values.tolist()} <= {*model.parameter_names}:
            raise DataError("this run has estimates `per_series`, and a spec holds one set.")
        model = with_parameters(
            model, dict(zip(run["parameter"].values.tolist(), estimate.values.tolist(), strict=True))
        )
    write_text(path, write_yaml(model.document.content))
