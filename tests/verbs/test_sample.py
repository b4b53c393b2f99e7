"""The verb `sample`: mixtures, scores, panels, warnings and what becomes of a run."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import ssm
from ssm.methods.posterior import predictive

pytestmark = pytest.mark.filterwarnings("ignore::ssm.RunWarning")
SHORT = {"sampler": "metropolis", "chains": 2, "draws": 6, "warmup": 20, "seed": 0}
NILE = {
    "extends": "nile",
    "parameters": {"level_variance": {"prior": "lognormal(7, 1)"}, "flow_variance": {"prior": "lognormal(9, 1)"}},
    "definitions": {"twice": "2 * level", "ratio": "level_variance / flow_variance"},
}
STRUCTURAL = {
    "format": 1,
    "components": {"level": "level", "noise": {"kind": "arima", "order": [1, 0, 0]}},
    "observations": {"y": "level + noise"},
    "data": {"series": "unit", "time": "year"},
}


@pytest.fixture(scope="module")
def panel():
    y = np.random.default_rng(0).normal(size=(3, 20)).cumsum(axis=1)
    table = pd.DataFrame({"unit": np.repeat(["a", "b", "c"], 20), "year": np.tile(np.arange(20), 3), "y": y.ravel()})
    return table.iloc[3:]


def at_draws(run, **options):
    names, draws = run["parameter"].values.tolist(), run["posterior"].values.reshape(-1, run.sizes["parameter"])
    runs = [
        ssm.filter(NILE, parameters=dict(zip(names, each, strict=True)), backend="numba", **options) for each in draws
    ]
    return xr.concat(runs, "draw")


def test_states_forecasts_and_scores_are_the_mixture_of_the_filters():
    options = {"until": 1960, "derived": ["twice", "ratio"]}
    run = ssm.sample(NILE, **SHORT, **options)
    each = at_draws(run, **options)
    for mean, sd in [
        ("smoothed_mean", "smoothed_sd"),
        ("predicted_observation", "predicted_observation_sd"),
        ("derived", "derived_sd"),
    ]:
        assert_allclose(run[mean], each[mean].mean("draw"))
        assert_allclose(run[sd] ** 2, (each[sd] ** 2).mean("draw") + each[mean].var("draw"))
    assert_allclose(run["filtered_cov"][:, 0], run["filtered_sd"] ** 2)
    parts = stats.norm(*(each[name].values[:, -10:] for name in ("predicted_observation", "predicted_observation_sd")))
    quantiles, y = run["predicted_observation_quantile"].values[-10:, 0], run["observed"].values[-10:]
    assert_allclose(parts.cdf(quantiles).mean(axis=0), np.tile(run["quantile"], (10, 1)), atol=1e-6)
    x = np.linspace(-2500, 2500, 20001)
    below = parts.cdf(y + (x[1:] + x[:-1]) / 2).mean(axis=0)
    assert run["crps"].item() == pytest.approx(((below - (x[1:] > 0)) ** 2).sum(axis=1).mean() / 4, rel=1e-5)
    assert run["coverage"].item() == ((quantiles[:, :1] <= y) & (y <= quantiles[:, -1:])).mean()
    single = stats.norm(parts.mean()[0], parts.std()[0]).cdf(y + (x[1:] + x[:-1]) / 2)
    assert each["crps"][0].item() == pytest.approx(((single - (x[1:] > 0)) ** 2).sum(axis=1).mean() / 4, rel=1e-5)


def test_quantiles_of_skewed_counted_and_split_mixtures():
    levels, one = np.array(predictive.QUANTILES), np.ones((1, 1))
    for name, law in [
        ("lognormal", stats.lognorm(0.8)),
        ("poisson", stats.poisson(3.3)),
        ("poisson", stats.nbinom(2, 0.1)),
    ]:
        assert_allclose(predictive.quantiles(law.mean() * one, law.std() * one, name)[0], law.ppf(levels))
    mean, sd = np.array([[0.0], [0], [1e6]]), np.array([[1], [1e-3], [1]])
    assert_allclose(stats.norm.cdf(predictive.quantiles(mean, sd, "normal"), mean, sd).mean(axis=0), levels, atol=1e-6)


def test_a_series_has_the_same_draws_alone_and_in_any_units(panel):
    run = ssm.sample(STRUCTURAL, panel, **SHORT, until=[12, 15])
    alone = ssm.sample(STRUCTURAL, panel.query("unit == 'b' and year <= 12"), **SHORT | {"chains": 1})
    assert run["posterior"].dims == ("series", "origin", "chain", "draw", "parameter")
    np.testing.assert_array_equal(run["posterior"][1, 0, :1], alone["posterior"][0])
    assert run["backtest_crps"].notnull().all()
    assert "level_variance ~ gamma(0.5, " in ssm.summary(run)
    small, large = (ssm.sample(STRUCTURAL, panel.assign(y=k * panel.y), prior_only=True, **SHORT) for k in (1, 1000))
    assert_allclose(*(k * each["posterior"].sel(parameter="level_variance") for k, each in ((1e6, small), (1, large))))
    assert (abs(small["prior"].sel(parameter="noise_ar1")) < 1).all()


@pytest.mark.parametrize(
    "options", [{}, {"pooled": True}, {"pooled": True, "per_series": ["level_variance"], "until": [1, 15]}]
)
def test_a_panel_is_saved_rerun_shown_and_handed_to_arviz(panel, options, tmp_path):
    run = ssm.sample(STRUCTURAL, panel, **SHORT, **options)
    ssm.save(run, tmp_path / "run.nc")
    xr.testing.assert_equal(ssm.rerun(tmp_path / "run.nc")["posterior"], run["posterior"])
    assert "R-hat" in ssm.summary(tmp_path / "run.nc")
    if "until" in options:  # which is slow, and takes every branch
        assert ssm.plot(run, tmp_path / "run.png").axes
    assert ssm.to_arviz(tmp_path / "run.nc")["log_likelihood"].sizes["step"] == run["innovation"].count()


def test_arviz_gets_each_steps_likelihood():
    arviz = pytest.importorskip("arviz")
    run = ssm.sample(NILE, **SHORT | {"draws": 200}, until=1900)
    tree = ssm.to_arviz(run)
    first = at_draws(run.isel(chain=[1], draw=[3]), until=1900)["loglik_step"][0, :30]
    assert_allclose(tree["log_likelihood"]["loglik_step"][1, 3], first)
    assert_allclose(arviz.summary(tree, round_to="none")["r_hat"], run["r_hat"])
    assert arviz.loo(tree)["elpd_loo"] == pytest.approx(run["loglik"].item(), abs=3)


def test_paths_and_contributions_cover_the_draws():
    run = ssm.sample(NILE, **SHORT, until=1880, paths=5)
    assert run["state_paths"].sizes == {"path": 5, "time": 100, "state": 1}
    assert len(np.unique(run["state_paths"][:, 0])) == 5


def warnings_of(*arguments, **options):
    with pytest.warns(ssm.RunWarning) as caught:
        ssm.sample(*arguments, **options)
    return " ".join(str(each.message) for each in caught)


def test_two_modes_a_parameter_without_effect_and_few_draws_are_warned_of():
    spec = {
        "format": 1,
        "parameters": {"a": {"prior": "normal(0, 3)"}, "idle": {"prior": "gamma(2, 1)"}},
        "states": {"x": {"initial": "a^2"}},
        "dynamics": {"x": "x"},
        "observations": {"y": "x"},
        "observation_variance": {"y": 0.01},
    }
    said = warnings_of(spec, pd.DataFrame({"y": [4, 4.1, 3.9]}), sampler="metropolis", draws=300, warmup=200, seed=0)
    assert "chains disagree on a:" in said
    assert "few effective draws of a:" in said
    assert "posterior of idle only repeats the prior" in said


@pytest.mark.long
@pytest.mark.parametrize(("sampler", "value"), [("metropolis", 0.0), ("nuts", 5.0)])
def test_a_constant_series_has_no_posterior_and_says_so(sampler, value):
    if sampler == "nuts":
        pytest.importorskip("nutpie")
    spec = {**STRUCTURAL, "components": {"level": "level", "noise": {"kind": "arima", "order": [0, 0, 0]}}}
    y = np.r_[np.arange(20.0) % 3, np.full(20, value)]
    table = pd.DataFrame({"unit": np.repeat(["a", "b"], 20), "year": np.tile(np.arange(20), 2), "y": y})
    with pytest.warns(ssm.RunWarning, match="In 1 of 2 posteriors, such as b: The model can reproduce these data"):
        run = ssm.sample(spec, table, **SHORT | {"sampler": sampler}, horizon=1)
    assert_allclose(run["predicted_observation_quantile"].sel(series="b")[-1], value, atol=1e-9)


def test_a_noisy_likelihood_names_a_count_of_particles():
    spec = {**NILE, "states": {"level": {"initial": 1000, "variance": 1e5}}}
    assert "too noisy" in warnings_of(spec, **SHORT, method="pf", particles=4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"per_series": ["level_variance"]}, "needs `pooled`"),
        ({"per_series": ["level_varience"], "pooled": True}, "Did you mean 'level_variance'"),
        ({"per_series": ["level_variance"], "pooled": True}, "needs a panel"),
        ({"chains": 0}, "chains"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ssm.SpecError, match=message):
        ssm.sample(NILE, **options)


def test_a_series_that_cannot_be_filtered_fails_alone(panel):
    spec = {**STRUCTURAL, "inputs": ["u"], "observations": {"y": "level + noise + log(u)"}}
    table = panel.assign(u=np.where(panel.unit == "b", -1, 1))
    for pooled in (False, True):
        run = ssm.sample(spec, table, **SHORT, pooled=pooled)
        assert [each == "ok" for each in run["status"].values] == [True, False, True]


def test_a_step_that_is_too_long_is_warned_of():
    spec = {
        "format": 1,
        "time": {"kind": "continuous", "step": 1, "scheme": "euler"},
        "parameters": {"rate": {"prior": "lognormal(-1, 1)"}},
        "states": {"x": 1},
        "dynamics": {"x": "-rate * x"},
        "observations": {"y": "x"},
        "observation_variance": {"y": 1e-4},
    }
    table = pd.DataFrame({"time": np.arange(8), "y": np.exp(-0.5 * np.arange(8))})
    assert "the estimate of rate is too low" in warnings_of(spec, table, **SHORT | {"draws": 100})
