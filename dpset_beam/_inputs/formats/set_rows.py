"""Reads delimited text in which each row is a user, followed by any number of items."""

import dataclasses
import re
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam._errors import InputError
from dpset_beam._ids import suspects, trimming
from dpset_beam._ids.conversion import utf8_or_none
from dpset_beam._inputs import cleaning, names
from dpset_beam._inputs.formats import delimited
from dpset_beam._inputs.options import PAIR
from dpset_beam._inputs.text import header, shape
from dpset_beam._inputs.text.dialect import is_blank
from dpset_beam._inputs.text.lines import count_lines
from dpset_beam._inputs.text.sample import Parse, Sample


def detect(sample: Sample) -> delimited.Delimited:
    source, format = sample.source, sample.source.format
    splitting = [parse for parse in sample.parses if parse.share_with(2)]
    user = format.columns(PAIR)["user"]
    place = sample.row_with([user], fewest_fields=1) if format.header else None
    # A roster or a catalogue gets the same flags as the rows, and need not hold sets.
    may_hold_sets = splitting and ("user" in source.roles or sample.is_named_as_table)
    if source.is_list and not (may_hold_sets and (place or not format.header)):
        return delimited.detect(sample)
    if place:
        return SetRows.of(sample, _below_header(sample, splitting, *place))
    if "user" in source.partition_ids:
        raise InputError(
            f"{source.name}: a folder's name gives the user, but `one_set_per_row=True` takes it "
            "from each row; if the rows do start with it, pass `header=False` and `user_column=1`"
        )
    if format.header:
        raise header.no_header(sample, {"user": user})
    first = format.position("user")
    positions = {"user": first, "item": format.position("item", default=first + 1)}
    found = shape.of_rows(sample, _fitting(sample, splitting, positions), positions)
    return SetRows.of(sample, found._replace(is_ragged=False))


def _below_header(sample: Sample, splitting: list[Parse], parse: Parse, at: int) -> shape.Shape:
    source, fields = sample.source, parse.rows[at].fields
    asked = source.format.columns(PAIR)
    user, items = names.matches(asked["user"], fields)[0], names.matches(asked["item"], fields)
    if not items and asked["item"] != "item":
        raise InputError(names.no_column(source.name, "item", asked["item"], fields))
    positions = {"user": user, "item": items[0] if items else user + 1}
    parse = _fitting(sample, [parse] if len(fields) > 1 else splitting, positions)
    heads = [name for name in fields[positions["item"] :] if name]
    found = shape.below(sample, parse, at, positions)
    if len({re.sub(r"\d", "", name) for name in heads}) > 1:
        found = found.warning(f"its columns {names.listing(heads)} are all read as items")
    repeated = (fields[user], *heads) if heads and not source.is_list else ()
    return found._replace(names=repeated, is_ragged=False)


def _fitting(sample: Sample, splitting: list[Parse], positions: dict[str, int]) -> Parse:
    name, user, item = sample.source.name, positions["user"], positions["item"]
    if not (parse := sample.only(splitting)):
        raise InputError(f"{name}: no row has a delimiter; give `delimiter=`")
    if item <= user or (user and not parse.share_with(item + 1)):
        raise InputError(f"{name}: with `one_set_per_row=True`, the items come after the user")
    return parse


@dataclasses.dataclass(frozen=True, kw_only=True)
class SetRows(delimited.Delimited):
    """The item's position is that of the first item. Empty fields only pad a row."""

    def fits(self, fields: list[bytes]) -> bool:
        return len(fields) > self.shape.positions["user"] and not is_blank(fields)

    def id_warnings(self, ids: pa.Array) -> Iterator[str]:
        yield from super().id_warnings(ids)
        sample = suspects.sample_of(ids)
        if 3 * sum(bool(re.search(r"\w[,;|]\w", value)) for value in sample) > len(sample):
            yield "look like lists, but only the delimiter parts items; use it between them too"

    def values(self, fields: list[bytes]) -> list[object]:
        at = self.shape.positions
        return [
            fields[at[role]].decode()
            if role == "user"
            else [item.decode() for item in fields[at[role] :] if item]
            for role in self.source.roles
        ]

    def parse_quickly(self, block: bytes) -> tuple[pa.RecordBatch, int, int] | None:
        dialect, at = self.shape.dialect, self.shape.positions
        if dialect.regular(block) != (len(block), False, False) or b"\x1a" in block:
            return None
        text = utf8_or_none(pa.array([block.replace(b"\r", b"\n")], pa.large_binary()))
        if text is None:
            return None
        lines = pc.split_pattern(text, "\n").flatten()
        rows = pc.split_pattern(lines.filter(pc.not_equal(lines, "")), dialect.delimiter)
        try:
            users = pc.list_element(rows, at["user"])
            found = {"user": users, "item": pc.list_slice(rows, at["item"])}
            ids = cleaning.clean({role: found[role] for role in self.source.roles})
            # Blank rows and padding are left to `parse`.
            fields = trimming.without_spaces(rows.flatten())[0]
        except (pa.ArrowInvalid, InputError):
            return None
        if pc.index(fields, "").as_py() >= 0:
            return None
        return ids, len(block), count_lines(block)
