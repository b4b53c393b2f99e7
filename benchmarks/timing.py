"""What the benchmarks share."""

import os
import time

ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1",
}


def one_core():
    """Pin this process, where the system allows. Call it before importing anything that starts threads."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def best_times(*functions, repeats=5):
    """Each function's best wall time. They take turns, so a busy spell hurts them alike.

    A turn is two calls, so that one is warm: while a slow rival runs, a virtual machine hands freed memory back.
    """
    best = [float("inf")] * len(functions)
    for _ in range(repeats):
        for index, function in enumerate(functions):
            for _ in range(2):
                began = time.perf_counter()
                result = function()
                best[index] = min(best[index], time.perf_counter() - began)
                del result
    return best


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def report(work, value, *, at_least=None, at_most=None, unit="x", detail=""):
    """One line: what was measured, and whether it meets its target."""
    target = ""
    if at_least is not None:
        target = f"{'meets' if value >= at_least else 'SHORT OF'} >= {at_least:g}"
    if at_most is not None:
        target = f"{'meets' if value <= at_most else 'SHORT OF'} <= {at_most:g}"
    print(f"{work:<62}{value:>8.3g} {unit:<3}{target:<18}{detail}", flush=True)


def report_speedup(work, ours, theirs, at_least=None):
    report(work, theirs / ours, at_least=at_least, detail=f"{duration(ours)} against {duration(theirs)}")
