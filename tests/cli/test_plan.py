import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dpset_beam import Plan, Store
from tests import data_sets


def report(dpset, flags):
    return json.loads(dpset(f"plan --json {flags}").out)


def test_plan(dpset):
    assert dpset("plan --epsilon 3").out.splitlines()[:4] == [
        "Privacy: ε = 3 for each (user, item) pair.",
        "Errors:  5.08% false positives and 4.73% false negatives.",
        "Size:    about 8.0 bits per pair, plus padding of 32 bytes per user.",
        "",
    ]
    tables = {"--bits 4": "(this plan)", "--within 2%": "(default)", "--pairs 9": "--pools "}
    for flag, table in tables.items():
        shown = dpset(f"plan --epsilon 3 {flag}").out
        assert [each for each in tables.values() if each in shown] == [table]
    words = dpset("plan --epsilon 3 --all").out
    for expected in ("5.08%", "4.74%", "15.9%", "lower bound", "(this plan)", "does not cover"):
        assert expected in words
    fixed = report(dpset, "--epsilon 3 --max-items 50")
    assert fixed["false_positive_rate"] == 25 / 512
    assert [size["items"] for size in fixed["sizes"]] == [1, 10, 50]
    assert "coin toss" in dpset("plan --epsilon 0 --population 10").out


@pytest.mark.parametrize("target", [0.5, 0.3, 0.05, 1e-4])
def test_a_target_error_finds_the_least_epsilon(dpset, target):
    epsilon = report(dpset, f"--target-error {target}")["epsilon"]
    assert Plan(epsilon).error <= target
    assert epsilon == 0 or Plan(epsilon - 0.01).error > target


def test_tolerances_stand_beside_the_default(dpset):
    default, *others = report(dpset, "--epsilon 3 --within 3%")["by_within"]
    assert (default["within"], default["error"]) == (None, Plan(3).error)
    assert [row["within"] for row in others] == [0.05, 0.03, 0.02, 0.01, 0.005]
    for row in others:
        plan, least = Plan(3, within=row["within"]), row["smaller_from_items"]
        assert all(plan.solution_bytes(n) < Plan(3).solution_bytes(n) for n in (least, 9 * least))
        assert least == 1 or plan.solution_bytes(least // 2) >= Plan(3).solution_bytes(least // 2)
    assert f"from {others[-1]['smaller_from_items']} items" in dpset("plan --epsilon 3 --all").out
    assert report(dpset, "--epsilon 30")["by_within"] == []
    assert report(dpset, "--target-error 5% --within 1%")["error"] <= 0.05


def test_precision_and_margin(dpset):
    found = report(dpset, "--epsilon 3 --prevalence 1% --population 1000000")
    assert found == report(dpset, "--epsilon 3 --prevalence 0.01 --population 1000000")
    # Of a million users, 9,527 answer yes rightly and 50,273 wrongly.
    assert found["precision"] == pytest.approx(9527 / (9527 + 50273), rel=1e-4)
    assert found["count_margin"] == pytest.approx(477, abs=0.5)
    assert "10,000 ± 477" in dpset("plan --epsilon 3 --prevalence 1% --population 1000000").out


def test_only_a_fixed_size_has_a_guarantee_for_whole_sets(dpset):
    assert report(dpset, "--epsilon 3")["whole_set_epsilon"] is None
    assert report(dpset, "--epsilon 0.5 --max-items 7")["whole_set_epsilon"] == 7
    words = " ".join(dpset("plan --epsilon 3 --max-items 7 --truncate").out.split())
    assert "whole sets of any size are protected at ε = 42." in words


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--prevalence 1%",
        "--plot a.png --json",
        "--epsilon 3 --prevalence 5",
        "--epsilon 3 --prevalence nan",
        "--epsilon 3 --population 0",
        "--epsilon 3 --population 5 --data a.csv",
        "--epsilon 3 --rejects a.jsonl",
    ],
)
def test_senseless_flags_are_refused(dpset, flags):
    assert "error" in dpset(f"plan {flags}", status=2).err


def test_text_fits_the_terminal(dpset, monkeypatch):
    monkeypatch.setenv("COLUMNS", "72")
    assert max(map(len, dpset("plan --epsilon 3 --population 100000 --all").out.splitlines())) <= 72


