"""`Timeline`: windows of a timeline's periods, and what happens to the timeline under them."""

import datetime
import itertools
import pickle
import shutil
import threading

import numpy as np
import pyarrow as pa
import pytest

from dpset_beam import (
    DpsetError,
    InputError,
    MasterKeyError,
    Periods,
    Plan,
    Store,
    StoreError,
    Timeline,
    encode_table,
    remove_users,
)
from dpset_beam._store import live, partition, partition_counts
from tests.emulators import on
from tests.feeds import EXACT, POOLED, add_week, week
from tests.support import KEY

NEVER = 10**6
USERS, ITEMS = ["ada", "bo", "cy", "di"], ["tea", "jam", "oil"]
QUERIES = list(itertools.product(USERS, ITEMS))
WEEKS = [
    [("ada", "tea"), ("bo", "tea")],
    [("ada", "jam"), ("bo", "tea")],
    [("cy", "oil")],
]


@pytest.fixture
def feed(tmp_path):
    """Each week's roster is its own users."""
    for number, pairs in enumerate(WEEKS):
        add_week(tmp_path / "feed", number, pairs)
    return tmp_path / "feed"


def yeses(timeline):
    answers = timeline.decode(*zip(*QUERIES, strict=True)).to_pylist()
    assert answers == [timeline.contains(*query) for query in QUERIES]
    return {query for query, answer in zip(QUERIES, answers, strict=True) if answer}


def estimates(table):
    return table["estimate"].to_numpy().round().tolist()


def test_a_window_answers_yes_if_any_period_does(feed):
    for first, end in itertools.combinations(range(4), 2):
        timeline = Timeline(feed, start=week(first), end=str(week(end)))
        assert timeline.periods == list(map(week, range(first, end)))
        assert yeses(timeline) == set(itertools.chain(*WEEKS[first:end]))
    timeline = Timeline(feed, last=2)
    assert [timeline.contains(user, "oil") for user in USERS] == [False, False, True, None]
    assert timeline.decode([" ada", None], ["jam ", "jam"]).to_pylist() == [True, None]
    assert repr(timeline) == (
        f"<Timeline '{feed}': 2 period(s) from {week(1)}, epsilon={EXACT.epsilon} for one event>"
    )


def test_estimates_count_each_user_once_whichever_rosters_list_them(feed, caplog):
    timeline = Timeline(feed, last=3)
    assert estimates(timeline.counts(ITEMS)) == [2, 1, 1]
    assert estimates(timeline.joint_count(["tea", "jam"])) == [1]
    assert estimates(timeline.any_count(["jam", "oil"])) == [2]
    vectors = dict(zip(*timeline.features(ITEMS).to_pydict().values(), strict=True))
    assert vectors == {"ada": [1, 1, 0], "bo": [1, 0, 0], "cy": [0, 0, 1]}
    assert sorted(timeline.audience("tea", min_probability=0.9)["user"].to_pylist()) == USERS[:2]
    caplog.clear()
    grouped = timeline.counts(["tea"], users=[*USERS, "ada"], by=list("xxyyy"))
    assert (grouped["group"].to_pylist(), estimates(grouped)) == (["x", "y"], [2, 1])
    assert "1 of the 4 listed users have no record" in caplog.text


def test_periods_may_differ_in_plan_pools_and_partitions(tmp_path, monkeypatch):
    users = [f"u{number}" for number in range(300)]
    plans = [POOLED, Plan(20, within=0.5, pools=7), EXACT, EXACT]
    for number, plan in enumerate(plans):
        monkeypatch.setattr(partition_counts, "_pieces", lambda *_, count=2 * number + 1: count)
        add_week(tmp_path, number, [(user, "tea") for user in users[number::5]], plan)
    timeline = Timeline(tmp_path, last=4, cache_bytes=0)
    assert timeline.decode(users, ["tea"] * 300).to_pylist() == [n % 5 < 4 for n in range(300)]
    assert estimates(timeline.counts(["tea", "jam"], users=users)) == [240, 0]
    with pytest.raises(InputError, match="list them"):
        timeline.counts(["tea"])
    assert estimates(Timeline(tmp_path, last=2).counts(["tea"])) == [120]


