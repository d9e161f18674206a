"""One more row may add its own pairs and change no others, unless the job warns or stops."""

import collections
import dataclasses
import json
import random

import pandas as pd
import pyarrow as pa
import pytest

from dpset_beam._errors import DpsetError
from dpset_beam._inputs import InputFormat, RowCounts, check_files, find_files, frames
from dpset_beam._inputs.formats import tables
from dpset_beam._inputs.reader import Reader, holds_rejects, table_pairs
from dpset_beam._warnings import strictly
from tests.inputs.formats.writers import write
from tests.inputs.reading import pairs, refusal, rows_of, save

TEXTS = ["tea", "milk ", " jam", "007", "é\xa0", '12"', "a,b", "a;b", "a|b", "a  b", "x\\", "7"]
BYTES = [b"milk ", b" tea", b"jam", "é ".encode(), b"\xff", b" \xff", b" \0\0\0", b"\x01 ", b""]
PIECES = [*TEXTS, *',;\t|"', '"', "::", " ", "\\", "\0", "user", "item", "sep=", "\ufeff", "{"]
ODD_LINES = ["sep=;", "sep=1", "user,item", '{"user": "a", "item": "b"}', 'z,"b', '"z', "\xff"]
OBJECTS = [
    {"user": "a", "item": "b"},
    {"user": 1, "item": 2},
    {"user": "c", "item": ["d ", 4]},
    {"User": "e", "Item": "f"},
    {"User": "g", "user": "h", "ITEM": "i", "item": "j"},
    {"user": None, "item": "k"},
    {"item": "l"},
    {"user": 1.0, "item": 1.5},
]


def sound_rows(path, **options):
    """Reads as with `rejects=`, so that a malformed row does not simply stop the job."""
    for split in check_files(find_files(path), InputFormat(**options)):
        batches = Reader(collect_rejects=True).read(split, RowCounts())
        yield from (batch for batch in batches if not holds_rejects(batch))


def few(rng, make):
    """Mostly small inputs, where one row weighs most."""
    return [make() for _ in range(rng.choice([1, 1, 2, 3, 4, 10, 120]))]


def delimited(rng, folder):
    delimiter = rng.choice([",", ",", ";", "\t", "|", "  "])
    items, has_header = rng.sample(TEXTS, 2), rng.random() < 0.5
    options = {"header": has_header, "one_set_per_row": rng.random() < 0.2}
    options |= {"delimiter": "spaces"} if delimiter == "  " else {}
    options |= rng.choice([{}, {}, {}, {"quotes": False}, {"escape": "\\"}])
    names, place = ["user", "item"], rng.choice(["", "", "", "item=tea/"])
    names = names[:1] if place else names

    def row():
        fields = [f"u{rng.randrange(20)}", rng.choice(items)][: len(names)]
        quoted = ['"' + field.replace('"', '""') + '"' for field in fields]
        return delimiter.join(quoted if rng.random() < 0.1 else fields)

    def read(lines):
        text = "".join(f"{line}\n" for line in [delimiter.join(names)] * has_header + lines)
        save(folder, text, place + "part.csv")
        return sound_rows(folder, **options)

    odd = "".join(rng.choices([*PIECES, *[delimiter] * 4], k=rng.randint(1, 5)))
    return few(rng, row), rng.choice([odd, odd, odd, rng.choice(ODD_LINES), row()]), read


def json_text(rng, folder):
    objects = [json.dumps(each) for each in rng.sample(OBJECTS, 2)]
    broken = [objects[0] + '{"user": nobody}', objects[0] * 30, "user,item", "{}"]
    name = rng.choice(["", "user=7/"]) + rng.choice(["part", "part.jsonl"])

    def read(lines):
        save(folder, "".join(f"{line}\n" for line in lines), name)
        return sound_rows(folder)

    rows = few(rng, lambda: rng.choice([*objects * 5, broken[0]]))
    return rows, rng.choice([*map(json.dumps, OBJECTS), *broken]), read


