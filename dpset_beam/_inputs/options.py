"""What the user says about the input files."""

import codecs
import dataclasses
import re
from collections.abc import Iterable
from typing import Self

from dpset_beam._errors import InputError
from dpset_beam._inputs import names
from dpset_beam._periods.periods import Periods
from dpset_beam._periods.times import TimeFormat

PAIR = ("user", "item")
# The name of the delimiter that is any run of spaces.
ALIGNED = "spaces"
_FORMATS = ("csv", "jsonl", "parquet", "avro", "orc")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_ESCAPE = re.compile(r"\\(t|[0-3]?[0-7]{1,2}|x[0-9a-fA-F]{2}|u(?![dD][89a-fA-F])[0-9a-fA-F]{4})")


@dataclasses.dataclass(frozen=True)
class InputFormat:
    """How to read input files. What is left as None is detected, file by file."""

    user_column: str = "user"
    item_column: str = "item"
    delimiter: str | None = None
    encoding: str | None = None
    header: bool = True
    format: str | None = None
    trim: bool = True
    quotes: bool | None = None
    escape: str | None = None
    nulls: Iterable[str] = ()
    one_set_per_row: bool = False
    # Whether the items are devices' records, of which none may stop the reading or cause a warning.
    uploads: bool = False
    # Only the rows of a timeline have times.
    times: TimeFormat | None = None
    # A list of users may have a column of labels, which is then read in place of the items.
    label_column: str | None = None

    def __post_init__(self) -> None:
        nulls = [self.nulls] if isinstance(self.nulls, str) else self.nulls or ()
        object.__setattr__(self, "nulls", tuple(str(marker).strip() for marker in nulls))
        object.__setattr__(self, "delimiter", self.delimiter and _unescaped(self.delimiter))
        if not all(self.columns(PAIR).values()):
            raise InputError("`user_column=` and `item_column=` cannot be empty")
        if self.delimiter is not None and (not self.delimiter or set(self.delimiter) & {*'"\r\n'}):
            raise InputError("`delimiter=` cannot be empty, or hold a quote or a line end")
        if self.escape is not None and (
            not re.fullmatch(r"(?![\w,;|:])[!-~]", self.escape)
            or self.escape in (self.delimiter or "")
        ):
            raise InputError("`escape=` is one ASCII sign that is no delimiter, such as '\\'")
        if self.encoding is not None and not _is_text_encoding(self.encoding):
            raise InputError(
                f"`encoding={self.encoding!r}` is unknown; give a name of Python's, such as "
                "utf-16, or leave it out to be told which encodings fit"
            )
        if self.times and self.one_set_per_row:
            raise InputError("with `one_set_per_row=True` a row has no time; give a pair per row")
        if self.format not in (None, *_FORMATS):
            raise InputError(f"`format=` is one of {', '.join(_FORMATS)}, not {self.format!r}")

    @property
    def roles(self) -> tuple[str, ...]:
        """What is read from each row of an input."""
        if self.label_column is not None:
            return "user", "label"
        return ("user", "time", "item") if self.times else PAIR

    def with_times(self, periods: Periods | None) -> Self:
        times = TimeFormat.of(periods, self.nulls) if periods else None
        return dataclasses.replace(self, times=times)

    def columns(self, roles: tuple[str, ...]) -> dict[str, str]:
        """The column that was asked for, by role."""
        asked = {"user": self.user_column, "item": self.item_column, "label": self.label_column}
        asked |= {"time": self.times.column} if self.times else {}
        return {role: str(asked[role]).strip() for role in roles}

    def position(self, role: str, default: int | None = None) -> int:
        """Where a column is, from 0, in text with no header."""
        column = self.columns((role,))[role]
        if column == role and role in PAIR:
            return PAIR.index(role) if default is None else default
        if not names.is_position(column):
            raise InputError(
                f"with `header=False`, `{role}_column=` is a position from 1, not {column!r}"
            )
        return int(column) - 1


def _unescaped(delimiter: str) -> str:
    spelled = _DELIMITER_NAMES.get(delimiter.lower(), delimiter)
    return _ESCAPE.sub(lambda escape: escape[0].encode().decode("unicode_escape"), spelled)


def _is_text_encoding(name: str) -> bool:
    try:
        codecs.getincrementaldecoder(name)
        "a".encode(name)
    except (LookupError, ValueError):
        return False
    return True
