"""Files that hold many pictures: a module for each kind, behind the interface of `base.py`."""

import functools
import os

from sled_dask.io.containers.arrays import Npy, Npz
from sled_dask.io.containers.base import Container
from sled_dask.io.containers.hdf5 import Hdf5
from sled_dask.io.containers.parquet import Parquet
from sled_dask.io.containers.tars import Tar
from sled_dask.io.containers.zips import Zip
from sled_dask.io.storage import stamp_of

KINDS: dict[str, type[Container]] = {
    ".zip": Zip,
    ".tar": Tar,
    ".hdf5": Hdf5,
    ".h5": Hdf5,
    ".parquet": Parquet,
    ".npy": Npy,
    ".npz": Npz,
}
SUFFIXES = tuple(KINDS)
#: Archives that cannot be read in place, because they allow no quick access to a member.
UNREADABLE_SUFFIXES = (".tar.gz", ".tgz", ".tar.bz2", ".tar.xz", ".tar.zst", ".rar", ".7z")


def container(path: str) -> Container:
    """Open a container as its extension says. Raises `OSError` if it is missing or damaged."""
    # A forked process, such as a DataLoader's, would share the position in an open file.
    return _opened(path, stamp_of(path), os.getpid())


@functools.lru_cache(maxsize=8)
def _opened(path: str, version: str, _process: int) -> Container:
    """Cached, since a large index is slower to read than an image."""
    return _kind_of(path)(path, version)


def holds_pictures(path: str) -> bool:
    """Tell whether a container's members are pictures that cannot be unpacked as files."""
    return _kind_of(path).holds_pictures


def _kind_of(path: str) -> type[Container]:
    return KINDS.get(path[path.rfind(".") :].lower(), Zip)
