"""Munguía, Davalos and Urzua (2019): the Solow-Cobb-Douglas model of the United States, by extended Kalman filter."""

from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import ssm
from ssm.methods.filtering.scores import Z95
from ssm.results.provenance import model_of_run

from .. import solow_study as study
from ..report import Report, Runs
from . import checks, printed

US_FILE = "us_solow_1950_2014.csv"
TEST = (1980, 2000)


@study.yearly_steps()
def reproduce(folder: Path, data: Path | None, full: bool) -> Path:
    report = Report(folder, "Munguía, Davalos and Urzua (2019): the Solow-Cobb-Douglas model by extended Kalman filter")
    file, cobb_douglas_file = study.data_files(data, US_FILE, checks.COBB_DOUGLAS_FILE)
    eleven, nine = _models(file)
    runs = study.run_configurations(report, eleven, file, study.ELEVEN_STATES)
    runs |= study.run_configurations(report, nine, file, printed.NINE_STATES)
    series = _series(file, runs)

    _data(report, series, bundled=file is None)
    _observability(report, "Table 1", "solow", study.ELEVEN_STATES)
    _observability(report, "Table 2", "solow-9", printed.NINE_STATES)
    _estimates(report, "Table 3: estimates and forecasts, 11 states", runs, study.ELEVEN_STATES, series)
    _estimates(report, "Table 4: estimates and forecasts, 9 states", runs, printed.NINE_STATES, series)
    _differences(report, runs, series, bundled=file is None)
    _figures(report, runs, series)
    checks.steady_state(report, runs["a"], TEST[1], 1.0 if file else series["Y"].iloc[0] / series["K"].iloc[0])
    checks.cobb_douglas(report, cobb_douglas_file)
    return report.write()


def _models(file: Path | None) -> tuple[ssm.Model, ssm.Model]:
    if file is None:
        return ssm.load("solow-us"), ssm.load("solow-9-us")
    forecast = {"filter": {"until": TEST[1]}}
    return (
        ssm.load({"extends": "solow", "data": {"columns": {"n": "n_diff"}}, **forecast}),
        ssm.load({"extends": "solow-9", "data": {"columns": {"w": "delta + n_diff"}}, **forecast}),
    )


def _series(file: Path | None, runs: Runs) -> pd.DataFrame:
    """What the filters were given, with the totals and the measured productivity, which they never see."""
    series = runs["a"]["observed"].to_pandas().assign(w=study.actual(runs["i"], "w"))
    if file:
        table, names = pd.read_csv(file), {"capital": "K", "gdp": "Y", "labour_force": "L", "A": "A"}
    else:
        table = pd.read_csv(resources.files("ssm.datasets") / "pwt91.csv").query("countrycode == 'USA'")
        names = {"rnna": "K", "rgdpna": "Y", "emp": "L", "rtfpna": "A"}
    if lacking := [column for column in ("year", *names) if column not in table]:
        raise ssm.DataError(f"{file} lacks the column '{lacking[0]}'.")
    series = series.join(table.set_index("year")[list(names)].rename(columns=names))
    # An index has no level of its own: in its first year, give it that of y / k^(1 - alpha) at alpha = 0.5.
    base = series.loc[series["A"].first_valid_index()]
    return series.assign(A=series["A"] / base["A"] * base["y"] / np.sqrt(base["k"]))


def _data(report: Report, series: pd.DataFrame, *, bundled: bool) -> None:
    report.text(
        "*Heliyon* 5(6), e01959. The filter converges until 1980, is tested over 1980-2000, and then forecasts without "
        "data."
    )
    report.section("Data")
    if bundled:
        report.text(
            "**This run uses the bundled Penn World Table 9.1, not the paper's series**, so expect its estimates to "
            f"differ from the printed ones. Pass `--data` a folder with `{US_FILE}` for closer data. "
            "Measured productivity starts in 1954, and is scaled to equal y / √k in that year."
        )
    else:
        report.text(
            f"This run uses `{US_FILE}`. The paper does not name its series; these were chosen for means close to its "
            "own, and end a year sooner. To match them, delta is depreciation as a share of income, and n is the "
            "yearly change of the labour index and not its growth rate."
        )
    with report.figure("data", "Figure 1. The data.", 6) as panels:
        titles = {"K": "capital, 1950 = 1", "Y": "output, 1950 = 1", "L": "labour, 1950 = 1"} | study.MEANINGS
        for axes, name in zip(panels, ("K", "Y", "L", "s", "delta", "n"), strict=True):
            axes.plot(series[name] / (series[name].iloc[0] if name.isupper() else 1))
            axes.set_title(f"{name}: {titles[name]}")


