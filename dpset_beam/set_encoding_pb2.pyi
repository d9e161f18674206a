from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class SetEncoding(_message.Message):
    __slots__ = ("version", "user", "mechanism", "epsilon", "bits", "accept", "false_negative_rate", "salt", "key_id", "solution", "checksum", "truncates", "pools")
    class Mechanism(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        MECHANISM_UNSPECIFIED: _ClassVar[SetEncoding.Mechanism]
        TRIVIAL: _ClassVar[SetEncoding.Mechanism]
        BAND: _ClassVar[SetEncoding.Mechanism]
        VANDERMONDE: _ClassVar[SetEncoding.Mechanism]
        LAYERS: _ClassVar[SetEncoding.Mechanism]
    MECHANISM_UNSPECIFIED: SetEncoding.Mechanism
    TRIVIAL: SetEncoding.Mechanism
    BAND: SetEncoding.Mechanism
    VANDERMONDE: SetEncoding.Mechanism
    LAYERS: SetEncoding.Mechanism
    VERSION_FIELD_NUMBER: _ClassVar[int]
    USER_FIELD_NUMBER: _ClassVar[int]
    MECHANISM_FIELD_NUMBER: _ClassVar[int]
    EPSILON_FIELD_NUMBER: _ClassVar[int]
    BITS_FIELD_NUMBER: _ClassVar[int]
    ACCEPT_FIELD_NUMBER: _ClassVar[int]
    FALSE_NEGATIVE_RATE_FIELD_NUMBER: _ClassVar[int]
    SALT_FIELD_NUMBER: _ClassVar[int]
    KEY_ID_FIELD_NUMBER: _ClassVar[int]
    SOLUTION_FIELD_NUMBER: _ClassVar[int]
    CHECKSUM_FIELD_NUMBER: _ClassVar[int]
    TRUNCATES_FIELD_NUMBER: _ClassVar[int]
    POOLS_FIELD_NUMBER: _ClassVar[int]
    version: int
    user: str
    mechanism: SetEncoding.Mechanism
    epsilon: float
    bits: int
    accept: int
    false_negative_rate: float
    salt: int
    key_id: int
    solution: bytes
    checksum: int
    truncates: bool
    pools: int
    def __init__(self, version: _Optional[int] = ..., user: _Optional[str] = ..., mechanism: _Optional[_Union[SetEncoding.Mechanism, str]] = ..., epsilon: _Optional[float] = ..., bits: _Optional[int] = ..., accept: _Optional[int] = ..., false_negative_rate: _Optional[float] = ..., salt: _Optional[int] = ..., key_id: _Optional[int] = ..., solution: _Optional[bytes] = ..., checksum: _Optional[int] = ..., truncates: bool = ..., pools: _Optional[int] = ...) -> None: ...
