import json
import shlex
from pathlib import Path

import pytest

import ssm
from ssm.cli import outputs
from ssm.verbs.job import Job

SPEC = """\
extends: solow-us
filter: {method: ukf, until: 2000, smooth: false}
"""


@pytest.fixture
def job(cli, monkeypatch):
    """The job that a command line asks for, without running it."""
    jobs = []
    monkeypatch.setattr(outputs, "deliver", lambda run, *_: jobs.append(run))
    Path("model.yaml").write_text(SPEC)

    def job(line):
        verb, *flags = shlex.split(line)

        def settle(model, data, parameters, where, **options):
            return Job(verb, model, data, parameters, where, options)

        monkeypatch.setitem(vars(ssm), verb, settle)
        assert cli(verb, "model.yaml", *flags) == (0, "", "")
        return jobs[-1]

    return job


@pytest.mark.parametrize(
    ("line", "name", "value"),
    [
        ("filter", "method", "ukf"),
        ("filter --method ekf", "method", "ekf"),
        ("filter --method none", "method", "ekf"),
        ("filter --until none", "until", None),
        ("filter --until 1990", "until", 1990),
        ("filter --until 2001Q3", "until", "2001Q3"),
        ("filter --until 1990,1995.5", "until", [1990, 1995.5]),
        ("filter --until [1990]", "until", [1990]),
        ("filter --observe 'k, y'", "observe", ["k", "y"]),
        ("filter --particles 1e4", "particles", 10000),
        ("filter --kappa -1", "kappa", -1),
        ("filter --smooth", "smooth", True),
        ("filter --smooth true", "smooth", True),
        ("filter --smooth=false", "smooth", False),
        ("filter --no-smooth", "smooth", False),
        ("filter --smooth none", "smooth", True),
        (f"filter --seed {2**100}", "seed", 2**100),
        ("fit", "until", 2000),
        ("simulate --times 0.5,1", "times", [0.5, 1]),
        ("simulate --table 1e5", "table", "1e5"),
        ("observability --at k=1,A=-2e1", "at", {"k": 1, "A": -20}),
        ("control --A [[1.,.5],[-.5,1e-1]]", "A", [[1, 0.5], [-0.5, 0.1]]),
    ],
)
def test_a_flag_is_its_option(job, line, name, value):
    assert job(line).options[name] == value


def test_set_changes_values_and_the_archive_has_them_as_numbers(job):
    model = job("filter --set A=2,s=1/4 --set 'alpha=max(0.1, 0.3)'").model
    assert model.values[:3] == [2, 0.3, 0.25]
    assert model.document.content["parameters"]["A"]["value"] == 2


@pytest.mark.parametrize(
    ("flags", "where"),
    [
        ("--where countrycode=KOR", {"countrycode": "KOR"}),
        ("--where countrycode=KOR,JPN --where countrycode=IRN", {"countrycode": ["KOR", "JPN", "IRN"]}),
        ("--where countrycode=none --where 'country=Korea, Rep.'", {"country": "Korea, Rep."}),
        ("--where countrycode=007,year=2000", {"countrycode": "007", "year": "2000"}),
    ],
)
def test_where_adds_to_the_specs(job, flags, where):
    assert job(f"filter {flags}").model.data.where == where


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--method ukg", "option 'method': 'ukg' is not a choice. Did you mean 'ukf'?"),
        ("--metod ukf", "--method"),
        ("--horizon 1.5", "option 'horizon': expected a whole number"),
        ("--alpha nan", "option 'alpha': expected a finite number"),
        ("--until nan", "option 'until'"),
        ("--until soon", "'soon'"),
        ("--seed -1", "option 'seed'"),
        ("--observe volum", "Did you mean 'volume'?"),
        ("--backend filterpi", "Did you mean 'filterpy'?"),
        ("--set flow_variance", "expected NAME=VALUE"),
        ("--set flow_varience=1", "Did you mean 'flow_variance'?"),
        ("--set flow_variance=-1", "-1 lies outside min and max"),
        ("--where yaer=1900", "Did you mean 'year'?"),
    ],
)
def test_mistake(cli, flags, cause):
    status, out, err = cli("filter", "nile", *flags.split())
    assert (status, out) == (2, "")
    assert cause in err


def test_flags_and_keywords_give_the_same_run(cli):
    cli("filter", "nile", "--method", "ukf", "--until", 1950, "--set", "flow_variance=100", "-o", "run.nc")
    run = ssm.filter("nile", method="ukf", until=1950, parameters={"flow_variance": 100})
    assert ssm.open("run.nc").identical(run)
    assert json.loads(run.attrs["options"])["until"] == 1950
