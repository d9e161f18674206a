"""Turns users and items of any accepted type into their bytes: the one definition of an id."""

import contextlib
import decimal
import sys
import uuid
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam._errors import InputError
from dpset_beam._limits import MAX_ITEM_BYTES, MAX_USER_BYTES

Ids: TypeAlias = Iterable[Any] | np.ndarray | pa.Array | pa.ChunkedArray
Column: TypeAlias = list[Any] | pa.Array | pa.ChunkedArray

BINARY_TYPES = (pa.binary(), pa.large_binary(), pa.binary_view())
_TEXT_TYPES = (pa.string(), pa.large_string(), pa.string_view())


class Malformed(NamedTuple):
    """Stands for a value that a file's own type rules out, so that only its row is refused."""

    value: object
    problem: str


def item_ids(values: Ids) -> pa.LargeBinaryArray:
    """The bytes of each item; None and NaN become null."""
    return _within(_as_bytes(values, "item"), MAX_ITEM_BYTES, "item")


def user_ids(values: Ids) -> pa.LargeStringArray:
    """The text of each user id; None and NaN become null."""
    ids = utf8_or_none(_within(_as_bytes(values, "user"), MAX_USER_BYTES, "user"))
    if ids is None:
        raise InputError(
            "a user id is not valid UTF-8; give binary user ids as text, in hex for instance"
        )
    return ids


def as_column(values: Ids, role: str) -> Column:
    """Any accepted collection of ids as a list or an Arrow array, with its values unchanged."""
    if isinstance(values, list | pa.Array | pa.ChunkedArray):
        return values
    if _is_table(values):
        raise InputError(
            f"expected a list or array of {role}s, not a {type(values).__name__}, whose keys or "
            f'column names would be taken for the ids; pass one column, such as table["{role}"]'
        )
    if isinstance(values, str | bytes | bytearray) or not isinstance(values, Iterable):
        raise InputError(
            f"expected a list or array of {role}s, not a {type(values).__name__}; "
            f"put a single {role} in a list, and read a file of them first"
        )
    if isinstance(dtype := getattr(values, "dtype", None), np.dtype):
        return _from_numpy(np.asanyarray(values), role)
    is_pandas = hasattr(dtype, "na_value")
    if (is_pandas or hasattr(values, "__arrow_c_stream__")) and not holds_objects(dtype):
        with contextlib.suppress(pa.ArrowException, TypeError, UnicodeError):
            return pa.array(values) if is_pandas else pa.chunked_array(values)
    return list(values)


def is_text(kind: pa.DataType) -> bool:
    return (kind.value_type if pa.types.is_dictionary(kind) else kind) in _TEXT_TYPES


def is_missing(value: Any) -> bool:
    """Whether a Python object is None, NaN or one of their kin."""
    if isinstance(value, decimal.Decimal):
        return value.is_nan()
    if isinstance(value, float | np.floating | np.datetime64 | np.timedelta64):
        return bool(value != value)
    pandas = sys.modules.get("pandas")
    return value is None or (pandas is not None and (value is pandas.NA or value is pandas.NaT))


def decoded(array: pa.Array) -> pa.Array:
    """The same values, out of any dictionary, and in a type that rows can be picked from."""
    if pa.types.is_dictionary(array.type):
        return decoded(array.dictionary).take(array.indices)
    # Arrow cannot pick from the views that polars uses, nor over 2 GiB from the small types.
    if array.type in BINARY_TYPES:
        return array.cast(pa.large_binary())
    return array.cast(pa.large_string()) if is_text(array.type) else array


def utf8_or_none(ids: pa.Array) -> pa.LargeStringArray | None:
    """Binary ids as text, if all of them are valid UTF-8."""
    if ids.type == pa.large_binary() and lowest_signed_byte(ids) >= 0:
        return ids.view(pa.large_string())
    try:
        return ids.cast(pa.large_string())
    except pa.ArrowInvalid:
        return None


def lowest_signed_byte(ids: pa.Array) -> int:
    """Negative unless all is ASCII, so one quick pass rules out both spaces and other scripts."""
    data, bounds = buffers(ids)
    return int(data[bounds[0] : bounds[-1]].view(np.int8).min(initial=127))


def require_present(ids: pa.Array, role: str) -> pa.Array:
    if ids.null_count:
        raise InputError(f"{ids.null_count} {role} id(s) are missing (None or NaN); leave them out")
    return ids


