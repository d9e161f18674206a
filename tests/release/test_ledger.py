import concurrent.futures
import contextlib
import dataclasses
import hashlib
import itertools
import json
import os
from fractions import Fraction

import boto3
import pyarrow as pa
import pytest

from dpset_beam import DpsetError, Plan, _filesystem, encode_table
from dpset_beam._filesystem import files, remote
from dpset_beam._release import ledger
from tests.emulators import KINDS, on
from tests.support import records_of, write_store

OPERATIONS = ("children", "is_file", "read_versioned", "create_new", "replace_if")
ONE = Plan(1)


class Crash(BaseException):
    pass


def account(root, budget=None, plan=ONE):
    return ledger.account(f"{root}/ledger", budget, plan, inputs=["in.csv"], store=f"{root}/store")


def spent(root):
    return ledger.spent(ledger.read(f"{root}/ledger"))


def states(root):
    return [entry.state for entry in ledger.read(f"{root}/ledger")]


def is_granted(root, budget):
    try:
        account(root, budget).charge()
    except DpsetError as error:
        assert "would pass the budget" in str(error)  # noqa: PT017
        return False
    return True


@contextlib.contextmanager
def interrupted(point, event):
    """Calls `event` just before or after one file operation. Gives a list of what it returned."""
    points, outcome = itertools.count(), []

    def wrap(operation):
        def wrapped(*arguments, **options):
            if next(points) == point:
                outcome.append(event())
            result = operation(*arguments, **options)
            if next(points) == point:
                outcome.append(event())
            return result

        return wrapped

    with pytest.MonkeyPatch.context() as patch:
        for name in OPERATIONS:
            patch.setattr(_filesystem, name, wrap(getattr(_filesystem, name)))
        yield outcome


@on(*KINDS, "gs-unconditional")
def test_an_entry_is_a_receipt(root):
    charge = account(root, 5, Plan(2, max_items=9, truncate=True)).charge()
    charge.begin_publishing(f"{root}/store")
    charge.mark_published({f"{root}/store": b"manifest"})
    (entry,) = ledger.read(f"{root}/ledger")
    assert (entry.cost, entry.budget, entry.inputs, entry.state) == (4, 5, ["in.csv"], "published")
    assert Plan(**entry.plan) == Plan(2, max_items=9, truncate=True)
    assert entry.stores == {f"{root}/store": hashlib.sha256(b"manifest").hexdigest()}
    with pytest.raises(DpsetError, match=r"budget of 5.*spent 4, and it costs 2, twice"):
        account(root, 5, Plan(1, max_items=9, truncate=True)).charge()
    assert spent(root) == 4


@pytest.mark.parametrize(
    ("epsilon", "times", "budget"), [(0.1, 10, 1), (0.1, 3, 0.3), (0.7, 3, 2.1)]
)
def test_sums_are_exact(tmp_path, epsilon, times, budget):
    for _ in range(times):
        account(tmp_path, budget, Plan(epsilon)).charge()
    assert spent(tmp_path) == Fraction(str(budget))
    with pytest.raises(DpsetError, match="would pass the budget"):
        account(tmp_path, budget, Plan(1e-30)).charge()


def test_a_budget_holds_until_another_is_given(tmp_path):
    budgets = [None, 2, None, 3, None, 0]
    assert [is_granted(tmp_path, b) for b in budgets] == [True, True, False, True, False, False]


def test_a_check_changes_nothing(root):
    account(root, 1).check()
    account(root, 1).refund()
    with pytest.raises(DpsetError, match="would pass the budget"):
        account(root, 0.5).check()
    assert _filesystem.children(root) == {}
    account(root, 1).charge()
    with pytest.raises(DpsetError, match="would pass the budget"):
        account(root, 1).check()


def test_only_a_job_that_cannot_have_published_is_refunded(tmp_path):
    early, late, other = (account(tmp_path) for _ in range(3))
    streamed = ledger.account(tmp_path / "ledger", None, ONE)
    charges = [each.charge() for each in (early, late, other, streamed)]
    charges[1].begin_publishing("store")
    for each in (early, late, streamed):
        each.refund()
    assert states(tmp_path) == ["refunded", "publishing", "charged", "charged"]
    with pytest.raises(DpsetError, match="may not publish"):
        charges[0].begin_publishing("store")
    assert spent(tmp_path) == 3


