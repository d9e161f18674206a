"""The mechanisms at toy sizes, with the chance of every output as a fraction.

Nothing here uses the proof. Each step of an attempt follows docs/design/proofs.md, and
every system is solved by trying all vectors.
"""

import collections
import dataclasses
import functools
import itertools
import math
from fractions import Fraction


def subsets(items):
    sizes = range(len(items) + 1)
    return [frozenset(s) for size in sizes for s in itertools.combinations(sorted(items), size)]


def neighbours(items):
    """Every (S, S + u) within a universe."""
    return [(s, s | {u}) for s in subsets(items) for u in items if u not in s]


@dataclasses.dataclass(frozen=True)
class Theorem:
    """The bounds on how much one more item can change an attempt's chance of any output."""

    drop: Fraction
    accepted: Fraction  # t/q
    grow: Fraction  # γ; 0 when the size is fixed

    @property
    def least(self):
        return self.drop

    @property
    def most(self):
        return self.drop + (1 - self.drop) / self.accepted / (self.grow or 1)

    def release_ratio(self, failure):
        """The bound on a release's ratio, either way round. A plan keeps it within e^ε."""
        return max(1 / self.least, self.most) / (1 - failure)


class Mechanism:
    """A subclass gives `salts`, `vectors`, `reading` and `fails`. An output is (salt, m, x)."""

    def __init__(self, *, items, readings, accept, drop, grow=Fraction(0), columns):
        """`columns` lists m for c = 0, 1, ...; its last entry stands for every later c."""
        self.items, self.readings, self.accept = range(items), readings, accept
        self.drop, self.grow, self.columns = drop, grow, columns
        self.theorem = Theorem(drop, Fraction(accept, readings), grow)

    def keep_chance(self, kept, items):
        return (1 - self.drop) ** len(kept) * self.drop ** len(items - kept)

    def size_chances(self, count):
        """The law of m. All of G's infinite tail falls on the last entry, and sums to a power."""
        last, chances = max(count, len(self.columns) - 1), collections.Counter()
        for c in range(count, last):
            chances[self.columns[c]] += (1 - self.grow) * self.grow ** (c - count)
        chances[self.columns[-1]] += self.grow ** (last - count)
        return chances

    def owners(self, salt, items):
        """The items that get a coin and a target of their own."""
        return items

    def candidates(self, solutions, kept):
        """The solutions that the solver picks among, uniformly."""
        return solutions

    @functools.cached_property
    def outputs(self):
        """Outputs that are alike under every kept set, merged: (m, salt, odds), and their chance.

        odds[kept] is n if, given the salt, m and that kept set, x has chance 1/n, or else 0.
        """
        classes = collections.Counter()
        for m in set(self.columns):
            salts, vectors, alike = self.salts(m), self.vectors(m), collections.Counter()
            for salt in salts:
                table = {x: [self.reading(salt, x, u) for u in self.items] for x in vectors}
                odds = [self._odds(salt, table, kept) for kept in subsets(self.items)]
                owners = tuple(self.owners(salt, s) for s in subsets(self.items))
                alike.update((owners, tuple(o.get(x, 0) for o in odds)) for x in vectors)
            for (owners, odds), count in alike.items():
                classes[m, owners, odds] = Fraction(count, len(salts))
        return classes

    def _odds(self, salt, table, kept):
        if self.fails(salt, kept):
            return {}
        by_targets = collections.defaultdict(list)
        for x, readings in table.items():
            by_targets[tuple(readings[u] for u in kept)].append(x)
        odds = {}
        for targets in itertools.product(range(self.accept), repeat=len(kept)):
            chosen = self.candidates(by_targets[targets], kept)
            odds.update(dict.fromkeys(chosen, self.accept ** len(kept) * len(chosen)))
        return odds

    def terms(self, items):
        """For each class of outputs, an attempt's chance of it by way of each kept set."""
        place = {s: i for i, s in enumerate(subsets(self.items))}
        sizes = [self.size_chances(count) for count in range(len(items) + 1)]
        for (m, owners, odds), weight in self.outputs.items():
            tossed = owners[place[items]]
            yield {
                kept: weight * self.keep_chance(kept, tossed) * sizes[len(kept)][m] / n
                for kept in subsets(tossed)
                if (n := odds[place[kept]])
            }

    def attempt(self, items):
        """A_S: one attempt's chance of succeeding with each class of outputs."""
        return [sum(terms.values()) for terms in self.terms(items)]

    def release(self, items):
        """Independent attempts until one succeeds: A_S times the sum of all (1 − s)^n."""
        chances = self.attempt(items)
        success = sum(chances)
        return [chance / success for chance in chances]

    def truncated_release(self, items, limit):
        parts = list(itertools.combinations(items, min(limit, len(items))))
        releases = [self.release(frozenset(part)) for part in parts]
        return [sum(chances) / len(parts) for chances in zip(*releases, strict=True)]

    @functools.cached_property
    def failure(self):
        """f: the largest chance, over all sets, that an attempt fails."""
        return max(1 - sum(self.attempt(items)) for items in subsets(self.items))


