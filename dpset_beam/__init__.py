"""Differentially private set membership records for Apache Beam.

The names below are the whole public interface. Each is imported on first use, so that Beam and
Numba load only when they are needed.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dpset_beam import _forks
from dpset_beam._version import __version__

if TYPE_CHECKING:
    from dpset_beam._calibration.lower_bounds import error_lower_bound, space_lower_bound
    from dpset_beam._errors import (
        DpsetError,
        InputError,
        MasterKeyError,
        RecordError,
        SetTooLargeError,
        StoreError,
    )
    from dpset_beam._ids.secret_keys import KeyEnv, KeyFile, read_key
    from dpset_beam._ids.user_keys import user_key
    from dpset_beam._periods.periods import Periods
    from dpset_beam._plans.plan import Plan
    from dpset_beam._records.columns import decode_rows
    from dpset_beam._records.decoder import decode
    from dpset_beam._records.encoder import encode
    from dpset_beam._release.from_table import encode_table
    from dpset_beam._release.removal import remove_users
    from dpset_beam._store.reader import Store
    from dpset_beam._store.sql_functions import polars_lookup, register_lookup
    from dpset_beam._store.timeline import Timeline
    from dpset_beam._transforms.decode.decode_queries import DecodeQueries
    from dpset_beam._transforms.encode.collect_encodings import CollectEncodings
    from dpset_beam._transforms.encode.encode_sets import EncodeSets
    from dpset_beam._transforms.estimate.estimate_audience import EstimateAudience
    from dpset_beam._transforms.estimate.estimate_counts import (
        EstimateAnyCount,
        EstimateCounts,
        EstimateJointCount,
    )
    from dpset_beam._transforms.estimate.membership_features import MembershipFeatures
    from dpset_beam._transforms.io.read_encodings import ReadEncodings
    from dpset_beam._transforms.io.read_pairs import ReadPairs
    from dpset_beam._transforms.io.write_encodings import WriteEncodings
    from dpset_beam.set_encoding_pb2 import SetEncoding


_NAMES = {
    "_plans.plan": "Plan",
    "_periods.periods": "Periods",
    "_records.encoder": "encode",
    "_records.decoder": "decode",
    "_records.columns": "decode_rows",
    "set_encoding_pb2": "SetEncoding",
    "_release.from_table": "encode_table",
    "_release.removal": "remove_users",
    "_store.reader": "Store",
    "_store.timeline": "Timeline",
    "_store.sql_functions": "register_lookup polars_lookup",
    "_calibration.lower_bounds": "error_lower_bound space_lower_bound",
    "_ids.secret_keys": "KeyFile KeyEnv read_key",
    "_ids.user_keys": "user_key",
    "_transforms.io.read_pairs": "ReadPairs",
    "_transforms.encode.encode_sets": "EncodeSets",
    "_transforms.encode.collect_encodings": "CollectEncodings",
    "_transforms.io.write_encodings": "WriteEncodings",
    "_transforms.io.read_encodings": "ReadEncodings",
    "_transforms.decode.decode_queries": "DecodeQueries",
    "_transforms.estimate.membership_features": "MembershipFeatures",
    "_transforms.estimate.estimate_counts": "EstimateCounts EstimateJointCount EstimateAnyCount",
    "_transforms.estimate.estimate_audience": "EstimateAudience",
    "_errors": "DpsetError InputError SetTooLargeError MasterKeyError RecordError StoreError",
}
_MODULES = {name: module for module, names in _NAMES.items() for name in names.split()}

__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with _forks.postponed():
        module = importlib.import_module(f"{__name__}.{_MODULES[name]}")
    value = globals()[name] = getattr(module, name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
