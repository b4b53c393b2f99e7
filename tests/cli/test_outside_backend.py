"""The manual's example backend, installed by another distribution, runs through --backend."""

import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import ssm
from ssm import registry

MANUAL = Path(__file__).parents[2] / "docs" / "backends.md"
TEXTBOOK = MANUAL.read_text(encoding="utf-8").split("```python\n")[1].split("```")[0]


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
    registry._entry_points.cache_clear()


def test_it_is_listed_and_agrees_with_the_bundled_one(cli):
    Path("model.yaml").write_text("extends: nile\nstates: {level: {variance: 1e7}}\nfilter: {smooth: false}")
    assert "textbook" in cli("list").out
    status, out, _ = cli("filter", "model.yaml", "--backend", "textbook", "-o", "run.nc")
    assert status == 0
    assert "on textbook" in out
    for name in ("filtered_mean", "filtered_sd", "loglik"):
        assert_allclose(ssm.open("run.nc")[name], ssm.filter("model.yaml")[name], rtol=1e-10)
    assert "identical" in cli("rerun", "run.nc").out


def test_it_serves_a_nonlinear_panel_with_gaps_and_a_backtest():
    settings = {"where": {"countrycode": ["EST", "USA"]}, "until": [2000, 2005], "smooth": False}
    theirs, ours = (ssm.filter("solow-forecast", backend=name, **settings) for name in ("textbook", "numba"))
    for name in ("filtered_mean", "predicted_observation_sd", "loglik", "backtest_mse"):
        assert_allclose(theirs[name], ours[name], rtol=1e-6, atol=1e-9)


def test_it_is_refused_what_it_lacks(cli):
    status, _, err = cli("filter", "nile", "--backend", "textbook")
    assert status == 2
    assert "cannot handle this model's diffuse start. Use the backend filterpy" in err


def test_a_broken_one_is_reported(cli):
    status, _, err = cli("filter", "nile", "--backend", "broken")
    assert status == 2
    assert "failed to load: ModuleNotFoundError" in err
