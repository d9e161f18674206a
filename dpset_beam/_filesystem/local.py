"""The local disk. `files` says what each operation means."""

import contextlib
import errno
import hashlib
import os
import re
import shutil
import stat
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO

_PARTIAL = re.compile(r"\.[0-9a-f]{32}\.partial")
_NO_LINKS = (errno.EPERM, errno.EACCES, errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)
_ABSENT = ""
_TRIES_WHILE_OPEN = 250 if sys.platform == "win32" else 0

is_file = os.path.isfile
is_folder = os.path.isdir


def is_partial(name: str) -> bool:
    """Whether a name is that of a half-written file or a lock, which a killed process leaves."""
    return bool(_PARTIAL.fullmatch(os.path.basename(name)))


def size(path: str) -> int:
    with open_read(path) as file:
        return file.seek(0, os.SEEK_END)


def children(folder: str) -> dict[str, int]:
    listing = {}
    with contextlib.suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder) as entries:
        for entry in entries:
            with contextlib.suppress(FileNotFoundError):
                name = entry.name + "/" * entry.is_dir()
                listing[name] = entry.stat().st_size if entry.is_file() else 0
    return listing


def sizes(folder: str) -> dict[str, int]:
    listing = {}
    for root, _, files in os.walk(folder, onerror=_raise_unless_missing):
        for path in (os.path.join(root, name) for name in files):
            with contextlib.suppress(FileNotFoundError):
                listing[os.path.relpath(path, folder).replace(os.sep, "/")] = os.path.getsize(path)
    return listing


def open_read(path: str) -> BinaryIO:
    return open(path, "rb")


def read(path: str) -> bytes:
    with open_read(path) as file:
        return file.read()


def read_versioned(path: str) -> tuple[bytes, str]:
    data = read(path)
    return data, hashlib.sha256(data).hexdigest()


def version(path: str) -> str:
    return read_versioned(path)[1]


@contextlib.contextmanager
def create(path: str, private: bool) -> Iterator[BinaryIO]:
    with _partial(path) as partial:
        with _open_new(partial, path, private) as file:
            yield file
        _rename(partial, path)


def create_new(path: str, data: bytes, private: bool) -> bool:
    with _partial(path) as partial:
        with _open_new(partial, path, private) as file:
            file.write(data)
        try:
            os.link(partial, path)
        except FileExistsError:
            return False
        except OSError as error:
            if error.errno not in _NO_LINKS:
                raise
            return _rename_if(partial, path, _ABSENT)
    _sync_folder_of(path)
    return True


def replace_if(path: str, data: bytes, version: str) -> bool:
    if not is_file(path):
        return False
    with _partial(path) as partial:
        with _open_new(partial, path, private=False) as file:
            file.write(data)
        return _rename_if(partial, path, version)


def copy(source: str, target: str) -> None:
    os.stat(source)
    with _partial(target) as partial:
        try:
            os.link(source, partial)
        except OSError:
            with open_read(source) as original, _open_new(partial, source, False) as file:
                shutil.copyfileobj(original, file)
        _rename(partial, target)


