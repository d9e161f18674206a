"""Compiles every kernel ahead of time, for `dpset warm-up`.

Numba keeps the machine code in NUMBA_CACHE_DIR, so an image that runs this starts its workers warm.
The code is for one kind of CPU: set NUMBA_CPU_NAME and NUMBA_CPU_FEATURES alike in the build and
on the workers, or a worker with another CPU compiles anew.
"""

import numpy as np
import pyarrow as pa

from dpset_beam._ids import hashing
from dpset_beam._ids.conversion import buffers, item_ids, user_ids
from dpset_beam._ids.routing import PER_USER, Pools
from dpset_beam._kernels import digits
from dpset_beam._mechanisms.sets import Sets
from dpset_beam._plans.plan import Plan
from dpset_beam._records.compact import CompactPartition
from dpset_beam._records.decoder import decode
from dpset_beam._records.encoder import encode_sets
from dpset_beam._records.joins import RoutedQueries
from dpset_beam._records.record_format import Records
from dpset_beam._records.solutions import SolutionTable


def compile_kernels() -> None:
    """Encodes and queries made-up sets in every way that reaches another kernel."""
    key, users = bytes(32), user_ids(["a", "b"] * 1000)
    digests = hashing.digests(item_ids([*range(len(users) - 1), "long" * 1000]))
    sets = Sets.group(users, None, digests)
    digits.decode(*buffers(users))
    for plan in (
        Plan(3),
        Plan(3, within=0.02),
        Plan(3, max_items=900, truncate=True, mechanism="vandermonde"),
    ):
        encodings = pa.concat_arrays([batch["encoding"] for batch in encode_sets(sets, plan, key)])
        records = Records.parse(encodings)
        SolutionTable.of(records, key).answer_all(np.arange(len(sets)), sets.users, digests)
        packed = CompactPartition(records, key)
        RoutedQueries(PER_USER, users, digests).join([packed].__getitem__, 1)
        packed.contains(b"a", Pools(1).one_query(b"a", b"item")[1])
        Pools(1).digests(users, digests)
        decode(packed.record(b"a") or b"", ["item"], key=key)
