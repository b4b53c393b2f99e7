"""The summary of `control`."""

import numpy as np
import xarray as xr

from ssm.dates.calendar import time_text
from ssm.errors import counted, listing, quote
from ssm.methods.control.arcs import NEAR
from ssm.methods.control.goals import goals_of
from ssm.reports.reading import table_rows
from ssm.reports.summaries import text
from ssm.results.provenance import model_of_run, options_of_run
from ssm.spec.model import Control, Model

_MOST_CONDITIONS = 8
_MOST_SWITCHES = 4
_MOST_GAINS = 5
_MOST_POINTS = 10
_ZERO = 1e-8  # of a path's size, as a solver reaches zero only to its tolerance


def describe(run: xr.Dataset) -> list[str]:
    model, options = model_of_run(run), options_of_run(run)
    facts = [_span(run), *([counted(run.sizes["run"], "run")] if "run" in run.dims else [])]
    if model.time.infinite:
        facts[0] += ", of a horizon without an end"
    if options["filter"]:
        facts.append(f"closed loop on the {options['filter']}'s {options['feedback']} state")
    if options.get("plant"):
        facts.append("the plant has " + listing(f"{name} = {value:g}" for name, value in options["plant"].items()))
    if "front" in run and "point" in run.dims:
        return [f"{facts[0]}; a Pareto front of {run.sizes['point']} points", *_front(run, model)]
    limit = 4 if options["method"] == "pontryagin" else 6
    paragraphs = [_objective(run, model), _states(run, limit), _controls(run, model, limit)]
    paragraphs += [_constraints(run, limit), _soft(run, limit), _steady(run, model, limit)]
    if options["method"] == "pontryagin":
        paragraphs.append(_conditions(model))
    if "gain" in run:
        paragraphs.append(_rule(run))
    return ["; ".join(facts), *paragraphs]


def _front(run: xr.Dataset, model: Model) -> list[str]:
    """Points evenly along it. With two goals, what a unit of the second costs in the first, between neighbours."""
    values, aims = run["front"].values, {goal.name: "max" if goal.maximize else "min" for goal in goals_of(model)}
    header = ["point", *(f"{quote(name, 24)[1:-1]} ({aims[name]})" for name in run["goal"].values)]
    columns = list(values.T)
    if len(columns) == 2 and len(values) > 1:
        with np.errstate(all="ignore"):
            columns.append(np.gradient(columns[0]) / np.gradient(columns[1]))
        header.append("slope")
    shown = np.unique(np.linspace(0, len(values) - 1, _MOST_POINTS).round().astype(int))
    rows = [[run["point"].values[i], *(text.figure(column[i], 7) for column in columns)] for i in shown]
    reasons = listing(dict.fromkeys(run["stop_reason"].values.tolist()), 2)
    return [
        text.table(header, rows, _MOST_POINTS),
        text.prose(f"{reasons}; largest violation {text.figure(run['violation'].max(), 2)}"),
    ]


def _span(run: xr.Dataset) -> str:
    time = run["time"].values
    return f"{counted(len(time) - 1, 'interval')}, {_moment(time[0])} to {_moment(time[-1])}"


def _moment(time: np.generic) -> str:
    return time_text(time) if time.dtype.kind == "M" else f"{time:.7g}"


def _varies(values: xr.DataArray) -> bool:
    return bool(values.std() > 1e-12 * abs(values).max())


def _typical(values: xr.DataArray, digits: int = 4) -> str:
    if _varies(values):
        return text.with_error(values.mean(), values.std(ddof=1))
    return text.figure(values.mean(), digits)


def _objective(run: xr.Dataset, model: Model) -> str:
    assert model.objective is not None
    objective, aim = run["objective"], "maximise" if model.objective.maximize else "minimise"
    digits = 6 if "estimated_objective" in run else 10  # more would only describe one draw of the noise
    lines = [f"objective ({aim}): {_typical(objective, digits)}"]
    if _varies(objective):
        low, high = (text.figure(each) for each in objective.quantile([0.025, 0.975]))
        error = text.figure(objective.std(ddof=1) / objective.count() ** 0.5, 2)
        lines[0] += f" (mean ± sd), 95% of runs in {low} to {high}"
        lines.append(f"standard error of the mean: {error}")
    if "estimated_objective" in run:
        lines.append(f"at the estimates fed back: {_typical(run['estimated_objective'], digits)}")
    if "unrestricted_objective" in run:
        best = float(run["unrestricted_objective"])
        loss = (best - float(objective)) * (1 if model.objective.maximize else -1)
        share = f" ({loss / abs(best):.2%})" if best else ""
        amount = f"{text.figure(loss)}{share}" if loss > 1e-9 * abs(best) else "nothing"
        lines.append(f"unrestricted optimum: {text.figure(best, 10)}; staying on the bounds loses {amount}")
    lines.append(f"{run['stop_reason'].item()}; largest violation {text.figure(run['violation'].max(), 2)}")
    return text.prose(*lines)


