"""A panel is its series' own runs, side by side, whatever happens to the others."""

import numpy as np
import pandas as pd
import pytest
from verbs.panels.ragged import CURVED, LINEAR, SPANS, as_panel, assert_holds, rows_of, table, textbook, textbook_fit

import ssm
from ssm.spec.yaml_text import write_yaml

pytestmark = pytest.mark.filterwarnings("ignore::ssm.RunWarning")
METHODS = [("ekf", "numba"), ("ukf", "numba"), ("enkf", "numba"), ("pf", "numba")]
METHODS += [("ekf", "filterpy"), ("ukf", "filterpy")]


def own_seed(panel, country):
    return {"seed": int(panel["series_seed"].sel(series=country))} if "series_seed" in panel else {}


@pytest.mark.parametrize(("method", "backend"), METHODS)
def test_each_series_equals_its_own_run(method, backend):
    data, options = table(), {"method": method, "backend": backend, "until": 1995, "horizon": 3, "particles": 200}
    panel = ssm.filter(as_panel(CURVED), data, seed=5, **options)
    assert panel["series"].values.tolist() == list(SPANS)
    assert panel["time"].values.tolist() == list(range(1962, 2016))
    assert ("series_seed" in panel) == (method in ("enkf", "pf"))
    for country in SPANS:
        single = ssm.filter(CURVED, rows_of(data, country), **options, **own_seed(panel, country))
        assert_holds(panel.sel(series=country), single)


def test_against_a_textbook_filter():
    data = table()
    panel = ssm.filter(as_panel(LINEAR), data)
    for country in SPANS:
        loglik, expected = textbook(rows_of(data, country), 0.5, 0.5)
        one = panel.sel(series=country, observation="y", time=expected.index.values)
        assert one["loglik"] == pytest.approx(loglik, rel=1e-12)
        found = one[["observed", "predicted_observation", "predicted_observation_sd"]].to_array().T
        np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize("clock", ["quarters", "uneven", "none"])
def test_other_kinds_of_time(clock):
    data, spec = table(skipped=clock != "none").sort_values("year"), LINEAR
    steps = data.pop("year") - 1962
    if clock == "quarters":
        data["date"] = [f"{1990 + step // 4}Q{step % 4 + 1}" for step in steps]
    elif clock == "uneven":
        data["t"] = steps + np.random.default_rng(0).uniform(0, 0.9, len(steps))
        spec = LINEAR | {"time": {"kind": "continuous", "step": 0.4}, "dynamics": {"x": "u - phi * x"}}
    panel = ssm.filter(as_panel(spec), data, horizon=2)
    for country in SPANS:
        single = ssm.filter(spec, data[data["country"] == country], horizon=2, backend="numba")
        assert_holds(panel.sel(series=country), single)


@pytest.mark.parametrize("method", ["enkf", "pf"])
def test_a_series_draws_the_same_whatever_its_neighbours(method):
    data, options = table(), {"method": method, "particles": 200, "seed": 1}
    twins = pd.concat([data, rows_of(data, "peru").assign(country="aaa")])
    panel, other = (ssm.filter(as_panel(CURVED), each, **options) for each in (data, twins))
    assert_holds(other.sel(series="peru"), panel.sel(series="peru"))
    assert other["loglik"].sel(series="aaa") != other["loglik"].sel(series="peru")


def spoiled(fault, countries=("fiji",)):
    data = table(skipped=False).assign(needed=1.0, positive=1.0)
    whole = data["country"].isin(countries)
    row = whole & (data["year"] == 1990)
    rows, columns, value = {
        "diverges": (row, "u", -1e4),
        "no input": (row, "u", np.nan),
        "no data": (whole, ["y", "z"], np.nan),
        "required": (whole, "needed", np.nan),
        "undefined": (row, "positive", -1.0),
        "off the steps": (row, "year", 1990.5),
    }[fault]
    data = data.astype({"year": float})
    data.loc[rows, columns] = value
    return data


FRAGILE = as_panel(CURVED, require=["needed"], columns={"u": "u * sqrt(positive)"})
FAULTS = {
    "diverges": "1991",
    "no input": "'u' is missing",
    "no data": "no observation",
    "required": "has a value for needed",
    "undefined": "positive = -1",
    "off the steps": "whole number of steps",
}


@pytest.mark.parametrize(
    ("verb", "fault", "options"),
    [
        *((verb, fault, {}) for verb in (ssm.filter, ssm.fit) for fault in FAULTS),
        *((ssm.filter, "diverges", {"method": method, "backend": backend}) for method, backend in METHODS[1:]),
        *((ssm.fit, fault, {"pooled": True}) for fault in ("diverges", "no data", "undefined")),
    ],
)
def test_a_failed_series_keeps_the_rest(verb, fault, options):
    data, options = spoiled(fault), options | {"seed": 0, "particles": 200, "until": 1995}
    run, without = (verb(FRAGILE, each, **options) for each in (data, data[data["country"] != "fiji"]))
    assert_holds(run.drop_sel(series="fiji"), without)
    failed = run.sel(series="fiji")
    assert FAULTS[fault] in failed["status"].item()
    for name, values in run.data_vars.items():
        assert "series" not in values.dims or values.dtype.kind != "f" or failed[name].isnull().all(), name
    assert "1 of 4 series failed" in ssm.summary(run)


@pytest.mark.parametrize(
    ("fault", "countries", "status"), [("diverges", ["fiji"], 0), ("diverges", SPANS, 1), ("no input", SPANS, 2)]
)
def test_exit_status(cli, tmp_path, fault, countries, status):
    (tmp_path / "model.yaml").write_text(write_yaml(FRAGILE), encoding="utf-8")
    spoiled(fault, list(countries)).to_csv("data.csv", index=False)
    outcome = cli("filter", "model.yaml", "--data", "data.csv")
    assert outcome.status == status
    assert FAULTS[fault] in " ".join((outcome.err if status else outcome.out).split())


@pytest.mark.parametrize("options", [{}, {"optimizer": "de"}, {"method": "enkf", "particles": 50}])
def test_each_fit_equals_its_own(options):
    data = table().query("country > 'g'")
    panel = ssm.fit(as_panel(LINEAR), data, seed=2, **options)
    for country in ("laos", "peru"):
        single = ssm.fit(LINEAR, rows_of(data, country), **options, **own_seed(panel, country))
        assert_holds(panel.sel(series=country), single)


@pytest.mark.parametrize("pooled", [False, True])
def test_fits_against_a_textbook_likelihood(pooled):
    data = table()
    run = ssm.fit(as_panel(LINEAR), data, pooled=pooled)
    assert run["estimate"].dims == (("parameter",) if pooled else ("series", "parameter"))
    for group in [list(SPANS)] if pooled else SPANS:
        series, part = [rows_of(data, each) for each in np.atleast_1d(group)], run.sel(series=group)
        estimate, error, loglik = textbook_fit(series)
        np.testing.assert_allclose(part["estimate"], estimate, rtol=1e-4)
        np.testing.assert_allclose(part["standard_error"], error, rtol=1e-3)
        assert part["loglik"].sum() == pytest.approx(loglik, abs=1e-7)
        assert part["aic"] == pytest.approx(4 - 2 * loglik, abs=1e-6)
        assert part["bic"] == pytest.approx(
            2 * np.log(sum(each["y"].count() for each in series)) - 2 * loglik, abs=1e-6
        )
