"""Answers a column of queries from a column of records, as SQL engines and data frames ask."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam import _threads
from dpset_beam._errors import InputError, RecordError
from dpset_beam._ids import hashing
from dpset_beam._ids.conversion import as_column
from dpset_beam._ids.positions import check_order
from dpset_beam._ids.queries import QueryIds
from dpset_beam._ids.secret_keys import KeyReference, resolved_key
from dpset_beam._records.debiasing import Debiasing, mixture_warning
from dpset_beam._records.record_format import Records
from dpset_beam._records.solutions import SolutionTable
from dpset_beam._warnings import warn_once
from dpset_beam.set_encoding_pb2 import SetEncoding

_UNKNOWN = (
    "some items have spaces around them, and were taken exactly. If the store's ids were "
    "trimmed, such answers are wrong: pass trim=True. Otherwise pass trim=False"
)
_IDS = {
    True: QueryIds("trimmed"),
    False: QueryIds("exact"),
    None: QueryIds(None, if_unknown=_UNKNOWN),
}


def decode_rows(
    encodings: Any,
    items: Any,
    *,
    key: bytes | KeyReference = None,
    trim: bool | None = None,
    debias: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> pa.Array:
    """Answers, for each row, whether its record has its item. This spends no privacy.

    Args:
        encodings: Records or their bytes, in a list, a series or an Arrow array.
            One that repeats is checked once. Pooled records are refused.
        items: As many items: text, bytes or integers. Either argument may be a constant for all
            rows: one value, an Arrow scalar, or an Arrow array or polars series of length 1.
        key: The records' master key, if any: its 32 bytes, or a reference such as a path.
        trim: Whether the store's ids were trimmed, and so the items must be. Unless it is given,
            items are taken exactly, and spaces around one get a warning.
        debias: Gives debiased answers, whose sum over users is an unbiased count.
        threads: How many threads a long call may use. By default it uses every core.
        progress: Shows how far a long call has got, on standard error.

    Returns:
        An Arrow array of bool, or of float64 with `debias`. It is null where the record or the
        item is missing, or trimming leaves nothing of the item.
    """
    if debias not in (True, False) or trim not in (True, False, None):
        raise InputError("debias and trim must be True or False")
    check_order(encodings, items)
    key = resolved_key(key)
    column = _binary_column(_as_rows(encodings))
    ids = _IDS[trim].items(_as_rows(items))
    if len(column) == 1 and _may_be_constant(encodings):
        record = column.cast(pa.large_binary()).dictionary_encode()
        column = record.take(np.zeros(len(ids), np.int32))
    elif len(ids) == 1 and _may_be_constant(items):
        ids = ids.take(np.zeros(len(column), np.int32))
    if len(column) != len(ids):
        raise InputError(
            f"there are {len(column):,} encodings and {len(ids):,} items; give one of each a row"
        )
    with _threads.using(threads, progress):
        parts = _threads.map_rows(
            lambda rows: _answers(column[rows], ids[rows], key, debias, rows.start), len(ids)
        )
    return pa.concat_arrays(parts)


def _answers(
    encodings: pa.Array, ids: pa.Array, key: bytes | None, debias: bool, first_row: int
) -> pa.Array:
    # pyarrow 19 cannot combine a dictionary column that has no chunk.
    encoded = (encodings if len(encodings) else pa.array([], pa.binary())).dictionary_encode()
    encoded = encoded.combine_chunks() if isinstance(encoded, pa.ChunkedArray) else encoded
    present = _is_valid(encoded) & _is_valid(ids)
    asked = np.flatnonzero(present)
    records, owners = _records_asked(encoded, asked, first_row)
    answers = SolutionTable.of(records, key).answer(owners, hashing.digests(ids), asked)
    if debias:
        answers = _debiased(answers, records, owners)
    values = np.zeros(len(ids), answers.dtype)
    values[asked] = answers
    return pa.array(values, mask=~present)


def _as_rows(values: Any) -> Any:
    """Returns a constant as a column of one row, and a column without its run-end encoding."""
    if isinstance(values, pa.Scalar):
        return pa.repeat(values, 1)
    if isinstance(values, str | bytes | bytearray) or not isinstance(values, Iterable):
        return [values]
    is_runs = isinstance(getattr(values, "type", None), pa.RunEndEncodedType)
    return pc.run_end_decode(values) if is_runs else values


def _may_be_constant(values: Any) -> bool:
    """Engines pass a constant as a column of one row. In a list, that is more likely a mistake."""
    return not isinstance(values, list | tuple | np.ndarray) and not hasattr(values, "iloc")


def _binary_column(encodings: Iterable[Any]) -> pa.Array:
    column = as_column(encodings, "encoding")
    if isinstance(column, list):
        column = _from_list(column)
    # An engine that finds no record at all may give the column any type.
    if column.null_count == len(column):
        column = pa.nulls(len(column), pa.large_binary())
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if kind not in (pa.binary(), pa.large_binary(), pa.binary_view()):
        raise RecordError(
            f"encodings must be binary, not {kind}; pass them first and the items second, "
            "and decode any base64"
        )
    return column


def _from_list(rows: list[Any]) -> pa.Array:
    rows = [row.SerializeToString() if isinstance(row, SetEncoding) else row for row in rows]
    try:
        return pa.array(rows, from_pandas=True)  # An outer join in pandas leaves NaN.
    except pa.ArrowException:
        raise RecordError("each encoding must be a SetEncoding, its bytes or None") from None


def _is_valid(column: pa.Array) -> np.ndarray:
    return column.is_valid().to_numpy(zero_copy_only=False)


def _records_asked(
    encoded: pa.DictionaryArray, rows: np.ndarray, first_row: int
) -> tuple[Records, np.ndarray]:
    """Returns the distinct records of some rows, checked, and which of them each row has."""
    entries = encoded.indices.take(rows).to_numpy()
    used = np.zeros(len(encoded.dictionary), bool)
    used[entries] = True

    def name(position: int) -> str:
        row = first_row + rows[np.argmax(entries == np.flatnonzero(used)[position])]
        return f"the record in row {row + 1:,} of the encodings"

    records = Records.parse(encoded.dictionary.cast(pa.large_binary()).filter(used), name)
    if not records.routing.knows_users:
        raise RecordError(
            "these records are pooled, and decode_rows needs a record for each user; ask a pooled "
            "store through Store.decode(users, items)"
        )
    return records, (np.cumsum(used) - 1)[entries]


def _debiased(answers: np.ndarray, records: Records, owners: np.ndarray) -> np.ndarray:
    debiasing = Debiasing(records.headers)
    if any(header.truncates for header in records.headers):
        warn_once("the records' plan truncates large sets, so estimates are too low")
    if warning := mixture_warning(records):
        warn_once(warning)
    return debiasing.apply(answers, records.labels[owners])