def test_debiased_values_and_rates_follow_from_the_periods(tmp_path):
    plans, users = [Plan(1, pools=2), Plan(3, pools=1), Plan(2)], list(map(str, range(50)))
    for number, plan in enumerate(plans):
        add_week(tmp_path, number, [(user, "tea") for user in users[number::2]], plan)
    timeline, lacks = Timeline(tmp_path, last=3), 1
    for number, plan in enumerate(plans):
        answers = Store(tmp_path / str(week(number))).decode(users, ["tea"] * 50)
        answers = answers.cast(pa.float64()).to_numpy(zero_copy_only=False)
        positives, negatives = plan.false_positive_rate, plan.false_negative_rate
        lacks *= 1 - np.nan_to_num((answers - positives) / (1 - positives - negatives))
    values = timeline.decode(users, ["tea"] * 50, debias=True).to_numpy()
    assert values == pytest.approx(1 - lacks)
    vectors = timeline.features(["tea"], debias=True, users=users).to_pydict()
    assert dict(zip(*vectors.values(), strict=True)) == {
        user: [pytest.approx(value, abs=1e-5)] for user, value in zip(users, values, strict=True)
    }
    assert timeline.counts(["tea"], users=users)["estimate"][0].as_py() == pytest.approx(
        sum(values)
    )
    no = [1 - plan.false_positive_rate for plan in plans]
    assert (timeline.epsilon, timeline.false_positive_rate) == (
        None,
        pytest.approx(1 - np.prod(no)),
    )
    assert timeline.false_negative_rate == pytest.approx(
        plans[0].false_negative_rate * no[1] * no[2]
    )


@pytest.mark.parametrize(
    ("window", "fault"),
    [
        ({}, f"choose a window.*from {week(0)} until {week(3)}"),
        ({"last": 4}, f"{week(-1)}, which was never released. It has weeks in UTC: from {week(0)}"),
        ({"start": week(2), "end": week(4)}, f"{week(3)}, which was never released"),
        ({"start": week(3)}, "must come before"),
        ({"start": week(1), "end": week(1)}, "must come before"),
        ({"start": week(0) + datetime.timedelta(1)}, f"the nearest are {week(0)} and {week(1)}"),
        ({"start": ""}, "is a plain date"),
        ({"end": week(1)}, "needs `start=`"),
        ({"last": 1, "start": week(0)}, "either"),
        *(({"last": last}, "1 or more") for last in (0, -1, 1.5, "2", True)),
    ],
)
def test_a_window_that_cannot_be_is_refused(feed, window, fault):
    with pytest.raises(DpsetError, match=fault):
        Timeline(feed, **window)


def test_stores_and_timelines_are_not_taken_for_each_other(feed):
    with pytest.raises(StoreError, match="is a timeline"):
        Store(feed)
    for window in {}, {"last": 1}:
        with pytest.raises(StoreError, match="not a timeline"):
            Timeline(feed / str(week(0)), **window)


def test_a_gap_is_not_passed_over(feed):
    add_week(feed, 4, [("ada", "oil")])
    with pytest.raises(StoreError, match=f"lacks the period {week(3)}"):
        Timeline(feed, last=2)


@on("local", "s3")
def test_the_newest_periods_move_on_and_a_dropped_one_stops_a_range(root):
    for number in 0, 1:
        add_week(root, number, WEEKS[number])
    newest, since, fixed = (
        Timeline(root, refresh_seconds=0, **window)
        for window in ({"last": 2}, {"start": week(1)}, {"start": week(0), "end": week(2)})
    )
    assert yeses(newest) == yeses(fixed) == {*WEEKS[0], *WEEKS[1]}
    add_week(root, 2, WEEKS[2], keep=2)
    assert yeses(newest) == yeses(since) == {*WEEKS[1], *WEEKS[2]}
    with pytest.raises(StoreError, match=f"{week(0)}, which was dropped"):
        fixed.contains("ada", "tea")
    assert not fixed._live.snapshot._cache.held


def test_a_period_that_is_dropped_before_it_is_loaded_moves_the_window_at_once(feed):
    timeline = Timeline(feed, last=3, refresh_seconds=NEVER)
    add_week(feed, 3, [("di", "oil")], keep=3)
    assert yeses(timeline) == {*WEEKS[1], *WEEKS[2], ("di", "oil")}


