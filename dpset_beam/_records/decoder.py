"""`decode`: answers queries from one record."""

import operator

import numpy as np
import pyarrow as pa

from dpset_beam import _threads
from dpset_beam._errors import InputError
from dpset_beam._ids import hashing
from dpset_beam._ids.conversion import Ids, as_column, require_present, user_ids
from dpset_beam._ids.plain import few_plain
from dpset_beam._ids.positions import check_order
from dpset_beam._ids.queries import QueryIds
from dpset_beam._ids.secret_keys import KeyReference, resolved_key
from dpset_beam._kernels import band, query, wire
from dpset_beam._limits import MAX_USER_BYTES
from dpset_beam._records import record_format
from dpset_beam._records.header import FIELDS, header_or_fault
from dpset_beam._records.record_format import Records
from dpset_beam._records.solutions import RUN, SolutionTable
from dpset_beam.set_encoding_pb2 import SetEncoding

_settings_of = operator.itemgetter(*FIELDS)


def decode(
    encoding: SetEncoding | bytes,
    items: Ids,
    *,
    key: bytes | KeyReference = None,
    user: str | bytes | int | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> np.ndarray:
    """Answers, for each item, whether the record's set has it. This spends no privacy.

    Args:
        encoding: A record, or its serialized bytes.
        items: Text, bytes or integers, in a list, NumPy array or Arrow array.
        key: The master key that the record was made with, if any: its 32 bytes, or a reference
            such as a `KeyFile` or its path.
        user: Whose items they are, which a pooled record needs. It must be that user's record.
        threads: How many threads a long call may use. By default it uses every core.
        progress: Shows how far a long call has got, on standard error.

    Returns:
        A NumPy array of bool. The same record always gives the same answers.
    """
    encoding, key = record_format.to_bytes(encoding), resolved_key(key)
    if user is None and (few := _decode_few(encoding, items, key)) is not None:
        return few
    check_order(items)
    records = Records.parse(record_format.serialized([encoding]))
    solutions, routing = SolutionTable.of(records, key), records.routing
    items, name, exact = as_column(items, "item"), _checked_user(records, user), QueryIds("exact")
    answers, owners, chosen = np.empty(len(items), bool), np.zeros(RUN, np.int64), np.arange(RUN)

    def answer(rows: slice) -> None:
        ids, own = require_present(exact.items(items[rows]), "item"), answers[rows]
        for first in range(0, len(ids), RUN):
            digests = routing.crossed(name, hashing.digests(ids[first : first + RUN]))
            count = len(digests)
            own[first : first + count] = solutions.answer(owners[:count], digests, chosen[:count])

    with _threads.using(threads, progress):
        _threads.map_rows(answer, len(items))
    return answers


def _checked_user(record: Records, user: object) -> pa.Array:
    """Returns the user as an array of one id, if the record is the one that answers for them."""
    if user is None and not record.routing.knows_users:
        raise InputError(
            "this record is a pool, which holds many users' items; say whose with `user=`"
        )
    name = record.users if user is None else require_present(user_ids([user]), "user")
    if not (wanted := record.routing.record_ids(name)).equals(record.users):
        raise InputError(
            f"that user's record is the one with the id {wanted[0].as_py()!r}, not this"
        )
    return name


def _decode_few(encoding: bytes, items: Ids, key: bytes | None) -> np.ndarray | None:
    """Answers a short list of plain ids without the cost of a table.

    It returns None for anything unusual, which the bulk path then answers or refuses.
    """
    if (ids := few_plain(items)) is None:
        return None
    data = np.frombuffer(encoding + band.SPARE, np.uint8)
    rows, verdicts = wire.parse(data, np.array([0, len(encoding)]))
    (fields,) = rows.tolist()
    header = header_or_fault(verdicts.item(), *_settings_of(fields))
    user = encoding[fields[wire.USER_AT] : fields[wire.USER_AT] + fields[wire.USER]]
    if (
        isinstance(header, str)
        or not (header.routing.knows_users and header.key_id == hashing.key_id(key))
        or not header.mechanism.fits(header.solutions(data, fields))
        or len(user) > MAX_USER_BYTES
        or user.decode(errors="ignore").encode() != user
    ):
        return None
    salt = fields[wire.SALT] % 2**64
    row_key = hashing.row_key(key, user, header.version, header.mechanism.number, salt)
    solution = fields[wire.SOLUTION_AT], fields[wire.SOLUTION]
    shape = np.array([(*solution, header.bits, header.accept, header.cuts)])
    answers = [query.member(row_key, shape, data, item) for item in ids]
    return None if query.ASK_IN_BULK in answers else np.array(answers, bool)
