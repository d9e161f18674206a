import math

import numpy as np
import pytest

from dpset_beam import Plan, encode
from dpset_beam._ids import hashing
from dpset_beam._ids.conversion import item_ids
from dpset_beam._kernels import grid
from dpset_beam._records.record_format import Records, serialized
from dpset_beam._records.solutions import SolutionTable
from tests import oracle

PLANS = [
    *(Plan(epsilon) for epsilon in (0, math.log(3), 3, 12)),
    *(Plan(epsilon, within=0.02) for epsilon in (0.5, 3, 20)),
]


def check_against_the_oracle(records, count):
    parsed, items = Records.parse(serialized(records)), [str(i) for i in range(count)]
    owners = np.arange(len(records))[::-1]
    table, digests = SolutionTable.of(parsed, None), hashing.digests(item_ids(items))
    answers = table.answer_all(owners, parsed.users.take(owners), digests)
    assert answers.tolist() == [list(oracle.decode(records[i], items)) for i in owners]


@pytest.fixture
def rests(monkeypatch):
    """The rows that each call left to the general reader."""
    answer, seen = grid.answer_short, []
    monkeypatch.setattr(grid, "answer_short", lambda *a: seen.append(answer(*a)) or seen[-1])
    return seen


@pytest.mark.parametrize("count", [1, 8, 9, 16, 17, 33])
def test_any_mixture_of_records_and_any_number_of_items(count):
    records = [encode(range(0, size, 2), plan) for plan in PLANS for size in (0, 20, 900)]
    records.insert(5, encode(range(9), Plan(3, max_items=9, mechanism="vandermonde")))
    check_against_the_oracle(records, count)


def test_every_width_up_to_the_band_is_short_and_no_other(rests):
    records = [encode(range(size), Plan(3, max_items=size)) for size in range(1, 300, 4)]
    widths = np.array([len(record.solution) // record.bits for record in records])[::-1]
    assert set(range(3, 35)) <= set(widths)
    check_against_the_oracle(records, 20)
    assert rests[0].tolist() == np.flatnonzero(widths > 32).tolist()
