"""`remove_users`: erasure without Beam, from a store or from all periods of a timeline."""

import functools
from collections.abc import Callable

import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam import _filesystem
from dpset_beam._errors import StoreError
from dpset_beam._ids.conversion import Ids, as_column, require_present
from dpset_beam._ids.queries import QueryIds
from dpset_beam._release.roles import JobPath, Role, check_paths
from dpset_beam._release.timeline_output import apply_saved_commits
from dpset_beam._store import erasure
from dpset_beam._store.directory import open_manifest
from dpset_beam._store.erasure import Removal
from dpset_beam._store.manifest import Manifest
from dpset_beam._store.timeline_folder import TimelineFolder
from dpset_beam._store.timeline_manifest import is_timeline, open_timeline, period_path
from dpset_beam._warnings import refuse, report, strictly

# Gives the ids to erase, cleaned for the store at a path.
UsersFor = Callable[[str, Manifest], pa.Array]


def remove_users(directory: _filesystem.PathLike, users: Ids, *, strict: bool = False) -> Removal:
    """Takes the users' records out of a store, and removes what failed jobs have left in it.

    Every other record stays byte for byte. If another job writes the store meanwhile, the removal
    starts again from that job's result.

    Args:
        directory: The store, or a timeline with a roster, as a local path or a URL.
        users: Their ids, which are trimmed if the store's own were.
        strict: Stops at any warning about the ids or the store, and if none of the users is found.
    """
    with strictly(strict):
        check_paths([store := JobPath("the store", Role.NEW_STORE, directory)], online=True)
        listed = as_column(users, "user")

        def users_for(_: str, found: Manifest) -> pa.Array:
            return require_present(QueryIds(found.ids).users(listed), "user")

        if is_timeline(store.path):
            removal = erase_from_timeline(store.path, users_for)
        else:
            removal = erasure.erase(store.path, functools.partial(users_for, store.path))
    if strict and not removal.removed:
        refuse(f"{store.path} has none of the users")
    return removal


def erase_from_timeline(directory: str, users_for: UsersFor) -> Removal:
    """Erases users from every period. A user counts as removed if any period had a record."""
    folder = TimelineFolder(directory)
    check_erasable(directory)
    apply_saved_commits(folder)
    folder.note_erasure()  # From here on, no job that read its rows earlier can commit.
    folder.finish()
    remaining = folder.sweep()
    try:
        removal = _count(directory, users_for)
        for store in _stores(directory):
            erasure.erase(store, functools.partial(users_for, store))
    finally:
        folder.note_erasure()
    erasure.check_none_remain(remaining)
    return removal


def preview(directory: str, users_for: UsersFor) -> Removal:
    """Returns what an erasure from a store or a timeline would. It writes nothing."""
    removal = _count(directory, users_for)
    if not is_timeline(directory) and removal.removed == open_manifest(directory).records > 0:
        report(f"the store {directory} would hold no users")
    return removal


def has_pools(directory: str) -> bool:
    return any(open_manifest(store).pools for store in _stores(directory))


def check_erasable(directory: str) -> None:
    """Refuses pools and a single period, and warns of files that an erasure does not reach."""
    check_paths([JobPath("the store", Role.NEW_STORE, directory)], online=True)
    if not is_timeline(directory):
        erasure.check_erasable(directory, open_manifest(directory))
    elif has_pools(directory):
        raise StoreError(
            f"{directory} has pooled periods, in which no record is one user's, so it was not "
            "changed. Release its next periods with `exclude_users=` and `keep=`, and those "
            "users are gone once the older periods are dropped"
        )


def _count(directory: str, users_for: UsersFor) -> Removal:
    listed = found = pa.array([], pa.large_string())
    for store in _stores(directory):
        users = users_for(store, manifest := open_manifest(store))
        listed = pc.unique(pa.concat_arrays([listed, users]))
        found = pc.unique(pa.concat_arrays([found, *erasure.present(store, manifest, users)]))
    return Removal(len(found), len(listed) - len(found))


def _stores(directory: str) -> list[str]:
    """Returns the stores of a timeline's periods, or else the one store."""
    if not is_timeline(directory):
        return [directory]
    return [period_path(directory, period) for period in open_timeline(directory).periods()]
