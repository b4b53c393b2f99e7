"""Kabanikhin, Krivorotko, Bektemessov, Bektemessov and Zhang: a production function from the spatial Solow model."""

import importlib.util
import os
from pathlib import Path

import numpy as np

import ssm

from ..report import Report
from . import figures, local, study
from .figures import Printed, Results
from .study import Effort, Experiment

MAIN, UNEVEN = Experiment(5, 6, 0.1), Experiment(5, 6, 0.1, "spatial-uneven")
DIFFUSING = Experiment(5, 6, 0.1, "spatial-technology")
TABLE_1: Printed = {
    Experiment(3, 2, 0.1): {"delta": 0.171, "rho": 0.024, "J": 0.102},
    Experiment(4, 4, 0.1): {"delta": 0.053, "rho": 0.015, "J": 0.479},
    MAIN: {"delta": 0.02, "rho": 0.004, "J": 0.293},
    Experiment(13, 10, 0.1): {"delta": 0.01, "rho": 0.006, "J": 0.199},
}
TABLE_2: Printed = {
    Experiment(5, 6, 0): {"alpha1": 0.00057, "alpha2": 0.00057, "p": 3.9226, "delta": 0.005},
    Experiment(5, 6, 0.05): {"alpha1": 0.00048, "alpha2": 0.00048, "p": 4.0202, "delta": 0.019},
    MAIN: {"alpha1": 0.00036, "alpha2": 0.00036, "p": 4.1806, "delta": 0.02},
}
TABLE_3: Printed = {
    Experiment(5, 6, noise, UNEVEN.spec): dict(zip([*study.NAMES, "delta", "rho", "J"], values, strict=True))
    for noise, values in {
        0: (0.00055, 0.00055, 3.9409, 0.005, 0.001, 9e-5),
        0.05: (0.00065, 0.00064, 3.843, 0.02, 0.005, 0.038),
        0.1: (0.00018, 0.00018, 4.5525, 0.05, 0.009, 0.118),
    }.items()
}
_SYMBOLS = {"delta": "max|δ|", "rho": "ρ"}


def reproduce(folder: Path, data: Path | None, full: bool) -> Path:
    """The paper's data are synthetic, so `data` is not used."""
    workers = min(os.cpu_count() or 1, 64 if full else 4) if importlib.util.find_spec("distributed") else None
    return write(folder, Effort(seeds=21, restarts=1000 if full else 4, starts=10, options={"workers": workers}))


def write(folder: Path, effort: Effort) -> Path:
    report = Report(folder, "Kabanikhin et al.: inverting the spatial Solow model by differential evolution")
    results = {experiment: study.fit(experiment, effort) for experiment in {**TABLE_1, **TABLE_2, **TABLE_3}}
    for experiment, fits in results.items():
        report.archive(experiment.name, fits.seeds)
        report.archive(f"{experiment.name}-restarts", fits.restarts)
    _introduction(report, effort)
    _even(report, results)
    _uneven(report, results)
    _diffusing(report, results, effort)
    _differences(report, results)
    _admissibility(report, results)
    _sensitivity(report, results[MAIN], effort)
    local.compare(report, MAIN, effort)
    return report.write()


def _introduction(report: Report, effort: Effort) -> None:
    report.text(
        "Capital diffuses between regions under the production function q = alpha1 k^p / (1 + alpha2 k^p), which is "
        "to be recovered from measurements at M places and N times, with relative noise ε. δ is the true q less the "
        "fitted one, for k from 0 to 20; ρ is the relative error of the whole field; J is the mean squared misfit. "
        "The true parameters are 0.0005, 0.0005 and 4."
    )
    report.text(
        f"Each table gives the **median**, with the 10% and 90% points, over {effort.seeds} data sets that differ in "
        "their noise, searched in logarithms and polished. Beside it is the paper's own estimator on the first data "
        f"set: the **mean of {effort.restarts:,} restarts**, on a linear scale and unpolished. The paper takes "
        "1,000, as does `--full`."
    )
    figures.truth(report, MAIN, 1)


