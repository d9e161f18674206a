"""EncodeSets: one record for each user."""

import hmac
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa

from dpset_beam import __version__, _filesystem, _spans
from dpset_beam._errors import DpsetError, MasterKeyError
from dpset_beam._ids import secret_keys
from dpset_beam._ids.conversion import Ids, buffers, require_present, user_ids
from dpset_beam._ids.secret_keys import KeyReference
from dpset_beam._mechanisms import entropy
from dpset_beam._mechanisms.noise import NoiseKey
from dpset_beam._plans.plan import Plan
from dpset_beam._records.encoder import checked_plan, encode_sets
from dpset_beam._release.ledger import Account, bill
from dpset_beam._store.manifest import ReleaseFacts
from dpset_beam._transforms.batching.record_batches import Unbatch, mark_sound
from dpset_beam._transforms.batching.rows import Columns
from dpset_beam._transforms.counters import count
from dpset_beam._transforms.encode.group_sets import GroupSets, listed_sets, whole_sets
from dpset_beam._transforms.encode.window_checks import DeclaredWindows, check_windowing
from dpset_beam._transforms.graph import guards, provenance, spending, windows
from dpset_beam.set_encoding_pb2 import SetEncoding

_ROSTER_SLICE = 2**18
_BATCH_BYTES = 2**22
_HEADCOUNTS = "dpset_headcounts"


class EncodeSets(beam.PTransform):
    """Releases one `SetEncoding` for each user, in each window.

    The input holds (user, item) tuples, Beam rows, dicts or Arrow batches; batches are by far the
    fastest. A row may hold a list of items in place of one. Rows with a missing id or an empty list
    are skipped and counted, as are rows that come late.

    Args:
        plan: The privacy and size settings.
        key: A reference to the master key that queries will need: a `KeyFile` or its path, a
            `KeyEnv`, or a Beam secret. By default anyone can query the records.
        users: A public roster, as a PCollection or a list of ids. Each listed user gets a record,
            even for an empty set, and nobody else does. Without one, a record shows that its user
            had some item. Its ids are trimmed if the rows come from `ReadPairs`, as theirs are.
        noise_key: A reference to a second secret key, which makes a bundle that the runner repeats
            give the same bytes. Use it with a sink that might publish both; `WriteEncodings` does
            not. Its holder can confirm a guessed set.
        user_column: The name of the user id in rows, dicts and batches.
        item_column: The name of the item there.
        expected_rows: Roughly how many rows a window has, which sizes the shuffle. By default a
            batch is measured first, at the cost of one more pass over its digests.
        allow_repeated_release: Accepts overlapping windows or several panes a window. Each release
            spends ε again, and the panes themselves show how active a user was.
        batched: Emits Arrow batches with the columns `user` and `encoding` instead of messages,
            which saves Beam's cost per element. The other transforms take either.
        ledger: A private folder that records this release, and that every worker sees. Each run of
            the job is charged there before it makes a record, and `WriteEncodings` adds the store
            to the receipt. It needs a bounded input in the global window.
        budget: Refuses a release that would take the ledger's total ε above this. By default the
            ledger's last budget holds.
    """

    def __init__(
        self,
        plan: Plan,
        *,
        key: KeyReference = None,
        users: beam.PCollection | Ids | None = None,
        noise_key: KeyReference = None,
        user_column: str = "user",
        item_column: str = "item",
        expected_rows: int | None = None,
        allow_repeated_release: bool = False,
        batched: bool = False,
        ledger: _filesystem.PathLike | Account | None = None,
        budget: float | None = None,
    ) -> None:
        super().__init__()
        if expected_rows is not None and (not isinstance(expected_rows, int) or expected_rows < 0):
            raise DpsetError(f"expected_rows must be a whole number, not {expected_rows!r}")
        if users is not None and not isinstance(users, beam.PCollection):
            users = require_present(user_ids(users), "listed user")
        self._plan, self._users = checked_plan(plan), users
        self._key, self._noise_key = map(secret_keys.checked_reference, (key, noise_key))
        self._columns, self._expected_rows = Columns(user_column, item_column), expected_rows
        self._allow_repeats, self._batched = allow_repeated_release, batched
        self._bill = ledger if isinstance(ledger, Account) else bill(ledger, budget, self._plan)
        self.with_output_types(pa.RecordBatch if batched else SetEncoding)

    def expand(self, rows: beam.PCollection) -> beam.PCollection:
        guards.guard(rows.pipeline, keys=(self._key, self._noise_key))
        check_windowing(rows, allow_repeats=self._allow_repeats)
        release_id = self._release_id(rows)
        charges = spending.charge(rows, self._bill, allow_repeats=self._allow_repeats)
        declared = None if self._allow_repeats else DeclaredWindows(rows.windowing.windowfn)
        groups = rows | GroupSets(self._columns, self._expected_rows, self._roster(rows), declared)
        encode = _Encode(
            self._plan,
            self._key,
            self._noise_key,
            rows.windowing.windowfn.get_window_coder(),
            has_roster=self._users is not None,
        )
        charge = charges[0] if charges else None
        step = beam.ParDo(encode, release_id, charge).with_output_types(pa.RecordBatch)
        outputs = groups | "Encode" >> step.with_outputs(_HEADCOUNTS, main="batches")
        mark_sound(batches := outputs.batches)
        release = ReleaseFacts(
            ids=provenance.cleaning_of(rows),
            max_items=self._plan.max_items or 0,
            truncate=self._plan.truncate,
            roster=self._users is not None,
            package_version=__version__,
        )
        records = batches if self._batched else batches | Unbatch()
        setattr(records, _HEADCOUNTS, outputs[_HEADCOUNTS])
        spending.with_charges(records, charges)
        return provenance.with_releases(records, release)

    def display_data(self) -> dict[str, Any]:
        return {"epsilon": self._plan.epsilon, "plan": repr(self._plan)}

    def _release_id(self, rows: beam.PCollection) -> Any:
        if self._noise_key is None:
            return b""
        if not rows.is_bounded or windows.has_several_panes(rows):
            raise DpsetError(
                "a noise key needs a bounded input and one pane a window, since other contents can "
                "change on a retry; leave it out and use an exactly-once sink"
            )
        # Drawn by the running job, so that each launch of a template gets its own.
        start = rows.pipeline | "Start" >> beam.Impulse()
        drawn = start | "Draw release id" >> beam.Map(_new_release_id)
        return beam.pvalue.AsSingleton(drawn)

    def _roster(self, rows: beam.PCollection) -> beam.PCollection | None:
        users = self._users
        if users is None:
            return None
        if not isinstance(users, beam.PCollection):
            ids: pa.Array = users
            # A slice would be pickled with the whole array; concatenating it makes a copy.
            firsts = range(0, len(ids), _ROSTER_SLICE)
            slices = [pa.concat_arrays([ids.slice(first, _ROSTER_SLICE)]) for first in firsts]
            users = rows.pipeline | "Roster" >> beam.Create(slices).with_output_types(Any)
        if not (windows.is_one_batch(rows) and windows.is_one_batch(users)):
            raise DpsetError(
                "a roster needs bounded rows and users in the global window, since a window with "
                "no rows would get no records; run one batch job for each period"
            )
        return users


