"""What `make demo` runs: a forecast of every country, and a paper's model of the United States.

python -m ssm.problems.demo FOLDER
"""

import sys
from pathlib import Path

import xarray as xr

import ssm
from ssm.errors import listing
from ssm.reports.summaries.text import prose

_ORIGIN = 2002  # the forecaster's values were estimated from the years up to this one


def world(run: xr.Dataset) -> str:
    ratio = run["forecast_mse"] / run["drift_mse"]
    lines = [
        f"A Solow growth model sees each country of the Penn World Table up to {_ORIGIN}, and forecasts it to "
        f"{run['time'].max():.0f}. Its rival is drift, a straight line through the country's own past."
    ]
    for name, meaning in (("log_k", "capital per worker"), ("log_y", "output per worker")):
        own = ratio.sel(observation=name).dropna("series")
        wins = int((own < 1).sum())
        lines.append(
            f"- For {meaning}, it beats drift in {wins} countries and loses in {len(own) - wins}. "
            f"In the median country its squared error is {own.median():.2f} of drift's, and its 95% bands hold "
            f"{run['coverage'].sel(observation=name).mean():.0%} of the outcomes."
        )
    return prose(*lines)


def united_states(run: xr.Dataset) -> str:
    productivity = run["smoothed_mean"].sel(state="A", time=run["innovation"].dropna("time", how="all")["time"])
    first, last = productivity[0], productivity[-1]
    losing = run["observation"].values[(run["forecast_mse"] > run["drift_mse"]).values]
    return prose(
        "The model of Munguía, Davalos and Urzua (2019) lets every parameter follow a trend, and a filter tracks them.",
        f"- It recovers productivity, which no table measures: that grew by {last / first - 1:.0%} from "
        f"{first['time']:.0f} to {last['time']:.0f}.",
        "- It extends those trends for ever, which is a poor way to forecast. "
        f"After {last['time']:.0f} it loses to drift for {len(losing)} of its {run.sizes['observation']} series "
        f"({listing(losing)}).",
    )


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for title, spec, until, describe in (
        ("Every country", "solow-world", _ORIGIN, world),
        ("The United States", "solow-us", 2000, united_states),
    ):
        print(f"{title}: ssm filter {spec} --until {until}", flush=True)
        run, archive, page = ssm.filter(spec, until=until), folder / f"{spec}.nc", folder / f"{spec}.html"
        ssm.save(run, archive)
        ssm.report(archive, page)
        print(f"{describe(run)}\nOpen {page} in a browser. The run is archived in {archive}.\n", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "demo"))
