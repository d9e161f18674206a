"""Finding files, sizing them up, lists of ids, and the flags."""

import argparse
import gzip
import json
import os
import subprocess
import sys

import pytest

from dpset_beam._cli.flags.input_flags import add_input_flags, input_format
from dpset_beam._errors import InputError
from dpset_beam._ids.trimming import trim
from dpset_beam._inputs import InputFormat, estimate_rows, find_files, read_ids
from tests.inputs.reading import save

DATA = ["_day=1/c.csv", "a.csv", "b[1].csv"]
CLUTTER = [
    "_SUCCESS",
    ".a.csv.crc",
    "_temporary/d.csv",
    "README.md",
    "~$a.csv",
    "a.csv.metadata",
    "x_$folder$",
]


def test_directories_and_globs_leave_out_clutter(tmp_path, monkeypatch):
    folder = tmp_path / "data [old]"
    for name in DATA + CLUTTER:
        save(folder, "x", name)
    monkeypatch.chdir(folder)

    def names(patterns):
        return [os.path.relpath(file.path) for file in find_files(patterns)]

    assert names(folder) == names("*") == names("**/*.csv") == DATA
    assert names(["b[1].csv", "*.csv", "_SUCCESS"]) == ["b[1].csv", "a.csv", "_SUCCESS"]
    assert [(file.path, file.size) for file in find_files("a.csv")] == [(f"{folder}/a.csv", 1)]


def test_what_is_not_there_is_an_error(tmp_path):
    for pattern in tmp_path, tmp_path / "*.csv", tmp_path / "no" / "a.csv":
        with pytest.raises(InputError, match="no input file matches"):
            find_files(pattern)
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="is a pipe"):
        find_files(tmp_path / "pipe")


def test_estimates_are_close(tmp_path):
    text = "user,item\n" + "".join(f"{n * 7919 % 10**6:06},{n:06}\n" for n in range(600_000))
    lists = {"user": range(1000), "item": [[*range(30)]] * 1000}
    for n in range(40):
        save(tmp_path, text[: 10 + 14 * 1000], f"many/{n}.csv")
    for path, rows in (
        (save(tmp_path, text), 600_000),
        (save(tmp_path, gzip.compress(text.encode(), 1), "in.gz"), 600_000),
        (save(tmp_path, text.encode("utf-16"), "wide.csv"), 600_000),
        (save(tmp_path, lists, "in.parquet"), 30_000),
        (save(tmp_path, f"{json.dumps({'user': 1, 'item': [2] * 30})}\n" * 1000, "j"), 30_000),
        (tmp_path / "many", 40_000),
        (save(tmp_path, "", "empty.csv"), 0),
    ):
        assert estimate_rows(find_files(path), InputFormat()) == pytest.approx(rows, rel=0.1)


@pytest.mark.parametrize(
    ("name", "content", "format", "expected", "warning"),
    [
        ("a.txt", "007\n\n b, c \nNA", {}, ["007", "b, c", "NA"], None),
        ("a.txt", "Item\n007\nb, c\n", {}, ["007", "b, c"], None),
        ("a.txt", "item\n007\n", {"item_column": "sku"}, ["007"], None),
        ("a.txt", "apple\npear\nitem\n", {}, ["apple", "pear", "item"], "first line is read as"),
        ("a.txt", "product_id\n7\n", {}, ["product_id", "7"], "looks like a header"),
        ("a.txt", "a, 1\nb, 2\n", {"header": False}, ["a, 1", "b, 2"], "looks like a table"),
        ("a.csv", 'item\n"a,b"\n', {}, ["a,b"], None),
        ("a.csv", "Catalogue\n\nitem\n7\n", {}, ["7"], "above the header on line 3"),
        ("a.csv", "price;item\n1,5;007\n2;\n", {}, ["007"], None),
        ("a.csv", "7\n8\n", {"header": False, "item_column": "2"}, ["7", "8"], None),
        ("a.dat", "x::7\ny::8\n", {"header": False, "item_column": "2"}, ["7", "8"], "only one"),
        ("a.jsonl", '{"item": [7, "8"]}', {}, ["7", "8"], None),
        ("a.parquet", {"item": [7.0, None]}, {}, ["7"], None),
        ("a.txt", "", {}, [], "empty"),
    ],
)
def test_lists_of_ids(tmp_path, caplog, name, content, format, expected, warning):
    ids = read_ids(save(tmp_path, content, name), "item", InputFormat(**format))
    assert ids.to_pylist() == expected
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)


@pytest.mark.parametrize("content", ["ann\nbob\n", "ann\nbob\ncy\nuser\ndi\n"])
def test_a_table_of_ids_needs_its_header_on_top(tmp_path, content):
    with pytest.raises(InputError, match=r"first line|rows above it"):
        read_ids(save(tmp_path, content), "user", InputFormat())


def test_a_ragged_table_of_ids_is_not_taken_for_a_list(tmp_path):
    with pytest.raises(InputError, match="line 3: the row has 1 field"):
        read_ids(save(tmp_path, "u1,30\nu2,40\nu3\n"), "user", InputFormat(header=False))


def test_typed_ids_are_trimmed_like_those_in_files():
    assert trim("\xa0 A b\t\n") == "A b"


def test_flags():
    parser = argparse.ArgumentParser()
    add_input_flags(parser)
    assert input_format(parser.parse_args([])) == InputFormat()
    for tab in "tab", "\\t", "\t":
        args = parser.parse_args(["--delimiter", tab, "--no-header", "--user-column", "3"])
        assert input_format(args) == InputFormat("3", delimiter="\t", header=False)


def test_imports_stay_light():
    code = (
        "import sys, dpset_beam._cli.flags.input_flags; assert 'pyarrow' not in sys.modules;"
        "import dpset_beam._inputs; assert not {'apache_beam', 'numba'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
