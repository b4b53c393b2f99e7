"""A release wrote these archives. Never write them again: every later version must take them as they are."""

from pathlib import Path

import pytest
import xarray as xr

import ssm
from ssm.options import VERBS

STORED = Path(__file__).parent / "format-1"
pytestmark = [pytest.mark.parametrize("verb", VERBS), pytest.mark.filterwarnings("ignore::ssm.RunWarning")]


def test_it_opens_whole(verb):
    xr.testing.assert_identical(ssm.open(STORED / f"{verb}.nc"), xr.load_dataset(STORED / f"{verb}.nc"))


def test_it_runs_again(verb):
    # The course of a search depends on the last digits, and on the optimiser's version. Its end does not.
    stored = ssm.open(STORED / f"{verb}.nc").drop_dims("generation", errors="ignore")
    # R-hat ranks distances from the median, and rounding decides the tie between the two draws beside it.
    stored = stored.drop_vars("r_hat", errors="ignore")
    xr.testing.assert_allclose(ssm.rerun(STORED / f"{verb}.nc")[list(stored)], stored, rtol=1e-6, atol=1e-7)


def test_it_is_shown_drawn_and_exported(verb, cli):
    outcome = cli("show", STORED / f"{verb}.nc", "--plot", "run.svg", "--csv", "run.csv", "--spec", "run.yaml")
    assert (outcome.status, verb in outcome.out) == (0, True)
    assert ssm.load("run.yaml").name == ssm.open(STORED / f"{verb}.nc").attrs["model"]
