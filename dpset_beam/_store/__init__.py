"""The store: Parquet partitions of records and a manifest. Nothing here imports Beam."""
