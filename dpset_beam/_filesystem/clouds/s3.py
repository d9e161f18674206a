"""Amazon S3 and servers like it, through boto3."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import boto3
import urllib3
from boto3.exceptions import Boto3Error
from boto3.s3.transfer import TransferConfig
from botocore import exceptions

from dpset_beam._filesystem.clouds.cloud import ABSENT, NO_STORE

_TRANSFER = TransferConfig(multipart_threshold=2**26, multipart_chunksize=2**26, use_threads=False)
_DELETES_A_REQUEST = 1000
# boto3 repeats a failed request, but neither a reply that breaks off nor a write that met another.
PAUSES = (0.1, 0.5, 2.0)
_BROKEN_OFF = (
    exceptions.IncompleteReadError,
    exceptions.ReadTimeoutError,
    exceptions.ResponseStreamingError,
    urllib3.exceptions.HTTPError,  # boto3 lets a fault of TLS through as it is.
)
_NO_TOKEN = (exceptions.NoCredentialsError, exceptions.SSOError, exceptions.TokenRetrievalError)
# S3 sends these with status 400.
_BAD_TOKEN = ("ExpiredToken", "InvalidToken", "TokenRefreshRequired")


class Client:
    ERRORS = (exceptions.BotoCoreError, exceptions.ClientError, Boto3Error, *_BROKEN_OFF)

    def __init__(self, options: Any) -> None:
        if options is None:
            self._s3 = boto3.session.Session().client("s3")
        else:
            from apache_beam.io.aws.clients.s3 import boto3_client

            self._s3 = boto3_client.Client(options).client

    def status(self, error: Exception) -> int | None:
        reply = getattr(error, "response", None) or {}
        if isinstance(error, _NO_TOKEN) or reply.get("Error", {}).get("Code") in _BAD_TOKEN:
            return 401
        return reply.get("ResponseMetadata", {}).get("HTTPStatusCode")

    def stat(self, bucket: str, key: str) -> tuple[int, str]:
        try:
            head = self._s3.head_object(Bucket=bucket, Key=key)
        except exceptions.ClientError as error:
            if self.status(error) == 400:  # Only the reply to a GET has a body that says why.
                self.get(bucket, key, None, range(1))
            raise
        return head["ContentLength"], head["ETag"]

    def list(self, bucket: str, prefix: str, delimiter: str) -> Iterator[tuple[str, int]]:
        pages = self._s3.get_paginator("list_objects_v2")
        for page in pages.paginate(Bucket=bucket, Prefix=prefix, Delimiter=delimiter):
            yield from ((found["Key"], found["Size"]) for found in page.get("Contents", ()))
            yield from ((found["Prefix"], 0) for found in page.get("CommonPrefixes", ()))

    def get(self, bucket: str, key: str, version: str | None, span: range | None) -> bytes:
        request = {"Bucket": bucket, "Key": key} | ({"IfMatch": version} if version else {})
        if span:
            request["Range"] = f"bytes={span[0]}-{span[-1]}"
        for pause in PAUSES:
            with contextlib.suppress(*_BROKEN_OFF):
                return self._s3.get_object(**request)["Body"].read()
            time.sleep(pause)
        return self._s3.get_object(**request)["Body"].read()

    def upload(self, bucket: str, key: str, file: BinaryIO) -> None:
        self._s3.upload_fileobj(file, bucket, key, Config=_TRANSFER)

    def put_if(self, bucket: str, key: str, data: bytes, version: str) -> None:
        condition = {"IfNoneMatch": "*"} if version == ABSENT else {"IfMatch": version}
        for pause in (*PAUSES, None):
            try:
                self._s3.put_object(
                    Bucket=bucket, Key=key, Body=data, CacheControl=NO_STORE, **condition
                )
                return
            except exceptions.ClientError as error:
                if self.status(error) == 404 and version != ABSENT:
                    error.response["ResponseMetadata"]["HTTPStatusCode"] = 412
                if self.status(error) != 409 or pause is None:
                    raise
                time.sleep(pause)

    def copy(self, bucket: str, key: str, to_bucket: str, to_key: str) -> None:
        self._s3.copy({"Bucket": bucket, "Key": key}, to_bucket, to_key, Config=_TRANSFER)

    def delete(self, bucket: str, keys: Sequence[str]) -> None:
        for start in range(0, len(keys), _DELETES_A_REQUEST):
            objects = [{"Key": key} for key in keys[start : start + _DELETES_A_REQUEST]]
            # Some servers refuse the whole request, for want of the Content-MD5 that boto3 omits.
            with contextlib.suppress(exceptions.ClientError):
                reply = self._s3.delete_objects(Bucket=bucket, Delete={"Objects": objects})
                objects = reply.get("Errors", ())
            # Alone, each one either succeeds or raises its own error.
            for left in objects:
                with contextlib.suppress(self._s3.exceptions.NoSuchKey):
                    self._s3.delete_object(Bucket=bucket, Key=left["Key"])
