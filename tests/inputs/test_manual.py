import pytest

from tests.doc_examples import run_page
from tests.support import ROOT

pytestmark = pytest.mark.slow


def test_the_examples_print_what_the_page_shows(tmp_path):
    page = ROOT / "docs/release/inputs.md"
    rows = [line for line in run_page(page, tmp_path).output.splitlines() if line.startswith("{")]
    assert len(rows) == 2
    assert "\n".join(rows) in page.read_text()
