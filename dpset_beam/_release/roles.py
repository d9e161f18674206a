"""The check in front of every job: what each path is for, and which paths may not overlap.

It looks at the local disk, through links, and contacts nothing else.
"""

import contextlib
import dataclasses
import enum
import fnmatch
import functools
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Sequence

from dpset_beam import _filesystem
from dpset_beam._errors import DpsetError, InputError, StoreError
from dpset_beam._ids.secret_keys import KeyFile
from dpset_beam._store.manifest import MANIFEST, Manifest


class Role(enum.StrEnum):
    INPUT = "private input"
    ROSTER = "roster"
    CATALOGUE = "catalogue"
    KEY = "key"
    STORE = "store"
    NEW_KEY = "new key"
    NEW_STORE = "new store"
    RESULT = "result"
    REJECTS = "rejects"
    LEDGER = "ledger"


_LISTED = {Role.INPUT, Role.ROSTER, Role.CATALOGUE}
_PUBLIC_LISTS = {Role.ROSTER, Role.CATALOGUE}
_STORES = {Role.STORE, Role.NEW_STORE}
_WRITTEN = {Role.NEW_KEY, Role.NEW_STORE, Role.RESULT, Role.REJECTS, Role.LEDGER}
# A path may be read twice, and a store may be read, even for its users, and then replaced.
_MAY_BE_ONE = (
    {Role.KEY},
    {Role.LEDGER},
    {Role.STORE},
    {Role.STORE, Role.NEW_STORE},
    {Role.ROSTER, Role.NEW_STORE},
)
# Names that listings pass over, unless a pattern asks for them.
_HIDDEN = re.compile(r"\..*|_[^=]*")
_FILES_MADE_INSIDE = {
    Role.NEW_STORE: "part-1-00000.parquet",
    Role.RESULT: "dpset-00000-of-00001.parquet",
}


@dataclasses.dataclass(frozen=True)
class JobPath:
    """A path, what it is for, and the flag or argument that gave it."""

    name: str
    role: Role
    given: _filesystem.PathLike

    @functools.cached_property
    def path(self) -> str:
        if not (given := os.fspath(self.given)).strip():
            raise DpsetError(f"{self.name} is empty; give a path. Is a shell variable unset?")
        return _filesystem.absolute(os.path.expanduser(given) if self.role in _LISTED else given)

    @functools.cached_property
    def files(self) -> list[str]:
        """The path and, for a local folder or glob, the files that it stands for."""
        if self.role not in _LISTED or not _filesystem.is_local(self.path):
            return [self.path]
        from dpset_beam._inputs import find_files

        with contextlib.suppress(InputError, OSError):  # Its reader reports that, with the fix.
            return [self.path, *(file.path for file in find_files(self.path))]
        return [self.path]

    @functools.cached_property
    def identities(self) -> set[object]:
        return set(map(_identity, self.files))

    @functools.cached_property
    def surroundings(self) -> set[object]:
        """The identities of the files and of every folder above them, as given and as resolved."""
        forms = {form for file in self.files for form in (file, _resolved(file))}
        return set(map(_identity, {folder for form in forms for folder in _lineage(form)}))

    def __str__(self) -> str:
        return f"{self.name} ({os.fspath(self.given)})"


def key_paths(references: Iterable[object]) -> list[JobPath]:
    """Those of some key references that are files."""
    keys = (KeyFile(key) if isinstance(key, str | os.PathLike) else key for key in references)
    return [JobPath("the key file", Role.KEY, key.path) for key in keys if isinstance(key, KeyFile)]


def check_paths(new: Sequence[JobPath], checked: Iterable[JobPath] = ()) -> None:
    """Refuses an empty path, and any overlap that could publish private data or lose data."""
    for use in new:
        _ = use.path
    pairs = [*itertools.combinations(new, 2), *itertools.product(new, checked)]
    for one, other in pairs:
        if one.role == other.role and one.role in _LISTED:
            continue
        if fault := _overlap(one, other) or _overlap(other, one):
            raise DpsetError(fault)
    for use in new:
        if use.role in _WRITTEN and (store := _store_around(use)):
            raise DpsetError(_inside_store(use, store))


