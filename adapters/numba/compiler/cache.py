"""Compiled code, kept per user. Whatever goes wrong here costs only the time to compile again."""

import contextlib
import functools
import hashlib
import os
import re
import sys
import tempfile
from pathlib import Path

import llvmlite.binding as llvm
import numba
import platformdirs

MOST_BYTES = 256 * 10**6
_OURS = re.compile(r"[0-9a-f]{64}|tmp\w+\.tmp")
_BLOCK = 4096  # the least that a file takes on disk
_room = 0  # bytes that this process may still store before it adds up the folder again


def cache_folder() -> Path:
    return Path(os.environ.get("SSM_CACHE_DIR") or platformdirs.user_cache_dir("ssm", appauthor=False)) / "compiled"


def load(key: str) -> bytes | None:
    """What was stored under this key, if it is whole and nobody else could have written it."""
    path = _path(key)
    with contextlib.suppress(OSError), path.open("rb") as file:
        if _private(path.parent.stat()) and _private(os.fstat(file.fileno())):
            checksum, payload = file.read(32), file.read()
            with contextlib.suppress(OSError):
                os.utime(path)  # marks it as used; many systems keep no time of access
            return payload if checksum == _checksum(path, payload) else None
    return None


def store(key: str, payload: bytes) -> None:
    path = _path(key)
    with contextlib.suppress(OSError):
        path.parent.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.parent.mkdir(mode=0o700, exist_ok=True)
        if not _private(path.parent.stat()):
            return
        handle, scratch = tempfile.mkstemp(dir=path.parent, suffix=".tmp")
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_checksum(path, payload) + payload)
            os.replace(scratch, path)
        finally:
            Path(scratch).unlink(missing_ok=True)
        _keep_within_limit(path.parent, len(payload))


def _keep_within_limit(folder: Path, added: int) -> None:
    """Remove what was used least lately, leaving a margin so that not every file stored needs a look at all."""
    global _room
    _room -= added + _BLOCK
    if _room >= 0:
        return
    _room, files = MOST_BYTES // 20, []
    for name in filter(_OURS.fullmatch, os.listdir(folder)):
        with contextlib.suppress(OSError):  # another process may be doing the same
            status = (folder / name).stat()
            files.append((status.st_mtime_ns, status.st_size + _BLOCK, name))
    total = _room
    for _, size, name in sorted(files, reverse=True):
        if (total := total + size) > MOST_BYTES:
            with contextlib.suppress(OSError):
                (folder / name).unlink()


def _private(status: os.stat_result) -> bool:
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


def _path(key: str) -> Path:
    return cache_folder() / hashlib.sha256(f"{_toolchain()} {key}".encode()).hexdigest()


@functools.cache
def _toolchain() -> str:
    processor = (llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())
    settings = sorted(item for item in os.environ.items() if re.match("NUMBA_(?!.*THREAD|DISABLE_JIT)", item[0]))
    return repr((sys.version, numba.__version__, llvm.llvm_version_info, processor, settings))
