"""The users who have opted out of a release."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam._ids import hashing, trimming
from dpset_beam._ids.conversion import buffers
from dpset_beam._kernels import lookup
from dpset_beam._release import grouping
from dpset_beam._store import adding
from dpset_beam._store.writer import Writer
from dpset_beam._warnings import strictly, warn

TOO_LATE = "opt-outs do not reach what is already released; erase those users with `dpset remove`"


class Exclusion:
    """A set of cleaned user ids, in a hash table that is built once for all batches of rows."""

    def __init__(self, lists: Iterable[pa.Array]) -> None:
        listed = pa.concat_arrays([pa.array([], pa.large_string()), *lists])
        self.users = grouping.empty_sets(listed).users  # No id repeats.
        self._table = lookup.build(*buffers(self.users), hashing.user_checksums(self.users))[0]

    def keeps(self, users: pa.Array) -> np.ndarray:
        """Whether each of some users, of whom none is missing, stays in the release."""
        wanted = (*buffers(users), hashing.user_checksums(users), np.arange(len(users)))
        return lookup.find(self._table, *buffers(self.users), *wanted) == lookup.NOT_FOUND

    def drop(self, rows: pa.RecordBatch) -> pa.RecordBatch:
        """The rows whose `user` is not excluded."""
        return rows.filter(self.keeps(rows["user"]))


def checked_opt_outs(users: pa.Array, strict: bool = False) -> pa.Array:
    """Warns of even one id that an export has turned into a float, as it would exclude nobody."""
    if pc.match_substring_regex(users, r"^-?[0-9]+\.0$").true_count:
        with strictly(strict):
            warn("some ids in `exclude_users=` end in .0, and 42.0 is not 42; list integers")
    return users


def in_both_spellings(users: pa.Array) -> pa.Array:
    """The ids as they are and trimmed, for rows whose own may be either."""
    return pa.concat_arrays([users, trimming.trimmed(users).drop_null()])


def warn_if_in_store(users: pa.Array, writer: Writer) -> None:
    """An append leaves every old record as it is, even that of an excluded user."""
    if writer.base and adding.are_known(writer, users).any():
        warn(
            f"some excluded users already have a record in {writer.directory}, which an append "
            "keeps; erase them with `dpset remove`"
        )
