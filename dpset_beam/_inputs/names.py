"""Finds columns by name, and tells names from data so that no error quotes a row."""

import re
from collections.abc import Iterator, Sequence
from typing import TypeAlias, TypeVar

from dpset_beam._errors import InputError
from dpset_beam._ids.cells import fold, members
from dpset_beam._ids.suspects import ROWS_FOR_CONTRAST
from dpset_beam._ids.trimming import trim

# The names from a column down to a field in it.
Path: TypeAlias = tuple[str, ...]
# Names, each with the names below it.
Tree: TypeAlias = list[tuple[str, "Tree"]]
# Stands in a tree for the keys of a map, which only the rows know.
ANY_KEY = "<key>"

_Place = TypeVar("_Place")
_MOST_NAMES_SHOWN = 40
_COMMON_NAME = re.compile(
    r"(?:(?:user|item|uu?id|id|name|customer|client|account|member|person|visitor|device|session"
    r"|product|sku|article|movie|song|track|artist|page|url|query|tag|title|description|code|key"
    r"|value|rating|score|count|quantity|price|date|timestamp|time|event|email|who|what)s?"
    r"[ _.-]?){1,3}",
    re.IGNORECASE,
)


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """Where a column is. Letter case counts only where it tells two columns apart."""
    exact = [at for at, name in enumerate(names) if trim(name) == wanted]
    return exact or [at for at, name in enumerate(names) if fold(name) == fold(wanted)]


def find(wanted: str, tree: Tree) -> list[Path]:
    """Where a name such as actor.id leads."""
    if [name for name, _ in tree] == [ANY_KEY]:
        key, _, rest = wanted.partition(".")
        return [(key, *path) for path in find(rest, tree[0][1]) if rest] or [(wanted,)]
    found, rest = members(tree, wanted)
    return [(name, *p) for name, below in found for p in (find(rest, below) if rest else [()])]


def locate(source: str, wanted: dict[str, str], tree: Tree) -> dict[str, Path]:
    """The path of each role's column, for those that are there."""
    found = {role: find(column, tree) for role, column in wanted.items()}
    for role, paths in found.items():
        if len(paths) > 1:
            raise InputError(
                f"{source} has {len(paths)} columns named {wanted[role]!r}; rename the others"
            )
    return distinct({role: paths[0] for role, paths in found.items() if paths})


def no_column(source: str, role: str, column: str, names: Sequence[str]) -> str:
    """The message for a missing column. It shows the names, which must be no data."""
    known = f"Its columns are {listing(names)}" if names else "It has none to show"
    return f"{source} has no column {column!r}. {known}; choose one with `{role}_column=`"


def distinct(places: dict[str, _Place]) -> dict[str, _Place]:
    if len(set(places.values())) < len(places):
        twins = [role for role, at in places.items() if [*places.values()].count(at) > 1]
        raise InputError(f"`{twins[0]}_column=` and `{twins[1]}_column=` name the same column")
    return places


def dotted(tree: Tree) -> Iterator[str]:
    for name, below in tree:
        yield from [f"{name}.{rest}" for rest in dotted(below)] or [name]


def listing(names: Sequence[str]) -> str:
    shown = ", ".join(repr(trim(name)[:80]) for name in names[:_MOST_NAMES_SHOWN])
    hidden = len(names) - _MOST_NAMES_SHOWN
    return f"{shown} and {hidden} more" if hidden > 0 else shown


def is_position(column: str) -> bool:
    return re.fullmatch(r"[1-9][0-9]{0,5}", column) is not None


def is_common_name(field: str) -> bool:
    return _COMMON_NAME.fullmatch(trim(field)) is not None


def has_digit(field: str) -> bool:
    return any(map(str.isdigit, field))


def looks_like_header(fields: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether a row is evidently made of names: usual ones, or words on top of numbers."""
    if 2 * sum(map(is_common_name, fields)) > len(fields):
        return True
    rows = [row for row in below if len(row) == len(fields)]
    if not rows or any(re.match(r"\W*\d", field) for field in fields):
        return False
    columns = list(zip(fields, zip(*rows, strict=True), strict=True))
    if any(top and top in column for top, column in columns):
        return False
    stands_out = [not has_digit(top) and all(map(has_digit, column)) for top, column in columns]
    return all(stands_out) or (any(stands_out) and len(rows) >= ROWS_FOR_CONTRAST)
