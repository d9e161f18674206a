"""The benchmarks at toy sizes, so that they keep up with the library and with their pages."""

import re
import shutil
import sys

import pytest

from tests.support import ROOT

for package in "matplotlib", "pyfusefilter", "rbloom":
    pytest.importorskip(package, reason="needs the bench extra")

from benchmarks.figures.__main__ import main as figures  # noqa: E402
from benchmarks.suite.__main__ import main as suite  # noqa: E402

pytestmark = pytest.mark.slow

TOY_SIZES = {
    "baselines.tuning.TRIAL_ITEMS": 2**10,
    "figures.any_epsilon._EPSILONS": [1, 3],
    "figures.any_epsilon._K": 2**10,
    "figures.measure._MEMBER_QUERIES": 1,
    "figures.paper_charts.SET_SIZES": [2**12],
    "figures.paper_points.FIELD_BITS": [4],
    "figures.paper_points.SET_SIZES": [2**12],
    "figures.space._BITS": [1, 4],
    "figures.space._K": 2**10,
    "figures.space._RECORDS_FOR_A_MEAN": 1,
    "figures.vandermonde._K": 2**10,
    "figures.vandermonde._TIMED_SIZES": [2**7, 2**9],
    "suite.library._SINGLE_CALLS": 3,
}


@pytest.fixture
def run(monkeypatch):
    for name, value in TOY_SIZES.items():
        monkeypatch.setattr(f"benchmarks.{name}", value)
    monkeypatch.setattr("pyarrow.set_cpu_count", lambda count: None)

    def run(main, *arguments):
        monkeypatch.setattr(sys, "argv", ["benchmark", *map(str, arguments)])
        main()

    return run


def headers(folder):
    return {
        table.name: table.read_text("utf-8").splitlines()[0] for table in folder.glob("tables/*")
    }


def test_figures_rewrites_the_tables_and_charts_that_the_page_has(run, tmp_path):
    page = shutil.copy(ROOT / "docs/design/paper.md", tmp_path)
    parts = "any-epsilon", "paper-points", "space", "vandermonde", "times"
    run(figures, *parts, "--docs", tmp_path)
    expected = headers(ROOT / "docs/design")
    del expected["opendp.csv"]
    assert headers(tmp_path) == expected
    with open(page, encoding="utf-8") as file:
        shown = set(re.findall(r"\(images/(.*)\)", file.read()))
    drawn = {image.name for image in tmp_path.glob("images/*")}
    assert shown - drawn == {"adaptive-against-fixed.png"}


def test_the_library_section_measures_single_calls_with_both_plans(run, capsys):
    run(suite, "library", "--shrink=2000")
    table = capsys.readouterr().out
    for call in (
        "`Store.contains`",
        "`Store.get`",
        "`decode` of one item",
        "`encode` of three items",
    ):
        assert f"{call}, default plan" in table
        assert f"{call}, `within` plan" in table


def test_the_columns_section_compares_with_a_store(run, capsys):
    run(suite, "columns", "--shrink=2000")
    assert re.search(r"`decode_rows`.*`Store.decode`.*×", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("main", "arguments", "cause"),
    [
        (suite, ["libary"], "is not one of"),
        (suite, ["--data", ROOT / "docs"], "has no msweb/visits.csv"),
        (suite, ["--shrink=0"], "1 or more"),
        (figures, ["real-data"], "needs --data"),
        (figures, ["--docs", ROOT / "tests"], "paper.md is missing"),
    ],
)
def test_a_slip_is_refused_before_anything_runs(run, capsys, main, arguments, cause):
    with pytest.raises(SystemExit):
        run(main, *arguments)
    assert cause in capsys.readouterr().err
