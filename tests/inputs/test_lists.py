"""Rosters, catalogues and erasure lists, aligned columns, and the rejects file's place."""

import pytest

from dpset_beam._errors import InputError
from dpset_beam._inputs import InputFormat, layout, read_ids
from dpset_beam._inputs.text import blocks
from tests.inputs.reading import final_splits, pairs, refusal, save

USERS = ["u1", "u2", "u3"]
ALIGNED = " user  item qty  price\n 001 tea  1   2.50\n 002 jam 12  30.00 \n 003 tea  2   5.00\n"


@pytest.mark.parametrize(
    ("name", "text", "options", "role", "expected", "warning"),
    [
        ("a.csv", "user\nu1\nu2,\nu3,\n", {}, "user", USERS, None),
        ("a.csv", 'user\r\nu1,,\r\n"u2", \r\nu3;', {}, "user", USERS, None),
        ("a.csv", "u1\nu2,\nu3,\n", {"header": False}, "user", USERS, None),
        ("a.txt", "u1|\nu2|\nu3|\n", {}, "user", USERS, None),
        ("a.txt", "u1\nu2,\nu3\n", {}, "user", USERS, None),
        ("a.csv", 'user\n"u1,"\n"u,\n2",\n', {}, "user", ["u1,", "u,\n2"], None),
        ("a.csv", "user\nu1,\n", {"delimiter": "tab"}, "user", ["u1,"], None),
        ("a.csv", "item\ntea, green,\njam\n", {}, "item", ["tea, green", "jam"], None),
        ("a.txt", "i1;\ni2;\n", {}, "item", ["i1", "i2"], None),
        ("a.txt", "i1\nHi,\ni3\n", {}, "item", ["i1", "Hi,", "i3"], "',' is read as part"),
        ("a.csv", "user\nu1\nu2,u3\n", {}, "user", ["u1", "u2,u3"], "',' is read as part"),
        ("a.csv", "u1,u2,u3\n", {"header": False}, "user", ["u1"], "only one field"),
        ("a.csv", "user,,\nu1,u2,u3\n", {}, "user", ["u1"], "only one field"),
        ("a.csv", ",user,why\n0,u1,asked\n", {}, "user", ["u1"], None),
    ],
)
def test_separators_in_a_list(tmp_path, caplog, name, text, options, role, expected, warning):
    found = read_ids(save(tmp_path, text, name), role, InputFormat(**options))
    assert found.to_pylist() == expected
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)


@pytest.mark.parametrize("last", ["003 jam 40 100.00\n", '  003   "jam"  "4 0" 100.00 \n'])
def test_columns_aligned_with_spaces(tmp_path, caplog, last):
    path = save(tmp_path, ALIGNED + last, "in.txt")
    expected = [("001", "tea"), ("002", "jam"), ("003", "tea"), ("003", "jam")]
    assert pairs(path, delimiter="spaces") == expected
    assert not caplog.messages
    for options in {}, {"delimiter": "space"}, {"header": False}:
        message = refusal(path, **options)
        assert "`delimiter='spaces'`" in message
        assert "one_set_per_row" not in message


def test_an_empty_cell_among_aligned_columns_is_malformed(tmp_path):
    path = save(tmp_path, ALIGNED + " 004       2   5.00\n", "in.txt")
    assert "line 5" in refusal(path, delimiter="spaces")


def test_columns_that_the_header_names_are_not_offered_as_items(tmp_path):
    path = save(tmp_path, "user,item,price\n" + "u1,tea\nu2,jam,2,3\n" * 5)
    assert "one_set_per_row" not in refusal(path)


def test_a_ducklake_folder_is_refused_and_a_file_in_it_gets_a_warning(tmp_path, caplog):
    name = "lake/main/events/ducklake-019d0000-0000-7000-8000-000000000001.parquet"
    path = save(tmp_path, {"user": ["a"], "item": ["b"]}, name)
    for folder in path.parent, tmp_path / "lake":
        assert "DuckLake format" in refusal(folder)
    for pattern in path, path.parent / "*.parquet":
        caplog.clear()
        assert pairs(pattern) == [("a", "b")]
        assert "DuckLake table" in caplog.text


@pytest.mark.parametrize("name", ["bad", "bad.jsonl", "bad.csv", "bad.parquet"])
def test_rejects_replace_only_rejects(tmp_path, name):
    for rows in "u1\n", "", "u1\n":
        path = save(tmp_path, "user,item\na,b\nc,d\n" + rows)
        assert len(pairs(path, rejects=tmp_path / name)) == 2
    for content in "user,item\nu1,tea\n", '{"file": "a"}\n', {"user": ["a"]}, "PAR1":
        kept = save(tmp_path, content, name).read_bytes()
        with pytest.raises(InputError, match="no rejects file"):
            pairs(path, rejects=tmp_path / name)
        assert (tmp_path / name).read_bytes() == kept


def test_a_long_line_is_followed_to_its_end_once(tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "SPLIT_BYTES", 100)
    followed, next_line = [], blocks.next_line

    def counted(source, offset):
        followed.append((end := next_line(source, offset)) - offset)
        return end

    monkeypatch.setattr(blocks, "next_line", counted)
    path = save(tmp_path, "user,item\na,b\nc," + "x" * 10_000 + "\n" + "d,e\n" * 100)
    splits = final_splits(path)
    assert sum(followed) < 20_000
    assert sum(len(b) for s in splits for b in s.layout.read(s.span, s.line)) == 102
