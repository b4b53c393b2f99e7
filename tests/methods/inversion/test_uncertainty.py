"""Errors from an information matrix, against hand-derived values."""

import numpy as np
import pytest

from ssm.methods.estimation.uncertainty import assess

T = np.linspace(0, 1, 9)


def judge(columns, estimates, lower=-np.inf, upper=np.inf, noise=0.0, f=None):
    slopes, count = np.array(columns).T, len(estimates)
    information = slopes.T @ slopes
    scale = np.sqrt(np.diag(information))
    information += noise * np.outer(scale, scale) * np.random.default_rng(0).uniform(-1, 1, (count, count))
    bounds = (np.broadcast_to(each, count) for each in (lower, upper))
    return assess(information, np.array(estimates, float), list("abcde")[:count], *bounds, accuracy=noise or 1e-13, f=f)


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


def judge_curve(curve, estimates, noise=0.0):
    """A curve in T that fits exactly at the estimates, with noise of variance 1."""
    x = np.array(estimates, float)
    columns = [curve(*(x + 1e-30j * x * axis)).imag / (1e-30 * x @ axis) for axis in np.eye(len(x))]

    def loglik(points):
        return np.array([-((curve(*point) - curve(*x)) ** 2).sum() / 2 for point in points])

    return judge(columns, x, lower=0, noise=noise, f=loglik)


@pytest.mark.parametrize("noise", [0, 1e-6])
@pytest.mark.parametrize(
    ("combination", "estimates", "words"),
    [
        (lambda a, b: a * b, (2e7, 3e-7), "a*b = 6 "),
        (lambda a, b: a + b, (1, 2), "a + b = 3 "),
        (lambda a, b: a - 2 * b, (0.7, 1.9), "a - 2*b = -3.1 "),
        (lambda a, b: a / b**2, (0.7, 1.3), "a/b^2 = 0.4142 "),
        # At equal estimates, all these have one tangent.
        (lambda a, b: a + b, (2, 2), "a + b = 4 "),
        (lambda a, b: a * b, (2, 2), "a*b = 4 "),
        (lambda a, b: a**2 + b**2, (2, 2), "a^2 + b^2 = 8 "),
        (lambda a, b: 1 / a + 1 / b, (2, 2), "1/a + 1/b = 1 "),
        (lambda a, b: a * b**0.37, (2, 1), "a*b^0.37 = 2 "),
        (lambda a, b: 0.37 * a + b, (1, 1), "0.37*a + b = 1.37 "),
    ],
)
def test_a_combination_is_named_and_the_rest_keep_their_errors(combination, estimates, words, noise):
    found = judge_curve(lambda a, b, c: combination(a, b) * T + 1e3 * (c - 9), [*estimates, 9], noise)
    assert f"only {words}± 1." in found.warnings[0]
    error = np.sqrt(1 / 9 + 0.25 / 0.9375) / 1e3
    np.testing.assert_allclose(found.standard_error, [np.nan, np.nan, error], rtol=1e-4)


def test_separate_combinations_are_told_apart():
    [warning] = judge_curve(lambda a, b, c, d: a * b * T + (c + d) * T**2, [0.3, 1.7, 0.9, 0.2]).warnings
    assert "a*b = 0.51" in warning
    assert "c + d = 1.1" in warning
    assert "a*b*c = 30 " in judge_curve(lambda a, b, c: a * b * c * T, [2, 3, 5]).warnings[0]
    assert "a + b + c = 6 " in judge_curve(lambda a, b, c: (a + b + c) * T, [2, 2, 2]).warnings[0]


@pytest.mark.parametrize(
    "curve",
    [lambda a, b, c: (a * b + c) * T, lambda a, b, c: a * np.exp(b) * T + c, lambda a, b, c: (a + b) * c * 1.3 * T],
)
def test_a_combination_of_no_simple_form_is_not_named(curve):
    [warning] = judge_curve(curve, [1.1, 1.1, 1.1]).warnings
    assert warning.startswith("Not identified separately")
    assert "determine" not in warning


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
    found = judge_curve(lambda a, b: np.log(a) * T - np.log(b) * (T + 0.01 * T**2), [0.3, 1.7])
    assert np.isfinite(found.standard_error).all()
    assert "Barely determined separately: a, b" in found.notes[0]
    assert "a/b = 0.1765" in found.notes[0]
    precise = judge_curve(lambda a, b: 1e6 * (a * T + b * (T + 0.01 * T**2)), [1, 1])
    assert "do determine 0.992*a + b = " in precise.notes[0]
