"""The JavaScript encoder against Python. The file's name keeps it out of `make test`."""

import json
import math

import numpy as np
import pandas as pd
import pytest

from dpset_beam import MasterKeyError, Plan, SetEncoding, Store, decode, encode, user_key
from dpset_beam._calibration.widths import columns
from dpset_beam._ids.trimming import SPACES
from dpset_beam._plans.plan import calibration_of
from tests import data_sets, oracle
from tests.devices import node
from tests.doc_examples import run_shell
from tests.support import KEY, fits_rate

CALIBRATION = node.PACKAGE / "src/encoder/calibration.mjs"
INTEGERS = ("bits", "accept", "drop", "grow")
EPSILONS = [
    *(step / 20 for step in range(300)),
    *np.geomspace(1e-6, 100, 200).tolist(),
    *(math.log(2**bits - 1) for bits in range(2, 17)),
    *(5e-324, 64, 1e38),
]


def test_it_calibrates_to_the_same_integers():
    plans = node.evaluate("given.map(module.calibrate)", EPSILONS, module=CALIBRATION)
    for epsilon, plan in zip(EPSILONS, plans, strict=True):
        expected = calibration_of(Plan(epsilon))
        assert plan.pop("mechanism") == SetEncoding.Mechanism.Value(expected.mechanism.upper())
        assert plan == {name: getattr(expected, name) for name in INTEGERS}


def test_it_takes_the_same_columns_for_every_count():
    # Padding has no limit, so counts beyond the largest set matter too.
    counts = np.concatenate([np.arange(2**18), np.arange(2**18, 2**25, 997)])
    widths = node.evaluate("given.map(module.columns)", counts.tolist(), module=CALIBRATION)
    assert np.array_equal(widths, columns(counts))


def test_its_records_state_the_same_settings():
    def settings(record):
        return {field.name: value for field, value in record.ListFields()} | dict.fromkeys(
            ["salt", "solution", "checksum"]
        )

    epsilons = [epsilon for epsilon in EPSILONS if not 1e-5 < epsilon < 0.01]  # Those pad for long.
    options = {"user": "åda", "userKey": user_key(KEY, "åda")}
    records = node.encode_all([([], {"epsilon": epsilon, **options}) for epsilon in epsilons])
    for epsilon, data in zip(epsilons, records, strict=True):
        record = SetEncoding.FromString(data)
        assert record.SerializeToString() == data
        assert settings(record) == settings(encode([], Plan(epsilon), user="åda", key=KEY))
        assert record.checksum == oracle.checksum(record)


@pytest.mark.parametrize("epsilon", [0, 0.5, 3, 9])
@pytest.mark.parametrize("key", [None, KEY], ids=["open", "keyed"])
def test_python_reads_a_record_at_the_plans_rates(epsilon, key):
    items, plan = list(range(5_000)), Plan(epsilon)
    options = {"epsilon": epsilon, "user": 7, "userKey": key and user_key(key, 7)}
    (record,) = node.encode_all([(items, options)])
    answers = decode(record, range(10_000), key=key)
    assert fits_rate(5_000 - answers[:5_000].sum(), 5_000, plan.false_negative_rate)
    assert fits_rate(answers[5_000:].sum(), 5_000, plan.false_positive_rate)
    with pytest.raises(MasterKeyError):
        decode(record, [0], key=bytes(32))


def test_it_trims_users_and_items_as_python_does():
    user, long = f"{SPACES}ada{SPACES}", "é" * 2_000
    options = {"epsilon": 30, "user": user, "userKey": user_key(KEY, user)}
    (record,) = node.encode_all([([f"{SPACES}a{SPACES}", "\x1cb", "🦉", long], options)])
    assert SetEncoding.FromString(record).user == "ada"
    assert decode(record, ["a", "\x1cb", "🦉", long, "b"], key=KEY).tolist() == [1, 1, 1, 1, 0]


@pytest.mark.parametrize(
    "text", [user_key(KEY, "bob"), user_key(KEY, "ada").replace(".a6655ba0.", ".a6655ba1.")]
)
def test_it_refuses_a_user_key_that_is_damaged_or_another_users(text):
    with pytest.raises(AssertionError, match="damaged, or belongs to another user"):
        node.encode_all([([], {"epsilon": 3, "user": "ada", "userKey": text})])


def test_the_web_visits_meet_the_plans_rates_and_sizes(tmp_path, key_file):
    visits, plan = data_sets.web_visits(), Plan(3)
    sets = pd.read_csv(visits, dtype=str).groupby("user")["item"].agg(list)
    calls = [
        (items, {"epsilon": 3, "user": user, "userKey": user_key(KEY, user)})
        for user, items in sets.items()
    ]
    uploads = pd.DataFrame({"user": sets.index, "encoding": node.encode_all(calls)})
    uploads.to_parquet(tmp_path / "uploads.parquet")
    key = f"--key-file {key_file}"
    run_shell(f"dpset collect uploads.parquet --epsilon 3 --output store {key} --strict", tmp_path)
    report = run_shell(f"dpset evaluate {visits} --encodings store {key} --check --json", tmp_path)
    assert json.loads(report)["pairs"] == 98_654

    # The solver adds 16 columns, and rounds up by 3.5 on average. The standard error is under 0.2.
    widths = [8 * len(record.solution) / plan.bits for record in Store(tmp_path / "store")]
    calibration = calibration_of(plan)
    expected = 98_654 / 32_711 * calibration.keep + calibration.mean_padding + 16 + 3.5
    print(report, len(widths), np.mean(widths), expected)
    assert len(widths) == 32_711
    assert np.mean(widths) == pytest.approx(expected, abs=0.6)
