"""Where an image is: a file, a member of a zip archive, or an entry of a COCO file in either."""

import io
import os
import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple, Self

from sled_dask.errors import ImageError
from sled_dask.inputs.files import zips
from sled_dask.messages import printable

SEPARATOR = "::"
MOST_BYTES = 10**9
_ESCAPED_BYTE = re.compile(r"\\u(dc[89a-f][0-9a-f])")


class Location(NamedTuple):
    path: str  #: absolute
    member: str = ""
    entry: str = ""  #: the file name of the image whose shapes are meant

    def __str__(self) -> str:
        return printable(SEPARATOR.join(filter(None, self)))

    @classmethod
    def parse(cls, text: str) -> Self:
        """The inverse of `str`, also for a name that is not UTF-8."""
        text = with_stray_bytes(text)
        path, _, inner = text.partition(SEPARATOR)
        return cls.within(path, inner) if inner and Path(path).is_file() else cls(text)

    @classmethod
    def within(cls, path: str, inner: str) -> Self:
        """`inner` is what follows the first separator."""
        if path.lower().endswith(".json"):
            return cls(path, entry=inner)
        member, _, entry = inner.partition(SEPARATOR)
        return cls(path, member, entry) if member.lower().endswith(".json") else cls(path, inner)

    @property
    def name(self) -> str:
        inner = self.entry or self.member
        return inner.rpartition("/")[2] if inner else self.path.rpartition(os.sep)[2]

    @property
    def stem(self) -> str:
        return self.name.rpartition(".")[0] or self.name

    @property
    def folder(self) -> str:
        """The path of what it lies in, an archive included, with forward slashes."""
        return "/".join(filter(None, self)).replace(os.sep, "/").rpartition("/")[0]

    @property
    def folders(self) -> list[str]:
        return self.folder.split("/")

    def beside(self, name: str) -> "Location":
        """The file of that name in its folder."""
        if self.member:
            return Location(self.path, self.member.removesuffix(self.name) + name)
        return Location(self.path.removesuffix(self.name) + name)

    def size(self) -> int:
        """In bytes. Raises `OSError` or `KeyError` if it is not there."""
        if self.member:
            return zips.members(self.path)[self.member].file_size
        return Path(self.path).stat().st_size

    def open(self) -> IO[bytes]:
        size = self.size()
        if not self.member and not Path(self.path).is_file():
            raise ImageError(f"{self}: is not a regular file")
        if size == 0:
            raise ImageError(f"{self}: the file is empty")
        if size > MOST_BYTES:
            raise ImageError(f"{self}: it holds {size / 1e9:.2f} GB, over the limit of 1 GB")
        if self.member:
            return zips.open_member(self.path, self.member)
        return Path(self.path).open("rb")

    def stamp(self) -> str:
        """A quick sign of change: while it stays, so does the content. Empty if unreadable."""
        try:
            if self.member:
                info = zips.members(self.path)[self.member]
                return f"{info.file_size}:{info.CRC:08x}"
            status = os.stat(self.path)  # noqa: PTH116 (a third of pathlib's time)
        except (OSError, KeyError, zipfile.BadZipFile):
            return ""
        return f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}:{status.st_ino}"

    def read(self) -> io.BytesIO | None:
        """The content in memory, to serve twice; None if it is large or unreadable."""
        with suppress(Exception):  # Whoever then opens it gets the error, and names its cause.
            if self.size() <= zips.IN_MEMORY_BYTES:
                with self.open() as file:
                    return io.BytesIO(file.read())
        return None


def with_stray_bytes(text: str) -> str:
    """The inverse of `printable`."""
    return _ESCAPED_BYTE.sub(lambda match: chr(int(match[1], 16)), text) if "\\" in text else text