def _table(report: Report, title: str, printed: Printed, results: Results) -> None:
    rows = []
    for experiment, values in printed.items():
        fits, label = results[experiment], [f"{experiment.places}, {experiment.times}", f"{experiment.noise:g}"]
        for name, value in values.items():
            digits = 3 if name == "p" else 2
            ours = [study.spread(fits.scores[name], digits), f"{fits.mean[name]:.{digits}g}"]
            rows.append([*label, _SYMBOLS.get(name, name), f"{value:g}", *ours])
            label = ["", ""]
    report.section(title)
    report.table(["M, N", "ε", "", "printed", "median (10% to 90%)", "mean of restarts"], rows)


def _even(report: Report, results: Results) -> None:
    _table(report, "Table 1: the number of measurements", TABLE_1, results)
    _table(report, "Table 2: the level of noise", TABLE_2, results)
    caption = (
        "Figure 2. The error of q, for each number of measurements and level of noise. The paper draws one data set "
        "for each. These are all of ours, as any one may be several times better or worse than the median."
    )
    with report.figure("figure-2", caption, 6) as panels:
        figures.shortfalls(panels, results, {**TABLE_1, **TABLE_2})
    figures.profiles(report, MAIN, results[MAIN], 3)


def _uneven(report: Report, results: Results) -> None:
    _table(report, "Table 3: uneven technology", TABLE_3, results)
    report.text("The paper only draws its A(x). This is 1 + 0.25 cos(2πx), so the table is alike and not the same.")
    figures.truth(report, UNEVEN, 5)
    even, uneven = (study.spread(results[each].scores["delta"]) for each in (MAIN, UNEVEN))
    caption = (
        "Figure 6. The recovered q with uneven technology, and its error on the scale of Figure 2. At ε = 0.1, "
        f"max\\|δ\\| is {uneven} here, and {even} with even technology."
    )
    with report.figure("figure-6", caption, 4) as (first, *panels):
        figures.recovered(first, results[UNEVEN])
        figures.shortfalls(panels, results, TABLE_3)
    figures.profiles(report, UNEVEN, results[UNEVEN], 7)


def _diffusing(report: Report, results: Results, effort: Effort) -> None:
    report.section("Equation 15: technology that diffuses")
    report.text(
        "The paper lets technology follow ∂A/∂t = ΔA + g A with closed ends, but its experiments keep A fixed, so it "
        "prints no result for this. The spec `spatial-technology` solves both equations together. Its g of 0.02 and "
        "its first A, which is that of Table 3, are ours. Diffusion evens A out long before the first measurement."
    )
    figures.diffusing(report, report.archive(DIFFUSING.spec, ssm.simulate(DIFFUSING.spec, noise=False)))
    run, scores = study.over_seeds(DIFFUSING, effort.seeds, **effort.options)
    report.archive(DIFFUSING.name, run)
    cases = {"even": results[MAIN].scores, "uneven": results[UNEVEN].scores, "by equation 15": scores}
    rows = [[label, *(study.spread(each[name]) for name in ("delta", "rho", "J"))] for label, each in cases.items()]
    report.text("The median (10% to 90%) at M = 5, N = 6 and ε = 0.1, when the equation of A is known:")
    report.table(["technology", *_SYMBOLS.values(), "J"], rows)


