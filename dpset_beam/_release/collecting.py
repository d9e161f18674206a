"""Checks the records that devices upload, of which none is trusted, and keeps one per user."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam._ids import hashing
from dpset_beam._ids.conversion import buffers, from_buffers
from dpset_beam._kernels import digits, wire
from dpset_beam._plans.plan import Plan
from dpset_beam._records import header
from dpset_beam._records.record_format import Records
from dpset_beam._warnings import report

# Why an upload is rejected, by the counter that counts it. The first that applies is given.
REASONS = {
    "uploads_incomplete": "the user or the record is missing or unreadable",
    "uploads_too_large": "the record is over the size limit",
    "uploads_damaged": "the record is damaged, or is no record in bytes, base64 or hex",
    "uploads_of_another_key": "the record has another master key than the one given, if any",
    "uploads_of_another_plan": "the record has another epsilon or plan",
    "uploads_of_another_user": "the record names another user",
    "uploads_of_no_period": "the period is not named by its first day",
}
ACCEPTED = len(REASONS)


def judge(
    uploads: pa.RecordBatch, plan: Plan, key_id: int, max_bytes: int
) -> tuple[np.ndarray, pa.Array]:
    """Returns the place in REASONS of each upload's fault, or ACCEPTED, and its bytes.

    `uploads` has the columns `user`, `encoding` and `period`, which is negative if misnamed.
    """
    users, encodings = uploads["user"], uploads["encoding"]
    decoded = from_buffers(*digits.decode(*buffers(encodings)))
    records, faults = Records.sift(decoded)
    intact, fields = np.delete(np.arange(len(uploads)), list(faults)), records.fields
    differs = fields[:, header.FIELDS] != header.fields_of(plan, key_id)[:, header.FIELDS]

    fails = np.zeros((len(REASONS), len(uploads)), bool)
    incomplete, too_large, damaged, other_key, other_plan, other_user, no_period = fails
    incomplete[:] = pc.or_(users.is_null(), encodings.is_null())
    too_large[:] = np.diff(buffers(decoded)[1]) > max_bytes
    damaged[list(faults)] = True
    other_key[intact] = differs[:, header.FIELDS.index(wire.KEY_ID)]
    other_plan[intact] = differs.any(axis=1)
    other_user[intact] = pc.not_equal(records.users, users.take(intact)).fill_null(True)
    no_period[:] = uploads["period"].to_numpy() < 0
    return np.select(list(fails), range(len(REASONS)), ACCEPTED), decoded


def one_per_user(records: pa.RecordBatch) -> tuple[pa.RecordBatch, int]:
    """Keeps each user's record with the smallest salt, which says nothing of the items.

    It also returns how many of the others only repeat a record.
    """
    # Only records whose users share a checksum need a closer look.
    order = np.argsort(checksums := hashing.user_checksums(records["user"]))
    ties = np.flatnonzero(np.diff(checksums[order]) == 0)
    places = np.union1d(ties, ties + 1)
    rivals = records.take(order[places])
    salts = Records.parse(rivals["encoding"]).fields[:, wire.SALT].astype(np.uint64)
    # The bytes settle equal salts, so that the order of the uploads never does.
    keys = [(name, "ascending") for name in ("user", "salt", "encoding")]
    ranks = pc.sort_indices(rivals.append_column("salt", pa.array(salts)), keys).to_numpy()
    users = rivals["user"].take(ranks)
    losers = places[ranks[1:][np.asarray(pc.equal(users[1:], users[:-1]))]]
    return records.take(np.delete(order, losers)), len(rivals) - len(rivals["encoding"].unique())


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