class Band(Mechanism):
    """A salt is a row and an h for each item, and all are enumerated: an ideal hash.

    A row is `band` random bits at a random start. x is a tuple of bit planes.
    """

    def __init__(self, *, bits, band, **settings):
        super().__init__(readings=2**bits, **settings)
        self.bits, self.band = bits, band

    def salts(self, m):
        span = min(m, self.band)
        rows = [band << start for start in range(m - span + 1) for band in range(2**span)]
        hashes = itertools.product(rows, range(self.readings))
        return list(itertools.product(hashes, repeat=len(self.items)))

    def vectors(self, m):
        return list(itertools.product(range(2**m), repeat=self.bits))

    def reading(self, salt, x, item):
        row, h = salt[item]
        return h ^ sum(((row & plane).bit_count() & 1) << i for i, plane in enumerate(x))

    def fails(self, salt, kept):
        return rank([salt[item][0] for item in kept]) < len(kept)


class Vandermonde(Mechanism):
    """A salt is a point for each item, shared or not, and a mask for each point."""

    def __init__(self, *, prime, degree, points, **settings):
        super().__init__(readings=prime, columns=[degree], **settings)
        self.points = points

    def salts(self, m):
        # Privacy must hold whatever the masks are, so two arbitrary tables stand for all.
        masks = [(0,) * self.readings, tuple(3**i % self.readings for i in range(self.readings))]
        points = itertools.product(range(self.points), repeat=len(self.items))
        return list(itertools.product(points, masks))

    def vectors(self, m):
        return list(itertools.product(range(self.readings), repeat=m))

    def reading(self, salt, x, item):
        point, masks = salt[0][item], salt[1]
        return (sum(c * point**i for i, c in enumerate(x)) - masks[point]) % self.readings

    def owners(self, salt, items):
        """Items that share a point are one item, which the first with that point stands for."""
        return frozenset(salt[0].index(salt[0][item]) for item in items)

    def fails(self, salt, kept):
        """Only for kept sets that never occur: with a point twice, or larger than the limit."""
        return len(kept) > min(self.columns[0], len({salt[0][item] for item in kept}))


def rank(rows):
    """Over GF(2), of rows given as integers."""
    pivots = {}
    for row in rows:
        while row and (lead := row.bit_length()) in pivots:
            row ^= pivots[lead]
        if row:
            pivots[lead] = row
    return len(pivots)


def ratios(law, pairs):
    """The least and the greatest of law(S + u)[v] / law(S)[v], over all v and all the pairs."""
    law = functools.cache(law)
    found = [
        after / before if before else math.inf
        for smaller, larger in pairs
        for before, after in zip(law(smaller), law(larger), strict=True)
        if before or after
    ]
    return min(found), max(found)


def worst_ratio(law, pairs):
    least, most = ratios(law, pairs)
    return max(1 / least, most) if least else math.inf


def keeps_the_theorem(mechanism):
    pairs, theorem = neighbours(mechanism.items), mechanism.theorem
    least, most = ratios(mechanism.attempt, pairs)
    return (
        theorem.least <= least
        and most <= theorem.most
        and worst_ratio(mechanism.release, pairs) <= theorem.release_ratio(mechanism.failure)
    )
