"""JavaScript against Python on fresh stores. `make test-js` runs this file.

Its name keeps it out of `make test`, which needs no Node.
"""

import base64
import collections
import dataclasses
import json
import re
import subprocess

import pytest

from dpset_beam import Plan, SetEncoding, Store, encode
from dpset_beam._ids.trimming import SPACES, trim
from tests.conformance import sql_page, verdicts
from tests.doc_examples import run_shell
from tests.support import KEY, ROOT, SURE, pooled_records

READER = ROOT / "readers/js/dpset.js"


def bigquery(name, rows):
    """What the page's function gives for some rows of arguments."""
    word = "dpset.contains" if name in ("dpset_contains", "dpset_estimate") else "dpset.poolOf"
    statements = sql_page.statements(word)
    if name == "dpset_estimate":  # The page says that it takes the same arguments.
        statements = [statement.replace("contains", "estimate") for statement in statements]
    (statement,) = (s for s in statements if f" {name}(" in s and "LANGUAGE js" in s)
    parameters, body = re.fullmatch(r"[^(]+\((.*?)\).*AS '(.*)'", statement, re.DOTALL).groups()
    places = {}

    def sent(value):
        """A record is sent once, however many rows have it."""
        if not isinstance(value, SetEncoding):
            return value
        return {"record": places.setdefault(value.SerializeToString(), len(places))}

    call = {
        "parameters": [parameter.split()[0] for parameter in parameters.split(",")],
        "body": body,
        "rows": [list(map(sent, row)) for row in rows],
        "records": [base64.b64encode(record).decode() for record in places],
    }
    command = ["node", verdicts.HERE / "bigquery.js"]
    done = subprocess.run(command, input=json.dumps(call), text=True, capture_output=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def offers(tmp_path_factory):
    return sql_page.Offers.make(tmp_path_factory.mktemp("sql"))


def check_count(offers, estimates):
    groups = collections.defaultdict(list)
    for (_, country, page), x in zip(offers.rows, estimates, strict=True):
        groups[country, page] += [] if x is None else [x]
    offers.check_count(
        (*group, sum(xs), 1.96 * sum(x * (x - 1) for x in xs) ** 0.5)
        for group, xs in groups.items()
    )


def test_the_functions_for_bigquery_answer_as_the_store_does(offers):
    records = {record.user: record for record in Store(offers.folder / "store")}
    rows = [(records.get(customer), page, KEY.hex()) for customer, _, page in offers.rows]
    assert bigquery("dpset_contains", rows) == offers.answers
    check_count(offers, bigquery("dpset_estimate", rows))


def test_so_they_do_on_pools(offers):
    pooled = offers.in_pools()
    records = {record.user: record for record in Store(offers.folder / "pooled")}
    assert max(record.ByteSize() for record in records.values()) < 3500  # The page's advice.
    pools = bigquery("dpset_pool", [(f" {customer}", len(records)) for customer, *_ in pooled.rows])
    # In this order the reader checks each pool once, which keeps the test quick.
    joined = sorted(zip(pools, pooled.rows, pooled.answers, strict=True))
    pools, asked, answers = zip(*joined, strict=True)
    pooled = dataclasses.replace(pooled, rows=asked, answers=list(answers))
    rows = [
        (records[pool], customer, page, KEY.hex())
        for pool, (customer, _, page) in zip(pools, asked, strict=True)
    ]
    assert bigquery("dpset_lookup", rows) == pooled.answers
    check_count(pooled, bigquery("dpset_lookup_estimate", rows))

    assert bigquery("dpset_pool", [(None, 20), (" ", 20)]) == [None, None]
    other = next(record for name, record in records.items() if name != pools[0])
    with pytest.raises(AssertionError, match="belongs to another pool"):
        bigquery("dpset_lookup", [(other, *rows[0][1:])])


def test_they_take_null_for_no_key_and_refuse_a_wrong_one():
    assert bigquery("dpset_contains", [(encode(["a"], SURE), "a", None)]) == [True]
    with pytest.raises(AssertionError, match="needs the key") as refusal:
        bigquery("dpset_contains", [(encode([], Plan(3), key=KEY), "a", "ab" * 32)])
    assert "ab" * 32 not in str(refusal.value)


def test_they_refuse_a_pool():
    (pool,) = pooled_records({}, Plan(3, pools=1))
    with pytest.raises(AssertionError, match="the record is pooled"):
        bigquery("dpset_estimate", [(pool, "a", None)])


def test_they_trim_alike():
    """Every space, and every character near one or that some language takes for one."""
    near = {chr(ord(space) + step) for space in SPACES for step in (-1, 0, 1)}
    pads = sorted(near | set("\0\x1c\x1d\x1e\x1f\u180e\u2060🦉"))
    record = encode(["a"], SURE)
    rows = [(record, pad, None) for pad in pads]
    assert [answer is None for answer in bigquery("dpset_contains", rows)] == [
        not trim(pad) for pad in pads
    ]
    assert bigquery("dpset_contains", [(record, f"{SPACES}a{SPACES}", None)]) == [True]


@pytest.mark.parametrize("cases", [verdicts.damaged_records, verdicts.key_files])
def test_they_answer_and_refuse_alike(cases, tmp_path):
    verdicts.check(cases(), ["node", verdicts.HERE / "verdicts.js"], tmp_path)


def test_the_example_of_the_docs(tmp_path):
    expected = json.dumps(sql_page.make_export(tmp_path))
    (tmp_path / "example.js").write_text(sql_page.block("js", "readExport"))
    (tmp_path / READER.name).symlink_to(READER)
    assert run_shell("node example.js", tmp_path) == f"{expected}\n"
