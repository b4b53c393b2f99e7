"""Data that comes in pieces gives what `filter` gives for the whole."""

import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from awkward_models import KINDS
from linear_models import Linear
from numpy.testing import assert_allclose

import ssm

pytestmark = pytest.mark.filterwarnings("ignore::ssm.RunWarning")

FILTERS = [{"method": method, "backend": backend} for method in ("ekf", "ukf") for backend in ("filterpy", "numba")]
FILTERS += [{"method": method, "seed": 3, "particles": 100} for method in ("enkf", "pf")]
LEVEL = {
    "format": 1,
    "parameters": {"drift": {"value": 0.1, "estimate": True}, "noise": {"value": 1, "estimate": True, "min": 0}},
    "states": {"x": {"initial": 1, "variance": 2}},
    "dynamics": {"x": "0.8 * x + drift"},
    "observations": {"a": "x", "b": "2 * x"},
    "process_variance": {"x": 0.3},
    "observation_variance": {"a": "noise", "b": 2},
}


def table(times, seed=0):
    values = 1 + np.random.default_rng(seed).random((len(times), 2))
    return pd.DataFrame({"time": times, "a": values[:, 0], "b": values[:, 1]})


def same(run, whole):
    names = [name for name in whole.data_vars if not name.startswith("data_")]
    xr.testing.assert_allclose(run[names], whole[names], rtol=1e-10, atol=1e-10)
    assert_allclose(
        run.news.sum("release", skipna=False), run.forecast_change, atol=1e-7 * abs(run.observed).max().item()
    )


def in_pieces(spec, pieces, whole=None, **options):
    run = functools.reduce(ssm.update, pieces[1:], ssm.filter(spec, pieces[0], **options))
    same(run, ssm.filter(spec, pd.concat(pieces) if whole is None else whole, **options))
    return run


@pytest.mark.parametrize("options", FILTERS, ids=lambda each: "-".join(map(str, each.values())))
def test_every_filter(options):
    data = ssm.simulate("tracker", seed=1).observations.to_pandas().iloc[:9].rename_axis(columns=None).reset_index()
    run = in_pieces("tracker", [data[:5], data[5:6], data[7:]], horizon=2, **options)
    xr.testing.assert_equal(ssm.rerun(run), run)


