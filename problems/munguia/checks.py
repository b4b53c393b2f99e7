"""Two side results of Munguía, Davalos and Urzua (2019): the steady state, and Cobb and Douglas's own data."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import ssm
from ssm.reports.plots import style

from ..report import Report
from ..solow_study import MEANINGS, estimated_mean
from .printed import LEAST_SQUARES

COBB_DOUGLAS_FILE = "cobb_douglas_1928.csv"


def steady_state(report: Report, run: xr.Dataset, year: int, output_per_capital: float) -> None:
    """With the parameters frozen at their estimates for one year."""
    values = {
        name: float(run["filtered_mean"].sel(time=year, state=name)) for name in ("A", "alpha", "s", "delta", "n")
    }
    values["s"] *= output_per_capital
    saved, decay, alpha = values["s"] * values["A"], values["delta"] + values["n"], values["alpha"]
    steady, rate = (saved / decay) ** (1 / alpha), -alpha * decay

    paths = {}
    for name, share in {"near-zero": 1e-3, "below": 0.5, "above": 2.0}.items():
        time = {"scheme": "rk4", "step": 0.5, "start": 0, "end": round(-20 / rate)}
        model = {"extends": "solow", "time": time, "states": {"k": share * steady}}
        simulated = report.archive(f"steady-state-{name}", ssm.simulate(model, parameters=values, noise=False))
        paths[name] = simulated["states"].sel(state="k").to_series()
    gap = (paths["above"] - steady).loc[-8 / rate : -12 / rate]

    report.section("The steady state and its stability")
    report.text(
        "Section 2 says that capital rests at 0, which is unstable, and at one stable level; it prints no figures. "
        "That level is (s A / (delta + n))^(1/alpha), and a small gap to it changes at the rate -alpha (delta + n). "
        f"Here the parameters stay at the estimates of (a) for {year}, when k was "
        f"{float(run['filtered_mean'].sel(time=year, state='k')):.3f}."
    )
    rows = [[f"steady state, from {name.replace('-', ' ')}", steady, path.iloc[-1]] for name, path in paths.items()]
    rows.append(["rate of approach, per year", rate, np.polyfit(gap.index, np.log(gap), 1)[0]])
    report.table(["", "formula", "simulated"], rows, digits=5)
    caption = f"Capital leaves 0 and settles at the steady state; a small gap halves in {np.log(2) / -rate:.0f} years."
    with report.figure("steady-state", caption, 2) as (flows, approach):
        k = steady * np.linspace(0, np.sqrt(2), 200) ** 2
        flows.plot(k, saved * k ** (1 - alpha), color=style.GREEN, label="saving")
        flows.plot(k, decay * k, color=style.RED, label="depreciation and labour growth")
        flows.plot(steady, decay * steady, "o", color=style.INK, ms=4)
        flows.set(title="What adds to k and what takes from it, per year", xlabel="k")
        for path in paths.values():
            approach.plot(path.loc[: -6 / rate], color=style.BLUE)
        approach.axhline(steady, color=style.INK, linestyle=":", linewidth=0.9, label="steady state")
        approach.set(title="k from three starts", xlabel="years")


def cobb_douglas(report: Report, file: Path | None) -> None:
    report.section("Cobb and Douglas's data: the filter against least squares")
    if file is None:
        report.text(f"Left out: these series are not bundled. Pass `--data` a folder with `{COBB_DOUGLAS_FILE}`.")
        return
    models = {
        labour: {"extends": "cobb-douglas", "data": {"columns": {"k": f"C / {labour}", "y": f"P / {labour}"}}}
        for labour in ("L", "L_stewart")
    }
    runs = {labour: report.archive(f"cobb-douglas-{labour}", ssm.filter(each, file)) for labour, each in models.items()}
    # The paper's own model, given the same freedom in its first year.
    trending = {
        "extends": "solow-9",
        "parameters": {"A": {"variance": 1e-2}, "alpha": {"variance": 0.25}},
        "process_variance": {"k": 1e-2},
        "observation_variance": {"y": 3e-3},
        "data": models["L_stewart"]["data"],
    }
    drifting = report.archive("cobb-douglas-trends", ssm.filter(trending, file, observe=["k", "y"]))

    def last_ten_years(run: xr.Dataset) -> list[float]:
        return [estimated_mean(run, name, 1913, 1922) for name in LEAST_SQUARES]

    fits = {labour: _least_squares(run["observed"].to_pandas()) for labour, run in runs.items()}
    rows = [
        ["least squares, printed", "", *LEAST_SQUARES.values()],
        *(["least squares", labour, *fit.values()] for labour, fit in fits.items()),
        *(["EKF, constant A and alpha", labour, *last_ten_years(run)] for labour, run in runs.items()),
        ["EKF, A and alpha with trends", "L_stewart", *last_ten_years(drifting)],
    ]
    report.table(["method", "labour index", *LEAST_SQUARES], rows, digits=6)
    report.text(
        "The printed regression comes from `L_stewart`, the labour index in Stewart's calculus textbook, and not from "
        "Cobb and Douglas's own `L`. The EKF rows are means over 1913-1922. The filter takes alpha from 0.5 to near "
        "the regression's value only if A and alpha are constant. With the paper's trends it does not: k rises "
        "steadily, so 24 years cannot tell a drift in A from a different alpha."
    )
    caption = "Figure 4. The filter with constant A and alpha on `L_stewart`, beside least squares."
    with report.figure("cobb-douglas", caption, 2) as panels:
        for axes, (name, fitted) in zip(panels, fits["L_stewart"].items(), strict=True):
            state = runs["L_stewart"].sel(state=name)
            mean, sd = state["filtered_mean"].values, state["filtered_sd"].values
            style.band(axes, state["time"].values, mean, sd, style.BLUE, "filtered, 95% band")
            axes.axhline(fitted, color=style.INK, linestyle="--", linewidth=0.9, label="least squares")
            axes.set_title(f"{name}: {MEANINGS[name]}")


def _least_squares(data: pd.DataFrame) -> dict[str, float]:
    """Equation 25, per worker: log y = log A + (1 - alpha) log k."""
    slope, intercept = np.polyfit(np.log(data["k"]), np.log(data["y"]), 1)
    return {"alpha": 1 - slope, "A": np.exp(intercept)}
