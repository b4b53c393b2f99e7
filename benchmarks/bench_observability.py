"""Observability: every subset of the two Solow models, and long chains seen from one end."""

from functools import partial

from timing import best_times, one_core, report

one_core()

import ssm


def chain(kind, link, size=30):
    return {
        "format": 1,
        "time": {"kind": kind},
        "states": {f"x{i}": 0.5 for i in range(size)},
        "dynamics": {f"x{i}": link.format(own=f"x{i}", next=f"x{(i + 1) % size}") for i in range(size)},
        "observations": {"y": "x0"},
    }


def solow_subsets():
    runs = [ssm.observability(spec, subsets=True) for spec in ("solow", "solow-9")]
    assert sum(int((run["rank"] == run.sizes["state"]).sum()) for run in runs) == 25


def full_rank(model):
    assert ssm.observability(model)["observable"].all()


def main():
    (seconds,) = best_times(solow_subsets, repeats=3)
    report("all 46 subsets of the 11-state and 9-state Solow models", seconds, at_most=5, unit="s")
    links = {"polynomial": "{next} - {own}^3", "sin and exp": "sin({next}) - 0.1 * {own} * exp(-{own}^2)"}
    for kind in ("continuous", "discrete"):
        for name, link in links.items():
            (seconds,) = best_times(partial(full_rank, chain(kind, link)), repeats=1)
            report(f"30-state chain, {kind}, {name}", seconds, at_most=10, unit="s")


if __name__ == "__main__":
    main()
