"""`Store`: reads a store without Beam."""

import functools
import pickle
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pyarrow as pa

from dpset_beam import _filesystem
from dpset_beam._errors import InputError, MasterKeyError, StoreError
from dpset_beam._ids.conversion import Ids, as_column, require_present, user_ids
from dpset_beam._ids.plain import plain_id
from dpset_beam._ids.positions import check_order
from dpset_beam._ids.secret_keys import KeyReference, checked_reference, resolved_key
from dpset_beam._records import record_format
from dpset_beam._store.cache import PartitionCache
from dpset_beam._store.directory import open_manifest
from dpset_beam._store.estimating import Estimating
from dpset_beam._store.live import REFRESH_SECONDS, LiveStore, check_seconds
from dpset_beam._store.manifest import Manifest, agreed
from dpset_beam._store.snapshot import DEFAULT_CACHE_BYTES, Snapshot, checked_cache_bytes
from dpset_beam._warnings import warn
from dpset_beam.set_encoding_pb2 import SetEncoding


def _stated(entries: str, fact: str) -> Any:
    return property(lambda store: agreed(getattr(store._snapshot.manifest, entries), fact))


class Store(Estimating):
    """A released store. Nothing that it answers spends privacy, and threads may share one.

    It follows erasures, appends and overwrites, and each call answers from one generation.
    Opening it checks the list of files; each file's contents are checked when it is first read.
    The ids of queries are trimmed if the store's own were. Whatever asks every user reads one
    partition at a time. Once the store is deleted, queries raise. It pickles as its arguments, and
    `with` closes it.

    Args:
        directory: A local path or a URL.
        key: The master key, which only queries need: its 32 bytes, or a reference such as a
            `KeyFile` or its path.
        cache_bytes: The most memory that loaded partitions may keep between calls. Further ones
            are kept in temporary files.
        refresh_seconds: How often to look at the manifest. None stays on one generation.
        max_stale_seconds: Queries raise `StoreError` while the last good look is older than this.
            With None they only warn.

    Attributes:
        pools: How many pools hold all users' pairs, or 0 if each user has a record. A pooled store
            answers for anyone, and knows no list of users.
        epsilon: The ε of the records' plan.
        false_positive_rate: The chance of a yes for an item that the user lacks.
        false_negative_rate: The chance of a no for an item that the user has.
        max_items: The set size that records have room for, or 0 if each follows its own set.
        truncate: Whether larger sets were cut down, in any of the records.
        roster: Whether a public list of users decided who has a record.
        package_version: That of the dpset-beam which made the records.

        Each is None where the store does not say, or where its records differ in it.
    """

    false_positive_rate: float | None = _stated("settings", "false_positive_rate")
    false_negative_rate: float | None = _stated("settings", "false_negative_rate")
    max_items: int | None = _stated("releases", "max_items")
    roster: bool | None = _stated("releases", "roster")
    package_version: str | None = _stated("releases", "package_version")

    def __init__(
        self,
        directory: _filesystem.PathLike,
        *,
        key: bytes | KeyReference = None,
        cache_bytes: int = DEFAULT_CACHE_BYTES,
        refresh_seconds: float | None = REFRESH_SECONDS,
        max_stale_seconds: float | None = None,
    ) -> None:
        if directory == "":
            raise StoreError("the path is empty; give the folder's path, or '.' for this folder")
        check_seconds(refresh_seconds, max_stale_seconds)
        self._directory = _filesystem.absolute(directory)
        self._seconds, self._max_stale = refresh_seconds, max_stale_seconds
        self._cache_bytes = checked_cache_bytes(cache_bytes)
        self._pinned: Manifest | None = None
        self._is_copy = self._is_closed = False
        try:
            self._key = checked_reference(key)
        except MasterKeyError:
            self._key = resolved_key(key)
        self._opened: LiveStore | None = self._open()

    def _open(self) -> LiveStore:
        manifest = self._pinned or open_manifest(self._directory)
        cache = PartitionCache(self._cache_bytes, uses_disk=True)
        snapshot = Snapshot(self._directory, manifest, resolved_key(self._key), cache)
        if self._key is not None:
            snapshot.check_key()
        return LiveStore(snapshot, self._key, self._seconds, self._max_stale)

    @property
    def _live(self) -> LiveStore:  # type: ignore[override]
        """An unpickled copy opens on first use, where an error can be seen."""
        if (live := self._opened) is None:
            if self._is_closed:
                raise StoreError(f"{self._directory} was closed; open it again")
            live = _opened_once(pickle.dumps((type(self), vars(self))))
            if self._pinned:  # Its `refresh` must move no other copy.
                live = LiveStore(live.snapshot, self._key, None)
            self._opened = live
        return live

    def __getstate__(self) -> dict[str, Any]:
        if isinstance(self._key, bytes):
            warn(
                "this Store was given its key by value, so the key is in its pickle and in any "
                "job graph that holds it; pass key=KeyFile(path) or key=KeyEnv(name)"
            )
        pinned = self._snapshot.manifest if self._seconds is None else None
        return vars(self) | {"_opened": None, "_pinned": pinned, "_is_copy": True}

    def __repr__(self) -> str:
        if self._is_closed:
            return f"<Store {self._directory!r}: closed>"
        manifest = self._live.snapshot.manifest
        size = f"{manifest.records:,} {'pool' if manifest.pools else 'user'}(s)"
        facts = f"{size}, epsilon={_epsilon(manifest)}, generation {manifest.generation}"
        return f"<Store {self._directory!r}: {facts}>"

    def __len__(self) -> int:
        """The number of records, which are users or pools."""
        return self._snapshot.manifest.records

    def __iter__(self) -> Iterator[SetEncoding]:
        """Every record, one partition in memory at a time. A commit may end it with an error."""
        for records in self._newest().partitions():
            yield from record_format.messages(records.encodings)

    def __contains__(self, user: str | bytes | int) -> bool:
        return self.get(user) is not None

    @property
    def pools(self) -> int:
        return self._snapshot.manifest.pools

    @property
    def epsilon(self) -> float | None:
        return _epsilon(self._snapshot.manifest)

    @property
    def truncate(self) -> bool | None:
        manifest = self._snapshot.manifest
        return manifest.truncates or agreed(manifest.releases, "truncate")

    def refresh(self) -> bool:
        """Moves to the newest generation now. False if the manifest cannot be read."""
        return self._live.look()

    def close(self) -> None:
        """Stops following the manifest, and frees the loaded records. Later calls raise."""
        live, self._opened = self._opened, None
        self._is_closed = True
        # The unpickled copies of a process share theirs.
        if live and not self._is_copy:
            live.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def files(self) -> list[str]:
        """The paths of one generation's Parquet files, which last until the next commit."""
        if (manifest := self._newest().manifest).pools:
            warn("these files hold pools and not users, so a join on user ids finds nothing")
        return [_filesystem.join(self._directory, each.file) for each in manifest.partitions]

    def get(self, user: str | bytes | int) -> SetEncoding | None:
        """The user's record, or None."""
        return self._live.ask(_record, user)

    def contains(self, user: str | bytes | int, item: str | bytes | int) -> bool | None:
        """Answers whether the user has the item: None for an unknown user or a missing id."""
        if (name := plain_id(user)) and (data := plain_id(item)):
            return self._live.ask(Snapshot.contains, name, data)
        return self.decode([user], [item])[0].as_py()

    def decode(self, users: Ids, items: Ids) -> pa.BooleanArray:
        """Answers whether users[i] has items[i]: null for an unknown user or a missing id."""
        check_order(users, items)
        return self._live.ask(_members, as_column(users, "user"), as_column(items, "item"))

    def users(self) -> pa.Array:
        """The id of every user who has a record, in the order of the rows of `features`."""
        return self._live.ask_all(_users)

    @property
    def _snapshot(self) -> Snapshot:
        return self._live.current()

    def _newest(self) -> Snapshot:
        if self._seconds is not None:
            self.refresh()
        return self._snapshot