def test_row_by_row_from_a_diffuse_start_without_times():
    model = Linear.random(4, n=3, m=2, steps=7, singular=True, diffuse=True)
    data = model.data.drop(columns="time", errors="ignore")
    in_pieces(model.spec, [data[k : k + 1] for k in range(len(data))], backend="numba")
    in_pieces(model.spec, [data[:4], data], data, backend="numba")


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_awkward_models(kind):
    model = KINDS[kind](np.random.default_rng(1))
    count = len(model.data)
    in_pieces(model.spec, [model.data[: count // 2], model.data[count // 2 : -1], model.data[-1:]], backend="numba")


def test_irregular_times_out_of_order_with_repeated_readings():
    spec = LEVEL | {"time": {"kind": "continuous", "step": 0.1}, "dynamics": {"x": "-x"}}
    data = table([0, 0.1 + 0.2, 0.45, 0.45, 0.8, 1.7])
    revised = data[1:2].assign(time=0.3, a=5.0, b=np.nan)
    whole = data.assign(a=data.a.where(data.index != 1, 5.0))
    run = in_pieces(spec, [data.iloc[[0, 1, 4]], data.iloc[[2, 3, 5]], revised], whole)
    assert (run.revised_values, run.release.values.tolist()) == (1, ["revisions"])


def test_doses():
    spec = LEVEL | {"time": {"kind": "continuous"}, "inputs": ["dose"], "jumps": {"x": "dose"}, "dynamics": {"x": "-x"}}
    data = table([0, 1, 2.5, 4]).assign(dose=[3, 1, np.nan, np.nan])
    run = in_pieces(spec, [data[:2], data[2:].drop(columns="dose")], data, horizon=1)
    assert not run.news.sel(release="revisions").any()


@pytest.mark.parametrize("suffix", ["csv", *(pytest.param(each, marks=pytest.mark.long) for each in ("xlsx", "nc"))])
def test_formulas_that_look_back_need_only_the_new_row(suffix, tmp_path):
    columns = {"a": "100 * diff(log(gdp))", "b": "gdp / first(gdp) + lag(`price index`)"}
    spec = LEVEL | {"data": {"columns": columns, "require": ["a"], "to": "2021Q2"}}
    data = table(pd.date_range("2020", periods=8, freq="QS")).set_axis(["date", "gdp", "price index"], axis=1)
    ssm.save(ssm.filter(spec, data, horizon=1), tmp_path / "run.nc")
    data.loc[3, "gdp"] *= 1.01
    piece, file = data.iloc[[3, 6]], tmp_path / f"new.{suffix}"
    write = {"csv": piece.to_csv, "xlsx": piece.to_excel, "nc": piece.set_index("date").to_xarray().to_netcdf}
    write[suffix](file)
    run = ssm.update(tmp_path / "run.nc", file)
    assert run.revised_values == 3
    ssm.save(run, tmp_path / "next.nc")
    run = ssm.update(tmp_path / "next.nc", data[7:][["date", "gdp"]])
    same(run, ssm.filter(LEVEL | {"data": {"columns": columns, "require": ["a"]}}, data, horizon=1))


@pytest.mark.parametrize("kinds", [("MS", "ME"), ("QE", "QS"), ("QS", "BQE")])
def test_periods_that_are_dated_by_their_other_end(kinds):
    old, new = (table(pd.date_range("2020", periods=6, freq=each)) for each in kinds)
    assert in_pieces(LEVEL, [old[:4], new[3:]], old).revised_values == 0


def test_a_date_that_shortens_the_period_gets_a_warning():
    run = ssm.filter(LEVEL, table(pd.date_range("2020", periods=2, freq="QS")))
    with pytest.warns(ssm.RunWarning, match="a step is now shorter"):
        run = ssm.update(run, table(pd.to_datetime(["2020-05-01"])).drop(columns="b"))
    assert "gives nothing for b" in ssm.summary(run)


def test_an_archive_without_its_cells_needs_the_whole_table():
    spec, data = LEVEL | {"data": {"columns": {"a": "diff(a)"}}}, table(np.arange(6))
    run = ssm.filter(spec, data[:4]).drop_dims(["data_cell_row", "data_cell_group"])
    with pytest.raises(ssm.DataError, match="all the rows from the first"):
        ssm.update(run, data[4:])
    same(ssm.update(run, data), ssm.filter(spec, data))


def panel(labels, times):
    return pd.concat([table(times, seed).assign(firm=label) for seed, label in enumerate(labels)], ignore_index=True)


@pytest.mark.long
def test_a_panel_gains_rows_and_a_series(tmp_path):
    spec, data = LEVEL | {"data": {"series": "firm"}}, panel(["x", "y", "z"], np.arange(6))
    old = (data.firm == "x") | ((data.firm == "z") & (data.time < 4))
    run = in_pieces(spec, [data[old], data[~old]], horizon=1)
    alone = in_pieces(LEVEL, [data[old & (data.firm == "z")], data[~old & (data.firm == "z")]], horizon=1)
    assert_allclose(run.news.sel(series="z"), alone.news, atol=1e-12)
    assert not run.forecast_change.sel(series="x").any()
    assert run.forecast_change.sel(series="y").isnull().all()
    assert "(z)" in ssm.summary(run)
    assert ssm.plot(run, tmp_path / "panel.png").axes
    assert "a 4" in ssm.summary(run.sel(series=["z"]))


@pytest.mark.parametrize(
    "options",
    [{}, *(pytest.param({"pooled": True, **more}, marks=pytest.mark.long) for more in ({}, {"per_series": ["drift"]}))],
)
def test_a_fitted_panel_keeps_its_estimates(options):
    spec, data = LEVEL | {"data": {"series": "firm"}}, panel([1, 2, 3], np.arange(12))
    fitted = ssm.fit(spec, data[(data.time < 10) & (data.firm < 3)], **options)
    run = ssm.update(ssm.update(fitted, data[data.time == 10]), data[data.time == 11])
    drift, noise = fitted.estimate.values[-1] if not options else fitted.estimate.values[-2:]
    alone = ssm.filter(LEVEL, data[data.firm == 2], parameters={"drift": drift, "noise": noise})
    assert_allclose(run.filtered_mean.sel(series=2), alone.filtered_mean, rtol=1e-9)
    assert ("no estimates" in run.status.sel(series=3).item()) == (options != {"pooled": True})
    xr.testing.assert_equal(ssm.rerun(run), run)


@pytest.mark.long
def test_until_moves_on_and_an_online_filter_goes_on():
    fitted = ssm.fit("nile", until=1950)
    values = dict(zip(fitted.parameter.values, fitted.estimate.values, strict=True))
    rows = fitted.observed.sel(time=[1952]).to_pandas().reset_index(names="year")
    run = ssm.update(fitted, rows)
    same(run, ssm.filter("nile", until=1952, parameters=values))
    assert run.release.values.tolist() == ["volume 1951", "volume 1952", "revisions"]
    assert_allclose(ssm.online(run).loglik, run.loglik, rtol=1e-12)
    assert "forecast_mse" not in ssm.update(run, rows.assign(year=1971))


@pytest.mark.long
def test_a_field(tmp_path):
    spec = {
        "format": 1,
        "time": {"kind": "continuous", "step": 0.05},
        "space": {"x": {"from": 0, "to": 1, "nodes": 4}},
        "states": {"u": {"initial": "x", "variance": 1}},
        "dynamics": {"u": "0.1 * laplacian(u)"},
        "observations": {"a": "u"},
        "observation_variance": {"a": 0.1},
    }
    data = table([0, 0, 0.1, 0.1, 0.2]).assign(x=[0.2, 0.7, 0.2, 0.7, 0.5])
    run = in_pieces(spec, [data[:3], data[3:]])
    assert "mean over space" in ssm.summary(run)
    assert ssm.plot(run, tmp_path / "field.png").axes


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (pd.DataFrame({"time": [9], "c": 1.0}), "none of the columns.*a, b"),
        (pd.DataFrame({"date": ["2020-01-01"], "a": 1.0}), "dates where the run's data has numbers"),
        (pd.DataFrame({"a": [1.0]}), "no time column where"),
        (pd.DataFrame({"time": [4.5], "a": 1.0}), "not a whole number of steps"),
        (None, "needs the new rows"),
    ],
)
def test_bad_data(new, message):
    with pytest.raises(ssm.DataError, match=message):
        ssm.update(ssm.filter(LEVEL, table(np.arange(4))), new)


def test_runs_that_cannot_go_on_and_data_without_news():
    data = table(np.arange(4))
    with pytest.raises(ssm.DataError, match="backtest"):
        ssm.update(ssm.filter(LEVEL, data, until=[1, 2]), data)
    with pytest.raises(ssm.DataError, match="made by `simulate`"):
        ssm.update(ssm.simulate("tracker"), data)
    with pytest.warns(ssm.RunWarning, match="no value that the run did not have"):
        assert not ssm.update(ssm.filter(LEVEL, data), data[2:]).forecast_change.any()