def move(source: str, target: str) -> None:
    os.stat(source)
    os.makedirs(os.path.dirname(target) or ".", exist_ok=True)
    try:
        _rename(source, target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        copy(source, target)
        os.remove(source)


def remove_many(paths: Iterable[str]) -> None:
    for path in paths:
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            _between_readers(os.remove, path)


def remove_tree(folder: str) -> None:
    shutil.rmtree(folder, ignore_errors=True)


def copy_access(like: str, path: str) -> None:
    """Gives a file the mode and owners of the one it replaces, or the group of a setgid folder."""
    status = os.stat(like)
    is_folder = stat.S_ISDIR(status.st_mode)
    if hasattr(os, "chown") and (not is_folder or status.st_mode & stat.S_ISGID):
        for owners in (-1, status.st_gid), (-1 if is_folder else status.st_uid, -1):
            with contextlib.suppress(OSError):  # Only root may give a file away.
                os.chown(path, *owners)
    if not is_folder:
        try:
            os.chmod(path, stat.S_IMODE(status.st_mode))
        except OSError:
            # A mount that gives all files one mode may refuse, and then nothing is lost.
            if os.stat(path).st_mode & ~status.st_mode & 0o077:
                raise


@contextlib.contextmanager
def _partial(path: str) -> Iterator[str]:
    """A fresh name beside the path, which is gone again when the block ends."""
    folder = os.path.dirname(path) or "."
    os.makedirs(folder, exist_ok=True)
    partial = os.path.join(folder, f".{uuid.uuid4().hex}.partial")
    try:
        yield partial
    finally:
        remove_many([partial])


@contextlib.contextmanager
def _open_new(path: str, like: str, private: bool) -> Iterator[BinaryIO]:
    """Opens a new file that is never open to more people than `like`, and syncs it at the end."""
    is_kept = is_file(like) and not private
    mode = 0o600 if private or is_kept else 0o666
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        if is_kept:
            copy_access(like, path)
        # A second handle, because some writers close the file that they are given.
        with open(file.fileno(), "wb", closefd=False) as handle:
            yield handle
        os.fsync(file.fileno())


def _rename(source: str, target: str) -> None:
    _between_readers(os.replace, source, target)
    _sync_folder_of(target)


def _between_readers(change: Callable[..., None], *paths: str) -> None:
    """Waits for a gap between readers on Windows, which cannot replace or remove an open file."""
    for _ in range(_TRIES_WHILE_OPEN):
        with contextlib.suppress(PermissionError):
            return change(*paths)
        time.sleep(0.02)
    return change(*paths)


def _rename_if(partial: str, path: str, version: str) -> bool:
    with contextlib.suppress(FileNotFoundError), _locked(path, version, partial):
        if _version(path) == version:
            _rename(partial, path)
            return True
    return False


def _version(path: str) -> str:
    return version(path) if os.path.lexists(path) else _ABSENT


def _sync_folder_of(path: str) -> None:
    """Makes a new name survive a power cut, on the systems that can sync a folder."""
    with contextlib.suppress(OSError), _descriptor(os.path.dirname(path) or ".") as folder:
        os.fsync(folder)


@contextlib.contextmanager
def _locked(path: str, version: str, partial: str) -> Iterator[None]:
    """Excludes all others who would replace this version. The system frees a killed one's lock.

    The lock is a file of its own, since on SMB nobody else can read a locked file. Each version
    has another, so whoever sweeps away an old one, as a partial file, lets no rival in.
    """
    folder, name = os.path.dirname(partial), os.path.basename(path)
    # Version 0.2.0 locks only this, and one of its jobs may be running.
    shared = path if version else folder
    if sys.platform == "win32":
        import msvcrt

        # Windows cannot replace an open file, so the lock is another one, on this machine only.
        name = hashlib.sha256(os.fsencode(os.path.realpath(shared).lower())).hexdigest()
        with open(os.path.join(tempfile.gettempdir(), f"dpset-{name}.lock"), "wb") as file:
            msvcrt.locking(file.fileno(), msvcrt.LK_LOCK, 1)
            yield
        return
    digest = hashlib.sha256(os.fsencode(name + version)).hexdigest()
    lock = os.path.join(folder, f".{digest[:32]}.partial")
    try:
        with contextlib.suppress(FileExistsError), _open_new(lock, path, private=False):
            pass
        # Where it would bar reading, version 0.2.0 cannot replace a file at all.
        is_safe = shared == folder or _is_readable_while_locked(partial)
        with _flock(lock), _flock(shared) if is_safe else contextlib.nullcontext():
            yield
    finally:
        with contextlib.suppress(OSError):
            if _version(path) != version:
                os.remove(lock)


def _is_readable_while_locked(path: str) -> bool:
    with contextlib.suppress(PermissionError), _flock(path):
        read(path)
        return True
    return False


@contextlib.contextmanager
def _flock(path: str) -> Iterator[None]:
    import fcntl

    while True:
        with _descriptor(path) as held:
            fcntl.flock(held, fcntl.LOCK_EX)
            # While we waited, the holder may have put another file under this name.
            if os.path.samestat(os.fstat(held), os.stat(path)):
                yield
                return


@contextlib.contextmanager
def _descriptor(path: str) -> Iterator[int]:
    # NFS locks only a file that is open for writing.
    can_write = is_file(path) and os.access(path, os.W_OK)
    descriptor = os.open(path, os.O_RDWR if can_write else os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _raise_unless_missing(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError | NotADirectoryError):
        raise error
