"""The audit of pools, on the neighbours "no rows" and "one user with one item".

An entry point runs once on each input, and the sets that it hands to the encoder are released many
times over. So the audit sees which pools there are, as well as what each one holds.
"""

import contextlib
import dataclasses
import tempfile
from unittest import mock

import apache_beam as beam
import numpy as np
import pyarrow as pa

from dpset_beam import EncodeSets, Plan, RecordError, encode_table
from dpset_beam._ids import hashing
from dpset_beam._ids.conversion import item_ids
from dpset_beam._kernels import wire
from dpset_beam._records.encoder import encode_sets
from dpset_beam._records.record_format import Records
from dpset_beam._records.solutions import SolutionTable
from dpset_beam._release import from_table
from dpset_beam._release.release import Release
from dpset_beam._transforms.encode import encode_groups
from tests import oracle
from tests.audit.bounds import both_bounds
from tests.support import run

PLAN = Plan(1, pools=3)
USER, ITEM = "ada", "tea"
FEATURES = ("reading", "presence", "length 0", "length 1", "length 2")
_LENGTH_STEP = 32


def table(rows, plan):
    columns = {"user": [user for user, _ in rows], "item": [item for _, item in rows]}
    with tempfile.TemporaryDirectory() as folder:
        encode_table(columns, plan, f"{folder}/store")


def transform(rows, plan):
    run(lambda p: p | beam.Create(rows) | EncodeSets(plan))


def audit(entry_point, trials):
    observed = (_observe(entry_point, rows, trials) for rows in ([], [(USER, ITEM)]))
    return both_bounds(*observed, FEATURES)


def _observe(entry_point, rows, trials):
    """For each trial: the pair's reading, which pools of how many there are, and their lengths."""
    handed = []

    def spy(sets, plan, *rest):
        handed.extend((sets[at : at + 1], plan) for at in range(len(sets)))
        return encode_sets(sets, plan, *rest)

    with contextlib.ExitStack() as stack:
        for module in from_table, encode_groups:
            stack.enter_context(mock.patch.object(module, "encode_sets", spy))
        with contextlib.suppress(RecordError):  # A store that lacks a pool is refused, too.
            entry_point(rows, PLAN)
    seen, first = np.zeros((trials, len(FEATURES)), np.int64), np.zeros(trials, np.int64)
    for pool, plan in handed:
        batches = encode_sets(pool.take(first), plan, None)
        records = Records.parse(pa.concat_arrays([batch["encoding"] for batch in batches]))
        index = int(records.users[0].as_py())
        seen[:, 1] += (1 << index) + 32 * records.routing.pools
        seen[:, 2 + index % PLAN.pools] = records.fields[:, wire.SOLUTION] // _LENGTH_STEP
        if str(index) == oracle.pool_of(USER, records.routing.pools):
            pair = hashing.digests(item_ids([oracle.pair(USER, ITEM)]))
            readings = SolutionTable.of(records, None).readings(np.arange(trials), pair, first)
            seen[:, 0] = np.minimum(readings, records.headers[0].accept)
    return seen


def _with_more_pools_for_more_rows(release, pairs, *lists, _run=from_table._run):
    pairs = list(pairs)
    plan = Plan(release.plan.epsilon, pools=release.plan.pools + sum(map(len, pairs)))
    return _run(dataclasses.replace(release, plan=plan), iter(pairs), *lists)


BUGS = {
    "an empty pool left out": mock.patch.object(Release, "record_ids", lambda _, roster: roster),
    "an N that follows the input": mock.patch.object(
        from_table, "_run", _with_more_pools_for_more_rows
    ),
}
