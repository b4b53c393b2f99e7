"""Times as a user meets them. The model is a random walk with a clock, so results show how time was counted."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ssm

nan = np.nan


def walk(**time):
    clock = "1" if time.get("kind") == "continuous" else "steps + 1"
    return {
        "format": 1,
        "time": time,
        "states": {"level": {"initial": 0, "variance": 1}, "steps": 0},
        "dynamics": {"level": "0" if clock == "1" else "level", "steps": "1 / dt" if clock == "1" else clock},
        "observations": {"y": "level", "now": "t"},
        "process_variance": {"level": 2},
        "observation_variance": {"y": 1},
    }


def run(times, horizon=0, **time):
    data = pd.DataFrame({"y": np.ones(len(times))} | ({} if times[0] is None else {"time": times}))
    return ssm.filter(walk(**time), data, observe=["y"], horizon=horizon, smooth=False)


def t(result):
    return result["predicted_observation"].sel(observation="now").values


def steps(result):
    return result["predicted_mean"].sel(state="steps").values


def added_variance(result):
    variance = result.sel(state="level", state_other="level")
    return variance["predicted_cov"].values - np.append(1, variance["filtered_cov"].values[:-1])


def days(result):
    return np.datetime_as_string(result["time"].values, unit="D").tolist()


def test_the_initial_state_is_at_the_first_row_before_it_is_observed():
    result = run([1990, 1991])
    assert result["time"].values.tolist() == t(result).tolist() == [1990, 1991]
    assert_allclose(added_variance(result), [0, 2])
    assert_allclose(result["filtered_mean"].sel(time=1990, state="level"), 0.5)


def test_without_times_rows_are_steps_from_the_start():
    assert run([None] * 3)["time"].values.tolist() == [0, 1, 2]
    assert run([None] * 3, horizon=1, start=10, step=0.5)["time"].values.tolist() == [10, 10.5, 11, 11.5]


def test_a_skipped_period_is_a_row_of_missing_observations():
    skipped = run([0.1, 0.2, 0.5], horizon=1, step=0.1)
    assert skipped["time"].values.tolist() == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
    assert_array_equal(skipped["observed"].sel(observation="y"), [1, 1, nan, nan, 1, nan])
    assert_allclose(added_variance(skipped), [0, 2, 2, 2, 2, 2])


def test_an_earlier_start_adds_rows_in_discrete_time_and_steps_in_continuous():
    discrete = run([2002, 2003], start=2000)
    assert t(discrete).tolist() == [2000, 2001, 2002, 2003]
    assert_allclose(added_variance(discrete), [0, 2, 2, 2])
    continuous = run([2002, 2003], start=2000, kind="continuous")
    assert t(continuous).tolist() == [2002, 2003]
    assert_allclose(added_variance(continuous), [4, 2])


def test_a_gap_is_cut_into_the_fewest_equal_steps():
    times = [0, 0.1 + 0.2, 0.55, 0.56, 0.66 + 1e-8]
    result = run(times, horizon=2, kind="continuous", step=0.1)
    assert_allclose(np.diff(steps(result)), [3, 3, 1, 2, 1, 1])
    assert_allclose(result["time"], [*times, times[-1] + 0.1, times[-1] + 0.2], rtol=1e-12)
    assert_allclose(added_variance(result)[1:], 2 * np.diff(result["time"]))


def test_large_times_with_small_steps_are_regular():
    result = run((1.7e9 + np.arange(5) * 0.01).tolist(), kind="continuous", step=0.01)
    assert_allclose(steps(result), range(5))


@pytest.mark.parametrize(
    ("given", "filled"),
    [
        ("2000-01-01 2001-01-01 2003-01-01", "2002-01-01 2004-01-01"),
        ("2000Q3 2000Q4 2001Q2", "2001-01-01 2001-07-01"),
        ("2000-12 2001-01 2001-03", "2001-02-01 2001-04-01"),
        ("1999-12-31 2000-01-31 2000-03-31", "2000-02-29 2000-04-30"),
        ("2001-01-31 2001-02-28 2001-04-30", "2001-03-31 2001-05-31"),
        ("2001-01-28 2001-02-28 2001-04-28", "2001-03-28 2001-05-28"),
        ("2001-03-30 2001-04-30 2001-06-30", "2001-05-30 2001-07-30"),
        ("2001-01-30 2001-02-28 2001-04-30", "2001-03-30 2001-05-30"),
        ("2001-03-31 2001-06-30 2001-12-31", "2001-09-30 2002-03-31"),
        ("2001-01-01 2001-01-08 2001-01-22", "2001-01-15 2001-01-29"),
        ("2000-02-27 2000-02-28 2000-03-01", "2000-02-29 2000-03-02"),
    ],
)
def test_dates_count_periods_and_go_on_by_the_calendar(given, filled):
    result = run(given.split(), horizon=1)
    assert t(result).tolist() == steps(result).tolist() == [0, 1, 2, 3, 4]
    assert days(result)[2::2] == filled.split()


def test_last_working_days_are_months():
    assert t(run(["2001-01-31", "2001-02-28", "2001-03-30", "2001-04-30", "2001-06-29"])).tolist() == list(range(6))


def test_summer_time_does_not_break_a_daily_series():
    assert t(run(pd.date_range("2021-03-26", periods=5, tz="Europe/Berlin"))).tolist() == [0, 1, 2, 3, 4]


def test_unit_and_step_set_the_period():
    result = run(["2000-01-01", "2001-01-01"], unit="month", step=6)
    assert days(result) == ["2000-01-01", "2000-07-01", "2001-01-01"]
    assert t(result).tolist() == [0, 1, 2]


def test_a_date_as_the_start_leaves_t_counting_from_the_first_row():
    result = run(["2000Q3", "2000Q4"], start="2000Q1")
    assert days(result) == ["2000-01-01", "2000-04-01", "2000-07-01", "2000-10-01"]
    assert (t(result).tolist(), steps(result).tolist()) == ([-2, -1, 0, 1], [0, 1, 2, 3])


@pytest.mark.parametrize(
    ("unit", "dates", "counts", "next_day"),
    [
        ("day", "2000-02-27 2000-03-01T12:00", [0, 3.5], "2000-03-02"),
        ("hour", "2000-01-01T22:00 2000-01-01T23:30", [0, 1.5], "2000-01-02"),
        ("year", "2000-01-01 2000-04-01 2001-01-01", [0, 0.25, 1], "2002-01-01"),
        ("month", "2001-01-31 2001-02-28", [0, 1], "2001-03-31"),
        ("year", "2000-01-01 2000-01-11", [0, 10 / 365.25], "2001-01-11"),
    ],
)
def test_continuous_time_counts_units_from_the_first_date(unit, dates, counts, next_day):
    result = run(dates.split(), horizon=1, kind="continuous", unit=unit)
    assert_allclose(t(result), [*counts, counts[-1] + 1], rtol=1e-12)
    assert days(result)[-1] == next_day


@pytest.mark.parametrize(
    ("time", "a", "b"),
    [
        ({"kind": "continuous", "unit": "month"}, "2001-01-01 2001-02-01 2001-03-01", "2001-01-05 2001-02-17"),
        ({}, "2001-01-31 2001-02-28", "2001-01-28 2001-02-28"),
    ],
)
def test_a_series_counts_time_as_it_would_alone(time, a, b):
    rows = [(label, date, 1.0) for label, dates in (("a", a), ("b", b)) for date in dates.split()]
    model = {**walk(**time), "data": {"series": "id"}, "filter": {"observe": "y", "backend": "filterpy", "horizon": 1}}
    panel = ssm.filter(model, pd.DataFrame(rows, columns=["id", "time", "y"]))
    for label, dates in (("a", a), ("b", b)):
        alone = run(dates.split(), horizon=1, **time)
        assert_array_equal(t(panel.sel(series=label, time=alone["time"])), t(alone))


DRIVEN = {
    "format": 1,
    "inputs": ["u"],
    "states": {"total": {"initial": 0}},
    "dynamics": {"total": "total + u"},
    "observations": {"y": "u"},
    "observation_variance": {"y": 1},
}


def test_an_input_enters_its_own_observation_and_holds_until_the_next():
    data = pd.DataFrame({"time": [0, 1, 3], "u": [1, 10, 100], "y": 0})
    result = ssm.filter(DRIVEN, data, horizon=2)
    assert result["predicted_observation"].values.ravel().tolist() == [1, 10, 10, 100, 100, 100]
    assert result["predicted_mean"].values.ravel().tolist() == [0, 1, 11, 21, 121, 221]
    continuous = {**DRIVEN, "time": {"kind": "continuous", "step": 0.3}, "dynamics": {"total": "u"}}
    assert_allclose(ssm.filter(continuous, data)["predicted_mean"].values.ravel(), [0, 1, 21])


@pytest.mark.parametrize(
    ("time", "columns", "message"),
    [
        ({}, {"u": [1, nan, 1]}, "time 1: 'u' is missing"),
        ({}, {"time": [0, 1, 2.5]}, r"time 2.5: this is not a whole number of steps.*`time.step` \(now 1\)"),
        ({"start": 1}, {}, "time 0: this comes before `time.start`"),
        ({"start": -2}, {}, "inputs are unknown between `time.start` and this first row"),
        ({"start": "2000Q1"}, {}, "must be a number, as the data's times are"),
        ({"kind": "continuous"}, {"time": ["2000Q1", "2000Q2", "2000Q3"]}, "add a `unit`"),
        ({"unit": "year"}, {"time": ["2000Q1", "2000Q2", "2000Q3"]}, "Set `time.unit` and `time.step`"),
        ({}, {"time": ["2000-01-01", "2000-01-03", "2000-01-06"]}, "not a whole number of steps"),
        ({"kind": "continuous", "step": 1e-12}, {}, "take a longer step"),
        ({"kind": "continuous", "step": 1e-9}, {}, "take a longer step"),
    ],
)
def test_mistake(time, columns, message):
    with pytest.raises(ssm.Error, match=message):
        ssm.filter({**DRIVEN, "time": time}, pd.DataFrame({"time": [0, 1, 2], "u": 1, "y": 0} | columns))


def test_a_fault_in_one_series_spares_the_others():
    data = pd.DataFrame({"id": [*"aabb"], "time": [0, 1, 0, 1.5], "u": 1, "y": 0})
    result = ssm.filter({**DRIVEN, "data": {"series": "id"}}, data, backend="filterpy")
    assert result["status"].values[0] == "ok"
    assert "not a whole number of steps" in result["status"].values[1]


@pytest.mark.parametrize("verb", ["filter", "fit", "simulate", "invert", "control"])
@pytest.mark.filterwarnings("ignore:On a bound")
def test_every_verb_notes_an_input_held_through_skipped_periods(verb):
    model = ssm.load(Path(__file__).parents[1] / "cases" / "dose-held.yaml").document.content
    model = {**model, "dynamics": {"c": "a * c + dose"}}
    model["parameters"] = {"a": {"value": 0.8, "estimate": True, "min": 0, "max": 1}}
    if verb == "control":
        model |= {"controls": {"u": {}}, "dynamics": {"c": "a * c + dose + u"}}
        model["objective"] = {"minimize": "c^2 + u^2"}
    notes = getattr(ssm, verb)(model).attrs["notes"]
    assert "dose is held through skipped periods: 3 in all, first after time 0." in notes


def test_nothing_is_held_where_nothing_is_skipped():
    assert ssm.filter(DRIVEN, pd.DataFrame({"time": [0, 1, 2], "u": 1, "y": 0})).attrs["notes"] == "[]"


TRADING = ["2023-01-05", "2023-01-06", "2023-01-09", "2023-01-11", "2023-01-12"]


@pytest.mark.parametrize("kind", ["discrete", "continuous"])
@pytest.mark.parametrize(("unit", "last"), [("business day", 7), ("row", 6)])
def test_business_days_and_rows(kind, unit, last):
    result = run(TRADING, horizon=2, unit=unit, kind=kind)
    assert days(result)[-2:] == ["2023-01-13", "2023-01-16"]
    assert_allclose([t(result)[-1], steps(result)[-1]], last)
    assert ("2023-01-10" in days(result)) == (unit == "business day" and kind == "discrete")


def test_each_row_is_a_step_whatever_its_time():
    data = pd.DataFrame({"time": [0.3, 7, 7, 7.1], "y": [1, 2, 3, 4]})
    result = ssm.filter(walk(unit="row"), data, observe=["y"])
    assert (result["time"].values.tolist(), steps(result).tolist()) == ([0.3, 7, 7, 7.1], [0, 1, 2, 3])


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "Europe/London", "America/New_York"])
def test_business_days_in_any_zone(zone):
    result = run(pd.bdate_range("2021-03-11", periods=17, tz=zone), horizon=1, unit="business day")
    assert t(result).tolist() == list(range(18))
    assert result["time"].to_index().tz_localize("UTC").tz_convert(zone)[-1].day_name() == "Monday"
    assert result["time"].attrs == ssm.rerun(result)["time"].attrs == {"time_zone": "UTC"}


def test_weekends_are_noted_or_refused():
    assert "time.unit: business day" in run(TRADING).attrs["notes"]
    assert run(TRADING, unit="day").attrs["notes"] == "[]"
    with pytest.raises(ssm.DataError, match="time 2023-01-14: this is a Saturday or Sunday"):
        run([*TRADING, "2023-01-14"], unit="business day")


def test_a_fit_in_business_days_agrees_with_statsmodels():
    model = ssm.load(Path(__file__).parents[1] / "cases" / "business-days.yaml").document.content
    result = ssm.fit({**model, "time": {"unit": "business day"}}, horizon=3)
    assert_allclose(result["loglik"], -86.54, atol=0.005)
    assert_allclose(result["predicted_observation"][-3], -1.312, atol=0.0005)
    assert result["time"].to_index()[-3].day_name() == "Monday"