def typed(kind):
    def case(rng, folder):
        values = (
            BYTES if kind != "objects" else [*BYTES, " a\x01 ", "b ", 7, None, 2.0, ["c ", b"d"]]
        )
        usual, is_nested = rng.sample(values, 2), kind != "objects" and rng.random() < 0.3

        def read(rows):
            users, items = map(list, zip(*rows, strict=True))
            columns = {"user": users, "item": [[item] for item in items] if is_nested else items}
            if kind in ("objects", "arrow"):
                table = (
                    pd.DataFrame(columns, dtype=object) if kind == "objects" else pa.table(columns)
                )
                return table_pairs(frames.batches_of(table, columns), InputFormat(), RowCounts())
            path = write(kind, columns, folder / f"in-{len(rows)}")
            return sound_rows(path)

        rows = few(rng, lambda: (f"u{rng.randrange(20)}", rng.choice(usual)))
        return rows, ("new", rng.choice(values)), read

    return case


def in_silence(read, rows):
    """The pairs, or None if reading them warns or stops."""
    try:
        with strictly(True):
            found = rows_of(read(rows))
    except DpsetError:
        return None
    return collections.Counter((u, i if isinstance(i, bytes) else i.encode()) for u, i in found)


def violations(case, count, folder):
    """The inputs in which a row changes others, and how many were read in silence."""
    found, silent = [], 0
    for seed in range(count):
        rng = random.Random(seed)
        rows, added, read = case(rng, folder / str(seed))
        at = rng.choice([0, 0, len(rows), rng.randint(0, len(rows))])
        before = in_silence(read, rows)
        after = before is not None and in_silence(read, [*rows[:at], added, *rows[at:]])
        if after:
            silent += 1
            users = {user for user, _ in after - before}
            if before - after or len(users) > 1:
                found.append((seed, rows[:4], added, at))
    return found, silent


CASES = {"delimited": (delimited, 1000), "json": (json_text, 150)}
CASES |= {kind: (typed(kind), 60) for kind in ("parquet", "orc", "avro", "arrow", "objects")}


@pytest.mark.parametrize("kind", [*CASES, "delta"])
def test_one_more_row_changes_no_other(tmp_path, kind):
    case, count = CASES.get(kind, (typed(kind), 10))
    found, silent = violations(case, count, tmp_path)
    assert not found
    assert silent > count / 5


def test_judging_a_binary_column_by_its_first_rows_is_caught(tmp_path, monkeypatch):
    by_schema = tables.TableLayout.of.__func__

    def by_first_rows(cls, *arguments, **options):
        layout = by_schema(cls, *arguments, **options)
        first = next(layout.read(next(layout.cut()), 1))
        return dataclasses.replace(layout, raw_items=first["item"].type == pa.large_binary())

    monkeypatch.setattr(tables.TableLayout, "of", classmethod(by_first_rows))
    assert violations(*CASES["parquet"], tmp_path)[0]


def test_padded_text_among_other_bytes_is_trimmed_with_a_warning(tmp_path, caplog):
    columns = {"user": ["a", "b", "c"], "item": [b"milk ", b"\xff", b" \0"]}
    found = pairs(save(tmp_path, columns, "in.parquet"))
    assert found == [("a", b"milk"), ("b", b"\xff"), ("c", b" \0")]
    assert "mix text with other bytes" in caplog.text


@pytest.mark.parametrize(
    ("text", "options", "warning"),
    [
        ('user,item\nz,"a\nu1,12"\n', {}, "a line that could be a row"),
        ("a,b\nc;d,e\n", {"header": False}, "delimiter in doubt"),
        ("sep=1\nu1a\n", {"header": False}, "delimiter in doubt"),
        ("a;b" + " " * 2**22 + "\nc;d,e\n" * 3, {"header": False}, "delimiter in doubt"),
        ("a,b\nc,d\n".encode("utf-16-le"), {"header": False}, "`encoding='utf-16-le'`"),
        ('{"user": "a", "item": "b"}\nc,d\ne,f\n', {"header": False}, "half or more"),
    ],
    ids=range(6),
)
def test_a_reading_that_one_row_could_overturn_gets_a_warning(
    tmp_path, caplog, text, options, warning
):
    pairs(save(tmp_path, text, "in"), rejects=tmp_path / "rejects", **options)
    assert warning in caplog.text


def test_saying_that_quotes_enclose_fields_ends_the_doubt(tmp_path, caplog):
    path = save(tmp_path, 'user,item\nz,"1 Main St\nSpringfield, IL"\n')
    assert pairs(path, quotes=True) == [("z", "1 Main St\nSpringfield, IL")]
    assert not caplog.messages
    path = save(tmp_path, 'user,item\nz,"secret\nu1,",b"\n')
    assert "rejects=" not in refusal(path, quotes=True)
