import itertools
import json
import random
from pathlib import Path

import pandas as pd
import pytest

from dpset_beam import Plan, Store, Timeline
from dpset_beam._release.collecting import REASONS
from tests.devices.uploads import bad_uploads, record, text
from tests.support import KEY

COLLECT = "collect uploads.jsonl --epsilon 3 --key-file master.key --output store"
WEEKS = "--period week --from 2025-03-03 --until 2025-03-17"
GOOD = {f"u{number}": record(f"u{number}") for number in range(200)}
BAD = bad_uploads("u7")

pytestmark = pytest.mark.usefixtures("key_file")


def write(uploads, name="uploads.jsonl", spell=text):
    """Writes rows of a user, a record's bytes and perhaps a period."""
    rows = [(user, data and spell(data), *period) for user, data, *period in uploads]
    table = pd.DataFrame(rows, columns=["user", "encoding", "period"][: len(rows[0])])
    if name.endswith(".jsonl"):
        table.to_json(name, orient="records", lines=True)
    else:
        getattr(table, f"to_{name.split('.')[1]}")(name, index=False)


def stored(path="store"):
    return {each.user: each.SerializeToString() for each in Store(path)}


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize(
    ("name", "spell"),
    [("all.jsonl", text), ("all.csv", lambda data: f"\\x{data.hex()}"), ("all.parquet", bytes)],
)
def test_the_store_is_that_of_the_good_uploads(dpset, name, spell):
    uploads = [*GOOD.items(), *list(GOOD.items())[:9], *itertools.chain(*BAD.values())]
    random.Random(0).shuffle(uploads)
    write(uploads, name, spell)
    line = f"{COLLECT} --rejects rejects.jsonl --strict --json".replace("uploads.jsonl", name)
    outcome = json.loads(dpset(line).out)
    assert stored() == GOOD
    assert (outcome["status"], outcome["epsilon_charged"]) == ("published", None)

    counts = {name: len(pairs) for name, pairs in BAD.items()}
    assert outcome["counts"].items() >= {**counts, "uploads_repeated": 9}.items()
    assert "rows_rejected" not in outcome["counts"]
    reasons = pd.read_json("rejects.jsonl", lines=True)["reason"].value_counts()
    assert dict(reasons) == {REASONS[name]: count for name, count in counts.items()}

    write(GOOD.items())
    dpset(COLLECT.replace("store", "clean") + " --rejects rejects.jsonl")
    assert files("store") == files("clean")


def test_bad_uploads_stop_the_job_only_on_request(dpset):
    write([*list(GOOD.items())[:8], ("eve", GOOD["u0"])])
    with open("uploads.jsonl", "a") as file:
        file.write('{"user": "torn", "enc')
    assert "2 upload(s) are rejected" in dpset(f"{COLLECT} --strict", 1).err
    refusal = dpset(f"{COLLECT} --max-rejected 19% --rejects rejects.csv", 1).err
    assert "2 of 10 uploads are rejected" in refusal
    assert list(pd.read_csv("rejects.csv")["row"].str.contains("eve|torn")) == [True, True]

    rehearsal = dpset(f"{COLLECT} --dry-run --rejects unwritten.jsonl").err
    assert "rejected 1 upload(s): the record names another user" in rehearsal
    assert not Path("store").exists()
    assert not Path("unwritten.jsonl").exists()

    warnings = dpset(f"{COLLECT} --max-rejected 20%").err
    assert "left out 1 malformed row" in warnings
    assert "names another user" in warnings
    assert len(stored()) == 8


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (COLLECT.replace("3", "2"), "another epsilon"),
        (COLLECT.replace("--key-file master.key", ""), "another master key"),
        (f"{COLLECT} --max-bytes 40 --dry-run", "size limit"),
    ],
)
def test_a_wrong_option_makes_no_empty_store(dpset, line, cause):
    write(GOOD.items())
    error = dpset(line, 1).err
    assert "(100%) and --max-rejected is 50%" in error
    assert cause in error
    assert not Path("store").exists()


def test_no_uploads_text_can_stop_a_strict_job(dpset):
    odd = ["\\N", "NULL", "1.2E+11", '="007"', "[1, 2]", "a\u200bb", "42.0"]
    write([("u0", text(GOOD["u0"])), *(("eve", each) for each in odd)], "uploads.csv", str)
    command = f"{COLLECT} --strict --rejects rejects.jsonl --max-rejected 90%"
    dpset(command.replace("uploads.jsonl", "uploads.csv"))
    assert list(stored()) == ["u0"]


