"""Runs docs/tutorial.md, then docs/downstream.md on its files, and checks what they claim."""

import re
import textwrap

import numpy as np
import pytest
from pyarrow import csv
from scipy import stats

from dpset_beam import Plan
from tests.doc_examples import code_blocks, run_page
from tests.support import LUCK, ROOT, fits_rate

pytestmark = pytest.mark.slow

TUTORIAL, DOWNSTREAM = ROOT / "docs/tutorial.md", ROOT / "docs/downstream.md"
PLAN = Plan(3)
# A score is the mean of 20,000 independent trials, so by Hoeffding's inequality it strays 2.5
# points from its own mean less than once in 10^10. The page rounds that mean.
SCORE_MARGIN = 0.03


def test_the_tutorial_and_the_page_that_follows_it(tmp_path):
    # One test, so that parallel workers do not each run the tutorial.
    tutorial = run_page(TUTORIAL, tmp_path)
    plan, counts, joint, audience, models = (
        block.code for block in code_blocks(TUTORIAL) if block.language == "text"
    )
    assert textwrap.indent(plan, "  ") in tutorial.output
    check_answers(tutorial.names["private"], tutorial.names["visited"])
    check_counts(tutorial.names, counts)
    check_joint_count(tutorial.names, joint)
    check_audience(tutorial.output, audience)
    check_models(tutorial, models)

    downstream = run_page(DOWNSTREAM, tmp_path).names
    check_queries(downstream, tutorial.names["private"])
    check_features(downstream, tutorial.names["private"])
    check_files(tmp_path, tutorial.names)


def check_answers(private, visited):
    def err_as_planned(answers):
        missed, invented = (answers[visited] == 0).sum(), (answers[~visited] == 1).sum()
        return fits_rate(missed, visited.sum(), PLAN.false_negative_rate) and fits_rate(
            invented, (~visited).sum(), PLAN.false_positive_rate
        )

    assert round(PLAN.false_positive_rate, 2) == round(PLAN.false_negative_rate, 2) == 0.05
    assert not visited.any(axis=1).all(), "somebody should have a record and no visits"
    assert err_as_planned(private)
    assert not err_as_planned(visited)


def check_counts(names, shown):
    counts = names["counts"]

    def hold(truth):
        held = truth.between(counts["low"], counts["high"]).sum()
        return held >= stats.binom.ppf(LUCK, len(truth), 0.95)

    assert hold(counts["truth"])
    assert not hold(counts["truth"] + 100)
    assert ((counts["high"] - counts["low"]) / 2).between(90, 100).all()
    assert [int(line.split()[-1]) for line in shown.splitlines()[1:]] == list(counts["truth"][:3])


def check_joint_count(names, shown):
    both, truth = names["both"], names["truly_both"]
    six_deviations = 3.1 * (both["high"] - both["estimate"])
    assert shown.endswith(f"truly {truth}\n")
    assert abs(both["estimate"] - truth) < six_deviations
    assert names["private"][:, [150, 0]].all(axis=1).sum() > 1.6 * truth


def percentages(pattern, text):
    return [int(number) / 100 for number in re.search(pattern, text).groups()]


def check_audience(output, shown):
    pattern = r"(\d+)% expected, (\d+)% right; all yeses: (\d+)% right"
    expected, right, of_yeses = found = percentages(pattern, output)
    # Over six standard deviations of a share of 500 users, and the error of the shown one.
    assert found == pytest.approx(percentages(pattern, shown), abs=0.15)
    assert right == pytest.approx(expected, abs=0.15)
    assert of_yeses != pytest.approx(expected, abs=0.15)


def check_models(tutorial, shown):
    pattern, names = r"raw (\d+)%, private (\d+)%", tutorial.names
    assert percentages(pattern, tutorial.output) == pytest.approx(
        percentages(pattern, shown), abs=SCORE_MARGIN + 0.005
    )
    # The control: with each user's features given to another, the model can only guess.
    misplaced = np.roll(names["private"], 1, axis=0)
    assert names["accuracy"](misplaced) == pytest.approx(0.5, abs=SCORE_MARGIN)


def check_queries(names, private):
    expected = private[7, :2].astype(bool).tolist()
    assert names["answer"] is expected[0]
    assert names["answers"].to_pylist() == names["offers"]["member"].to_list() == [*expected, None]
    assert names["same_answers"].tolist() == expected
    assert sorted(map(int, names["everybody"].to_pylist())) == list(range(len(private)))
    assert names["popular"]["item"][0] == "page-0"


def check_features(names, private):
    users = [int(user) for user in names["table"]["user"].to_pylist()]
    positives, negatives = PLAN.false_positive_rate, PLAN.false_negative_rate
    assert names["items"] == names["pages"]
    assert (private.dtype, names["matrix"].dtype) == (np.uint8, np.float32)
    expected = (private[users] - positives) / (1 - positives - negatives)
    assert abs(names["matrix"] - expected).max() < 1e-5


def check_files(folder, names):
    """The commands and the pipeline give what the tutorial got from `Store`."""
    estimates = pytest.approx(list(names["counts"]["estimate"]))
    lines = [line for path in folder.glob("estimates-*") for line in path.read_text().splitlines()]
    assert [float(line.split()[1]) for line in lines] == estimates
    assert csv.read_csv(folder / "counts.csv")["estimate"].to_pylist() == estimates
    assert csv.read_csv(folder / "both.csv").to_pylist() == [pytest.approx(names["both"])]
    listed = csv.read_csv(folder / "audience.csv")["user"].to_pylist()
    assert listed == list(names["audience"]["user"].astype(int))
