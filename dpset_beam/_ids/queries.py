"""Which ids are trimmed, and what is said about it: the one policy, for every entry point.

One stray space makes another id, so queries, rosters and erasures are cleaned as the ids that they
meet were. Where that is unknown, Python takes ids exactly, and the commands trim them as they do
the ids of any file. Both then warn.
"""

from typing import Literal, NamedTuple, TypeAlias

import pyarrow as pa

from dpset_beam._ids import suspects, trimming
from dpset_beam._ids.conversion import (
    Column,
    Ids,
    as_column,
    is_text,
    item_ids,
    user_ids,
    utf8_or_none,
)
from dpset_beam._warnings import report, warn

# None where a store does not say.
Cleaning: TypeAlias = Literal["trimmed", "exact"] | None

_UNKNOWN = (
    "some ids have spaces around them, and this store does not say whether its own were trimmed. "
    "They were taken exactly; trim them if its rows came from files, or they will not match"
)
_BYTES = (
    "some items are bytes with spaces around them, and were taken exactly, though this store's "
    "text was trimmed; give them as text if that is what they are"
)


_IN_COMMANDS = {
    None: "trimmed the spaces around some ids, but these records do not say whether their own "
    "were trimmed; if they were made in Python from such ids, those answers are wrong",
    "exact": "kept the spaces around some ids, since this store's own were not trimmed",
}


class CommandIds(NamedTuple):
    """The policy for ids that a command reads from its arguments or from files."""

    cleaning: Cleaning

    @property
    def trims(self) -> bool:
        return self.cleaning != "exact"

    def words(self, words: list[str]) -> list[str]:
        trimmed = trimming.trim(words)
        self.warn_if(trimmed != words)
        return trimmed if self.trims else words

    def warn_if(self, had_spaces: object) -> None:
        if had_spaces and self.cleaning in _IN_COMMANDS:
            report(_IN_COMMANDS[self.cleaning])


class QueryIds:
    """`user_ids` and `item_ids` for queries. Each warning is logged once."""

    def __init__(
        self, cleaning: Cleaning, *, from_files: bool = False, if_unknown: str = _UNKNOWN
    ) -> None:
        self.cleaning = cleaning
        self._from_files = from_files
        self._if_unknown = if_unknown
        self._logged: set[str] = set()

    def users(self, values: Ids) -> pa.LargeStringArray:
        ids = user_ids(values := as_column(values, "user"))
        self.check("user", values)
        return self._cleaned(ids)

    def items(self, values: Ids) -> pa.LargeBinaryArray:
        ids = item_ids(values := as_column(values, "item"))
        self.check("item", values)
        if not isinstance(values, list) and is_text(values.type):
            return self._cleaned(ids.view(pa.large_string())).view(ids.type)
        if self.cleaning == "trimmed" and trimming.may_need_trimming(ids):
            ids = item_ids(trimming.trim(values))
        return self._cleaned(ids)

    def check(self, role: str, values: Column) -> None:
        """Gives the warnings that the same ids get in a file, unless they have had those."""
        for problem in () if self._from_files else suspects.problems(values, "make it None"):
            self._warn(f"the {role} ids {problem}")

    def _cleaned(self, ids: pa.Array) -> pa.Array:
        if self.cleaning == "trimmed" and ids.type == pa.large_string():
            return trimming.trimmed(ids)
        if self.cleaning != "exact" and has_spaces_around(ids):
            self._warn(_BYTES if self.cleaning else self._if_unknown)
        return trimming.without_empty(ids) if self.cleaning == "trimmed" else ids

    def _warn(self, message: str) -> None:
        if message not in self._logged:
            warn(message)
            self._logged.add(message)


def has_spaces_around(ids: pa.Array) -> bool:
    """Whether the ids are text that trimming would change."""
    text = utf8_or_none(ids.view(pa.large_binary())) if trimming.may_need_trimming(ids) else None
    return text is not None and trimming.without_spaces(text)[1] > 0
