"""The short form of `make fuzz`."""

import random
import re

import pytest

from tests.fuzz import edges
from tests.fuzz.__main__ import run_checked
from tests.fuzz.tally import Tally

pytestmark = pytest.mark.slow


def test_damaged_input_raises_only_the_documented_errors_under_bounds_checks():
    # Compiling takes most of the time, and less without optimization.
    arguments = ("--seed=1", "--records=5000", "--files=200")
    done = run_checked(*arguments, optimize=False, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "overruns on purpose: 2 IndexError\n" in done.stdout
    # Mutants must get past the checksums and seals, or the code behind them goes untested.
    for name in ("records", "re-sealed manifests", "re-sealed partitions", "exports"):
        assert re.search(rf"^{name}: .*Error, [\d,]+ accepted$", done.stdout, re.MULTILINE)


def test_without_bounds_checks_the_overruns_go_unnoticed():
    edges.overrun(tally := Tally("unchecked"), random.Random(0))
    assert tally.outcomes == {"FINDINGS": 2}
