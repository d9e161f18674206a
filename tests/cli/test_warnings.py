"""Each warning is printed once, and --strict makes it an error in every command."""

from pathlib import Path

import pytest

from dpset_beam import Plan, encode_table

FILES = {
    "floats.csv": "user,item\n1.0,tea\n2.0,tea\n",
    "rows.csv": "user,item\nu1,tea\n",
    "items.txt": "item\n7.0\n8.0\n",
    "tea.txt": "item\ntea\n",
    "users.jsonl": '{"user": "u1", "vip": true}\n{"user": "u2", "vip": false}\n',
}


@pytest.fixture(autouse=True)
def _files(dpset):
    for name, text in FILES.items():
        Path(name).write_text(text)
    encode_table({"user": ["u1", "u2"], "item": ["tea"] * 2}, Plan(3), "store")


@pytest.mark.parametrize(
    "line",
    [
        "encode floats.csv --epsilon 3 --output out",
        "encode rows.csv --epsilon 3 --output out --users floats.csv --max-unlisted 1",
        "plan --epsilon 3 --data floats.csv",
        "decode floats.csv --encodings store --output out.csv",
        "query store u1 7.0",
        "count store --items items.txt --output out.csv",
        "count store --all-of 7.0 8.0 --output out.csv",
        "count store --items tea.txt --users floats.csv --output out.csv",
        "features store --items items.txt --output out.parquet",
        "remove store --users floats.csv",
    ],
)
def test_a_warning_is_printed_once_and_strict_stops_at_it(dpset, line):
    said = dpset(f"{line} --strict", 1).err
    assert said.count("end in .0") == said.count("--strict stops at") == 1
    assert not list(Path().glob("out*"))
    assert dpset(line).err.count("end in .0") == 1


def test_labels_need_not_be_ids(dpset):
    dpset("count store --items tea.txt --users users.jsonl --by vip --output out.csv --strict")
    groups = [row.split(",")[0] for row in Path("out.csv").read_text().splitlines()]
    assert groups == ["group", "false", "true"]


def test_a_strict_inspection_stops_at_a_stray_file(dpset):
    dpset("inspect store --strict")
    Path("store/.notes.txt").write_text("private")
    assert "notes.txt is not part" in dpset("inspect store --strict", 1).err
    assert dpset("inspect store").err.count("notes.txt") == 1
