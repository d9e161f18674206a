"""Good and bad uploads for the collector's tests."""

import base64

from dpset_beam import Plan, encode
from dpset_beam._release.collecting import REASONS
from tests import oracle
from tests.support import KEY

PLAN = Plan(3)


def record(user, items=("a",), plan=PLAN, key=KEY, **changes):
    """Returns a record's bytes, with a right checksum even after any changes to its fields."""
    message = encode(items, plan, user=user, key=key)
    for name, value in changes.items():
        setattr(message, name, value)
    message.checksum = oracle.checksum(message)
    return message.SerializeToString()


def text(data):
    return base64.b64encode(data).decode()


def bad_uploads(user):
    """Returns, by counter, pairs of a user and bytes that must be rejected."""
    good = record(user)
    uploads = {
        "uploads_incomplete": [(None, good), (" ", good), (user, None)],
        "uploads_too_large": [
            (user, record(user, solution=bytes(size))) for size in (160_000, 2_000_000)
        ],
        "uploads_damaged": [
            (user, good[:-3]),
            (user, good[:50] + bytes([good[50] ^ 1]) + good[51:]),
            (user, record(user, solution=bytes(9))),
            (user, record(user, version=9)),
            (user, b"\x08"),
        ],
        "uploads_of_another_key": [(user, record(user, key=key)) for key in (None, bytes(32))],
        "uploads_of_another_plan": [
            (user, record(user, plan=Plan(2.99))),
            (user, record(user, plan=Plan(3, within=0.02))),
            (user, record(user, false_negative_rate=0.949)),
            (user, record(user, accept=14)),
        ],
        "uploads_of_another_user": [(user, record(f"{user}x")), (user, record(f" {user}"))],
    }
    assert uploads.keys() <= REASONS.keys()
    return uploads
