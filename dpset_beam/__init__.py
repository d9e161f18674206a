"""Differentially private set membership records for Apache Beam.

The names below are the whole public interface. Each is imported on first use, so that Beam and
Numba load only when they are needed.
"""

import importlib
from typing import TYPE_CHECKING, Any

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
    from dpset_beam._plans.plan import Plan
    from dpset_beam._records.decoder import decode
    from dpset_beam._records.encoder import encode
    from dpset_beam._release.from_table import encode_table
    from dpset_beam._store.erasure import remove_users
    from dpset_beam._store.reader import Store
    from dpset_beam._transforms.decode.decode_queries import DecodeQueries
    from dpset_beam._transforms.encode.encode_sets import EncodeSets
    from dpset_beam._transforms.estimate.estimate_audience import EstimateAudience
    from dpset_beam._transforms.estimate.estimate_counts import EstimateCounts
    from dpset_beam._transforms.estimate.estimate_joint_count import EstimateJointCount
    from dpset_beam._transforms.estimate.membership_features import MembershipFeatures
    from dpset_beam._transforms.io.read_encodings import ReadEncodings
    from dpset_beam._transforms.io.read_pairs import ReadPairs
    from dpset_beam._transforms.io.write_encodings import WriteEncodings
    from dpset_beam.set_encoding_pb2 import SetEncoding

__version__ = "0.2.0"

_MODULES = {
    "Plan": "_plans.plan",
    "encode": "_records.encoder",
    "decode": "_records.decoder",
    "SetEncoding": "set_encoding_pb2",
    "encode_table": "_release.from_table",
    "remove_users": "_store.erasure",
    "Store": "_store.reader",
    "error_lower_bound": "_calibration.lower_bounds",
    "space_lower_bound": "_calibration.lower_bounds",
    "KeyFile": "_ids.secret_keys",
    "KeyEnv": "_ids.secret_keys",
    "read_key": "_ids.secret_keys",
    "ReadPairs": "_transforms.io.read_pairs",
    "EncodeSets": "_transforms.encode.encode_sets",
    "WriteEncodings": "_transforms.io.write_encodings",
    "ReadEncodings": "_transforms.io.read_encodings",
    "DecodeQueries": "_transforms.decode.decode_queries",
    "MembershipFeatures": "_transforms.estimate.membership_features",
    "EstimateCounts": "_transforms.estimate.estimate_counts",
    "EstimateJointCount": "_transforms.estimate.estimate_joint_count",
    "EstimateAudience": "_transforms.estimate.estimate_audience",
    "DpsetError": "_errors",
    "InputError": "_errors",
    "SetTooLargeError": "_errors",
    "MasterKeyError": "_errors",
    "RecordError": "_errors",
    "StoreError": "_errors",
}

__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
