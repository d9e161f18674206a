"""`Store`: reads a store without Beam."""

from collections.abc import Iterator

import pyarrow as pa

from dpset_beam import _filesystem
from dpset_beam._errors import InputError, StoreError
from dpset_beam._ids.conversion import Ids, require_present, user_ids
from dpset_beam._ids.plain import plain_id
from dpset_beam._ids.queries import QueryIds
from dpset_beam._ids.secret_keys import KeyReference, resolved_key
from dpset_beam._records import record_format
from dpset_beam._store.directory import open_manifest
from dpset_beam._store.estimating import Estimating
from dpset_beam._store.manifest import agreed
from dpset_beam._store.snapshot import DEFAULT_CACHE_BYTES, Snapshot
from dpset_beam.set_encoding_pb2 import SetEncoding


class Store(Estimating):
    """A released store. Nothing that it answers spends privacy, and threads may share one.

    Opening it checks the list of files; each file's contents are checked when it is first read.
    The ids of queries are trimmed if the store's own were. Whatever asks every user reads one
    partition at a time.

    Args:
        directory: A local path or a URL.
        key: The master key, which only queries need: its 32 bytes, or a reference such as a
            `KeyFile` or its path.
        cache_bytes: The most memory that loaded partitions may keep between calls.

    Attributes:
        pools: How many pools hold all users' pairs, or 0 if each user has a record. A pooled store
            answers for anyone, and knows no list of users.
        max_items: The set size that records have room for, or 0 if each follows its own set.
        truncate: Whether larger sets were cut down, in any of the records.
        roster: Whether a public list of users decided who has a record.
        package_version: That of the dpset-beam which made the records.

        Each is None where the store does not say, or where its records differ in it.
    """

    def __init__(
        self,
        directory: _filesystem.PathLike,
        *,
        key: bytes | KeyReference = None,
        cache_bytes: int = DEFAULT_CACHE_BYTES,
    ) -> None:
        directory = _filesystem.absolute(directory)
        manifest = open_manifest(directory)
        self._snapshot = Snapshot(directory, manifest, resolved_key(key), cache_bytes)
        self._ids = QueryIds(manifest.ids)
        if key is not None:
            self._snapshot.check_key()
        self.pools: int = manifest.pools
        self.max_items: int | None = agreed(manifest.releases, "max_items")
        truncates = any(release.truncate for release in manifest.releases)
        self.truncate: bool | None = truncates or agreed(manifest.releases, "truncate")
        self.roster: bool | None = agreed(manifest.releases, "roster")
        self.package_version: str | None = agreed(manifest.releases, "package_version")

    def __len__(self) -> int:
        return self._snapshot.manifest.records

    def __iter__(self) -> Iterator[SetEncoding]:
        """Every record, one partition in memory at a time."""
        for records in self._snapshot.partitions():
            yield from record_format.messages(records.encodings)

    def __contains__(self, user: str | bytes | int) -> bool:
        return self.get(user) is not None

    def get(self, user: str | bytes | int) -> SetEncoding | None:
        """The user's record, or None."""
        self._require_users()
        if (name := plain_id(user)) is None:
            ids = self._ids.users(require_present(user_ids([user]), "user"))
            name = ids.cast(pa.large_binary())[0].as_py()
        record = None if name is None else self._snapshot.record(name)
        return None if record is None else SetEncoding.FromString(record)

    def contains(self, user: str | bytes | int, item: str | bytes | int) -> bool | None:
        """Answers whether the user has the item: None for an unknown user or a missing id."""
        if (name := plain_id(user)) and (data := plain_id(item)):
            return self._snapshot.contains(name, data)
        return self.decode([user], [item])[0].as_py()

    def decode(self, users: Ids, items: Ids) -> pa.BooleanArray:
        """Answers whether users[i] has items[i]: null for an unknown user or a missing id."""
        self._snapshot.check_key()
        users, items = self._ids.users(users), self._ids.items(items)
        if len(users) != len(items):
            raise InputError(
                f"got {len(users)} users and {len(items)} items; give one user an item"
            )
        return self._snapshot.members(users, items)

    def users(self) -> pa.Array:
        """The id of every user who has a record, in the order of the rows of `features`."""
        self._require_users()
        chunks = [records.users for records in self._snapshot.partitions()]
        return pa.concat_arrays(chunks)

    def _require_users(self) -> None:
        if self.pools:
            raise StoreError(
                "a pooled store has no record for each user, and does not say who its users are; "
                "ask about anyone with `contains` or `decode`"
            )
