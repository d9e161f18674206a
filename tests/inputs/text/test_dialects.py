"""Quotes, escapes, null markers and sets, and the messages that lead to their flags."""

import pytest

from dpset_beam._errors import InputError
from dpset_beam._inputs import InputFormat, RowCounts, read_ids
from tests.inputs.reading import pairs, refusal, save

STRAY = 'user,item\nu1,"Open secret\nu2,b\nu3,Mix 12"\nu4,d\n'
SETS = [("u1", "a"), ("u1", "b"), ("u1", "c"), ("u2", "d")]


@pytest.mark.parametrize("delimiter", [",", "\t", "::"])
def test_a_quote_that_swallows_rows_stops_the_job(tmp_path, delimiter):
    path = save(tmp_path, STRAY.replace(",", delimiter))
    for rejects in None, tmp_path / "rejects":
        message = refusal(path, rejects=rejects)
        assert all(part in message for part in ("line 2", "quotes=False", "quotes=True"))
        assert "rejects=" not in message
    assert pairs(path, quotes=False) == [
        ("u1", '"Open secret'),
        ("u2", "b"),
        ("u3", 'Mix 12"'),
        ("u4", "d"),
    ]
    assert [user for user, _ in pairs(path, quotes=True)] == ["u1", "u4"]


def test_rows_are_not_swallowed_elsewhere_either(tmp_path):
    assert "quotes=False" in refusal(save(tmp_path, 'user\titem\nu1\t"secret\nu2\t12"\n'))
    assert "quotes=False" in refusal(save(tmp_path, 'user,item,x\na,b,"c\nd,secret,f\ng,h,i"\n'))
    with pytest.raises(InputError, match="quotes=False"):
        read_ids(save(tmp_path, 'item\n"a\nb\nc"\n'), "item", InputFormat())


@pytest.mark.parametrize("item", ["1 Main St\nSpringfield, IL", "a\nb\nc, d", "a\n\nb"])
def test_other_fields_may_have_many_lines(tmp_path, item):
    assert pairs(save(tmp_path, f'user,item\nu,"{item}"\n')) == [("u", item)]
    assert pairs(save(tmp_path, f'item\tuser\n"{item}"\tu\n')) == [("u", item)]


@pytest.mark.parametrize("field", ['"12\\" secret"', '"secret\\""', '"secret\\", b"'])
def test_a_backslash_before_a_quote_names_the_flag(tmp_path, caplog, field):
    path = save(tmp_path, f"user,item\nu1,{field}\nu2,b\n")
    assert "escape=" in refusal(path)
    assert "rejects=" not in refusal(path)
    expected = [("u1", field[1:-1].replace("\\", "")), ("u2", "b")]
    assert pairs(path, escape="\\") == expected
    path = save(tmp_path, f"user\titem\nu1\t{field}\nu2\tb\n")
    assert pairs(path, escape="\\") == expected
    assert not caplog.messages
    pairs(path)
    assert "escape=" in caplog.text


@pytest.mark.parametrize(
    ("field", "quotes", "item"),
    [
        (r"a\,b\\", None, "a,b\\"),
        (r"C:\new\Users", None, r"C:\new\Users"),
        ("a\\\nb", None, "a\nb"),
        (r'"a""b\"c"', None, 'a"b"c'),
        (r"a\tb\nc\\n", False, "a\tb\nc\\n"),
        (r"\N", False, None),
    ],
)
def test_what_an_escape_means(tmp_path, field, quotes, item):
    path = save(tmp_path, f"user,item\nu,{field}\n")
    assert pairs(path, escape="\\", quotes=quotes, nulls="\\N", keep_missing=True) == [("u", item)]


def test_no_quotes_on_a_quoted_file_is_warned_of(tmp_path, caplog):
    pairs(save(tmp_path, 'user,item\n1,"a"\n'), quotes=False)
    assert "`quotes=False` leaves" in caplog.text


@pytest.mark.parametrize("marker", ["\\N", "NULL"])
def test_null_markers_stay_ids_with_a_warning_however_late(tmp_path, caplog, marker):
    path = save(tmp_path, "user,item\n" + "u1,a\n" * 500 + f"{marker},b\nu2, {marker}\n" * 2)
    assert len(pairs(path, nulls=["NA", marker], counts=(counts := RowCounts()))) == 500
    assert (counts.skipped, caplog.messages) == (4, [])
    assert (marker, "b") in pairs(path)
    assert [f"nulls='{marker}'" in message for message in caplog.messages] == [True, True]


@pytest.mark.parametrize("delimiter", [None, "\\001", "\\x01", "\\u0001", "\x01"])
def test_a_delimiter_may_be_spelled_out(tmp_path, delimiter):
    assert pairs(save(tmp_path, "u1\x01a\n", "part"), header=False, delimiter=delimiter) == [
        ("u1", "a")
    ]