def _differences(report: Report, results: Results) -> None:
    fits, printed = results[MAIN], TABLE_1[MAIN]
    count = MAIN.places * MAIN.times
    expected = float((MAIN.noise**2 * MAIN.sample(study.field(MAIN.spec)) ** 2).mean()) * (count - 3) / count
    generations = int(np.median(fits.seeds["misfit_history"].count("generation"))) - 1
    reasons = [
        f"**Noise.** At ε = 0.1 the best fit to {count} measurements leaves a J of about {expected:.2g}. The printed "
        f"{printed['J']} suggests an ε of about {MAIN.noise * np.sqrt(printed['J'] / expected):.2g}, or a lucky draw: "
        f"{(fits.scores['J'] <= printed['J']).sum()} of {len(fits.scores)} data sets here fit as well. The paper uses "
        "one data set, and gives no seed.",
        "**Restarts.** Averaging them removes the scatter of the search, and none of the noise in the data: at "
        f"ε = 0.1 the restarts' p has a standard deviation of {fits.restarts['restart_estimate'][:, 2].std():.1g}, "
        f"against {fits.scores['p'].std():.2g} between data sets.",
        "**Stopping.** The paper stops at J < 0.0001, which is why its estimates miss even without noise, and which "
        "noisy data never reach. These searches also stop on stagnation: at ε = 0.1 after about "
        f"{generations} generations, of the 5,000 allowed.",
        "**What the paper leaves open.** The search bounds, the exact places of measurement and the ghost node at each "
        "end are ours. Its backward difference is taken to be implicit in the diffusion alone. Its search, though "
        "called regularised, has no penalty.",
    ]
    report.section("Why the tables differ")
    report.text("\n".join(f"- {reason}" for reason in reasons))


def _admissibility(report: Report, results: Results) -> None:
    slope, rows = study.production(study.solow())[1], []
    for experiment, fits in results.items():
        counts = (fits.scores["admissible"].sum(), study.on_a_bound(fits.seeds).sum())
        slopes = (study.spread(fits.scores[name]) for name in ("steepest", "last slope"))
        rows.append([experiment.name, *(f"{each:.0f} of {len(fits.scores)}" for each in counts), *slopes])
    report.section("Is the fitted q admissible?")
    report.text(
        "The paper admits a q with p > 1 that starts at 0, never falls and has a bounded slope. It also asks that q be "
        "flat beyond some capital, which no q of this form quite is. "
        f"The true slope peaks at {slope.max():.2g}, and is {slope[-1]:.2g} at k = 20."
    )
    report.table(["experiment", "admissible", "on a search bound", "steepest slope", "slope at k = 20"], rows)


def _sensitivity(report: Report, fits: study.Fits, effort: Effort) -> None:
    model, scores = study.solow(), fits.scores
    slopes = study.production(model, (), np.array(figures.LEVELS))[2:].T / study.depreciation()
    report.section("Sensitivity")
    report.text(
        "The derivatives of the growth term g = A q / 0.05 - k at the true parameters, and in brackets each times its "
        "parameter. The paper prints the one by p with the wrong sign. Unscaled, the alphas dominate only because they "
        "are small numbers; per relative change, p matters at least as much at each of these levels."
    )
    rows = [
        [level, *(f"{slope:.3g} ({slope * value:.2g})" for slope, value in zip(row, model.values, strict=False))]
        for level, row in zip(figures.LEVELS, slopes, strict=True)
    ]
    report.table(["k", *(f"by {name}" for name in study.NAMES)], rows)
    figures.gradients(report)
    run = report.archive("first-data-set", study.invert({"extends": MAIN.spec}, study.table(MAIN.measured(0))))
    errors = run["standard_error"].values
    weakest = np.abs(run["estimate_cov"].values / np.outer(errors, errors)).min()
    report.text(
        "The measurements barely separate the three: on the first data set, their weakest correlation is "
        f"{weakest:.4f} in size. Over the data sets alpha2 is {study.spread(scores['alpha2'])}, but alpha1 / alpha2 "
        f"is {study.spread(scores['alpha1'] / scores['alpha2'], 3)} for a true 1, and alpha2^(-1/p) is "
        f"{study.spread(scores['alpha2'] ** (-1 / scores['p']), 3)} for a true {2000**0.25:.3g}."
    )
    figures.valley(report, scores)
    report.plot("first-data-set", run, "The standard plot of `invert`, on the first data set.")
    _, logged = study.over_seeds(MAIN, effort.seeds, misfit="log1p", **effort.options)
    report.text(
        "The noise is proportional to k, so plain squares listen too much to the richest regions. The misfit `log1p` "
        f"takes max\\|δ\\| from {study.spread(scores['delta'])} to {study.spread(logged['delta'])}."
    )
