"""The audit of a timeline, on two inputs that differ in one event.

As for pools, an entry point runs once on each input, and the sets that it hands to the encoder are
released many times over. So the audit sees every period that is released, and how often.
"""

import contextlib
import dataclasses
import functools
import shutil
import tempfile
from typing import NamedTuple
from unittest import mock

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam import EncodeSets, Periods, Plan, RecordError, WriteEncodings, encode_table
from dpset_beam._ids import hashing
from dpset_beam._ids.conversion import item_ids, user_ids
from dpset_beam._periods import times
from dpset_beam._records.encoder import encode_sets
from dpset_beam._records.record_format import Records
from dpset_beam._records.solutions import SolutionTable
from dpset_beam._release import from_table, grouping
from dpset_beam._release.due_periods import DuePeriods
from dpset_beam._release.timeline_output import TimelineOutput
from dpset_beam._transforms.encode import encode_groups
from tests import oracle
from tests.audit.bounds import both_bounds
from tests.support import pipeline

PLAN = Plan(1, pools=1)
DAYS = Periods("day", "2024-01-01", "2024-01-04")
FIRST, SECOND, LAST = DAYS.first_days
# The event lies in the first day's last millisecond. The others are on the second, in seconds.
EVENT = ("ada", "tea", 1704153599999)
OTHERS = [("bo", f"item {number}", 1704153600) for number in range(4)]
FEATURES = ("reading", "others", "presence", "twins")


def table(rows, folder, plan=PLAN, users=None):
    """Runs the same job twice, as a retry does."""
    columns = dict(zip(("user", "item", "time"), map(list, zip(*rows, strict=True)), strict=True))
    for _ in range(2):
        encode_table(columns, plan, f"{folder}/feed", periods=DAYS, users=users)


def roster(rows, folder):
    table(rows, folder, Plan(PLAN.epsilon), ["ada", "bo"])


def transform(rows, folder, plan=PLAN, **options):
    with pipeline() as p:
        records = p | beam.Create(rows) | EncodeSets(plan, periods=DAYS, **options)
        _ = records | WriteEncodings(f"{folder}/feed")


def keyed_noise(rows, folder):
    with open(f"{folder}/noise.key", "w") as file:
        file.write("5a" * 32)
    transform(rows, folder, Plan(PLAN.epsilon), users=["ada"], noise_key=file.name)


def audit(entry_point, trials):
    observed = (_observe(entry_point, rows, trials) for rows in (OTHERS, [*OTHERS, EVENT]))
    return both_bounds(*observed, FEATURES)


def _observe(entry_point, rows, trials):
    """Returns a row of FEATURES for each trial.

    reading: how many of the first day's records deny the event's pair.
    others: how many of the other pairs the second day's records affirm.
    presence: how many records there are.
    twins: whether the first and the last day have the same record.
    """
    seen, encodings = np.zeros((trials, len(FEATURES)), np.int64), {}
    for day, one, plan, noise_key in _handed(entry_point, rows):
        records = _released(one, plan, noise_key, trials)
        answers = functools.partial(_answers, records, one.users[0].as_py(), plan)
        if day == FIRST:
            seen[:, 0] += 1 - answers([EVENT])
        if day == SECOND:
            seen[:, 1] += answers(OTHERS)
        seen[:, 2] += 1
        encodings[day] = records.encodings
    if {FIRST, LAST} <= encodings.keys():
        seen[:, 3] = pc.equal(encodings[FIRST], encodings[LAST])
    return seen


def _handed(entry_point, rows):
    """Returns each set that reaches the encoder, with its period, its plan and its noise key."""
    handed, days, split = [], [], DuePeriods.split

    def note_days(due, sets):
        days.extend(parts := list(split(due, sets)))
        return parts

    def spy(sets, plan, key, noise_key=None):
        day = next(day for day, part in days if part is sets)
        handed.extend((day, sets[at : at + 1], plan, noise_key) for at in range(len(sets)))
        return encode_sets(sets, plan, key, noise_key)

    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.object(DuePeriods, "split", note_days))
        for module in from_table, encode_groups:
            stack.enter_context(mock.patch.object(module, "encode_sets", spy))
        with contextlib.suppress(RecordError):  # A period that lacks a pool is refused, too.
            entry_point(rows, stack.enter_context(tempfile.TemporaryDirectory()))
    return handed


def _released(one, plan, noise_key, trials):
    copies = one.take(np.zeros(trials, np.int64))
    if noise_key:  # Its noise follows from the id, so each trial needs another.
        copies = dataclasses.replace(copies, users=user_ids(np.arange(trials)))
    batches = encode_sets(copies, plan, None, noise_key)
    return Records.parse(pa.concat_arrays([batch["encoding"] for batch in batches]))


def _answers(records, owner, plan, events):
    """Returns for each record how many of the events' pairs it affirms."""
    table, yeses = SolutionTable.of(records, None), np.zeros(len(records), np.int64)
    for user, item, _ in (event for event in events if plan.pools or event[0] == owner):
        digest = hashing.digests(item_ids([oracle.pair(user, item) if plan.pools else item]))
        readings = table.readings(np.arange(len(records)), digest, np.zeros_like(yeses))
        yeses += readings < records.headers[0].accept
    return yeses


class Bug(NamedTuple):
    planted: contextlib.AbstractContextManager
    entry_point: object
    trials: int


def _only_with_rows(due, sets, split=DuePeriods.split):
    return [(day, some) for day, some in split(due, sets) if some.sizes.any()]


def _in_one_unit(values, read=times._read_numbers):
    return read(values // 1000 if values.max() > 10**11 else values)


def _forgetful(output, periods, open=TimelineOutput.open):
    shutil.rmtree(output.path, ignore_errors=True)
    return open(output, periods)


def _without_period(step, window, release_id, _, key=encode_groups.EncodeGroups._noise_key_for):
    return key(step, window, release_id, None)


BUGS = {
    "an empty period left out": Bug(
        mock.patch.object(DuePeriods, "split", _only_with_rows), table, 2_000
    ),
    "a unit guessed from the column": Bug(
        mock.patch.object(times, "_read_numbers", _in_one_unit), table, 4_000
    ),
    "a period released twice": Bug(
        mock.patch.object(TimelineOutput, "open", staticmethod(_forgetful)), table, 8_000
    ),
    "records only for active users": Bug(
        mock.patch.object(grouping, "on_roster", lambda sets, _: (sets, 0)), roster, 2_000
    ),
    "a seed without the period": Bug(
        mock.patch.object(encode_groups.EncodeGroups, "_noise_key_for", _without_period),
        keyed_noise,
        4_000,
    ),
}