@pytest.mark.parametrize(
    ("content", "format"),
    [
        ("u1 a b c\nu2 d\nu3\n", {"header": False, "delimiter": "space"}),
        ("u1 a  b c \r\n\r\nu2 d\r\nu3\r\n", {"header": False, "delimiter": " "}),
        ('u1,a,"b",c\nu2,d,,\nu3,,,\n,,,\n', {"header": False}),
        ("Baskets\nuser;items\nu1;a;b;c\nu2;d\nu3\n", {}),
        ("user\nu1\ta\tb\tc\nu2\td\nu3\n", {}),
        ("n,user,day,item\n1,u1,5,a,b,c\n2,u2,5,d\n3,u3\n", {}),
        ("1,u1,5,a,b,c\n2,u2,5,d\n3,u3,5\n", {"header": False, "user_column": 2, "item_column": 4}),
    ],
)
def test_one_set_a_row(tmp_path, caplog, content, format):
    path, counts = save(tmp_path, content, "sets.txt"), RowCounts()
    assert pairs(path, one_set_per_row=True, counts=counts, **format) == SETS
    assert (counts.skipped, caplog.messages) == (1, [])
    users = read_ids(path, "user", InputFormat(one_set_per_row=True, **format))
    assert users.to_pylist() == ["u1", "u2", "u3"]


def test_a_list_of_ids_is_still_a_list_beside_sets(tmp_path):
    format = InputFormat(header=False, delimiter=" ", one_set_per_row=True)
    assert read_ids(save(tmp_path, "u1\nu2\n", "a.txt"), "user", format).to_pylist() == ["u1", "u2"]
    assert read_ids(save(tmp_path, "a 1\nb\n", "a.txt"), "item", format).to_pylist() == ["a 1", "b"]


def test_sets_in_an_ordinary_table_are_warned_of(tmp_path, caplog):
    pairs(save(tmp_path, "user,item,rating\nu,a,5\n"), one_set_per_row=True)
    assert "'item', 'rating' are all read as items" in caplog.text
    assert "come after the user" in refusal(save(tmp_path, "a,user\n1,2\n"), one_set_per_row=True)


@pytest.mark.parametrize(
    ("content", "format"),
    [
        ("u1 a secret c\nu2 d\nu3 e\n", {"header": False, "delimiter": " "}),
        ("x1,secret,x3\nx4\nx5\nx6,x7\n", {}),
        ("x1,secret,x3\nx4\nx5\nx6,x7\n", {"header": False}),
        ("user,item\nu1,a,secret\nu2,b\nu3,c,d,e\n", {}),
    ],
)
def test_ragged_rows_lead_to_sets_and_not_to_rejects(tmp_path, content, format):
    message = refusal(save(tmp_path, content), **format)
    assert "differ in width" in message
    assert "one_set_per_row=True" in message
    assert "rejects=" not in message


@pytest.mark.parametrize(
    "content",
    [
        '"user"\t"item"\n"1"\t"u1"\t"secret"\n"2"\t"u2"\t"b"\n',
        "user\titem\tnote\n3\tu1\tsecret\t\n7\tu2\tb\t\n",
        "user\titem\tnote\n7\tu1\tsecret\t\n3\tu2\tb\tc\n",
        "user\titem\n1\tu1\t\n2\tu2\tsecret\n",
    ],
)
def test_row_names_do_not_become_users(tmp_path, content):
    assert "the header is one name short" in refusal(save(tmp_path, content))


def test_a_list_with_row_names_is_warned_of(tmp_path, caplog):
    read_ids(save(tmp_path, "user\n1\tu1\n2\tu2\n", "in.tsv"), "user", InputFormat())
    assert "tabs are read as part of each id" in caplog.text


def test_wide_rows_are_given_both_their_causes(tmp_path):
    for content in "u1,Good, secret\nu2,b\n" * 5, "u1,a\n" * 200 + "u2,b,secret\n" * 300:
        message = refusal(save(tmp_path, content), header=False, user_column=1, item_column=2)
        assert "one_set_per_row=True" in message
        assert "quote fields" in message or "complete it" in message
    assert "quote fields" in refusal(save(tmp_path, "user,item\n" + "u1,Good, secret\nu2,b\n" * 5))


def test_sets_with_a_second_separator_are_warned_of(tmp_path, caplog):
    path = save(tmp_path, "u1\ta,b,c\nu2\td\n")
    pairs(path, header=False, delimiter="tab", one_set_per_row=True)
    assert "item ids look like lists" in caplog.text


def test_rows_may_still_end_in_a_delimiter(tmp_path):
    assert pairs(save(tmp_path, "user,item\n1,a,\n2,b,\n")) == [("1", "a"), ("2", "b")]
    assert len(pairs(save(tmp_path, "user,item,n\n1,a,5,\n1,b,6,\n"))) == 2


@pytest.mark.parametrize("escape", ["", "ab", "n", ",", "\n", "é"])
def test_a_bad_escape_is_refused(escape):
    with pytest.raises(InputError, match="escape="):
        InputFormat(escape=escape)