def _observability(report: Report, table: str, spec: str, configurations: dict[str, str]) -> None:
    run = report.archive(f"observability-{spec}", ssm.observability(spec, subsets=True))
    special = ssm.observability(spec, subsets=True, at={"v_alpha": 0})
    report.archive(f"observability-{spec}-constant-alpha", special)
    states, letters = run.sizes["state"], {observed: letter for letter, observed in configurations.items()}
    sufficient = run["subset"].values[run["rank"] == states].tolist()
    missed = [subset for subset in sufficient if subset not in letters]
    rows = [
        [
            f"({letters[subset]})" if subset in letters else "",
            subset.replace(",", ", "),
            states if subset in letters else "not listed",
            *(each.sel(subset=subset) for each in (run["rank"], run["order"], special["rank"])),
        ]
        for subset in (*letters, *missed)
    ]
    report.section(f"{table}: which series reveal all {states} states")
    report.table(["", "observed", "rank, printed", "rank", "order needed", "rank where v_alpha = 0"], rows)
    rule = "y, or both k and s" + (
        "; and also delta or n. So the paper's condition (i) holds, but not (ii), that without k or y all the other "
        "series are needed"
        if spec == "solow"
        else ""
    )
    report.text(
        f"The paper lists the sets that reach full rank by the fourth Lie derivative. Another {len(missed)} do at a "
        f"higher order, though some rely on alpha changing over time. It is enough to observe {rule}."
    )
    report.plot(f"observability-{spec}", run, f"Every set of observations of the {states}-state model.")


def _estimates(report: Report, title: str, runs: Runs, configurations: dict[str, str], series: pd.DataFrame) -> None:
    names = [*next(iter(configurations.values())).split(",")[:-1], "A"]
    means = series.loc[TEST[0] : TEST[1]].mean()
    rows = [["actual mean", "", "", *(f"{means[name]:.3f} ({printed.ACTUAL[name]:.3f})" for name in names)]]
    for letter, observed in configurations.items():
        run, estimates = runs[letter], printed.ESTIMATES[letter]
        cells = {
            name: f"{study.estimated_mean(run, name, *TEST):.3f} ({value:.3f})" for name, value in estimates.items()
        }
        error = f"{study.score(run):.4f} ({printed.FORECAST_MSE[letter]:.4f})"
        rows.append([f"({letter})", observed.replace(",", ", "), error, *(cells.get(name, "") for name in names)])
    report.section(title)
    report.text("Computed, with the printed value in brackets. Means are over 1980-2000, of what was not observed.")
    report.table(["", "observed", "forecast MSE of k", *names], rows)


def _differences(report: Report, runs: Runs, series: pd.DataFrame, *, bundled: bool) -> None:
    k, origin = series["k"], TEST[1]
    growth = (k.loc[origin] / k.iloc[0]) ** (1 / (origin - k.index[0]))
    ahead = k.loc[origin + 1 :]
    in_logs = ((ahead - k.loc[origin] * growth ** (ahead.index - origin)) ** 2).mean()
    drift = study.score(runs["a"], "drift_mse")
    winners = [f"({letter})" for letter, run in runs.items() if study.score(run) < drift]
    residual = (series["y"] / np.sqrt(k)).loc[TEST[0] : TEST[1]].mean()
    saving = {letter: study.estimated_mean(runs[letter], "s", *TEST) for letter in "hn"}
    actual_saving = series["s"].loc[TEST[0] : TEST[1]].mean()
    data = (
        "The Penn World Table measures capital, saving and depreciation differently. Its delta is a rate on capital, "
        "about a quarter of the paper's, and its productivity leaves out the gains from schooling, which A includes. "
        "Saving is scaled by the first year's Y/K, since k and y are separate indexes."
        if bundled
        else "The series are a reconstruction, which is why the actual means differ slightly."
    )
    reasons = [
        f"**Data.** {data}",
        "**Tuning.** The paper gives no variances for the process, the measurements or the initial state. Those of the "
        "bundled specs work, and were not fitted to the printed figures. They nearly pin alpha, which otherwise turns "
        "negative. A forecast extends the slopes found by 2000, so its error is sensitive to them.",
        f"**Baselines.** A straight line through k scores {drift:.4f}, and one through log k {in_logs:.4f}. "
        f"The configurations that beat the first: {', '.join(winners) or 'none'}. The paper gives no baseline.",
        f"**Productivity.** The mean of y / √k is {residual:.3f}, so any filter that sees k and y and leaves alpha "
        "near 0.5 finds that A. Agreement with measured productivity does not test the dynamics.",
        f"**Full rank is not accuracy.** With s and depreciation both hidden, the mean saving rate comes out as "
        f"{saving['h']:.3f} in (h) and {saving['n']:.3f} in (n), against {actual_saving:.3f} in the data: a rise in "
        "one all but cancels a rise in the other. The paper's own (n) fails too.",
        "**Misprints.** The second (m) of section 5 is (n), and `w_n` in equation 13 is `v_w`.",
    ]
    report.section("Why Tables 3 and 4 differ")
    report.text("\n".join(f"- {reason}" for reason in reasons))


