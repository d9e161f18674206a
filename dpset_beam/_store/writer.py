"""One writing of a store, in the steps that a runner can spread over its workers."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Self

import pyarrow as pa

from dpset_beam import _filesystem
from dpset_beam._errors import StoreError
from dpset_beam._filesystem import publishing
from dpset_beam._ids.routing import PER_USER, Routing, common_routing, routing_of
from dpset_beam._records.debiasing import mixture_warning
from dpset_beam._records.record_format import Records
from dpset_beam._store import partition
from dpset_beam._store.directory import StoreFolder, unclaimed_partitions
from dpset_beam._store.manifest import Manifest, Partition, ReleaseFacts, Settings, part_name
from dpset_beam._warnings import report, warn


@dataclasses.dataclass(frozen=True)
class Part:
    """A partition that is ready for the commit."""

    index: int
    file: publishing.Staged
    records: int
    settings: frozenset[Settings]
    routing: Routing = PER_USER
    warning: str | None = None


@dataclasses.dataclass(frozen=True)
class Writer:
    run: publishing.FolderRun
    # The store that is being changed. None if it is written anew.
    base: Manifest | None

    @classmethod
    def begin(
        cls, directory: str, state: publishing.FolderState, job: str, base: Manifest | None = None
    ) -> Self:
        """Starts a run that stages its files where no reader of the store can see them.

        A repeated bundle releases its sets a second time, and only one release may be seen. So
        partitions wait beside the store, or encrypted inside it if nothing can be written there.
        """
        folder, adopt = StoreFolder(directory), unclaimed_partitions(directory, state)
        *beside, inside = folder.staging_roots
        for root in beside:
            run = folder.begin(state, job, root, adopt=adopt)
            if run.staging.is_writable():
                return cls(run, base)
        return cls(folder.begin(state, job, inside, encrypted=True, adopt=adopt), base)

    @property
    def directory(self) -> str:
        return self.run.folder.path

    @property
    def old_partitions(self) -> int:
        return len(self.base.partitions) if self.base else 0

    def load(self, index: int) -> Records:
        """A partition of the store that is being changed."""
        assert self.base is not None
        try:
            return partition.file_of(self.directory, self.base, index).load()
        except StoreError:
            if self.run.has_conflict():
                raise publishing.WriteConflictError.at(self.directory) from None
            raise

    def stage(self, index: int, records: Records) -> Part:
        file = self.run.staging.write(partition.to_parquet(records))
        settings = frozenset(partition.settings_of(records))
        return Part(index, file, len(records), settings, records.routing, mixture_warning(records))

    def commit(
        self, count: int, staged: Iterable[Part], releases: Sequence[ReleaseFacts] = ()
    ) -> tuple[Manifest, list[str]]:
        """Returns the published manifest, and other jobs' leftovers that could not be removed."""
        manifest, files = self.prepare(count, staged, releases)
        remaining = self.run.commit(manifest.to_bytes(), files)
        if self.base and not manifest.records:
            report(f"the store {self.directory} holds no users")
        return manifest, remaining

    def prepare(
        self, count: int, staged: Iterable[Part], releases: Sequence[ReleaseFacts] = ()
    ) -> tuple[Manifest, dict[str, publishing.Staged]]:
        """The manifest and files of `count` partitions. One not staged stays as is, or is empty."""
        by_index = {part.index: part for part in staged}
        parts = [by_index.get(index) or self._untouched(index, count) for index in range(count)]
        names = [part_name(self.run.generation, index) for index in range(count)]
        old = self.base or Manifest(0, (), (), ())
        routing = common_routing(
            [part.routing for part in parts if part.records]
            + [routing_of(facts.pools) for facts in releases if facts.pools]
            + [routing_of(old.pools)] * bool(self.base)
        )
        manifest = Manifest(
            self.run.generation,
            tuple(sorted(set(old.settings).union(*(part.settings for part in parts)))),
            tuple(
                Partition(name, part.records, part.file.size, part.file.sha256)
                for name, part in zip(names, parts, strict=True)
            ),
            tuple(dict.fromkeys([*old.releases, *releases])),
            routing.pools,
        )
        routing.check_complete(manifest.records)
        if len({settings.key_id for settings in manifest.settings}) > 1:
            raise StoreError(
                "these records need different master keys; write one store for each key"
            )
        if releases and (warning := next(filter(None, (part.warning for part in parts)), None)):
            warn(warning)
        return manifest, {name: part.file for name, part in zip(names, parts, strict=True)}

    def _untouched(self, index: int, count: int) -> Part:
        if self.base is None or count != self.old_partitions:
            return self.stage(index, Records.parse(pa.array([], pa.large_binary())))
        old = self.base.partitions[index]
        file = publishing.Staged(_filesystem.join(self.directory, old.file), old.bytes, old.sha256)
        return Part(index, file, old.records, frozenset())
