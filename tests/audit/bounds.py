"""A lower confidence bound on ε, from observations of two neighbouring inputs.

ε-privacy says that no event is more than e^ε times likelier under one input than under the other.
The first half of the trials picks an event, by any means. The second half has had no say in that,
so Clopper-Pearson intervals on it bound the event's two chances.
"""

import dataclasses
import itertools

import numpy as np
from scipy.special import betaincinv, ndtri

from tests.audit.trials import FEATURES, observe

# The chance that one interval misses. A case has four, so 25 cases stay within one in a million.
MISS = 1e-8


@dataclasses.dataclass(frozen=True, order=True)
class Bound:
    epsilon: float
    features: tuple[str, ...]  # those that the event looks at


def audit(case, trials):
    """The bounds from events that are likelier with the extra item, and likelier without it."""
    without, with_item = (observe(case, trials, larger=larger) for larger in (False, True))
    return both_bounds(without, with_item)


def both_bounds(first, second, features=FEATURES):
    views = dict(_views(np.concatenate([first, second]), features))
    return (
        _bound({names: counts[::-1] for names, counts in views.items()}, len(first)),
        _bound(views, len(first)),
    )


def _views(rows, features):
    """Each way to look at the features, and how often each value was seen.

    counts[input, part, cell] has the first quarter of the trials, the second, and the last half.
    """
    trials = len(rows) // 2
    parts = np.searchsorted([trials // 4, trials // 2], np.arange(trials), "right")
    parts = np.concatenate([parts, parts + 3])
    columns = dict(zip(features, rows.T, strict=True))
    columns = {name: c for name, c in columns.items() if name == "reading" or np.ptp(c)}
    # A coarse view of the reading keeps cells full when it is combined with other features.
    columns["answer"] = columns["reading"] == columns["reading"].max()
    for size in range(1, len(columns) + 1):
        for names in itertools.combinations(columns, size):
            if {"reading", "answer"} <= set(names):
                continue
            values = [columns[name] for name in names]
            keys = np.ravel_multi_index(values, [int(column.max()) + 1 for column in values])
            distinct, cells = np.unique(keys, return_inverse=True)
            counts = np.bincount(parts * len(distinct) + cells, minlength=6 * len(distinct))
            yield names, counts.reshape(2, 3, -1)


def _bound(views, trials):
    """For events that are likelier under input 0."""
    events = {names: _best_event(counts[:, 0], counts[:, 1]) for names, counts in views.items()}
    names = max(events, key=lambda names: events[names][0])
    often, seldom = views[names][:, 2, events[names][1]].sum(axis=1)
    return Bound(log_ratio_at_least(often, seldom, trials - trials // 2), names)


def _best_event(ranking, choosing):
    """One quarter ranks the cells by their ratio, and the other says how many of them to take."""
    order = np.argsort((ranking[1] + 1) / (ranking[0] + 1), kind="stable")
    often, seldom = np.cumsum(choosing[:, order], axis=1) + 1
    spread = np.sqrt(1 / often - 1 / often[-1] + 1 / seldom - 1 / seldom[-1])
    # More cells give luck more tries, so a finer view has to promise more.
    promise = np.log(often / seldom) + ndtri(MISS / len(order) ** 2) * spread
    return promise.max(), order[: promise.argmax() + 1]


def log_ratio_at_least(often, seldom, trials):
    """Bounds from below the log of the ratio of two chances, or gives 0."""
    low = betaincinv(often, trials - often + 1, MISS) if often else 0.0
    high = betaincinv(seldom + 1, trials - seldom, 1 - MISS) if seldom < trials else 1.0
    return float(np.log(max(low / high, 1.0)))
