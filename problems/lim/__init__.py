"""Lim, Kek and Leong (2022): R&D growth steered by LQR on an extended or unscented Kalman filter."""

from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

import ssm
from ssm.arrays import Floats
from ssm.reports.plots import style
from ssm.results.provenance import options_of_run

from ..report import Report, Runs

SEED = 1
RUNS = 1000
ALGORITHMS = {"EKF4SC": "rd-growth-ekf", "UKF4SC": "rd-growth-ukf"}
PRINTED = {"EKF4SC": (883.532125, 828.2637, 16.56527), "UKF4SC": (882.234434, 118.9337, 2.378674)}  # cost, SSE, MSE
PRINTED_END = (707.10, 438.27)  # x1 and x2, which the text gives once for both algorithms
WITHOUT_NOISE = {
    "rd-growth-printed": "LQR, the printed A and B",
    "rd-growth": "LQR, Jacobians at the initial state",
    "rd-growth-linear": "LQR, with the printed A and B as the plant too",
    "rd-growth-optimum": "true optimum",
    "rd-growth-nonnegative": "true optimum, u >= 0",
}
_STATE_WEIGHT, _OUTPUT_VARIANCE = 1e-4, 100  # as in the specs, whose weight on u is 1
_ESTIMATES: tuple[Literal["predicted", "filtered"], ...] = ("predicted", "filtered")


def reproduce(folder: Path, data: Path | None, full: bool) -> Path:
    report = Report(folder, "Lim, Kek and Leong (2022): R&D growth by EKF4SC and UKF4SC")
    report.text("Both algorithms apply LQR gains to a filter's predicted state, and score the cost on that state.")
    single = {
        name: report.archive(spec, ssm.control(spec, backend="filterpy", seed=SEED))
        for name, spec in ALGORITHMS.items()
    }
    _table(report, single)
    _ends(report, single, _fair_comparison(report, 20 * RUNS if full else RUNS))
    _without_noise(report)
    _figures(report, single)
    return report.write()


def squared_residuals(run: xr.Dataset, estimate: str) -> xr.DataArray:
    """Of the output against the predicted or filtered production, at the 50 steps that the cost counts."""
    residuals = run["observed"].sel(observation="y", drop=True) - run[f"{estimate}_mean"].sel(state="x1", drop=True)
    return residuals.isel(time=slice(-1)) ** 2


def least_squares(run: xr.Dataset) -> xr.DataArray:
    """Equation 10 at its minimum, which is the filtered state, summed over the same 50 steps."""
    run = run.isel(time=slice(-1))
    moves = run["filtered_mean"] - run["predicted_mean"]
    weighted = np.linalg.solve(run["predicted_cov"].values, moves.values[..., None])[..., 0]
    residuals = run["observed"].sel(observation="y", drop=True) - run["filtered_mean"].sel(state="x1", drop=True)
    return ((moves * weighted).sum("state") + residuals**2 / _OUTPUT_VARIANCE).sum("time") / 2


def backward_residual(run: xr.Dataset) -> Floats:
    """R u + B'p, with the costates of equation 53: p(k) = Q x(k) + A'p(k + 1), back from p = 0 at the end."""
    A, B = (np.array(options_of_run(run)[name]) for name in "AB")
    states, costates = run["predicted_mean"].values, np.zeros(run["predicted_mean"].shape)
    for k in reversed(range(len(states) - 1)):
        costates[k] = _STATE_WEIGHT * states[k] + A.T @ costates[k + 1]
    return np.asarray(run["controls"].values[:-1, 0] + costates[1:] @ B[:, 0])


def _mse(run: xr.Dataset, estimate: str) -> xr.DataArray:
    return squared_residuals(run, estimate).mean("time")


def _spread(values: xr.DataArray) -> str:
    return f"{values.mean():.5g} ± {values.std(ddof=1):.3g}"


def _table(report: Report, runs: Runs) -> None:
    rows: list[list[object]] = []
    for name, run in runs.items():
        rows.append([name, "printed", *PRINTED[name]])
        for estimate in _ESTIMATES:
            squares = squared_residuals(run, estimate)
            rows.append(
                [name, f"computed, {estimate} output", run["estimated_objective"], squares.sum(), squares.mean()]
            )
    report.section("Table 1: cost and output error")
    report.table(["algorithm", "", "cost", "SSE", "MSE"], rows, digits=7)
    report.text(
        f"The paper's settings, through filterpy, with the noise of seed {SEED} for both algorithms. The paper's own "
        "noise is unknown, so one run cannot match it; the next table shows how much runs vary."
    )


