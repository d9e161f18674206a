"""docs/use/sql.md on Spark and on Flink's SQL client. Each engine starts once for its tests."""

import base64
import json
import re
import shlex
import shutil
import zipfile
from pathlib import Path

import pytest

from dpset_beam import Plan, encode
from tests.conformance.sql_page import COUNT, JOIN, Offers, block, statements
from tests.runners import engines
from tests.runners.commands import as_a_reader, attempt, run
from tests.runners.servers import LIGHT_JAVA, LOOPBACK, java
from tests.support import KEY, SURE, pooled_records

RECORD = f"X'{encode(['a', 7], SURE, key=KEY).SerializeToString().hex()}'"
POOL = f"X'{pooled_records({}, Plan(3, pools=1), KEY)[0].SerializeToString().hex()}'"
# These are worked out while the query is planned, and not by a worker.
CONSTANTS = f"""SELECT dpset_contains({RECORD}, ' a'), dpset_contains({RECORD}, 7),
    dpset_contains({RECORD}, X'61'), dpset_contains({RECORD}, CAST(NULL AS STRING)),
    dpset_estimate(CAST(NULL AS BINARY), 'a')"""
SPACES_WARNING = "dpset: an item has spaces around it"


@pytest.fixture(scope="module")
def offers(tmp_path_factory):
    offers = Offers.make(tmp_path_factory.mktemp("sql"))
    project = engines.ROOT / "readers/java"
    run("mvn", "--batch-mode", "--file", project, "package", "-DskipTests", online=True)
    shutil.copy(project / "target/dpset-sql.jar", offers.folder)
    return offers


def has_the_key(plan):
    return KEY.hex() in plan or base64.b64encode(KEY).decode() in plan


def test_the_jar_has_only_classes_of_its_own_package(offers):
    names = zipfile.ZipFile(offers.folder / "dpset-sql.jar").namelist()
    assert {name.split("/")[0] for name in names} == {"dpset", "META-INF"}


@pytest.fixture(scope="module")
def spark(offers):
    """What each step gave, with the log."""
    # DuckDB's block defines the two functions that PySpark registers.
    functions = block("python", "import duckdb").partition("db = ")[0]
    steps = [
        *(("set-up", "sql", statement) for statement in statements("spark.dpset")),
        ("jar join", "sql", JOIN),
        ("jar count", "sql", COUNT),
        ("jar plan", "sql", f"EXPLAIN EXTENDED {JOIN}"),
        ("constants", "sql", CONSTANTS),
        ("refused swap", "sql", f"SELECT dpset_contains('a', {RECORD})"),
        ("refused pool", "sql", f"SELECT dpset_contains({POOL}, 'a')"),
        ("set-up", "sql", "RESET spark.dpset.trim"),
        ("untold", "sql", CONSTANTS),
        ("set-up", "sql", "RESET spark.dpset.key_file"),
        ("refused key", "sql", CONSTANTS),
        ("set-up", "python", functions + block("python", "arrow_udf")),
        ("python join", "sql", JOIN),
        ("python count", "sql", COUNT),
        ("python plan", "sql", f"EXPLAIN EXTENDED {JOIN}"),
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
def test_spark_answers_as_the_store_does(spark, offers, way):
    offers.check_join(spark[f"{way} join"])
    offers.check_count(spark[f"{way} count"])
    ((plan,),) = spark[f"{way} plan"]
    assert ("ArrowEvalPython" in plan) == (way == "python")
    assert not has_the_key(plan + spark["log"])


def test_spark_takes_any_type_of_item_and_follows_its_settings(spark):
    assert spark["constants"] == [[True, True, True, None, None]]
    assert SPACES_WARNING in spark["log"]
    assert "the record is pooled" in spark["refused pool"]
    assert "none was given" in spark["refused key"]
    assert "bytes or base64, and before the item" in spark["refused swap"]


@pytest.fixture(scope="module")
def flink(offers):
    """The tables that the client printed, in order, and all of its output."""
    settings = {"execution.target": "local", "sql-client.execution.result-mode": "tableau"}
    hosts = ["rest.address", "rest.bind-address", "jobmanager.bind-host", "taskmanager.bind-host"]
    settings |= dict.fromkeys([*hosts, "taskmanager.host"], LOOPBACK)
    (offers.folder / "config.yaml").write_text(json.dumps(settings))
    one_user = f"FROM records WHERE id = '{offers.rows[1][0]}'"
    script = [
        *statements("dpset.flink"),
        *(JOIN, COUNT, CONSTANTS, f"EXPLAIN {JOIN}"),
        "SET 'execution.runtime-mode' = 'streaming'",
        "SET 'pipeline.global-job-parameters' = 'dpset.key_env:MASTER_KEY'",
        f"SELECT dpset_contains(encoding, '{offers.rows[1][2]}'), "
        f"dpset_estimate(encoding, ' ') {one_user}",
        "RESET 'pipeline.global-job-parameters'",
        CONSTANTS,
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


def test_flink_answers_as_the_store_does(flink, offers):
    tables, output = flink
    assert len(tables) >= 2, output[-6000:]
    offers.check_join(tables[0])
    offers.check_count(
        [(*group, float(users), float(margin)) for *group, users, margin in tables[1]]
    )
    assert "Optimized Execution Plan" in output
    assert not has_the_key(output)


def test_flink_takes_any_type_of_item_and_follows_its_settings_in_a_stream(flink, offers):
    tables, output = flink
    assert tables[2] == [[True, True, True, None, None]], output[-6000:]
    assert [row[:2] for row in tables[-1]] == [["+I", offers.answers[1]]]
    assert SPACES_WARNING in output
    assert "none was given" in output
