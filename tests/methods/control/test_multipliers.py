"""Multipliers and shadow prices, against differences of the optimal objective."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ssm

DICE = str(Path(__file__).parents[2] / "cases" / "dice.yaml")


def slope(model, name, step=1e-4, **options):
    above, below = (ssm.control(model, parameters={name: side * step}, **options)["objective"] for side in (1, -1))
    return (above - below).item() / (2 * step)


@pytest.mark.parametrize(("aim", "sign"), [("minimize", -1), ("maximize", 1)])
@pytest.mark.parametrize("options", [{}, {"intervals": 5}, {"method": "mpc"}], ids=str)
def test_every_kind_of_constraint(spec, aim, sign, options):
    objective = {
        "minimize": None,
        aim: f"{-sign} * u^2 / 2",
        "constraints": ["x <= 0.2 + a", "-2.3 - b <= u <= 9"],
        "final": ["x == c", "v <= -1 + d"],
    }
    model = spec("bryson-denham", parameters=dict.fromkeys("abcd", 0), objective=objective)
    model["objective"]["constraints"] = ["x <= 0.21 + a", "-2.6 - b <= u <= 9"]
    run = ssm.control(model, **options)
    found = run["multipliers"].sum("time") * np.array([*[1 / (run.sizes["time"] - 1)] * 3, 1, 1])
    a, b, c, d = (sign * slope(model, name, intervals=options.get("intervals")) for name in "abcd")
    assert min(a, b, d) > 0.01
    assert_allclose(found, [a, b, 0, c, d], rtol=1e-4)
    assert list(run["constraint"].values[1:3]) == ["-2.6 - b <= u <= 9 (1)", "-2.6 - b <= u <= 9 (2)"]
    assert "never" in ssm.summary(run)


def test_a_states_bound_and_pontryagins_final_constraint(spec):
    changes = {"parameters": {"a": 0}, "states": {"x": {"initial": 1, "min": "0.8 - a"}}}
    model = spec("regulator", **changes)
    assert ssm.control(model)["bound_multipliers"].sum() * 0.05 == pytest.approx(-slope(model, "a"), rel=1e-5)
    model = spec("regulator", parameters={"a": 0}, objective={"final": ["x >= 0.8 - a"]})
    exact = ssm.control(model, method="pontryagin")["multipliers"][-1].item()
    assert exact == pytest.approx(-slope(model, "a", method="pontryagin"), rel=1e-6)


def test_dice_with_its_limits_as_bounds_gives_the_social_cost_of_carbon():
    emissions = "sigma * YG * (1 - mu) + 2.6 * (1 - 0.115)^t + pulse * (t == 2)"
    model = {
        "extends": DICE,
        "parameters": {"pulse": 0, "gift": 0},
        "controls": {"mu": {"max": "where(t == 0, 0.03, where(t < 29, 1, 1.2))"}},
        "definitions": {"E": emissions, "C": "(1 - s) * Y + gift * (t == 2)"},
        "objective": {"constraints": ["s >= where(t >= 90, 0.258278, 0)"]},
    }
    run = ssm.control(model)
    assert run["objective"] == pytest.approx(4517.3147, abs=1e-4)
    first = run["derived"].isel(time=0)
    assert first.sel(definition="E") == pytest.approx(35.85 / 105.5 * first.sel(definition="YG").item() + 2.6)
    prices = run["shadow_prices"].sel(time=2, definition=["E", "C"])
    assert_allclose(prices, [slope(model, name, 1e-2) for name in ("pulse", "gift")], rtol=1e-5)
    # At an optimum, the social cost of carbon is the marginal cost of abatement.
    mu = run["controls"].sel(time=2, control="mu").item()
    assert -1000 * prices[0] / prices[1] == pytest.approx(550 * 0.975**2 * mu**1.6, rel=1e-6)


def test_pontryagin_solves_dice_although_the_discount_flattens_its_last_periods():
    controls = {"mu": {"max": "where(t == 0, 0.03, where(t < 29, 1, 1.2))"}, "s": {"min": "0.258278 * (t >= 90)"}}
    run = ssm.control({"extends": DICE, "controls": controls, "objective": {"constraints": None}}, method="pontryagin")
    assert run["objective"] == pytest.approx(4517.3147, abs=1e-4)