def _fair_comparison(report: Report, count: int) -> Runs:
    runs = {
        (name, feedback): ssm.control(spec, feedback=feedback, runs=count, seed=SEED)
        for feedback in _ESTIMATES
        for name, spec in ALGORITHMS.items()
    }
    ekf, ukf = (runs[name, "predicted"] for name in ALGORITHMS)
    quiet = ssm.control("rd-growth-quiet", runs=count, seed=SEED)
    for run in (ekf, ukf, quiet) if count <= RUNS else ():  # more would fill hundreds of megabytes
        report.archive(f"{run.attrs['model']}-runs", run)
    rows = [
        [*labels, *map(_spread, (run["estimated_objective"], run["objective"], *(_mse(run, e) for e in _ESTIMATES)))]
        for labels, run in {**runs, ("EKF4SC, a quarter of the noise", "predicted"): quiet}.items()
    ]
    report.section(f"A fair comparison, over {count:,} runs")
    report.text("Mean ± standard deviation. Every row has the same draws of the noise, on the compiled backend.")
    header = [
        "algorithm",
        "state fed back",
        "cost on that state",
        "cost on the plant",
        "MSE, predicted",
        "MSE, filtered",
    ]
    report.table(header, rows)
    between = [100 * float(_mse(ukf, each).mean() / _mse(ekf, each).mean() - 1) for each in _ESTIMATES]
    within = float(1 - _mse(ekf, "filtered").mean() / _mse(ekf, "predicted").mean())
    as_low = float((ekf["estimated_objective"] <= PRINTED["EKF4SC"][0]).mean())
    saving = ekf["objective"] - runs["EKF4SC", "filtered"]["objective"]
    findings = [
        "**The UKF is not 85.6% better.** Like for like, its MSE differs from the EKF's by "
        f"{between[0]:+.1g}% (predicted) and {between[1]:+.1g}% (filtered). The EKF's own filtered residual is "
        f"{within:.1%} below its predicted one, so the paper probably compares one of each. A filtered residual is "
        "small because the estimate has already seen that output.",
        "**No one noise level gives Table 1.** A quarter of the stated standard deviation gives about the printed "
        f"MSEs, but then the cost is {_spread(quiet['estimated_objective'])}. With the stated noise, {as_low:.0%} of "
        "runs cost as little as the printed 883. That figure is unexplained.",
        f"**Feeding back the filtered state** lowers the plant's cost by only {saving.mean():.2g} on average "
        f"(standard error {saving.std(ddof=1) / np.sqrt(count):.1g}).",
    ]
    report.text("\n".join(f"- {each}" for each in findings))
    _distributions(report, {"EKF4SC": ekf, "UKF4SC": ukf})
    return {"EKF4SC": ekf, "UKF4SC": ukf}


def _ends(report: Report, single: Runs, repeated: Runs) -> None:
    def figures(run: xr.Dataset) -> list[xr.DataArray]:
        return [*run["predicted_mean"].isel(time=-1).transpose("state", ...), least_squares(run)]

    rows: list[list[object]] = [["printed, for both", *(f"{each:.2f}" for each in PRINTED_END), "not printed"]]
    for name, run in repeated.items():
        rows.append([f"{name}, seed {SEED}", *figures(single[name])])
        rows.append([f"{name}, {run.sizes['run']:,} runs", *map(_spread, figures(run))])
    report.section("The final states, and the least-squares error")
    report.table(["", "final x1, predicted", "final x2, predicted", "J_lse"], rows, digits=5)
    run = repeated["EKF4SC"]
    ends, cheap = run["predicted_mean"].isel(time=-1), abs(run["estimated_objective"] - PRINTED["EKF4SC"][0]) < 25
    shares, theirs = (ends <= np.array(PRINTED_END)).mean("run").values, ends[cheap].mean("run").values
    report.text(
        f"{shares[0]:.0%} of the runs end with x1 as low as printed, and {shares[1]:.0%} with x2 as low. The "
        f"{int(cheap.sum())} runs that cost within 25 of the printed 883 end at {theirs[0]:.0f} and {theirs[1]:.0f} on "
        "average.\n\n"
        "J_lse is the weighted least-squares error of equation 10, which the paper's algorithm evaluates but does not "
        "print. It is taken at the filtered state, which minimises it, and summed over the 50 steps. Each term is then "
        "half a squared standardised innovation, so a filter that fits its noise gives 25 ± 5."
    )


