"""docs/use/sql.md on Spark and on Flink's SQL client. Each engine starts once for its tests."""

import base64
import json
import re
import shlex
import shutil
import zipfile
from pathlib import Path

import pytest

from dpset_beam import encode
from tests.conformance import sql_page
from tests.conformance.sql_page import (
    CHECK,
    COUNT,
    JOIN,
    JOINED_COUNT,
    LOOKUP,
    Offers,
    block,
    statements,
)
from tests.runners import engines
from tests.runners.commands import as_a_reader, attempt, run
from tests.runners.servers import LIGHT_JAVA, LOOPBACK, java
from tests.support import KEY, SURE

BYTES = encode(["a", 7], SURE, key=KEY).SerializeToString()
RECORD = f"X'{BYTES.hex()}'"
# These are worked out while the query is planned, and not by a worker.
CONSTANTS = f"""SELECT dpset_contains({RECORD}, ' a'), dpset_contains({RECORD}, 7),
    dpset_contains({RECORD}, X'61'), dpset_contains({RECORD}, CAST(NULL AS STRING)),
    dpset_estimate(CAST(NULL AS BINARY), 'a'),
    dpset_contains('{base64.b64encode(BYTES).decode()}', 'a')"""
REGISTER_TIMELINE = """from dpset_beam import Timeline, register_lookup
register_lookup(spark, Timeline("feed", last=2), name="lately")"""
SPACES_WARNING = "dpset: an id has spaces around it"


@pytest.fixture(scope="module")
def offers(tmp_path_factory):
    offers = Offers.make(tmp_path_factory.mktemp("sql"))
    project = engines.ROOT / "readers/java"
    run("mvn", "--batch-mode", "--file", project, "package", "-DskipTests", online=True)
    shutil.copy(project / "target/dpset-sql.jar", offers.folder)
    return offers


@pytest.fixture(scope="module")
def pooled(offers):
    return offers.in_pools()


def has_the_key(plan):
    return KEY.hex() in plan or base64.b64encode(KEY).decode() in plan


def test_the_jar_has_only_classes_of_its_own_package(offers):
    names = zipfile.ZipFile(offers.folder / "dpset-sql.jar").namelist()
    assert {name.split("/")[0] for name in names} == {"dpset", "META-INF"}


@pytest.fixture(scope="module")
def spark(offers, pooled):
    """What each step gave, with the log."""
    sql_page.make_timeline(offers.folder / "feed")
    (view,) = statements("parquet.`store`")
    pools = view.replace("`store`", "`pooled`").replace("records", "pools")
    steps = [
        *(("set-up", "sql", statement) for statement in statements("spark.dpset")),
        ("jar answers", "sql", LOOKUP),
        ("jar count", "sql", COUNT),
        ("jar plan", "sql", f"EXPLAIN EXTENDED {LOOKUP}"),
        *(("set-up", "sql", statement) for statement in (view, CHECK, pools)),
        ("join", "sql", JOIN),
        ("joined count", "sql", JOINED_COUNT),
        ("constants", "sql", CONSTANTS),
        ("refused swap", "sql", f"SELECT dpset_contains('a', {RECORD})"),
        ("refused pool", "sql", CHECK.replace("records", "pools")),
        ("set-up", "sql", "RESET spark.dpset.trim"),
        ("untold", "sql", CONSTANTS),
        ("set-up", "sql", "RESET spark.dpset.key_file"),
        ("refused key", "sql", CONSTANTS),
        ("set-up", "python", pooled.block("register_lookup(spark")),
        ("python answers", "sql", LOOKUP),
        ("python count", "sql", COUNT),
        ("python plan", "sql", f"EXPLAIN EXTENDED {LOOKUP}"),
        ("python constants", "sql", "SELECT dpset_lookup(1, NULL), dpset_lookup(1, 2) IS NULL"),
        ("set-up", "python", REGISTER_TIMELINE),
        ("timeline", "sql", "SELECT lately('ada', 'tea'), lately('ada', 'jam')"),
    ]
    (offers.folder / "steps.json").write_text(json.dumps(steps))
    settings = {"ui.enabled": "false", "driver.host": LOOPBACK, "sql.shuffle.partitions": 2}
    done = attempt(
        "spark-submit",
        *shlex.split(block("sh", "spark-sql"))[1:],
        *(f"--conf=spark.{name}={value}" for name, value in settings.items()),
        "--master=local[2]",
        f"--driver-java-options={' '.join(LIGHT_JAVA[1:])}",
        Path(__file__).with_name("spark_job.py"),
        cwd=offers.folder,
        **as_a_reader(SPARK_LOCAL_IP=LOOPBACK, SPARK_LOCAL_DIRS=offers.folder),
    )
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-3000:]
    log = done.stdout + done.stderr
    return json.loads((offers.folder / "results.json").read_text()) | {"log": log}


