"""Ragged arrays: entry i of the whole is flat[bounds[i]:bounds[i + 1]]."""

from collections.abc import Iterator

import numpy as np


def bounds_of(sizes: np.ndarray) -> np.ndarray:
    bounds = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=bounds[1:])
    return bounds


def owners_of(sizes: np.ndarray) -> np.ndarray:
    """For each flat position, the span that it lies in."""
    if len(sizes) == 1:
        return np.zeros(sizes[0], np.int64)
    return np.repeat(np.arange(len(sizes)), sizes)


def positions(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Every flat position of the given spans, in order."""
    bounds = bounds_of(sizes)
    return np.arange(bounds[-1]) + np.repeat(starts - bounds[:-1], sizes)


def runs(weights: np.ndarray, limit: int) -> Iterator[slice]:
    """Cuts a sequence into runs that weigh at most `limit`, or hold a single entry."""
    bounds, first = bounds_of(weights), 0
    while first < len(weights):
        last = max(first + 1, int(np.searchsorted(bounds, bounds[first] + limit, "right")) - 1)
        yield slice(first, last)
        first = last


def grouped(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The positions in order of label, the labels that occur, and how often each does."""
    # NumPy sorts 16-bit keys by radix, in linear time.
    order = np.argsort(labels.astype(np.min_scalar_type(labels.max(initial=0))), kind="stable")
    sizes = np.bincount(labels)
    return order, (present := np.flatnonzero(sizes)), sizes[present]


def members(labels: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each label that occurs, with the positions that have it."""
    order, present, sizes = grouped(labels)
    return zip(present.tolist(), np.split(order, np.cumsum(sizes)[:-1]), strict=False)


def equal_runs(labels: np.ndarray) -> Iterator[tuple[int, slice]]:
    """Each run of one label in a sorted array."""
    if len(labels):
        edges = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), len(labels)]
        yield from zip(labels[edges[:-1]].tolist(), map(slice, edges, edges[1:]), strict=True)
