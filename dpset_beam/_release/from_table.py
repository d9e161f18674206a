"""`encode_table`: from a table in memory to a store, without Beam."""

import collections
import contextlib
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from dpset_beam import _filesystem, _progress, _threads
from dpset_beam._filesystem import publishing
from dpset_beam._ids.conversion import Ids, require_present
from dpset_beam._ids.queries import QueryIds
from dpset_beam._ids.secret_keys import KeyReference, resolved_key
from dpset_beam._inputs import InputFormat, RowCounts
from dpset_beam._inputs.frames import batches_of
from dpset_beam._inputs.reader import table_pairs
from dpset_beam._mechanisms.sets import Sets
from dpset_beam._periods.periods import Periods, checked_periods
from dpset_beam._plans.plan import Plan
from dpset_beam._records.encoder import checked_plan, encode_sets
from dpset_beam._records.record_format import Records
from dpset_beam._release import committing, grouping, retries
from dpset_beam._release.due_periods import report_left_out
from dpset_beam._release.exclusion import TOO_LATE, Exclusion, checked_opt_outs, warn_if_in_store
from dpset_beam._release.ledger import account
from dpset_beam._release.output import Output
from dpset_beam._release.release import Release
from dpset_beam._release.timeline_output import TimelineOutput
from dpset_beam._store import adding, partition
from dpset_beam._store.reader import Store
from dpset_beam._warnings import report, strictly