def _distributions(report: Report, runs: Runs) -> None:
    caption = "The two algorithms' distributions coincide. Vertical lines mark the printed values."
    looks: list[tuple[str, Literal["stepfilled", "step"], str, str]] = [
        (style.SKY, "stepfilled", style.INK, "-"),
        (style.RED, "step", style.RED, "--"),
    ]
    with report.figure("distributions", caption, 2) as (cost, error):
        for (name, run), (colour, kind, ink, dashes) in zip(runs.items(), looks, strict=True):
            cost.hist(run["estimated_objective"], 40, range=(500, 1800), histtype=kind, color=colour, label=name)
            for estimate in _ESTIMATES:
                error.hist(_mse(run, estimate), np.geomspace(10, 700, 60).tolist(), histtype=kind, color=colour)
            for axes, value in ((cost, PRINTED[name][0]), (error, PRINTED[name][2])):
                axes.axvline(value, color=ink, linestyle=dashes, linewidth=1, label=f"printed for {name}")
        cost.set(title="cost on the predicted state", ylabel="runs")
        error.set(title="output MSE: filtered (left) and predicted (right)", ylabel="runs", xscale="log")


def _without_noise(report: Report) -> None:
    runs = {label: report.archive(spec, ssm.control(spec)) for spec, label in WITHOUT_NOISE.items()}
    rows = [
        [label, spec, run["objective"], *run["states"][-1], run["controls"][0]]
        for (label, run), spec in zip(runs.items(), WITHOUT_NOISE, strict=True)
    ]
    report.section("Without noise")
    report.table(["control", "spec", "cost", "final x1", "final x2", "first u"], rows, digits=10)
    report.text(
        "The printed matrices are Jacobians near the final state, not the initial one. Even the true optimum costs far "
        "more than 883. The cost penalises production, though the stated aim is to maximise it, and the stated bounds "
        "on u are never enforced."
    )
    with report.figure("optimum", "LQR beside the true optimum, without noise.", 3) as panels:
        for label in (label for spec, label in WITHOUT_NOISE.items() if spec != "rd-growth-linear"):
            run, dashes = runs[label], "--" if label.endswith("0") else "-"
            for axes, name in zip(panels, ("x1", "x2"), strict=False):
                axes.plot(run["time"], run["states"].sel(state=name), dashes)
                style.name_panel(axes, run, "state", name)
            panels[2].step(run["time"], run["controls"], dashes, where="post", label=label)
        panels[2].set_title("u: R&D intensity")
        for axes in panels:
            axes.set_xlabel("time")


def _figures(report: Report, runs: Runs) -> None:
    report.section("The paper's figures")
    captions = {
        "output": "Figures 1 and 2. The output and its estimates.",
        "states": "Figures 3 and 4. The predicted states, with 95% bands, and the plant's own.",
        "control": "Figures 5 and 6. R&D intensity.",
        "stationarity": "Figures 7 and 8. The stationarity residual R u + B'p. The `costates` of these runs are those "
        "of equation 55, p = S x on the predicted state. The paper's algorithms instead solve equation 53 backwards "
        "along the finished path, which is drawn too. Both residuals are zero on the linear plant without noise. "
        "Here both start far outside the paper's ±0.15, as the printed B does not fit the early states.",
    }
    for kind, caption in captions.items():
        with report.figure(kind, caption, 2) as panels:
            for axes, (name, run) in zip(panels, runs.items(), strict=True):
                _DRAW[kind](axes, run)
                axes.set(title=name, xlabel="time")


def _draw_output(axes: Axes, run: xr.Dataset) -> None:
    style.dots(axes, run["time"].values, run["observed"].values[:, 0], "observed")
    for estimate in _ESTIMATES:
        axes.plot(run["time"], run[f"{estimate}_mean"].sel(state="x1"), label=estimate, linewidth=1)
    axes.set_ylabel("y")


def _draw_states(axes: Axes, run: xr.Dataset) -> None:
    for name, colour in (("x1", style.BLUE), ("x2", style.RED)):
        one = run.sel(state=name)
        label = f"{name}: {one['state_description'].item()}, predicted"
        style.band(axes, run["time"].values, one["predicted_mean"].values, one["predicted_sd"].values, colour, label)
        dashes = "-" if name == "x1" else "--"
        axes.plot(run["time"], one["states"], dashes, color=style.INK, linewidth=0.7, label=f"the plant's {name}")


def _draw_control(axes: Axes, run: xr.Dataset) -> None:
    axes.stairs(run["controls"].values[:-1, 0], run["time"].values, baseline=None, linewidth=1.3)
    axes.set_ylabel("u")


def _draw_stationarity(axes: Axes, run: xr.Dataset) -> None:
    axes.axhspan(-0.15, 0.15, color=style.GREY, alpha=0.2, linewidth=0, label="the paper's range")
    axes.plot(run["time"], run["hamiltonian_gradient"], label="costates by equation 55")
    axes.plot(run["time"][:-1], backward_residual(run), label="costates by equation 53")
    axes.set_ylabel("∂H/∂u")


_DRAW = {"output": _draw_output, "states": _draw_states, "control": _draw_control, "stationarity": _draw_stationarity}
