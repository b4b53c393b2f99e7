"""Errors from an information matrix, against hand-derived values."""

import numpy as np
import pytest

from ssm.methods.estimation.uncertainty import assess

T = np.linspace(0, 1, 9)


def judge(columns, estimates, lower=-np.inf, upper=np.inf, noise=0.0):
    slopes, count = np.array(columns).T, len(estimates)
    information = slopes.T @ slopes
    scale = np.sqrt(np.diag(information))
    information += noise * np.outer(scale, scale) * np.random.default_rng(0).uniform(-1, 1, (count, count))
    bounds = (np.broadcast_to(each, count) for each in (lower, upper))
    return assess(information, np.array(estimates, float), list("abcde")[:count], *bounds, accuracy=noise or 1e-13)


@pytest.mark.parametrize("unit", [1, 1e-12, 1e15])
def test_a_straight_line_in_any_units(unit):
    found = judge([T**0, T / unit], [1, 2 * unit])
    spread = ((T - T.mean()) ** 2).sum()
    np.testing.assert_allclose(found.standard_error, np.sqrt([1 / 9 + 0.25 / spread, unit**2 / spread]), rtol=1e-12)
    assert found.warnings == found.notes == []


def test_other_errors_are_conditional_on_an_estimate_at_its_bound():
    found = judge([T**0, T], [1, 0], lower=0)
    np.testing.assert_allclose(found.standard_error, [1 / 3, np.nan])
    assert "b at its min, 0" in found.warnings[0]
    assert np.isnan(judge([T], [3], upper=3).covariance).all()


@pytest.mark.parametrize("noise", [0, 1e-6])
@pytest.mark.parametrize(
    ("factors", "estimates", "words"),
    [
        ((3e-7, 2e7), (2e7, 3e-7), "a*b = 6 "),
        ((1, 1), (1, 2), "a + b = 3 "),
        ((1, -2), (0.7, 1.9), "a - 2*b = -3.1 "),
        ((1 / 1.3**2, -2 * 0.7 / 1.3**3), (0.7, 1.3), "a/b^2 = 0.4142 "),
    ],
)
def test_a_combination_is_named_and_the_rest_keep_their_errors(factors, estimates, words, noise):
    found = judge([factors[0] * T, factors[1] * T, T**0], [*estimates, 1], noise=noise)
    assert f"only {words}± 1." in found.warnings[0]
    np.testing.assert_allclose(found.standard_error, [np.nan, np.nan, np.sqrt(1 / 9 + 0.25 / 0.9375)], rtol=1e-4)


def test_separate_combinations_are_told_apart():
    [warning] = judge([1.7 * T, 0.3 * T, T**2, T**2, T**0], [0.3, 1.7, 0.9, 0.2, 1]).warnings
    assert "a*b = 0.51" in warning
    assert "c + d = 1.1" in warning
    assert "a*b*c = 30 " in judge([15 * T, 10 * T, 6 * T], [2, 3, 5]).warnings[0]


def test_what_has_no_effect_or_no_optimum():
    assert "changing b has no effect" in judge([T, 0 * T], [1, 1], lower=0).warnings[0]
    wide = np.full(3, np.inf)
    for matrix, words in (([[1, 2], [2, 1]], "wrong way"), ([[-1, 0], [0, -1]], "wrong way"), (np.nan, "not finite")):
        information = np.diag([0.0, 0, 4])
        information[:2, :2] = matrix
        found = assess(information, np.ones(3), list("abc"), -wide, wide)
        assert words in found.warnings[0]
        np.testing.assert_allclose(found.standard_error, [np.nan, np.nan, 0.5])


def test_a_barely_determined_pair_keeps_its_errors():
    found = judge([T / 0.3, -(T + 0.01 * T**2) / 1.7], [0.3, 1.7])
    assert np.isfinite(found.standard_error).all()
    assert "Barely determined separately: a, b" in found.notes[0]
    assert "a/b = 0.1765" in found.notes[0]