def _overlap(use: JobPath, other: JobPath) -> str | None:
    """What is wrong with `use` being at or under `other`."""
    is_same = bool(use.identities & other.identities)
    is_inside = bool(use.surroundings & other.identities)
    if is_same and {use.role, other.role} in _MAY_BE_ONE:
        return None
    if other.role in _STORES and is_inside and use.role not in _PUBLIC_LISTS:
        return _inside_store(use, str(other))
    if use.role in _WRITTEN and is_same:
        return f"{use} would replace {other}, which this job uses; choose another path"
    if other.role == Role.LEDGER and is_inside:
        return f"{use} lies inside {other}, which may hold only its own files; move it"
    if other.role == Role.RESULT and use.role in _LISTED and _has_shard_of(use, other):
        return f"{other} would replace the shards that {use} reads; choose another folder"
    if other.role not in _LISTED or not (is_same or _would_list(other, use)):
        return None
    if use.role in _WRITTEN:
        return f"{use} lies within {other}, so the next run would read it; choose a path outside"
    if use.role in (Role.KEY, Role.INPUT) and other.role in _PUBLIC_LISTS:
        return f"{other} must be public, but takes in {use}, which is private; keep them apart"
    return f"{other} takes in {use}; keep the key elsewhere" if use.role == Role.KEY else None


def _inside_store(use: JobPath, store: str) -> str:
    return (
        f"{use} lies inside {store}, which is published and may hold only its own files; "
        "choose a path outside it"
    )


def _has_shard_of(read: JobPath, result: JobPath) -> bool:
    from dpset_beam._outputs.shard_folder import SHARD_NAME

    shards = (file for file in read.files if SHARD_NAME.fullmatch(os.path.basename(file)))
    return any(_identity(os.path.dirname(shard)) in result.identities for shard in shards)


def _would_list(listed: JobPath, use: JobPath) -> bool:
    """Whether a file, folder or glob takes in a path that need not exist yet."""
    if os.path.isfile(listed.path):
        return False
    paths = {use.path, _resolved(use.path)}
    if (inner := _FILES_MADE_INSIDE.get(use.role)) and not os.path.splitext(use.path)[1]:
        paths = {_filesystem.join(path, inner) for path in paths}
    patterns = {listed.path, _resolved(listed.path)}
    return any(_matches(_parts(one), _parts(path)) for one in patterns for path in paths)


def _matches(pattern: list[str], path: list[str]) -> bool:
    if not pattern:
        return not any(map(_HIDDEN.fullmatch, path))
    if pattern[0] == "**" and _matches(pattern[1:], path):
        return True
    if not path:
        return False
    is_visible = _HIDDEN.fullmatch(pattern[0]) or not _HIDDEN.fullmatch(path[0])
    fits = pattern[0] == path[0] or (is_visible and fnmatch.fnmatchcase(path[0], pattern[0]))
    return bool(fits) and _matches(pattern if pattern[0] == "**" else pattern[1:], path[1:])


def _store_around(use: JobPath) -> str | None:
    """Any local store that holds the path, though the job may not know of it."""
    if not _filesystem.is_local(use.path):
        return None
    for form in (use.path, _resolved(use.path)):
        for folder in itertools.islice(_lineage(form), use.role == Role.NEW_STORE, None):
            manifest = os.path.join(folder, MANIFEST)
            with contextlib.suppress(OSError, StoreError):
                Manifest.from_bytes(_filesystem.read(manifest), manifest)
                return folder
    return None


def _lineage(path: str) -> Iterator[str]:
    """The path, then each folder above it."""
    while path:
        yield path
        parent = os.path.dirname(path) if _filesystem.is_local(path) else path.rpartition("/")[0]
        path = "" if parent == path or parent.endswith(":/") else parent


def _identity(path: str) -> object:
    """Equal for two names of one file, whether by links, mounts or letter case."""
    if _filesystem.is_local(path):
        with contextlib.suppress(OSError):
            status = os.stat(path)
            return (status.st_dev, status.st_ino) if status.st_ino else _resolved(path)
    return _resolved(path)


def _resolved(path: str) -> str:
    return os.path.realpath(path) if _filesystem.is_local(path) else path


def _parts(path: str) -> list[str]:
    return path.replace(os.sep, "/").rstrip("/").split("/")