def encode_table(
    table: Any,
    plan: Plan,
    output: _filesystem.PathLike,
    *,
    user_column: str = "user",
    item_column: str = "item",
    key: bytes | KeyReference = None,
    users: Ids | None = None,
    overwrite: bool = False,
    append: bool = False,
    ledger: _filesystem.PathLike | None = None,
    budget: float | None = None,
    max_unlisted: float | None = None,
    strict: bool = False,
    skip_existing: bool = False,
    exclude_users: Ids | None = None,
    periods: Periods | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Any:
    """Releases one record for each user of a table, as `dpset encode` does for files.

    Ids are trimmed, a row with a missing id is skipped, and a cell may hold a list of items.

    Args:
        table: A pandas or polars DataFrame, or anything with the Arrow stream interface.
        plan: The privacy and size settings.
        output: The store to write: a new or empty directory, as a local path or a URL.
        user_column: The name of the column of user ids, which are published.
        item_column: The name of the column of items.
        key: The master key that queries will need, as its 32 bytes or a reference.
        users: A public roster. Each listed user gets a record, and nobody else does.
        overwrite: Replaces a store that is there, which spends ε again on the same items.
        append: Adds the users whom the store lacks, and leaves every other record as it is.
        ledger: A private folder that records the release.
        budget: Refuses a release that would take the ledger's total ε above this.
        max_unlisted: Releases nothing if the roster leaves out more than this share of the table's
            users. By default only a roster that lists none of them stops the release.
        strict: Stops at any warning about the ids, the roster or the store, before anything is
            published. Use it in production.
        skip_existing: Makes a retry safe. A store that is there with the same public options is
            returned as it is, and nothing is charged. One with other options is an error.
        exclude_users: Users who have opted out. Their rows are dropped, and they get no record even
            if the roster lists them.
        periods: Makes `output` a timeline, and adds those of these periods that it has never had.
            It needs pools or a roster.
        threads: How many threads a large table may use. By default it uses every core.
        progress: Shows how far a long call has got, on standard error.

    Returns:
        The `Store`. For a timeline, the first days of the periods that this call has added.
    """
    with strictly(strict), _threads.using(threads, progress):
        store = Output(os.fspath(output), overwrite, append, skip_existing)
        source = f"a {type(table).__name__} in memory"
        release = Release(
            plan=checked_plan(plan),
            key=key,
            has_roster=users is not None,
            output=store,
            account=account(ledger, budget, plan, inputs=[source], store=store.path),
            max_unlisted=max_unlisted,
            strict=strict,
        )
        format = InputFormat(user_column, item_column).with_times(checked_periods(periods))
        rows = _pairs(table, format), _cleaned(users), _cleaned(exclude_users)
        if periods:
            timeline = TimelineOutput.open(store, periods)
            _run(release.into(timeline), *rows)
            return list(timeline.due)
        if skip_existing and retries.is_released(store.path, [release.facts], [release]):
            retries.settle(store.path)
            if exclude_users is not None:
                report(TOO_LATE)
        else:
            _run(release, *rows)
    return Store(store.path, key=key)


def _cleaned(users: Ids | None) -> pa.Array | None:
    return None if users is None else require_present(QueryIds("trimmed").users(users), "user")


def _run(
    release: Release,
    pairs: Iterator[pa.RecordBatch],
    roster: pa.Array | None,
    excluded: pa.Array | None,
) -> None:
    generation, key = release.preflight(), resolved_key(release.key)
    if release.timeline and not release.timeline.due:
        release.timeline.settle()
        if excluded is not None:
            report(TOO_LATE)
        return
    if excluded is not None:
        exclusion = Exclusion([checked_opt_outs(excluded)])
        pairs = map(exclusion.drop, pairs)
        roster = None if roster is None else roster.filter(exclusion.keeps(roster))
    job = release.job or publishing.new_job()
    with contextlib.ExitStack() as undo:
        undo.callback(release.discard, job)
        if release.account:
            undo.callback(release.account.refund)  # Unless it has begun to publish by then.
        charges = [release.account.charge()] if release.account else []
        sets = _sets(release, pairs, roster)
        if release.timeline and release.due:
            periods = release.timeline.begin(job)
            staged = {
                day: adding.stage_all(periods.writers[day], _records(some, release.plan, key))
                for day, some in release.due.split(sets)
            }
            periods.commit(staged, [release.facts], charges)
            return
        assert release.output is not None
        records = _records(sets, release.plan, key)
        writer = release.output.begin([release.facts], job, generation)
        if excluded is not None:
            warn_if_in_store(excluded, writer)
        new = adding.newcomers(writer, records)
        lost = int(sets.sizes[adding.are_known(writer, sets.users)].sum()) if writer.base else 0
        committing.commit(writer, *adding.stage_all(writer, new), [release.facts], charges, lost)
    passed_over = f"passed over %s user(s) whom the store has already, and their {lost:,} row(s)"
    _report(passed_over, len(records) - len(new))


def _records(sets: Sets, plan: Plan, key: bytes | None) -> Records:
    encodings = []
    for batch in encode_sets(sets, plan, key):
        encodings.append(batch["encoding"])
        _progress.advance("users encoded", len(batch))
    return partition.joined(encodings)


def _pairs(table: Any, format: InputFormat) -> Iterator[pa.RecordBatch]:
    rows = batches_of(table, (format.user_column, format.item_column), format.times)
    yield from table_pairs(rows, format, counts := RowCounts())
    _report("skipped %s row(s) with a missing user or item", counts.skipped)


def _sets(release: Release, pairs: Iterator[pa.RecordBatch], roster: pa.Array | None) -> Sets:
    ids, counts = release.record_ids(roster), collections.Counter[str]()
    if due := release.due:
        pairs = (due.select(rows, lambda name, more: counts.update({name: more})) for rows in pairs)
        ids = pa.concat_arrays(list(due.in_each(ids)))
    sets, unlisted = grouping.on_roster(grouping.whole_sets(pairs, release.plan.pools), ids)
    report_left_out(counts)
    release.check_periods(due.among(sets.users.filter(sets.sizes > 0)) if due else ())
    release.check_roster(int(np.count_nonzero(sets.sizes)), unlisted)
    _report("left out %s user(s) whom the roster does not list", unlisted)
    if release.plan.truncate:
        _report("truncated %s set(s)", int(np.count_nonzero(sets.sizes > release.plan.max_items)))
    return sets


def _report(message: str, count: int) -> None:
    if count:
        report(message % f"{count:,}")
