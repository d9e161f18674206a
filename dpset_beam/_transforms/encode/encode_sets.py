"""EncodeSets: one record for each user."""

import dataclasses

import apache_beam as beam

from dpset_beam import _filesystem
from dpset_beam._errors import DpsetError, refuse_no_as_text
from dpset_beam._ids.conversion import Ids, require_present, user_ids
from dpset_beam._ids.secret_keys import KeyReference, checked_reference
from dpset_beam._periods.periods import Periods, checked_periods
from dpset_beam._plans.plan import Plan
from dpset_beam._records.encoder import checked_plan
from dpset_beam._release.ledger import account
from dpset_beam._release.release import Release
from dpset_beam._transforms.batching.rows import Columns
from dpset_beam._transforms.encode.release_periods import postpone
from dpset_beam._transforms.encode.release_sets import ReleaseSets
from dpset_beam._transforms.encode.user_lists import Users
from dpset_beam._warnings import strictly


class EncodeSets(ReleaseSets):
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
            ledger's standing budget holds.
        max_unlisted: Releases nothing if the roster leaves out more than this share of the rows'
            users. By default a roster that lists none of them gets a warning.
        strict: Stops the job, before anything is published, at any warning about the ids, the
            roster, the files of a `ReadPairs` or the store of a `WriteEncodings`. Use it in batch
            production jobs.
        exclude_users: Users who have opted out, as a bounded PCollection or a list of ids, which
            are cleaned as a roster's are. Their rows are dropped, and they get no record even if
            the roster lists them. Each worker holds the list in memory.
        periods: Releases those of these periods that a timeline has never had. The output must then
            go straight to the `WriteEncodings` that names the timeline, and holds no records for
            any other step. It needs pools or a roster. A plain tuple has its time third.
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
        ledger: _filesystem.PathLike | None = None,
        budget: float | None = None,
        max_unlisted: float | None = None,
        strict: bool = False,
        exclude_users: beam.PCollection | Ids | None = None,
        periods: Periods | None = None,
    ) -> None:
        refuse_no_as_text(allow_repeated_release=allow_repeated_release)
        if expected_rows is not None and (not isinstance(expected_rows, int) or expected_rows < 0):
            raise DpsetError(f"expected_rows must be a whole number, not {expected_rows!r}")
        users, excluded = _listed(users), _listed(exclude_users)
        with strictly(strict):
            owed = account(ledger, budget, checked_plan(plan))
        release = Release(
            plan=plan,
            key=checked_reference(key),
            noise_key=checked_reference(noise_key),
            has_roster=users is not None,
            account=owed,
            max_unlisted=max_unlisted,
            needs_match=False,
            strict=strict,
        )
        self._periods = checked_periods(periods)
        columns = Columns(user_column, item_column, time=periods.time_column if periods else None)
        super().__init__(
            release, columns, users, expected_rows, allow_repeated_release, batched, excluded
        )

    def expand(self, rows: beam.PCollection) -> beam.PCollection:
        if self._periods is None:
            return super().expand(rows)
        settings = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return postpone(rows, ReleaseSets(**settings), self._periods)


def _listed(users: beam.PCollection | Ids | None) -> Users | None:
    if users is None or isinstance(users, beam.PCollection):
        return users
    return require_present(user_ids(users), "listed user")
