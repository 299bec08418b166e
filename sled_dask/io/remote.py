"""Read what fsspec reaches by URL, such as a bucket, in place and by ranges.

Keys come from the driver's own configuration, so no path, record or message holds one.
"""

import hashlib
import io
import posixpath
import time
from collections.abc import Callable
from typing import IO, Any, NamedTuple, TypeVar

from sled_dask._util.errors import UsageError
from sled_dask._util.messages import as_url

T = TypeVar("T")
#: The seconds before each further try of a request.
PAUSES = (0.5, 2)
#: After so many unanswered look-ups in a row, others fail at once for so many seconds. Waiting
#: for each of an archive's files would take days.
MOST_UNANSWERED, REST_SECONDS = 3, 60
#: A request is for at least so many bytes, since headers and indices are read in small steps.
LEAST_BYTES = 64 << 10
#: The drivers' names for what changes with a file's content, best first.
_VERSIONS = ("ETag", "etag", "generation", "mtime", "last_modified", "Last-Modified", "modified")


class RemoteError(UsageError, OSError):
    """A store cannot be used. As an `OSError`, it fails an image alone once the work has begun."""

    @classmethod
    def of(cls, path: str, cause: str, is_passing: bool = False) -> "RemoteError":
        error = cls(f"{as_url(path)}: {cause}")
        error.strerror, error.is_passing = cause, is_passing
        return error


class Entry(NamedTuple):
    """A file or folder, with the part of `os.DirEntry` that we use."""

    path: str
    size: int | None = None  #: None for a folder
    stamp: str = ""

    @property
    def name(self) -> str:
        return posixpath.basename(self.path)

    def is_dir(self) -> bool:
        return self.size is None

    def is_symlink(self) -> bool:
        return False


_entries: dict[str, Entry] = {}
_folders: dict[str, dict[str, Entry]] = {}
_systems: set[Any] = set()
_unanswered: list[float] = []


def forget() -> None:
    """Drop all that was listed, so that changes are seen. Each command and task begins so."""
    _entries.clear()
    _folders.clear()
    _unanswered.clear()
    for system in list(_systems):
        system.invalidate_cache()


def entry(path: str) -> Entry:
    """Describe a file or folder. Raises `FileNotFoundError` if there is none."""
    if known := _entries.get(path):
        return known
    if posixpath.dirname(path) in _folders:
        raise FileNotFoundError(2, "there is no such file")
    if len(_unanswered) >= MOST_UNANSWERED and time.monotonic() < _unanswered[-1] + REST_SECONDS:
        raise RemoteError.of(path, "its store has stopped answering", is_passing=True)
    try:
        _entries[path] = found = _entry(path, _ask(path, lambda system, key: system.info(key)))
    except OSError as error:
        if isinstance(error, RemoteError) and error.is_passing:
            _unanswered.append(time.monotonic())
        else:  # A refusal is an answer too.
            _unanswered.clear()
        raise
    _unanswered.clear()
    return found


def entries(folder: str, deep: bool = False) -> list[Entry]:
    """List a folder. If `deep`, the same requests list all below it, for later calls."""
    if folder in _folders:
        return list(_folders[folder].values())

    def listed(system: Any, key: str) -> dict[str, Entry]:
        infos = system.find(key, detail=True).values() if deep else system.ls(key, detail=True)
        names = ((info["name"].removeprefix(key).strip("/"), info) for info in infos)
        # An S3 console marks a folder by an empty object whose name ends in a slash.
        files = (one for one in names if one[0] and not one[1]["name"].endswith("/"))
        return {name: _entry(f"{folder}/{name}", info) for name, info in files}

    found = _ask(folder, listed)
    _entries.update((one.path, one) for one in found.values() if one.stamp)
    if not deep or not all(one.stamp for one in found.values()):
        return [one for name, one in found.items() if "/" not in name]
    tree: dict[str, dict[str, Entry]] = {folder: {}}
    for one in found.values():
        while one.path != folder:
            above = posixpath.dirname(one.path)
            tree.setdefault(above, {})[one.name] = _entries[one.path] = one
            one = Entry(above)
    _folders.update(tree)
    return list(tree[folder].values())


def _entry(path: str, info: dict[str, Any]) -> Entry:
    if info["type"] == "directory":
        return Entry(path)
    size = info.get("size") or 0
    version = next((str(info[key]) for key in _VERSIONS if info.get(key)), "")
    digest = hashlib.sha256(version.encode()).hexdigest()[:16]
    return Entry(path, size, version and f"{size}:{digest}:remote")


def stamp(path: str) -> str:
    found = entry(path)
    if not (found.stamp or found.is_dir()):
        raise RemoteError.of(path, "its server does not say when it changes; download it first")
    return found.stamp


def open_file(path: str) -> IO[bytes]:
    return io.BufferedReader(_Ranges(path, entry(path).size or 0), LEAST_BYTES)


class _Ranges(io.RawIOBase):
    def __init__(self, path: str, size: int) -> None:
        self.path, self.size, self.position = path, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self.position, self.size)[whence]
        if position < 0:
            raise OSError(22, "it is too short")
        self.position = position
        return position

    def readinto(self, buffer: Any) -> int:
        content = self._next(len(buffer))
        buffer[: len(content)] = content
        return len(content)

    def readall(self) -> bytes:
        return self._next(self.size)

    def _next(self, most: int) -> bytes:
        start, stop = self.position, min(self.position + most, self.size)

        def fetched(system: Any, key: str) -> bytes:
            content: bytes = system.cat_file(key, start=start, end=stop)
            if len(content) != stop - start:
                raise EOFError
            return content

        content = _ask(self.path, fetched) if start < stop else b""
        self.position += len(content)
        return content


def _ask(path: str, request: Callable[[Any, str], T], pauses: tuple[float, ...] = PAUSES) -> T:
    """Make a request of a path's store, and again if it is dropped."""
    try:
        return request(*_system_of(path))
    except RemoteError:
        raise
    except FileNotFoundError:
        raise FileNotFoundError(2, "there is no such file") from None
    except Exception as error:  # Each driver has its own. Its text may hold a key or a signed URL.
        kind = type(error).__name__
        if isinstance(error, PermissionError) or "Credentials" in kind:
            cause = "access is refused; check the keys in your environment or in fsspec's settings"
            raise RemoteError.of(path, cause) from None
        if not pauses:
            cause = f"its store gave no proper answer ({kind})"
            raise RemoteError.of(path, cause, is_passing=True) from None
    time.sleep(pauses[0])
    return _ask(path, request, pauses[1:])


def _system_of(path: str) -> tuple[Any, str]:
    from fsspec.core import url_to_fs

    if path.rstrip("/").endswith(":"):
        raise FileNotFoundError  # This is the folder above a bucket.
    try:
        system, key = url_to_fs(as_url(path))
    except (ImportError, ValueError) as error:
        raise RemoteError.of(path, f"fsspec has no driver for it. {error}") from None
    _systems.add(system)
    return system, key.rstrip("/")
