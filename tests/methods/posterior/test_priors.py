"""The joint prior, against SciPy and against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ssm
from ssm.methods.estimation.likelihood import Unknowns
from ssm.methods.posterior.priors.joint import JointPrior

LAWS = {
    "normal(1, 2)": stats.norm(1, 2),
    "half_normal(2)": stats.halfnorm(0, 2),
    "lognormal(-1, 0.5)": stats.lognorm(0.5, 0, np.exp(-1)),
    "student_t(3, 1, 2)": stats.t(3, 1, 2),
    "cauchy(1, 2)": stats.cauchy(1, 2),
    "gamma(0.7, 4)": stats.gamma(0.7, 0, 1 / 4),
    "inverse_gamma(3, 4)": stats.invgamma(3, 0, 4),
    "beta(2, 5)": stats.beta(2, 5),
    "exponential(4)": stats.expon(0, 1 / 4),
    "uniform(-1, 3)": stats.uniform(-1, 4),
}


def spec(parameters, **more):
    return {"format": 1, "parameters": parameters, "states": {"x": 0}, "dynamics": {"x": "x"}, **more}


def joint(parameters, **more):
    model = ssm.load(spec(parameters, **more))
    return JointPrior(model, Unknowns.of(model), {each.name: each.prior for each in model.estimated}, [])


@pytest.mark.parametrize("text", LAWS)
def test_each_density_is_scipys(text):
    x = LAWS[text].ppf([[0.01], [0.4], [0.99]])
    assert_allclose(joint({"a": {"prior": text}}).density(x, 0 * x).sum(axis=1), LAWS[text].logpdf(x[:, 0]), atol=1e-11)


def test_the_prior_alone_needs_no_data_and_is_cut_by_min_and_max():
    parameters = {f"p{i}": {"prior": text} for i, text in enumerate(LAWS)}
    parameters |= {"far": {"prior": "normal(0, 1)", "min": 10}, "flat": {"estimate": True, "min": 2, "max": 5}}
    parameters |= {"scaled": {"prior": "exponential(4)", "scale": "log", "value": 1}}
    run = ssm.sample(spec(parameters), prior_only=True, seed=0)
    laws = [*LAWS.values(), stats.truncnorm(10, np.inf), stats.uniform(2, 3), LAWS["exponential(4)"]]
    for draws, law in zip(run["posterior"].values.reshape(-1, len(laws)).T, laws, strict=True):
        assert stats.kstest(draws, law.cdf).pvalue > 1e-3
    assert "The prior alone" in ssm.summary(run)


def test_a_truncated_prior_keeps_its_mass_as_its_parent_moves():
    prior = joint({"m": {"prior": "normal(0, 1)"}, "a": {"prior": "normal(m, 2)", "min": 0}})
    x = np.array([[-3.0, 0.5], [2, 0.5]])
    expected = stats.norm.logpdf(x[:, 0]) + stats.truncnorm.logpdf(x[:, 1], -x[:, 0] / 2, np.inf, x[:, 0], 2)
    assert_allclose(prior.density(x, 0 * x).sum(axis=1), expected)


def test_coordinates_have_the_right_jacobian_gradient_and_inverse():
    parameters = {
        "m": {"prior": "normal(0, 1)", "max": 3},
        "k": {"prior": "gamma(3, 1)"},
        "a": {"prior": "normal(m, k)", "min": 0, "max": 4},
        "b": {"prior": "uniform(m, m + k)"},
        "c": {"prior": "gamma(k, 2)"},
        **{f"r{i}": {"prior": "normal(0, 1)"} for i in range(4)},
    }
    prior = joint(parameters, roots={"invertible": [[f"r{i}" for i in range(4)]]})
    u, slope = np.random.default_rng(0).normal(size=(2, 1, 9))
    x, terms = prior.natural(u, 0 * u)
    (up, above), (down, below) = (prior.natural(u + step * np.eye(9), np.zeros((9, 9))) for step in (1e-6, -1e-6))
    jacobian = (up - down) / 2e-6
    assert terms.sum() == pytest.approx(prior.density(x, 0 * u).sum() + np.linalg.slogdet(jacobian)[1], abs=1e-7)
    expected = (above - below).sum(axis=1) / 2e-6 + jacobian @ slope[0]
    assert_allclose(prior.gradient(u, 0 * u, slope, 1)[0], expected, atol=1e-6)
    assert_allclose(prior.coordinates(x, 0 * u), u)
    assert (abs(np.roots([*x[0, :4:-1], 1])) > 1).all()


def test_an_estimate_without_a_prior_is_an_error_that_suggests_one():
    with pytest.raises(ssm.SpecError, match=r"line 5.*level_variance.*lognormal\(log\(1500\)"):
        ssm.sample("nile")
