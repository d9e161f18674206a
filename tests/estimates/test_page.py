"""Runs docs/use/estimates.md, and holds its results against the truth."""

import pytest
from pyarrow import csv

from tests.doc_examples import run_page
from tests.support import ROOT


def is_near(estimate, margin, truth):
    """Within six standard deviations."""
    return abs(estimate - truth) < 3.1 * margin


@pytest.mark.slow
def test_the_page_runs_and_its_recipes_find_the_truth(tmp_path):
    names = run_page(ROOT / "docs/use/estimates.md", tmp_path).names
    orders = names["orders"].merge(names["customers"])
    bought = orders[orders["item"] == "p0"]
    table = names["by_country"].to_pandas()
    truth = bought.groupby("country")["user"].nunique().to_numpy()
    assert is_near(table.estimate, table.high - table.estimate, truth).all()
    assert not is_near(table.estimate, table.high - table.estimate, 1.5 * truth).all()

    top = csv.read_csv(tmp_path / "top.csv")["item"].to_pylist()
    assert sorted(top[:10]) == names["products"][:10]
    assert len(next(tmp_path.glob("leaders-*")).read_text().splitlines()) == 6


@pytest.mark.slow
def test_the_training_page_debiases_a_sparse_product(tmp_path):
    run = run_page(ROOT / "docs/use/training.md", tmp_path)
    assert "(1024,) (1024, 50) uint8" in run.output
    assert run.names["scores"] == pytest.approx(
        run.names["matrix"] @ run.names["weights"], abs=1e-4
    )
