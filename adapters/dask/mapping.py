"""Running tasks through a Dask scheduler."""

import concurrent.futures
import contextlib
import math
import pickle
import queue
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import ssm
from ssm.errors import RunWarning, SolverError, SpecError, quote

from . import parcels, versions
from .logs import muted

CONNECT_SECONDS = 5.0
PATIENCE_SECONDS = 5.0  # before saying that a cluster has no workers
_TICK_SECONDS = 0.2


def map_at(
    address: str, function: Callable[[Any], Any], tasks: Sequence[Any], on_done: Callable[[int], None], *, foreign: bool
) -> list[Any]:
    with _client(address, foreign=foreign) as client:
        return _results(client, _submitted(client, function, tasks), on_done)


@contextlib.contextmanager
def _client(address: str, *, foreign: bool) -> Iterator[Any]:
    from distributed import Client

    with muted():
        try:
            with warnings.catch_warnings(action="ignore"):
                if foreign:
                    versions.require_same(address, CONNECT_SECONDS)
                client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except SpecError:
            raise
        except Exception as fault:
            cause = "" if isinstance(fault, OSError) else f" ({quote(fault, 200)[1:-1]})"
            raise SpecError(
                f"there is no Dask scheduler at {quote(address)}{cause}. "
                "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
            ) from None
        try:
            yield client
        finally:
            # Leaving makes the scheduler drop whatever is still queued.
            with contextlib.suppress(OSError):
                client.close(timeout=1)


def _submitted(client: Any, function: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
    name = uuid.uuid4().hex
    keys = [f"ssm-{name}-{i}" for i in range(len(tasks))]
    packed = [pickle.dumps((function, task), pickle.HIGHEST_PROTOCOL) for task in tasks]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return list(client.map(parcels.run, packed, key=keys, version=ssm.__version__))


def _results(client: Any, futures: list[Any], on_done: Callable[[int], None]) -> list[Any]:
    """Outcomes are fetched as they finish, but replayed in order, so that the error is a plain loop's."""
    finished: queue.SimpleQueue[int] = queue.SimpleQueue()
    for index, future in enumerate(futures):
        future.add_done_callback(lambda _, index=index: finished.put(index))
    results: list[Any] = []
    waiting: dict[int, parcels.Outcome] = {}
    ask_at = time.monotonic() + PATIENCE_SECONDS
    while len(results) < len(futures):
        if ready := _drained(finished):
            waiting.update(zip(ready, _fetched(client, [futures[index] for index in ready]), strict=True))
        elif time.monotonic() > ask_at:
            ask_at = math.inf if _warn_if_deserted(client) else time.monotonic() + PATIENCE_SECONDS
        while len(results) in waiting:
            results.append(waiting.pop(len(results)).replay())
        on_done(len(results) + len(waiting))
    return results


def _drained(finished: queue.SimpleQueue[int]) -> list[int]:
    ready = []
    with contextlib.suppress(queue.Empty):
        ready.append(finished.get(timeout=_TICK_SECONDS))
        while True:
            ready.append(finished.get_nowait())
    return ready


def _fetched(client: Any, futures: list[Any]) -> list[parcels.Outcome]:
    from distributed import KilledWorker

    try:
        packed = client.gather(futures)
    except KilledWorker:
        cause = "one part of the work killed each worker that tried it, perhaps for lack of memory"
        raise SolverError(f"{cause}. Try fewer workers on each machine, and check their version of Dask.") from None
    except (concurrent.futures.CancelledError, OSError):
        raise SolverError("the connection to the Dask scheduler was lost, and with it the run.") from None
    except (ImportError, RuntimeError) as fault:
        # Tasks return their own errors, so this one comes from unpacking `parcels.run`.
        cause = "the cluster cannot load the work; its scheduler and workers need the same versions of ssm and Dask"
        raise SpecError(f"{cause}. It said: {quote(fault, 200)}.") from None
    for future in futures:
        future.release()
    return [pickle.loads(each) for each in packed]


def _warn_if_deserted(client: Any) -> bool:
    """A cluster may be about to scale up, so having no workers is no error."""
    with contextlib.suppress(OSError):
        if client.status == "running" and not client.nthreads():
            advice = f"Waiting for one, with the same version of Dask: dask worker {client.scheduler.address}"
            warnings.warn(f"the cluster has no workers. {advice}", RunWarning, 2)
            return True
    return False
