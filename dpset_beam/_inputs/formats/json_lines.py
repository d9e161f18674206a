"""Reads JSON objects: one a line, or several with nothing between them."""

import collections
import contextlib
import dataclasses
import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from dpset_beam._errors import InputError
from dpset_beam._ids.trimming import trim
from dpset_beam._inputs import cleaning, names
from dpset_beam._inputs.formats import tables
from dpset_beam._inputs.names import Path
from dpset_beam._inputs.rejects import Fault
from dpset_beam._inputs.source import Source
from dpset_beam._inputs.text import encodings, json_objects
from dpset_beam._inputs.text.blocks import Row, TextLayout, arrow_input
from dpset_beam._inputs.text.json_objects import MAX_JSON_DEPTH, Members
from dpset_beam._inputs.text.lines import LF, Lines, count_lines
from dpset_beam._inputs.text.streams import OPENS_JSON, Transport, split_at_joints

# Exports leave out the keys of nulls, so a column may first show up far into the file.
_SEARCH_BYTES = 2**24
_SAMPLE_OBJECTS = 100
_NAME = re.compile(r"\.(jsonl?|ndjson)(\.\w+)?$", re.IGNORECASE)


def recognises(source: Source, top: bytes) -> bool:
    return bool(_NAME.search(source.file.path) or OPENS_JSON.match(top))


def detect(source: Source, transport: Transport, lines: Lines) -> "JsonLines":
    start, first_line, top = lines.offset, lines.line, lines.peek(2**12)
    if other := re.match(rb"\s*(?:(\[)|\{\s*[\r\n])", top):
        raise InputError(
            f"{source.name} is not JSON Lines, where no object has a line end in it or is in an "
            f"array; convert it, with jq -c '{'.[]' if other[1] else '.'}' for instance"
        )
    objects = _first_objects(lines)
    if not (first := list(itertools.islice(objects, _SAMPLE_OBJECTS))):
        cause = "no JSON object is here or below"
        cause = cause if encodings.is_utf8(top) else encodings.fault(transport.encoding, top).reason
        raise InputError(f"{source.name}, line {first_line}: {cause}")
    found = _types(source, itertools.chain(first, objects))
    # A folder's id stands in for each missing one, whether or not the first objects have the key.
    absent = {
        role: names.no_column(source.name, role, column, _safe_keys(source, first))
        for role, column in source.wanted.items()
        if role not in found or role in source.partition_ids
    }
    kinds = {role: pa.struct({source.wanted[role]: pa.large_string()}) for role in absent} | found
    try:
        schema = pa.unify_schemas([*map(pa.schema, kinds.values())], promote_options="permissive")
    except pa.ArrowException:
        schema = None
    return JsonLines(
        source=source,
        transport=transport,
        start=start,
        first_line=first_line,
        absent=absent,
        paths=names.distinct({role: _path(kinds[role]) for role in source.roles}),
        schema=schema,
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class JsonLines(TextLayout):
    paths: dict[str, Path]
    # The likely types. Rows that differ are still read, only more slowly.
    schema: pa.Schema | None

    def whole_rows(self, block: bytes) -> int:
        return len(block)

    def parse_quickly(self, block: bytes) -> tuple[pa.RecordBatch, int, int] | None:
        lines = count_lines(block)
        if self.schema is None or _count_shallow_objects(block) != lines:
            return None
        try:
            table = pyarrow.json.read_json(
                arrow_input(block),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(block) + 1),
                pyarrow.json.ParseOptions(self.schema, unexpected_field_behavior="ignore"),
            )
            [batch] = table.combine_chunks().to_batches()
            if len(batch) != lines or any(
                (path != (self.source.wanted[role],) or batch[path[0]].null_count)
                and _is_spelled_otherwise(path, block)
                for role, path in self.paths.items()
            ):
                return None
            found = tables.pick(batch, self.paths, self.source.roles)
            ids = cleaning.clean(found, times=self.source.format.times)
        except (pa.ArrowInvalid, UnicodeError, InputError):
            return None
        return ids, len(block), lines

    def parse(self, block: bytes, is_last: bool) -> Iterator[Row]:
        keys = self.source.wanted.values()  # The paths are spelled as in the first objects.
        for line in itertools.chain(*map(split_at_joints, block.splitlines(keepends=True))):
            try:
                rows = [
                    Row(text, [json_objects.ids(members, key) for key in keys])
                    for text, members in json_objects.on_line(line)
                ]
            except (UnicodeError, InputError) as error:
                fault = Fault(str(error), not isinstance(error, json_objects.WrongColumnError))
                # In East Asian encodings, a backslash can be the second half of a character.
                if isinstance(error, UnicodeError) or not encodings.is_utf8(line):
                    fault = encodings.fault(self.transport.encoding, block)
                rows = [Row(line, fault=fault)]
            yield from rows or [Row(line)]


