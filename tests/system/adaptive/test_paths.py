"""Paths under `scheme: adaptive`, against closed forms and published solutions."""

import numpy as np
import pandas as pd
import pytest

import ssm

ROBERTSON = (
    {"a": 1, "b": 0, "c": 0},
    {"a": "-0.04 * a + 1e4 * b * c", "b": "0.04 * a - 1e4 * b * c - 3e7 * b^2", "c": "3e7 * b^2"},
)
VAN_DER_POL = {"u": 2, "v": 0}, {"u": "v", "v": "1000 * (1 - u^2) * v - u"}
HIRES = (
    {"a": 1, **dict.fromkeys("bcdefg", 0), "h": 0.0057},
    {
        "a": "-1.71 * a + 0.43 * b + 8.32 * c + 0.0007",
        "b": "1.71 * a - 8.75 * b",
        "c": "-10.03 * c + 0.43 * d + 0.035 * e",
        "d": "8.32 * b + 1.71 * c - 1.12 * d",
        "e": "-1.745 * e + 0.43 * f + 0.43 * g",
        "f": "-280 * f * h + 0.69 * d + 1.71 * e - 0.43 * f + 0.69 * g",
        "g": "280 * f * h - 1.81 * g",
        "h": "-280 * f * h + 1.81 * g",
    },
)
HIRES_END = [
    *(0.7371312573325668e-3, 0.1442485726316185e-3, 0.5888729740967575e-4, 0.1175651343283149e-2),
    *(0.2386356198831331e-2, 0.6238968252742796e-2, 0.2849998395185769e-2, 0.2850001604814231e-2),
]


def spec(states, dynamics, end, *, time=None, **rest):
    time = {"kind": "continuous", "scheme": "adaptive", "end": end, "step": end, **(time or {})}
    return {"format": 1, "time": time, "states": states, "dynamics": dynamics, **rest}


def last(*arguments, **options):
    return ssm.simulate(*arguments, **options)["states"].values[..., -1, :]


@pytest.mark.parametrize(
    ("model", "end", "published"),
    [
        (ROBERTSON, 1e11, [0.2083340149701255e-7, 0.8333360770334713e-13, 0.9999999791665050]),
        (HIRES, 321.8122, HIRES_END),
        (VAN_DER_POL, 2000, [0.1706167732170469e1, -0.8928097010248125e-3]),
    ],
    ids=["ROBER", "HIRES", "VDPOL"],
)
def test_published_solutions_of_stiff_problems(model, end, published):
    """From Mazzia and Magherini (2008), Test Set for Initial Value Problem Solvers, release 2.4, University of Bari."""
    assert last(spec(*model, end)) == pytest.approx(published, rel=1e-6, abs=0)


def test_the_default_step_only_spaces_the_rows():
    run = ssm.simulate(spec({"u": 1, "v": 0}, {"u": "v", "v": "-4 * u"}, 20, time={"step": 1}))
    assert run["states"].values[:, 0] == pytest.approx(np.cos(2 * np.arange(21)), abs=1e-12)
    assert last(spec(*ROBERTSON, 40, time={"step": 1}))[0] == pytest.approx(0.7158270687, abs=1e-9)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-11])
@pytest.mark.parametrize("unit", [1, 1e-15])
def test_the_error_follows_the_tolerance_in_any_units(tolerance, unit):
    model = spec(
        {"x": 0.01 * unit, "big": 1e6}, {"x": f"x * (1 - x / {unit})", "big": 1}, 6, time={"tolerance": tolerance}
    )
    assert last(model)[0] / unit == pytest.approx(1 / (1 + 99 * np.exp(-6)), rel=3 * tolerance)


@pytest.mark.parametrize(
    ("start", "rate", "end", "right"),
    [
        (1, "where(t < 5, -x, x^2)", 8, 1 / (np.exp(5) - 3)),
        (0, "where(abs(t - 5) < 0.001, 1, 0)", 80, 0.002),
        (0, " + ".join(f"({k} < t) * (t < {k}.01)" for k in range(1, 9)), 100, 0.08),
        (0, "where(sin(t) > 0.9, 1, 0)", 20 * np.pi, 20 * np.arccos(0.9)),
        (1, "where(x > 0, -1, -3)", 2, -3),
        (0, "where(x > 0, 2, 1)", 1, 2),
        (0, "max(t - 0.99, 0)", 1, 5e-5),
        ({"initial": 0, "max": 1}, "2 * cos(t)", 1.25 * np.pi, -1 - np.sqrt(2)),
        (0, "sqrt(t)", 4, 16 / 3),
        (1, "-40 * x", 10, np.exp(-400)),
    ],
    ids=["switch", "pulse", "pulses", "periodic", "on the state", "at the start", "kink", "bound", "steep", "decay"],
)
def test_one_gap_misses_nothing(start, rate, end, right):
    assert last(spec({"x": start}, {"x": rate}, end))[0] == pytest.approx(right, rel=1e-7, abs=0)


def test_inputs_and_doses_act_at_their_rows():
    model = spec({"x": 0}, {"x": "inflow - x"}, 9, inputs=["inflow", "dose"], jumps={"x": "dose"})
    table = pd.DataFrame({"time": [0, 3, 3.001, 9], "inflow": [0, 500, 0, 0], "dose": [2, None, 1, None]})
    right = 2 * np.exp(-9) + (1 - 500 * np.expm1(-0.001)) * np.exp(-5.999)
    assert last(model, table)[0] == pytest.approx(right, rel=1e-11)


def test_a_slow_decay_keeps_its_digits_beside_a_fast_one():
    model = spec({"fast": 1, "slow": 0}, {"fast": "-1e12 * fast", "slow": "1e12 * fast - slow"}, 2)
    assert last(model)[1] == pytest.approx(np.exp(-2), rel=1e-11)


