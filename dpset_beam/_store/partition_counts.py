"""How many pieces to cut data into. docs/reference/performance.md applies this to a huge job."""

_SPREAD = 256


def shuffle_buckets(rows: int) -> int:
    """Buckets of half a million rows, which suit the CPU's cache, growing to four million."""
    return max(8, _pieces(rows, 2**19, 2**22))


def store_partitions(record_bytes: int) -> int:
    """Partitions of 4 MiB, which load quickly, growing to 32 MiB.

    The count is published, so it may depend on the records' total length and on nothing else.
    """
    return max(1, _pieces(record_bytes, 2**22, 2**25))


def grown_partitions(count: int, record_bytes: int) -> int:
    """The count for a store that grows. It doubles, so that each partition splits on its own."""
    while 2 * count <= store_partitions(record_bytes):
        count *= 2
    return count


def _pieces(total: int, small: int, large: int) -> int:
    """Small pieces until there are enough to spread the work, then larger ones, then more."""
    return max(min(-(-total // small), _SPREAD), -(-total // large))
