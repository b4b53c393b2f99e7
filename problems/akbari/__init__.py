"""Akbari, Tohidian, Kashiri and Mesforoush (2021): the Solow study on Iran, and the next steps that it proposes."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import ssm

from .. import solow_study as study
from ..report import Report, Runs

IRAN_FILE = "iran_akbari_1991_2018.csv"
TEST = (2001, 2010)
# Table 2, as printed: the actual mean and the estimated one.
PRINTED = {"k": (14.93, 28.70), "s": (0.24, 0.34), "delta": (0.41, 0.64), "n": (0.023, 0.014)}
VARYING = ("A", "alpha", "s", "delta", "n")


@study.yearly_steps()
def reproduce(folder: Path, data: Path | None, full: bool) -> Path:
    report = Report(folder, "Akbari, Tohidian, Kashiri and Mesforoush (2021): the Solow-Cobb-Douglas model of Iran")
    (file,) = study.data_files(data, IRAN_FILE)
    spec = "solow-iran" if file else "solow-iran-pwt"
    runs = study.run_configurations(report, ssm.load(spec), file, study.ELEVEN_STATES)
    _data(report, bundled=file is None)
    _configurations(report, spec, runs)
    _hidden_means(report, runs, bundled=file is None)
    _figures(report, runs)
    _next_steps(report, spec, file, runs["a"], full)
    return report.write()


def _data(report: Report, *, bundled: bool) -> None:
    report.text(
        "The study, in Persian, applies the model of Munguía, Davalos and Urzua (2019) to Iran. The filter converges "
        "over 1991-2000, is tested over 2001-2010, and then forecasts without data. It takes one Euler step a year, "
        "and so does this run; shorter steps would move the estimates a little."
    )
    report.section("Data")
    report.text(
        "**This run uses the bundled Penn World Table 9.1, not the authors' series.** It is in constant prices and "
        "ends in 2017, while theirs is in current prices, so the printed values are not comparable with these. "
        f"Pass `--data` a folder with `{IRAN_FILE}` for their series."
        if bundled
        else f"This run uses the authors' own series, `{IRAN_FILE}`, in current prices. Their capital is at most about "
        "half of one year's output and rises with prices, so it looks like a yearly flow and not a stock. Most of the "
        "growth in k is inflation, and the depreciation rate derived from it swings between 0.04 and 0.91."
    )


def _configurations(report: Report, spec: str, runs: Runs) -> None:
    ranks = report.archive("observability", ssm.observability(spec, subsets=True))["rank"]
    drift = study.score(runs["a"], "drift_mse")
    rows = [
        [
            f"({letter})",
            observed.replace(",", ", "),
            11,
            ranks.sel(subset=observed),
            study.score(runs[letter]),
            study.score(runs[letter]) / drift,
            f"{study.score(runs[letter], 'coverage'):.0%}",
        ]
        for letter, observed in study.ELEVEN_STATES.items()
    ]
    winners = sum(study.score(run) < drift for run in runs.values())
    report.section("Table 1: the configurations")
    report.table(["", "observed", "rank, printed", "rank", "forecast MSE of k", "over drift's", "in 95% band"], rows)
    report.text(
        f"Another {int((ranks == 11).sum()) - len(rows)} sets have full rank too; `observability.nc` has them all. "
        f"The study prints no forecast errors. Drift, a straight line through k, scores {drift:.4g}, and "
        f"{'all' if winners == len(rows) else winners or 'none'} of the configurations beat it."
    )


def _hidden_means(report: Report, runs: Runs, *, bundled: bool) -> None:
    rows = []
    for name, letter in study.HIDING.items():
        data, (actual, estimated) = study.actual(runs["a"], name), PRINTED[name]
        ours = study.estimated_mean(runs[letter], name, *TEST)
        windows = [] if bundled else [data.loc[1992:2010].mean(), data.mean()]
        rows.append([name, f"({letter})", estimated, ours, actual, data.loc[TEST[0] : TEST[1]].mean(), *windows])
    header = ["", "hidden in", "estimate, printed", "estimate", "actual, printed", "actual"]
    report.section("Table 2: each series from a run that never sees it")
    report.text("Means over the test period, 2001-2010.")
    report.table(header + ([] if bundled else ["actual, 1992-2010", "actual, 1991-2018"]), rows)
    data_reason = (
        "The actual means differ because the series do."
        if bundled
        else "The printed actual means are not those of the test period, as the last two columns show: k matches "
        "1992-2010, s and n match 1991-2018, and delta matches either. The printed gap in k is mostly one of windows."
    )
    report.text(
        f"{data_reason} The estimates differ also because the study gives no variances; those of the bundled spec "
        "were not fitted to its figures. Its covariance update is a misprint of the Joseph form, with inverses in "
        "place of transposes."
    )


def _figures(report: Report, runs: Runs) -> None:
    report.section("Estimates over time")
    figures = {
        "observed": (
            "Figures 2 to 5. Configuration (a), which sees every series until 2010.",
            dict.fromkeys(PRINTED, "a"),
        ),
        "hidden": ("The runs of Table 2: each series from a run that never sees it.", study.HIDING),
    }
    for name, (caption, letters) in figures.items():
        with report.figure(name, caption, 4) as panels:
            for axes, (state, letter) in zip(panels, letters.items(), strict=True):
                study.draw_estimate(axes, runs[letter], state, study.actual(runs["a"], state), TEST)
                axes.set_title(f"{state}: {study.MEANINGS[state]}, configuration ({letter})")
    report.text(
        "Left out: Figure 1, the price of the dollar, for which there is no data here, and Figure 6, which comes from "
        "the American study (`ssm reproduce munguia`)."
    )


def _next_steps(report: Report, spec: str, file: Path | None, baseline: xr.Dataset, full: bool) -> None:
    # The forecast grows so wide that sigma points and particles would reach negative capital, which has no output.
    positive: dict[str, Any] = {"extends": spec, "states": {"k": {"min": 1e-3}}}
    walks = positive | {
        "parameters": {name: {"varies": "walk", "slope_variance": None} for name in VARYING},
        "process_variance": {f"v_{name}": None for name in VARYING},
    }
    particles, seeds = (500_000, 20) if full else (50_000, 5)
    with warnings.catch_warnings():
        # The report itself says how far the particles collapsed.
        warnings.filterwarnings("ignore", "The particles collapsed", ssm.RunWarning)
        draws = [
            ssm.filter(positive, file, method="pf", particles=particles, seed=seed, smooth=seed == 0)
            for seed in range(seeds)
        ]
    runs = {
        "EKF, as in the study": baseline,
        "UKF": report.archive("next-ukf", ssm.filter(positive, file, method="ukf")),
        "particle filter, seed 0": report.archive("next-pf", draws[0]),
        "EKF, random-walk parameters": report.archive("next-walk", ssm.filter(walks, file)),
    }
    drift, data = study.score(baseline, "drift_mse"), study.actual(baseline, "k")
    rows = [
        [name, study.score(run), study.score(run) / drift, f"{study.score(run, 'coverage'):.0%}", run["loglik"]]
        for name, run in runs.items()
    ]
    errors = [study.score(run) for run in draws]
    fewest = np.median([float(run["effective_particles"].min()) for run in draws])
    report.section("The next steps that the study proposes")
    report.text(
        "It expects better results from the unscented filter, the particle filter and freer parameters. Each is tried "
        "here on the same forecast of k, from all the series until 2010, with the same variances and with k kept above "
        "zero. The freer parameters are random walks (`varies: walk`) in place of trends."
    )
    report.table(["", "forecast MSE of k", "over drift's", "in 95% band", "log-likelihood"], rows)
    report.text(
        f"The particle filter's row is one draw: over {seeds} seeds with {particles:,} particles its error runs from "
        f"{min(errors):.4g} to {max(errors):.4g}, with a median of {np.median(errors):.4g}. At its worst step a "
        f"typical run has {fewest:.1f} effective particles, because five precise series meet eleven states that "
        "barely move. Its differences from the EKF are sampling error as much as method, and one forecast of a few "
        "years cannot rank the others firmly either."
    )
    caption = (
        "The same forecast of k by each method. The particle filter's band comes from its quantiles. The others are "
        "the mean ± 1.96 standard deviations, and so may reach below zero, though capital cannot."
    )
    with report.figure("next-steps", caption, len(runs)) as grid:
        for axes, (name, run) in zip(grid, runs.items(), strict=True):
            study.draw_estimate(axes, run, "k", data, TEST)
            study.draw_drift(axes, data, TEST[1])
            axes.set(title=name, ylabel=f"k: {study.MEANINGS['k']}")
        limits = [limit for axes in grid for limit in axes.get_ylim()]
        for axes in grid:
            axes.set_ylim(min(limits), max(limits))
