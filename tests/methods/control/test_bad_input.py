"""What cannot be solved raises, and says why."""

import pytest

import ssm

LOOP = {"method": "lqr", "filter": "ekf"}
UNREACHABLE = {"time": {"end": 1}, "objective": {"free_end": None, "minimize": "u^2", "final": ["x == 0"]}}


@pytest.mark.parametrize("method", ["direct", "pontryagin", "bang-bang", "mpc"])
def test_an_infeasible_problem_names_its_worst_constraint(spec, method):
    with pytest.raises(ssm.SolverError, match=r"infeasible.*final constraint 'x == 0', missed by 0\.5 at time 1\."):
        ssm.control(spec("minimum time", **UNREACHABLE), method=method)


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("bryson-denham", {"states": {"x": 1}}, "initial state breaks the constraint 'x <= 1/9'"),
        ("bryson-denham", {"controls": {"u": {"min": -3}}}, "infeasible.*The worst violation is of the"),
        ("regulator", {"objective": {"minimize": "x"}}, "unbounded.*the control 'u'"),
        ("regulator", {"objective": {"minimize": "-u^2"}}, "unbounded.*the control 'u'"),
        ("regulator", {"controls": {"u": {"min": 0}}, "objective": {"minimize": "-log(u)"}}, "unbounded"),
        ("brock-mirman", {"objective": {"final": None}}, "unbounded.*the control 'c'"),
        ("brock-mirman", {"objective": {"maximize": "log(-1 - c^2)"}}, "the objective at time 0 is not finite"),
        ("linear", {"objective": {"minimize": "abs(p) + abs(u) + w^2"}}, "did not converge.*corner of abs"),
        ("linear", {"objective": {"minimize": "sqrt(p^2 + q^2) + sqrt(u^2 + w^2)"}}, "did not converge"),
    ],
)
def test_no_solution(spec, name, changes, cause):
    with pytest.raises(ssm.SolverError, match=cause):
        ssm.control(spec(name, **changes))


def test_lqr_without_a_cost_on_a_control(spec):
    with pytest.raises(ssm.SolverError, match="not strictly convex"):
        ssm.control(spec("linear", objective={"minimize": "p^2"}), method="lqr")


@pytest.mark.parametrize(
    ("name", "changes", "options", "cause"),
    [
        ("regulator", {"objective": None}, {}, "needs an `objective`"),
        ("regulator", {"controls": None, "parameters": {"u": 1}}, {}, "under `controls`"),
        ("regulator", {"time": {"end": None}}, {}, "needs `time.end`"),
        ("regulator", {}, {"intervals": 10**12}, "GB of memory"),
        ("regulator", {}, {"method": "bang-bang"}, "both a `min` and a `max`"),
        ("regulator", {}, LOOP, "under `observations`"),
        ("minimum time", {}, {"method": "mpc"}, "a free end needs the method direct"),
        ("linear", {"objective": {"free_end": True}}, {}, "a free end needs continuous time"),
        ("linear", {}, {"intervals": 5}, "each step is an interval, and there are 12"),
        ("linear", {}, {"switches": 1}, "needs the method bang-bang"),
        ("linear", {}, {"lookahead": 3}, "needs the method mpc"),
        ("linear", {}, {"filter": "ekf"}, "needs the method lqr or mpc"),
        ("linear", {}, {"method": "lqr", "runs": 3}, "needs a closed loop"),
        ("linear", {}, {"method": "lqr", "A": [[1]]}, "must be 2 by 2"),
        ("linear", {}, {"method": "lqr", "about": {"pp": 1}}, "Did you mean 'p'"),
        ("brock-mirman", {}, {"method": "lqr"}, "not finite where lqr linearises"),
        ("linear", {}, LOOP | {"runs": 10**12}, "GB of memory"),
        ("linear", {}, LOOP | {"filter": "pf", "backend": "filterpy"}, "Use the backend numba"),
        ("linear", {}, LOOP | {"filter": "enkf", "backend": "filterpy"}, "Use the backend numba"),
        ("linear", {"observations": {"y": "p + u"}}, LOOP, "`feedback: predicted`"),
    ],
)
def test_a_faulty_spec_or_option(spec, name, changes, options, cause):
    with pytest.raises(ssm.SpecError, match=cause):
        ssm.control({key: value for key, value in spec(name, **changes).items() if value is not None}, **options)


def test_faulty_inputs(spec, prices):
    gap = prices.assign(price=prices["price"].where(prices.index != 3))
    for data, cause in ((None, "needs data"), (gap, "'price' is missing"), (prices[:1], "at least two times")):
        with pytest.raises(ssm.DataError, match=cause):
            ssm.control(spec("battery"), data)
    with pytest.raises(ssm.DataError, match="the inputs stop at 2025-01-01"):
        ssm.control(spec("battery", time={"end": "2026-01-01"}), prices)
    with pytest.raises(ssm.DataError, match="one series"):
        ssm.control(spec("battery", data={"series": "id"}), prices.assign(id=prices.index // 7))
