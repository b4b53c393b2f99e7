"""Estimates the spec `solow-world` from the Penn World Table up to 2002, and scores it beside `solow-forecast`.

    python -m ssm.problems.forecaster [--spec FILE] [--later]

Only `--later` reads a row after 2002. See docs/forecaster.md.
"""

import argparse
import re
import warnings
from collections.abc import Iterator
from importlib import resources
from pathlib import Path

import pandas as pd
import xarray as xr
from scipy.optimize import brentq

import ssm
from ssm.results.files import write_text

SPEC, RIVAL = "solow-world", "solow-forecast"
FIRST, LAST_SEEN, LAST = 1970, 2002, 2017
ORIGINS = list(range(1977, 1998))


def table(last: int, *, complete: bool = True) -> pd.DataFrame:
    """The rows up to `last` of the countries that lack nothing by then, or else of the others."""
    rows = pd.read_csv(str(resources.files("ssm.datasets") / "pwt91.csv"))
    rows = rows[rows["year"].between(FIRST, last)].dropna(subset=["rgdpna", "rnna", "emp", "delta"])
    return rows[(rows.groupby("countrycode")["year"].transform("size") == last - FIRST + 1) == complete]


def estimate(last: int = LAST_SEEN) -> tuple[xr.Dataset, float, dict[str, float]]:
    """The pooled fit, the factor on its variances at which the backtests' bands hold 95%, and the values that result.

    A few wars and breaks in the data swell the fitted variances, and so the bands of all countries. One factor on all
    the variances narrows those, and leaves the forecasts nearly as they were.
    """
    rows, origins = table(last), list(range(ORIGINS[0], last - 4))
    start = {each.name: float(f"{each.value:.0e}") for each in ssm.load(SPEC).estimated}  # the first digit, no more
    fit = ssm.fit(SPEC, rows, parameters=start, pooled=True, smooth=False, covariance="diagonal")

    def values(factor: float) -> dict[str, float]:
        found = {str(name): value for name, value in fit["estimate"].to_series().items()}
        return {name: float(f"{x * factor ** name.endswith('_variance'):.4g}") for name, x in found.items()}

    def excess(factor: float) -> float:
        return float(backtest(SPEC, rows, origins, values(factor))["coverage"].mean()) - 0.95

    factor = round(brentq(excess, 0.25, 4, xtol=0.002), 2)
    return fit, factor, values(factor)


def backtest(spec: str, rows: pd.DataFrame, origins: list[int], parameters: dict[str, float] | None) -> xr.Dataset:
    run = ssm.filter(spec, rows, parameters=parameters, until=[*origins], smooth=False, covariance="diagonal")
    return run[["forecast_mse", "drift_mse", "coverage", "crps"]].sel(observation=["log_k", "log_y"]).mean("origin")


def spec_text(estimates: dict[str, float]) -> str:
    text = (resources.files("ssm.problems") / "specs" / f"{SPEC}.yaml").read_text(encoding="utf-8")
    for name, value in estimates.items():
        text = re.sub(rf"(?m)^(  {name}: {{value: )[^,]+", rf"\g<1>{value:g}", text)
    return text


def scores(spec: str, rows: pd.DataFrame, origins: list[int], parameters: dict[str, float] | None = None) -> str:
    """A row's cells: for capital and then output, the ratio to drift, the share that beat it, coverage and CRPS."""
    run, cells = backtest(spec, rows, origins, parameters).dropna("series"), []
    for one in (run.sel(observation=name) for name in run["observation"].values):
        ratio = one["forecast_mse"] / one["drift_mse"]
        figures = ratio.median(), (ratio < 1).mean(), one["coverage"].mean(), one["crps"].mean()
        cells.append("{:.3f} | {:.0%} | {:.1%} | {:.4f}".format(*map(float, figures)))
    return f"| `{spec}` | {' | '.join(cells)} |"


def early_scores(estimates: dict[str, float]) -> Iterator[str]:
    rows = table(LAST_SEEN)
    for label, origins, own in (
        ("1977 to 1997", ORIGINS, estimates),
        ("1990, 1993, 1996", [1990, 1993, 1996], estimate(1990)[2]),
    ):
        yield f"| {label} {scores(SPEC, rows, origins, own)}"
        yield f"| {label} {scores(RIVAL, rows, origins)}"


def later_scores(estimates: dict[str, float] | None = None) -> Iterator[str]:
    for complete in (True, False):
        rows = table(LAST, complete=complete)
        years = rows.groupby("countrycode")["year"]
        rows = rows[(years.transform("min") < LAST_SEEN) & (years.transform("max") > LAST_SEEN)]
        label = f"{rows['countrycode'].nunique()} {'complete' if complete else 'others'}"
        yield f"| {label} {scores(SPEC, rows, [LAST_SEEN], estimates)}"
        yield f"| {label} {scores(RIVAL, rows, [LAST_SEEN])}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--spec", type=Path, metavar="FILE", help="write the spec with these estimates")
    parser.add_argument("--later", action="store_true", help=f"also score the years after {LAST_SEEN}")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", ".*period before this row is skipped")  # a few of the other countries have gaps
    fit, factor, values = estimate()
    print(f"{ssm.summary(fit)}\n\nThe spec takes these variances times {factor}.")
    if arguments.spec:
        write_text(arguments.spec, spec_text(values))
    print("\nFor log_k, then log_y: median MSE over drift's, share that beat drift, share in the 95% band, mean CRPS")
    print(f"\nUp to {LAST_SEEN}, by origins", *early_scores(values), sep="\n")
    if arguments.later:
        print(f"\n{LAST_SEEN + 1} to {LAST}, by countries", *later_scores(values), sep="\n")


if __name__ == "__main__":
    main()
