"""The summary of `observability`."""

from collections import defaultdict

import xarray as xr

from ssm.errors import counted, listing
from ssm.methods.observability.caveats import outside_equations
from ssm.reports.reading import named, table_rows
from ssm.reports.summaries import text
from ssm.results.provenance import model_of_run, options_of_run
from ssm.spec.grammar.names import split_names

_MOST_SUBSETS = 63


def observed(run: xr.Dataset) -> list[str]:
    chosen = options_of_run(run).get("observe")
    return [str(name) for name in run["observation"].values if chosen is None or name in chosen]


def setting(run: xr.Dataset) -> str:
    """Where the rank holds."""
    at = options_of_run(run).get("at")
    return "at " + listing((f"{name} = {value:g}" for name, value in at.items()), 6) if at else "at a generic point"


def describe(run: xr.Dataset) -> list[str]:
    model, unknowns = model_of_run(run), int(run.attrs["unknowns"])
    whole = run.isel(subset=-1) if "subset" in run.dims else run
    names = split_names(str(whole["subset"].item())) if "subset" in whole.coords else observed(run)
    rank, order = int(whole["rank"]), int(whole["order"])
    needs = f"derivatives up to order {order}" if model.time.continuous else counted(order + 1, "successive time")
    needs = needs if order else "the values at one time"
    nodes = f" at each of {model.space.nodes} nodes" if model.space else ""
    head = f"Observing {listing(named(run, names))}{nodes}, {setting(run)}: rank {rank} of {unknowns}, from {needs}."
    seen, hidden = (run["state"].values[whole["observable"].values == flag] for flag in (True, False))
    shown = table_rows(run, (name for name in seen if name not in model.expansion.hidden))
    verdict = [f"Observable: {listing(shown, 24) or 'nothing'}.", f"Not observable: {listing(named(run, hidden), 24)}."]
    if not len(hidden):
        verdict = [f"Everything is observable: {listing(shown, 24)}."]
    paragraphs = [text.prose(head), text.prose(*verdict)]
    if "subset" in run.dims:
        paragraphs += [_subsets(run), _minimal(run, rank, unknowns)]
    # A selection from `subsets` keeps the remedies of the whole set, which are not its own.
    return paragraphs + (_remedies(run, rank, unknowns) if names == observed(run) else [])


def _subsets(run: xr.Dataset) -> str:
    rows = []
    for index in (-run["rank"].values).argsort(kind="stable"):
        one = run.isel(subset=index)
        hidden = run["state"].values[~one["observable"].values]
        rows.append((one["subset"].item(), int(one["rank"]), int(one["order"]), listing(named(run, hidden), 10)))
    shown = rows[:_MOST_SUBSETS]
    table = text.table(["observed", "rank", "order", "not observable"], shown, limit=len(shown), left=(0, 3))
    more = [f"... and {len(rows) - len(shown):,} more; `ssm show --csv` writes them all"] if rows != shown else []
    return "\n".join([table, *more])


def _minimal(run: xr.Dataset, rank: int, unknowns: int) -> str:
    sets = [f"{{{label}}}" for label in run["subset"].values[run["minimal"].values]]
    more = f" and {len(sets) - 24} more" if len(sets) > 24 else ""
    title = "Minimal sufficient sets" if rank == unknowns else f"No set has full rank. Minimal sets with rank {rank}"
    return text.prose(f"{title}: {'  '.join(sets[:24])}{more}") if sets else ""


def _remedies(run: xr.Dataset, rank: int, unknowns: int) -> list[str]:
    model = model_of_run(run)
    outside = outside_equations(model)
    if rank >= unknowns - len(outside):
        return []
    options: dict[tuple[int, str], list[str]] = defaultdict(list)
    for name, raised in zip(run["observation"].values, run["rank_if_observed"].values, strict=True):
        if raised > rank:
            options[int(raised), "also observe"].append(name)
    measurable = {each.equals.name for each in model.observations if each.equals.is_Symbol}
    slopes = {f"v_{each.name}" for each in model.parameters if each.varies}
    for name, raised in zip(run["state"].values, run["rank_if_known"].values, strict=True):
        if raised > rank and name not in outside and name not in slopes:
            if name in model.parameter_names:
                options[int(raised), "fix the parameter"].append(name)
            elif name not in measurable:
                options[int(raised), "add an observation of"].append(name)
    lines = []
    for (raised, action), names in sorted(options.items(), key=lambda entry: -entry[0][0])[:6]:
        choices = f"{listing(names[:-1], 7)} or {names[-1]}" if 1 < len(names) <= 8 else listing(names, 8)
        # A fixed parameter is no longer an unknown, so count what stays hidden and not the rank.
        left = "nothing stays hidden" if raised == unknowns else f"{unknowns - raised} left"
        lines.append(f"- {action} {choices}: {left}")
    short = f"The rank is {unknowns - rank} short. Any one of these narrows the gap:"
    return [text.prose(short, *lines)] if lines else []
