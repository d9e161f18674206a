"""Generated inputs. Rows come in random order, which is the worst case for the shuffle."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

_ROW_GROUP = 2**20
_CATALOGUE = 10**6
_WEB_VISITS = Path(__file__).parents[3] / "shared/data/msweb/visits.csv"


def uniform(folder: Path, rows: int, users: int, items: int = _CATALOGUE) -> Path:
    random = np.random.default_rng(0)

    def draw(first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        return random.integers(users, size=count), random.integers(items, size=count)

    return _write(folder / f"uniform-{rows}-{users}-{items}.parquet", rows, draw)


def one_large_set(folder: Path, items: int) -> Path:
    def draw(first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(count, int), np.arange(first, first + count)

    return _write(folder / f"one-set-{items}.parquet", items, draw)


def web_visits(folder: Path) -> Path:
    """Anonymous Microsoft Web Data where it is at hand, or else made-up rows of its shape."""
    if _WEB_VISITS.exists():
        return _WEB_VISITS
    pairs = enumerate(np.random.default_rng(0).integers(285, size=98_654))
    path = folder / "visits.csv"
    path.write_text("user,item\n" + "".join(f"{row % 32_711},/{item}\n" for row, item in pairs))
    return path


def _write(
    path: Path, rows: int, draw: Callable[[int, int], tuple[np.ndarray, np.ndarray]]
) -> Path:
    if path.exists():
        return path
    with pq.ParquetWriter(path, pa.schema({"user": pa.string(), "item": pa.string()})) as writer:
        for first in range(0, rows, _ROW_GROUP):
            users, items = draw(first, min(_ROW_GROUP, rows - first))
            writer.write_table(
                pa.table({"user": _named("u", users), "item": _named("item-", items)})
            )
    return path


def _named(prefix: str, numbers: np.ndarray) -> pa.Array:
    return pc.binary_join_element_wise(prefix, pa.array(numbers).cast(pa.string()), "")
