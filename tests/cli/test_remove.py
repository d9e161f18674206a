from pathlib import Path

import pytest

from dpset_beam import DpsetError, Store, remove_users
from tests.support import records_of, write_store


def users_of(store):
    return sorted(Store(store).users().to_pylist())


def test_an_exact_match_comes_first_where_the_cleaning_is_unknown(dpset, tmp_path):
    write_store(tmp_path / "store", records_of(dict.fromkeys(["bob", "bob ", "eve"], ())), 4)
    Path("gone.jsonl").write_text('{"user": "bob "}\n{"user": " eve"}\n{"user": " "}\n')
    assert "would remove 2 users" in dpset("remove store --users gone.jsonl --dry-run").out
    assert "Removed 2 users" in dpset("remove store --users gone.jsonl").out
    assert users_of("store") == ["bob"]


def test_several_stores_and_a_list_that_none_of_them_has(dpset, tmp_path):
    for name, users in {"one": ["u1", "u2"], "two": ["u1"], "three": ["u3"]}.items():
        write_store(tmp_path / name, records_of(dict.fromkeys(users, ())))
    Path("gone.csv").write_text("user\nu1\n")
    assert "not a complete store" in dpset("remove one typo --users gone.csv", 1).err
    done = dpset(line := "remove one two three two --users gone.csv --strict")
    assert [row.split()[1] for row in done.out.splitlines()] == ["1", "1", "0"]
    assert list(map(users_of, ["one", "two", "three"])) == [["u2"], [], ["u3"]]
    assert "--strict stops at this warning: found no record" in dpset(line, 1).err
    assert "no record for 1 listed" in dpset("remove one --users gone.csv --strict", 1).err
    with pytest.raises(DpsetError, match="none of the users"):
        remove_users("one", ["u1"], strict=True)
