"""Google Cloud Storage, through Google's client for its JSON API."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import requests
import urllib3
from google.api_core import exceptions
from google.auth import exceptions as auth
from google.cloud import storage
from google.cloud.storage.exceptions import DataCorruption, InvalidResponse
from google.cloud.storage.retry import DEFAULT_RETRY

from dpset_beam._filesystem.clouds.cloud import ABSENT, NO_STORE

RETRY = DEFAULT_RETRY.with_timeout(60)
_DELETES_A_REQUEST = 100
_UPLOAD_CHUNK = 2**25


class Client:
    ERRORS = (
        exceptions.GoogleAPIError,
        auth.GoogleAuthError,
        DataCorruption,
        InvalidResponse,
        requests.RequestException,
        urllib3.exceptions.HTTPError,
    )

    def __init__(self, options: Any) -> None:
        self._gcs = _connect(options)

    def status(self, error: Exception) -> int | None:
        if isinstance(error, exceptions.BadRequest) and "requester pays" in str(error).lower():
            return 402
        # After a 401 the client refreshes its credentials, which is invalid if it has none.
        is_unknown = isinstance(error, auth.RefreshError | auth.InvalidOperation)
        return 401 if is_unknown else getattr(error, "code", None)

    def stat(self, bucket: str, key: str) -> tuple[int, str]:
        blob = self._blob(bucket, key)
        blob.reload(retry=RETRY)
        # The checksum is for emulators, whose generations can repeat.
        return blob.size, f"{blob.generation} {blob.crc32c}"

    def list(self, bucket: str, prefix: str, delimiter: str) -> Iterator[tuple[str, int]]:
        blobs = self._gcs.list_blobs(
            bucket, prefix=prefix, delimiter=delimiter or None, retry=RETRY
        )
        yield from ((blob.name, blob.size) for blob in blobs)
        yield from ((folder, 0) for folder in blobs.prefixes)

    def get(self, bucket: str, key: str, version: str | None, span: range | None) -> bytes:
        blob, generation = self._blob(bucket, key), _generation(version) if version else None
        data = blob.download_as_bytes(
            start=span[0] if span else None,
            end=span[-1] if span else None,
            raw_download=True,
            if_generation_match=generation,
            checksum=None if span else "auto",
            retry=RETRY,
        )
        if generation and blob.generation not in (None, generation):
            raise exceptions.PreconditionFailed("the server ignored the condition")
        return data

    def upload(self, bucket: str, key: str, file: BinaryIO) -> None:
        blob, size = self._blob(bucket, key), file.seek(0, os.SEEK_END)
        blob.chunk_size = _UPLOAD_CHUNK
        blob.upload_from_file(file, rewind=True, size=size, retry=RETRY)

    def put_if(self, bucket: str, key: str, data: bytes, version: str) -> None:
        blob = self._blob(bucket, key)
        blob.cache_control = NO_STORE
        blob.upload_from_string(
            data, "application/octet-stream", if_generation_match=_generation(version), retry=RETRY
        )

    def copy(self, bucket: str, key: str, to_bucket: str, to_key: str) -> None:
        source, target, token = self._blob(bucket, key), self._blob(to_bucket, to_key), None
        while token := target.rewrite(source, token, retry=RETRY)[0]:
            pass

    def delete(self, bucket: str, keys: Sequence[str]) -> None:
        for start in range(0, len(keys), _DELETES_A_REQUEST):
            blobs = [self._blob(bucket, key) for key in keys[start : start + _DELETES_A_REQUEST]]
            if len(blobs) > 1 and self._delete_at_once(blobs):
                continue
            for blob in blobs:
                with contextlib.suppress(exceptions.NotFound):
                    blob.delete(retry=RETRY)

    def _delete_at_once(self, blobs: Sequence[Any]) -> bool:
        """A batch can fail in part, and a server that knows no batches causes a ValueError."""
        with contextlib.suppress(ValueError, *self.ERRORS):
            with self._gcs.batch():
                for blob in blobs:
                    blob.delete()
            return True
        return False

    def _blob(self, bucket: str, key: str) -> Any:
        return self._gcs.bucket(bucket).blob(key)


def _connect(options: Any) -> Any:
    if not os.environ.get("STORAGE_EMULATOR_HOST"):
        if options is not None:
            from apache_beam.io.gcp import gcsio

            return gcsio.create_storage_client(options)
        with contextlib.suppress(auth.DefaultCredentialsError):
            return storage.Client(project=None)
    return storage.Client.create_anonymous_client()


def _generation(version: str) -> int:
    return 0 if version == ABSENT else int(version.split()[0])
