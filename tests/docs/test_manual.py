"""Runs the manual's examples, and holds its links and lists against the project."""

import re

import pytest

import dpset_beam
from dpset_beam._cli.arguments import build_parser
from tests.doc_examples import code_blocks, run_page
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "protos/README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("name", ["docs/api.md", "docs/streaming.md"])
@pytest.mark.slow
def test_a_page_runs_and_prints_what_it_shows(name, tmp_path):
    output = run_page(ROOT / name, tmp_path).output
    (shown,) = (block.code for block in code_blocks(ROOT / name) if block.language == "text")
    assert output.endswith(shown)


@pytest.mark.slow
def test_the_month_of_releases_runs_and_prints_what_it_shows(tmp_path):
    page = ROOT / "docs/releases.md"
    output = run_page(page, tmp_path).output
    (shown,) = (block.code for block in code_blocks(page) if block.language == "text")
    for expected in (shown, "Spent ε = 6 on 2 releases", "Passed over 1 user", "Dry run"):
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


def test_the_reference_covers_every_public_name():
    reference = (ROOT / "docs/api.md").read_text()
    for name in dpset_beam.__all__:
        assert getattr(dpset_beam, name)
        assert re.search(rf"`{name}\b", reference), name


def test_the_reference_covers_every_command():
    reference = (ROOT / "docs/api.md").read_text()
    assert [name for name in build_parser()[1] if f"| `{name} " not in reference] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


@pytest.mark.slow
def test_the_page_on_pools_runs(tmp_path):
    assert "Encoded 16 pools" in run_page(ROOT / "docs/pools.md", tmp_path).output
