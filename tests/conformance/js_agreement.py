"""JavaScript against Python on fresh stores. `make test-js` runs this file.

Its name keeps it out of `make test`, which needs no Node.
"""

import base64
import collections
import json
import re
import subprocess

import pytest

from dpset_beam import Plan, Store, encode
from dpset_beam._ids.trimming import SPACES, trim
from tests.conformance import sql_page, verdicts
from tests.doc_examples import run_shell
from tests.support import KEY, ROOT, SURE, pooled_records

READER = ROOT / "readers/js/dpset.js"


def bigquery(name, rows):
    """What the page's function gives for rows of a record, an item and a key."""
    (statement,) = (s for s in sql_page.statements("LANGUAGE js") if f" {name}(" in s)
    parameters, body = re.fullmatch(r"[^(]+\((.*?)\).*AS '(.*)'", statement, re.DOTALL).groups()
    call = {
        "parameters": [parameter.split()[0] for parameter in parameters.split(",")],
        "body": body,
        "rows": [
            (record and base64.b64encode(record.SerializeToString()).decode(), *rest)
            for record, *rest in rows
        ],
    }
    command = ["node", verdicts.HERE / "bigquery.js"]
    done = subprocess.run(command, input=json.dumps(call), text=True, capture_output=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_functions_for_bigquery_answer_as_the_store_does(tmp_path):
    offers = sql_page.Offers.make(tmp_path)
    records = {record.user: record for record in Store(tmp_path / "store")}
    rows = [(records.get(customer), page, KEY.hex()) for customer, _, page in offers.rows]
    assert bigquery("dpset_contains", rows) == offers.answers

    groups = collections.defaultdict(list)
    for (_, country, page), x in zip(offers.rows, bigquery("dpset_estimate", rows), strict=True):
        groups[country, page] += [] if x is None else [x]
    offers.check_count(
        (*group, sum(xs), 1.96 * sum(x * (x - 1) for x in xs) ** 0.5)
        for group, xs in groups.items()
    )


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
