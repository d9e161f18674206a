"""The check in front of every job: what each path is for, and which paths may not overlap.

It looks at the local disk, through links, and contacts nothing else unless it is `online`.
"""

import contextlib
import dataclasses
import enum
import functools
import itertools
import os
from collections.abc import Iterable, Iterator, Sequence

from dpset_beam import _filesystem
from dpset_beam._errors import DpsetError, InputError
from dpset_beam._ids.secret_keys import KeyFile
from dpset_beam._store.directory import intact_manifest
from dpset_beam._store.timeline_manifest import is_timeline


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
WRITTEN = {Role.NEW_KEY, Role.NEW_STORE, Role.RESULT, Role.REJECTS, Role.LEDGER}
# A path may be read twice, and a store may be read, even for its users, and then replaced.
_MAY_BE_ONE = (
    {Role.KEY},
    {Role.LEDGER},
    {Role.STORE},
    {Role.STORE, Role.NEW_STORE},
    {Role.ROSTER, Role.NEW_STORE},
)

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
        return _filesystem.absolute(given)

    @functools.cached_property
    def files(self) -> list[str]:
        """The path and, for a local folder or glob, the files that it stands for."""
        if (
            self.role not in _LISTED
            or not _filesystem.is_local(self.path)
            or os.path.isfile(self.path)
        ):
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


def check_paths(
    new: Sequence[JobPath], checked: Iterable[JobPath] = (), online: bool = False
) -> None:
    """Refuses an empty path, and any overlap that could publish private data or lose data."""
    earlier: dict[Role, list[JobPath]] = {role: [] for role in Role}
    for one in checked:
        earlier[one.role].append(one)
    for one in new:
        _ = one.path
        # Inputs may overlap, and there may be many thousands.
        roles = [role for role in Role if role != one.role or role not in _LISTED]
        for other in itertools.chain.from_iterable(map(earlier.__getitem__, roles)):
            if fault := _overlap(other, one) or _overlap(one, other):
                raise DpsetError(fault)
        earlier[one.role].append(one)
    for one in new:
        may_look = online or _filesystem.is_local(one.path)
        if one.role in WRITTEN and may_look and (store := _store_around(one)):
            raise DpsetError(_inside_store(one, store))


def _overlap(one: JobPath, other: JobPath) -> str | None:
    """What is wrong with `one` being at or under `other`."""
    is_same = bool(one.identities & other.identities)
    is_inside = bool(one.surroundings & other.identities)
    if is_same and {one.role, other.role} in _MAY_BE_ONE:
        return None
    if other.role in _STORES and is_inside and one.role not in _PUBLIC_LISTS:
        return _inside_store(one, str(other))
    if one.role in WRITTEN and is_same:
        return f"{one} would replace {other}, which this job uses; choose another path"
    if other.role == Role.LEDGER and is_inside:
        return f"{one} lies inside {other}, which may hold only its own files; move it"
    if other.role == Role.RESULT and one.role in _LISTED and _has_shard_of(one, other):
        return f"{other} would replace the shards that {one} reads; choose another folder"
    if other.role not in _LISTED or not (is_same or _would_list(other, one)):
        return None
    if one.role in WRITTEN:
        return f"{one} lies within {other}, so the next run would read it; choose a path outside"
    if one.role in (Role.KEY, Role.INPUT) and other.role in _PUBLIC_LISTS:
        return f"{other} must be public, but takes in {one}, which is private; keep them apart"
    return f"{other} takes in {one}; keep the key elsewhere" if one.role == Role.KEY else None


def _inside_store(one: JobPath, store: str) -> str:
    if one.role == Role.NEW_STORE and store.startswith("the timeline"):
        return f"{one} lies inside {store}, which is changed only as a whole; give that folder"
    return (
        f"{one} lies inside {store}, which is published and may hold only its own files; "
        "choose a path outside it"
    )


def _has_shard_of(read: JobPath, result: JobPath) -> bool:
    from dpset_beam._outputs.shard_folder import SHARD_NAME

    shards = (file for file in read.files if SHARD_NAME.fullmatch(os.path.basename(file)))
    return any(_identity(os.path.dirname(shard)) in result.identities for shard in shards)


def _would_list(listed: JobPath, one: JobPath) -> bool:
    """Whether a file, folder or glob takes in a path that need not exist yet."""
    from dpset_beam._inputs import would_read

    if os.path.isfile(listed.path):
        return False
    paths = {one.path, _resolved(one.path)}
    if (inner := _FILES_MADE_INSIDE.get(one.role)) and not os.path.splitext(one.path)[1]:
        paths = {_filesystem.join(path, inner) for path in paths}
    patterns = {listed.path, _resolved(listed.path)}
    return any(would_read(pattern, path) for pattern in patterns for path in paths)


def _store_around(one: JobPath) -> str | None:
    """Any store or timeline that holds the path, though the job may not know of it."""
    skipped = one.role == Role.NEW_STORE
    for form in {one.path, _resolved(one.path)}:
        for folder in itertools.islice(_lineage(form), skipped, None):
            with contextlib.suppress(OSError):
                if intact_manifest(folder):
                    return folder
                if is_timeline(folder):
                    return f"the timeline {folder}"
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
