"""Parses a line of JSON in Python, and follows a column's name to the ids in an object."""

import itertools
import json
import re
from typing import Any

import pyarrow as pa

from dpset_beam._errors import InputError
from dpset_beam._ids.trimming import SPACES, trim
from dpset_beam._inputs import cleaning, names

MAX_JSON_DEPTH = 200
_ALL_BUT_BRACKETS = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++')
_NOT_SPACE = re.compile(rf"[^{SPACES}\x1a]")
_UNDECODED = re.compile("[\udc80-\udcff]")
# Objects become tuples of pairs, in which a repeated key still shows.
_DECODER = json.JSONDecoder(object_pairs_hook=tuple)

Members = tuple[tuple[str, Any], ...]


class WrongColumnError(InputError):
    """The name stops short of the ids, so other rows will fail too."""


def on_line(line: bytes) -> list[tuple[bytes, Members]]:
    """The objects on a line, each with its share of the text."""
    text = line.decode(errors="surrogateescape")
    if text.count("{") + text.count("[") > MAX_JSON_DEPTH:
        steps = (1 if bracket in "[{" else -1 for bracket in _ALL_BUT_BRACKETS.sub("", text))
        if any(depth > MAX_JSON_DEPTH for depth in itertools.accumulate(steps)):
            raise InputError(f"the JSON is nested deeper than the limit of {MAX_JSON_DEPTH}")
    objects, start, opening = [], 0, _NOT_SPACE.search(text)
    while opening:
        try:
            members, end = _DECODER.raw_decode(text, opening.start())
        except ValueError:
            members = None
        if not isinstance(members, tuple):
            raise InputError("the line is not one valid JSON object")
        opening = _NOT_SPACE.search(text, end)
        stop = opening.start() if opening else len(text)
        objects.append((text[start:stop].encode(errors="surrogateescape"), members))
        start = stop
    return objects


def ids(value: Any, wanted: str) -> Any:
    """The id or the list of ids that a name leads to."""
    if isinstance(value, list):
        entries = [ids(entry, wanted) for entry in value]
        return cleaning.spread(entries)[0] if wanted else entries
    if isinstance(value, tuple):
        if not wanted:
            raise WrongColumnError("a column holds an object; name a field in it, as in actor.id")
        found, rest = names.members(value, wanted)
        if len(found) > 1:
            raise InputError(f"the key {trim(found[0][0])!r} appears {len(found)} times")
        return ids(found[0][1], rest) if found else None
    if wanted and value is not None:
        raise InputError(f"a plain value stands where an object with {wanted!r} should")
    if isinstance(value, str) and not value.isascii() and _UNDECODED.search(value):
        raise UnicodeError
    return value


def type_of(value: Any, wanted: str) -> pa.DataType | None:
    """The type of a value with nothing in it but the wanted field; None if that is not there."""
    if isinstance(value, list):
        kinds = (type_of(entry, wanted) for entry in [e for e in value if e is not None] or [None])
        return next((pa.list_(kind) for kind in kinds if kind is not None), None)
    if not wanted:
        return pa.int64() if isinstance(value, int) else pa.large_string()
    found, rest = names.members(value, wanted) if isinstance(value, tuple) else ([], "")
    kind = type_of(found[0][1], rest) if found else None
    return None if kind is None else pa.struct({found[0][0]: kind})


def has_id(members: Members, wanted: str) -> bool:
    try:
        return any(entry is not None for entry in cleaning.spread([ids(members, wanted)])[0])
    except (InputError, UnicodeError):
        return True
