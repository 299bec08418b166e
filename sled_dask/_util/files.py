"""Atomic file writes, and the location of the cache folder."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from sled_dask._util.errors import OutputError


def write_atomically(
    path: Path, data: bytes, *, scratch: Path | None = None, durable: bool = False
) -> None:
    with atomic_file(path, scratch=scratch, durable=durable) as file:
        file.write(data)


@contextmanager
def atomic_file(
    path: Path, *, scratch: Path | None = None, durable: bool = False
) -> Iterator[IO[bytes]]:
    """Write to a temporary file in `scratch` (default: beside `path`), then rename it.

    `durable` also waits for the disk. A file whose damage a later run notices need not.
    """
    partial = (scratch or path.parent) / f".{uuid.uuid4().hex}.partial"
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            partial.replace(path)
        except BaseException:
            partial.unlink(missing_ok=True)
            raise


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn an `OSError` in the block, such as a full disk, into an `OutputError`."""
    try:
        yield
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror or error}") from error


def cache_root() -> Path:
    """Return the cache folder: `$SLED_CACHE`, or `sled-dask` in the user's cache folder."""
    if chosen := os.environ.get("SLED_CACHE"):
        return Path(chosen).absolute()
    # os.path.expanduser, unlike pathlib's, does not raise for an account without a home.
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(home).absolute() / "sled-dask"


def user_id() -> int:
    """Return the id that the user's files have. On Windows that is 0."""
    return os.getuid() if hasattr(os, "getuid") else 0
