"""Where a run's files wait: ROOT/BASE-JOB-RUN/FILE, under names that are never used twice.

BASE names the result that the run set out to replace, and JOB the pipeline, which may start over.
"""

import contextlib
import dataclasses
import hashlib
import os
import pathlib
import re
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

from dpset_beam._errors import StoreError
from dpset_beam._filesystem import files
from dpset_beam._filesystem.paths import is_local, join, split
from dpset_beam._filesystem.publishing import stopping

# The first release staged its files directly in the root.
_ENTRY = re.compile(r"[0-9a-f]{16}-[0-9a-f]{16}-[0-9a-f]{16}/|[0-9a-f]{32}")
# Each key encrypts one file, so the nonce need not vary.
_NONCE = bytes(12)
# The base of a run that replaces no manifest.
NO_BASE = "0" * 16
_ATTEMPTS = 3
_THREADS = 16


class WriteConflictError(StoreError):
    """Another job wrote the same result, or is writing it."""

    @classmethod
    def at(cls, path: str) -> Self:
        return cls(
            f"another job wrote {path} while this one ran, or is writing it. Its result was "
            "kept; look at that before you run this job again"
        )


@dataclasses.dataclass(frozen=True)
class Staged:
    """A file that waits to be published. It counts only if it is handed to a commit."""

    path: str
    size: int
    sha256: str
    # Only this object holds it, so the file of an attempt that a runner dropped stays unreadable.
    key: bytes | None = dataclasses.field(default=None, repr=False)

    def read(self) -> bytes:
        data = files.read(self.path)
        if self.key:
            from cryptography.exceptions import InvalidTag

            with contextlib.suppress(InvalidTag):
                data = _cipher()(self.key).decrypt(_NONCE, data, None)
        if hashlib.sha256(data).hexdigest() != self.sha256:
            raise self.altered()
        return data

    def altered(self) -> StoreError:
        return StoreError(f"{self.path} is not the file that was written; check the disk")


@dataclasses.dataclass(frozen=True)
class Staging:
    """One run's folder. On the local disk only its owner may enter it."""

    target: str
    folder: str
    encrypted: bool = False

    @classmethod
    def below(cls, root: str, target: str, base: str, job: str, encrypted: bool = False) -> Self:
        return cls(target, join(root, f"{base}-{job}-{new_job()}"), encrypted)

    @property
    def job(self) -> str:
        return split(self.folder)[1].split("-")[1]

    def write(self, data: bytes | memoryview, *, durable: bool = True) -> Staged:
        """Stages a file. It need not be durable if it is only read back, which checks its hash."""
        key = _cipher().generate_key(256) if self.encrypted else None
        stored = _cipher()(key).encrypt(_NONCE, bytes(data), None) if key else data
        with stopping.step(self.job), explained(self.target):
            path = self.new_path()
            try:
                if durable or not is_local(path):
                    files.write(path, stored)
                else:
                    pathlib.Path(path).write_bytes(stored)
            except FileNotFoundError:
                raise self.lost() from None
        return Staged(path, len(data), hashlib.sha256(data).hexdigest(), key)

    def is_writable(self) -> bool:
        try:
            self.write(b"probe", durable=False)
        except StoreError:
            return False
        self.discard()
        return True

    def new_path(self) -> str:
        for _ in range(_ATTEMPTS if is_local(self.folder) else 0):
            # Another job may remove the root just after it is made, for being empty.
            with contextlib.suppress(FileNotFoundError):
                os.makedirs(self.folder, mode=0o700, exist_ok=True)
                break
        return join(self.folder, uuid.uuid4().hex)

    def discard(self) -> None:
        remove([self.folder])

    def lost(self) -> WriteConflictError:
        return WriteConflictError(
            f"the files that this job staged for {self.target} are gone. Either another job wrote "
            "there meanwhile, and its result was kept, or the workers do not share a file system"
        )


def new_job() -> str:
    return uuid.uuid4().hex[-16:]


def is_entry(name: str) -> bool:
    """Whether a name that is relative to a root belongs to a run."""
    return bool(_ENTRY.fullmatch("".join(name.partition("/")[:2])))


def runs(roots: Iterable[str], job: str | None = None) -> list[str]:
    """What the runs of one job, or of all, have staged. A closed root holds nothing of ours."""
    found = []
    for root in roots:
        with contextlib.suppress(PermissionError):
            names = filter(is_entry, files.children(root))
            found += [join(root, n.rstrip("/")) for n in names if not job or f"-{job}-" in n]
    return found


def base_of(run: str) -> str:
    return split(run)[1].partition("-")[0]


def remove(entries: Iterable[str]) -> list[str]:
    """Removes runs' files, and returns the entries that would not go."""
    remaining = []
    for entry in entries:
        if "-" not in split(entry)[1]:
            files.remove(entry)
        # A run that is still alive may add a file while its folder is being emptied.
        for _ in range(_ATTEMPTS):
            with contextlib.suppress(PermissionError):
                files.remove_tree(entry)
            if not files.is_folder(entry):
                break
        else:
            remaining.append(entry)
        if is_local(entry):
            with contextlib.suppress(OSError):
                os.rmdir(split(entry)[0])
    return remaining


@contextlib.contextmanager
def explained(target: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoreError(f"cannot write {target}: {error.strerror or error}") from error


def check_writable(folder: str, target: str) -> None:
    """Raises if nothing can be made in a local folder, which need not exist yet."""
    while not os.path.lexists(folder) and folder != os.path.dirname(folder):
        folder = os.path.dirname(folder)
    if not os.path.isdir(folder):
        raise StoreError(
            f"cannot write {target}, since {folder} is not a directory; choose another path"
        )
    if not os.access(folder, os.W_OK | os.X_OK):
        raise StoreError(f"cannot write {target}: no permission to write in {folder}")


def in_threads(action: Callable[..., Any], *arguments: Iterable[Any]) -> list[Any]:
    """`map` in threads, since a result has thousands of files and an object store is slow."""
    with ThreadPoolExecutor(_THREADS) as pool:
        return list(pool.map(action, *arguments))


def _cipher() -> Any:
    from cryptography.hazmat.primitives.ciphers.aead import AESGCM

    return AESGCM
