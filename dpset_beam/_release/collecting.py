"""Checks the records that devices upload, of which none is trusted, and keeps one per user."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam import _spans
from dpset_beam._ids.conversion import buffers, from_buffers
from dpset_beam._kernels import digits, wire
from dpset_beam._kernels.gather import gather
from dpset_beam._plans.plan import Plan
from dpset_beam._records import header, record_format
from dpset_beam._records.record_format import Records
from dpset_beam._warnings import report

# Why an upload is rejected, by the counter that counts it. The first that applies is given.
REASONS = {
    "uploads_incomplete": "the user or the record is missing or unreadable",
    "uploads_too_large": "the record is over the size limit",
    "uploads_damaged": "the record is damaged, or is no record in bytes, base64 or hex",
    "uploads_of_another_key": "the record has another master key, or only one side has a key",
    "uploads_of_another_plan": "the record has another epsilon or plan",
    "uploads_of_another_user": "the record names another user",
    "uploads_of_no_period": "the period is not named by its first day",
}
ACCEPTED = len(REASONS)


def judge(
    uploads: pa.RecordBatch, plan: Plan, key_id: int, max_bytes: int
) -> tuple[np.ndarray, pa.RecordBatch]:
    """Returns the place in REASONS of each upload's fault, or ACCEPTED, and the accepted records.

    `uploads` has the columns `user`, `encoding` and `period`, which is negative if misnamed.
    Records are written anew, so that nothing reaches a store but their user, salt and solution.
    """
    users, encodings = uploads["user"], uploads["encoding"]
    data, bounds = digits.decode(*buffers(encodings))
    records, faults = Records.sift(from_buffers(data, bounds))
    intact, fields = np.delete(np.arange(len(uploads)), list(faults)), records.fields
    differs = fields[:, header.FIELDS] != header.fields_of(plan, key_id)[:, header.FIELDS]

    fails = np.zeros((len(REASONS), len(uploads)), bool)
    incomplete, too_large, damaged, other_key, other_plan, other_user, no_period = fails
    incomplete[:] = pc.or_(users.is_null(), encodings.is_null())
    too_large[:] = np.diff(bounds) > max_bytes
    damaged[list(faults)] = True
    other_key[intact] = differs[:, header.FIELDS.index(wire.KEY_ID)]
    other_plan[intact] = differs.any(axis=1)
    other_user[intact] = pc.not_equal(records.users, users.take(intact)).fill_null(True)
    no_period[:] = uploads["period"].to_numpy() < 0
    verdicts = np.select(list(fails), range(len(REASONS)), ACCEPTED)

    chosen = np.flatnonzero(verdicts[intact] == ACCEPTED)
    names, spans = records.users.take(chosen), _spans.bounds_of(fields[chosen, wire.SOLUTION])
    solutions = from_buffers(gather(records.data, fields[chosen, wire.SOLUTION_AT], spans), spans)
    salts = fields[chosen, wire.SALT].view(np.uint64)
    accepted = record_format.serialize(plan, key_id, names, salts, solutions)
    return verdicts, record_format.as_batch(names, accepted)


def one_per_user(records: Records) -> tuple[pa.RecordBatch, int]:
    """Keeps each user's record with the smallest salt, which says nothing of the items.

    It also returns how many of the others only repeat a record.
    """
    owners = records.users.dictionary_encode().indices.to_numpy()
    rivals = np.flatnonzero(np.bincount(owners)[owners] > 1)
    salts, encodings = records.fields[rivals, wire.SALT], records.encodings.take(rivals)
    # The bytes settle a tie, so that the order of the uploads never does.
    keys = pa.table({"owner": owners[rivals], "salt": salts.view(np.uint64), "bytes": encodings})
    ranked = rivals[pc.sort_indices(keys, [(key, "ascending") for key in keys.column_names])]
    losers = ranked[np.diff(owners[ranked], prepend=-1) == 0]
    kept = records.batch.take(np.delete(np.arange(len(records)), losers))
    return kept, len(rivals) - len(pc.unique(encodings))


def report_uploads(counts: Mapping[str, int]) -> None:
    """Tells of the uploads that were left out, apart from mere repeats."""
    for counter, reason in REASONS.items():
        if uploads := counts.get(counter):
            report(f"rejected {uploads:,} upload(s): {reason}")
    if uploads := counts.get("uploads_conflicting"):
        report(
            f"left out {uploads:,} record(s) of users who sent another, as from a second device. "
            "If the uploads are of several periods, give `period=`"
        )
