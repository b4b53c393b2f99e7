"""What observability tells its user: summaries, refusals, archives, tables and plots."""

import pandas as pd
import pytest

import ssm


def spec(observed, rate="-x", initial=1, **rest):
    model = {"format": 1, "time": {"kind": "continuous"}, "states": {"x": initial}, "dynamics": {"x": rate}}
    return {**model, "observations": {"y": observed}, **rest}


def said(run):
    return " ".join(ssm.summary(run).split())


def test_a_short_rank_comes_with_remedies():
    text = said(ssm.observability("solow", observe=["k", "y"]))
    assert "rank 9 of 11" in text
    assert "Not observable: delta, v_delta, n, v_n." in text
    assert "also observe delta or n: nothing stays hidden" in text
    assert "fix the parameter delta or n: nothing stays hidden" in text


def test_a_state_that_no_observation_reaches():
    model = spec("x", states={"x": 1, "z": 1}, dynamics={"x": "-x", "z": "x"})
    assert "add an observation of z: nothing stays hidden" in said(ssm.observability(model))


@pytest.mark.parametrize(("value", "rate"), [(0, "-x + c * a"), (1, "a * x^c + b * x")])
def test_fixed_parameters_keep_their_values(value, rate):
    estimated = {name: {"value": 1, "estimate": True} for name in "ab" if name in rate}
    model = spec("x", rate, parameters={"c": value, **estimated})
    run = ssm.observability(model)
    assert run["rank"] == run.sizes["state"] - 1
    assert f"another value in place of c = {value} would raise it" in said(run)
    assert ssm.observability(model, parameters={"c": 0.4})["observable"].all()
    assert ssm.observability(model, at={"c": 0.4})["observable"].all()


def test_parameters_outside_the_equations_get_a_word():
    parameters = {name: {"value": 1, "estimate": True} for name in ("x0", "noise")}
    run = ssm.observability(spec("x", initial="x0", parameters=parameters, process_variance={"x": "noise"}))
    assert run["observable"].values.tolist() == [True, False, False]
    assert "Only in the noise: noise." in said(run)
    assert "Only in initial values: x0." in said(run)


@pytest.mark.parametrize("observed", ["max(x, 0)", "abs(x) + x", "where(x > 0, sqrt(x), 0)", "x * (0 < x)"])
def test_the_branch_is_named_and_the_other_is_tried(observed):
    with pytest.warns(ssm.RunWarning, match="Where x < 0, the rank is 0 instead of 1"):
        run = ssm.observability(spec(observed))
    assert run["rank"] == 1
    assert "holds where x > 0" in said(run)
    other = ssm.observability(spec(observed), at={"x": -1})
    assert other["rank"] == 0
    assert "holds where x < 0" in said(other)


def test_a_shift_in_level_shows_only_across_its_date():
    shift = {"shift": {"value": 1, "estimate": True}}
    model = spec("x + where(t >= 100, shift, 0)", "x", time={"kind": "discrete"}, parameters=shift)
    with pytest.warns(ssm.RunWarning, match="Where t > 100, the rank is the same but not what is observable"):
        run = ssm.observability(model)
    assert run["rank"] == 1
    assert "Data that crosses from one branch to another may reveal more" in said(run)
    assert ssm.observability(model, at={"t": 98})["observable"].all()


def test_a_state_that_only_scales_the_noise_gets_a_word():
    run = ssm.observability(spec("0", observation_variance={"y": "exp(x)"}))
    assert run["rank"] == 0
    assert "The noise depends on x" in said(run)


def test_a_point_on_a_kink():
    with pytest.warns(ssm.RunWarning, match="on the kink x = 0"):
        ssm.observability(spec("abs(x)"), at={"x": 0})


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (spec("log(x)"), {"at": {"x": -1}}, r"'log\(x\)' is undefined .* `at`"),
        (spec("1 / x"), {"at": {"x": 0}}, "'1 / x' is undefined"),
        (spec("sqrt(x)"), {"at": {"x": 0}}, "no derivative at the point"),
        (spec("log(-1 - x^2)"), {}, "at every point tried"),
        (spec("x / c", parameters={"c": 0}), {}, "at every point tried"),
        ("solow", {"at": {"v_alfa": 0}}, "Did you mean 'v_alpha'"),
        ("solow", {"observe": ["Y"]}, "Did you mean 'y'"),
        (spec("x", observations={f"y{i}": "x" for i in range(11)}), {"subsets": True}, "1,023 subsets.*`observe`"),
        ({"extends": "spatial-solow", "space": {"x": {"nodes": 400}}}, {}, "at most 300 unknowns.*`nodes`"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(ssm.SpecError, match=message):
        ssm.observability(model, **options)


def test_no_data_is_read():
    assert ssm.observability({"extends": "solow", "data": {"file": "absent.csv"}})["rank"] == 11


@pytest.mark.parametrize("flags", [["--subsets"], ["--observe", "w,y", "--at", "v_alpha=0"]])
def test_command_archive_table_and_plot(cli, tmp_path, flags):
    first = cli("observability", "solow-9", *flags, "-o", "run.nc", "--plot", "run.png")
    assert first.status == 0
    assert (tmp_path / "run.png").stat().st_size > 5000
    assert "Every number is identical" in cli("rerun", "run.nc").out
    assert cli("show", "run.nc", "--csv", "run.csv").out == first.out
    table = pd.read_csv("run.csv")
    if flags == ["--subsets"]:
        assert "Minimal sufficient sets: {y}  {k,s}" in first.out
        assert table.set_index("subset").loc["k,w", ["rank", "observable_A"]].tolist() == [8, False]
    else:
        assert "without `at` it is 9" in first.out
        assert table[["rank", "observable_alpha"]].values.tolist() == [[8, True]]
