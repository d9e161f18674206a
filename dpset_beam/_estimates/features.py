"""Each user's answers over a catalogue, as a vector to train on."""

import json
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from dpset_beam._estimates.catalogue import Catalogue
from dpset_beam._estimates.population import Respondents
from dpset_beam._records.debiasing import Debiasing


def vectors(
    catalogue: Catalogue, asked: Respondents, *, debias: bool
) -> Iterator[tuple[pa.Array, np.ndarray]]:
    """Some users at a time, with a row of features for each."""
    debiasing = Debiasing(asked.records) if debias else None
    for run, answers in catalogue.answers(asked, width=len(catalogue)):
        own = asked.owners[run]
        values = debiasing.apply(answers, own, np.float32) if debiasing else answers.view(np.uint8)
        yield asked.users[run], catalogue.as_listed(values)


def as_batch(users: pa.Array, matrix: np.ndarray) -> pa.RecordBatch:
    rows = pa.FixedSizeListArray.from_arrays(matrix.ravel(), matrix.shape[1])
    return pa.record_batch([users, rows], names=["user", "features"])


def schema(names: pa.Array, *, debias: bool) -> pa.Schema:
    """That of a whole table of features. Its metadata lists the items, if they are text."""
    vector = pa.list_(pa.float32() if debias else pa.uint8(), len(names))
    is_text = pa.types.is_large_string(names.type)
    metadata = {"items": json.dumps(names.to_pylist())} if is_text else None
    return pa.schema({"user": pa.large_string(), "features": vector}, metadata)
