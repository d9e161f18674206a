"""Each user's answers over a catalogue, as a vector to train on."""

import json

import numpy as np
import pyarrow as pa

from dpset_beam._estimates.answers import Answers
from dpset_beam._estimates.catalogue import Catalogue


def vectors(catalogue: Catalogue, answers: Answers, *, debias: bool) -> np.ndarray:
    """Returns a row of features for each user of some answers."""
    values = answers.debiased(np.float32) if debias else answers.members.view(np.uint8)
    return catalogue.as_listed(values)


def as_batch(users: pa.Array, matrix: np.ndarray) -> pa.RecordBatch:
    rows = pa.FixedSizeListArray.from_arrays(matrix.ravel(), matrix.shape[1])
    return pa.record_batch([users, rows], names=["user", "features"])


def schema(names: pa.Array, *, debias: bool) -> pa.Schema:
    """Returns the schema of a table of features. Its metadata lists the items, if they are text."""
    vector = pa.list_(pa.float32() if debias else pa.uint8(), len(names))
    is_text = pa.types.is_large_string(names.type)
    metadata = {"items": json.dumps(names.to_pylist())} if is_text else None
    return pa.schema({"user": pa.large_string(), "features": vector}, metadata)
