"""Time and memory at ten times the steps, and at ten times the series."""

import timing

timing.one_core()

import functools
import tracemalloc

import models

import ssm


def peak_memory(function):
    """What the call reserves at its peak, and the size of its result. The kernels allocate nothing of their own."""
    tracemalloc.start()
    run = function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak, run.nbytes


def tenfold(work, model, small, large):
    options = {"backend": "numba", "smooth": False, "covariance": "diagonal"}
    calls = [functools.partial(ssm.filter, model, table, **options) for table in (small, large)]
    short, long = timing.best_times(*calls, repeats=3)
    (low, small_size), (high, size) = map(peak_memory, calls)
    timing.report(f"{work}: time", long / short, detail=f"{timing.duration(short)} to {timing.duration(long)}")
    timing.report(f"{work}: peak memory", high / low, detail=f"{low / 1e6:.0f} MB to {high / 1e6:.0f} MB")
    timing.report(f"{work}: peak over result", max(low / small_size, high / size), at_most=2)


if __name__ == "__main__":
    for case in (models.pendulum(), models.solow()):
        y = case.sample(1_000_000)
        tenfold(f"1e5 to 1e6 steps, {case.name}", case.model, case.table(y[:100_000]), case.table(y))
    case = models.pendulum()
    y, panel = case.sample(100, runs=100_000), ssm.load({**case.spec, "data": {"series": "unit"}})
    tenfold("1e4 to 1e5 series, pendulum", panel, case.table(y[:10_000]), case.table(y))
