"""From sets to what is published: the size limit, the seeds, truncation and the retry."""

import numpy as np
import pyarrow as pa

from dpset_beam import _spans
from dpset_beam._errors import SetTooLargeError
from dpset_beam._ids import hashing
from dpset_beam._limits import MAX_ITEMS
from dpset_beam._mechanisms.mechanism import Mechanism
from dpset_beam._mechanisms.noise import Noise, NoiseKey
from dpset_beam._mechanisms.sets import Sets

MAX_ATTEMPTS = 64


def release(
    sets: Sets, mechanism: Mechanism, key: bytes | None, noise_key: NoiseKey | None = None
) -> tuple[np.ndarray, pa.LargeBinaryArray]:
    """Each user's salt and solution, in the users' order. Nothing else may be published."""
    if noise_key is None:
        noise = Noise.fresh(len(sets))
    else:
        sets = sets.with_sorted_digests()
        noise = Noise.keyed(noise_key, mechanism.description, hashing.key_id(key), sets)
    sets = _within_limit(sets, mechanism, noise)
    return _first_success(sets, mechanism, hashing.user_keys(key, sets.users), noise)


def check_sizes(sets: Sets, mechanism: Mechanism) -> None:
    """Stops the release at a set that is too large. Skipping its user would reveal as much."""
    limit = mechanism.max_items or MAX_ITEMS
    if mechanism.truncate or sets.sizes.max(initial=0) <= limit:
        return
    if mechanism.pools:
        raise SetTooLargeError(
            f"one of the {mechanism.pools:,} pool(s) has more than {limit:,} pairs; raise `pools=` "
            "to a public guess at the number of pairs over 100,000 (see `dpset plan --pairs`)"
        )
    user = sets.users[int(sets.sizes.argmax())].as_py()
    way_out = (
        "raise `max_items=`, leave it out for records that follow each set's size, or"
        if limit < MAX_ITEMS
        else "split the set, or with `max_items=`"
    )
    raise SetTooLargeError(
        f"user {user!r} has more than {limit:,} distinct items; {way_out} keep a random subset "
        "with `truncate=True`, which protects such users at twice the epsilon"
    )


def _within_limit(sets: Sets, mechanism: Mechanism, noise: Noise) -> Sets:
    """Cuts each set that is too large to a uniform subset, once for all attempts, or refuses it."""
    limit = mechanism.max_items or MAX_ITEMS
    if len(sets.digests) <= limit or not len(large := np.flatnonzero(sets.sizes > limit)):
        return sets
    check_sizes(sets, mechanism)
    stays = np.repeat(sets.sizes <= limit, sets.sizes)
    stays[noise[large].subsets(sets.bounds[large], sets.sizes[large], limit)] = True
    return Sets(sets.users, _spans.bounds_of(np.minimum(sets.sizes, limit)), sets.digests[stays])


def _first_success(
    sets: Sets, mechanism: Mechanism, user_keys: np.ndarray, noise: Noise, number: int = 0
) -> tuple[np.ndarray, pa.LargeBinaryArray]:
    """The salt and solution of each user's first attempt that succeeds, and nothing else."""
    if number == MAX_ATTEMPTS:
        raise RuntimeError(f"{MAX_ATTEMPTS} attempts failed, so the random source is broken")
    drawn = noise.for_attempt(number)
    salts = drawn.salts()
    row_keys = hashing.row_keys(user_keys, mechanism.version, mechanism.number, salts)
    solutions, solved = mechanism.attempt(sets, row_keys, drawn)

    (failed,) = (~solved).nonzero()
    if len(failed):
        salts[failed], retried = _first_success(
            sets.take(failed), mechanism, user_keys[failed], noise[failed], number + 1
        )
        # Retried users keep their place: the order of records must not show who failed.
        places = np.arange(len(sets))
        places[failed] = len(sets) + np.arange(len(failed))
        solutions = pa.concat_arrays([solutions, retried]).take(places)
    return salts, solutions
