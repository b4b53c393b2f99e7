"""Runs each page of the gallery, and checks the figures that its text states."""

import re

import manual
import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013

import ssm

# The National Bureau of Economic Research's peaks and troughs.
RECESSIONS = [
    ("1960-04", "1961-02"),
    ("1969-12", "1970-11"),
    ("1973-11", "1975-03"),
    ("1980-01", "1980-07"),
    ("1981-07", "1982-11"),
    ("1990-07", "1991-03"),
    ("2001-03", "2001-11"),
    ("2007-12", "2009-06"),
]


def rms(values, axis=None):
    return np.sqrt(np.mean(np.square(np.asarray(values)), axis=axis))


def co2(names):
    run = ssm.open("co2.nc")
    assert run["forecast_mse"].item() ** 0.5 == approx(0.9, abs=0.05)
    assert run["coverage"].item() == approx(0.9, abs=0.005)
    slope = run["smoothed_mean"].sel(state="trend_slope", time=["1960-01-01", "1990-01-01"])
    assert slope.values == approx([0.06, 0.13], abs=0.005)
    assert min(run["ljung_box_p"].item(), run["normality_p"].item()) > 0.05


def nowcast(names):
    run = ssm.open("july.nc").sel(observation="growth")
    third = run.sel(time="2016-09-01")
    assert [third["previous_forecast"].item(), third["predicted_observation"].item()] == approx([2.1, 2.7], abs=0.05)
    assert third["predicted_observation_sd"].item() == approx(1.9, abs=0.05)
    jobs = third.sel(release="change[jobs] 2016-06-01")
    assert jobs["news"].item() == approx(third["forecast_change"].item(), rel=0.05)
    assert [jobs["release_value"].item(), jobs["release_expected"].item()] == approx([0.2, 0.06], abs=0.005)
    assert (run["innovation"].dropna("time")[-7:] < 0).all()


def recessions(names):
    run = ssm.open("recessions.nc")
    down = run["smoothed_probability"].sel(regime="recession").to_series() > 0.5
    spells = [spell.index for _, spell in down[down].groupby((~down).cumsum())]
    assert [spell[0].year for spell in spells] == [1960, 1970, 1974, 1980, 1981, 1990, 2001, 2008]
    for spell, (peak, trough) in zip(spells, RECESSIONS, strict=True):
        assert spell[0] <= pd.Timestamp(trough)
        assert spell[-1] >= pd.Timestamp(peak)
    stated = {"pace[expansion]": 3.9, "pace[recession]": -1.3, "rise[recession]": 0.6}
    assert run["estimate"].sel(parameter=list(stated)).values == approx(list(stated.values()), abs=0.05)


def tracker(names):
    errors, complete = np.array(names["means"]) - names["truth"], names["complete"]
    assert np.hypot(*rms(errors[complete], 0)) == approx(7, abs=0.5)
    assert np.hypot(*rms(names["readings"] - names["truth"][complete], 0)) == approx(20, abs=0.5)
    assert np.linalg.eigvalsh(names["covariances"][69])[-1] ** 0.5 == approx(50, abs=5)
    assert all(errors[k] @ np.linalg.solve(names["covariances"][k], errors[k]) < 2.45**2 for k in range(40, 70))


def influenza(names):
    run = ssm.open("influenza.nc")
    assert run["estimate"].values == approx([2.8, 1, 0.5], rel=0.12)
    states = run["filtered_mean"].to_pandas()
    assert (states["I"].idxmax(), states["B"].idxmax()) == (5, 6)
    assert 763 - states["S"].iloc[-1] == approx(710, abs=15)


def predators(names):
    run = names["run"]
    low, high = run["posterior"].quantile([0.025, 0.975], ["chain", "draw"]).values
    truth = np.array([0.6, 0.03, 0.8, 0.025, 30, 5, 0.25])
    assert ((low < truth) & (truth < high)).all()
    assert (run["standard_error"] / run["estimate"]).values[:4] == approx(0.125, abs=0.03)
    assert run["r_hat"].max() < 1.01
    assert run["coverage"].mean().item() == approx(0.9, abs=0.051)
    assert "effective particles" not in ssm.summary(run)


def doses(names):
    _, elimination, volume = names["fitted"]["estimate"].values.T
    averages = np.array([course.values[-32:].mean() for course in names["courses"].values()])
    assert averages == approx(4 / 8 / (elimination * volume), rel=0.015)  # the rate of dosing over the clearance
    assert [averages.min(), averages.max()] == approx([9, 25], abs=0.5)
    assert np.log(2) / np.array([elimination[0], np.median(elimination)]) == approx([13, 8], abs=0.5)


def lorenz(names):
    # Chaos may give another machine another path, hence the wide margins.
    truth, local, plain = (names[each][50:] for each in ("truth", "local", "plain"))
    good, lost = ssm.open("local.nc"), ssm.open("plain.nc")
    assert [rms(local), rms(local[:, ::2]), rms(good["filtered_sd"][50:])] == approx([0.42] * 3, abs=0.08)
    assert rms(plain) > max(truth.std(), 4)
    assert rms(lost["filtered_sd"][50:]) == approx(0.3, abs=0.06)
    assert lost["innovation_ratio"].median() > 10


def reactor(names):
    states = ssm.open("reactor.nc")["states"].to_pandas()
    assert (states["c"].loc[2:] - 0.5).abs().max() < 0.02
    assert states["T"].max() == approx(352.3, abs=0.05)


@pytest.mark.long
@pytest.mark.filterwarnings("error::ssm.RunWarning")
@pytest.mark.parametrize("page", manual.GALLERY, ids=lambda page: page.stem)
def test_a_page_says_what_its_run_gives(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    globals()[page.stem](manual.run(page))
    assert all((tmp_path / picture.name).exists() for picture in manual.pictures(page))


@pytest.mark.parametrize("page", manual.GALLERY, ids=lambda page: page.stem)
def test_its_spec_loads(page, tmp_path):
    (spec,) = re.findall(r"^```yaml\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    (tmp_path / "spec.yaml").write_text(spec, encoding="utf-8")
    assert ssm.load(tmp_path / "spec.yaml").description
