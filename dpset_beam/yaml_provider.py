"""The transforms as Beam YAML needs them: plain settings, and rows with a schema in and out.

pipelines/yaml/provider.yaml gives them their names. Users copy that file, so this module's path
and its three functions are public.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa

from dpset_beam._errors import MasterKeyError
from dpset_beam._ids.secret_keys import KeyEnv, KeyReference
from dpset_beam._inputs import InputFormat
from dpset_beam._periods.periods import Periods
from dpset_beam._plans.plan import Plan
from dpset_beam._release.exclusion import in_both_spellings
from dpset_beam._release.roles import JobPath, Role
from dpset_beam._transforms.decode.decode_queries import DecodeQueries
from dpset_beam._transforms.encode.encode_sets import EncodeSets
from dpset_beam._transforms.graph import guards
from dpset_beam._transforms.io.read_pairs import ReadUsers
from dpset_beam._transforms.io.write_encodings import WriteEncodings


class _RecordRow(NamedTuple):
    user: str
    encoding: bytes


beam.coders.registry.register_coder(_RecordRow, beam.coders.RowCoder)


@beam.ptransform_fn
def encode_sets(
    rows: beam.PCollection,
    *,
    epsilon: float,
    max_items: int | None = None,
    bits: int | None = None,
    within: float | None = None,
    truncate: bool = False,
    mechanism: str = "band",
    user_column: str = "user",
    item_column: str = "item",
    key_file: str | None = None,
    key_env: str | None = None,
    noise_key_file: str | None = None,
    ledger: str | None = None,
    budget: float | None = None,
    pools: int | None = None,
    users: str | None = None,
    max_unlisted: float | None = None,
    strict: bool = False,
    exclude_users: str | None = None,
    periods: dict[str, Any] | None = None,
) -> beam.PCollection:
    """Releases one row for each user, with the fields `user` and `encoding`.

    `users` is the path of a public roster, and `exclude_users` that of a list of opt-outs, as for
    `dpset encode`. `periods` has the arguments of `Periods`, and needs `write_encodings` next.
    """
    roster = None
    if users is not None:
        guards.guard(rows.pipeline, JobPath("users", Role.ROSTER, users))
        roster = rows.pipeline | ReadUsers(users, InputFormat(user_column), strict)
    excluded = None
    if exclude_users is not None:
        guards.guard(rows.pipeline, JobPath("exclude_users", Role.INPUT, exclude_users))
        read = ReadUsers(exclude_users, InputFormat(user_column, trim=False), strict)
        # These rows are taken exactly, but a stray space in the file must not void an opt-out.
        excluded = rows.pipeline | "Read excluded" >> read | beam.Map(in_both_spellings)
    plan = Plan(
        epsilon,
        max_items=max_items,
        bits=bits,
        within=within,
        truncate=truncate,
        mechanism=mechanism,
        pools=pools,
    )
    batches = rows | EncodeSets(
        plan,
        key=_master_key(key_file, key_env),
        noise_key=noise_key_file,
        user_column=user_column,
        item_column=item_column,
        batched=True,
        ledger=ledger,
        budget=budget,
        users=roster,
        max_unlisted=max_unlisted,
        strict=strict,
        exclude_users=excluded,
        periods=None if periods is None else Periods(**periods),
    )
    if periods is not None:
        return batches
    return batches | beam.FlatMap(_record_rows).with_output_types(_RecordRow)


@beam.ptransform_fn
def write_encodings(
    records: beam.PCollection,
    *,
    path: str,
    overwrite: bool = False,
    append: bool = False,
    skip_existing: bool = False,
) -> beam.PCollection:
    """Writes rows with an `encoding` field as a store, then emits one row with its `path`."""
    written = records | WriteEncodings(
        path, overwrite=overwrite, append=append, skip_existing=skip_existing
    )
    return written | beam.Map(lambda store: beam.Row(path=str(store)))


@beam.ptransform_fn
def decode_queries(
    queries: beam.PCollection,
    *,
    encodings: str,
    user_column: str = "user",
    item_column: str = "item",
    key_file: str | None = None,
    key_env: str | None = None,
    last: int | None = None,
    start: str | None = None,
    end: str | None = None,
) -> beam.PCollection:
    """Adds the field `member` to each query, from the store or timeline at the path `encodings`."""
    window: dict[str, Any] = {"last": last, "start": start, "end": end}
    key = _master_key(key_file, key_env)
    return queries | DecodeQueries(
        encodings, key=key, user_column=user_column, item_column=item_column, **window
    )


def _master_key(key_file: str | None, key_env: str | None) -> KeyReference:
    if key_file is not None and key_env is not None:
        raise MasterKeyError("give key_file or key_env, not both")
    return key_file if key_env is None else KeyEnv(key_env)


def _record_rows(batch: pa.RecordBatch) -> Iterator[_RecordRow]:
    yield from map(_RecordRow, batch["user"].to_pylist(), batch["encoding"].to_pylist())
