"""From sets to records."""

from collections.abc import Iterator

import pyarrow as pa

from dpset_beam import _spans, _threads
from dpset_beam._errors import DpsetError
from dpset_beam._ids import hashing, plain
from dpset_beam._ids.conversion import Ids, item_ids, require_present, user_ids
from dpset_beam._ids.secret_keys import KeyReference, resolved_key
from dpset_beam._mechanisms import release
from dpset_beam._mechanisms.noise import NoiseKey
from dpset_beam._mechanisms.sets import Sets
from dpset_beam._mechanisms.versions import mechanism_of
from dpset_beam._plans.plan import Plan
from dpset_beam._records import record_format
from dpset_beam.set_encoding_pb2 import SetEncoding

# Users are encoded in runs of about this much working memory, which stays in the CPU's cache.
_RUN_BYTES = 2**23
_BYTES_AN_ITEM = 96


def encode(
    items: Ids, plan: Plan, *, user: str | bytes | int = "", key: bytes | KeyReference = None
) -> SetEncoding:
    """Releases one user's set. Each call draws fresh noise, and spends ε again.

    Nothing is trimmed. A call has a fixed cost, so use `encode_table` for many users.


    Args:
        items: Text, bytes or integers, in a list, NumPy array or Arrow array. Repeats count once,
            and 1, "1" and b"1" are one item.
        plan: The privacy and size settings.
        user: The id that the record is published under.
        key: A master key that queries will then need: its 32 bytes, or a reference such as a
            `KeyFile` or its path. By default anyone can query.
    """
    plan, key = checked_plan(plan), resolved_key(key)
    if plan.pools:
        raise DpsetError("a pool holds the pairs of many users; use encode_table or EncodeSets")
    sets = Sets.of_one_user(_ids([user], "user"), _ids(items, "item"))
    return SetEncoding.FromString(_encodings(sets, plan, key)[0].as_py())


def encode_sets(
    sets: Sets, plan: Plan, key: bytes | None, noise_key: NoiseKey | None = None
) -> Iterator[pa.RecordBatch]:
    """One record for each user, in the users' order."""
    check_sizes(sets, plan)
    weights = _BYTES_AN_ITEM * (sets.sizes + 4) + 4 * plan.solution_bytes(0)

    def encode_run(run: slice) -> pa.RecordBatch:
        some = sets[run]
        return record_format.as_batch(some.users, _encodings(some, plan, key, noise_key))

    yield from _threads.ordered_map(encode_run, _spans.runs(weights, _RUN_BYTES))


def checked_plan(plan: object) -> Plan:
    if not isinstance(plan, Plan):
        raise DpsetError(f"expected a Plan, such as Plan(epsilon=3), not {type(plan).__name__}")
    return plan


def check_sizes(sets: Sets, plan: Plan) -> None:
    """Refuses a set that is too large for the plan, before any record is made."""
    release.check_sizes(sets, mechanism_of(plan))


def _ids(values: Ids, role: str) -> pa.Array:
    if ids := plain.few_plain(values):
        return plain.as_array(ids, pa.large_string() if role == "user" else pa.large_binary())
    return require_present(user_ids(values) if role == "user" else item_ids(values), role)


def _encodings(
    sets: Sets, plan: Plan, key: bytes | None, noise_key: NoiseKey | None = None
) -> pa.LargeBinaryArray:
    salts, solutions = release.release(sets, mechanism_of(plan), key, noise_key)
    return record_format.serialize(plan, hashing.key_id(key), sets.users, salts, solutions)
