"""BLAKE3 of many messages in one call, a vector at a time. Keys are rows of four 64-bit words."""

import numpy as np
from numba import int64

from dpset_beam._kernels.compress import (
    CHUNK_END,
    CHUNK_START,
    IV,
    KEYED,
    LANES,
    LAST_EIGHT,
    PARENT,
    ROOT,
    compress,
    compress_wide,
)
from dpset_beam._kernels.jit import lean_kernel
from dpset_beam._kernels.simd import (
    FIRST_BYTES,
    load,
    load_eight,
    load_half,
    load_i64,
    load_u64,
    scratch,
    splat,
    store,
    store_eight,
    store_u64,
    transpose,
)

_BLOCK, _CHUNK = 64, 1024
UNKEYED = np.array([IV], np.uint32).view(np.uint64)
_ONE_BLOCK = CHUNK_START | CHUNK_END | ROOT
ONE_KEYED_BLOCK = _ONE_BLOCK | KEYED
# Inputs are gathered this many at a time, so that the vector loads find their stores finished.
_STAGE = 64
# Fewer messages gain microseconds from `_digest_short`, which takes a second to compile.
MANY = 1024
_NO_COUNTERS = np.empty(0, np.int64)


def hash_messages(
    data: np.ndarray, bounds: np.ndarray, keys: np.ndarray | None = None, words: int = 4
) -> np.ndarray:
    """The first `words` (2 or 4) 64-bit words of the hash of each data[bounds[i]:bounds[i + 1]].

    `keys` has one row for all messages, or one row for each.
    """
    keys, mode = (UNKEYED, 0) if keys is None else (keys, KEYED)
    starts, ends = bounds[:-1], bounds[1:]
    flags = (mode, CHUNK_START, CHUNK_END | ROOT)
    hashes = np.empty((len(starts), words), np.uint64)
    is_usual = mode == 0 and words == 2 and len(starts) >= MANY
    if is_usual and _digest_short(data, bounds, hashes=hashes):
        return hashes
    if _chain(keys, data, starts, ends, _NO_COUNTERS, flags, hashes=hashes):
        long = np.flatnonzero(ends - starts > _CHUNK)
        long_keys = np.broadcast_to(keys, (len(starts), 4))[long]
        hashes[long] = _hash_trees(long_keys, mode, data, starts[long], ends[long])[:, :words]
    return hashes


