import bz2
import gzip
import json
import stat
import tracemalloc

import pyarrow as pa
import pytest

from dpset_beam._errors import InputError
from dpset_beam._inputs import InputFormat, RowCounts, read_pairs
from dpset_beam._inputs.batches import BATCH_ROWS
from dpset_beam._inputs.text import blocks, lines
from tests.inputs.reading import pairs, refusal, save

TEXT = "user,item\n007,café\nNA,null\n"
PAIRS = [("007", "café"), ("NA", "null")]
FORMS = {
    "plain": TEXT,
    "no final newline": TEXT[:-1],
    **{repr(end): TEXT.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")},
    **{repr(mark): TEXT.replace(",", mark) for mark in (";", "\t", "|", "::", " , ")},
    **{
        f"{encoding} {mark!r}": (mark + TEXT).encode(encoding)
        for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
        for mark in ("", "\ufeff")
    },
    "blank rows": "\n \nuser,item\n\n007,café\n \t\n,\n,,,\nNA,null\n\n\x1a",
    "title": "Visits\n\n" + TEXT,
    "padded title": "Visits,\n,\n" + TEXT,
    "title with a comma": "Visits, March\n" + TEXT,
    "title with a quote": '"Visits\n' + TEXT,
    "comments": "# one, two\n# three, four\n" + TEXT,
    "sep line": "sep=^\r\n" + TEXT.replace(",", "^"),
    "untidy header": ' USER ,"Item\xa0"\n007,café\nNA,null\n',
    "quoted": '"user","item"\n"007","café"\n"NA","null"\n',
    "spaces around quotes": 'user, item\n"007" , "café"\n" NA ",\u3000null\xa0\n',
    "other columns": ',item,note,user\n0,café,"a,\n""b""",007\n1,null,12" single,NA\n',
    "trailing delimiters": "user,item\n007,café,\nNA,null,,\n",
    "trailing delimiter in the header": "user,item,\n007,café\nNA,null,\n",
    "joined files": "\ufeffuser,item\n007,café\n\ufeffuser,item\nNA,null\n",
    "undecodable other column": b"user,item,x\n007,caf\xc3\xa9,\xff\nNA,null,\n",
    "gzip": gzip.compress(TEXT.encode()),
    "gzip members": gzip.compress(TEXT[:12].encode()) + gzip.compress(TEXT[12:].encode()),
    "gzip of utf-16": gzip.compress(TEXT.encode("utf-16")),
    "zstd frames": b"".join(pa.compress(p.encode(), "zstd", True) for p in (TEXT[:9], TEXT[9:])),
    "bzip2": bz2.compress(TEXT.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_ids(tmp_path, form):
    assert pairs(save(tmp_path, FORMS[form])) == PAIRS


@pytest.mark.parametrize(
    ("content", "format"),
    [
        (TEXT.encode("cp1252"), {"encoding": "windows-1252"}),
        (TEXT.encode("utf-8-sig"), {"encoding": "windows-1252"}),
        (TEXT.encode("utf-16-be"), {"encoding": "utf-16"}),
        (TEXT.replace(",", " "), {"delimiter": " "}),
        (TEXT.replace(",", "§"), {"delimiter": "§"}),
        ("007::café\nNA::null", {"header": False}),
        ("café;1;007\nnull;2;NA", {"header": False, "user_column": "3", "item_column": 1}),
        ("007\tcafé\ta,b\nNA\tnull\tc", {"header": False}),
        ("user,User,item\nx,007,café\ny,NA,null", {"user_column": "User"}),
    ],
)
def test_flags_settle_what_cannot_be_detected(tmp_path, content, format):
    assert pairs(save(tmp_path, content), **format) == PAIRS


@pytest.mark.parametrize(
    ("content", "item"),
    [
        ('user,item\nu,"a,\r\n""b"""\n', 'a,\r\n"b"'),
        ('user,item\nu,12" single\n', '12" single'),
        ('user\titem\nu\t"Heroes" (live)\n', '"Heroes" (live)'),
        ('user::item\nu::"a::b"\n', "a::b"),
        ("user::item\nu::a\x1fb\n", "a\x1fb"),
        ("user,item\nu,a\0b\0c\0d\0e", "a\0b\0c\0d\0e"),
        ("user,item\nu,Aa  \u2028b\n", "Aa  \u2028b"),
    ],
)
def test_the_inside_of_an_id_is_kept(tmp_path, content, item):
    assert pairs(save(tmp_path, content)) == [("u", item)]


@pytest.mark.parametrize(
    ("content", "format", "expected"),
    [
        ("user,item\na,b\nc,secret,d\n", {}, "line 3: the row has 3 field(s) instead of 2"),
        ('T\r\n\r\nuser,item\r\na,"b\r\nc"\r\nsecret\r\n', {}, "line 6: the row has 1 field"),
        ('user,item\na,"secret\nb,c\n', {}, "line 2: a quoted field is never closed"),
        ('user,item\na,"secret"s\n', {}, "line 2: a quoted field"),
        (b"user,item\na,b\nc,secret\xe9\n", {}, "line 3: the text is not valid UTF-8"),
        (b"user,item\na,secret\x81\n", {"encoding": "cp1252"}, "line 2: the text is not valid CP"),
        (TEXT.encode("utf-16") + b"a\0,\0b", {}, "line 4: the text is not valid UTF-16"),
        (f"user,item\na,b\n{'secret' * 3000},c\n", {}, "line 3: one user id has 18,000 bytes"),
        (f"user,item\na,{'secret' * 200_000}\n", {}, "line 2: one item id has 1,200,000 bytes"),
        ("Customer,SKU\na,secret\n", {}, "Its columns are 'Customer', 'SKU'"),
        ("user,thing\na,secret\n", {}, "no column 'item'. Its columns are 'user', 'thing'"),
        ("Title\nfoo;bar\n1;secret2\n", {}, "Its columns are 'foo', 'bar'"),
        ("ann,secret\nbob,secret\n", {}, "header=False"),
        ("ann,secret\n", {}, "header=False"),
        ("u1,secret\nu2,item3\n", {}, "header=False"),
        ("1,2\n3,4\n", {"user_column": "1", "item_column": "2"}, "only with `header=False"),
        ("a,secret\nb,secret\nuser,item\nz,y\n", {}, "line 3: the header has rows above it"),
        ("user item\na secret\n", {}, "delimiter="),
        ("a,b;secret\nd,e;f\n", {"header": False}, "',' and ';' both split its rows"),
        ("a,secret\n", {"header": False, "item_column": "3"}, "do not split into 3 fields"),
        ("a,secret\n", {"header": False, "item_column": "sku"}, "a position from 1"),
        ("a,secret\n", {"header": False, "item_column": "1"}, "the same column"),
        ("user,item,item\na,secret,c\n", {}, "2 columns named 'item'"),
        (gzip.compress(TEXT.encode() * 99)[:-12], {}, "cut-off gzip"),
        (pa.compress(TEXT.encode() * 99, "zstd", True)[:-3], {}, "cut-off zstd"),
        (b"PK\x03\x04secret", {}, "Excel workbook"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_errors_name_the_cause_and_quote_no_row(tmp_path, content, format, expected):
    assert expected in refusal(save(tmp_path, content), **format)


@pytest.mark.parametrize(
    "format", [{"delimiter": ""}, {"delimiter": '"'}, {"encoding": "hex"}, {"format": "xls"}]
)
def test_bad_settings_are_refused(format):
    with pytest.raises(InputError, match=next(iter(format))):
        InputFormat(**format)


@pytest.mark.parametrize(
    ("content", "format", "warning"),
    [
        ("", {}, "it is empty"),
        ("\ufeff\r\n \n", {}, "it is empty"),
        (gzip.compress(b"", mtime=0), {}, "it is empty"),
        ("user,item", {}, "a header but no rows"),
        ("user,item\n42.0,a\n", {}, "user ids end in .0"),
        ("user,item\na,1.23457E+11\n", {}, "a spreadsheet has rounded"),
        ("user,item\na,\"['b', 'c']\"\n", {}, "look like lists"),
        ("userId,movieId\n1,2\n", {"header": False}, "looks like a header"),
        ("a,b\nuser,item\nc,d\n", {}, "above the header on line 2"),
        (TEXT * 2, {}, "1 row(s) that repeat the header"),
    ],
)
def test_odd_ids_are_warned_of_once(tmp_path, caplog, content, format, warning):
    pairs(save(tmp_path, content), **format)
    assert [warning in message for message in caplog.messages] == [True]


def test_missing_ids_are_counted_or_kept(tmp_path):
    path, counts = save(tmp_path, 'user,item\na,\n ,b\nc,d\n"",""\n'), RowCounts()
    assert pairs(path, counts=counts) == [("c", "d")]
    assert counts == RowCounts(read=1, skipped=3, ids_trimmed=1)
    assert pairs(path, keep_missing=True) == [("a", None), (None, "b"), ("c", "d"), (None, None)]


def test_rejects_are_collected_in_a_private_file(tmp_path):
    path = save(tmp_path, b'user,item\na,b,c\nd,e\nf,"g\nh,\xff\ni,"j"\n')
    rejects, counts = tmp_path / "rejects", RowCounts()
    assert pairs(path, rejects=rejects, counts=counts) == [("d", "e"), ("i", "j")]
    assert counts == RowCounts(read=2, rejected=3)
    found = [json.loads(line) for line in rejects.read_text().splitlines()]
    assert [(r["line"], r["row"]) for r in found] == [(2, "a,b,c"), (4, 'f,"g'), (5, "h,\\xff")]
    assert stat.S_IMODE(rejects.stat().st_mode) == 0o600
    pairs(save(tmp_path, TEXT), rejects=rejects)
    assert rejects.read_text() == ""

    assert sorted(tmp_path.iterdir()) == [path, rejects]


def test_a_row_past_the_limit_is_refused(tmp_path, monkeypatch):
    for module in lines, blocks:
        monkeypatch.setattr(module, "MAX_ROW_BYTES", 2**23)
    endless = save(tmp_path, "user,item\na,b\n" + "secret" * 2**21)
    assert "line 3: the line is longer than the limit of 8 MiB" in refusal(endless)
    unclosed = save(tmp_path, 'user,item\na,"secret\n' + "b,c\n" * 2**22 + 'd,"\n')
    assert "line 2: a quoted field is never closed" in refusal(unclosed)


def test_a_large_file_is_read_in_bounded_memory(tmp_path):
    path = save(tmp_path, b"user,item\n" + b"user-00001,an-item-of-some-size\n" * 2**21)
    tracemalloc.start()
    try:
        sizes = [len(batch) for batch in read_pairs(path, InputFormat())]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert sum(sizes) == 2**21
    assert max(sizes) <= 1.1 * BATCH_ROWS
    assert peak < path.stat().st_size / 2
