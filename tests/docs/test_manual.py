"""Runs the manual's examples. `make docs` checks its links."""

import pytest

import dpset_beam
from tests.doc_examples import code_blocks, run_page
from tests.support import ROOT


@pytest.mark.parametrize(
    "name", ["docs/start/plans.md", "docs/release/pipelines.md", "docs/release/scheduling.md"]
)
@pytest.mark.slow
def test_a_page_runs_and_prints_what_it_shows(name, tmp_path):
    output = run_page(ROOT / name, tmp_path).output
    shown = [block.code for block in code_blocks(ROOT / name) if block.language == "text"]
    assert output == "".join(shown)


@pytest.mark.slow
def test_the_month_of_releases_runs_and_prints_what_it_shows(tmp_path):
    page = ROOT / "docs/release/releases.md"
    output = run_page(page, tmp_path).output
    shown = [block.code for block in code_blocks(page) if block.language == "text"]
    for expected in (*shown, "Passed over 1 user", "Dry run", "Left out 1 row"):
        assert expected in output


@pytest.mark.slow
def test_the_readme_runs(tmp_path):
    run = run_page(ROOT / "README.md", tmp_path)
    assert "Encoded 2 users" in run.output
    assert (tmp_path / "answers.csv").read_text().endswith("stranger,/home,\n")
    assert (
        len(dpset_beam.Store(tmp_path / "store-2"))
        == len(dpset_beam.Store(tmp_path / "store-3"))
        == 2
    )


@pytest.mark.slow
def test_the_page_on_timelines_runs_and_prints_what_it_shows(tmp_path):
    output = run_page(page := ROOT / "docs/release/timelines.md", tmp_path).output
    assert all(block.code in output for block in code_blocks(page) if block.language == "text")
    for feed in "feed", "feed-2", "ever":
        assert len(dpset_beam.Timeline(tmp_path / feed, start="2024-01-01").periods) == 3


@pytest.mark.slow
def test_the_page_on_pools_runs(tmp_path):
    assert "Encoded 16 pools" in run_page(ROOT / "docs/release/pools.md", tmp_path).output


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("release/checking.md", "false negatives"),
        ("release/keys.md", "/home\t"),
        ("use/records.md", "]\n"),
    ],
)
def test_a_short_page_runs(name, expected, tmp_path):
    assert expected in run_page(ROOT / "docs" / name, tmp_path).output


@pytest.mark.slow
def test_the_page_on_devices_runs(tmp_path):
    page = ROOT / "docs/release/devices.md"
    (shown,) = (block.code for block in code_blocks(page) if block.language == "text")
    assert shown in run_page(page, tmp_path).output
    assert len(dpset_beam.Store(tmp_path / "feed/2025-03-10")) == 2


def test_every_line_of_code_fits_the_page():
    too_wide = [
        f"{page.name}: {line}"
        for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
        for block in code_blocks(page)
        for line in block.code.splitlines()
        if block.language != "text" and len(line) > 80
    ]
    assert too_wide == []
