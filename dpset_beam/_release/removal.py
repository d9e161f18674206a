"""`remove_users`: erasure without Beam."""

from dpset_beam import _filesystem
from dpset_beam._ids.conversion import Ids, as_column, require_present
from dpset_beam._ids.queries import QueryIds
from dpset_beam._release.roles import JobPath, Role, check_paths
from dpset_beam._store.erasure import Removal, erase
from dpset_beam._warnings import refuse, strictly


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
        listed = as_column(users, "user")
        removal = erase(
            store.path, lambda found: require_present(QueryIds(found.ids).users(listed), "user")
        )
    if strict and not removal.removed:
        refuse(f"{store.path} has none of the users")
    return removal
