"""Differentially private set membership records for Apache Beam.

The names below are the whole public interface. Each is imported on first use, so that Beam and
Numba load only when they are needed.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dpset_beam._bounds import error_lower_bound, space_lower_bound
    from dpset_beam._decoder import decode
    from dpset_beam._encoder import encode
    from dpset_beam._errors import (
        DpsetError,
        InputError,
        MasterKeyError,
        RecordError,
        SetTooLargeError,
        StoreError,
    )
    from dpset_beam._keys import KeyEnv, KeyFile, read_key
    from dpset_beam._plan import Plan
    from dpset_beam._store.reader import Store
    from dpset_beam._transforms.catalogue import EstimateCounts, MembershipFeatures
    from dpset_beam._transforms.decode import DecodeQueries
    from dpset_beam._transforms.encode import EncodeSets
    from dpset_beam._transforms.read_encodings import ReadEncodings
    from dpset_beam._transforms.read_pairs import ReadPairs
    from dpset_beam._transforms.write_encodings import WriteEncodings
    from dpset_beam.set_encoding_pb2 import SetEncoding

_MODULES = {
    "Plan": "_plan",
    "encode": "_encoder",
    "decode": "_decoder",
    "SetEncoding": "set_encoding_pb2",
    "Store": "_store.reader",
    "error_lower_bound": "_bounds",
    "space_lower_bound": "_bounds",
    "KeyFile": "_keys",
    "KeyEnv": "_keys",
    "read_key": "_keys",
    "ReadPairs": "_transforms.read_pairs",
    "EncodeSets": "_transforms.encode",
    "WriteEncodings": "_transforms.write_encodings",
    "ReadEncodings": "_transforms.read_encodings",
    "DecodeQueries": "_transforms.decode",
    "MembershipFeatures": "_transforms.catalogue",
    "EstimateCounts": "_transforms.catalogue",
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