def test_a_retry_an_append_and_opt_outs(dpset):
    write([("u0", GOOD["u0"]), ("u1", GOOD["u1"])])
    assert "Collected 2 users" in dpset(f"{COLLECT} --skip-existing").out
    assert json.loads(dpset(f"{COLLECT} --skip-existing --json").out)["status"] == "skipped"
    Path("rows.csv").write_text("user,item\nu0,a\n")
    encode = COLLECT.replace("collect uploads.jsonl", "encode rows.csv")
    assert "records from devices" in dpset(f"{encode} --skip-existing", 1).err

    write([("u0", record("u0")), ("u2", GOOD["u2"]), ("u3", GOOD["u3"]), ("u3", b"bad")])
    Path("opt-outs.txt").write_text("user\nu3\n")
    said = dpset(f"{COLLECT} --append --exclude-users opt-outs.txt --strict").out
    assert "Passed over 1 user" in said
    assert "Left out 2 rows of excluded users" in said
    assert stored() == {user: GOOD[user] for user in ("u0", "u1", "u2")}

    Path("u0.txt").write_text("user\nu0\n")
    dpset("remove store --users u0.txt")
    assert "on users' devices" in dpset("inspect store").out
    dpset(encode.replace("store", "encoded"))
    assert (
        "devices" not in dpset("inspect encoded").out + Path("encoded/_manifest.json").read_text()
    )


def test_it_takes_other_columns_and_plans(dpset):
    data = record("ada", plan=Plan(3, within=0.02), key=None)
    Path("uploads.tsv").write_text(f"body\tlogin\n {text(data)} \t ada\n")
    columns = "--user-column login --encoding-column body"
    dpset(f"collect uploads.tsv --epsilon 3 --within 2% {columns} --output store")
    assert stored() == {"ada": data}
    assert "--pools" in dpset("collect uploads.tsv --epsilon 3 --pools 4 --output x", 1).err


def test_a_timeline_takes_each_upload_into_the_period_that_it_names(dpset):
    days = ["2025-02-24", "2025-03-03", "2025-03-10", "2025-03-17"]
    weekly = {day: record("ada") for day in days}
    others = [("bob", record("bob"), day) for day in ("2025-03-12", "soon", None, "2025-03-10")]
    write([*(("ada", data, day) for day, data in weekly.items()), *others])
    weeks = f"{COLLECT} {WEEKS} --timezone America/Los_Angeles"
    outcome = dpset(weeks)
    assert "shows who sent" in outcome.out
    assert "not named by its first day" in outcome.err
    assert stored("store/2025-03-03") == {"ada": weekly["2025-03-03"]}
    assert stored("store/2025-03-10") == {"ada": weekly["2025-03-10"], "bob": others[-1][1]}
    assert "shows who sent" in dpset("inspect store").out
    assert Timeline("store", last=2, key=KEY).contains("bob", "a") is not None

    # A period is added once, so an upload that comes later changes nothing.
    before = files("store/2025-03-10")
    write([("eve", record("eve"), day) for day in days])
    assert "Skipped all" in dpset(weeks).out
    longer = weeks.replace("03-17", "03-31")
    assert "have no rows (2025-03-24)" in dpset(f"{longer} --strict", 1).err
    dpset(f"{longer} --keep 3")
    assert files("store/2025-03-10") == before
    assert [list(stored(f"store/2025-03-{day}")) for day in (17, 24)] == [["eve"], []]
    assert not Path("store/2025-03-03").exists()


def test_uploads_of_several_periods_in_one_store_get_a_warning(dpset):
    write([("ada", record("ada"), day) for day in ("2025-03-03", "2025-03-10")])
    assert "give --period" in dpset(COLLECT).err


def test_a_strict_job_stops_at_a_missing_period_and_at_a_float_among_the_opt_outs(dpset):
    days = "2025-03-03", "2025-03-10"
    write([*(("ada", record("ada"), day) for day in days), ("bo", record("bo"), None)])
    assert "not named by its first day" in dpset(f"{COLLECT} {WEEKS} --strict", 1).err
    Path("out.csv").write_text("user\n7\n8\n42.0\n")
    assert "end in .0" in dpset(f"{COLLECT} --exclude-users out.csv --strict", 1).err
