"""`encode_table`: from a table in memory to a store, without Beam."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from dpset_beam import _filesystem
from dpset_beam._errors import warn
from dpset_beam._filesystem import publishing
from dpset_beam._ids.conversion import Ids, require_present
from dpset_beam._ids.queries import QueryIds
from dpset_beam._ids.secret_keys import KeyReference, resolved_key
from dpset_beam._inputs import InputFormat, RowCounts
from dpset_beam._inputs.frames import batches_of
from dpset_beam._inputs.reader import table_pairs
from dpset_beam._plans.plan import Plan
from dpset_beam._records.encoder import checked_plan, encode_sets
from dpset_beam._records.record_format import Records
from dpset_beam._release import grouping
from dpset_beam._release.ledger import account
from dpset_beam._release.output import Output, commit
from dpset_beam._release.release import Release
from dpset_beam._store import adding, partition
from dpset_beam._store.reader import Store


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
) -> Store:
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
    """
    format, store = (
        InputFormat(user_column, item_column),
        Output(os.fspath(output), overwrite, append),
    )
    source = f"a {type(table).__name__} in memory"
    release = Release(
        plan=checked_plan(plan),
        key=key,
        has_roster=users is not None,
        output=store,
        account=account(ledger, budget, plan, inputs=[source], store=store.path),
    )
    generation, key = release.preflight(), resolved_key(key)
    roster = None if users is None else require_present(QueryIds("trimmed").users(users), "user")
    with contextlib.ExitStack() as undo:
        if release.account:
            undo.callback(release.account.refund)  # Unless it has begun to publish by then.
        charges = [release.account.charge()] if release.account else []
        records = _records(release, _pairs(table, format), roster, key)
        writer = store.begin([release.facts], publishing.new_job(), generation)
        undo.callback(writer.run.staging.discard)
        new = adding.newcomers(writer, records)
        commit(writer, *adding.stage_all(writer, new), [release.facts], charges)
    _report("passed over %s user(s) whom the store has already", len(records) - len(new))
    return Store(store.path, key=key)


def _pairs(table: Any, format: InputFormat) -> Iterator[pa.RecordBatch]:
    rows = batches_of(table, (format.user_column, format.item_column))
    yield from table_pairs(rows, format, counts := RowCounts())
    _report("skipped %s row(s) with a missing user or item", counts.skipped)


def _records(
    release: Release, pairs: Iterator[pa.RecordBatch], roster: pa.Array | None, key: bytes | None
) -> Records:
    plan, (sets, unlisted) = release.plan, grouping.on_roster(grouping.whole_sets(pairs), roster)
    _report("left out %s user(s) whom the roster does not list", unlisted)
    if plan.truncate:
        _report("truncated %s set(s)", int(np.count_nonzero(sets.sizes > plan.max_items)))
    return partition.joined(batch["encoding"] for batch in encode_sets(sets, plan, key))


def _report(message: str, count: int) -> None:
    if count:
        warn(message % f"{count:,}")