@pytest.mark.long
def test_a_field_follows_its_grid_exactly():
    field = {"u": {"initial": "sin(pi * x)", "boundary": {"dirichlet": 0}}}
    model = spec(field, {"u": "laplacian(u)"}, 0.5, space={"x": {"from": 0, "to": 1, "nodes": 41}})
    rate = (80 * np.sin(np.pi / 80)) ** 2
    assert ssm.simulate(model)["states"].sel(x=0.5).values[-1] == pytest.approx(np.exp(-rate / 2), rel=1e-7)


@pytest.mark.parametrize(
    ("rate", "told"),
    [("x^2", r"past t = 1, where 'x' is \S+e\+1\d"), ("-sign(x)", r"past t = 1\.0"), ("-1 / sqrt(x)", r"t = 0\.66666")],
)
def test_a_solution_that_ends_is_an_error_with_its_time_and_state(rate, told):
    with pytest.raises(ssm.SolverError, match=told):
        ssm.simulate(spec({"x": 1}, {"x": rate}, 4))


@pytest.mark.parametrize(
    ("time", "told"), [({"scheme": "rk4", "tolerance": 1e-6}, "is for 'scheme: adaptive'"), ({"tolerance": 0}, "1e-13")]
)
def test_a_tolerance_that_cannot_apply_is_refused(time, told):
    with pytest.raises(ssm.SpecError, match=told):
        ssm.load(spec({"x": 1}, {"x": 1}, 1, time=time))


def test_linear_noise_has_its_exact_covariance_after_one_gap():
    model = spec({"x": 0, "v": 0}, {"x": "v", "v": 0}, 3, process_variance={"v": 2})
    assert np.cov(last(model, runs=8000, seed=1).T) == pytest.approx(np.array([[18, 9], [9, 6]]), rel=0.05)


def test_geometric_brownian_motion_is_lognormal_after_one_gap():
    model = spec({"x": 1}, {"x": "0.1 * x"}, 2, process_variance={"x": "0.25 * x^2"})
    logarithms = np.log(last(model, runs=3000, seed=1))
    assert (logarithms.mean(), logarithms.var()) == pytest.approx((-0.05, 0.5), abs=0.04)
    assert last(model, noise=False)[0] == pytest.approx(np.exp(0.2), rel=1e-12)


@pytest.mark.long
def test_a_double_well_reaches_its_stationary_law_in_one_gap():
    x = last(spec({"x": 1}, {"x": "x - x^3"}, 30, process_variance={"x": 1}), runs=20000, seed=1)
    grid = np.linspace(-4, 4, 4001)
    density = np.exp(grid**2 - grid**4 / 2)
    assert (x.mean(), np.mean(x**2)) == pytest.approx((0, density @ grid**2 / density.sum()), abs=0.025)


def test_noise_on_a_fine_grid_is_refused():
    space = {"x": {"from": 0, "to": 1, "nodes": 200}}
    with pytest.raises(ssm.SpecError, match=r"time\.scheme: the noise of so many coupled states"):
        ssm.simulate(spec({"u": 1}, {"u": "laplacian(u)"}, 1, space=space, process_variance={"u": 1}))


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        ("max(0, 1 - abs(t - 7))", 1),
        pytest.param("max(0, t - 7)^2", 9, marks=pytest.mark.long),
        pytest.param("max(0, -sin(t))", 3 + np.cos(10), marks=pytest.mark.long),
        pytest.param("sqrt(t - min(t, 6))", 16 / 3, marks=pytest.mark.long),
    ],
)
def test_a_ramp_starts_a_model_that_is_at_rest_at_zero(rate, area):
    chain = spec({"x": 0, "y": 0, "z": 0}, {"x": f"{rate} - x", "y": "x - y^2", "z": "y^2"}, 10, time={"step": 2.5})
    assert last(chain).sum() == pytest.approx(area, rel=1e-6)


def test_the_window_of_a_pulse_is_not_written_with_and():
    with pytest.raises(ssm.SpecError, match=r"For both, write where\(a, where\(b"):
        ssm.simulate(spec({"x": 0}, {"x": "where(t > 1 and t < 2, 1, 0)"}, 10))


@pytest.mark.parametrize("verb", ["simulate", pytest.param("filter", marks=pytest.mark.long)])
def test_bounds_that_are_never_reached_cost_no_accuracy(verb):
    def run(**bounds):
        states = {"x": {"initial": 10, **bounds}, "y": {"initial": 5, **bounds}}
        cycle = spec(states, {"x": "1.5 * x - x * y", "y": "x * y - 3 * y"}, 15, time={"step": 0.3})
        if verb == "simulate":
            return ssm.simulate(cycle)["states"].values
        states["x"]["variance"] = 1e-6
        cycle |= {"observations": {"seen": "x"}, "observation_variance": {"seen": 1}}
        return ssm.filter(cycle, pd.DataFrame({"seen": [10.0]}), horizon=20)["predicted_sd"].values[1:]

    assert run(min=0, max=1000) == pytest.approx(run(), rel=1e-7)


def test_a_window_in_a_curved_condition_gets_a_note_whose_remedy_works():
    def run(condition):
        time = {"kind": "continuous", "scheme": "adaptive", "step": 50, "end": 50}
        spec = {"format": 1, "time": time, "states": {"x": 0}, "dynamics": {"x": f"where({condition}, 1, 0)"}}
        return ssm.simulate(spec)

    assert "can pass unseen" in run("(t - 30)^2 < 0.25").attrs["notes"]
    plain = run("29.5 < t < 30.5")
    assert (plain.states[-1].item(), "unseen" in plain.attrs["notes"]) == (pytest.approx(1), False)
