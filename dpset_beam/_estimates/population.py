"""Whom an estimate is about: everyone who has a record, or the reader's own list of users."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam import _spans
from dpset_beam._errors import InputError
from dpset_beam._ids import hashing, labels
from dpset_beam._ids.conversion import Ids, buffers, user_ids
from dpset_beam._ids.positions import order_fault
from dpset_beam._ids.queries import QueryIds
from dpset_beam._ids.routing import PER_USER, Routing
from dpset_beam._kernels import lookup
from dpset_beam._records.record_format import Records, user_index
from dpset_beam._warnings import report, warn


@dataclasses.dataclass(frozen=True, repr=False)
class Respondents:
    """The users whom some records answer for, in order of their groups.

    Record owners[i] answers for users[i]. A user of two groups comes twice, but counts once in
    `distinct`.
    """

    records: Records
    users: pa.Array
    owners: np.ndarray
    groups: np.ndarray
    distinct: int

    def of_groups(self, page: range) -> "Respondents":
        rows = slice(*self.groups.searchsorted([page.start, page.stop]))
        return dataclasses.replace(
            self, users=self.users[rows], owners=self.owners[rows], groups=self.groups[rows]
        )


def checked_list(users: Ids | None, by: Iterable[Any] | None = None) -> pa.Table | None:
    """Returns a table of each `user`, not yet cleaned, with their `group` if there are labels."""
    if users is None:
        if by is not None:
            raise InputError("`by=` labels a list of users; give that list with `users=`")
        return None
    listed = pa.table({"user": user_ids(users)})
    if by is None:
        return listed
    if fault := order_fault(users, by):
        raise InputError(fault)
    if len(groups := labels.typed(by)) != len(listed):
        raise InputError(f"got {len(listed):,} users and {len(groups):,} labels; give one a user")
    return listed.append_column("group", groups)


class Population:
    """The users of an estimate, and their groups. With no list, it is everyone who has a record.

    A listed user counts once in each of their groups. A missing label makes a group too.
    """

    def __init__(self, listed: pa.Table | None = None, ids: QueryIds | None = None) -> None:
        # The number of distinct listed users, and the label of each group.
        self.listed, self.labels = 0, None
        if listed is None:
            return
        users = (ids or QueryIds("exact")).users(listed["user"])
        if users.null_count == len(users):
            raise InputError("the list of users is empty; list at least one, or leave `users=` out")
        if users.null_count:
            report_skipped(users.null_count)
            listed, users = listed.filter(users.is_valid()), users.drop_null()
        coded, groups = users.dictionary_encode(), np.zeros(len(users), np.int64)
        if "group" in listed.column_names:
            self.labels = listed["group"].unique().sort()
            groups += pc.index_in(listed["group"], self.labels).to_numpy()
        self._users, self.listed = coded.dictionary, len(coded.dictionary)
        pairs = np.sort(groups + self.groups * coded.indices.to_numpy().astype(np.int64))
        self._members, self._groups = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], self.groups)
        if several := np.count_nonzero(np.bincount(self._members) > 1):
            report(f"{several:,} listed user(s) have several labels, and count in each such group")
        self._indexes: dict[Routing, tuple[Any, ...]] = {}
        self._checksums: np.ndarray | None = None

    @property
    def groups(self) -> int:
        return 1 if self.labels is None else len(self.labels)

    def check_routing(self, routing: Routing) -> None:
        if not (routing.knows_users or self.listed):
            raise InputError("pooled records do not say who the users are; list them with `users=`")

    def among(self, records: Records) -> Respondents:
        """Finds the users whom some records answer for."""
        self.check_routing(records.routing)
        every = np.arange(len(records))
        if not self.listed:
            return Respondents(records, records.users, every, 0 * every, len(every))
        table, order, bounds = self._index(records.routing)
        found = lookup.find(
            *table, *buffers(records.users), hashing.user_checksums(records.users), every
        )
        every, found = every[found != lookup.NOT_FOUND], found[found != lookup.NOT_FOUND]
        sizes = bounds[found + 1] - bounds[found]
        rows = order[_spans.positions(bounds[found], sizes)]
        distinct = np.count_nonzero(np.diff(self._members[rows], prepend=-1))
        by_group = np.argsort(self._groups[rows], kind="stable")
        rows, owners = rows[by_group], np.repeat(every, sizes)[by_group]
        users = self._users.take(self._members[rows])
        return Respondents(records, users, owners, self._groups[rows], int(distinct))

    def listed_in(self, part: int, parts: int) -> tuple[pa.Array, np.ndarray]:
        """Returns the listed users in one of so many ranges of checksums, in order of group."""
        if self._checksums is None:
            self._checksums = hashing.user_checksums(self._users)[self._members]
        rows = np.flatnonzero(hashing.partitions(self._checksums, parts) == part)
        rows = rows[np.argsort(self._groups[rows], kind="stable")]
        return self._users.take(self._members[rows]), self._groups[rows]

    def labelled(self, rows: pa.RecordBatch, groups: np.ndarray) -> pa.RecordBatch:
        """Puts the label of each row's group in front, if there are labels."""
        if self.labels is None:
            return rows
        return rows.add_column(0, "group", self.labels.take(groups))

    def _index(self, routing: Routing) -> tuple[Any, ...]:
        """Returns a lookup table of record ids, and the span of memberships that each answers."""
        if routing not in self._indexes:
            coded = routing.record_ids(self._users).dictionary_encode()
            order, _, sizes = _spans.grouped(coded.indices.to_numpy()[self._members])
            table = user_index(coded.dictionary), *buffers(coded.dictionary)
            self._indexes[routing] = table, order, _spans.bounds_of(sizes)
        return self._indexes[routing]


def report_skipped(rows: int) -> None:
    report(f"skipped {rows:,} row(s) of the list of users that have no id")


def check_found(found: int, missing: int, routing: Routing = PER_USER) -> None:
    """Accounts for the listed users whom no record answered for."""
    routing.check_missing(missing)
    if missing <= 0:
        return
    fact = f"{missing:,} of the {found + missing:,} listed users have no record, and were left out"
    if found:
        report(fact)
    else:
        warn(f"{fact}; check that `users=` spells ids as the store does")
