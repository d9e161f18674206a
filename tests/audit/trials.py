"""Runs the real encoder on two neighbouring sets, and reduces each release to a few numbers."""

import dataclasses

import numba
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam import Plan
from dpset_beam._ids import hashing
from dpset_beam._ids.conversion import item_ids
from dpset_beam._kernels import wire
from dpset_beam._mechanisms.sets import Sets
from dpset_beam._records import encoder
from dpset_beam._records.record_format import Records
from dpset_beam._records.solutions import SolutionTable
from tests import oracle

FEATURES = ("reading", "length", "weight", "distance", "echo")
# The item that the larger set adds. Its user's rows name it twice.
EXTRA_ROWS = [-1, "-1"]
_ITEMS_A_CALL = 2**19
_MOST_TRIALS_A_CALL = 8_000
_READING_BINS, _MOST_EXACT_READINGS = 32, 128


@dataclasses.dataclass(frozen=True)
class Case:
    name: str
    plan: Plan
    items: int  # in the smaller set


def observe(case, trials, *, larger):
    """A row of FEATURES for each trial: one release of the audited user and an empty bystander.

    reading: of the extra item, with all that answer no in one bin. It holds all layers' bits.
    length: of the solution; for layers, a hash of the length of each.
    weight: its count of bytes that are not zero.
    distance: its count of bytes that differ from the bystander's.
    echo: for layers, the count of bytes in which each one's first plane differs from the last's.
    """
    step = min(_MOST_TRIALS_A_CALL, _ITEMS_A_CALL // (case.items + 1))
    sets = _sets([*range(case.items), *(EXTRA_ROWS if larger else [])], step)
    rows = [_release(sets, case.plan) for _ in range(-(-trials // step))]
    return np.concatenate(rows)[:trials]


def _sets(items, trials):
    """Audited users alternate with their bystanders. Rows are merged as in a pipeline."""
    users = pa.array([f"{i:05d}" for i in range(2 * trials)], pa.large_string())
    digests = np.tile(hashing.digests(item_ids(items)), (trials, 1))
    sets = Sets.group(users, np.tile([len(items), 0], trials), digests)
    return sets.take(pc.sort_indices(sets.users).to_numpy())


def _release(sets, plan):
    batches = encoder.encode_sets(sets, plan, None)
    return features_of(pa.concat_arrays([batch["encoding"] for batch in batches]))


def features_of(encodings):
    """Reduces open records, of audited users who alternate with their bystanders, to FEATURES."""
    records = Records.parse(encodings)
    audited = np.arange(0, len(records), 2)
    extra = hashing.digests(item_ids(EXTRA_ROWS))
    readings = SolutionTable.of(records, None).readings(audited, extra, np.zeros_like(audited))
    (header,) = records.headers
    count = header.accept if header.accept <= _MOST_EXACT_READINGS else _READING_BINS
    bins = np.minimum(readings * count // header.accept, count)
    starts, sizes = records.fields[:, wire.SOLUTION_AT], records.fields[:, wire.SOLUTION]
    lengths, echoes = sizes[audited], np.zeros_like(audited)
    if header.mechanism.number == oracle.LAYERS:
        planes = np.array(oracle.layer_planes(header.bits, header.accept))
        lengths, echoes = _walk_layers(records.data, starts[audited], lengths, planes)
    return np.column_stack([bins, lengths, _count_bytes(records.data, starts, sizes), echoes])


@numba.njit(cache=True)
def _walk_layers(data, starts, sizes, planes):
    lengths, echoes = np.zeros(len(starts), np.int64), np.zeros(len(starts), np.int64)
    for i in range(len(starts)):
        at, before, before_width = starts[i], 0, 0
        for number in range(len(planes)):
            width = (starts[i] + sizes[i] - at) // planes[number]
            if number < len(planes) - 1:  # Audited widths have two bytes at most.
                is_long = data[at] >> 7
                width, at = data[at] % 128 + 128 * is_long * data[at + 1], at + 1 + is_long
            for j in range(min(width, before_width)):
                echoes[i] += data[at + j] != data[before + j]
            lengths[i] = (lengths[i] * 251 + width) % 65_521
            at, before, before_width = at + width * planes[number], at, width
    return lengths, echoes


@numba.njit(cache=True)
def _count_bytes(data, starts, sizes):
    counts = np.zeros((len(starts) // 2, 2), np.int64)
    for i in range(len(counts)):
        own = data[starts[2 * i] : starts[2 * i] + sizes[2 * i]]
        other = data[starts[2 * i + 1] : starts[2 * i + 1] + sizes[2 * i + 1]]
        weight = distance = 0
        for j in range(len(own)):
            weight += own[j] != 0
        for j in range(min(len(own), len(other))):
            distance += own[j] != other[j]
        counts[i, 0], counts[i, 1] = weight, distance
    return counts
