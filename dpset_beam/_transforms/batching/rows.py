"""The shapes that (user, item) rows come in, and the same shapes with an answer added."""

import dataclasses
import functools
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Optional

import apache_beam as beam
import pyarrow as pa
from apache_beam.typehints import schemas, typehints
from apache_beam.typehints.row_type import RowTypeConstraint

from dpset_beam._errors import DpsetError, InputError
from dpset_beam._ids.conversion import Column
from dpset_beam._ids.plain import plain_id
from dpset_beam._ids.queries import QueryIds
from dpset_beam._ids.routing import routing_of
from dpset_beam._transforms.counters import count
from dpset_beam._warnings import report, strictly, warn

MEMBER = "member"
TABLES = (pa.RecordBatch, pa.Table)
_ABSENT = object()


@dataclasses.dataclass(frozen=True)
class Columns:
    """Where named rows keep their ids, and how to clean them. A plain tuple has them first."""

    user: str
    item: str
    ids: QueryIds = dataclasses.field(default_factory=lambda: QueryIds("exact"))
    # Whether the other entries of a longer tuple are passed on, and so expected.
    keeps_rest: bool = False
    strict: bool = False
    pools: int = 0
    # Whether a bad id counts as missing. A runner would retry a stream's error for ever.
    lenient: bool = False
    # Only the rows of a timeline have times. A plain tuple has its time third.
    time: str | None = None
    _lengths_seen: set[int] = dataclasses.field(default_factory=set, init=False)

    def __post_init__(self) -> None:
        if self.user == self.item:
            raise DpsetError(
                f"user_column and item_column are both {self.user!r}, and user ids are published"
            )

    @functools.cached_property
    def _names(self) -> dict[str, str]:
        """The name of each role's column."""
        return {"user": self.user, "item": self.item} | ({"time": self.time} if self.time else {})

    def of_row(self, row: Any) -> Sequence[Any]:
        if type(row) in (tuple, list) and len(row) >= 2:
            if len(row) not in self._lengths_seen:
                with strictly(self.strict):
                    self._check_tuple(len(row))
                self._lengths_seen.add(len(row))
            return row
        fields = _fields(row)
        if self.lenient and isinstance(row, Mapping):  # It has no schema, so one may lack a key.
            return fields.get(self.user, _ABSENT), fields.get(self.item, _ABSENT)
        self._require(list(fields))
        return tuple(fields[name] for name in self._names.values())

    def of_rows(self, pairs: Sequence[Sequence[Any]]) -> tuple[pa.Array, pa.Array]:
        """The ids of what `of_row` gave."""
        users, items = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
        return self._ids_of(users, items)

    def record_id_of_row(self, row: Any) -> str:
        """The id of the record to send a row to. A missing user counts as an empty one."""
        name = plain_id(user := self.of_row(row)[0])
        name = name or (self._users([user])[0].as_py() or "").encode()
        return routing_of(self.pools).record_id(name).decode()

    def select(self, table: pa.RecordBatch | pa.Table) -> pa.Table:
        """The user, item and any time columns, as they are."""
        self._require(table.schema.names)
        return pa.table({role: table[name] for role, name in self._names.items()})

    def of_table(self, table: pa.RecordBatch | pa.Table) -> tuple[pa.Array, pa.Array]:
        self._require(table.schema.names)
        return self._ids_of(table[self.user], table[self.item])

    def record_ids_of_table(self, table: pa.RecordBatch | pa.Table) -> pa.Array:
        self._require(table.schema.names)
        return routing_of(self.pools).record_ids(self._users(table[self.user]).fill_null(""))

    def _users(self, values: Column) -> pa.Array:
        return or_null(self.ids.users, values)[0] if self.lenient else self.ids.users(values)

    def _ids_of(self, users: Column, items: Column) -> tuple[pa.Array, pa.Array]:
        if not self.lenient:
            return self.ids.users(users), self.ids.items(items)
        users, bad_users = or_null(self.ids.users, users)
        items, bad_items = or_null(self.ids.items, items)
        if bad := len(bad_users | bad_items):
            count("queries_invalid", bad)
            _report_invalid(self.user, self.item)
        return users, items

    def _check_tuple(self, length: int) -> None:
        """Refuses positions that ask for another meaning, and warns of what is ignored."""
        given = {"user": self.user, "item": self.item}
        given = {role: str(column) for role, column in given.items() if column != role}
        positions = {role: int(at) for role, at in given.items() if re.fullmatch(r"-?[0-9]+", at)}
        firsts = {at - (role == "item") for role, at in positions.items()}
        rule = "a plain tuple has its user first and its item second"
        # Counting from 1 is taken only where counting from 0 can mean nothing else.
        if firsts - {0} and not (firsts == {1} and length == 2 and "item" in positions):
            raise InputError(f"{rule}, whatever the columns' positions; reorder it with a beam.Map")
        if given.keys() - positions.keys():
            warn(f"{rule}, so the names in `user_column=` and `item_column=` are ignored")
        if length < len(self._names):
            raise InputError(f"{rule}, and for a timeline its time third")
        if length > len(self._names) and not self.keeps_rest:
            warn(f"{rule}, but a row has {length} entries; if the first is no user, reorder it")

    def _require(self, names: list[Any]) -> None:
        for role, name in self._names.items():
            if names.count(name) != 1:
                # The names stay out of the message: a stray mapping may have items as its keys.
                hint = ", and give ReadPairs `periods=` too" if role == "time" else ""
                raise InputError(
                    f"a row needs exactly one column named {name!r}; name yours with "
                    f"`{role}_column=`{hint}"
                )


