"""Catches a test that is written for one row, but is applied to whole Arrow batches.

`batch["user"] != "u1"` compares a whole column with a text. That is always true, so the step would
let u1 through. To find such a step, a copy of its function is called on a stand-in for a batch,
which holds no data and notes how it is used.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa

from dpset_beam._errors import DpsetError
from dpset_beam._transforms.batching.rows import TABLES
from dpset_beam._transforms.graph import beam_internals, context
from dpset_beam._transforms.graph.beam_internals import inputs_of, inputs_through, maker_of
from dpset_beam._warnings import report, strictly, warn

_ADVICE = (
    "each element here is a whole Arrow batch. Filter rows, as from ReadPairs(batched=False), or "
    "keep the batches and use beam.Map(lambda batch: batch.filter(...))"
)


class Step(NamedTuple):
    """One of the user's steps. A predicate is a Filter or a Partition."""

    label: str
    outputs_for: Callable[[Any], list[Any]]
    is_predicate: bool


def watch(pipeline: beam.Pipeline) -> None:
    """From now on, checks each predicate on batches or on pools as it is applied."""
    beam_internals.on_apply(pipeline, _check_predicate)


def _check_predicate(transform: Any, elements: Any) -> None:
    if not (isinstance(elements, beam.PCollection) and beam_internals.is_predicate(transform)):
        return
    source = context.of(elements.pipeline).records.get(elements)
    if source and any(facts.pools for facts in source.facts):
        with strictly(source.is_strict):
            warn(f"{transform.label} gets pools, and cannot tell their users apart; filter rows")
    if elements.element_type in TABLES:
        _Trial(_step(transform, transform.label)).judge()


def check_typed_steps(rows: beam.PCollection) -> None:
    """Tries each step above these rows that is known to get batches and has not asked for them."""
    steps = []

    def visit(made: beam.PCollection) -> list[beam.PCollection]:
        above = inputs_of(made)
        if _is_unasked(made) and above[0].element_type in TABLES:
            steps.append(_step(maker_of(made), beam_internals.label_of(made)))
        return above

    list(context.origins(rows, visit))
    _give_notice([step for step in steps if not _Trial(step).judge()])


def untyped_steps(rows: beam.PCollection) -> list[Step]:
    """Returns the steps just above these rows whose input has no known type, the last one first."""
    steps = []
    while len(above := inputs_of(rows)) == 1 and above[0].element_type not in TABLES:
        maker = maker_of(rows)
        if beam_internals.is_predicate(maker) or _is_unasked(rows):
            steps.append(_step(maker, beam_internals.label_of(rows)))
        elif not _has_batch_hint(maker):
            above = inputs_through(rows, *context.KEEP_ELEMENTS)
        if len(above) != 1:
            break
        (rows,) = above
    return steps


def check_untyped_steps(steps: list[Step]) -> None:
    """Tries the `untyped_steps`, once a batch has come out of them, as far as they get batches."""
    unclear = []
    for step in steps:
        trial = _Trial(step)
        if not (step.is_predicate or trial.is_passed_on or trial.is_used_as_arrow):
            break
        # A comparison is right in a step that gets rows or data frames, and makes batches of them.
        trial.is_compared &= trial.is_passed_on
        if not trial.judge():
            unclear.append(step)
    _give_notice(unclear)


def _step(transform: beam.ParDo, label: str) -> Step:
    outputs_for = beam_internals.trial_function(transform)
    return Step(label, outputs_for, beam_internals.is_predicate(transform))


def _is_unasked(made: beam.PCollection) -> bool:
    """Whether a user's step made this, and neither the step nor its reader asks for batches."""
    maker = maker_of(made)
    if not beam_internals.runs_user_code(maker) or _has_batch_hint(maker):
        return False
    sources = context.row_sources(made)
    return not (sources and all(source.asked_for_batches for source in sources))


def _has_batch_hint(transform: beam.PTransform) -> bool:
    hints = transform.get_type_hints().input_types
    return bool(hints and hints[0]) and hints[0][0] in TABLES


def _give_notice(unclear: list[Step]) -> None:
    if unclear:
        report(
            f"{', '.join(step.label for step in unclear)} may be meant for rows, but {_ADVICE}. "
            "If batches are meant, pass ReadPairs(batched=True) or hint the input as pa.RecordBatch"
        )


class _Trial:
    """Calls a step on a stand-in batch, and records what the step did with it."""

    def __init__(self, step: Step) -> None:
        self.step = step
        self.is_read = self.is_compared = self.is_used_as_arrow = self.is_passed_on = False
        batch = _Batch(self)
        with contextlib.suppress(Exception):  # Most real uses of the stand-in fail.
            self.is_passed_on = any(output is batch for output in step.outputs_for(batch))

    def judge(self) -> bool:
        """Raises or warns if the step tests a row. Returns whether the trial was conclusive."""
        if self.is_compared and self.step.is_predicate:
            raise DpsetError(f"{self.step.label} takes a column for one value, but {_ADVICE}")
        if self.is_compared:
            warn(f"{self.step.label} compares a column, and may be meant for rows; {_ADVICE}")
        return self.is_compared or self.is_used_as_arrow or (self.is_passed_on and not self.is_read)


class _Batch:
    """Stands for a batch. It gives out columns, and fails at any other use."""

    __class__ = pa.RecordBatch  # A function for both rows and batches may ask `isinstance`.

    def __init__(self, trial: _Trial) -> None:
        self._trial = trial

    def __getitem__(self, name: object) -> "_Column":
        self._trial.is_read = True
        return _Column(self._trial, name)

    def __iter__(self) -> Iterator["_Column"]:
        return iter([self["user"], self["item"]])

    def __len__(self) -> int:
        self._trial.is_used_as_arrow = True
        raise TypeError

    def __getattr__(self, name: str) -> Any:
        self._trial.is_used_as_arrow |= hasattr(pa.RecordBatch, name)
        raise AttributeError(name)


class _Column:
    """Stands for a column. Like a real one, it is true, and equals and contains no plain value."""

    def __init__(self, trial: _Trial, name: object) -> None:
        self._trial = trial
        self._name = name

    def __eq__(self, other: object) -> bool:
        self._trial.is_compared |= not isinstance(other, _Column | pa.Array | pa.ChunkedArray)
        return False

    __contains__ = __eq__

    def __hash__(self) -> int:
        self._trial.is_compared = True
        return 0

    def __bool__(self) -> bool:
        # `if batch["user"]:` is a fair test for an empty batch, unlike `if row["consent"]:`.
        is_id = self._name in ("user", "item")
        self._trial.is_compared |= self._trial.step.is_predicate or not is_id
        return True

    def __str__(self) -> str:
        self._trial.is_compared |= self._trial.step.is_predicate  # Other steps may only log it.
        return "[]"

    def __getattr__(self, name: str) -> Any:
        self._trial.is_used_as_arrow |= hasattr(pa.Array, name)
        raise AttributeError(name)
