"""What the width of a record says about the size of its set.

An adaptive record has room for the items that it kept, plus geometric padding. The padding's law
is public, so the spread of set sizes can be recovered from the spread of widths, and Bayes' rule
then gives the sizes that may lie behind each width. A fixed width says nothing, nor does a pool's.
"""

import numpy as np
import pyarrow as pa

from dpset_beam._calibration.theorem import budget_of
from dpset_beam._calibration.widths import columns
from dpset_beam._limits import MAX_ITEMS
from dpset_beam._records.header import Header

# The sizes that a set may have, 5% apart.
SIZES = np.geomspace(1, MAX_ITEMS, 340)
# Stopping the fit early keeps it smooth where records are few.
_ROUNDS = 100
_COLUMN_STEP = 8
_WIDTH_BITS = 7
_SURELY_SEEN = 16
_SPREADS = (0.5, 1, 1.5)


def rounded_widths(widths: np.ndarray) -> np.ndarray:
    """Rounds widths down to a few leading bits, so that a plan has at most about a thousand."""
    return widths - widths % _steps(widths)


def padding_growth(header: Header) -> float:
    """The chance γ that padding grows by one more: it spends the ε that the answers leave."""
    drop = header.false_negative_rate / (1 - header.false_positive_rate)
    left = float(budget_of(header.epsilon, header.cuts.bit_count())) - drop
    return min(max((1 - drop) / header.false_positive_rate / max(left, 1e-9), 1e-9), 1 - 1e-9)


def size_chances(census: pa.Table) -> np.ndarray:
    """For each row of an audience's census, the chance that a set has each of `SIZES`."""
    likelihoods, users = _likelihoods(census), census["users"].to_numpy()
    # The fit starts from log-normal laws, so that long padding is not taken for a few huge sets.
    distances = np.log(SIZES) - np.log(SIZES[::2, None])
    laws = np.exp(-(np.concatenate([distances / spread for spread in _SPREADS]) ** 2) / 2) + 1e-100
    laws /= laws.sum(axis=1, keepdims=True)
    logs = np.log(laws @ likelihoods.T) @ users
    weights = np.exp(logs - logs.max()) @ laws
    for _ in range(_ROUNDS):  # Expectation-maximisation.
        weights = weights * ((users / (likelihoods @ weights)) @ likelihoods) + 1e-100
    chances = likelihoods * weights
    return chances / chances.sum(axis=1, keepdims=True)


def _likelihoods(census: pa.Table) -> np.ndarray:
    """In proportion to the chance of each row's width under each of `SIZES`."""
    growth, positives, negatives, widths = (
        census[name].to_numpy() for name in ("growth", "positives", "negatives", "columns")
    )
    keep = 1 - negatives / (1 - positives)
    least, beyond = _least_rows(widths), _least_rows(widths + _steps(widths))
    beyond = np.maximum(beyond, least + 1)

    kept, log_growth = np.floor(np.outer(keep, SIZES)), np.log(growth)[:, None]
    shortest = np.maximum(least[:, None] - kept, 0)
    choices = np.maximum(beyond[:, None] - kept - shortest, 0)
    with np.errstate(divide="ignore"):
        logs = shortest * log_growth + np.log(-np.expm1(choices * log_growth))
    logs[_is_fixed(census, growth)] = 0
    return np.exp(logs - logs.max(axis=1, keepdims=True))


def _is_fixed(census: pa.Table, growth: np.ndarray) -> np.ndarray:
    """Records do not say so, but padding would have spread them over the next width too.

    The census is sorted, so a plan's widths are neighbours.
    """
    plans = np.column_stack([census[name] for name in ("growth", "positives", "negatives")])
    widths, users = census["columns"].to_numpy(), census["users"].to_numpy()
    has_next = np.append((plans[1:] == plans[:-1]).all(axis=1), False)
    is_alone = ~has_next & ~np.roll(has_next, 1)
    is_adjacent = has_next & (np.roll(widths, -1) == widths + _steps(widths))
    expected, seen = users * growth ** _steps(widths), np.roll(users, -1) * is_adjacent
    return is_alone | (widths == 0) | ((expected >= _SURELY_SEEN) & (seen < expected / 4))


def _steps(widths: np.ndarray) -> np.ndarray:
    """How far above each rounded width the next one is."""
    return np.maximum(_COLUMN_STEP, 2 ** (np.frexp(widths)[1] - _WIDTH_BITS).clip(0))


def _least_rows(widths: np.ndarray) -> np.ndarray:
    """The fewest rows that need each width, by bisection."""
    low, high = np.zeros_like(widths), np.minimum(widths, 2 * MAX_ITEMS)
    while np.any(low < high):
        middle = (low + high) // 2
        is_short = (columns(middle) < widths) & (low < high)
        low, high = np.where(is_short, middle + 1, low), np.where(is_short, high, middle)
    return low
