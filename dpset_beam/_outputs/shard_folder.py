"""A result as a folder of Parquet shards, which may hold other files too."""

import contextlib
import dataclasses
import json
import re
from collections.abc import Collection, Sequence

from dpset_beam import _filesystem
from dpset_beam._filesystem import publishing
from dpset_beam._filesystem.publishing import staging

# The first generation's names bear no number.
SHARD_NAME = re.compile(r"dpset-(?:([1-9][0-9]{0,16})-)?[0-9]{5,}-of-[0-9]{5,}\.parquet")


@dataclasses.dataclass(frozen=True)
class ShardFolder(publishing.Folder):
    @property
    def manifest_path(self) -> str:
        return _filesystem.join(self.path, ".dpset-result.json")

    @property
    def staging_roots(self) -> list[str]:
        return [_filesystem.join(self.path, ".dpset-unfinished")]

    def generation_of(self, name: str) -> int | None:
        match = SHARD_NAME.fullmatch(name)
        return int(match[1] or 1) if match else None

    def contents(self, manifest: bytes) -> tuple[int, Collection[str]] | None:
        with contextlib.suppress(ValueError, TypeError, KeyError):
            content = json.loads(manifest)
            return int(content["generation"]), [*filter(self.generation_of, content["sha256"])]
        return None

    def check(self) -> None:
        """Raises now what would stop the folder from being published. Contacts nothing."""
        if _filesystem.is_local(self.path):
            staging.check_writable(self.path, self.path)

    def start(self, job: str) -> publishing.FolderRun:
        """Any file with a shard's name is replaced, since it would be read as part of the table."""
        self.check()
        state = self.state()
        shards = filter(self.generation_of, state.sizes)
        return self.begin(state, job, self.staging_roots[0], adopt=shards)


def commit_shards(run: publishing.FolderRun, shards: Sequence[publishing.Staged]) -> None:
    prefix = "dpset" if run.generation == 1 else f"dpset-{run.generation}"
    files = {f"{prefix}-{at:05}-of-{len(shards):05}.parquet": s for at, s in enumerate(shards)}
    hashes = {name: shard.sha256 for name, shard in files.items()}
    manifest = json.dumps({"generation": run.generation, "sha256": hashes}, indent=1)
    run.commit(manifest.encode(), files)
