"""Address a file, a container's member or a COCO file's entry, and identify its content.

A digest of the content survives touching, renaming, moving and zipping.
"""

import hashlib
import io
import os
import posixpath
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple, Self

import imagecodecs

from sled_dask._util.errors import ImageError
from sled_dask._util.messages import printable
from sled_dask.io import storage
from sled_dask.io.containers import container, holds_pictures
from sled_dask.io.containers.base import MOST_BYTES, Stack
from sled_dask.io.containers.zips import IN_MEMORY_BYTES
from sled_dask.io.remote import RemoteError

SEPARATOR = "::"
_ESCAPED_BYTE = re.compile(r"\\u(dc[89a-f][0-9a-f])")
#: It tells a COCO file's entries of one name apart.
_ENTRY_NUMBER = re.compile(r"#\d+$")
#: DICOM files are often named by such a number, whose last part is no extension.
_UID = re.compile(r"(\w+\.)(\d+\.){3,}\d+")
_UNREADABLE = (OSError, EOFError, ImageError, zipfile.BadZipFile, zlib.error)


class Location(NamedTuple):
    path: str  #: absolute
    member: str = ""
    entry: str = ""  #: the file name of the image whose shapes are meant

    def __str__(self) -> str:
        return printable(SEPARATOR.join(filter(None, self)))

    @classmethod
    def parse(cls, text: str) -> Self:
        """Parse the result of `str`, also for a name that is not UTF-8."""
        text = storage.from_url(with_stray_bytes(text))
        path, _, inner = text.partition(SEPARATOR)
        return cls.within(path, inner) if inner and _is_packed(path) else cls(text)

    @classmethod
    def within(cls, path: str, inner: str) -> Self:
        """Make a location in a container or COCO file. `inner` follows the first separator."""
        if path.lower().endswith(".json"):
            return cls(path, entry=inner)
        member, _, entry = inner.partition(SEPARATOR)
        return cls(path, member, entry) if member.lower().endswith(".json") else cls(path, inner)

    @property
    def name(self) -> str:
        inner = _ENTRY_NUMBER.sub("", self.entry) if self.entry else self.member
        return inner.rpartition("/")[2] if inner else self.path.rpartition(os.sep)[2]

    @property
    def stem(self) -> str:
        name = self.name
        is_uid = name[-1:].isdigit() and _UID.fullmatch(name)
        return name if is_uid else name.rpartition(".")[0] or name

    @property
    def folder(self) -> str:
        """The path of the containing folder, through any archive, with forward slashes."""
        return "/".join(filter(None, self)).replace(os.sep, "/").rpartition("/")[0]

    @property
    def folders(self) -> list[str]:
        return self.folder.split("/")

    def beside(self, name: str) -> "Location":
        """Return the location of the file `name` in the same folder."""
        if self.member:
            return Location(self.path, self.member.removesuffix(self.name) + name)
        return Location(self.path.removesuffix(self.name) + name)

    def above(self, levels: int, name: str) -> "Location":
        """Return the location of the file `name`, so many folders above this file's."""
        if not self.member and (far := storage.remote_path(self.path)):
            levels = min(levels, far.count("/") - 3)  # Beyond its bucket lie other people's.
        path, member, _ = self.beside("../" * levels + name)
        return Location(os.path.normpath(path), member and posixpath.normpath(member))

    def size(self) -> int:
        """Return the size in bytes. Raises `OSError` if the file is missing."""
        if self.member:
            return container(self.path).size(self.member)
        return storage.size_of(self.path)

    def open(self) -> IO[bytes]:
        size = self.size()
        if not self.member and not storage.is_file(self.path):
            raise ImageError(f"{self}: is not a regular file")
        if size == 0:
            raise ImageError(f"{self}: the file is empty")
        if size > MOST_BYTES:
            raise ImageError(f"{self}: it holds {size / 1e9:.2f} GB, over the limit of 1 GB")
        if self.member:
            return container(self.path).open(self.member)
        return storage.open_file(self.path)

    def stamp(self) -> str:
        """Return a cheap token that changes whenever the content does. Empty if unreadable."""
        try:
            return (
                container(self.path).stamp(self.member)
                if self.member
                else storage.stamp_of(self.path)
            )
        except (OSError, ValueError):
            return ""

    def obstacle(self) -> str:
        """Say what bars the way to the file, such as a refused key. Empty if it is only missing."""
        try:
            storage.stamp_of(self.path)
        except (PermissionError, RemoteError) as error:
            return str(error.strerror)
        except (OSError, ValueError):
            pass
        return ""

    def place(self) -> tuple[Stack, int] | None:
        """Find the stack that a member is in, and its index there."""
        if self.member and holds_pictures(self.path):
            with suppress(OSError):
                return container(self.path).place(self.member)
        return None

    def read(self) -> io.BytesIO | None:
        """Read the content into memory, for reuse. None if it is large or unreadable."""
        with suppress(Exception):  # Whoever then opens it gets the error, and names its cause.
            if self.size() <= IN_MEMORY_BYTES:
                with self.open() as file:
                    return io.BytesIO(file.read())
        return None


