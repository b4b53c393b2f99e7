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


def cache_folder() -> Path:
    return Path(os.environ.get("SSM_CACHE_DIR") or platformdirs.user_cache_dir("ssm", appauthor=False)) / "compiled"


def load(key: str) -> bytes | None:
    """What was stored under this key, if it is whole and nobody else could have written it."""
    path = _path(key)
    with contextlib.suppress(OSError), path.open("rb") as file:
        if _private(path.parent.stat()) and _private(os.fstat(file.fileno())):
            checksum, payload = file.read(32), file.read()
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
