"""Catches a row's predicate that is applied to Arrow batches, where it would keep every row.

`batch["user"] != "u1"` compares a whole column with a text, and so is always true. Each Filter or
Partition of batches is therefore tried once, as it is applied, on a stand-in that notices this.
A FlatMap or a ParDo may have side effects, so its code is only read.

"""

import contextlib
import dis
import inspect
import re
from typing import Any, NoReturn

import apache_beam as beam

from dpset_beam._errors import DpsetError
from dpset_beam._transforms.batching.rows import TABLES
from dpset_beam._transforms.graph import context
from dpset_beam._transforms.graph.beam_internals import on_apply, predicate_of, process_of
from dpset_beam._warnings import warn

_ADVICE = (
    "each element here is a whole Arrow batch. Filter rows, which ReadPairs(batched=False) "
    "gives, or keep the batches and use beam.Map(lambda batch: batch.filter(...))"
)
_TEST_OF_A_COLUMN = re.compile(
    r"ELEMENT LOAD_CONST:'\S* BINARY_(SUBSCR|OP:\[)\S* "
    r"((LOAD_\S+ )+(COMPARE_OP:\S*[=!]=|CONTAINS_OP)|TO_BOOL|POP_JUMP\w*_(TRUE|FALSE))"
)


def watch(pipeline: beam.Pipeline) -> None:
    on_apply(pipeline, _check)


def _check(transform: Any, elements: Any) -> None:
    is_batched = isinstance(elements, beam.PCollection) and elements.element_type in TABLES
    if not is_batched:
        return
    batch = _Batch()
    with contextlib.suppress(Exception):
        if predicate := predicate_of(transform, [None]):
            predicate(batch)
        else:
            batch.is_read = _tests_a_column(process_of(transform))
    if batch.is_taken_for_row:
        raise DpsetError(f"{transform.label} takes a column for one value, but {_ADVICE}")
    if batch.is_read:
        warn(warning := f"{transform.label} reads a column, and may be meant for rows; {_ADVICE}")
        context.of(elements.pipeline).warnings.append(warning)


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