def test_a_repeated_step_and_a_restarted_job_pay_once(tmp_path):
    job = account(tmp_path, 1)
    assert job.charge("first") == job.charge("first")
    job.charge("restart").begin_publishing("store")
    assert states(tmp_path) == ["refunded", "publishing"]
    with pytest.raises(DpsetError, match="would pass the budget"):
        job.charge("after publishing")


def test_racing_jobs_share_a_budget_exactly(root):
    with concurrent.futures.ThreadPoolExecutor(6) as pool:
        assert sum(pool.map(is_granted, [root] * 6, [3] * 6)) == spent(root) == 3


@on("local", "s3")
@pytest.mark.parametrize("earlier", [0, 1])
def test_a_rival_at_any_point_cannot_also_take_the_last(root, earlier):
    for point in itertools.count():
        folder = f"{root}/{point}"
        assert not earlier or is_granted(folder, 1)
        with interrupted(point, lambda at=folder: is_granted(at, earlier + 1)) as rival:
            ours = is_granted(folder, earlier + 1)
        assert ours + sum(rival) == 1
        assert spent(folder) == earlier + 1
        if not rival:
            break
    assert point > 5


@on("local", "s3")
def test_a_refund_at_any_point_and_a_publication_exclude_each_other(root):
    outcomes = set()
    for point in range(7):
        job = account(f"{root}/{point}")
        charge, may_publish = job.charge(), False
        with interrupted(point, job.refund), contextlib.suppress(DpsetError):
            charge.begin_publishing("store")
            may_publish = True
        outcomes.add((may_publish, spent(f"{root}/{point}")))
    assert outcomes == {(False, 0), (True, 1)}


@on("local", "s3")
def test_a_crash_at_any_point_leaves_what_ran_charged(root):
    def crash():
        raise Crash

    for point in itertools.count():
        job, done = account(f"{root}/{point}", 1), []
        with contextlib.suppress(Crash), interrupted(point, crash):
            charge = job.charge()
            done.append("work")
            charge.begin_publishing("store")
            done.append("commit")
            charge.mark_published({"store": b"manifest"})
            break
        assert not (done and is_granted(f"{root}/{point}", 1))
        job.refund()
        assert not ("commit" in done and is_granted(f"{root}/{point}", 1))
        assert is_granted(f"{root}/{point}", 2)
    assert point > 18


def test_a_write_whose_reply_was_lost_counts_once(tmp_path, monkeypatch):
    for name in ("create_new", "replace_if"):
        write = getattr(_filesystem, name)
        monkeypatch.setattr(
            _filesystem, name, lambda *a, write=write, **k: write(*a, **k) and False
        )
    assert [is_granted(tmp_path, 2) for _ in range(3)] == [True, True, False]


@on("local", "s3")
def test_damage_and_loss_are_errors_and_never_a_smaller_total(root):
    for _ in range(2):
        account(root).charge()
    path = f"{root}/ledger/{ledger.ENTRIES}"
    data = _filesystem.read(path)
    first_entry = data[data.index(b"  {") : data.index(b"\n  },\n") + 6]
    edits = [data.replace(b"1.0", b"0.1"), data.replace(first_entry, b""), data[:-9]]
    for damaged in [*edits, b"", b"[]", b"{}", b"\xff", None]:
        _filesystem.remove(path) if damaged is None else _filesystem.write(path, damaged)
        for use in (lambda: spent(root), account(root).check, account(root).charge):
            with pytest.raises(DpsetError, match="what was spent is unknown"):
                use()
    _filesystem.write(path, data.replace(b'"version": 1', b'"version": 3'))
    with pytest.raises(DpsetError, match="upgrade"):
        spent(root)


def test_a_ledger_that_fails_after_the_commit_only_warns(tmp_path, caplog):
    job = account(tmp_path)
    charge = job.charge()
    os.remove(tmp_path / "ledger" / ledger.ENTRIES)
    charge.mark_published({"store": b"manifest"})
    job.refund()
    assert "lacks the hash" in caplog.text
    assert "may stay charged" in caplog.text


