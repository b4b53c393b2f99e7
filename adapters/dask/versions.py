"""Asking a cluster for its versions of Dask, whose messages change between releases.

This goes without a Client, which another version's scheduler may already refuse.
"""

import asyncio
import concurrent.futures
import contextlib
from typing import Any

from ssm.errors import SpecError, quote


def require_same(address: str, seconds: float) -> None:
    """Before any work is sent, as a worker that cannot read a task ends."""
    from distributed.versions import get_versions

    # In a thread, as a notebook's own already runs a loop.
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        answers = pool.submit(asyncio.run, _ask(address, seconds)).result()
    for who, answer in answers.items():
        if (theirs := answer["packages"]["distributed"]) != (own := get_versions()["packages"]["distributed"]):
            raise SpecError(
                f"{who} has version {quote(theirs)} of Dask, and this is {quote(own)}. "
                "The scheduler and every worker need the same versions of ssm and Dask as here."
            )


async def _ask(address: str, seconds: float) -> dict[str, Any]:
    from distributed import Security, rpc

    async with rpc(address, timeout=seconds, connection_args=Security().get_connection_args("client")) as scheduler:
        answers = {"the scheduler": await asyncio.wait_for(scheduler.versions(), seconds + 1)}
        # A worker that is busy in compiled code may not answer, which is no fault.
        with contextlib.suppress(TimeoutError):
            workers = await asyncio.wait_for(scheduler.broadcast(msg={"op": "versions"}, on_error="ignore"), seconds)
            answers |= {f"the worker at {quote(name)}": answer for name, answer in workers.items()}
    return answers
