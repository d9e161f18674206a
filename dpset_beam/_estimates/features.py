"""Each user's answers over a catalogue, as a vector to train on."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from dpset_beam._errors import DpsetError
from dpset_beam._estimates.answers import Answers
from dpset_beam._estimates.catalogue import Catalogue


def vectors(catalogue: Catalogue, answers: Answers, *, debias: bool) -> np.ndarray:
    """Returns a row of features for each user of some answers."""
    values = answers.debiased(np.float32) if debias else answers.members.view(np.uint8)
    return catalogue.as_listed(values)


def in_batches(
    catalogue: Catalogue, answers: Iterable[Answers], size: int, *, debias: bool
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yields users and their rows of features, `size` at a time until the last batch."""
    users, rows, held = [], [], 0
    for some in answers:
        ids, matrix = _as_numpy(some.users), vectors(catalogue, some, debias=debias)
        while len(ids):
            taken = min(size - held, len(ids))
            users.append(ids[:taken])
            rows.append(matrix[:taken])
            ids, matrix, held = ids[taken:], matrix[taken:], held + taken
            if held == size:
                yield np.concatenate(users), np.concatenate(rows)
                users, rows, held = [], [], 0
    if held:
        yield np.concatenate(users), np.concatenate(rows)


def as_sparse(catalogue: Catalogue, answers: Iterable[Answers]) -> tuple[np.ndarray, Any]:
    """Returns all users, and their answers as a SciPy matrix in CSR form."""
    try:
        from scipy import sparse
    except ImportError:
        raise DpsetError("`sparse=True` needs SciPy; run: pip install scipy") from None
    users, rows = [np.empty(0, object)], [sparse.csr_array((0, len(catalogue)), dtype=bool)]
    for some in answers:
        users.append(_as_numpy(some.users))
        rows.append(sparse.csr_array(catalogue.as_listed(some.members)))
    # Floats, since products of small integers would overflow in silence.
    return np.concatenate(users), sparse.vstack(rows, "csr", np.float32)


def _as_numpy(users: pa.Array) -> np.ndarray:
    return users.to_numpy(zero_copy_only=False)


def as_batch(users: pa.Array, matrix: np.ndarray) -> pa.RecordBatch:
    rows = pa.FixedSizeListArray.from_arrays(matrix.ravel(), matrix.shape[1])
    return pa.record_batch([users, rows], names=["user", "features"])


def schema(names: pa.Array, *, debias: bool) -> pa.Schema:
    """Returns the schema of a table of features. Its metadata lists the items, if they are text."""
    vector = pa.list_(pa.float32() if debias else pa.uint8(), len(names))
    is_text = pa.types.is_large_string(names.type)
    metadata = {"items": json.dumps(names.to_pylist())} if is_text else None
    return pa.schema({"user": pa.large_string(), "features": vector}, metadata)
