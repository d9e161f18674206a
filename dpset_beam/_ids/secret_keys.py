"""Secret keys: their form, their files, and references that let workers fetch them."""

import base64
import dataclasses
import os
import re
import sys
from typing import Any

from dpset_beam import _filesystem
from dpset_beam._errors import MasterKeyError
from dpset_beam._warnings import report, warn

KEY_BYTES = 32
_LONGEST_KEY_FILE = 1024


@dataclasses.dataclass(frozen=True)
class KeyFile:
    """A key in a file that every worker can read, on a disk, S3 or GCS."""

    path: _filesystem.PathLike

    def __post_init__(self) -> None:
        _refuse_key_as_name(os.fspath(self.path), "KeyFile takes a path")
        if not os.fspath(self.path).strip():
            raise MasterKeyError("cannot read the key file: its path is empty")
        object.__setattr__(self, "path", _filesystem.absolute(self.path))

    def get_secret_bytes(self) -> bytes:
        try:
            with _filesystem.open_read(os.fspath(self.path)) as file:
                return file.read(_LONGEST_KEY_FILE)
        except OSError as error:
            raise MasterKeyError(
                f"cannot read the key file {self.path} ({error.strerror or error}); "
                "it must be at that path on every worker"
            ) from None


@dataclasses.dataclass(frozen=True)
class KeyEnv:
    """A key in an environment variable that is set on every worker."""

    name: str

    def __post_init__(self) -> None:
        _refuse_key_as_name(self.name, "KeyEnv takes the name of a variable")
        if not self.name.strip():
            raise MasterKeyError("the name of the key's variable is empty")

    def get_secret_bytes(self) -> bytes:
        if self.name not in os.environ:
            raise MasterKeyError(f"the variable {self.name} is not set; set it on every worker")
        return os.fsencode(os.environ[self.name])


# A KeyFile, a KeyEnv, a Beam Secret, or the path of a key file.
KeyReference = Any


def resolved_key(key: bytes | KeyReference) -> bytes | None:
    """The bytes of a key, if there is one, which is given as those or by reference."""
    if isinstance(key, str | os.PathLike):
        return read_key(key)
    if key is None or hasattr(key, "get_secret_bytes"):
        return None if key is None else _stored_key(key)
    if not isinstance(key, bytes | bytearray | memoryview) or len(bytes(key)) != KEY_BYTES:
        raise MasterKeyError(f"a key must be {KEY_BYTES} bytes; read_key() gives them from a file")
    return bytes(key)


def checked_reference(reference: KeyReference) -> KeyReference:
    """A reference that is safe to put in a job graph."""
    if isinstance(reference, str | os.PathLike):
        return KeyFile(reference)
    holds_the_key = any(kind.__name__ == "RawSecret" for kind in type(reference).__mro__)
    if reference is not None and (holds_the_key or not hasattr(reference, "get_secret_bytes")):
        raise MasterKeyError(
            "a key given by value would be stored in the job graph; "
            "pass KeyFile(path), KeyEnv(name) or a Beam secret that a secret manager holds"
        )
    return reference


def read_key(reference: KeyReference) -> bytes:
    """The 32 bytes behind a key file's path, a KeyFile, a KeyEnv or a Beam secret.

    A stored key is 64 hex digits, 44 characters of base64, or 32 raw bytes.
    """
    return _stored_key(checked_reference(reference))


def _stored_key(reference: KeyReference) -> bytes:
    stored = bytes(reference.get_secret_bytes())
    key = _from_text(stored)
    # Short text, such as a pass phrase or half of a hex key, is no raw key.
    if key is None and len(stored) == KEY_BYTES and not re.fullmatch(rb"[\s -~]*", stored):
        key = stored
    if key is None:
        source = reference if isinstance(reference, KeyFile | KeyEnv) else "the secret"
        raise MasterKeyError(
            f"{source} does not hold a key of 64 hex digits; make one with `dpset keygen`"
        )
    return key


def check_new_key_file(path: str) -> None:
    if not _filesystem.is_local(path):
        raise MasterKeyError("make the key in a local file, then copy it to where it is kept")
    if os.path.lexists(path):
        raise MasterKeyError(
            f"{path} exists, and records made with a lost key cannot be read; choose another name"
        )
    if not os.path.isdir(folder := os.path.dirname(path) or "."):
        raise MasterKeyError(f"there is no folder {folder}; make it first")


def create_key_file(path: str, key: bytes) -> None:
    """Writes a key that only its owner can read, or else warns. It never replaces a file."""
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    try:
        with open(descriptor, "w") as file:
            file.write(key.hex() + "\n")
            file.flush()
            os.fsync(descriptor)
    except OSError:
        os.remove(path)
        raise
    if sys.platform == "win32":  # Every file there seems open to all, whoever may really read it.
        report(f"{path} has the permissions of its folder; keep it where only you can read it")
    elif os.stat(path).st_mode & 0o077:
        warn(
            f"others may be able to read {path}, since its disk ignores a file's mode; "
            "restrict access to it by other means, or make a new key on another disk"
        )


def _from_text(stored: bytes) -> bytes | None:
    is_utf16 = stored[:2] in (b"\xff\xfe", b"\xfe\xff")
    text = stored.decode("utf-16" if is_utf16 else "utf-8-sig", "replace").strip()
    if re.fullmatch(r"[0-9a-fA-F]{64}", text):
        return bytes.fromhex(text)
    if re.fullmatch(r"[A-Za-z0-9+/_-]{43}=", text):
        return base64.urlsafe_b64decode(text)
    return None


def _refuse_key_as_name(name: str, expected: str) -> None:
    if not isinstance(name, str) or _from_text(os.fsencode(name)) is not None:
        raise MasterKeyError(f"{expected}, not the key itself")