def headcounts_of(records: beam.PCollection) -> beam.PCollection:
    """For the output of `EncodeSets`, each bucket's users with rows: (encoded, unlisted).

    These are not private.
    """
    batches = getattr(records, _HEADCOUNTS)
    return batches | beam.Map(lambda batch: tuple(batch[0].to_pylist()))


def _new_release_id(_: bytes) -> bytes:
    return entropy.new_release_id()


def _cut_by_length(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Batches that end where the records' own lengths say, which are public.

    The encoder's runs end where the exact sizes of the sets say, and a sink might keep those ends.
    """
    held: list[pa.RecordBatch] = []
    for batch in batches:
        held.append(batch)
        if sum(part["encoding"].nbytes for part in held) > _BATCH_BYTES:
            joined = pa.concat_batches(held)
            *full, last = _spans.runs(np.diff(buffers(joined["encoding"])[1]), _BATCH_BYTES)
            # Copies, since a slice would carry its neighbours' bytes along.
            yield from (pa.concat_batches([joined[run]]) for run in full)
            held = [joined[last]]
    if held:
        yield pa.concat_batches(held)


class _Encode(beam.DoFn):
    def __init__(
        self,
        plan: Plan,
        key: KeyReference,
        noise_key: KeyReference,
        window_coder: Any,
        *,
        has_roster: bool,
    ) -> None:
        self._plan, self._references = plan, (key, noise_key)
        self._window_coder, self._has_roster = window_coder, has_roster

    def setup(self) -> None:
        self._key, self._noise_key = map(secret_keys.fetch, self._references)
        if self._key and self._noise_key and hmac.compare_digest(self._key, self._noise_key):
            raise MasterKeyError(
                "the noise key is the master key, which readers hold; make another with "
                "`dpset keygen`"
            )

    def process(
        self,
        group: tuple[Any, Any],
        release_id: bytes,
        _charge: Any,
        window: Any = beam.DoFn.WindowParam,
    ) -> Iterator[Any]:
        noise_key = None
        if self._noise_key is not None:
            # The coder rounds times to milliseconds.
            name = b"%d:%s" % (window.max_timestamp().micros, self._window_coder.encode(window))
            noise_key = NoiseKey(self._noise_key, release_id, name)
        if self._has_roster:
            sets, unlisted = listed_sets(group[1])
        else:
            sets, unlisted = whole_sets(group[1], self._plan), 0
        count("users_not_listed", unlisted)
        # As a batch, because Beam's type checks hold every output of a step to one hint.
        headcounts = pa.record_batch({"users": [np.count_nonzero(sets.sizes), unlisted]})
        yield beam.TaggedOutput(_HEADCOUNTS, headcounts)
        for batch in _cut_by_length(encode_sets(sets, self._plan, self._key, noise_key)):
            count("users_encoded", len(batch))
            yield batch
        if self._plan.truncate:
            count("sets_truncated", (sets.sizes > self._plan.max_items).sum())
