"""Our ALP beside OpenDP's, at the same settings."""

from benchmarks.baselines import opendp_alp
from benchmarks.baselines.alp import Alp
from benchmarks.baselines.tuning import Tuned
from benchmarks.figures import measure
from benchmarks.figures.page import Page, Row

_K = 2**14
# Just above one half, which is itself a possible estimate.
_THRESHOLD = 0.51
# (ε, OpenDP's alpha): less than one bit a member, one, a fractional number, and several.
_SETTINGS = ((1, 4), (3, 3), (5, 2), (3, 1))


def report(page: Page) -> None:
    page.add_table("opendp", [_row(float(epsilon), alpha) for epsilon, alpha in _SETTINGS])


def _row(epsilon: float, alpha: int) -> Row:
    size = opendp_alp.size(epsilon, alpha, _K)
    members, others = opendp_alp.scores(epsilon, alpha, _K)
    ours = measure.sketch(Tuned(Alp(epsilon, epsilon / alpha), _THRESHOLD), _K, size)
    return {
        "ε": f"{epsilon:g}",
        "alpha": str(alpha),
        "bits an item": f"{8 * size / _K:g}",
        "false positives, ours": f"{ours.false_positives:.3f}",
        "false positives, OpenDP": f"{(others > _THRESHOLD).mean():.3f}",
        "false negatives, ours": f"{ours.false_negatives:.3f}",
        "false negatives, OpenDP": f"{(members <= _THRESHOLD).mean():.3f}",
    }
