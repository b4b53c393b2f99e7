"""Rows past the last observation: how the summary shows them, and what their failure leaves alone."""

import numpy as np
import pandas as pd
import pytest

import ssm

SPEC = {
    "format": 1,
    "parameters": {"noise": {"value": 1, "estimate": True}},
    "inputs": ["u"],
    "states": {"x": {"initial": 0, "variance": 0}},
    "dynamics": {"x": "sqrt(u)"},
    "observations": {"y": "2 * x"},
    "observation_variance": {"y": "noise"},
}
PANEL = {**SPEC, "data": {"series": "unit"}}
PLAN = pd.DataFrame({"time": range(2001, 2008), "u": [1, 1, 1, 4, 9, 16, 0], "y": [1, 1, 3, 1, None, None, None]})


@pytest.mark.parametrize("verb", [ssm.filter, ssm.fit])
def test_rows_with_only_inputs_are_shown_as_a_forecast(verb):
    words = " ".join(ssm.summary(verb(SPEC, PLAN)).split())
    assert "Forecast for the 3 times after the last observation, given u:" in words
    assert "2005 2006 2007 y 4 ± 1 6 ± 1 8 ± 1" in words
    assert "Forecast for" not in ssm.summary(verb(SPEC, PLAN.dropna()))


def test_a_panel_counts_only_each_series_own_rows():
    data = pd.concat([PLAN.assign(unit="a"), PLAN.dropna().assign(unit="b"), PLAN[:5].assign(unit="c")])
    assert "2 series end in a forecast, of up to 3 times" in ssm.summary(ssm.filter(PANEL, data))


def test_a_pooled_aic_counts_a_series_whose_forecast_alone_failed():
    broken = PLAN.assign(unit="b", u=[1, 1, 1, 1, -1, 1, 1], y=[3, 5, -1, 5, 1, 1, 1])
    run = ssm.fit(PANEL, pd.concat([PLAN.assign(unit="a"), broken]), pooled=True, until=2004)
    assert [status == "ok" for status in run["status"].values] == [True, False]
    # Four errors of 1 and four of 3.
    deviance = 8 * (np.log(2 * np.pi * 5) + 1)
    assert run["estimate"].item() == pytest.approx(5)
    assert (run["aic"].item(), run["bic"].item()) == pytest.approx((deviance + 2, deviance + np.log(8)))
