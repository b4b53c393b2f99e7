"""The No-U-Turn sampler (Hoffman and Gelman, 2014), by nutpie."""

import importlib.util
import itertools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.errors import SolverError

_POLL = 0.1  # seconds between reports, and between chances for Ctrl-C


def is_installed() -> bool:
    return importlib.util.find_spec("nutpie") is not None


def sample_chain(
    density: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    seed: int,
    warmup: int,
    draws: int,
    *,
    cautious: bool,
    report: Callable[[float], None],
) -> tuple[Floats, Flags]:
    """Points (draws, size) and which of them diverged. `density` gives its logarithm and the gradient of that.

    A `cautious` chain takes shorter steps. `report` hears the share done, in the calling thread.
    """
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # ArviZ's, of its own next release
        import nutpie
        from nutpie.compiled_pyfunc import from_pyfunc

    counter, done, faults = itertools.count(1), 0, list[Exception]()

    def guarded(point: Floats) -> tuple[float, Floats]:
        try:
            return density(point)
        except Exception as fault:  # nutpie would keep only its text
            faults.append(fault)
            raise

    def record(point: Floats) -> dict[str, Floats]:
        nonlocal done
        done = next(counter)
        return {"point": point.copy()}

    model = from_pyfunc(
        len(start),
        lambda: guarded,
        lambda *_: record,
        [np.dtype(float)],
        [start.shape],
        ["point"],
        make_initial_point_fn=lambda _: start.copy(),
    )
    settings: dict[str, Any] = {"chains": 1, "cores": 1, "seed": seed, "target_accept": 0.95 if cautious else 0.8}
    sampler = nutpie.sample(
        model, draws=draws, tune=warmup, blocking=False, progress_bar=False, return_raw_trace=True, **settings
    )
    try:
        while True:
            try:
                (points,), (statistics,) = sampler.wait(timeout=_POLL).get_arrow_trace()
                break
            except TimeoutError:
                report(done / (warmup + draws))
    except RuntimeError as fault:
        raise faults[0] if faults else SolverError(f"nuts failed: {fault}. Try `sampler: metropolis`.") from None
    except BaseException:
        sampler.cancel()
        raise
    return np.array(points["point"].to_pylist()[-draws:]), np.array(statistics["diverging"].to_pylist()[-draws:])
