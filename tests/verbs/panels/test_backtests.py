"""Several origins: each is its own run, knows nothing of what follows, and is scored as by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from verbs.panels.ragged import CURVED, LINEAR, SPANS, as_panel, assert_holds, rows_of, table, textbook, textbook_fit

import ssm

pytestmark = pytest.mark.filterwarnings("ignore::ssm.RunWarning")
ORIGINS = [1990, 1996, 2001]
RUNS = [
    *((ssm.filter, {"method": method, "particles": 200}) for method in ("ekf", "ukf", "enkf", "pf")),
    (ssm.filter, {"backend": "filterpy"}),
    (ssm.fit, {}),
    (ssm.fit, {"pooled": True}),
]
SCORES = ("observed", "forecast_mse", "drift_mse", "coverage", "crps", "backtest_", "data_")


def beliefs(run):
    return run.drop_vars([name for name in run.data_vars if name.startswith(SCORES)])


@pytest.mark.parametrize(("verb", "options"), RUNS)
def test_each_origin_equals_its_own_run(verb, options):
    data, options = table(), options | {"seed": 3}
    run = verb(as_panel(CURVED), data, until=ORIGINS[::-1], **options)
    assert run["origin"].values.tolist() == ORIGINS
    for origin in ORIGINS:
        assert_holds(run.sel(origin=origin), verb(as_panel(CURVED), data, until=origin, **options))


@pytest.mark.parametrize(("verb", "options"), [*RUNS, (ssm.fit, {"optimizer": "de", "pooled": True})])
def test_later_observations_reach_nothing(verb, options):
    columns = {"y": "y - first(y) + 0.1 * lag(y)", "z": "10 + diff(z)"}
    spec, data = as_panel(CURVED, require=["z"], columns=columns), table()
    altered = data.copy()
    altered.loc[data["year"] > 1996, ["y", "z"]] *= -50
    altered.loc[data["year"] == 1997, "y"] = np.nan
    run, other = (verb(spec, each, until=ORIGINS, seed=3, **options) for each in (data, altered))
    xr.testing.assert_equal(*(beliefs(each).sel(origin=[1990, 1996]) for each in (run, other)))
    assert not beliefs(run).sel(origin=2001).equals(beliefs(other).sel(origin=2001))


@pytest.mark.parametrize("pooled", [False, True])
def test_estimates_are_those_of_a_table_that_ends_at_the_origin(pooled):
    data = table()
    run = ssm.fit(as_panel(LINEAR), data, until=ORIGINS, pooled=pooled).sel(origin=1996)
    cut = ssm.fit(as_panel(LINEAR), data[data["year"] <= 1996], pooled=pooled)
    for name in ("estimate", "estimate_cov"):
        np.testing.assert_array_equal(run[name], cut[name])
    estimate, _, _ = textbook_fit([rows_of(data, each) for each in (SPANS if pooled else ["chad"])], 1996)
    np.testing.assert_allclose(run["estimate"] if pooled else run["estimate"].sel(series="chad"), estimate, rtol=1e-4)


@pytest.mark.parametrize("pooled", [False, True])
def test_a_forecast_that_fails_does_not_move_the_estimates(pooled):
    data = table(skipped=False)
    # The shock takes the forecast out of the model's domain, unless phi is small.
    spec = as_panel(LINEAR | {"observations": {"y": "x + 1e-9 * sqrt(1000 + x * (t > 1998))"}})
    shocked = data.assign(u=data["u"].mask((data["country"] == "chad") & (data["year"] == 1997), -1e4))
    run, other = (ssm.fit(spec, each, until=1996, pooled=pooled) for each in (data, shocked))
    assert other["status"].values.tolist()[1:] == ["ok"] * 3
    assert other["status"].sel(series="chad") != "ok"
    xr.testing.assert_equal(*(each.drop_sel(series="chad")["estimate"] for each in (run, other)))


def test_a_first_value_from_after_the_origin_is_refused():
    data = table(skipped=False).assign(base=2.0)
    data.loc[(data["country"] == "fiji") & (data["year"] < 1993), "base"] = np.nan
    spec = as_panel(LINEAR, columns={"y": "y / first(base)"})
    for verb, until in ((ssm.filter, ORIGINS), (ssm.fit, 1992)):
        run = verb(spec, data, until=until)
        assert (run["status"] == "ok").values.tolist() == [True, False, True, True]
        assert "first(...) a value that comes after `until`" in run["status"].sel(series="fiji").item()
        assert run["predicted_mean"].sel(series="fiji").isnull().all()
        xr.testing.assert_equal(ssm.rerun(run), run)
    with pytest.raises(ssm.DataError, match=r"y = 'y / first\(base\)' .* after `until`, 1990"):
        ssm.filter(LINEAR | {"data": {"columns": {"y": "y / first(base)"}}}, rows_of(data, "fiji"), until=1990)
    untimed, numbered = rows_of(data, "fiji").drop(columns="year"), LINEAR | {"data": {"columns": {"u": "first(base)"}}}
    with pytest.raises(ssm.DataError, match="after `until`, 17"):
        ssm.filter(numbered, untimed, until=17)
    assert ssm.filter(numbered, untimed, until=18, backend="numba")["loglik"].notnull()
    assert (ssm.filter(spec, data, until=[1993, 2001])["status"] == "ok").all()
    assert (ssm.filter(spec, data)["status"] == "ok").all()


def test_a_late_series_scaled_by_its_own_first_value_is_no_leak():
    data = table(skipped=False)
    data.loc[data["year"] < 1993, "z"] = np.nan
    run = ssm.filter(as_panel(CURVED, columns={"z": "10 + z - first(z)"}), data, until=ORIGINS)
    assert (run["status"] == "ok").all()


def test_require_keeps_the_same_rows_however_long_the_data_goes_on():
    data = table(skipped=False).assign(needed=1.0)
    data.loc[data["year"].between(1988, 1990) | (data["year"] < 1982), "needed"] = np.nan
    spec = as_panel(LINEAR, require=["needed"])
    run, cut = (ssm.filter(spec, each, until=[1990]) for each in (data, data[data["year"] <= 1991]))
    xr.testing.assert_equal(run["predicted_mean"].sel(time=slice(1991)), cut["predicted_mean"])


def losses_by_hand(data):
    parts = []
    for country in SPANS:
        for origin in ORIGINS:
            _, years = textbook(rows_of(data, country), 0.5, 0.5, origin)
            past, ahead = years["y"].loc[:origin].dropna(), years.loc[origin + 1 :].dropna()
            line = np.polyval(np.polyfit(past.index[[0, -1]] - origin, past.iloc[[0, -1]], 1), ahead.index - origin)
            error = ahead["y"] - ahead["mean"]
            losses = {
                "forecast_mse": error**2,
                "drift_mse": (ahead["y"] - line) ** 2,
                "coverage": 1.0 * (error.abs() <= 1.959964 * ahead["sd"]),
            }
            parts.append(pd.DataFrame(losses).assign(series=country, origin=origin, lead=ahead.index - origin))
    return pd.concat(parts)


def test_scores_by_hand():
    data = table()
    run, losses = ssm.filter(as_panel(LINEAR), data, until=ORIGINS).sel(observation="y"), losses_by_hand(data)
    assert run["lead"].values.tolist() == list(range(1, 23))
    for name in ("forecast_mse", "drift_mse", "coverage"):
        for variable, dim in ((name, "origin"), (f"backtest_{name.removeprefix('forecast_')}", "lead")):
            found, expected = run[variable].to_series().dropna(), losses.groupby(["series", dim])[name].mean()
            assert found.index.tolist() == expected.index.tolist()
            np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_dates_give_the_same_scores():
    data = table()
    dated = data.assign(date=[f"{2000 + year // 4 - 490}Q{year % 4 + 1}" for year in data["year"]]).drop(columns="year")
    run = ssm.filter(as_panel(LINEAR), dated, until=["2007Q3", "2009Q1", "2010Q2"])
    expected = ssm.filter(as_panel(LINEAR), data, until=ORIGINS)
    assert run["origin"].values.astype("M8[M]").astype(str).tolist() == ["2007-07", "2009-01", "2010-04"]
    for name in ("backtest_mse", "backtest_drift_mse", "backtest_coverage"):
        np.testing.assert_allclose(run[name], expected[name], rtol=1e-12)


def test_a_series_that_starts_after_an_origin_keeps_the_later_ones():
    run = ssm.filter(as_panel(LINEAR), table(), until=[1977, 1990])
    assert run["loglik"].sel(series="peru").notnull().values.tolist() == [False, True]
    later = ssm.filter(as_panel(LINEAR), table(), until=[1990]).sel(series="peru", lead=slice(22))
    xr.testing.assert_equal(run["backtest_mse"].sel(series="peru", lead=slice(22)), later["backtest_mse"])
