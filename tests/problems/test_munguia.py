"""Munguía, Davalos and Urzua (2019), against values from independent implementations."""

import re

import numpy as np
import pytest

import ssm
from ssm.problems.munguia import reproduce

# By configuration: the forecast MSE of k, and a hidden state with its mean over 1980-2000.
REFERENCE = {
    "a": (0.0321,),
    "b": (0.0007,),
    "c": (0.0335, "n", 0.045),
    "d": (0.0082, "delta", 0.163),
    "e": (0.0030, "s", 0.190),
    "f": (0.1358, "k", 2.198),
    "g": (0.0011, "s", 0.139),
    "h": (0.0129, "s", -0.012),
    "i": (0.0214,),
    "j": (0.0023,),
    "k": (0.0137, "w", 0.194),
    "l": (0.0045, "s", 0.189),
    "m": (0.1070, "k", 2.201),
    "n": (0.0046,),
}


def key_figures(run):
    k = run.sel(state="k", observation="k")
    levels = run["filtered_mean"].sel(time=2000, state=["k", "A"]).values
    return [run["loglik"], *levels, k["filtered_mean"][-1], k["forecast_mse"], k["drift_mse"]]


def read_report(path):
    text = path.read_text(encoding="utf-8")
    assert all((path.parent / image).is_file() for image in re.findall(r"\]\((.+?\.png)\)", text))
    return text


def test_with_the_closer_data(shared, tmp_path):
    report = read_report(reproduce(tmp_path, shared / "data", False))
    for letter, (error, *hidden) in REFERENCE.items():
        run = ssm.open(tmp_path / f"configuration-{letter}.nc")
        assert run["forecast_mse"].sel(observation="k") == pytest.approx(error, abs=5e-5)
        assert f"| {error:.4f} (" in report
        if hidden:
            mean = run["filtered_mean"].sel(state=hidden[0], time=slice(1980, 2000)).mean()
            assert mean == pytest.approx(hidden[1], abs=5e-4)
            assert f"| {hidden[1]:.3f} (" in report
    run = ssm.open(tmp_path / "configuration-a.nc")
    expected = [501.5208110, 2.2836115075, 1.6359934863, 3.090773602, 0.03209961, 0.01380487]
    np.testing.assert_allclose(key_figures(run), expected, rtol=1e-9, atol=5e-9)
    smoothed = run["smoothed_mean"].sel(time=1975, state=["k", "A"])
    np.testing.assert_allclose(smoothed, [1.6880387762, 1.2743741255], rtol=1e-9)

    assert "one through log k 0.0016" in report
    assert "29 of 30 for s, 29 of 30 for delta, 29 of 30 for n" in report
    assert "| least squares | L | 0.745866 | 1.01465 |" in report
    assert "| least squares | L_stewart | 0.744606 | 1.00707 |" in report
    alpha = ssm.open(tmp_path / "cobb-douglas-L_stewart.nc")["filtered_mean"].sel(state="alpha")
    assert alpha[-10:].mean() == pytest.approx(0.72, abs=5e-3)


def test_with_bundled_data(cli, tmp_path):
    assert cli("reproduce", "munguia", "-o", "out").status == 0
    report = read_report(tmp_path / "out" / "report.md")
    assert "uses the bundled Penn World Table" in report
    assert "Left out: these series are not bundled" in report
    assert report.count("| not listed |") == 11
    expected = [732.8433835, 2.1175293711, 1.7690698018, 3.043735657, 0.04224468, 0.02165911]
    np.testing.assert_allclose(key_figures(ssm.open("out/configuration-a.nc")), expected, rtol=1e-9, atol=5e-9)
    steady_states = re.findall(r"\| steady state, .+? \| (\S+) \| (\S+) \|", report)
    assert len(steady_states) == 3
    assert all(formula == simulated for formula, simulated in steady_states)


def test_a_folder_without_the_files_is_refused(tmp_path):
    with pytest.raises(ssm.DataError, match=r"has no us_solow_1950_2014\.csv"):
        reproduce(tmp_path, tmp_path, False)