def _states(run: xr.Dataset, limit: int) -> str:
    rows = []
    costates = run["costates"].where(abs(run["costates"]) > 1e-12 * abs(run["costates"]).max(), 0)
    for name, members in table_rows(run, run["state"].values).items():
        path = run["states"].sel(state=members)
        path = _zeroed(path)
        price = costates.sel(state=members).isel(time=0).where(run["objective"].notnull())
        cells = (path.isel(time=0), path.isel(time=-1), price)
        first, last, worth = (text.extent(each) if members[1:] else _typical(each, 6) for each in cells)
        rows.append([name, first, last, text.figure(path.min()), text.figure(path.max()), worth])
    return text.table(["state", "first", "last", "lowest", "highest", "first costate"], rows, limit)


def _controls(run: xr.Dataset, model: Model, limit: int) -> str:
    rows = []
    for title, members in table_rows(run, run["control"].values).items():
        own = [each for each in model.controls if each.name in members]
        if members[1:]:
            rows.append([title, *_family_of_controls(run.sel(control=members), own)])
            continue
        [control] = own
        path = run["controls"].sel(control=control.name).dropna("time", how="all")
        path = _zeroed(path)
        if run["switch_times"].sel(control=control.name).count():
            for bound in (control.lower, control.upper):
                path = path.where(~(abs(path - bound) < NEAR * np.ptp([path.min(), path.max()])), bound)
        ends = [_typical(path.isel(time=index), 6) for index in (0, -1)]
        switches = "constant" if control.constant else _switches(run["switch_times"].sel(control=control.name))
        rows.append([control.name, *ends, text.figure(path.min()), text.figure(path.max()), _bounds(control), switches])
    return text.table(["control", "first", "last", "lowest", "highest", "bounds", "switches"], rows, limit)


def _zeroed(path: xr.DataArray) -> xr.DataArray:
    return path.where(~(abs(path) < _ZERO * abs(path).max()), 0)


def _bounds(control: Control) -> str:
    if any(each is not None for each in control.moving_bounds):
        return "vary"
    return f"{control.lower:g} to {control.upper:g}" if np.isfinite([control.lower, control.upper]).any() else "-"


def _family_of_controls(run: xr.Dataset, controls: list[Control]) -> list[str]:
    paths, bounds = run["controls"].dropna("time", how="all"), set(map(_bounds, controls))
    paths = _zeroed(paths)
    switches = int(run["switch_times"].count())
    return [
        *(text.extent(paths.isel(time=index)) for index in (0, -1)),
        *(text.figure(each) for each in (paths.min(), paths.max())),
        bounds.pop() if len(bounds) == 1 else "vary",
        f"{switches:,} in all" if switches else "-",
    ]


def _constraints(run: xr.Dataset, limit: int) -> str:
    """Every written constraint, and those bounds of states that bind."""
    paths = {quote(each["constraint"].item(), 44)[1:-1]: each for each in _along(run, "multipliers", "constraint")}
    bounds = _along(run, "bound_multipliers", "state")
    paths |= {f"bounds of {each['state'].item()}": each for each in bounds if abs(each).max() > 0}
    rows = []
    for label, path in paths.items():
        size = abs(path).fillna(0).max([dim for dim in path.dims if dim != "time"])
        times = run["time"].values[size.values > 0]
        when = " to ".join(dict.fromkeys(_moment(each) for each in times[[0, -1]])) if len(times) else "never"
        largest = path.values.flat[np.nan_to_num(np.abs(path.values)).argmax()] if len(times) else 0
        rows.append([label, when, len(times), text.figure(largest, 6)])
    return text.table(["constraint", "binds", "rows", "largest multiplier"], rows, limit) if rows else ""


