"""Every public use of a hash, as docs/design/format.md defines them."""

import zlib
from typing import Any

import numpy as np
import pyarrow as pa

from dpset_beam._ids.conversion import buffers
from dpset_beam._kernels import blake3, crc

OPEN_KEY_ID = 0
DIGEST_BYTES = 16
_OPEN_KEY = b"dpset-beam open master key, v1.."
# No user id starts with this byte, which UTF-8 never uses.
_KEY_ID_MESSAGE = b"\xffkey id"
_ROW_MESSAGE = np.dtype([("version", "u1"), ("mechanism", "u1"), ("salt", "<u8")])


def digests(items: pa.Array) -> np.ndarray:
    return blake3.hash_messages(*buffers(items), words=2)


def key_id(master_key: bytes | None) -> int:
    if master_key is None:
        return OPEN_KEY_ID
    return int(blake3.hash_bytes(_KEY_ID_MESSAGE, as_key(master_key))[0, 0]) & 0xFFFFFFFF or 1


def user_keys(master_key: bytes | None, users: pa.Array) -> np.ndarray:
    return blake3.hash_messages(*buffers(users), as_key(master_key or _OPEN_KEY))


def row_keys(
    user_keys: np.ndarray,
    versions: np.ndarray | int,
    mechanisms: np.ndarray | int,
    salts: np.ndarray,
) -> np.ndarray:
    messages = np.empty(len(salts), _ROW_MESSAGE)
    messages["version"], messages["mechanism"], messages["salt"] = versions, mechanisms, salts
    bounds = np.arange(0, messages.nbytes + 1, messages.itemsize)
    return blake3.hash_messages(messages.view(np.uint8), bounds, user_keys)


def row_key(
    master_key: bytes | None, user: bytes, version: int, mechanism: int, salt: int
) -> np.ndarray:
    """`user_keys` and `row_keys` for one record."""
    message = np.array((version, mechanism, salt), _ROW_MESSAGE).tobytes()
    return blake3.hash_bytes(message, blake3.hash_bytes(user, as_key(master_key or _OPEN_KEY)))


def rows(
    row_keys: np.ndarray, owners: np.ndarray, digests: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    """The 48 hashed bytes of each digests[chosen[i]] in the record owners[i]."""
    return blake3.hash_pairs(row_keys, owners, digests, chosen, DIGEST_BYTES)


def user_checksums(users: pa.Array) -> np.ndarray:
    return crc.checksums(*buffers(users))


def partitions(checksums: Any, count: int) -> Any:
    """Which of `count` partitions has the user with this checksum, or with each of an array."""
    return checksums * count >> 32


def partition_indexes(users: pa.Array, count: int) -> np.ndarray:
    return partitions(user_checksums(users), count)


def partition_index(user: bytes, count: int) -> int:
    return partitions(zlib.crc32(user), count)


def as_key(key: bytes) -> np.ndarray:
    return np.ndarray((1, 4), np.uint64, key)
