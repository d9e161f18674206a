"""Runs docs/start/tutorial.md, and checks what it claims."""

import re
import textwrap

import numpy as np
import pytest
from scipy import stats

from dpset_beam import Plan
from tests.doc_examples import code_blocks, run_page
from tests.support import LUCK, ROOT, fits_rate

pytestmark = pytest.mark.slow

TUTORIAL = ROOT / "docs/start/tutorial.md"
PLAN = Plan(3)
# A score is the mean of 20,000 independent trials, so by Hoeffding's inequality it strays 2.5
# points from its own mean less than once in 10^10. The page rounds that mean.
SCORE_MARGIN = 0.03


def test_the_tutorial(tmp_path):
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
