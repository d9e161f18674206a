"""Seeded searches for a file that two ways of reading disagree about."""

import csv
import gzip
import io
import json
from unittest import mock

import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from dpset_beam._ids.trimming import trim
from dpset_beam._inputs import layout, splits
from dpset_beam._inputs.formats.delimited import Delimited
from dpset_beam._inputs.formats.json_lines import JsonLines
from dpset_beam._inputs.formats.set_rows import SetRows
from dpset_beam._inputs.options import PAIR
from dpset_beam._inputs.rejects import Reject
from dpset_beam._inputs.text import blocks
from dpset_beam._inputs.text.dialect import Dialect
from tests.inputs.reading import final_splits, pairs, rows_of, save, whole_split

pytestmark = pytest.mark.slow

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
ids = st.text('a0 ,;|:\t"\r\n\\é😀\xa0', max_size=5) | st.text(max_size=3) | st.integers().map(str)
tables = st.lists(st.tuples(ids, ids), min_size=1, max_size=8)
line_ends = st.sampled_from(["\n", "\r\n", "\r"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


def expected(rows):
    return [(trim(user) or None, trim(item) or None) for user, item in rows]


@seeded
@given(
    tables,
    st.sampled_from(",;\t|"),
    line_ends,
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.sampled_from([bytes, gzip.compress, lambda raw: pa.compress(raw, "zstd", True)]),
)
def test_delimited_text_round_trips(folder, rows, delimiter, end, quoting, encoding, compress):
    lines = []
    for row in [PAIR, *rows]:
        csv.writer(line := io.StringIO(), delimiter=delimiter, quoting=quoting).writerow(row)
        lines.append(line.getvalue().removesuffix("\r\n"))
    path = save(folder, compress(end.join(lines).encode(encoding)))
    assert pairs(path, keep_missing=True, quotes=True) == expected(rows)


@seeded
@given(
    tables,
    st.sampled_from(",\t\x01"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONE]),
)
def test_escaped_text_round_trips(folder, rows, delimiter, quoting):
    options = {"delimiter": delimiter, "quoting": quoting, "escapechar": "\\", "doublequote": False}
    csv.writer(out := io.StringIO(), **options).writerows([PAIR, *rows])
    found = pairs(
        save(folder, out.getvalue()),
        keep_missing=True,
        escape="\\",
        quotes=quoting != csv.QUOTE_NONE,
    )
    assert found == expected(rows)


@seeded
@given(tables, st.booleans())
def test_typed_formats_round_trip(folder, rows, in_lists):
    records = [{"user": user, "item": [item] if in_lists else item} for user, item in rows]
    lines = "\n".join(json.dumps(record, ensure_ascii=in_lists) for record in records)
    columns = {role: [record[role] for record in records] for role in PAIR}
    for path in save(folder, lines, "in.jsonl"), save(folder, columns, "in.parquet"):
        assert pairs(path, keep_missing=True) == expected(rows)


def verdict(reject):
    """The encodings that a reason suggests depend on the rows around."""
    return reject.line, reject.row, reject.fault.reason.split(";")[0].split(",")[0]


def outcomes(some_splits):
    return [
        outcome
        for split in some_splits
        for found in split.layout.read(split.span, split.line)
        if not isinstance(found, str)  # A warning, which each block gives anew.
        for outcome in ([verdict(found)] if isinstance(found, Reject) else rows_of([found]))
    ]


def assert_all_ways_agree(path, size, **format):
    [whole] = splits.resolve([whole_split(path, **format)])
    with (
        mock.patch.object(Delimited, "parse_quickly", return_value=None),
        mock.patch.object(SetRows, "parse_quickly", return_value=None),
        mock.patch.object(JsonLines, "parse_quickly", return_value=None),
    ):
        row_by_row = outcomes([whole])
    assert outcomes([whole]) == row_by_row
    with mock.patch.multiple(blocks, LARGEST_BLOCK=4 * size, SMALLEST_BLOCK=size):
        assert outcomes([whole]) == row_by_row
    with mock.patch.object(layout, "SPLIT_BYTES", size):
        assert outcomes(final_splits(path, **format)) == row_by_row


@seeded
@given(
    st.lists(
        st.sampled_from(
            [
                *'a,"\n\r \0\ufeff\\n',
                '\\"',
                "\r\n",
                "a,b\n",
                'a,"b"\n',
                '"a\nb",c\n',
                ',"',
                '""',
                "\udcff",
            ]
        ),
        max_size=20,
    ),
    st.sampled_from([",", "\t", "::"]),
    st.integers(1, 20),
    st.fixed_dictionaries(
        {
            "quotes": st.sampled_from([None, None, True, False]),
            "escape": st.sampled_from([None, "\\"]),
            "one_set_per_row": st.booleans(),
        }
    ),
)
def test_blocks_splits_and_arrow_do_not_change_untidy_text(folder, parts, delimiter, size, format):
    content = ("user,item\na,b\n" + "".join(parts)).replace(",", delimiter)
    assert_all_ways_agree(save(folder, content.encode(errors="surrogateescape")), size, **format)


@seeded
@given(
    st.lists(
        st.sampled_from(
            [
                *("\n", "\r", "\r\n", " ", "null", "{}", "}", '{"x":\n', '{"user":"a","item":1}'),
                *(f'{{"user":"a","item":{v}}}\n' for v in ("1", "-0", "1.0", '"01"', "[2]", "NaN")),
                '{"item":1}\n',
                '{"USER":"a","item":1}\n',
                '{"user":"\udcff","item":1}\n',
            ]
        ),
        max_size=8,
    ),
    st.integers(1, 40),
)
def test_blocks_splits_and_arrow_do_not_change_untidy_json(folder, parts, size):
    content = '{"user":"a","item":1}\n' + "".join(parts)
    assert_all_ways_agree(save(folder, content.encode(errors="surrogateescape"), "in.jsonl"), size)


@seeded
@given(
    st.lists(
        st.sampled_from(
            [
                *(
                    f'{{"a":{{"u":"x"}},"b":{v}}}'
                    for v in (
                        "null",
                        "[]",
                        "1",
                        '[null,{"c":["p","q"]}]',
                        '[{"c":[]},{}]',
                        '[{"C":["p"]}]',
                        '{"c":"p"}',
                    )
                ),
                '{"a":null,"b":[{"c":["p"]}]}',
                '{"a":{"u":"x"},"a.u":"y","b":[{"c":["p"]}]}',
                '{"a":{"u":"x","u":"y"},"b":[{"c":["p"]}]}',
                '{"A":{"u":"x"},"b":[{"c":["p"]}]}',
            ]
        ),
        max_size=5,
    ),
    st.integers(1, 80),
)
def test_blocks_splits_and_arrow_do_not_change_nested_json(folder, parts, size):
    content = "\n".join(['{"a":{"u":"x"},"b":[{"c":["p"]}]}', *parts])
    assert_all_ways_agree(
        save(folder, content, "in.jsonl"), size, user_column="a.u", item_column="b.c"
    )


@seeded
@given(tables)
def test_regular_quoting_takes_the_quick_path(rows):
    csv.writer(out := io.StringIO(), quoting=csv.QUOTE_ALL).writerows(rows)
    block = out.getvalue().encode()
    assert Dialect(b",").regular(block).length == len(block)
    assert Dialect(b",").regular(block + b'a,"b\n').length == len(block)
    assert Dialect(b",").regular(block + b'a,"b"c\n').length == 0
    assert Dialect(b",").regular(block + b'a,b"c"\n').length == 0
