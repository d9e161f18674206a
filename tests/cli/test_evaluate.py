import json
from pathlib import Path

import pytest

from dpset_beam import Plan
from dpset_beam._cli.commands.evaluate import _compare
from dpset_beam._mechanisms.noise import Noise
from tests.support import records_of, write_store

EVALUATE = "evaluate visits.csv --encodings store"


def release(items=2000):
    Path("visits.csv").write_text("user,item\n" + "".join(f"ada,{i}\n" for i in range(items)))
    write_store(Path("store").absolute(), records_of({"ada": range(items)}, Plan(3)))


def test_a_sound_store_passes_the_check(dpset):
    release()
    done = dpset(f"{EVALUATE} --check --json")
    assert json.loads(done.out)["false_negative_rate"]["verdict"] == "as promised"
    assert done.err == ""


def test_too_few_errors_mean_missing_noise(dpset, monkeypatch):
    keep = Noise.keep
    monkeypatch.setattr(Noise, "keep", lambda self, bounds, drop: keep(self, bounds, 1))
    release()
    assert "well below the promise: noise is missing" in dpset(EVALUATE).err
    assert "the check failed" in dpset(f"{EVALUATE} --check", status=1).err


@pytest.mark.parametrize("user", ["ada", "eve"])
def test_the_wrong_input_fails_the_check(dpset, user):
    release()
    Path("visits.csv").write_text("user,item\n" + "".join(f"{user},x{i}\n" for i in range(99)))
    assert "the check failed" in dpset(f"{EVALUATE} --check", status=1).err


@pytest.mark.parametrize(
    ("errors", "pairs", "promises", "verdict"),
    [
        (0, 10, [0.05], "as promised"),
        (4, 10_000, [2**-16], "as promised"),
        (300, 10_000, [0.01, 0.05], "as promised"),
        (0, 10_000, [0.01, 0.05], "below"),
        (10, 10, [0.05], "above"),
    ],
)
def test_only_what_chance_cannot_explain_is_reported(errors, pairs, promises, verdict):
    assert _compare(errors, pairs, promises)["verdict"] == verdict
