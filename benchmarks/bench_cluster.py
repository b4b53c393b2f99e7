"""A minute's worth of restarts: in one process, on two workers, and in two plain processes that share nothing."""

import multiprocessing
import time
import warnings

import numpy as np
import timing

import ssm

SECONDS, ROUNDS = 60, 2


def timed(restarts, workers=None):
    warnings.simplefilter("ignore", ssm.RunWarning)
    field = ssm.simulate("spatial-solow", noise=False).states.sel(state="k")[125::21, :25:5]
    data = field.to_series().rename("k").reset_index()
    data["k"] *= np.random.default_rng(0).normal(1, 0.1, len(data))
    began = time.perf_counter()
    run = ssm.invert("spatial-solow", data, seed=0, restarts=restarts, workers=workers)
    return time.perf_counter() - began, run


def main():
    timed(1)
    restarts = 2 * round(SECONDS / min(timed(8)[0] for _ in range(3)) * 4)
    rounds = []
    with multiprocessing.get_context("spawn").Pool(2, timed, [1]) as pool:
        for _ in range(ROUNDS):
            (alone, run), (shared, same) = timed(restarts), timed(restarts, workers=2)
            assert run.identical(same)
            rounds.append((alone, shared, np.mean([each[0] for each in pool.map(timed, [restarts // 2] * 2)])))
    alone, shared, plain = np.min(rounds, axis=0)
    timing.report_speedup(f"{restarts} restarts: two workers, with their start, against one", shared, alone, 1.6)
    timing.report_speedup("The machine's limit: two plain processes, already warm", plain, alone)


if __name__ == "__main__":
    main()