@functools.lru_cache(maxsize=4)
def _opened_once(pickled: bytes) -> LiveStore:
    """Pools and Spark unpickle a store for each task, which must not load its partitions anew."""
    kind, state = pickle.loads(pickled)
    vars(copy := object.__new__(kind)).update(state)
    return copy._open()


def _record(snapshot: Snapshot, user: str | bytes | int) -> SetEncoding | None:
    _require_users(snapshot)
    if (name := plain_id(user)) is None:
        ids = snapshot.ids.users(require_present(user_ids([user]), "user"))
        name = ids.cast(pa.large_binary())[0].as_py()
    return None if name is None else snapshot.record(name)


def _members(snapshot: Snapshot, users: Ids, items: Ids) -> pa.BooleanArray:
    users, items = snapshot.ids.users(users), snapshot.ids.items(items)
    if len(users) != len(items):
        raise InputError(f"got {len(users)} users and {len(items)} items; give one user an item")
    return snapshot.members(users, items)


def _users(snapshot: Snapshot) -> pa.Array:
    _require_users(snapshot)
    return pa.concat_arrays([records.users for records in snapshot.partitions()])


def _require_users(snapshot: Snapshot) -> None:
    if snapshot.manifest.pools:
        raise StoreError(
            "a pooled store has no record for each user, and does not say who its users are; "
            "ask about anyone with `contains` or `decode`"
        )


def _epsilon(manifest: Manifest) -> float | None:
    """Records state ε rounded up to a float32. This is the plan's, or the shortest that fits."""
    planned = agreed(manifest.releases, "epsilon")
    all_stated = {settings.epsilon for settings in manifest.settings}
    if len(all_stated) != 1:
        return None if all_stated else planned
    (stated,) = all_stated
    below = float(np.nextafter(np.float32(stated), np.float32(-1)))
    guesses = [planned or stated + 1, *(float(f"{stated:.{digits}g}") for digits in range(1, 18))]
    return next((guess for guess in guesses if below < guess <= stated), stated)
