"""A backend that another distribution installs runs through --backend."""

import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import ssm
from ssm import backends

TEXTBOOK = '''
import numpy as np
from ssm.backends import FilterArrays, evaluate

methods, features = ["ekf"], []


def run(problem):
    """A Kalman filter for one series with one state and one observation."""
    system, timeline, out = problem.system, problem.timeline, FilterArrays.empty(problem, smoothed=False)
    known = (timeline.signals[0], problem.parameters[0], (0.0, 1.0))
    x, P = (evaluate(program, np.empty(0), known)[0] for program in (system.start, system.start_cov))
    for row, [y] in enumerate(timeline.observed):
        if row:
            x, F, Q, _ = evaluate(system.linearised_step, np.array([x]), known)
            P = F * P * F + Q
        out.predicted.mean[row], out.predicted.sd[row], out.predicted.cov[row] = x, P**0.5, P
        expected, H, R, _ = evaluate(system.linearised_observation, np.array([x]), known)
        S = H * P * H + R
        x, P = x + P * H / S * (y - expected), P * R / S
        out.filtered.mean[row], out.filtered.sd[row], out.filtered.cov[row] = x, P**0.5, P
        out.predicted_observation[row], out.predicted_observation_sd[row] = expected, S**0.5
        out.loglik_step[row] = -(np.log(2 * np.pi * S) + (y - expected) ** 2 / S) / 2
    return out
'''


@pytest.fixture(autouse=True)
def _installed(tmp_path, monkeypatch):
    site = tmp_path / "site"
    (info := site / "textbook_filter-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: textbook-filter\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[ssm.backends]\ntextbook = textbook_filter\nbroken = no_such_module\n")
    (site / "textbook_filter.py").write_text(TEXTBOOK)
    monkeypatch.syspath_prepend(site)
    yield
    sys.modules.pop("textbook_filter", None)
    backends._entry_points.cache_clear()


def test_it_is_listed_and_agrees_with_the_bundled_one(cli):
    Path("model.yaml").write_text("extends: nile\nstates: {level: {variance: 1e7}}\nfilter: {smooth: false}")
    assert "textbook" in cli("list").out
    status, out, _ = cli("filter", "model.yaml", "--backend", "textbook", "-o", "run.nc")
    assert status == 0
    assert "on textbook" in out
    for name in ("filtered_mean", "filtered_sd", "loglik"):
        assert_allclose(ssm.open("run.nc")[name], ssm.filter("model.yaml")[name], rtol=1e-10)
    assert "identical" in cli("rerun", "run.nc").out


def test_it_is_refused_what_it_lacks(cli):
    status, _, err = cli("filter", "nile", "--backend", "textbook")
    assert status == 2
    assert "cannot handle this model's diffuse start. Use the backend filterpy" in err


def test_a_broken_one_is_reported(cli):
    status, _, err = cli("filter", "nile", "--backend", "broken")
    assert status == 2
    assert "failed to load: ModuleNotFoundError" in err