def test_a_plain_plan_loads_nothing_heavy():
    script = (
        "import sys; from dpset_beam._cli import main;"
        "main('plan --epsilon 3 --prevalence 1% --population 9'.split());"
        "assert not {'apache_beam', 'numba', 'pyarrow', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_own_data_is_described_and_nothing_is_released(dpset):
    rows = [f"u{user},secret{item}" for user in range(1, 101) for item in range(user)]
    Path("a.csv").write_text("\n".join(["user,item", *rows[:3000], "u1,"]))
    Path("b.csv").write_text("\n".join(["user,item", *rows[2000:]]))
    outcome = dpset("plan --epsilon 3 --data a.csv b.csv --max-items 98")
    assert "NOT PRIVATE" in outcome.out
    assert "can reveal something" in outcome.err
    assert "skipped 1 row" in outcome.err
    assert "secret" not in outcome.out + outcome.err
    assert sorted(path.name for path in Path().iterdir()) == ["a.csv", "b.csv"]

    data = report(dpset, "--epsilon 3 --data a.csv --data b.csv --max-items 98")["data"]
    assert (data["private"], data["users"], data["items"], data["pairs"]) == (False, 100, 100, 5050)
    assert data["set_sizes"] == {"median": 50, "90%": 90, "99%": 99, "largest": 100}
    cuts = {row["max_items"]: (row["sets_cut"], row["pairs_lost"]) for row in data["stores"]}
    assert cuts == {None: (0, 0), 50: (50, 1275), 90: (10, 55), 98: (2, 3), 99: (1, 1), 100: (0, 0)}
    assert data["by_popularity"]["most popular"]["precision"] == 1
    assert data["by_popularity"]["median"]["prevalence"] == 0.5

    # The number of pools is published, so it comes from the caller alone.
    assert data["pooled_store"] is None
    for flag, pools in ("--pairs 1000000", 16), ("--pools 3", 3):
        pooled = report(dpset, f"--epsilon 3 --data a.csv {flag}")["data"]["pooled_store"]
        assert pooled["pools"] == pools

    Path("none.csv").write_text("user,item\n")
    assert "no row" in dpset("plan --epsilon 3 --data none.csv", status=1).err


@pytest.mark.parametrize("flags", ["", "--max-items 35"])
@pytest.mark.slow
def test_the_forecast_for_web_visits_comes_true(dpset, flags):
    path = data_sets.web_visits()
    data = report(dpset, f"--epsilon 3 --data {path} {flags}")["data"]
    dpset(f"encode {path} --epsilon 3 --output store {flags}")
    size = sum(file.stat().st_size for file in Path("store").iterdir())
    assert data["stores"][-1 if flags else 0]["bytes"] == pytest.approx(size, rel=0.15)
    (count,) = Store("store").counts(["nobody has this"]).to_pylist()
    margin = data["by_popularity"]["median"]["count_margin"]
    assert count["high"] - count["estimate"] == pytest.approx(margin, rel=0.01)


def test_a_plot(dpset):
    image = pytest.importorskip("matplotlib.image")
    assert "would draw" in dpset("plan --epsilon 3 --plot a.png --dry-run").err
    assert not list(Path().iterdir())
    assert report(dpset, "--epsilon 3 --plot a.png")["epsilon"] == 3
    assert 0.02 < np.mean(image.imread("a.png")[..., :3] < 0.9) < 0.3
    dpset("plan --plot a.svg --max-items 77 --prevalence 3%")
    for label in ("is wrong", "is right", "Bytes", "77", "3%"):
        assert label in Path("a.svg").read_text()
    assert ".png" in dpset("plan --epsilon 3 --plot a.csv", status=1).err


def test_a_plot_without_matplotlib_names_the_extra(dpset, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "[plot]" in dpset("plan --epsilon 3 --plot a.png", status=1).err


def test_a_window_of_periods(dpset):
    words = " ".join(dpset("plan --epsilon 5.56 --pools 16 --window 13").out.split())
    assert "is for one event" in words
    assert "protected at 72.28" in words
    figures = report(
        dpset, "--epsilon 5.56 --pools 1 --window 13 --population 4372 --prevalence 1%"
    )
    plan, window = Plan(5.56, pools=1), figures["window"]
    all_no = (1 - plan.false_positive_rate) ** np.array([13, 12])
    assert window["false_positive_rate"] == pytest.approx(1 - all_no[0])
    assert window["false_negative_rate"] == pytest.approx(plan.false_negative_rate * all_no[1])
    assert figures["precision"] == pytest.approx(0.17, abs=0.01)
    assert figures["count_margin"] == pytest.approx(1.96 * 15, rel=0.03)
    dpset("plan --epsilon 0.1 --window 10000 --population 9")
    for flags in "--window 0", "--window 2 --data rows.csv":
        assert "--window is" in dpset(f"plan --epsilon 3 {flags}", status=2).err


@pytest.mark.parametrize(("target", "periods"), [(0.05, 13), (0.5, 2), (0.05, 1), (0.1, 365)])
def test_a_target_error_for_a_window(dpset, target, periods):
    epsilon = report(dpset, f"--target-error {target} --window {periods}")["epsilon"]
    for each, is_enough in (epsilon, True), (epsilon - 0.01, False):
        rates = report(dpset, f"--epsilon {each} --window {periods}")["window"]
        error = max(rates["false_positive_rate"], rates["false_negative_rate"])
        assert (error <= target) == is_enough
