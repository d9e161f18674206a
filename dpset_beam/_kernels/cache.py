"""Keeps compiled kernels on disk, one file each, behind a checksum that is tested on every load.

Numba's own cache runs whatever it finds, ignores a folder that it cannot write to, and outlives a
change to any source file but the kernel's own.
"""

import contextlib
import functools
import hashlib
import importlib.resources
import os
import tempfile
import uuid
from pathlib import Path

from dpset_beam._warnings import report

_CHECKSUM_BYTES = 32
_NOT_KEPT = "compiled code cannot be kept, so every run compiles"
_notices: set[str] = set()


def file_name(kernel: str, variant: object) -> str:
    """Names a kernel's file after all kernels' sources and whatever else decides its code."""
    digest = hashlib.sha256(_sources() + repr(variant).encode())
    return f"{kernel}.{digest.hexdigest()[:24]}.kernel"


def read(name: str) -> bytes | None:
    """Returns the code that was saved under a name, or None if there is no sound copy."""
    damaged = None
    for folder in _folders():
        with contextlib.suppress(OSError):
            content = (folder / name).read_bytes()
            code = content[_CHECKSUM_BYTES:]
            if content[:_CHECKSUM_BYTES] == _checksum(name, code):
                return code
            damaged = folder
    if damaged:
        _notice(f"the compiled code in {damaged} is damaged", "compiling it again")
    return None


def write(name: str, code: bytes) -> None:
    """Saves code, whole or not at all. A failure costs later runs their time, and nothing else."""
    partial = _folders()[-1] / f"{uuid.uuid4().hex}.partial"
    try:
        partial.write_bytes(_checksum(name, code) + code)
        partial.replace(partial.with_name(name))
    except OSError:
        with contextlib.suppress(OSError):
            partial.unlink()
        not_kept("set NUMBA_CACHE_DIR to a writable folder that has room")


def not_kept(fix: str) -> None:
    _notice(_NOT_KEPT, fix)


def location() -> Path | None:
    """Returns the folder for new code, or None if this process has failed to save some."""
    return None if _NOT_KEPT in _notices else _folders()[-1]


def _notice(fault: str, remedy: str) -> None:
    """Reports a fault once in a process, however many kernels it concerns."""
    if fault not in _notices:
        _notices.add(fault)
        report(f"{fault}; {remedy}")


@functools.cache
def _folders() -> list[Path]:
    """Returns the folders to read, in order. The user's own follows one that is not writable."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    first = Path(chosen, "dpset-beam") if chosen else Path(__file__).with_name("__pycache__")
    folders = [first.absolute()]
    if not _is_writable(first):
        with contextlib.suppress(RuntimeError):  # A container's user may have no home.
            own = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "dpset-beam")
            folders += [own] if _is_writable(own) else []
    return folders


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _checksum(name: str, code: bytes) -> bytes:
    # With the name, a sound file in another kernel's place counts as damaged.
    return hashlib.sha256(name.encode() + code).digest()


@functools.cache
def _sources() -> bytes:
    package = importlib.resources.files("dpset_beam")
    kernels = (file for file in (package / "_kernels").iterdir() if file.name.endswith(".py"))
    # Kernels take their constants from the limits.
    sources = [package / "_limits.py", *sorted(kernels, key=lambda file: file.name)]
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in sources)).digest()
