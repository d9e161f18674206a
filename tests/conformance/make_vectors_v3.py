"""Made protos/vectors/v3, as `python -m tests.conformance.make_vectors_v3 DIRECTORY`.

The files are those of version 2, with these differences:

- Each object of records.json and refused.json has a `user`, whose items the queries are. In
  `steps`, `pool` is that user's pool and `digest` the pair digest of the first query.
- The reason `pool` is for a sound record that is asked about a user of another pool.
- Each object of store.json is a user with the `pool`, its `partition` and the `answers`. Some of
  these users have no items. The store and its exports hold one record for each of 7 pools.
- incomplete.delimited lacks a pool, and mixed.delimited has a user's own record too.
"""

import json
import sys
import zlib
from pathlib import Path

from blake3 import blake3

from dpset_beam import Plan, SetEncoding, encode
from dpset_beam._store import export
from dpset_beam._store.directory import open_manifest
from dpset_beam._store.partition import files_of
from tests import oracle
from tests.conformance import make_vectors as v1
from tests.conformance.make_vectors import ITEMS, MEMBERS, OTHER_KEY, a_set, as_bytes, changed
from tests.fuzz.mutations import varint
from tests.support import KEY, pooled_records, write_store

POOLS, SMALL = 7, len(MEMBERS)


def pool_with(user, plan, key=None, size=SMALL):
    records = pooled_records({user: a_set(size), "bystander": ["apple"]}, plan, key)
    return next(record for record in records if record.user == oracle.pool_of(user, plan.pools))


def answers(record, user, key):
    pairs = [oracle.pair(user, item) for item in ITEMS]
    return "".join("01"[answer] for answer in oracle.decode(record, pairs, key))


def record_vector(name, key, user, record):
    data = as_bytes(record)
    record, digest = SetEncoding.FromString(data), blake3(oracle.pair(user, ITEMS[0])).digest(16)
    row_key = oracle.row_key(record, key)
    return {
        "name": name,
        "key": key and key.hex(),
        "user": user,
        "answers": answers(record, user, key),
        "readings": [oracle.reading(record, oracle.pair(user, item), key) for item in ITEMS],
        "steps": {
            "pool": record.user,
            "digest": digest.hex(),
            "user_key": blake3(record.user.encode(), key=key or oracle.OPEN_KEY).hexdigest(),
            "row_key": row_key.hex(),
            "hashed": blake3(digest, key=row_key).hexdigest(48),
        },
        "record": data.hex(),
    }


def written():
    for name, user, plan, size in [
        ("small", "ada", Plan(3, pools=16), len(MEMBERS)),
        ("one pool", "ada", Plan(3, pools=1), len(MEMBERS)),
        ("no items", "ada", Plan(3, pools=200), 0),
        ("large", "42", Plan(2, pools=3, within=0.005), 20_000),
        ("an empty user", "", Plan(1, pools=5), len(MEMBERS)),
        ("a user that is not ASCII", "Zoë 李 🦉", Plan(3, pools=300), len(MEMBERS)),
        ("a user that fills a block", "u" * 48, Plan(3, pools=2), len(MEMBERS)),
        ("a user of two chunks", "é" * 513, Plan(3, pools=2), len(MEMBERS)),
    ]:
        for kind, key in (("keyed", KEY), ("open", None)):
            yield f"{name}, {kind}", key, user, pool_with(user, plan, key, size)
    good = pool_with("ada", Plan(3, pools=1))
    most = changed(good, pools=2**20, user=oracle.pool_of("ada", 2**20))
    yield "2^20 pools", None, "ada", most
    fields = [as_bytes(SetEncoding(**{field.name: value})) for field, value in most.ListFields()]
    yield "fields in reverse order", None, "ada", b"".join(reversed(fields))


def refused():
    good, keyed = (pool_with("ada", Plan(3, pools=16), key) for key in (None, KEY))
    yield "version 4", "version", None, changed(good, version=4)
    yield "pools changed", "checksum", None, changed(good, pools=17, checksum=good.checksum)
    yield "called version 2", "checksum", None, changed(good, version=2, checksum=good.checksum)
    yield "cut before pools", "checksum", None, as_bytes(good)[:-3]
    yield "band in version 3", "mechanism", None, changed(good, mechanism=SetEncoding.BAND)
    yield "a pool that truncates", "truncates", None, changed(good, truncates=True)
    for pools in (0, 2**20 + 1, 2**32 - 1):
        yield f"pools of {pools}", "pools", None, changed(good, pools=pools)
    for user in ("", "16", f"0{good.user}", f"+{good.user}", f"{good.user}\n", "ada", "\u0663"):
        yield f"user of {user!r}", "user", None, changed(good, user=user)
    yield "another user's pool", "pool", None, changed(good, user=str((int(good.user) + 1) % 16))
    yield "keyed record, another key", "key", OTHER_KEY, keyed


def make_store(directory):
    users = ["42", "Zoë 李 🦉", "é" * 513, *(f"user-{i}" for i in range(30))]
    sets = {user: a_set(i * i % 90 + 1) for i, user in enumerate(users)}
    records = pooled_records(sets, Plan(3, pools=POOLS), KEY)
    store = str(write_store(directory / "store", records, v1.PARTITIONS))
    for file_format in ("delimited", "tfrecord"):
        export_store(store, directory / f"store.{file_format}", file_format)
    framed = [varint(len(data)) + data for data in map(as_bytes, records)]
    own = as_bytes(encode(MEMBERS, Plan(3), user="ada", key=KEY))
    (directory / "incomplete.delimited").write_bytes(b"".join(framed[1:]))
    (directory / "mixed.delimited").write_bytes(b"".join([*framed, varint(len(own)), own]))
    by_id = {record.user: record for record in records}
    return [
        {
            "user": user,
            "pool": (pool := oracle.pool_of(user, POOLS)),
            "partition": zlib.crc32(pool.encode()) * v1.PARTITIONS >> 32,
            "key": KEY.hex(),
            "answers": answers(by_id[pool], user, KEY),
        }
        for user in [*users, "stranger", "another stranger"]
    ]


def export_store(store, path, file_format):
    export.write(
        (file.load() for file in files_of(store, open_manifest(store))), str(path), file_format
    )


def main(directory):
    v1.write_records(directory, [record_vector(*case) for case in written()], refused())
    refusals = json.loads((directory / "refused.json").read_text())
    v1.write_rows(directory / "refused.json", (each | {"user": "ada"} for each in refusals))
    v1.write_rows(directory / "store.json", make_store(directory))


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
