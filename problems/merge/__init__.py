"""The optimal control of one region of the MERGE energy-economy model."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import ssm
from ssm.reports.plots import style

from ..report import Report, Runs

VARIANTS = {
    "merge-discrete": "the paper's scheme, controls on bounds",
    "merge-discrete-free": "the paper's scheme, controls free",
    "merge-switch": "continuous, best single switch",
    "merge": "continuous optimum",
}
# The paper's own result is drawn as rings on top, as other variants pass through the same points.
_LOOKS: dict[str, dict[str, Any]] = {
    "merge-discrete": {"color": style.INK, "ls": "", "marker": "o", "ms": 4.5, "mfc": "none", "mew": 1, "zorder": 3},
    "merge-discrete-free": {"color": style.BLUE, "lw": 1.1},
    "merge-switch": {"color": style.GREEN, "lw": 3, "alpha": 0.4, "zorder": 1},
    "merge": {"color": style.RED, "lw": 1.1, "ls": "--"},
}


def reproduce(folder: Path, data: Path | None, full: bool) -> Path:
    report = Report(folder, "Optimal control of a region of the MERGE model")
    report.text(
        "A region chooses investment u and new electric and non-electric energy, v and w, over 2010-2020, to maximise "
        "discounted log consumption."
    )
    runs = {spec: report.archive(spec, ssm.control(spec)) for spec in VARIANTS if spec != "merge"}
    runs["merge"] = report.archive("merge", ssm.control("merge", method="pontryagin"))
    _optima(report, runs)
    _figures(report, runs)
    _positivity(report)
    _formula_18(report)
    _reduced(report, runs["merge"], 10_000 if full else 1000)
    return report.write()


def _parameters() -> dict[str, float]:
    return {each.name: each.value for each in ssm.load("merge").parameters}


def consumption_bound() -> float:
    """Theorem 3.2: the least output, less the most investment and the highest energy costs."""
    controls, p = ssm.load("merge").controls, _parameters()

    def held_at(side: str) -> xr.DataArray:
        guesses = {each.name: {"guess": getattr(each, side)} for each in controls}
        return ssm.simulate({"extends": "merge", "controls": guesses}, noise=False)["states"]

    least, most = held_at("lower").min("time"), held_at("upper").max("time")
    costs = p["g"] * most.sel(state="E") + p["h"] * most.sel(state="N")
    return float(least.sel(state="Y") - controls[0].upper - p["net_exports"] - costs)


def best_energy(u: float) -> dict[str, tuple[float, float]]:
    """The v and w at which H is stationary, by formula (18) as printed and as corrected."""
    p = _parameters()
    a, b, g, h, alpha, beta, rho = (p[name] for name in ("a", "b", "g", "h", "alpha", "beta", "rho"))
    ratio, labour = (1 - beta) * g / (beta * h), p["labour"] ** (1 - alpha)
    tilde = (g / (b * beta)) ** (1 / (1 - rho)) * ratio ** (-rho * (1 - beta) / (1 - rho)) - b * ratio ** (1 - beta)
    printed = a ** (1 / rho) * u * labour * tilde
    B = b * ratio ** (rho * (1 - beta))
    D = (g / (beta * B)) ** (rho / (1 - rho)) - B
    corrected = (a / D) ** (1 / rho) * u**alpha * labour
    return {"printed": (printed, ratio * printed), "corrected": (corrected, ratio * corrected)}


def _optima(report: Report, runs: Runs) -> None:
    rows = []
    for spec, run in runs.items():
        u, end = run["controls"].sel(control="u").dropna("time"), run["states"][-1].sel(state=["Y", "K"])
        switch = run["switch_times"].sel(control="u")[0]
        rows.append([VARIANTS[spec], spec, run["objective"], *end, f"{u[0]:.6g} to {u[-1]:.6g}", switch])
    report.section("The paper's solution, and the true optimum")
    report.table(["", "spec", "J", "Y in 2020", "K in 2020", "u", "u reaches its lower bound"], rows, digits=10)
    claimed = runs["merge-discrete"]
    report.text(
        "The first row is the paper's result: u at its upper bound until 2018 and then at its lower, with v and w at "
        "their upper bounds throughout, as they are in every row. The paper compares all the combinations; here a "
        "mixed-integer solver finds the best. It prints no value of J.\n\n"
        "**The optimum is not bang-bang.** Assertion 3.3 shows only that ∂H/∂u cannot vanish all the way to the end. "
        "H is strictly concave in u, and the best u lies between its bounds until the last year. In the paper's own "
        f"scheme, staying on the bounds loses {claimed['unrestricted_objective'] - claimed['objective']:.4f}.\n\n"
        "That scheme scores each year at its end, when output is higher, so its J is higher than the continuous "
        "rows'. The l(t) in the consumption of Problem P2 and of the algorithm is a misprint for net exports."
    )


def _figures(report: Report, runs: Runs) -> None:
    caption = (
        "Figures 1 to 3 are the top row, and the rings are the paper's own result. Every variant has the same energy "
        "controls, so only the time step separates E and N; the variants differ in investment, below. The paper also "
        "draws MERGE's basic scenario and an IMF forecast, whose numbers it does not give."
    )
    claimed = runs["merge-discrete"]["states"].sel(state="Y")
    with report.figure("paths", caption, 6) as (*panels, investment, gap):
        for spec, run in runs.items():
            look, own = _LOOKS[spec], spec == "merge-discrete"
            for axes, name in zip(panels, "YENK", strict=True):
                axes.plot(run["time"], run["states"].sel(state=name), **look)
                style.name_panel(axes, run, "state", name)
            u = run["controls"].sel(control="u")
            held, drawstyle = u.fillna(u.shift(time=1)), "steps-post" if u[-1].isnull() else "default"
            label = "the paper's result" if own else VARIANTS[spec]
            investment.plot(run["time"], held, label=label, drawstyle=drawstyle, **look)
            if own:
                investment.plot(run["time"], held, color=style.INK, lw=0.7, drawstyle=drawstyle, zorder=3)
            output = np.interp(claimed["time"], run["time"], run["states"].sel(state="Y"))
            gap.plot(claimed["time"], 100 * (output / claimed - 1), **look)
        investment.set(title="u: investment", ylabel="trillion USD a year")
        gap.set(title="Y, against the paper's result", ylabel="difference, %")


def _positivity(report: Report) -> None:
    report.section("Theorem 3.2: consumption stays positive")
    report.text(
        f"For the paper's numbers the theorem's lower bound on consumption is {consumption_bound():.9f}. It is "
        "positive, so the logarithm is defined under every admissible control."
    )


def _formula_18(report: Report) -> None:
    u, v, w = ssm.load("merge").controls
    free = report.archive("merge-free-energy", ssm.control("merge-free-energy"))
    rows: list[list[object]] = [[label, *values] for label, values in best_energy(u.upper).items()]
    rows.append(["the solver, with no upper bounds on v and w", *free["controls"][0].sel(control=["v", "w"])])
    report.section("Formula (18): the best energy for a given investment")
    report.table([f"at u = {u.upper:g}", "v", "w"], [*rows, ["upper bound", v.upper, w.upper]], digits=8)
    report.text(
        "The printed formula gives negative energy. Setting ∂H/∂v and ∂H/∂w to zero gives "
        "v = (a/D)^(1/ρ) u^α l^(1-α) and w = r v, where r = (1-β)g/(βh), B = b r^(ρ(1-β)) and "
        "D = (g/(βB))^(ρ/(1-ρ)) - B. Both exceed their upper bounds, which is why they stay on them."
    )


def _reduced(report: Report, whole: xr.Dataset, intervals: int) -> None:
    reduced = report.archive("merge-reduced", ssm.control("merge-reduced"))
    direct = report.archive("merge-direct", ssm.control("merge", intervals=intervals))
    runs = {"P2 by pontryagin": reduced, "P1 by pontryagin": whole, f"P1 by direct, {intervals:,} intervals": direct}
    rows = [
        [
            label,
            run["objective"],
            run["controls"][0, 0],
            *run["costates"][:, 0].sel(time=[2010, 2015], method="nearest"),
        ]
        for label, run in runs.items()
    ]
    report.section("Problem P2, by the maximum principle")
    report.text("P2 keeps one state, Z = Y - gE - hN. Its costate ψ is that of Y in the full problem, P1.")
    report.table(["", "J", "u in 2010", "ψ in 2010", "ψ in 2015"], rows, digits=10)
    report.text(f"```text\n{ssm.summary(reduced)}\n```")
    report.plot("merge-reduced", reduced, "The solution of the boundary-value problem (17).")
