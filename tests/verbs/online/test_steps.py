"""Row by row, `ssm.online` against `ssm.filter`, filterpy and exact arithmetic."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from awkward_models import KINDS
from linear_models import Linear
from numpy.testing import assert_allclose, assert_array_equal

import ssm

pytestmark = pytest.mark.filterwarnings("ignore::ssm.RunWarning")

GAUSSIAN = [{"method": method, "backend": backend} for method in ("ekf", "ukf") for backend in ("filterpy", "numba")]
FILTERS = [*GAUSSIAN, *({"method": method, "seed": 3, "particles": 200} for method in ("enkf", "pf"))]
every_filter = pytest.mark.parametrize("options", FILTERS, ids=lambda each: "-".join(map(str, each.values())))
LEVEL = {
    "format": 1,
    "inputs": ["push"],
    "states": {"x": {"initial": 1, "variance": 2}},
    "dynamics": {"x": "0.8 * x + push + sin(t)"},
    "observations": {"a": "x", "b": "2 * x + push"},
    "process_variance": {"x": 0.3},
    "observation_variance": {"a": 1, "b": "2 + push"},
}


def level_data(times):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"time": times, **{name: rng.random(len(times)) for name in ("a", "b", "push")}})
    data.loc[1::3, "a"] = data.loc[1::2, "b"] = np.nan
    return data


@functools.cache
def simulated(name, rows=25):
    observed = ssm.simulate(name, seed=1).observations.to_pandas().iloc[:rows].copy()
    observed.iloc[3:5], observed.iloc[7, 0] = np.nan, np.nan
    return observed.rename_axis(columns=None).reset_index()


def follow(live, data):
    """The means and covariances after each row."""
    found = []
    for row in data.to_dict("records"):
        time = row.pop("time", None)
        live.step(row, time)
        found.append((live.mean, live.cov))
    return map(np.array, zip(*found, strict=True))


def agree(spec, data, history=True, **options):
    live, run = ssm.online(spec, history=history, **options), ssm.filter(spec, data, **options)
    mean, cov = follow(live, data)
    rows = run.isel(time=np.isin(run.time, data.time.values)) if "time" in data else run
    assert_allclose(mean, rows.filtered_mean, rtol=1e-10, atol=1e-10)
    assert_allclose(cov, rows.filtered_cov, rtol=1e-10, atol=1e-10)
    assert_allclose(live.loglik, run.loglik, rtol=1e-10)
    return live, run


@every_filter
def test_a_tracker_with_gaps(options):
    live, run = agree("tracker", simulated("tracker"), **options)
    xr.testing.assert_allclose(live.result(), run, rtol=1e-10)
    xr.testing.assert_allclose(ssm.rerun(live.result()), run, rtol=1e-10)


@every_filter
def test_inputs_skipped_periods_and_repeated_readings(options):
    data = level_data([3.0, 4, 5, 5, 9, 10, 12])
    data.loc[3, "push"], data.loc[2:3, "a"] = data.push[2], [0.2, 0.4]
    live, run = agree(LEVEL, data, **options)
    assert_allclose(live.result().filtered_mean, run.filtered_mean, rtol=1e-10)


@every_filter
def test_irregular_times_in_continuous_time(options):
    data = simulated("pendulum", 10).assign(time=[0.02, 0.03, 0.031, 0.2, 0.25, 0.3, 0.77, 0.8, 1.0, 1.5])
    agree("pendulum", data, history=False, **options)


@pytest.mark.parametrize(
    ("time", "dates"),
    [
        ({}, ["2020-01-31", "2020-02-29", "2020-03-31", "2020-06-30"]),
        ({"unit": "quarter"}, ["2020-01-01", "2020-07-01", "2020-10-01"]),
        ({"unit": "business day"}, ["2024-03-07", "2024-03-08", "2024-03-11", "2024-03-14"]),
        ({"unit": "row"}, ["2024-03-04", "2024-03-05", "2024-03-09", "2024-05-14"]),
        (
            {"kind": "continuous", "unit": "day", "step": 0.5},
            ["2024-03-07 06:00", "2024-03-07 07:00", "2024-03-09 00:00"],
        ),
    ],
)
def test_dates(time, dates):
    spec, data = {**LEVEL, "time": time}, level_data(pd.to_datetime(dates))
    live, _ = agree(spec, data, backend="filterpy")
    whole = ssm.filter(spec, data, horizon=2).isel(time=[-2, -1])
    xr.testing.assert_allclose(live.forecast(2).predicted_mean, whole.predicted_mean, rtol=1e-10)
    assert live.time == np.datetime64(dates[-1])


@pytest.mark.parametrize("options", GAUSSIAN)
@pytest.mark.parametrize("history", [True, False])
def test_a_diffuse_start_and_singular_noise(options, history):
    model = Linear.random(4, n=3, m=2, steps=15, singular=True, diffuse=True)
    agree(model.spec, model.data, history, **options)


@pytest.mark.parametrize("backend", ["filterpy", "numba"])
@pytest.mark.parametrize("history", [True, False])
@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        pytest.param(kind, seed, marks=[] if (kind, seed) == ("arma errors", 1) else pytest.mark.long)
        for kind in KINDS
        for seed in range(4)
    ],
)
def test_delicate_rows_keep_their_digits(kind, seed, backend, history):
    model, exact = awkward(kind, seed)
    live = ssm.online(model.spec, backend=backend, history=history)
    mean, cov = follow(live, model.data)
    sd = np.sqrt(exact["filtered_cov"].diagonal(axis1=1, axis2=2))
    rows = exact["determined"][:, None] & np.isfinite(sd) & (sd > 1e-30)
    assert_allclose(live.loglik, exact["loglik"], rtol=1e-6, atol=1e-4)
    assert (abs(mean - exact["filtered_mean"])[rows] < 1e-4 * sd[rows]).all()
    assert_allclose(np.sqrt(cov[-1].diagonal())[rows[-1]], sd[-1, rows[-1]], rtol=1e-5)


@pytest.mark.parametrize("backend", ["numba", pytest.param("filterpy", marks=pytest.mark.long)])
def test_a_delicate_row_long_after_the_start_without_history(backend):
    data = level_data(np.arange(1100.0))
    data.loc[[700, 701, 1000], ["push", "b"]] = -2 + 1e-9, 0.5
    live, _ = agree(LEVEL, data[:760], history=False, backend=backend)
    live = pickle.loads(pickle.dumps(live))
    live.forecast(300)
    follow(live, data[760:])
    assert_allclose(live.loglik, ssm.filter(LEVEL, data, backend="numba").loglik, rtol=1e-12)


@functools.cache
def awkward(kind, seed):
    model = KINDS[kind](np.random.default_rng(seed))
    return model, model.exact()


@pytest.mark.parametrize("options", GAUSSIAN)
def test_bounds_a_stationary_start_and_a_hidden_observation(options):
    bounded = {**LEVEL, "states": {"x": {"initial": 1, "variance": 2, "max": 1.2}}}
    data = level_data(np.arange(8.0)).fillna({"a": 3})
    agree(bounded, data, observe=["a"], **options)
    agree({**LEVEL, "states": {"x": {"variance": "stationary"}}, "dynamics": {"x": "0.8 * x + push"}}, data, **options)


def test_arrays_give_filterpys_numbers():
    from filterpy.kalman import KalmanFilter

    peer, live = KalmanFilter(1, 2), ssm.online({**LEVEL, "dynamics": {"x": "0.8 * x + push"}})
    peer.x, peer.P, peer.F, peer.Q, peer.B, peer.H = map(
        np.array, ([1.0], [[2.0]], [[0.8]], [[0.3]], [[1]], [[1], [2]])
    )
    assert_array_equal([live.mean[0], live.cov[0, 0], live.loglik], [1, 2, 0])
    for row in np.random.default_rng(0).random((10, 3)):
        live.step(row)
        peer.update(row[:2] - [0, row[2]], R=np.diag([1, 2 + row[2]]))
        assert_allclose([live.mean[0], live.cov[0, 0]], [peer.x[0], peer.P[0, 0]], rtol=1e-12)
        peer.predict(row[2:])


def test_a_field():
    spec = {
        "format": 1,
        "time": {"kind": "continuous", "step": 0.01},
        "space": {"x": {"from": 0, "to": 1, "nodes": 4}},
        "states": {"u": {"initial": "x", "variance": 1}},
        "dynamics": {"u": "0.1 * laplacian(u)"},
        "observations": {"y": "u"},
        "observation_variance": {"y": 0.1},
    }
    live = ssm.online(spec, backend="filterpy")
    for time, values in zip([0, 0.05, 0.05, 0.1], np.random.default_rng(0).random((4, 4)), strict=True):
        live.step({"y": values}, time)
    assert_allclose(live.mean, live.result().filtered_mean[-1].values.ravel(), rtol=1e-10)
    assert live.forecast(2).predicted_mean.shape == (2, 1, 4)


@every_filter
def test_a_forecast_is_a_horizon_and_changes_nothing(options):
    data = level_data(np.arange(6.0))
    live = ssm.online(LEVEL, **options)
    follow(live, data[:4])
    forecast, whole = live.forecast(3), ssm.filter(LEVEL, data[:4], horizon=3, **options).isel(time=slice(4, None))
    for name in ("predicted_mean", "predicted_cov", "predicted_observation", "predicted_observation_sd"):
        xr.testing.assert_allclose(forecast[name], whole[name], rtol=1e-10)
    follow(live, data[4:])
    assert_allclose(live.loglik, ssm.filter(LEVEL, data, **options).loglik, rtol=1e-12)


@every_filter
@pytest.mark.parametrize("history", [True, False])
def test_a_pickle_goes_on_alike(options, history):
    data, live = level_data(np.arange(8.0)), ssm.online(LEVEL, history=history, **options)
    live = pickle.loads(pickle.dumps(live))
    follow(live, data[:4])
    twin = pickle.loads(pickle.dumps(live))
    assert_array_equal(twin.cov, live.cov)
    for ours, theirs in zip(follow(live, data[4:]), follow(twin, data[4:]), strict=True):
        assert_array_equal(ours, theirs)
    xr.testing.assert_identical(twin.result(), live.result())
    assert twin.result().sizes["time"] == (8 if history else 1)
    assert_allclose(twin.result().loglik, live.loglik, rtol=1e-12)


@every_filter
def test_an_archive_goes_on(options, tmp_path):
    data = level_data(pd.to_datetime(["2020-01", "2020-03", "2020-04", "2020-05", "2020-08"]))
    ssm.save(ssm.filter(LEVEL, data[:3], horizon=2, **options), tmp_path / "run.nc")
    live, whole = ssm.online(tmp_path / "run.nc"), ssm.filter(LEVEL, data, **options)
    follow(live, data[3:])
    assert_allclose(live.mean, whole.filtered_mean[-1], rtol=1e-10)
    xr.testing.assert_allclose(live.result(), whole, rtol=1e-10)


def test_a_fit_goes_on_with_its_estimates_from_the_last_row_it_saw():
    run = ssm.fit("nile", until=1950)
    live = ssm.online(run)
    assert live.time == 1950
    assert_allclose([*live.mean, live.loglik], [*run.filtered_mean.sel(time=1950), run.loglik], rtol=1e-10)


FAULTS = [
    ({"a": 1}, 1, "time 1 comes before the last, 2"),
    ({"a": 1}, 3.5, "not a whole number of steps"),
    ({"a": 1}, 1e12, "more than 10,000,000 steps"),
    ({"a": 1}, np.nan, "must be finite"),
    ({"a": 1}, "2020-01-01", "earlier times are numbers"),
    ({"pushh": 1}, None, "Did you mean 'push'"),
    ({"b": -np.inf}, None, "'b' is infinite"),
    (np.array([0, 0, np.inf]), None, "'push' is infinite"),
    ([0, 0, np.nan], None, "'push' is missing"),
    ([0, 0], None, r"takes 3 values \(a, b, push\)"),
    ({"a": "high"}, None, "must be numeric"),
    ({"a": [1, 2]}, None, "takes 1 value, not 2"),
    ({"b": 1, "push": -5}, None, "at time 3.*'b'"),
    ({"b": 1, "push": -5}, 7, "at time 7.*'b'"),
]


@every_filter
def test_a_step_that_raises_changes_nothing(options):
    data, live = level_data(np.arange(5.0)), ssm.online(LEVEL, **options)
    for first in ({"a": 1}, {"b": 1, "push": -5}):
        with pytest.raises(ssm.Error):
            live.step(first, 100)
    follow(live, data[:3])
    before = live.mean, live.cov, live.loglik, live.time
    for values, time, message in FAULTS:
        with pytest.raises(ssm.Error, match=message):
            live.step(values, time)
        np.testing.assert_equal((live.mean, live.cov, live.loglik, live.time), before)
    follow(live, data[3:])
    whole = ssm.filter(LEVEL, data, **options)
    assert_allclose([*live.mean, live.loglik], [*whole.filtered_mean[-1], whole.loglik], rtol=1e-12)
    xr.testing.assert_allclose(live.result(), whole, rtol=1e-10)


def test_an_input_holds_until_it_is_given_again():
    held, told = ssm.online(LEVEL), ssm.online(LEVEL)
    for values in ({"a": 1, "push": 2}, {"b": 3}, None):
        held.step(values)
        told.step({**(values or {}), "push": 2})
    assert_array_equal(held.mean, told.mean)


def test_refusals():
    with pytest.raises(ssm.DataError, match="before the first step"):
        ssm.online(LEVEL).forecast(1)
    with pytest.raises(ssm.SpecError, match="until"):
        ssm.online(LEVEL, until=3)
    with pytest.raises(ssm.DataError, match="made by `simulate`"):
        ssm.online(ssm.simulate("tracker"))
    with pytest.raises(ssm.DataError, match="backtest"):
        ssm.online(ssm.filter("nile", until=[1900, 1950]))
    with pytest.raises(ssm.SpecError, match="cannot filter online"):
        ssm.online(LEVEL, backend="scipy")
    with pytest.raises(ssm.DataError, match="whole number"):
        ssm.online("sir", particles=50).step([2.5])


def test_a_collapse_warns_once():
    live = ssm.online(LEVEL, method="pf", seed=0)
    with pytest.warns(ssm.RunWarning, match="collapsed") as caught:
        follow(live, pd.DataFrame({"a": [50.0, 90.0], "push": 0.0}))
    assert len(caught) == 1


def test_memory_is_constant_without_history(tmp_path):
    live, row = ssm.online(LEVEL, history=False), np.ones(3)
    sizes = set()
    for _ in range(4):
        for _ in range(1024):
            live.step(row)
        sizes.add(len(pickle.dumps(live)))
    assert len(sizes) == 1
    for run in (live.result(), live.forecast(3)):
        ssm.save(run, tmp_path / "run.nc")
        assert "log-likelihood" in str(ssm.summary(ssm.open(tmp_path / "run.nc"))).lower()


SWITCHING = {
    "format": 1,
    "inputs": ["push"],
    "sets": {"phase": ["boom", "bust"]},
    "regimes": {"phase": {"transition": [["0.9 - push / 2", "0.1 + push / 2"], [0.3, 0.7]]}},
    "parameters": {"mean[phase]": [1, -1]},
    "observations": {"a": "mean[phase]", "b": "mean[phase] + push"},
    "observation_variance": {"a": 1, "b": 2},
}
KIM = SWITCHING | {
    "states": {"x": {"variance": "stationary"}},
    "dynamics": {"x": "0.5 * x + mean[phase]"},
    "observations": LEVEL["observations"],
    "process_variance": {"x": 0.3},
}


@pytest.mark.parametrize("options", [*GAUSSIAN, FILTERS[-1]])
@pytest.mark.parametrize("spec", [SWITCHING, KIM], ids=["hamilton", "kim"])
def test_regimes(spec, options):
    data = level_data([0.0, 1, 2, 5, 6, 7, 8])
    live, _ = agree(spec, data[:4], history=False, **options)
    live.step({"push": 9})
    with pytest.raises(ssm.SolverError, match="`transition` is negative"):
        live.step()
    live.step({"push": 0}, live.time)  # which mends the input
    live.step()
    live, _ = agree(spec, data[:4], **options)
    live.forecast(2)
    live, run = pickle.loads(pickle.dumps(live)), ssm.filter(spec, data, horizon=2, **options)
    follow(live, data[4:])
    assert_allclose([*live.probability.values(), live.loglik], [*run.filtered_probability[-3], run.loglik], rtol=1e-10)
    for name in ("predicted_probability", "predicted_observation", "predicted_observation_sd"):
        xr.testing.assert_allclose(live.forecast(2)[name], run[name][-2:], rtol=1e-10)


def test_before_the_first_step_it_shows_the_start():
    steady = KIM | {"regimes": {"phase": {"transition": [[0.9, 0.1], [0.3, 0.7]]}}}
    live = ssm.online(steady)
    assert_allclose([*live.mean, live.cov.item(), live.probability["boom"]], [1, 0.4 + 3, 0.75])
    live = ssm.online(LEVEL | {"states": {"x": {"variance": "stationary"}}, "dynamics": {"x": "0.5 * x + 1"}})
    assert_allclose([*live.mean, live.cov.item()], [2, 0.4])


@pytest.mark.parametrize("options", [GAUSSIAN[0], GAUSSIAN[-1], FILTERS[-1]])
def test_lags_and_shocks(options):
    spec = LEVEL | {
        "shocks": {"e": {"variance": 0.2}},
        "dynamics": {"x": "0.5 * x + 0.3 * lag(x) + lag(push) + e + lag(e)"},
    }
    live, _ = agree(spec, level_data([0.0, 1, 2, 5, 6]), **options)
    assert live.forecast(2).predicted_mean.shape == (2, 1)


@pytest.mark.parametrize("backend", ["filterpy", "numba"])
def test_components(backend):
    parts = {
        "trend": {"kind": "trend"},
        "season": {"kind": "seasonal", "period": 4},
        "noise": {"kind": "arima", "order": [1, 0, 1]},
    }
    spec = {"format": 1, "components": parts, "observations": {"a": "trend + season + noise"}}
    agree(spec, level_data(np.arange(14.0))[["time", "a"]], history=False, backend=backend)
