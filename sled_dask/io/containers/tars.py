"""Read uncompressed tar archives in place."""

import posixpath
import tarfile

from sled_dask.io.containers.base import Container, fault
from sled_dask.io.storage import open_file

CHECKED_BYTES = 64 << 20


class Tar(Container):
    """A tar has no index, so each process reads all its headers once."""

    holds_pictures = False

    def __init__(self, path: str, version: str) -> None:
        super().__init__(path, version)
        self.extents: dict[str, tuple[int, int]] = {}  #: each file's offset and size
        try:
            with open_file(path) as file, tarfile.open(fileobj=file, mode="r:") as archive:
                self._index(archive)
        except tarfile.TarError as error:
            raise fault(f"{error}; it is damaged or compressed") from error

    def _index(self, archive: tarfile.TarFile) -> None:
        links = {}
        while info := archive.next():
            archive.members.clear()  # type: ignore[attr-defined]  # They take 1 kB each.
            name = posixpath.normpath(info.name)
            if info.isfile() and not info.issparse():
                self.extents[name] = info.offset_data, info.size
            elif not info.isdir():
                start = posixpath.dirname(name) if info.issym() else ""
                links[name] = posixpath.normpath(posixpath.join(start, info.linkname))
        # `tarfile` takes a damaged or missing header for the end, after which all is zeros.
        rest = self._bytes_at(archive.offset, CHECKED_BYTES)
        if len(rest) < tarfile.BLOCKSIZE or rest.strip(b"\0"):
            raise fault(f"it is cut short or damaged at byte {archive.offset:,}")
        self.extents |= {name: self.extents[to] for name, to in links.items() if to in self.extents}
        self.left_out = [name for name in links if name not in self.extents]

    def names(self) -> list[str]:
        return sorted(self.extents)

    def __contains__(self, name: str) -> bool:
        return name in self.extents

    def size(self, name: str) -> int:
        return self.extents[self.existing(name)][1]

    def read(self, name: str) -> bytes:
        return self._bytes_at(*self.extents[name])

    def _bytes_at(self, offset: int, size: int) -> bytes:
        with open_file(self.path) as file:
            file.seek(offset)
            return file.read(size)
