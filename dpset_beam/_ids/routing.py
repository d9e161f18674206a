"""Which record answers a (user, item) query, and which digest that record is asked about.

Each format version has one routing. Code that answers queries goes through it, and so is the same
for a record per user and for pools.
"""

import dataclasses
from collections.abc import Callable, Iterable
from typing import ClassVar, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam import _spans
from dpset_beam._errors import RecordError
from dpset_beam._ids import hashing
from dpset_beam._ids.conversion import buffers
from dpset_beam._kernels import blake3, gather
from dpset_beam._limits import MAX_POOLS

# Takes the positions of some record ids, and an owner for each. Returns the positions of the
# queries that those records answer, and the owner of each query.
Expand: TypeAlias = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
# So many pairs stay in the CPU's cache between joining and hashing.
_RUN = 2**13


@dataclasses.dataclass(frozen=True)
class Routing:
    """A record per user: it has the user's id, and its set is the digests of the user's items."""

    pools: int = 0
    valid_pools: ClassVar[range] = range(1)
    # Whether the records' ids are a list of the users.
    knows_users: ClassVar[bool] = True
    # Whether an item is asked about by the same digest, whoever the user is.
    shares_digests: ClassVar[bool] = True

    def record_ids(self, users: pa.Array) -> pa.LargeStringArray:
        """Returns the id of the record that answers for each user."""
        return users

    def record_id(self, user: bytes) -> bytes:
        return user

    def by_record(self, users: pa.Array) -> tuple[pa.Array, Expand]:
        """Returns the record ids to look up for some queries, and the way back to the queries."""
        return users, lambda positions, owners: (positions, owners)

    def digests(self, users: pa.Array, items: np.ndarray) -> np.ndarray:
        """Returns the digest to ask about for each user and the digest of an item."""
        return items

    def crossed(self, users: pa.Array, items: np.ndarray) -> np.ndarray:
        """Returns `digests` for every user with every item, or one user's if all are the same."""
        return items

    def one_query(self, user: bytes, item: bytes) -> tuple[bytes, bytes]:
        """Returns a record's id, and the bytes whose digest it is asked about."""
        return user, item

    def are_record_ids(self, ids: pa.Array) -> np.ndarray:
        return np.ones(len(ids), bool)

    def check_missing(self, records: int) -> None:
        """Takes the number of records that were sought and not found. A user may have none."""

    def check_complete(self, records: int) -> None:
        """Refuses a number of distinct records that is too small to be a whole release."""
        self.check_missing(self.pools - records)


class Pools(Routing):
    """Many users share a record, whose set is their (user, item) pairs.

    A pool's id is its index. A pair is hashed as the item's digest followed by the user.
    """

    valid_pools = range(1, MAX_POOLS + 1)
    knows_users = False
    shares_digests = False

    def record_ids(self, users: pa.Array) -> pa.LargeStringArray:
        return pool_ids(hashing.partition_indexes(users, self.pools))

    def record_id(self, user: bytes) -> bytes:
        return b"%d" % hashing.partition_index(user, self.pools)

    def by_record(self, users: pa.Array) -> tuple[pa.Array, Expand]:
        # Each pool is looked up once, and its queries are answered together.
        order, present, sizes = _spans.grouped(hashing.partition_indexes(users, self.pools))
        starts = _spans.bounds_of(sizes)

        def expand(some: np.ndarray, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return order[_spans.positions(starts[some], sizes[some])], owners.repeat(sizes[some])

        return pool_ids(present), expand

    def digests(self, users: pa.Array, items: np.ndarray) -> np.ndarray:
        pairs = np.empty_like(items)
        data, bounds = buffers(users)
        for at in range(0, len(pairs), _RUN):
            joined = gather.prefixed(items[at : at + _RUN], data, bounds[at : at + _RUN + 1], 1)
            pairs[at : at + _RUN] = blake3.hash_messages(*joined, words=2)
        return pairs

    def crossed(self, users: pa.Array, items: np.ndarray) -> np.ndarray:
        return blake3.hash_messages(*gather.prefixed(items, *buffers(users), len(items)), words=2)

    def one_query(self, user: bytes, item: bytes) -> tuple[bytes, bytes]:
        digest = blake3.hash_bytes(item).tobytes()[: hashing.DIGEST_BYTES]
        return self.record_id(user), digest + user

    def are_record_ids(self, ids: pa.Array) -> np.ndarray:
        is_decimal = pc.match_substring_regex(ids, r"\A(0|[1-9][0-9]{0,6})\z")
        indexes = pc.if_else(is_decimal, ids, str(self.pools)).cast(pa.int64())
        return indexes.to_numpy() < self.pools

    def check_missing(self, records: int) -> None:
        if records > 0:
            raise RecordError(
                "the records lack a pool, and so the answers of all its users; keep a pooled "
                "release whole"
            )


PER_USER = Routing()


def routing_of(pools: int | None) -> Routing:
    """Returns the routing of a plan or a store with this number of pools."""
    return Pools(pools) if pools else PER_USER


def common_routing(routings: Iterable[Routing]) -> Routing:
    """Returns the routing that some records share. Records that differ in it cannot be joined."""
    if len(distinct := set(routings)) > 1:
        raise RecordError(
            "pooled records are mixed with users' own, or with those of another number of pools; "
            "keep each pooled release in a store of its own"
        )
    return distinct.pop() if distinct else PER_USER


def pool_ids(indexes: np.ndarray) -> pa.LargeStringArray:
    return pa.array(indexes).cast(pa.large_string())