def _is_packed(path: str) -> bool:
    """Tell whether the part before a separator is a file. A store is not asked for each name."""
    return bool(storage.remote_path(path)) or storage.is_file(path)


def with_stray_bytes(text: str) -> str:
    """Restore the bytes of a file name that `printable` escaped for not being UTF-8."""
    return _ESCAPED_BYTE.sub(lambda match: chr(int(match[1], 16)), text) if "\\" in text else text


class Digests(NamedTuple):
    """A file's checksums, each empty if unknown."""

    sha: str = ""  #: the first half of the SHA-256
    crc: str = ""  #: "size:CRC-32", which a zip has ready for each member

    def same_as(self, other: "Digests") -> bool | None:
        """Tell whether the content is the same. None if the two cannot be compared."""
        if self.sha and other.sha:
            return self.sha == other.sha
        if self.crc and other.crc:
            return self.crc == other.crc
        return None


def crc_in(stamp: str) -> str:
    """Return a zip member's stamp, which is its size and CRC. Other stamps have more parts."""
    return stamp if stamp.count(":") == 1 else ""


def digests_of(place: Location, content: bytes | None = None) -> Digests:
    """Hash a file, or its `content` if given. A damaged zip member still has its CRC."""
    try:
        return _digests(_pieces(place) if content is None else [content])
    except _UNREADABLE:
        return Digests(crc=crc_in(place.stamp()))


def are_copies(places: Collection[Location]) -> bool:
    return [len(group) for group in identical(list(places))] == [len(places)]


def identical(places: Sequence[Location]) -> list[list[int]]:
    """Group the indices of files that hold the same bytes. Each is read only as far as need be."""
    groups = [list(range(len(places)))]
    has_members = any(place.member for place in places)  # A zip has their CRCs ready.
    signs: list[Callable[[Location], object]] = [Location.size, _middle, _crc]
    for sign_of in (signs[0], signs[2]) if has_members else signs:
        alike = defaultdict(list)
        for number, group in enumerate(groups):
            for index in group:
                with suppress(*_UNREADABLE):  # An unreadable file is no copy.
                    alike[number, sign_of(places[index])].append(index)
        groups = [group for (_, sign), group in alike.items() if sign and len(group) > 1]
    return groups


def _crc(place: Location) -> str:
    return crc_in(place.stamp()) or digests_of(place).crc


def _middle(place: Location) -> int:
    """Sum 4 kB from the middle: uncompressed images share a size, and are slow to hash."""
    with place.open() as file:
        file.seek(place.size() // 2)
        return zlib.crc32(file.read(4096)) + 1


def _pieces(place: Location) -> Iterator[bytes]:
    with place.open() as file:
        while piece := file.read(1 << 20):
            yield piece


def _digests(pieces: Iterable[bytes]) -> Digests:
    sha = hashlib.sha256()
    size = crc = 0
    for piece in pieces:
        sha.update(piece)
        crc = imagecodecs.deflate_crc32(piece, crc)
        size += len(piece)
    return Digests(sha.hexdigest()[:32], f"{size}:{crc:08x}")


def input_paths(*sides: Iterable[Location | None]) -> dict[Path, str]:
    """Pick, for each kind of input, one folder or archive that the command itself can see."""
    firsts = (next((place for place in side if place and place.stamp()), None) for side in sides)
    paths = (
        Path(one.path) if one.member or storage.remote_path(one.path) else Path(one.path).parent
        for one in firsts
        if one
    )
    return {path: f"the input {path}" for path in paths}
