"""The short paths for one query, held against the bulk path."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpset_beam import InputError, Plan, decode, encode
from dpset_beam._ids import hashing, plain
from dpset_beam._ids.conversion import item_ids, user_ids
from dpset_beam._ids.routing import PER_USER
from dpset_beam._records.compact import CompactPartition
from dpset_beam._records.joins import RoutedQueries
from dpset_beam._records.record_format import Records, serialized
from tests.support import KEY

# Small ε makes half of all answers yes, so that a wrong reading shows.
PLANS = [
    Plan(0),
    Plan(0.3),
    Plan(0.3, bits=16, max_items=400),
    Plan(0.3, within=0.02),
    Plan(0.3, within=0.001, max_items=1500),
    Plan(0.3, max_items=5, mechanism="vandermonde"),
]
# Around the ends of a vector, a BLAKE3 block and a chunk.
LENGTHS = st.sampled_from([0, 31, 32, 33, 63, 64, 65, 128, 1023, 1024, 1025, 5000])
TEXTS = st.text() | LENGTHS.map("x".__mul__) | st.sampled_from(["plumless", "buckeroo"])
IDS = TEXTS | st.binary() | st.integers()
thorough = settings(max_examples=150, deadline=None)


@thorough
@given(
    st.dictionaries(TEXTS, st.sampled_from(PLANS), max_size=4),
    st.lists(TEXTS, max_size=2),
    st.lists(IDS, min_size=1, max_size=5),
    st.sampled_from([None, KEY]),
)
def test_one_query_is_answered_as_in_bulk(plans, strangers, items, key):
    records = {user: encode(items[:2], plan, user=user, key=key) for user, plan in plans.items()}
    parsed, ids = Records.parse(serialized(records.values())), item_ids(items)
    packed = CompactPartition(parsed, key)
    assert not packed._odd
    for user in [*records, *strangers]:
        users = user_ids([user] * len(items))
        answers, known = RoutedQueries(PER_USER, users, hashing.digests(ids)).join(
            lambda _: packed, 1
        )
        expected = pa.array(answers, mask=~known).to_pylist()
        assert known.tolist() == [user in records] * len(items)
        assert [packed.contains(user.encode(), item) for item in ids.to_pylist()] == expected
        if user in records:
            assert packed.record(user.encode()) == records[user]
            assert decode(records[user], items, key=key).tolist() == expected
            assert decode(records[user], ids, key=key).tolist() == expected
        else:
            assert packed.record(user.encode()) is None


def test_a_packed_record_keeps_fields_that_we_do_not_know():
    usual, longer = (encode([1], Plan(1), user=user).SerializeToString() for user in "ab")
    longer += b"\xa0\x06\x07"
    packed = CompactPartition(Records.parse(serialized([usual, longer])), None)
    assert [packed.record(user).SerializeToString() for user in (b"a", b"b")] == [usual, longer]


@thorough
@given(st.lists(IDS | st.none() | st.booleans() | st.floats() | st.just("\ud800"), max_size=3))
def test_plain_ids_are_those_of_the_full_conversion(values):
    if (ids := plain.few_plain(values)) is not None:
        assert plain.as_array(ids, pa.large_binary()).equals(item_ids(values))


@pytest.mark.parametrize("items", [[True], [None], ["\ud800"], [1.5], "text", [np.bool_(1)]])
def test_the_short_path_refuses_what_the_bulk_path_does(items):
    with pytest.raises(InputError):
        decode(encode([], Plan(1)), items)
