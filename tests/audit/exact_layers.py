"""The layered mechanism at toy sizes, step by step as docs/design/proofs.md lists it.

It shares no code with the package. Every toss of the forks' coins is followed, and every layer is
solved by trying all vectors.
"""

import collections
import functools
import itertools
from fractions import Fraction

from tests.audit.exact import Mechanism, rank, subsets


def layers_of(bits, accept):
    """Each layer's bits of the reading, highest first, and its κ, which is 1 for a run."""
    layers = []
    for left in range(bits, 0, -1):
        below = Fraction(accept % 2**left, 2**left)
        if below > Fraction(1, 2):
            layers.append(([left - 1], 1 / below - 1))
        elif layers and layers[-1][1] == 1:
            layers[-1][0].append(left - 1)
        else:
            layers.append(([left - 1], Fraction(1)))
    return layers


class Layers(Mechanism):
    """An entry of `columns` has a width for each layer, and x has a width and planes for each.

    A salt is a band, a start word and a mask for each item. All bands and start words are
    enumerated. The bounds must hold whatever the masks are, so two arbitrary tables stand for all.
    """

    def __init__(self, *, bits, band, starts=1, **settings):
        super().__init__(readings=2**bits, **settings)
        self.layers, self.band, self.starts = layers_of(bits, self.accept), band, starts

    def salts(self):
        rows = itertools.product(range(2**self.band), range(self.starts))
        masks = [[0] * len(self.items), [(5 + 6 * u) % self.readings for u in self.items]]
        return list(itertools.product(itertools.product(rows, repeat=len(self.items)), masks))

    def row(self, salt, item, width):
        (band, start), span = salt[0][item], min(width, self.band)
        return band % 2**span << start % (width - span + 1)

    def reads_zero(self, salt, item, width, bit, plane):
        return ((self.row(salt, item, width) & plane).bit_count() + (salt[1][item] >> bit)) % 2 == 0

    def constrain_chance(self, number):
        return self.layers[number][1]

    def width(self, planned, number, constrained):
        return planned[number]

    def still_active(self, free, reading_zero):
        return free - reading_zero

    def law(self, salt, planned, active, number=0):
        """The chance of each x from this layer on. A failure leaves the total below 1."""
        if number == len(self.layers):
            return {(): 1}
        (bits, share), kappa = self.layers[number], self.constrain_chance(number)
        rest = functools.cache(lambda going: self.law(salt, planned, going, number + 1))
        chances = collections.Counter()
        for constrained in subsets(active) if share < 1 else [active]:
            coins = kappa ** len(constrained) * (1 - kappa) ** len(active - constrained)
            width = self.width(planned, number, constrained)
            if rank([self.row(salt, u, width) for u in constrained]) < len(constrained):
                continue
            zeros = {
                planes: frozenset(
                    u
                    for u in active
                    if all(
                        self.reads_zero(salt, u, width, bit, plane)
                        for bit, plane in zip(bits, planes, strict=True)
                    )
                )
                for planes in itertools.product(range(2**width), repeat=len(bits))
            }
            solutions = [planes for planes in zeros if constrained <= zeros[planes]]
            each = coins / len(solutions)
            for planes in solutions:
                going = self.still_active(active - constrained, zeros[planes])
                for later, chance in rest(going if share < 1 else active).items():
                    chances[(width, planes), *later] += each * chance
        return chances

    @functools.cached_property
    def outputs(self):
        classes, salts = collections.Counter(), self.salts()
        owners = tuple(subsets(self.items))
        for planned in set(self.size_chances(0)) | set(self.columns):
            alike = collections.Counter()
            for salt in salts:
                laws = [self.law(salt, planned, kept) for kept in owners]
                alike.update(tuple(law.get(x, 0) for law in laws) for x in set().union(*laws))
            for chances, count in alike.items():
                odds = tuple(chance and 1 / chance for chance in chances)
                classes[planned, owners, odds] = Fraction(count, len(salts))
        return classes
