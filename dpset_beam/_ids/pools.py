"""Pools: many users share one record, whose set is their (user, item) pairs.

A row or a query turns into its pool's id, and an item that stands for the pair: the item's digest
and then the user. All that lies between the two then treats a pool as it does a user.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam._ids import hashing
from dpset_beam._ids.conversion import buffers
from dpset_beam._kernels import blake3, gather

# So many pairs stay in the CPU's cache between joining and hashing.
_RUN = 2**13


def ids(indexes: np.ndarray) -> pa.LargeStringArray:
    return pa.array(indexes).cast(pa.large_string())


def ids_of(users: pa.Array, pools: int) -> pa.LargeStringArray:
    """The id of the record that answers for each user: their pool's, or with no pools their own."""
    return ids(hashing.partition_indexes(users, pools)) if pools else users


def id_of(user: bytes, pools: int) -> bytes:
    return b"%d" % hashing.partition_index(user, pools) if pools else user


def are_ids(users: pa.Array, pools: int) -> bool:
    """Whether each id is that of one of so many pools."""
    is_decimal = pc.match_substring_regex(users, r"\A(0|[1-9][0-9]{0,6})\z").false_count == 0
    return is_decimal and pc.max(users.cast(pa.int64())).as_py() < pools


def pair_digests(users: pa.Array, digests: np.ndarray) -> np.ndarray:
    """For each user and the digest of an item, the digest that a pool holds."""
    pairs, (data, bounds) = np.empty_like(digests), buffers(users)
    for at in range(0, len(pairs), _RUN):
        joined = gather.prefixed(digests[at : at + _RUN], data, bounds[at : at + _RUN + 1])
        pairs[at : at + _RUN] = blake3.hash_messages(*joined, words=2)
    return pairs


def pair_item(user: bytes, item: bytes) -> bytes:
    """The item whose digest is `pair_digests` of one pair."""
    return blake3.hash_bytes(item).tobytes()[: hashing.DIGEST_BYTES] + user
