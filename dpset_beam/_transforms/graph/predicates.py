"""Catches a row's predicate that is applied to Arrow batches, where it would keep every row.

`batch["user"] != "u1"` compares a whole column with a text, and so is always true. Each Filter or
Partition of batches is therefore tried once, as it is applied, on a stand-in that notices this.
Other steps may have side effects, so their code is only read. So is that of a step whose input has
no known type, which is at fault only if batches then reach a release.
"""

import contextlib
import dis
import inspect
import re
from typing import Any, NamedTuple, NoReturn

import apache_beam as beam

from dpset_beam._errors import DpsetError
from dpset_beam._transforms.batching.rows import TABLES
from dpset_beam._transforms.graph import context
from dpset_beam._transforms.graph.beam_internals import (
    inputs_of,
    inputs_through,
    maker_of,
    on_apply,
    predicate_of,
    process_of,
)
from dpset_beam._warnings import strictly, warn

_ADVICE = (
    "each element here is a whole Arrow batch. Filter rows, as from ReadPairs(batched=False), or "
    "keep the batches and use beam.Map(lambda batch: batch.filter(...))"
)
_TEST_OF_A_COLUMN = re.compile(
    r"ELEMENT LOAD_CONST:'\S* BINARY_(SUBSCR|OP:\[)\S* "
    r"((LOAD_\S+ )+(COMPARE_OP:\S*[=!]=|CONTAINS_OP)|TO_BOOL|POP_JUMP\w*_(TRUE|FALSE))"
)


class RowTest(NamedTuple):
    """A step that looks at a column of its elements, as one that is meant for rows would."""

    label: str
    is_sure: bool

    def complain(self) -> str:
        """For a step that gets batches. Returns the warning, unless it raises."""
        if self.is_sure:
            raise DpsetError(f"{self.label} takes a column for one value, but {_ADVICE}")
        warn(warning := f"{self.label} reads a column, and may be meant for rows; {_ADVICE}")
        return warning


def untyped_row_test(rows: beam.PCollection) -> RowTest | None:
    """One among the last steps, which get the same kind of elements as these, if untyped."""
    while len(above := inputs_of(rows)) == 1:
        is_filter, step = bool(inputs_through(rows, beam.Filter)), maker_of(rows)
        with contextlib.suppress(Exception):
            if above[0].element_type not in TABLES and _tests_a_column(process_of(step)):
                return RowTest(step.label, is_filter)
        if len(above := inputs_through(rows, *context.KEEP_ELEMENTS)) != 1:
            break
        (rows,) = above
    return None


def watch(pipeline: beam.Pipeline) -> None:
    on_apply(pipeline, _check)


def _check(transform: Any, elements: Any) -> None:
    if not isinstance(elements, beam.PCollection):
        return
    known = context.of(elements.pipeline)
    source = known.records.get(elements)
    if source and any(facts.pools for facts in source.facts) and predicate_of(transform, None):
        with strictly(source.is_strict):
            warn(f"{transform.label} gets pools, and cannot tell their users apart; filter rows")
    if elements.element_type not in TABLES:
        return
    batch = _Batch()
    with contextlib.suppress(Exception):
        if predicate := predicate_of(transform, [None]):
            predicate(batch)
        else:
            batch.is_read = _tests_a_column(process_of(transform))
    if batch.is_read:
        known.warnings.append(RowTest(transform.label, batch.is_taken_for_row).complain())


def _tests_a_column(function: Any) -> bool:
    """Whether the code compares element["name"] with a value, or branches on it."""
    element = next(iter(inspect.signature(function).parameters))
    words = (
        "ELEMENT" if step.argrepr == element else f"{step.opname}:{step.argrepr}".replace(" ", "")
        for step in dis.get_instructions(function)
    )
    return bool(_TEST_OF_A_COLUMN.search(" ".join(words)))


class _Batch:
    """Stands for a batch, and for each of its columns."""

    is_read = is_taken_for_row = False

    def __getitem__(self, _: object) -> "_Batch":
        self.is_read = True
        return self

    def _as_value(self, *_: object) -> NoReturn:
        self.is_taken_for_row = self.is_read
        raise TypeError

    __eq__ = __ne__ = __bool__ = __contains__ = __hash__ = __str__ = _as_value
    __iter__ = None  # Or `__getitem__` would make an endless sequence.
