"""The MERGE region, against values from independent implementations."""

import functools
import re

import numpy as np
import pytest

import ssm
from ssm.problems.merge import best_energy, consumption_bound, reproduce

OPTIMUM = -9.4472416761, 0.556766793, 0.647207595  # J, and Y and K in 2020
solved = functools.cache(ssm.control)


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def assert_ending(run, *expected):
    assert_close([run["objective"], *run["states"][-1].sel(state=["Y", "K"])], expected)
    energy = run["controls"].sel(control=["v", "w"])[:-1]
    assert_close(energy, np.broadcast_to([0.012, 0.15], energy.shape))


def test_the_papers_scheme():
    run = solved("merge-discrete")
    assert_ending(run, -9.0128588824, 0.573062120, 0.705125393)
    assert run["controls"].sel(control="u")[:-1].values.tolist() == [0.03] * 8 + [0.005] * 2
    assert run["switch_times"].sel(control="u").values.tolist() == [2018]
    assert_close(run["unrestricted_objective"], -8.9748193023)


@pytest.mark.parametrize("method", ["direct", "pontryagin"])
def test_the_papers_scheme_with_free_controls(method):
    run = solved("merge-discrete-free", method=method)
    assert_ending(run, -8.9748193023, 0.568004064, 0.660126313)
    assert_close(run["controls"].sel(control="u")[[0, 9]], [0.026363887, 0.006000635])
    assert run["switch_times"].count() == 0


def test_the_best_single_switch():
    run = solved("merge-switch")
    assert_ending(run, -9.4970475723, 0.559216634, 0.685897529)
    assert_close(run["switch_times"].sel(control="u") - 2010, [6.984433])


@pytest.mark.parametrize(("name", "state"), [("merge", "Y"), ("merge-reduced", "Z")])
def test_the_maximum_principle(name, state):
    run = solved(name, method="pontryagin")
    assert_close([run["objective"], run["controls"][0, 0]], [OPTIMUM[0], 0.024078116])
    assert_close(run["switch_times"].sel(control="u") - 2010, [9.148475])
    assert_close(run["costates"].sel(state=state, time=[2010, 2015]), [21.505696561, 9.199646296])


def test_direct_and_pontryagin_agree():
    direct, pontryagin = solved("merge", intervals=1000), solved("merge", method="pontryagin", intervals=2000)
    assert_ending(direct, *OPTIMUM)
    assert_ending(pontryagin, *OPTIMUM)
    np.testing.assert_allclose(direct["costates"], pontryagin["costates"][::2], rtol=1e-6, atol=1e-7)
    # A control that holds over an interval stands for the value in its middle.
    np.testing.assert_allclose(direct["controls"][:-1], pontryagin["controls"][1::2], rtol=1e-5)


def test_the_positivity_bound():
    assert_close(consumption_bound(), 0.178026189)


def test_formula_18():
    expected = [0.068689112, 1.890629634]
    assert_close(best_energy(0.03)["corrected"], expected)
    assert_close(solved("merge-free-energy")["controls"][0, 1:], expected)
    assert max(best_energy(0.03)["printed"]) < 0


def test_the_report(tmp_path):
    report = reproduce(tmp_path, None, False).read_text(encoding="utf-8")
    assert [(tmp_path / image).is_file() for image in re.findall(r"\]\((.+?\.png)\)", report)] == [True, True]
    for figure in ("-9.012858882", "-8.974819302", "-9.497047572", "-9.447241676", "0.178026189", "0.068689112"):
        assert figure in report
    assert "λ_Z' = mu*λ_Z - discount/consumption" in report
