"""Writing files so that no failure loses one."""

import contextlib
import os
import platform
import re
import secrets
import shutil
import tempfile
import time
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from ssm.errors import SpecError, printable

PathLike = str | os.PathLike[str]

_SCRATCH = re.compile(r"\.ssm-(?:([0-9a-f]{8})-(\d{1,9})-)?[0-9a-f]{12}\.tmp")
_ABANDONED_SECONDS = 3600


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse, before any work, a path that cannot be written, is an input, or is named twice."""
    taken = [(Path(path).expanduser(), "is one of this run's inputs") for path in inputs if path is not None]
    for path in (Path(each).expanduser() for each in outputs if each is not None):
        try:
            if _is_stream(path):
                continue
            for other, cause in taken:
                if path.resolve() == other.resolve() or (path.exists() and other.exists() and path.samefile(other)):
                    raise _refusal(path, f"it {cause}")
            if path.is_dir():
                raise _refusal(path, "it is a folder")
            if not path.resolve().parent.is_dir():
                raise _refusal(path, f"there is no folder {printable(str(path.parent))}")
            if path.exists() and not os.access(path, os.W_OK):
                raise _refusal(path, "it is read-only")
            tempfile.TemporaryFile(dir=path.resolve().parent).close()
        except (OSError, ValueError, RuntimeError) as fault:
            raise _refusal(path, getattr(fault, "strerror", None) or str(fault)) from None
        taken.append((path, "is named for two outputs"))


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A scratch path to write to. It takes the place of `path` only once it is whole and on disk."""
    check_outputs([path])
    named = Path(path).expanduser()
    stream, target = _is_stream(named), named.resolve()
    folder = Path(tempfile.gettempdir()) if stream else target.parent
    _clear_abandoned(folder)
    scratch = folder / f".ssm-{_machine()}-{os.getpid()}-{secrets.token_hex(6)}.tmp"
    try:
        yield scratch
        with scratch.open("rb+") as file:
            if stream:
                with named.open("ab") as out:
                    shutil.copyfileobj(file, out)
                return
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except (OSError, RuntimeError) as fault:  # netCDF reports a full disk as a RuntimeError
        cause = getattr(fault, "strerror", None) or f"{fault}; the disk may be full"
        raise _refusal(named, f"{cause}. Any earlier file there is unchanged") from None
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def _clear_abandoned(folder: Path) -> None:
    """Remove what killed runs left. A process on another machine cannot be asked, so its files go by their age."""
    for path in folder.glob(".ssm-*.tmp"):
        if name := _SCRATCH.fullmatch(path.name):
            import psutil

            with contextlib.suppress(OSError):
                idle = time.time() - path.lstat().st_mtime > _ABANDONED_SECONDS
                if not psutil.pid_exists(int(name[2])) if name[1] == _machine() else idle:
                    path.unlink()


def _machine() -> str:
    """The same wherever a process id means the same. Containers may share a host's name, and not its ids."""
    return f"{zlib.crc32(ascii((platform.node(), Path('/proc/self/ns/pid').resolve().name)).encode()):08x}"


def _is_stream(path: Path) -> bool:
    return path.is_char_device() or path.is_fifo() or str(path) == "/dev/stdout"


def _refusal(path: Path, cause: str) -> SpecError:
    return SpecError(f"cannot write {printable(str(path))}: {cause}.")
