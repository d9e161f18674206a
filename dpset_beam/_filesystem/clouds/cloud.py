"""What the client of an object store must offer."""

from collections.abc import Iterator, Sequence
from typing import BinaryIO, ClassVar, Protocol

ABSENT = ""
"""The version of an object that is not there."""
# Manifests and ledgers change in place, and Google's caches would keep a public one for an hour.
NO_STORE = "no-store"


class ChangedError(OSError):
    """The object is no longer the version that the request named."""


class Cloud(Protocol):
    """Made from Beam's options, or None. Methods raise the library's own `ERRORS`."""

    ERRORS: ClassVar[tuple[type[Exception], ...]]

    def status(self, error: Exception) -> int | None:
        """The HTTP status that an error stands for: 401 for bad credentials, 402 for a fee."""

    def stat(self, bucket: str, key: str) -> tuple[int, str]:
        """The size and the version."""

    def list(self, bucket: str, prefix: str, delimiter: str) -> Iterator[tuple[str, int]]:
        """Keys and sizes. With a delimiter, deeper keys are cut off after it."""

    def get(self, bucket: str, key: str, version: str | None, span: range | None) -> bytes:
        """The stored bytes, never decompressed. A span is not empty, and lies in the object."""

    def upload(self, bucket: str, key: str, file: BinaryIO) -> None: ...

    def put_if(self, bucket: str, key: str, data: bytes, version: str) -> None:
        """Fails with status 412 unless that version is there. Caches are told `NO_STORE`."""

    def copy(self, bucket: str, key: str, to_bucket: str, to_key: str) -> None: ...

    def delete(self, bucket: str, keys: Sequence[str]) -> None:
        """Passes over keys that are not there."""
