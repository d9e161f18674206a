"""Ids that look damaged get the same warning wherever they come in."""

import pandas as pd
import pyarrow as pa
import pytest

from dpset_beam import DpsetError, encode_table, remove_users
from tests.inputs.formats.writers import write
from tests.inputs.reading import pairs
from tests.support import SURE

NUMBERS = [str(number) for number in range(20)]
DAMAGED = [
    (["42.0", "7.0"], "end in .0"),
    (["['a', 'b']"], "look like lists"),
    (["N1 N2 N3", "N2 N4", "N5"], "look like lists"),
    (["1|2", "3|4|5"], "look like lists"),
    (['="007"', "a"], "formulas"),
    *(([*NUMBERS, text], "has rounded") for text in ("9.78044E+12", "1.2345e+10", "1.2345E10")),
    *(([text, "b"], "invisible") for text in ("a\u200b", "\u202aa", "a\xadb", "a\0", "a\u200d")),
    ([*NUMBERS, "NULL"], "include NULL"),
]
SOUND = [
    ["020 7946 0958", "020 7946 0123"],
    ["SW1A 1AA", "M1 1AE"],
    ["12E45", "1e10", "v1.0", "a=b", "[deleted]"],
    ["\u0645\u06cc\u200c\u0631\u0648\u0645", "👩\u200d💻", "\ufeffa\xa0b", "a\tb"],
    ["NULL", "NA", "nan"],
]


@pytest.fixture(scope="module")
def entry_points(tmp_path_factory):
    def new():
        return tmp_path_factory.mktemp("ids") / "new"

    def store():
        return encode_table({"user": ["u"], "item": ["a"]}, SURE, new())

    def erase(ids):
        encode_table({"user": ["u"], "item": ["a"]}, SURE, path := new())
        remove_users(path, ids)

    return [
        lambda ids: pairs(write("parquet", {"user": ["u"] * len(ids), "item": ids}, new())),
        lambda ids: encode_table(pd.DataFrame({"user": "u", "item": ids}), SURE, new()),
        lambda ids: encode_table({"user": ["u"], "item": [ids]}, SURE, new()),
        lambda ids: encode_table({"user": [], "item": []}, SURE, new(), users=ids),
        lambda ids: store().decode(["u"] * len(ids), pa.array(ids).dictionary_encode()),
        lambda ids: store().decode(pd.Series(ids), ["a"] * len(ids)),
        lambda ids: store().counts(ids),
        erase,
    ]


@pytest.mark.parametrize(("ids", "warning"), DAMAGED + [(ids, None) for ids in SOUND], ids=ascii)
def test_every_entry_point_warns_alike(entry_points, caplog, ids, warning):
    for use in entry_points:
        caplog.clear()
        use(ids)
        said = [message for message in caplog.messages if " ids " in message]
        assert [warning in message for message in said] == [True] * bool(warning)


@pytest.mark.parametrize("id", ["42.0", "['a', 'b']", '="007"', "9.78044E+12", "a\u200b", "\\N"])
def test_an_open_store_warns_once_of_a_single_id(tmp_path, caplog, id):
    store = encode_table({"user": ["u"], "item": [id]}, SURE, tmp_path / "store")
    caplog.clear()
    assert store.contains("u", id) is store.contains("u", id) is True
    assert store.get(id) is None
    assert [message[:8] for message in caplog.messages] == ["the item", "the user"]


def test_bytes_are_not_judged_as_text(tmp_path, caplog):
    store = encode_table({"user": ["u"], "item": [b"\0\1"]}, SURE, tmp_path / "store")
    assert store.contains("u", b"\0\1")
    assert not caplog.messages


def test_a_strict_release_stops_and_advises_no_option_of_files(tmp_path):
    with pytest.raises(DpsetError, match="make it None"):
        encode_table({"user": ["u"], "item": ["\\N"]}, SURE, tmp_path / "store", strict=True)
    assert not (tmp_path / "store").exists()