def test_an_erasure_reaches_old_periods_and_reloads_nothing_else(feed):
    timeline = Timeline(feed, last=3, refresh_seconds=0)
    assert timeline.contains("ada", "tea")
    untouched = timeline._snapshot.stores[2]._partition(0)
    remove_users(feed, ["ada"])
    assert (timeline.contains("ada", "tea"), estimates(timeline.counts(ITEMS))) == (None, [1, 0, 1])
    assert timeline._snapshot.stores[2]._partition(0) is untouched


def test_an_estimate_outlasts_erasures(tmp_path, monkeypatch):
    users = list(map(str, range(200)))
    for number in range(3):
        add_week(tmp_path, number, [(user, "tea") for user in users])
    timeline, load = Timeline(tmp_path, last=3, refresh_seconds=NEVER), partition.PartitionFile.load

    def interrupted(file):
        loaded = load(file)
        with monkeypatch.context() as patch:
            patch.setattr(partition.PartitionFile, "load", load)
            remove_users(tmp_path, [users.pop()])
        return loaded

    monkeypatch.setattr(partition.PartitionFile, "load", interrupted)
    assert estimates(timeline.counts(["tea"])) == [199]


def test_a_period_that_is_deleted_by_hand_stops_the_window(feed):
    timeline = Timeline(feed, last=3)
    assert timeline.contains("ada", "tea")
    shutil.rmtree(feed / str(week(0)))
    assert not timeline.refresh()
    for call in lambda: timeline.contains("ada", "tea"), lambda: Timeline(feed, last=3):
        with pytest.raises(StoreError, match="is missing"):
            call()


def test_one_thread_follows_all_periods_until_the_window_is_closed(feed):
    before = set(threading.enumerate())
    with Timeline(feed, last=3) as timeline:
        assert yeses(timeline)
        (thread,) = (t for t in set(threading.enumerate()) - before if t.name == "dpset-refresh")
    thread.join(60)
    assert not thread.is_alive()


def test_a_window_pickles_and_needs_its_key(tmp_path, key_file):
    add_week(tmp_path / "feed", 0, WEEKS[0], key=key_file)
    with pytest.raises(MasterKeyError):
        Timeline(tmp_path / "feed", last=1).counts(ITEMS)
    moving, pinned = (
        pickle.dumps(Timeline(tmp_path / "feed", last=1, key=key_file, refresh_seconds=seconds))
        for seconds in (0, None)
    )
    assert KEY not in moving + pinned
    add_week(tmp_path / "feed", 1, WEEKS[1], key=key_file)
    assert (yeses(pickle.loads(moving)), yeses(pickle.loads(pinned))) == ({*WEEKS[1]}, {*WEEKS[0]})


def test_a_store_debiases_each_answer_by_its_own_plan(tmp_path, caplog):
    plans = [Plan(1, max_items=2, truncate=True), Plan(3)]
    for user, plan in enumerate(plans):
        rows = pa.table({"user": [user], "item": ["tea"]})
        store = encode_table(rows, plan, tmp_path, append=bool(user))
    caplog.clear()
    for _ in range(2):
        *values, unknown = store.decode(range(3), ["tea"] * 3, debias=True).to_pylist()
    assert (unknown, caplog.text.count("made with truncation")) == (None, 1)
    for user, plan in enumerate(plans):
        signal = 1 - plan.false_positive_rate - plan.false_negative_rate
        answer = store.contains(user, "tea")
        assert values[user] == pytest.approx((answer - plan.false_positive_rate) / signal)


def test_a_change_behind_the_timelines_back_shows_within_a_minute(feed, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(live, "monotonic", lambda: now[0])
    with Timeline(feed, last=3, refresh_seconds=0) as timeline:
        assert timeline.contains("cy", "oil")
        shutil.rmtree(feed / str(week(2)))
        now[0] = 61
        with pytest.raises(StoreError, match="is missing"):
            timeline.contains("cy", "oil")


def test_a_timeline_of_another_calendar_in_its_place_answers_nothing(feed):
    with Timeline(feed, start=week(0), end=week(2), refresh_seconds=NEVER) as timeline:
        assert timeline.contains("ada", "tea")
        shutil.rmtree(feed)
        rows = pa.table({"user": ["bo"], "item": ["tea"], "time": [week(0)]})
        encode_table(rows, POOLED, feed, periods=Periods("month", "2024-01-01", "2024-02-01"))
        assert not timeline.refresh()
        with pytest.raises(StoreError, match="end="):
            timeline.contains("ada", "tea")
