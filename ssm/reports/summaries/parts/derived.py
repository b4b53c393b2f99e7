"""The definitions that a run of any verb reports."""

import xarray as xr

from ssm.errors import listing
from ssm.reports.reading import named, table_rows
from ssm.reports.summaries import text

_MOST_ROWS = 8


def describe(run: xr.Dataset) -> str:
    if "derived_observable" in run:
        names, fixed = run["definition"].values, run["derived_observable"].values
        kinds = (("observable", names[fixed]), ("not observable", names[~fixed]))
        return text.prose(*(f"definitions {kind}: {listing(named(run, each))}" for kind, each in kinds if len(each)))
    if "derived" not in run:
        return ""
    others, rows = [dim for dim in run["derived"].dims if dim not in ("time", "definition")], []
    for name, members in table_rows(run, run["definition"].values).items():
        whole = run["derived"].sel(definition=members if members[1:] else name)
        path = whole.mean(others).dropna("time", how="all")
        edges = [path.isel(time=index) for index in (0, -1)] if path.size else []
        ends = [text.extent(end) if members[1:] else text.figure(end, 6) for end in edges] or ["-", "-"]
        if "derived_sd" in run and not others and path.size and not members[1:]:
            sd = run["derived_sd"].sel(definition=name, time=path["time"])
            ends = [text.with_error(path[index], sd[index]) for index in (0, -1)]
        rows.append([name, *ends, text.figure(whole.min()), text.figure(whole.max())])
    ends = ["mean first", "mean last"] if others else ["first", "last"]
    return text.table(["definition", *ends, "lowest", "highest"], rows, _MOST_ROWS)
