from xml.etree import ElementTree

import pytest

from benchmarks.pictures import PICTURES
from tests.support import ROOT


@pytest.mark.parametrize("name", PICTURES)
def test_a_picture_shows_the_current_figures(name):
    drawn = PICTURES[name]().svg()
    assert ElementTree.fromstring(drawn).findtext("{*}title")
    saved = (ROOT / "docs/images" / name).read_text(encoding="utf-8")
    assert saved == drawn, "run `make pictures`"
