"""`Store`: reads a store without Beam."""

from collections.abc import Iterator
from typing import Any, cast

import pyarrow as pa

from dpset_beam import _filesystem
from dpset_beam._errors import StoreError
from dpset_beam._ids.conversion import require_present, user_ids
from dpset_beam._ids.plain import plain_id
from dpset_beam._ids.secret_keys import KeyReference
from dpset_beam._records import record_format
from dpset_beam._store.live import REFRESH_SECONDS
from dpset_beam._store.manifest import Manifest, agreed
from dpset_beam._store.querying import Querying, stated_epsilon
from dpset_beam._store.snapshot import DEFAULT_CACHE_BYTES, Snapshot
from dpset_beam._store.window import Window
from dpset_beam._warnings import warn
from dpset_beam.set_encoding_pb2 import SetEncoding


def _stated(entries: str, fact: str) -> Any:
    return property(lambda store: agreed(getattr(store._snapshot.manifest, entries), fact))


class Store(Querying):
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

    An attribute is None where the store does not say, or where its records differ in it.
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
        super().__init__(directory, Window(), key, cache_bytes, refresh_seconds, max_stale_seconds)

    def _summary(self, manifest: Manifest) -> str:
        size = f"{manifest.records:,} {'pool' if manifest.pools else 'user'}(s)"
        return f"{size}, epsilon={stated_epsilon(manifest)}, generation {manifest.generation}"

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
    def truncate(self) -> bool | None:
        manifest = self._snapshot.manifest
        return manifest.truncates or agreed(manifest.releases, "truncate")

    def files(self) -> list[str]:
        """The paths of one generation's Parquet files, which last until the next commit."""
        if (manifest := self._newest().manifest).pools:
            warn("these files hold pools and not users, so a join on user ids finds nothing")
        return [_filesystem.join(self._directory, each.file) for each in manifest.partitions]

    def get(self, user: str | bytes | int) -> SetEncoding | None:
        """The user's record, or None."""
        return self._live.ask(_record, user)

    def users(self) -> pa.Array:
        """The id of every user who has a record, in the order of the rows of `features`."""
        return self._live.ask_all(_users)

    def _newest(self) -> Snapshot:
        if self._seconds is not None:
            self.refresh()
        return cast(Snapshot, self._snapshot)


def _record(snapshot: Snapshot, user: str | bytes | int) -> SetEncoding | None:
    _require_users(snapshot)
    if (name := plain_id(user)) is None:
        ids = snapshot.ids.users(require_present(user_ids([user]), "user"))
        name = ids.cast(pa.large_binary())[0].as_py()
    return None if name is None else snapshot.record(name)


def _users(snapshot: Snapshot) -> pa.Array:
    _require_users(snapshot)
    return pa.concat_arrays([records.users for records in snapshot.partitions()])


def _require_users(snapshot: Snapshot) -> None:
    if snapshot.manifest.pools:
        raise StoreError(
            "a pooled store has no record for each user, and does not say who its users are; "
            "ask about anyone with `contains` or `decode`"
        )