@on("local", "s3")
def test_wrong_folders_are_refused(root, tmp_path):
    manifest = write_store(tmp_path / "made", records_of({"ann": ["a"]})) / "_manifest.json"
    _filesystem.write(f"{root}/old/_manifest.json", manifest.read_bytes())
    _filesystem.write(f"{root}/data/in.csv", b"")
    faults = {
        "data": "not a ledger",
        "data/in.csv": "not a ledger",
        "old": "lies inside",
        "old/_private/ledger": "lies inside",
        "store/_ledger": "lies inside",
    }
    for folder, fault in faults.items():
        with pytest.raises(DpsetError, match=fault):
            ledger.account(f"{root}/{folder}", 1, ONE, store=f"{root}/store").charge()
    with pytest.raises(DpsetError, match="there is no ledger"):
        ledger.read(f"{root}/typo")
    assert len(_filesystem.sizes(root)) == 2


@pytest.mark.parametrize("budget", [-1, float("nan"), float("inf"), True, "3"])
def test_a_budget_is_a_number(tmp_path, budget):
    with pytest.raises(DpsetError, match="finite number"):
        account(tmp_path, budget)


def test_a_budget_needs_a_ledger_with_a_name():
    assert ledger.account(None, None, ONE) is None
    with pytest.raises(DpsetError, match="needs a ledger"):
        ledger.account(None, 1, ONE)
    with pytest.raises(DpsetError, match="is empty"):
        ledger.account("", 1, ONE)


def test_a_worker_elsewhere_starts_no_ledger_on_its_own_disk(tmp_path):
    launched_elsewhere = dataclasses.replace(account(tmp_path), host="another host")
    with pytest.raises(DpsetError, match="does not see the ledger"):
        launched_elsewhere.charge()
    (tmp_path / "ledger").mkdir()
    launched_elsewhere.charge()
    assert spent(tmp_path) == 1


def test_only_its_owner_can_read_a_ledger(tmp_path):
    for _ in range(2):
        account(tmp_path).charge()
    paths = [tmp_path / "ledger", *(tmp_path / "ledger").iterdir()]
    assert [path.stat().st_mode & 0o777 for path in paths] == [0o700, 0o600, 0o600]


@on("local")
def test_wherever_a_release_fails_no_record_is_visible_unpaid(root, monkeypatch):
    table, system, outcomes = pa.table({"user": ["ann"], "item": ["tea"]}), files._system, set()
    for point in itertools.count():
        folder, operations = f"{root}/{point}", itertools.count()

        def failing(*paths, point=point, operations=operations):
            if next(operations) == point:
                raise Crash
            return system(*paths)

        with contextlib.suppress(Crash), monkeypatch.context() as patch:
            patch.setattr(files, "_system", failing)
            encode_table(table, ONE, f"{folder}/store", ledger=f"{folder}/ledger", budget=1)
            break
        is_visible = any(name.startswith("part-") for name in _filesystem.sizes(f"{folder}/store"))
        outcomes.add((is_visible, is_granted(folder, 1)))
    assert outcomes == {(False, True), (False, False), (True, False)}
    assert states(folder) == ["published"]


@on("s3", "s3-hiding")
def test_a_ledger_that_may_not_be_read_is_never_taken_for_a_new_one(root):
    account(root, 1).charge()
    _filesystem.remove(f"{root}/ledger/{ledger.MARKER}")
    bucket = boto3.Session().resource("s3").Bucket(root[5:])
    deny = {"Effect": "Deny", "Principal": "*", "Action": "s3:GetObject"}
    deny["Resource"] = f"arn:aws:s3:::{bucket.name}/*"
    bucket.Policy().put(Policy=json.dumps({"Version": "2012-10-17", "Statement": [deny]}))
    for use in (account(root, 1).check, account(root, 1).charge):
        with pytest.raises(PermissionError):
            use()
    bucket.Policy().delete()
    assert spent(root) == 1


@on("s3-hiding")
def test_a_ledger_that_is_started_just_after_a_refusal_counts(root, monkeypatch):
    is_file = remote.is_file

    def after_a_rival(path):
        monkeypatch.setattr(remote, "is_file", is_file)
        assert is_granted(root, 1)
        return is_file(path)

    monkeypatch.setattr(remote, "is_file", after_a_rival)
    assert not is_granted(root, 1)