def _figures(report: Report, runs: Runs, series: pd.DataFrame) -> None:
    report.section("Estimates over time")
    caption = "Figure 2. Capital in configuration (a). The band is 95%; the paper draws one standard deviation."
    with report.figure("capital", caption, 1) as (axes,):
        study.draw_estimate(axes, runs["a"], "k", series["k"], TEST)
        study.draw_drift(axes, series["k"], TEST[1])
    hidden = {"A": "a"} | {name: letter for name, letter in study.HIDING.items() if name != "k"}
    inside = {name: _inside(runs[letter], name, series[name]) for name, letter in hidden.items()}
    early = {name: each.loc[: TEST[0] - 1] for name, each in inside.items()}
    missed = [name for name, each in early.items() if each.mean() < 0.8]
    caption = "Figure 3. Each parameter from a run that never sees its data, which for A is measured productivity."
    if missed:
        counts = ", ".join(f"{(~early[name]).sum()} of {len(early[name])} for {name}" for name in missed)
        caption += f" **The bands are too narrow.** The years before {TEST[0]} that they miss are {counts}."
    with report.figure("parameters", caption, 4) as panels:
        for axes, (name, letter) in zip(panels, hidden.items(), strict=True):
            study.draw_estimate(axes, runs[letter], name, series[name], TEST)
            axes.set_title(f"{name}: {study.MEANINGS[name]}, configuration ({letter})")
            axes.set_xlabel(f"the band holds {inside[name].mean():.0%} of the data to {TEST[1]}")
    _misses(report, runs, series, hidden, inside)


def _inside(run: xr.Dataset, name: str, data: pd.Series) -> pd.Series:
    """For each year with data, whether the filter's 95% band holds it."""
    mean, sd = (run[f"filtered_{part}"].sel(state=name).to_series() for part in ("mean", "sd"))
    return ((data - mean).abs() / sd).dropna().loc[: TEST[1]] <= Z95


def _misses(
    report: Report, runs: Runs, series: pd.DataFrame, hidden: dict[str, str], inside: dict[str, pd.Series]
) -> None:
    periods = {f"to {TEST[0] - 1}": slice(TEST[0] - 1), f"{TEST[0]}-{TEST[1]}": slice(*TEST)}
    errors = {
        name: runs[letter]["filtered_mean"].sel(state=name).to_series() - series[name]
        for name, letter in hidden.items()
    }
    rows = [
        [
            name,
            *(
                cell
                for years in periods.values()
                for cell in (f"{inside[name].loc[years].mean():.0%}", f"{errors[name].loc[years].mean():+.3f}")
            ),
        ]
        for name in hidden
    ]
    report.table(["", *(f"{what}, {label}" for label in periods for what in ("data in the band", "mean error"))], rows)
    scale = series["Y"].iloc[0] / series["K"].iloc[0] if "output_per_capital" in model_of_run(runs["a"]).inputs else 1
    implied = scale * series["s"] * series["y"] / series["k"] - series["delta"] - series["n"]
    gaps = [(implied - series["k"].pct_change().shift(-1)).loc[years].mean() for years in periods.values()]
    report.text(
        "A band shows only the uncertainty that the model admits, and it trusts its equation for capital. "
        f"The growth of k that their s, y, delta and n imply, less its actual growth, is {gaps[0]:+.3f} a year before "
        f"{TEST[0]}, and {gaps[1]:+.3f} in the test period. A filter that lacks one of those series puts that whole "
        "gap into it, and is sure of the result. The band is also that of the underlying parameter, without the noise "
        "of a year's measurement. For A it takes alpha as all but known, and the measured series need not share it."
    )
