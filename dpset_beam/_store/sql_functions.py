"""Gives query engines functions that look a (user, item) pair up, with no join.

No engine is a dependency of the package, so each is imported only when it is used.
"""

from typing import Any

import pyarrow as pa

from dpset_beam._errors import DpsetError
from dpset_beam._store.querying import Querying


def register_lookup(engine: Any, store: Querying, *, name: str = "dpset_lookup") -> None:
    """Gives DuckDB or PySpark the SQL functions `dpset_lookup` and `dpset_lookup_estimate`.

    Both take a user and an item. The first answers as `store.decode` does. The second gives the
    debiased answer, whose sum over users is an unbiased count.

    Args:
        engine: A DuckDB connection or a `SparkSession`.
        store: A `Store` or a `Timeline`. Each Spark worker opens it again, so give it a path
            and a key reference that are valid there.
        name: The name of the first function. The second has "_estimate" added.
    """
    for suffix, debias, kind in (("", False, "BOOLEAN"), ("_estimate", True, "DOUBLE")):
        lookup = _column_function(store, debias)
        if hasattr(engine, "create_function"):
            # Without `side_effects`, a prepared statement would keep an erased user's answer.
            options = {"type": "arrow", "null_handling": "special", "side_effects": True}
            engine.create_function(name + suffix, lookup, return_type=kind, **options)
        elif hasattr(engine, "udf"):
            from pyspark.sql.functions import arrow_udf

            engine.udf.register(name + suffix, arrow_udf(lookup, kind))
        else:
            raise DpsetError(
                f"expected a DuckDB connection or a SparkSession, not a {type(engine).__name__}"
            )


def polars_lookup(store: Querying, user: Any, item: Any, *, debias: bool = False) -> Any:
    """Returns a polars expression that answers as `store.decode` does, for each row.

    Args:
        store: A `Store` or a `Timeline`.
        user: The name of the column of users, or an expression.
        item: The same for the items. `pl.lit("a")` asks every user about one item.
        debias: Gives debiased answers, whose sum over users is an unbiased count.
    """
    import polars as pl

    lookup = _column_function(store, debias)
    return (
        pl.struct(user=user, item=item)
        .map_batches(
            lambda rows: pl.Series(lookup(rows.struct["user"], rows.struct["item"])),
            return_dtype=pl.Float64 if debias else pl.Boolean,
            is_elementwise=True,
        )
        .alias("estimate" if debias else "member")
    )


def _column_function(store: Querying, debias: bool) -> Any:
    """Returns a plain function of two columns, since engines read its signature."""
    if not isinstance(store, Querying):
        raise DpsetError(f"expected a Store or a Timeline, not a {type(store).__name__}")

    def lookup(users: pa.Array, items: pa.Array) -> pa.Array:
        return store.decode(users, items, debias=debias)

    return lookup
