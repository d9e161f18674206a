"""Writes result tables as CSV, JSON Lines or Parquet."""

from dpset_beam._outputs.destination import ORDER_KEY, Destination, Run, Shard, file_kind
