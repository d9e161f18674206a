"""Picks a sketch's settings and threshold for the least error at a given ε and space."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from benchmarks.baselines.sketch import Items, Release, Scores, Sketch, hash_below, random_items
from dpset_beam._kernels.jit import kernel

# Error depends on the bits an item, not on the set's size, so one trial size serves all.
TRIAL_ITEMS = 2**18
# A hash function that no sketch uses.
_TIE_HASH = -1


@dataclass(frozen=True)
class Tuned:
    """A sketch that answers yes above a threshold."""

    sketch: Sketch
    threshold: float

    def decode(self, release: Release, items: Items) -> NDArray[np.bool_]:
        return _untied_scores(self.sketch, release, items) > self.threshold


def tune(candidates: Iterable[Sketch], bits_an_item: float, rng: np.random.Generator) -> Tuned:
    """The candidate with the least max(false positives, false negatives) on a trial set."""
    items = random_items(2 * TRIAL_ITEMS, rng)
    size = round(TRIAL_ITEMS * bits_an_item / 8)

    def trial(sketch: Sketch) -> tuple[float, Tuned]:
        scores = _untied_scores(sketch, sketch.encode(items[:TRIAL_ITEMS], size, rng), items)
        # Half of the queries are members, so the median makes both kinds of error equally common.
        threshold = float(np.median(scores))
        return float(np.mean(scores[TRIAL_ITEMS:] > threshold)), Tuned(sketch, threshold)

    return min(map(trial, candidates), key=lambda result: result[0])[1]


def _untied_scores(sketch: Sketch, release: Release, items: Items) -> Scores:
    """Scores take few values. Breaking ties by hash lets a threshold split one of them."""
    scores = sketch.score(release, items)
    _break_ties(scores, release.salt, items)
    return scores


@kernel
def _break_ties(scores: Scores, salt: np.uint64, items: Items) -> None:
    for i in range(len(items)):
        scores[i] += hash_below(items, i, salt, _TIE_HASH, 2**20) * 2.0**-30
