"""What the formats with a schema share, with each other and with tables in memory."""

import abc
import contextlib
import dataclasses
import json
from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam._errors import InputError
from dpset_beam._ids.conversion import decoded, is_text
from dpset_beam._inputs import cleaning, names
from dpset_beam._inputs.layout import Layout, Span
from dpset_beam._inputs.names import Path
from dpset_beam._inputs.options import InputFormat
from dpset_beam._inputs.rejects import Fault, Reject
from dpset_beam._inputs.source import Source
from dpset_beam._periods.times import TimeFormat


@dataclasses.dataclass(frozen=True, kw_only=True)
class TableLayout(Layout):
    paths: dict[str, Path]

    @classmethod
    def of(cls, source: Source, schema: pa.Schema, is_empty: bool, **more: Any) -> Self:
        paths, absent = select(source.name, schema, source.format, source.roles, source.partition)
        if not (paths or source.partition_ids or is_empty) and source.file.partition is None:
            # With none of the columns, and in no table's log, it is another table.
            raise InputError(next(iter(absent.values())))
        warnings = ("it has no rows",) if is_empty else ()
        return cls(
            source=source,
            paths=paths,
            absent=absent,
            is_empty=is_empty,
            warnings=warnings,
            raw_items=has_raw_items(schema, paths),
            **more,
        )

    @abc.abstractmethod
    def columns(self, span: Span) -> Iterator[cleaning.Columns]:
        """Each role's values in a span, some rows at a time."""

    def read(self, span: Span, line: int) -> Iterator[pa.RecordBatch | Reject]:
        for found in self.columns(span):
            yield from ids(found, self.paths, line, self.source.format.times)
            line += len(found[self.source.roles[0]])


def select(
    name: str,
    schema: pa.Schema,
    format: InputFormat,
    roles: tuple[str, ...],
    partition: Iterable[str] = (),
) -> tuple[dict[str, Path], dict[str, str]]:
    """Where each role's column is, and an error for each role that has none."""
    wanted, top, tree = format.columns(roles), schema.names, _tree(schema)
    for role, column in wanted.items():
        if not format.header and names.is_position(column) and len(top) == len(roles) == 1:
            wanted[role] = top[0]
        elif not format.header and names.is_position(column) and int(column) <= len(top):
            wanted[role] = top[int(column) - 1]
        elif len(roles) == 1 and not names.find(column, tree):
            wanted[role] = role if names.matches(role, top) else column
    paths = names.locate(name, wanted, tree)
    for role, path in paths.items():
        example = _example(schema, path)
        try:
            cleaning.clean({role: example}, times=format.times)
        except InputError as error:
            below = [".".join((*path, rest)) for rest in names.dotted(_tree(example.type))]
            fix = f", or choose one of {names.listing(below)}" if below else ""
            raise InputError(f"{name}, column {'.'.join(path)!r}: {error}{fix}") from None
    shown = [*names.dotted(tree), *partition]
    return paths, {r: names.no_column(name, r, wanted[r], shown) for r in roles if r not in paths}


def pick(batch: pa.RecordBatch, paths: dict[str, Path], roles: tuple[str, ...]) -> cleaning.Columns:
    found = {role: _descend(batch[path[0]], path[1:]) for role, path in paths.items()}
    return {role: found[role] if role in found else pa.nulls(len(batch)) for role in roles}


def ids(
    found: cleaning.Columns, paths: dict[str, Path], first: int, times: TimeFormat | None = None
) -> Iterator[pa.RecordBatch | Reject]:
    """The ids in some rows, the first of which has that number."""

    def reject(at: int, reason: str) -> Reject:
        row = {".".join(path): found[role][at] for role, path in paths.items()}
        text = ""
        with contextlib.suppress(TypeError, ValueError):
            text = json.dumps(row, default=lambda v: v.as_py() if hasattr(v, "as_py") else str(v))
        return Reject(first + at, Fault(reason), text.encode(), unit="row")

    return cleaning.salvage(found, reject, times=times)


def has_raw_items(schema: pa.Schema, paths: dict[str, Path]) -> bool:
    """Whether the items are bytes of a fixed length, which are never taken for text."""
    return "item" in paths and pa.types.is_fixed_size_binary(id_type(schema, paths["item"]))


def id_type(schema: pa.Schema, path: Path) -> pa.DataType:
    return decoded(cleaning.spread(_example(schema, path))[0]).type


def _example(schema: pa.Schema, path: Path) -> pa.Array:
    return _descend(pa.nulls(1, schema.field(path[0]).type), path[1:])


def _tree(kind: pa.Schema | pa.DataType) -> names.Tree:
    if isinstance(kind, pa.Schema | pa.StructType):
        return [(field.name, _tree(field.type)) for field in kind]
    if pa.types.is_map(kind):
        return [(names.ANY_KEY, _tree(kind.item_type))] if is_text(kind.key_type) else []
    return _tree(kind.value_type) if hasattr(kind, "value_type") else []


def _descend(values: pa.Array, steps: Path) -> pa.Array:
    """A field below a column. The lists on the way join into one list for each row."""
    if not steps:
        return values
    if pa.types.is_map((values := decoded(values)).type):
        # Arrow's own lookup takes no dictionary of keys.
        bounds, hits = values.offsets.to_numpy(), pc.equal(decoded(values.keys), steps[0])
        places = np.append(np.flatnonzero(hits), -1)
        last = places[places[:-1].searchsorted(bounds[1:]) - 1]
        rows = pa.array(last, mask=(last < bounds[:-1]) | np.asarray(values.is_null()))
        return decoded(_descend(values.items, steps[1:])).take(rows)
    if not cleaning.is_list(values.type):
        return _descend(pc.struct_field(values, [steps[0]]), steps[1:])
    entries, lengths = cleaning.flattened(values)
    bounds = np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
    entries, owners = cleaning.spread(_descend(entries, steps))
    bounds = bounds if owners is None else np.searchsorted(owners, bounds)
    return pa.LargeListArray.from_arrays(bounds, entries)
