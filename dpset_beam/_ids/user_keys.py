"""The key that a back end hands to one user's device, which must never hold the master key."""

import zlib

from dpset_beam._errors import InputError, MasterKeyError
from dpset_beam._ids import hashing
from dpset_beam._ids.conversion import user_ids
from dpset_beam._ids.secret_keys import KeyReference, resolved_key
from dpset_beam._ids.trimming import trimmed


def user_key(master_key: bytes | KeyReference, user: str | bytes | int) -> str:
    """Returns the text with which a device encodes one user's set under a master key.

    Give it only to that user, once signed in. Whoever holds it can query that user's records of
    every period, and no other user's. The id is trimmed, as the device trims it. Make no pooled
    store with this master key, since the key of the user "3" also opens pool 3.
    """
    if (key := resolved_key(master_key)) is None:
        raise MasterKeyError("user_key needs a master key; an open record needs no user key")
    users = trimmed(user_ids([user]))
    if users.null_count:
        raise InputError("the user id is missing or blank")
    secret = hashing.user_keys(key, users).tobytes()
    text = f"dpset-user-1.{hashing.key_id(key):08x}.{secret.hex()}."
    # The checksum covers the user id, so that a device refuses another user's key.
    return f"{text}{zlib.crc32((text + users[0].as_py()).encode()):08x}"
