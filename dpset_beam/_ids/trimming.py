"""Takes the spaces off ids, for files, tables and queries. `queries` says which ids get that."""

from typing import Any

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
_TEXT = r"^[^\x00-\x08\x0e-\x1f\x7f]*$"


def trim(value: Any) -> Any:
    """Returns a text without the spaces around it, or a list with each text trimmed."""
    if isinstance(value, str):
        return value.strip(SPACES)
    return list(map(trim, value)) if isinstance(value, list) else value


def trimmed(ids: pa.LargeStringArray) -> pa.LargeStringArray:
    """Returns the ids without the spaces around them, and null where nothing is left."""
    return without_empty(without_spaces(ids)[0])


def without_spaces(ids: pa.Array) -> tuple[pa.Array, int]:
    """Returns the ids trimmed, and how many had spaces. Bytes are trimmed if they spell text."""
    if not may_need_trimming(ids):
        return ids, 0
    if ids.type == pa.large_string():
        short = pc.utf8_trim(ids, SPACES)
    else:
        texts = without(ids, ~spell_text(ids)).view(pa.large_string())
        short = pc.coalesce(pc.utf8_trim(texts, SPACES).view(ids.type), ids)
    before, after = (np.diff(buffers(column)[1]) for column in (ids, short))
    return short, int(np.count_nonzero(before != after))


def spell_text(ids: pa.LargeBinaryArray) -> np.ndarray:
    """Tells for each id by itself whether it is UTF-8 with no control character, or is null."""
    return np.asarray(pc.match_substring_regex(ids.view(pa.large_string()), _TEXT).fill_null(True))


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
