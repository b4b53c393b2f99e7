"""The manual's example backends, installed by another distribution, run through --backend."""

import re
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import ssm
from ssm import registry

MANUAL = Path(__file__).parents[1] / "docs" / "backends.md"
EXAMPLES = re.findall(r"```python\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)
MODULES = {
    "textbook_filter": next(each for each in EXAMPLES if "def run(" in each),
    "textbook_search": next(each for each in EXAMPLES if "def evolve(" in each),
    "idle_search": "def evolve(search): pass",
}


@pytest.fixture(autouse=True)
def _installed(tmp_path, monkeypatch):
    site = tmp_path / "site"
    (info := site / "textbook_filter-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: textbook-filter\nVersion: 1.0\n")
    points = "textbook = textbook_filter\nstrategy = textbook_search\nidle = idle_search\nbroken = no_such_module\n"
    (info / "entry_points.txt").write_text(f"[ssm.backends]\n{points}")
    for name, code in MODULES.items():
        (site / f"{name}.py").write_text(code, encoding="utf-8")
    monkeypatch.syspath_prepend(site)
    yield
    for name in MODULES:
        sys.modules.pop(name, None)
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


def test_it_gets_shocks_and_a_stationary_start_for_nothing():
    spec = {
        "extends": "nile",
        "parameters": {"rho": 0.8},
        "shocks": {"e": 0.01},
        "states": {"level": {"initial": None, "variance": "stationary"}},
        "dynamics": {"level": "900 * (level / 900)^rho * exp(e)"},
    }
    theirs, ours = (ssm.filter(spec, backend=name, smooth=False) for name in ("textbook", "filterpy"))
    assert theirs["predicted_mean"][0, 0] == pytest.approx(900)
    assert_allclose(theirs["loglik"], ours["loglik"], rtol=1e-10)
    with pytest.raises(ssm.SpecError, match="the backend textbook has none"):
        ssm.filter(spec, backend="textbook", paths=2)


def test_it_is_refused_what_it_lacks(cli):
    status, _, err = cli("filter", "nile", "--backend", "textbook")
    assert status == 2
    assert "cannot handle this model's diffuse start. Use the backend filterpy" in err


def test_a_broken_one_is_reported(cli):
    status, _, err = cli("filter", "nile", "--backend", "broken")
    assert status == 2
    assert "failed to load: ModuleNotFoundError" in err


@pytest.fixture
def _decay(cli):
    Path("decay.csv").write_text("time,y\n" + "".join(f"{t},{3 * 0.8**t}\n" for t in range(10)))
    Path("decay.yaml").write_text(
        "format: 1\nstates: {x: start}\ndynamics: {x: rate * x}\nobservations: {y: x}\ndata: {file: decay.csv}\n"
        "parameters:\n  start: {value: 1, estimate: true, min: 0.01, max: 100, scale: log}\n"
        "  rate: {value: 0.1, estimate: true, min: 0, max: 2}"
    )


@pytest.mark.usefixtures("_decay")
def test_a_search_finds_the_truth_without_a_polish_and_repeats(cli):
    status, out, _ = cli("invert", "decay.yaml", "--backend", "strategy", "--no-polish", "--seed", 1, "-o", "run.nc")
    assert status == 0
    assert "on strategy" in out
    assert_allclose(ssm.open("run.nc")["estimate"], [3, 0.8], rtol=1e-6)
    assert "identical" in cli("rerun", "run.nc").out


@pytest.mark.usefixtures("_decay")
def test_what_does_not_search_is_refused(cli):
    assert "'idle' gave up" in cli("invert", "decay.yaml", "--backend", "idle").err
    assert "Choose from: idle, pymoo, scipy, strategy" in cli("invert", "decay.yaml", "--backend", "textbook").err