def _soft(run: xr.Dataset, limit: int) -> str:
    """The dearest come first."""
    if "soft_violation" not in run:
        return ""
    rows, many = [], "run" in run.dims
    costs = run["soft_cost"].mean("run") if many else run["soft_cost"]
    for index in np.argsort(-costs.values, kind="stable"):
        path = run["soft_violation"].isel(soft_constraint=index).fillna(0)
        worst = (path.max("run") if many else path).values
        times, often = run["time"].values[worst > 0], counted(int((worst > 0).sum()), "row")
        if many:
            often = f"{int((path > 0).any('time').sum())} runs, {float((path > 0).mean()):.1%} of rows"
        row = [quote(path["soft_constraint"].item(), 32)[1:-1], "never", "-", "0"]
        if len(times):
            when = " to ".join(dict.fromkeys(_moment(each) for each in times[[0, -1]]))
            peak = f"{text.figure(worst.max())} at {_moment(run['time'].values[worst.argmax()])}"
            row[1:] = [f"{when} ({often})", peak, text.figure(costs[index])]
        rows.append(row)
    return text.table(["soft constraint", "broken", "by at most", "mean cost" if many else "cost"], rows, limit)


def _steady(run: xr.Dataset, model: Model, limit: int) -> str:
    if "steady_state" not in run:
        return ""
    columns = (run[name].values for name in ("state", "steady_state", "steady_costate"))
    rows = [[name, text.figure(value, 7), text.figure(price, 7)] for name, value, price in zip(*columns, strict=True)]
    rows += [[each["control"].item(), text.figure(each, 7), ""] for each in run["steady_control"]]
    roots = run["steady_eigenvalue"].values[: run.sizes["state"]]
    shown = listing((f"{a:.5g}" + (f" ± {b:.5g}i" if b else "") for a, b in roots if not b < 0), 6)
    slowest = roots[:, 0] if model.time.continuous else np.log(np.hypot(*roots.T) + 1e-300) / model.time.step
    slowest = slowest[slowest < -1e-12].max(initial=-np.inf)
    half_life = f"; the slowest has a half-life of {text.figure(np.log(0.5) / slowest)}" if slowest > -600 else ""
    table = text.table(["steady state", "value", "current costate"], rows, 2 * limit)
    return f"{table}\n{text.prose(f'a saddle, with the stable roots {shown}{half_life}')}"


def _along(run: xr.Dataset, name: str, dim: str) -> list[xr.DataArray]:
    return [run[name].isel({dim: index}) for index in range(run.sizes[dim])] if name in run else []


def _switches(times: xr.DataArray) -> str:
    if not times.count():
        return "-"
    if "run" in times.dims:
        return f"{times.count('switch').mean():.1f} a run"
    present = times.dropna("switch").values
    shown = ", ".join(_moment(each) for each in present)
    return shown if len(present) <= _MOST_SWITCHES and len(shown) <= 32 else f"{len(present)} in all"


def _conditions(model: Model) -> str:
    from ssm.methods.control.pontryagin.conditions import conditions

    assert model.objective is not None
    lines = [line if len(line) <= 180 else f"{line[:120]} ... {line[-55:]}" for line in conditions(model)]
    if len(lines) > _MOST_CONDITIONS:
        lines[_MOST_CONDITIONS - 1 :] = [f"... and {len(lines) - _MOST_CONDITIONS + 1:,} more"]
    verb = "maximise" if model.objective.maximize else "minimise"
    aim = f"{verb} H" if model.time.continuous else "make H stationary"
    ending = "" if model.time.infinite else ", where T is the end"
    return text.prose(f"The controls {aim} within their bounds{ending}:", *lines)


def _rule(run: xr.Dataset) -> str:
    varying = "time" in run["gain"].dims
    gain, offset = (run[name].isel(time=0) if varying else run[name] for name in ("gain", "offset"))
    states = list(run["state"].values[:_MOST_GAINS])
    rows = [
        [name, text.figure(offset.sel(control=name), 6), *(text.figure(gain.loc[name, state], 6) for state in states)]
        for name in run["control"].values
    ]
    header = ["first rule" if varying else "rule", "offset", *(f"gain on {state}" for state in states)]
    more = run.sizes["state"] - len(states)
    return text.table(header, rows, 4) + (f"\n`gain` has {counted(more, 'more state')}" if more else "")
