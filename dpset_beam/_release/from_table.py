"""`encode_table`: from a table in memory to a store, without Beam."""

import logging
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam import __version__, _filesystem, _inputs
from dpset_beam._ids import hashing
from dpset_beam._ids.conversion import Ids, require_present
from dpset_beam._ids.queries import QueryIds
from dpset_beam._ids.secret_keys import KeyReference, resolved_key
from dpset_beam._inputs.frames import batches_of
from dpset_beam._mechanisms.sets import Sets
from dpset_beam._plans.plan import Plan
from dpset_beam._records.encoder import checked_plan, encode_sets
from dpset_beam._release.ledger import bill
from dpset_beam._release.roles import JobPath, Role, check_paths, key_paths
from dpset_beam._store.adding import write_store
from dpset_beam._store.directory import writable_state
from dpset_beam._store.manifest import ReleaseFacts
from dpset_beam._store.reader import Store

_LOG = logging.getLogger(__name__)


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
    plan, format = checked_plan(plan), _inputs.InputFormat(user_column, item_column)
    store = JobPath("output", Role.NEW_STORE, output)
    check_paths([store, *key_paths([key])])
    key = resolved_key(key)
    roster = None if users is None else require_present(QueryIds("trimmed").users(users), "user")
    writable_state(store.path, overwrite=overwrite, append=append)
    release = ReleaseFacts(
        "trimmed", plan.max_items or 0, plan.truncate, users is not None, __version__
    )
    source = f"a {type(table).__name__} in memory"
    owed = bill(ledger, budget, plan, inputs=[source], store=store.path)

    def encodings() -> Iterator[pa.Array]:
        counts = _inputs.RowCounts()
        rows = batches_of(table, (user_column, item_column))
        sets, unlisted = sets_of(_inputs.table_pairs(rows, format, counts=counts), roster)
        yield from (batch["encoding"] for batch in encode_sets(sets, plan, key))
        _warn("skipped %s row(s) with a missing user or item", counts.skipped)
        _warn("left out %s user(s) whom the roster does not list", unlisted)
        if plan.truncate:
            _warn("truncated %s set(s)", int(np.count_nonzero(sets.sizes > plan.max_items)))

    charges = [owed.charge()] if owed else []
    try:
        written = write_store(
            store.path, encodings(), [release], overwrite=overwrite, append=append, charges=charges
        )
    finally:
        if owed:
            owed.refund()  # It takes back only a charge that never began to publish.
    _warn("passed over %s user(s) whom the store has already", written.passed_over)
    return Store(store.path, key=key)


def sets_of(pairs: Iterable[pa.RecordBatch], roster: pa.Array | None = None) -> tuple[Sets, int]:
    """The sets of all users, or of those listed, and how many others there were."""
    listed = pa.array([], pa.large_string()) if roster is None else roster
    users, digests = [listed], [np.empty((0, 2), np.uint64)]
    for batch in pairs:
        users.append(batch["user"])
        digests.append(hashing.digests(batch["item"]))
    everyone = pa.concat_arrays(users)
    if roster is None:
        return Sets.group(everyone, None, np.concatenate(digests)), 0
    sizes = (np.arange(len(everyone)) >= len(roster)).astype(np.int64)
    sets = Sets.group(everyone, sizes, np.concatenate(digests))
    is_listed = pc.is_in(sets.users, roster)
    return sets.take(np.flatnonzero(is_listed)), is_listed.false_count


def _warn(message: str, count: int) -> None:
    if count:
        _LOG.warning(message, f"{count:,}")
