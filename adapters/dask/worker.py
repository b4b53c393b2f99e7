"""A local worker, run as a module. It reads its scheduler's address from standard input, and ends with that input.

Dask's own local workers use multiprocessing, which would run the user's script again in each.
"""

import asyncio
import os
import shutil
import sys
import threading
import traceback
from typing import Any

import dask
import distributed


class _Worker(distributed.Worker):  # type: ignore[misc]
    def start_http_server(self, *_: Any, **__: Any) -> None:
        pass


def _end_with_parent(folder: str) -> None:
    sys.stdin.read()
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


async def _serve(address: str, folder: str) -> None:
    # The user's process has no limit on memory, so neither has a worker that does its work.
    async with _Worker(address, nthreads=1, host="127.0.0.1", memory_limit=0, local_directory=folder) as worker:
        print("ready", flush=True)
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        await worker.finished()


def main(folder: str) -> None:
    address = sys.stdin.readline().strip()
    threading.Thread(target=_end_with_parent, args=[folder]).start()
    if address:
        dask.config.set({"distributed.worker.profile.enabled": False, "distributed.worker.http.routes": []})
        try:
            asyncio.run(_serve(address, folder))
        except Exception:
            traceback.print_exc()
        os._exit(1)


if __name__ == "__main__":
    main(sys.argv[1])