def buffers(ids: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """A large binary or string array as kernels take it: entry i is data[bounds[i]:bounds[i+1]]."""
    if not len(ids):
        return np.frombuffer(b"", np.uint8), np.frombuffer(bytes(8), np.int64)
    _, bounds, data = ids.buffers()
    return (
        np.frombuffer(memoryview(data or b"").toreadonly(), np.uint8),
        np.frombuffer(memoryview(bounds).toreadonly(), np.int64, len(ids) + 1, 8 * ids.offset),
    )


def from_buffers(data: np.ndarray, bounds: np.ndarray) -> pa.LargeBinaryArray:
    """The inverse of `buffers`."""
    return pa.Array.from_buffers(
        pa.large_binary(), len(bounds) - 1, [None, pa.py_buffer(bounds), pa.py_buffer(data)]
    )


def _within(ids: pa.Array, limit: int, role: str) -> pa.Array:
    _, bounds = buffers(ids)
    is_long = bounds[-1] - bounds[0] > limit
    # Few ids are near the limit, so they are measured 64 at a time first.
    may_pass = is_long and np.diff(bounds[::64], append=bounds[-1]).max() > limit
    if may_pass and (longest := np.diff(bounds).max()) > limit:
        raise InputError(
            f"one {role} id has {longest:,} bytes and the limit is {limit:,}; "
            "shorten or hash such ids first"
        )
    return ids


def _as_bytes(values: Ids, role: str) -> pa.LargeBinaryArray:
    values = as_column(values, role)
    if isinstance(values, pa.ChunkedArray):
        chunks = [_from_arrow(chunk, role) for chunk in values.chunks]
        if len(chunks) == 1:
            return chunks[0]
        return pa.chunked_array(chunks, pa.large_binary()).combine_chunks()
    if isinstance(values, pa.Array):
        return _from_arrow(values, role)
    return _from_objects(values, role)


def _from_numpy(values: np.ndarray, role: str) -> Column:
    if values.ndim != 1:
        raise InputError(f"expected a flat array of {role}s, not {values.ndim} dimensions")
    if values.dtype.kind in "iuf" and values.dtype.isnative and values.itemsize <= 8:
        return pa.array(values)
    if values.dtype.kind in "mM":
        raise _unsupported(role, values.dtype)
    # Not through Arrow, which cuts fixed-width strings at their first zero byte.
    return values.tolist()


def _is_table(values: object) -> bool:
    # Asked of the type, since a series answers to its own labels as attributes.
    marks = ("columns", "column_names", "collect_schema")
    return isinstance(values, Mapping) or any(hasattr(type(values), mark) for mark in marks)


def holds_objects(dtype: Any) -> bool:
    """Of Python objects, Arrow would guess a common type, or take their addresses from polars."""
    labels: Any = getattr(dtype, "categories", None)
    if hasattr(labels, "inferred_type"):
        return labels.dtype == object and labels.inferred_type != "string"
    return str(dtype).lower().startswith(("object", "sparse"))


def _from_arrow(array: pa.Array, role: str) -> pa.LargeBinaryArray:
    kind = array.type
    if kind in _TEXT_TYPES or kind in BINARY_TYPES or pa.types.is_fixed_size_binary(kind):
        return array.cast(pa.large_binary())
    if pa.types.is_dictionary(kind):
        return _from_arrow(decoded(array), role)
    if pa.types.is_floating(kind):
        array = _whole_floats(array, role)
    if pa.types.is_integer(array.type) or pa.types.is_null(kind):
        return array.cast(pa.large_string()).view(pa.large_binary())
    if pa.types.is_decimal(kind) or kind == pa.uuid():
        return _from_objects(array.to_pylist(), role)
    raise _unsupported(role, kind)


def _whole_floats(array: pa.Array, role: str) -> pa.Int64Array:
    numbers = pc.cast(array, pa.float64()).to_numpy(zero_copy_only=False)
    missing = np.isnan(numbers)
    numbers = np.where(missing, 0, numbers)
    exact_below = {16: 2**11, 32: 2**24, 64: 2**53}[array.type.bit_width]
    if np.any((np.abs(numbers) >= exact_below) | (numbers != np.floor(numbers))):
        raise _inexact(role)
    return pa.array(numbers.astype(np.int64), mask=missing)


def _from_objects(values: list[Any], role: str) -> pa.LargeBinaryArray:
    kinds = set(map(type, values))
    # Raised after the block, so that the codec's error, which holds the id, is not chained to it.
    with contextlib.suppress(UnicodeError):
        if kinds <= {str, bytes, type(None), float}:
            with contextlib.suppress(pa.ArrowTypeError):  # Of the floats, it takes only NaN.
                return pa.array(values, pa.large_binary(), from_pandas=True)
        if kinds == {int} and min(values) >= -(2**63) and max(values) < 2**63:
            return _from_arrow(pa.array(values, pa.int64()), role)
        return pa.array([_one_id(value, role) for value in values], pa.large_binary())
    raise InputError(f"one {role} id is not valid UTF-8, or holds a lone surrogate; mend it first")


def _one_id(value: Any, role: str) -> str | bytes | None:
    if isinstance(value, str | bytes):
        return value
    if isinstance(value, bytearray | memoryview):
        return bytes(value)
    if isinstance(value, int | np.integer) and not isinstance(value, bool | np.timedelta64):
        return str(decimal.Decimal(int(value)))  # An int's own text is limited in length.
    if is_missing(value):
        return None
    if isinstance(value, float | np.floating | decimal.Decimal):
        if isinstance(value, decimal.Decimal):
            exact_below = 10**77
        else:
            exact_below = 2 ** (np.finfo(np.asarray(value).dtype).nmant + 1)
        if abs(float(value)) >= exact_below or value != int(value):
            raise _inexact(role)
        return str(int(value))
    if isinstance(value, uuid.UUID):
        return str(value)
    if isinstance(value, Malformed):
        raise InputError(f"one {role} id {value.problem}")
    raise _unsupported(role, type(value).__name__)


def _inexact(role: str) -> InputError:
    return InputError(
        f"one {role} id is a number with a fraction, or a float too large to be exact; "
        "store the ids as integers or text"
    )


def _unsupported(role: str, kind: object) -> InputError:
    return InputError(f"{role} ids must be text, bytes or integers, not {kind}; convert them first")
