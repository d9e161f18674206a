"""The manifest, which names a store's files and so marks the store as complete."""

import dataclasses
import hashlib
import json
import math
import re
from collections.abc import Iterable
from typing import Any, Literal, Self

from dpset_beam._errors import StoreError

MANIFEST = "_manifest.json"
_NEWEST_VERSION = 3
_FORMAT = "dpset-store"
_PART_NAME = re.compile(r"part-([0-9]{1,18})-[0-9]{5,}\.parquet")
_SEAL = b'"seal": "'


def part_name(generation: int, index: int) -> str:
    return f"part-{generation}-{index:05d}.parquet"


def generation_of(name: str) -> int | None:
    """Which writing of a store a file belongs to; None if it is not a partition."""
    match = _PART_NAME.fullmatch(name)
    return int(match[1]) if match else None


def is_hidden(name: str) -> bool:
    """Whether Parquet readers pass over a file, as they do over _SUCCESS and .DS_Store."""
    return any(part.startswith(("_", ".")) for part in name.split("/"))


@dataclasses.dataclass(frozen=True, order=True)
class Settings:
    """What some of a store's records have in common."""

    mechanism: str
    epsilon: float
    bits: int
    accept: int
    false_positive_rate: float
    false_negative_rate: float
    key_id: int


@dataclasses.dataclass(frozen=True)
class ReleaseFacts:
    """The public options that some of a store's records were made with. None means unknown."""

    ids: Literal["trimmed", "exact"] | None = None
    max_items: int | None = None  # 0 for records that follow their set's size.
    truncate: bool | None = None
    roster: bool | None = None
    package_version: str | None = None
    # Whether a ledger was charged and a master key used, but not which.
    ledger: bool | None = None
    keyed: bool | None = None
    epsilon: float | None = None
    pools: int | None = None  # 0 for a record a user.
    devices: bool = False  # Whether users' own devices made the records.


@dataclasses.dataclass(frozen=True)
class Partition:
    file: str
    records: int
    bytes: int
    sha256: str


@dataclasses.dataclass(frozen=True)
class Manifest:
    generation: int
    settings: tuple[Settings, ...]
    partitions: tuple[Partition, ...]
    releases: tuple[ReleaseFacts, ...] = (ReleaseFacts(),)
    pools: int = 0

    @property
    def version(self) -> int:
        """The lowest that will do, so that older releases open every store that they can read."""
        if self.pools:
            return 3
        return 2 if any(settings.mechanism == "LAYERS" for settings in self.settings) else 1

    @property
    def ids(self) -> Literal["trimmed", "exact"] | None:
        """How all ids were cleaned, if that is known and the same for all."""
        return agreed(self.releases, "ids")

    @property
    def truncates(self) -> bool:
        """Whether any of the releases is known to have cut large sets down."""
        return any(release.truncate for release in self.releases)

    @property
    def records(self) -> int:
        return sum(partition.records for partition in self.partitions)

    @property
    def size(self) -> int:
        """Of all partitions, in bytes."""
        return sum(partition.bytes for partition in self.partitions)

    def to_bytes(self) -> bytes:
        content = {name: value for name, value in as_written(self).items() if value != 0}
        return sealed_json({"format": _FORMAT, "version": self.version, **content})

    @classmethod
    def from_bytes(cls, data: bytes, path: str) -> Self:
        damaged = StoreError(f"{path} is damaged or was altered; restore the store from a copy")
        try:
            content = json.loads(data)
            if content["format"] != _FORMAT or type(content["version"]) is not int:
                raise damaged
        except (ValueError, TypeError, KeyError, RecursionError):
            raise damaged from None
        if content["version"] > _NEWEST_VERSION:
            raise StoreError(
                f"{path} has format version {content['version']}, and this release reads up to "
                f"{_NEWEST_VERSION}; upgrade dpset-beam"
            )
        try:
            manifest = cls(
                content["generation"],
                tuple(typed(Settings, entry) for entry in content["settings"]),
                tuple(typed(Partition, entry) for entry in content["partitions"]),
                tuple(map(release_facts, content.get("releases", [{}]))),
                content["pools"] if content["version"] == 3 else 0,
            )
        except (TypeError, KeyError, ValueError):
            raise damaged from None
        intact = is_sealed(data) and content["version"] == manifest.version
        if not (intact and manifest._is_consistent()):
            raise damaged
        return manifest

    def _is_consistent(self) -> bool:
        return (
            type(self.generation) is type(self.pools) is int
            and self.pools in (0, self.records)
            and len(self.partitions) > 0
            and all(
                partition.file == part_name(self.generation, index)
                and partition.records <= partition.bytes
                and generation_of(partition.file) == self.generation
                for index, partition in enumerate(self.partitions)
            )
        )


def agreed(releases: Iterable[ReleaseFacts], fact: str) -> Any:
    """The value that all releases have for a fact, or None."""
    values = {getattr(release, fact) for release in releases}
    return values.pop() if len(values) == 1 else None


def as_written(manifest: Any) -> dict[str, Any]:
    """Returns a manifest's content. A release has the key `devices` only if that is true."""
    return dataclasses.asdict(
        manifest, dict_factory=lambda pairs: dict(p for p in pairs if p != ("devices", False))
    )


def sealed_json(content: dict[str, Any]) -> bytes:
    return sealed(json.dumps(content, indent=1).encode().removesuffix(b"\n}") + b",\n ")


def sealed(start: bytes) -> bytes:
    """Ends a JSON object with the hash of all the bytes before."""
    return start + _SEAL + hashlib.sha256(start).hexdigest().encode() + b'"\n}\n'


def is_sealed(data: bytes) -> bool:
    return sealed(data.rpartition(_SEAL)[0]) == data


def release_facts(entry: Any) -> ReleaseFacts:
    release = ReleaseFacts(
        **{f.name: dict(entry).get(f.name, f.default) for f in dataclasses.fields(ReleaseFacts)}
    )
    kinds = (str, int, bool, bool, str, bool, bool, float, int, bool)
    for value, kind in zip(dataclasses.astuple(release), kinds, strict=True):
        if value is not None and type(value) is not kind:
            raise TypeError(value)
    # A later release may know other ways to clean ids.
    is_known = release.ids in ("trimmed", "exact")
    return release if is_known else dataclasses.replace(release, ids=None)


def typed(kind: Any, entry: Any) -> Any:
    values = {field.name: entry[field.name] for field in dataclasses.fields(kind)}
    for field in dataclasses.fields(kind):
        value = values[field.name]
        if type(value) is not field.type:
            raise TypeError(field.name)
        if field.type is not str and not 0 <= value < (2**48 if field.type is int else math.inf):
            raise TypeError(field.name)
    return kind(**values)
