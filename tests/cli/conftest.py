import dataclasses
import shlex

import pytest

from dpset_beam._cli import main


@dataclasses.dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def dpset(tmp_path, monkeypatch, capsys):
    """Runs a command line in a scratch directory, expecting the given exit status."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        try:
            actual = main(shlex.split(line))
        except SystemExit as stop:
            actual = stop.code
        outcome = Outcome(actual, *capsys.readouterr())
        assert actual == status, outcome
        assert "Traceback" not in outcome.err
        return outcome

    return run
