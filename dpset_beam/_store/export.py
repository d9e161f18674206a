"""Records as one file that other tools read: length-delimited protobuf, or TFRecord."""

import struct
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO

import google_crc32c
import numpy as np
import pyarrow as pa

from dpset_beam import _filesystem
from dpset_beam._errors import RecordError
from dpset_beam._filesystem import publishing
from dpset_beam._ids import hashing
from dpset_beam._ids.routing import PER_USER, common_routing
from dpset_beam._records.record_format import Records, user_index
from dpset_beam._warnings import warn

_TFRECORD_HEADER = 12
_BATCH_BYTES = 2**23
_LONGEST_RECORD = 2**31 - 1


def write(partitions: Iterable[Records], path: str, file_format: str) -> None:
    frame = {"delimited": _delimited, "tfrecord": _tfrecord}[file_format]
    with publishing.File(path).create() as file:
        for records in partitions:
            file.write(b"".join(map(frame, records.encodings.to_pylist())))


def read(path: str) -> Iterator[Records]:
    """The records of a file in either format, which its first bytes tell apart."""
    with _filesystem.open_read(path) as file:
        start = file.read(_TFRECORD_HEADER)
    next_record = _next_tfrecord if start[8:] == _masked_crc(start[:8]) else _next_delimited
    seen = _SeenUsers()
    routing, total = PER_USER, 0

    def name(position: int) -> str:
        return f"record {total + position + 1:,}"

    try:
        with _filesystem.open_read(path) as file:
            for batch in _batches(file, next_record):
                records = Records.parse(pa.array(batch, pa.large_binary()), name)
                seen.add(records.users)
                routing = common_routing([routing, records.routing]) if total else records.routing
                total += len(records)
                yield records
        routing.check_complete(total)
        if not total:
            warn(f"{path} holds no records; if its store has some, fetch or export it again")
    except RecordError as error:
        raise RecordError(f"{path}: {error}") from None


class _SeenUsers:
    """Refuses a user who comes twice, at 16 bytes a user."""

    def __init__(self) -> None:
        # Sorted runs of digests, each over twice as long as the next, so that there are few.
        self._runs: list[np.ndarray] = []

    def add(self, users: pa.Array) -> None:
        user_index(users)
        digests = hashing.digests(users).view(f"S{hashing.DIGEST_BYTES}").ravel()
        order = np.argsort(digests)
        run = digests[order]
        for earlier in self._runs:
            again = order[earlier.take(np.searchsorted(earlier, run), mode="clip") == run]
            if len(again):
                raise RecordError(
                    f"user {users[again[0]].as_py()!r} has more than one record, and would be "
                    "counted twice; read each export on its own, and do not join them"
                )
        while self._runs and len(self._runs[-1]) <= 2 * len(run):
            run = np.sort(np.concatenate([self._runs.pop(), run]), kind="stable")
        self._runs.append(run)


def _batches(
    file: BinaryIO, next_record: Callable[[BinaryIO], bytes | None]
) -> Iterator[list[bytes]]:
    batch, size = [], 0
    while (record := next_record(file)) is not None:
        batch.append(record)
        size += len(record) + 64
        if size >= _BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _delimited(record: bytes) -> bytes:
    length, prefix = len(record), bytearray()
    while length >= 0x80:
        prefix.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes((*prefix, length)) + record


def _next_delimited(file: BinaryIO) -> bytes | None:
    length = 0
    for shift in range(0, 35, 7):
        byte = file.read(1)
        if not byte and shift == 0:
            return None
        if not byte:
            break
        length |= (byte[0] & 0x7F) << shift
        if byte[0] < 0x80:
            return _exactly(file, length)
    raise _broken()


def _tfrecord(record: bytes) -> bytes:
    length = struct.pack("<Q", len(record))
    return length + _masked_crc(length) + record + _masked_crc(record)


def _next_tfrecord(file: BinaryIO) -> bytes | None:
    header = file.read(_TFRECORD_HEADER)
    if not header:
        return None
    if header[8:] != _masked_crc(header[:8]):
        raise _broken()
    record = _exactly(file, int.from_bytes(header[:8], "little"))
    if file.read(4) != _masked_crc(record):
        raise _broken()
    return record


def _masked_crc(data: bytes) -> bytes:
    crc = google_crc32c.value(data)
    return struct.pack("<I", ((crc >> 15 | crc << 17) + 0xA282EAD8) & 0xFFFFFFFF)


def _exactly(file: BinaryIO, length: int) -> bytes:
    if length > _LONGEST_RECORD or len(data := file.read(length)) != length:
        raise _broken()
    return data


def _broken() -> RecordError:
    return RecordError(
        "the file is cut short, damaged or not an export; export it again, or give a store's folder"
    )