@pytest.mark.parametrize("way", ["jar", "python"])
def test_spark_answers_as_the_store_does(spark, pooled, way):
    pooled.check_answers(spark[f"{way} answers"])
    pooled.check_count(spark[f"{way} count"])
    ((plan,),) = spark[f"{way} plan"]
    assert ("ArrowEvalPython" in plan) == (way == "python")
    assert not has_the_key(plan + spark["log"])


def test_spark_joins_by_user(spark, offers):
    offers.check_answers(spark["join"])
    offers.check_count(spark["joined count"])


def test_spark_takes_any_type_of_item_and_follows_its_settings(spark):
    assert spark["constants"] == [[True, True, True, None, None, True]]
    assert spark["timeline"] == [[False, True]]
    assert spark["python constants"] == [[None, False]]
    assert SPACES_WARNING in spark["log"]
    assert "the record is pooled" in spark["refused pool"]
    assert "none was given" in spark["refused key"]
    assert "bytes or base64, and before the item" in spark["refused swap"]


@pytest.fixture(scope="module")
def flink(offers, pooled):
    """The tables that the client printed, in order, and all of its output."""
    settings = {"execution.target": "local", "sql-client.execution.result-mode": "tableau"}
    hosts = ["rest.address", "rest.bind-address", "jobmanager.bind-host", "taskmanager.bind-host"]
    settings |= dict.fromkeys([*hosts, "taskmanager.host"], LOOPBACK)
    (offers.folder / "config.yaml").write_text(json.dumps(settings))
    one_user = f"FROM records WHERE id = '{offers.rows[1][0]}'"
    customer, _, page = offers.rows[1]
    *functions, records = statements("dpset.flink.Contains")
    script = [
        *statements("dpset.flink.Lookup"),
        *(*functions, records),
        *(LOOKUP, COUNT, JOIN, JOINED_COUNT, CONSTANTS, f"EXPLAIN {LOOKUP}"),
        "SET 'execution.runtime-mode' = 'streaming'",
        "SET 'pipeline.global-job-parameters' = "
        "'dpset.key_env:MASTER_KEY,dpset.export:store.delimited'",
        f"SELECT dpset_contains(encoding, '{page}'), dpset_lookup({customer}, '{page}'), "
        f"dpset_estimate(encoding, ' ') {one_user}",
        records.replace("'store'", "'pooled'").replace("records", "pools"),
        CHECK.replace("records", "pools"),
    ]
    (offers.folder / "script.sql").write_text(";\n".join(script) + ";\n")
    client = ["org.apache.flink.table.client.SqlClient", "--jar", "dpset-sql.jar"]
    client += ["--history", offers.folder / "history", "--file", "script.sql"]
    command = java(engines.flink_sql_jar(), offers.folder, *client)
    done = attempt(*command, cwd=offers.folder, FLINK_CONF_DIR=".", MASTER_KEY=KEY.hex())
    tables = re.findall(r"^\+[-+]+\n((?:\|.*\n)+)\+[-+]+\n\D*\d+ rows?", done.stdout, re.MULTILINE)
    return list(map(flink_rows, tables)), done.stdout + done.stderr


def flink_rows(table):
    words = {"TRUE": True, "FALSE": False, "<NULL>": None}
    rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
    return [[words.get(cell, cell) for cell in row] for row in rows]


def test_flink_answers_as_the_store_does(flink, offers, pooled):
    tables, output = flink
    assert len(tables) >= 4, output[-6000:]
    for asked, (answers, counts) in ((pooled, tables[:2]), (offers, tables[2:4])):
        asked.check_answers(answers)
        counts = [row for row in counts if row[2] is not None]
        asked.check_count([(*row[:2], float(row[2]), float(row[3])) for row in counts])
    assert "Optimized Execution Plan" in output
    assert not has_the_key(output)


def test_flink_takes_any_type_of_item_and_follows_its_settings_in_a_stream(flink, offers, pooled):
    tables, output = flink
    assert tables[4] == [[True, True, True, None, None, True]], output[-6000:]
    assert [row[:3] for row in tables[5]] == [["+I", offers.answers[1], pooled.answers[1]]]
    assert SPACES_WARNING in output
    assert "the record is pooled" in output
