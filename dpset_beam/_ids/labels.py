"""Reads the labels that put users in groups. Equal values are one label, as are missing ones."""

import contextlib
import decimal
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpset_beam._errors import InputError
from dpset_beam._ids import cells, trimming
from dpset_beam._ids.conversion import Column, decoded, holds_objects, is_missing, is_text


def typed(by: Any) -> pa.Array:
    """Returns the labels in their own type if Arrow can sort it, and otherwise as text."""
    if isinstance(by, str | bytes | dict) or not isinstance(by, Iterable) or hasattr(by, "columns"):
        raise InputError('by= takes a label for each user; pass one column, such as table["city"]')
    labels = _column(by)
    if not isinstance(labels, list) and not is_text(labels.type):
        with contextlib.suppress(pa.ArrowException):
            if pa.types.is_floating(labels.type):  # Adding 0 turns -0.0 into 0.0.
                zero = pa.scalar(0, labels.type)
                labels = trimming.without(pc.add(labels, zero), np.isnan(labels))
            if labels[:1].unique().sort().type.num_fields == 0:
                return labels
    return trimming.trimmed(as_text(labels))


def as_text(labels: Column) -> pa.LargeStringArray:
    """Returns the text of each label. It is not yet trimmed."""
    if not isinstance(labels, list) and is_text(labels.type):
        return decoded(labels)
    seen: dict[Any, str] = {}  # Equal objects may print differently, as by their address.

    def text(label: Any) -> str | None:
        if is_missing(label):
            return None
        with contextlib.suppress(TypeError):
            return seen.setdefault((type(label), label), _text(label))
        return _text(label)

    return pa.array(map(text, cells.as_values(labels)), pa.large_string())


def _column(by: Any) -> Column:
    """Leaves objects of several types in a list, since Arrow would convert them to the first."""
    dtype = getattr(by, "dtype", None)
    if (dtype is None and not isinstance(by, pa.Array | pa.ChunkedArray)) or holds_objects(dtype):
        by = [None if is_missing(label) else label for label in by]
        if len(kinds := {*map(type, by)} - {type(None)}) > 1 and kinds != {int, float}:
            return by
    with contextlib.suppress(TypeError, OverflowError, pa.ArrowException):
        is_arrow = hasattr(by, "__arrow_c_stream__")
        labels = pa.chunked_array(by if is_arrow else [pa.array(by, from_pandas=True)])
        labels = decoded(labels.combine_chunks())
        # pandas' bins and periods print better as they were.
        if dtype is None or not isinstance(labels.type, pa.ExtensionType):
            return labels
    return list(by)


def _text(label: Any) -> str:
    if isinstance(label, bool | np.bool_):
        return str(label).lower()
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    if isinstance(label, float | np.floating | decimal.Decimal) and math.isfinite(label):
        if label == int(label):
            return str(int(label))
        return str(label.normalize() if isinstance(label, decimal.Decimal) else label)
    return str(label)
