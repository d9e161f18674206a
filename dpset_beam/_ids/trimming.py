"""Takes the spaces off ids: the one definition, for files, tables and queries."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam._ids.conversion import buffers, lowest_signed_byte

# Unicode's White_Space, and the byte-order mark that joining files leaves at the start of a line.
SPACES = (
    "\t\n\v\f\r \x85\xa0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a"
    "\u2028\u2029\u202f\u205f\u3000\ufeff"
)
_STARTS_SPACE = np.isin(np.arange(256), [space.encode()[0] for space in SPACES])
_ENDS_SPACE = np.isin(np.arange(256), [space.encode()[-1] for space in SPACES])


def trim(text: str) -> str:
    """An id without the spaces around it."""
    return text.strip(SPACES)


def trimmed(ids: pa.LargeStringArray) -> pa.LargeStringArray:
    """The ids without the spaces around them, and null where nothing is left."""
    return without_empty(pc.utf8_trim(ids, SPACES) if may_need_trimming(ids) else ids)


def without_empty(ids: pa.Array) -> pa.Array:
    _, bounds = buffers(ids)
    return without(ids, bounds[1:] == bounds[:-1])


def without(ids: pa.Array, is_missing: np.ndarray) -> pa.Array:
    """Makes some ids null. `if_else` would shift a sliced array's bytes in pyarrow 19."""
    return ids.take(pa.array(np.arange(len(ids)), mask=is_missing)) if is_missing.any() else ids


def may_need_trimming(ids: pa.Array) -> bool:
    if lowest_signed_byte(ids) > ord(" "):
        return False
    data, bounds = buffers(ids)
    firsts, lasts = data.take(bounds[:-1], mode="clip"), data.take(bounds[1:] - 1, mode="clip")
    return bool(_STARTS_SPACE.take(firsts).any() or _ENDS_SPACE.take(lasts).any())
