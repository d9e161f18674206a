"""An object store under the scheme `fake://`, kept in memory: flat names and no directories."""

import io
from typing import ClassVar

from apache_beam.io.filesystem import FileMetadata, FileSystem


class ObjectStore(FileSystem):
    objects: ClassVar[dict[str, bytes]] = {}

    @classmethod
    def scheme(cls):
        return "fake"

    def join(self, basepath, *paths):
        return "/".join([basepath.rstrip("/"), *paths])

    def split(self, path):
        return tuple(path.rsplit("/", 1))

    def mkdirs(self, path):
        pass

    def has_dirs(self):
        return False

    def _list(self, prefix):
        return [self.metadata(path) for path in list(self.objects) if path.startswith(prefix)]

    def create(self, path, mime_type=None, compression_type=None):
        class Upload(io.BytesIO):
            def close(self):
                if not self.closed:
                    ObjectStore.objects[path] = self.getvalue()
                super().close()

        return Upload()

    def open(self, path, mime_type=None, compression_type=None):
        if path not in self.objects:
            raise FileNotFoundError(path)
        return io.BytesIO(self.objects[path])

    def copy(self, sources, targets):
        self.objects.update({t: self.objects[s] for s, t in zip(sources, targets, strict=True)})

    def rename(self, sources, targets):
        self.copy(sources, targets)
        self.delete(sources)

    def exists(self, path):
        return path in self.objects

    def size(self, path):
        return len(self.objects[path])

    def last_updated(self, path):
        return 0.0

    def checksum(self, path):
        return str(hash(self.objects[path]))

    def metadata(self, path):
        return FileMetadata(path, self.size(path), 0.0)

    def delete(self, paths):
        for path in paths:
            del self.objects[path]
