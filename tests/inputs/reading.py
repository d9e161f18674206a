"""Short ways to write a file and read it back."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dpset_beam._errors import InputError
from dpset_beam._inputs import InputFormat, find_files, read_pairs, splits
from dpset_beam._inputs.options import PAIR
from dpset_beam._inputs.source import Source


def save(folder, content, name="in.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, dict):
        pq.write_table(pa.table(content), path, row_group_size=100)
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def rows_of(batches):
    return [(row["user"], row["item"]) for batch in batches for row in batch.to_pylist()]


def pairs(path, *, keep_missing=False, counts=None, rejects=None, **format):
    format = InputFormat(**format)
    return rows_of(
        read_pairs(path, format, keep_missing=keep_missing, counts=counts, rejects=rejects)
    )


def whole_split(path, **format):
    return splits.whole(0, Source(find_files(path)[0], InputFormat(**format), PAIR))


def final_splits(path, **format):
    aligned = [splits.align(split) for split in splits.cut(whole_split(path, **format))]
    return list(splits.resolve(reversed(aligned)))


def refusal(path, **options):
    """The error's message, once it is clear that neither it nor its causes say "secret"."""
    with pytest.raises(InputError) as caught:
        pairs(path, **options)
    error = caught.value
    while error:
        assert "secret" not in repr(error)
        error = error.__cause__ or error.__context__
    return str(caught.value)