def _hash_trees(
    keys: np.ndarray, mode: int, data: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """Hashes messages of several chunks: first all chunks, then one level of all trees a step."""
    counts = -((starts - ends) // _CHUNK)
    owners = np.repeat(np.arange(len(counts)), counts)
    places = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
    first = starts[owners] + _CHUNK * places
    last = np.minimum(first + _CHUNK, ends[owners])
    flags = (mode, CHUNK_START, CHUNK_END)
    nodes = np.empty((len(owners), 4), np.uint64)
    _chain(keys[owners], data, first, last, places, flags, hashes=nodes)

    while len(nodes) > len(counts):
        is_left = places % 2 == 0
        has_right = is_left & (places + 1 < counts[owners])
        is_root = counts[owners] == 2
        for chosen, root in ((has_right & is_root, ROOT), (has_right & ~is_root, 0)):
            pairs = 32 * np.flatnonzero(chosen)
            flags = (mode | PARENT, 0, root)
            level, parents = nodes.view(np.uint8).ravel(), np.empty((len(pairs), 4), np.uint64)
            spans = (level, pairs, pairs + _BLOCK)
            _chain(keys[owners[chosen]], *spans, _NO_COUNTERS, flags, hashes=parents)
            nodes[chosen] = parents
        nodes, owners, places = nodes[is_left], owners[is_left], places[is_left] // 2
        counts = (counts + 1) // 2
    return nodes


@lean_kernel
def _digest_short(data: np.ndarray, bounds: np.ndarray, hashes: np.ndarray) -> bool:
    """The usual case of `_chain`: no key, two words. It gives up at a message over 32 bytes."""
    count = len(hashes)
    blocks, lengths = scratch(np.uint8, _STAGE, 32), scratch(np.uint32, _STAGE)
    output, zero = scratch(np.uint64, LANES, 4), splat(0)
    chain, zeros = (
        transpose(load_eight(UNKEYED, 0, 0)),
        (zero, zero, zero, zero, zero, zero, zero, zero),
    )

    def inputs(first: int) -> tuple:
        message = transpose(load_eight(blocks, 32 * first, 32))
        return chain, message, zeros, zero, load(lengths, first), splat(_ONE_BLOCK)

    for base in range(0, count, _STAGE):
        staged = min(_STAGE, count - base)
        for i in range(staged):
            at = load_i64(bounds, base + i)
            length = load_i64(bounds, base + i + 1) - at
            if length > 32:
                return False
            lengths[i] = length
            if at + 32 <= len(data):
                store(blocks, 32 * i, load(data, at) & load(FIRST_BYTES, 64 - length))
            else:
                for j in range(32):
                    blocks[i, j] = data[at + j] if j < length else 0
        for first in range(0, staged, LANES):
            (w, _), (v, _) = compress_wide(inputs(first), inputs(first + LAST_EIGHT))
            store_eight(output, 0, 4, transpose(w[:4] + zeros[:4]))
            store_eight(output, 4 * LAST_EIGHT, 4, transpose(v[:4] + zeros[:4]))
            for lane in range(min(LANES, staged - first)):
                store_u64(hashes, 2 * (base + first + lane), load_u64(output, 4 * lane))
                store_u64(hashes, 2 * (base + first + lane) + 1, load_u64(output, 4 * lane + 1))
    return True


@lean_kernel
def _chain(
    keys: np.ndarray,
    data: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    counters: np.ndarray,
    flags: tuple[int, int, int],
    hashes: np.ndarray,
) -> int:
    """Compresses each span block by block, and counts the spans too long for one chunk.

    `flags` are those of every block, of the first and of the last.
    """
    count, words = hashes.shape
    chains, blocks = scratch(np.uint64, 8, 4), scratch(np.uint8, 8, _BLOCK)
    lane_counters, lengths = scratch(np.uint32, 8), scratch(np.uint32, 8)
    lane_flags, sizes = scratch(np.uint32, 8), scratch(np.int64, 8)
    skipped = 0
    for base in range(0, count, 8):
        lanes, longest = min(8, count - base), 1
        for lane in range(lanes):
            size = ends[base + lane] - starts[base + lane]
            skipped += size > _CHUNK
            sizes[lane] = 0 if size > _CHUNK else size
            longest = max(longest, sizes[lane])
            store(chains, 4 * lane, load(keys, 4 * (base + lane) if len(keys) > 1 else 0))
            lane_counters[lane] = counters[base + lane] if len(counters) else 0

        for done in range(0, longest, _BLOCK):
            for lane in range(lanes):
                at, left = starts[base + lane] + done, sizes[lane] - done
                length = max(0, min(left, _BLOCK))
                lengths[lane] = length
                lane_flags[lane] = flags[0] | flags[1] * (done == 0) | flags[2] * (left <= _BLOCK)
                if at + _BLOCK <= len(data):
                    low = load(data, at) & load(FIRST_BYTES, 64 - length)
                    high = load(data, at + 32) & load(FIRST_BYTES, 96 - length)
                    store(blocks, _BLOCK * lane, low)
                    store(blocks, _BLOCK * lane + 32, high)
                else:
                    for i in range(_BLOCK):
                        blocks[lane, i] = data[at + i] if i < length else 0
            output, _ = compress(
                (
                    transpose(load_eight(chains, 0, 4)),
                    transpose(load_eight(blocks, 0, _BLOCK)),
                    transpose(load_eight(blocks, 32, _BLOCK)),
                    load(lane_counters, 0),
                    load(lengths, 0),
                    load(lane_flags, 0),
                )
            )
            store_eight(chains, 0, 4, transpose(output))
            for lane in range(lanes):
                if done == 0 or done < sizes[lane]:
                    hashes[base + lane, 0], hashes[base + lane, 1] = (
                        chains[lane, 0],
                        chains[lane, 1],
                    )
                    if words == 4:
                        store(hashes, 4 * (base + lane), load(chains, 4 * lane))
    return skipped


_chain_compiled = _chain.compiled


def hash_bytes(message: bytes, key: np.ndarray | None = None) -> np.ndarray:
    """`hash_messages` for one message, without the cost of arrays."""
    hashed = np.empty((1, 4), np.uint64)
    if hash_one(*((UNKEYED, 0) if key is None else (key, KEYED)), message, hashed=hashed):
        return hashed
    return hash_messages(np.frombuffer(message, np.uint8), np.array([0, len(message)]), key)


@lean_kernel
def hash_one(key: np.ndarray, mode: int, message: bytes, hashed: np.ndarray) -> bool:
    """It gives up at a message of several chunks."""
    zero, end = scratch(np.int64, 1), scratch(np.int64, 1)
    end[0] = len(message)
    flags = (mode, int64(CHUNK_START), int64(CHUNK_END | ROOT))
    return _chain_compiled(key, message, zero, end, zero, flags, hashed) == 0


def hash_pairs(
    keys: np.ndarray, key_index: np.ndarray, messages: np.ndarray, index: np.ndarray, length: int
) -> np.ndarray:
    """Six words of the hash of messages[index[i]] under keys[key_index[i]], for each i.

    A message is a row of two words: `length` bytes, then zeros.
    """
    hashes = np.empty((len(index) + LANES, 6), np.uint64)
    fill_pairs(keys, key_index, messages, index, length, hashes=hashes)
    return hashes[: len(index)]


@lean_kernel
def fill_pairs(
    keys: np.ndarray,
    key_index: np.ndarray,
    messages: np.ndarray,
    index: np.ndarray,
    length: int,
    hashes: np.ndarray,
) -> None:
    """`hash_pairs`, into rows that have LANES to spare, since idle lanes write theirs too."""
    count = len(index)
    lane_keys, blocks = scratch(np.uint64, _STAGE, 4), scratch(np.uint64, _STAGE, 4)
    zero = splat(0)
    zeros = (zero, zero, zero, zero, zero, zero, zero, zero)

    def inputs(first: int) -> tuple:
        chain = transpose(load_eight(lane_keys, 4 * first, 4))
        message = transpose(load_eight(blocks, 4 * first, 4))[:4] + zeros[:4]
        return chain, message, zeros, zero, splat(length), splat(ONE_KEYED_BLOCK)

    def keep(first: int, words: tuple) -> None:
        # Each row's last two words spill into the next row, whose first four then cover them.
        store_eight(hashes, 6 * first + 4, 6, transpose(words[1][:4] + zeros[:4]))
        store_eight(hashes, 6 * first, 6, transpose(words[0]))

    for base in range(0, count, LANES):
        first = base % _STAGE
        if first == 0:
            for i in range(min(_STAGE, count - base)):
                store(lane_keys, 4 * i, load(keys, 4 * load_i64(key_index, base + i)))
                store(blocks, 4 * i, load_half(messages, 2 * load_i64(index, base + i)))
        earlier, later = compress_wide(inputs(first), inputs(first + LAST_EIGHT))
        keep(base, earlier)
        keep(base + LAST_EIGHT, later)


def expand(
    keys: np.ndarray, label: int, counts: np.ndarray | int, word: type = np.uint8
) -> np.ndarray:
    """Joins, for each i, counts[i] words of the hash of the 32-bit `label` under keys[i].

    `counts` may be one count for all.
    """
    if isinstance(counts, int):
        total, counts = counts * len(keys), np.array([counts])
    else:
        total = int(counts[0] if len(counts) == 1 else counts.sum())
    stream: np.ndarray = np.empty(total + _BLOCK, word)
    size = stream.itemsize
    _expand(keys, label, counts, size, total * size, stream=stream.view(np.uint8))
    return stream[:total]


@lean_kernel
def _expand(
    keys: np.ndarray, label: int, counts: np.ndarray, word: int, total: int, stream: np.ndarray
) -> None:
    lane_keys, output = scratch(np.uint64, 8, 4), scratch(np.uint8, 8, _BLOCK)
    counters, targets = scratch(np.uint32, 8), scratch(np.int64, 8)
    zero = splat(0)
    owner, size, done, filled = -1, 0, 0, 0
    while filled < total:
        lanes = 0
        while lanes < 8 and filled < total:
            while done >= size:
                owner, done = owner + 1, 0
                size = word * counts[owner if len(counts) > 1 else 0]
            store(lane_keys, 4 * lanes, load(keys, 4 * owner))
            counters[lanes], targets[lanes] = done // _BLOCK, filled
            filled += min(_BLOCK, size - done)
            done += _BLOCK
            lanes += 1
        low, high = compress(
            (
                transpose(load_eight(lane_keys, 0, 4)),
                (splat(label), zero, zero, zero, zero, zero, zero, zero),
                (zero, zero, zero, zero, zero, zero, zero, zero),
                load(counters, 0),
                splat(4),
                splat(ONE_KEYED_BLOCK),
            )
        )
        store_eight(output, 0, _BLOCK, transpose(low))
        store_eight(output, 32, _BLOCK, transpose(high))
        # Whole blocks, in order: the next one overwrites whatever its owner did not ask for.
        for lane in range(lanes):
            store(stream, targets[lane], load(output, _BLOCK * lane))
            store(stream, targets[lane] + 32, load(output, _BLOCK * lane + 32))
