"""CollectEncodings: from the uploads of devices to one checked record for each user."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa

from dpset_beam._errors import DpsetError
from dpset_beam._ids.conversion import user_ids
from dpset_beam._ids.secret_keys import KeyReference, checked_reference
from dpset_beam._ids.trimming import trimmed
from dpset_beam._limits import MAX_UPLOAD_BYTES
from dpset_beam._plans.plan import Plan
from dpset_beam._records.encoder import checked_plan
from dpset_beam._records.record_format import to_bytes
from dpset_beam._release.release import Release
from dpset_beam._transforms.batching.buffering import BufferByWindow
from dpset_beam._transforms.batching.record_batches import as_messages
from dpset_beam._transforms.batching.rows import TABLES, Columns, or_null
from dpset_beam._transforms.encode.collect_uploads import JudgeUploads, OnePerUser
from dpset_beam._transforms.graph import context, windows

_BUCKETS = 256
_BUFFER_BYTES = 2**23
_BYTES_PER_UPLOAD = 100  # Besides its record.


class Collected(NamedTuple):
    records: beam.PCollection
    rejects: beam.PCollection


class CollectEncodings(beam.PTransform):
    """Checks the records that devices have uploaded, and keeps one per user in each window.

    The input holds (user, encoding) tuples, or rows, dicts or Arrow batches with those two names.
    The user must come from your own sign-in. An encoding is bytes, base64, hex or a `SetEncoding`.
    No upload can raise. Of a user's different records, the one with the smallest salt is kept.

    It returns `records`, which are `SetEncoding` messages, and `rejects`, which are rows of `user`,
    `encoding` and `reason`. Counters whose names begin with `uploads_` count what is left out.

    Args:
        plan: The plan that the devices use. For the JavaScript encoder it is `Plan(epsilon)`.
        key: A reference to the master key behind the devices' user keys, if they have any.
        max_bytes: Rejects a larger record. The default has room for 65,536 items.
    """

    def __init__(
        self, plan: Plan, *, key: KeyReference = None, max_bytes: int = MAX_UPLOAD_BYTES
    ) -> None:
        super().__init__()
        self._release = Release(plan=checked_plan(plan), key=checked_reference(key), devices=True)
        self._max_bytes = max_bytes

    def expand(self, uploads: beam.PCollection) -> Any:  # Beam warns of a tuple as a type hint.
        never_ends = not uploads.is_bounded and windows.is_global(uploads)
        merges = uploads.windowing.windowfn.is_merging()
        if never_ends or windows.has_several_panes(uploads) or merges:
            raise DpsetError(
                "a user's uploads must meet in one pane, or a repeat would count twice; put them "
                "in fixed windows of the devices' period, with the default trigger"
            )
        batches = uploads | "Gather" >> beam.ParDo(_Gather(_BUFFER_BYTES))
        keyed, rejects = batches | "Judge" >> JudgeUploads(self._release, self._max_bytes, _BUCKETS)
        records = as_messages(keyed | OnePerUser(_BUCKETS))
        context.of(uploads.pipeline).records[records] = context.RecordSource((self._release.facts,))
        return Collected(records, rejects | "Rows" >> beam.FlatMap(_rows))


class _Gather(BufferByWindow):
    """Makes batches of elements of any form. What cannot be read becomes null."""

    _columns = Columns("user", "encoding", keeps_rest=True, lenient=True)

    def process(self, element: Any, window: Any = beam.DoFn.WindowParam) -> Iterator[Any]:
        is_table = isinstance(element, TABLES)
        for row in element.select(["user", "encoding"]).to_pylist() if is_table else [element]:
            user = data = None
            with contextlib.suppress(DpsetError):
                is_pair = type(row) in (tuple, list) and len(row) >= 2
                user, given = (row if is_pair else self._columns.of_row(row))[:2]
                data = given.encode(errors="replace") if isinstance(given, str) else to_bytes(given)
            yield from self.hold((user, data), _BYTES_PER_UPLOAD + len(data or b""), window)

    def emit(self, entries: list[Any]) -> Iterator[pa.RecordBatch]:
        users = trimmed(or_null(user_ids, [user for user, _ in entries])[0])
        encodings = pa.array([data for _, data in entries], pa.large_binary())
        yield pa.record_batch({"user": users, "encoding": encodings, "period": [0] * len(users)})


def _rows(rejects: pa.RecordBatch) -> Iterator[beam.Row]:
    yield from (beam.Row(**row) for row in rejects.to_pylist())
