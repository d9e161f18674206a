"""The short cut for single ids: those that need neither Arrow's conversions nor any cleaning."""

import itertools
import struct

import pyarrow as pa

from dpset_beam._ids.suspects import is_suspect
from dpset_beam._limits import MAX_USER_BYTES

# No id of so many characters is too long, whichever they are.
_SURELY_SHORT = MAX_USER_BYTES // 4
# Up to so many ids are quicker to take one by one.
_FEW = 32


def plain_id(value: object) -> bytes | None:
    """The bytes of an id, or None if it may be missing, refused, trimmed or warned of."""
    if type(value) is str:
        # Of the characters that are trimmed, only the plain space counts as printable.
        if 0 < len(value) <= _SURELY_SHORT and value.isprintable() and value[-1] != " ":
            if value[0] not in ' "-0123456789=[\\{' or value.isalnum():
                return value.encode()
            return None if value[0] == " " or is_suspect(value) else value.encode()
    elif type(value) is int and abs(value) < 2**64:
        return b"%d" % value
    elif type(value) is bytes and value.isascii():
        return plain_id(value.decode())
    return None


def few_plain(values: object) -> list[bytes] | None:
    """The bytes of each id of a short list, or None unless all of them are plain."""
    if not isinstance(values, list | tuple) or len(values) > _FEW:
        return None
    ids = list(filter(None, map(plain_id, values)))
    return ids if len(ids) == len(values) else None


def as_array(ids: list[bytes], kind: pa.DataType) -> pa.Array:
    """Plain ids as a large binary or string array."""
    bounds = struct.pack(f"<{len(ids) + 1}q", 0, *itertools.accumulate(map(len, ids)))
    parts = [None, pa.py_buffer(bounds), pa.py_buffer(b"".join(ids))]
    return pa.Array.from_buffers(kind, len(ids), parts)