def _first_objects(lines: Lines) -> Iterator[Members]:
    stop = lines.offset + _SEARCH_BYTES
    while lines.offset < stop and (block := lines.peek(2**16)):
        for line in block.splitlines():
            with contextlib.suppress(InputError):
                yield from (members for _, members in json_objects.on_line(line))
        lines.advance(len(block))


def _types(source: Source, objects: Iterable[Members]) -> dict[str, pa.DataType]:
    """For each role, the type of the first object with such an id, or else with just the key."""
    found, sought = {}, source.wanted
    for members in objects:
        for role, column in [*sought.items()]:
            if (kind := json_objects.type_of(members, column)) is not None:
                found[role] = kind
                if json_objects.has_id(members, column):
                    del sought[role]
        if sought.keys() <= source.partition_ids.keys():
            break
    return found


def _path(kind: pa.DataType) -> Path:
    if pa.types.is_struct(kind):
        return (kind.field(0).name, *_path(kind.field(0).type))
    return _path(kind.value_type) if pa.types.is_list(kind) else ()


def _safe_keys(source: Source, objects: list[Members]) -> list[str]:
    """The keys that a message may show. Those that change from row to row may be ids."""
    counts = collections.Counter(key for members in objects for key in _keys(members))
    return [
        key
        for key, count in counts.items()
        if 2 * count > len(objects) > 1
        or names.is_common_name(key)
        or names.matches(key, [*source.wanted.values()])
    ]


def _keys(members: Members) -> Iterator[str]:
    """An object's keys, and the usual names one level below them."""
    for key, value in members:
        yield key
        below = value[0] if isinstance(value, list) and value else value
        if isinstance(below, tuple):
            yield from (f"{key}.{name}" for name, _ in below if names.is_common_name(name))


def _count_shallow_objects(block: bytes) -> int:
    """The lines that open an object and have too few brackets to be nested past the limit."""
    data = np.frombuffer(block, np.uint8)
    ends = np.flatnonzero(data[:-1] == LF) + 1
    starts = np.concatenate([[0], ends])
    # The bit that is set here is all that tells [ from {.
    openings = np.flatnonzero(data | 0x20 == ord("{"))
    per_line = np.diff(np.searchsorted(openings, starts), append=len(openings))
    return int(np.count_nonzero((data[starts] == ord("{")) & (per_line <= MAX_JSON_DEPTH)))


def _is_spelled_otherwise(path: Path, block: bytes) -> bool:
    """Whether a key may be there in another case, with spaces or with dots, which Arrow misses."""
    if not re.fullmatch(r"[\w .@$-]+", dotted := ".".join(path), re.ASCII):
        return True
    steps = [trim(step) for step in dotted.split(".")]
    keys = (".".join(steps[a:b]) for a, b in itertools.combinations(range(len(steps) + 1), 2))
    text = pa.scalar(block, pa.large_binary())
    spellings = pc.count_substring_regex(text, rf'"\s*(?i:{"|".join(map(re.escape, keys))})\s*"')
    return spellings.as_py() > sum(block.count(f'"{key}"'.encode()) for key in set(path))