def or_null(
    convert: Callable[[Column], pa.Array], values: Column, first: int = 0
) -> tuple[pa.Array, set[int]]:
    """The ids, with a null for each that is refused, and the positions of those."""
    try:
        return convert(values), set()
    except (ValueError, ArithmeticError):
        if len(values) < 2:
            return convert([None] * len(values)), set(range(first, first + len(values)))
    half = len(values) // 2
    ids, bad = or_null(convert, values[:half], first)
    more_ids, more_bad = or_null(convert, values[half:], first + half)
    return pa.concat_arrays([ids, more_ids]), bad | more_bad


@functools.cache  # Once in each process.
def _report_invalid(user: str, item: str) -> None:
    report(
        f"a query's {user!r} or {item!r} is absent, too long, or not text, bytes or a whole "
        "number. Such queries are answered with null, and counted as queries_invalid"
    )


def with_member(row: Any, member: bool | None) -> Any:
    if type(row) in (tuple, list):
        return (*row, member)
    fields = _fields(row)
    _refuse_member(list(fields))
    if isinstance(row, Mapping):
        return {**fields, MEMBER: member}
    return beam.Row(**fields, member=member)


def with_members(table: pa.RecordBatch | pa.Table, members: pa.BooleanArray) -> Any:
    _refuse_member(table.schema.names)
    return table.append_column(MEMBER, members)


def type_with_member(element_type: Any) -> Any:
    """The type hint of the answers to queries of a type."""
    member: Any = Optional[bool]  # noqa: UP045 - the form that every Beam version's schemas take
    if element_type in TABLES:
        return element_type
    if isinstance(element_type, typehints.TupleHint.TupleConstraint):
        return typehints.Tuple[(*element_type.tuple_types, member)]
    try:
        fields = schemas.named_fields_from_element_type(element_type)
    except (TypeError, ValueError):
        return Any
    except KeyError:  # Beam takes a `collections.namedtuple` for a row, but finds no types in it.
        fields = [(name, Any) for name in element_type._fields]
    _refuse_member([name for name, _ in fields])
    return RowTypeConstraint.from_fields([*fields, (MEMBER, member)])


def _fields(row: Any) -> Mapping[Any, Any]:
    if isinstance(row, Mapping):
        return row
    if hasattr(row, "_asdict"):
        return row._asdict()
    if dataclasses.is_dataclass(row):
        return {field.name: getattr(row, field.name) for field in dataclasses.fields(row)}
    raise InputError(
        "expected a (user, item) tuple, a Beam row, a dict or an Arrow batch, "
        f"but one element is a {type(row).__name__} that is none of these"
    )


def _refuse_member(names: list[Any]) -> None:
    if MEMBER in names:
        raise InputError(f"the answer goes in a column named {MEMBER!r}; rename the queries' own")
