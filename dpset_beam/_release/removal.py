"""`remove_users`: erasure without Beam."""

import contextlib

from dpset_beam import _filesystem
from dpset_beam._filesystem import publishing
from dpset_beam._ids.conversion import Ids, as_column
from dpset_beam._release.roles import JobPath, Role, check_paths
from dpset_beam._store.erasure import Eraser, Removal
from dpset_beam._warnings import refuse, strictly

_ATTEMPTS = 3


def remove_users(directory: _filesystem.PathLike, users: Ids, *, strict: bool = False) -> Removal:
    """Takes the users' records out of a store, and removes what failed jobs have left in it.

    Every other record stays byte for byte. If another job writes the store meanwhile, the removal
    starts again from that job's result.

    Args:
        directory: The store, as a local path or a URL.
        users: Their ids, which are trimmed if the store's own were.
        strict: Stops at any warning about the ids or the store, and if none of the users is found.
    """
    with strictly(strict):
        check_paths([store := JobPath("the store", Role.NEW_STORE, directory)])
        removal = _retried(store.path, as_column(users, "user"))
    if strict and not removal.removed:
        refuse(f"{store.path} has none of the users")
    return removal


def _retried(directory: str, users: Ids) -> Removal:
    for _ in range(_ATTEMPTS - 1):
        with contextlib.suppress(publishing.WriteConflictError):
            return _remove(directory, users)
    return _remove(directory, users)


def _remove(directory: str, users: Ids) -> Removal:
    eraser = Eraser.begin(directory, publishing.new_job())
    try:
        return eraser.commit([eraser.stage(*group) for group in eraser.by_partition(users)])
    finally:
        eraser.writer.run.staging.discard()
