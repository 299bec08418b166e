"""Read HDF5 files in place: a data set for each image, or stacks of them."""

import functools
import math
import weakref
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from sled_dask._util.choosing import sample_evenly
from sled_dask.io.containers.arrays import (
    as_cells,
    check_picture,
    is_column_of,
    is_picture,
    is_stack,
    members_of,
    picture_file,
    stack_and_index,
)
from sled_dask.io.containers.base import Container, Stack, check_size, fault
from sled_dask.io.formats import is_picture_file
from sled_dask.io.storage import open_file

#: Opening 400,000 data sets takes a minute, so this many speak for all with names like theirs.
SAMPLED = 20
#: A compressed chunk may span many pictures, and is unpacked only once while it stays here.
CHUNK_CACHE = 128 << 20
#: HDF5 counts its cache of headers in stored bytes. In memory they take ten times as much.
HEADER_CACHE = 2 << 20
_GIVE_SOURCES = "give the files that it refers to instead"
_PLUGINS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32015: "Zstandard", 32026: "Blosc2"}


class Hdf5(Container):
    def __init__(self, path: str, version: str) -> None:
        import h5py

        super().__init__(path, version)
        with _faults():
            # By its name, HDF5 would lock the file, and clash with a notebook that has it open.
            self.file = h5py.File(open_file(path), rdcc_nbytes=CHUNK_CACHE)
            # HDF5 would otherwise close it after Python has ended, and crash in calling it back.
            weakref.finalize(self, self.file.close)
            self._limit_header_cache()
        self._stack = functools.lru_cache(maxsize=16)(self._open_stack)

    def _limit_header_cache(self) -> None:
        """Leave room for the list of a large group's names, which each look-up needs whole."""
        from h5py import h5o

        size = HEADER_CACHE + min(h5o.get_info(self.file.id).meta_size.obj.heap_size, 100 << 20)
        config = self.file.id.get_mdc_config()
        config.set_initial_size = True
        config.initial_size = config.min_size = config.max_size = size
        self.file.id.set_mdc_config(config)

    def names(self) -> list[str]:
        self.left_out = []
        with _faults():
            return list(self._in_group("", ()))

    def _in_group(self, start: str, above: tuple[Any, ...]) -> Iterator[str]:
        group = self.file[start or "/"]
        if group in above:
            return  # a link back to a group that we are in
        alike = defaultdict(list)
        links: list[bytes] = []
        group.id.links.iterate(links.append)
        for link in links:
            alike[link.translate(None, b"0123456789")].append(start + _text(link))
        for names in alike.values():
            if len(names) > 1 and self._are_pictures(sample_evenly(names, SAMPLED)):
                yield from names
            else:
                yield from (one for name in names for one in self._members(name, (*above, group)))

    def _are_pictures(self, names: list[str]) -> bool:
        """Tell whether data sets hold a picture each. Some may be damaged."""
        nodes = [self._node(name) for name in names]
        return any(map(_holds_picture, nodes)) and not any(map(_holds_several, nodes))

    def _members(self, name: str, above: tuple[Any, ...]) -> Iterator[str]:
        node = self._node(name)
        if _is_group(node):
            yield from self._in_group(f"{name}/", above)
        elif (stack := self._stack(name)) is not None:
            yield from members_of(Stack(self.path, name, len(stack)))
        elif _holds_picture(node):
            yield name
        else:
            self.left_out.append(name)

    def _node(self, name: str) -> Any:
        """Open a group or data set; None if it is damaged, or a link that leads nowhere."""
        import h5py

        if (kind := self._link_type(name)) == h5py.h5l.TYPE_EXTERNAL:
            raise fault(f"{name} is an external link; {_GIVE_SOURCES}")
        try:
            with _faults():
                node = None if kind is None else self.file[_raw(name)]
        except OSError:
            return None
        if isinstance(node, h5py.Dataset):
            _check_storage(name, node.id)
        return node

    def _link_type(self, name: str) -> int | None:
        with suppress(Exception):
            return int(self.file.id.links.get_info(_raw(name)).type)
        return None

    def _open_stack(self, name: str) -> Any:
        node = self._node(name)
        if node is None or _is_group(node) or not _is_stack(node):
            return None
        piece = node.chunks or node.shape[1:]
        cure = "; write it in chunks of a few pictures"
        check_size(math.prod(piece) * node.dtype.itemsize, f"each chunk of {name}", cure)
        check_picture(node.shape[1:], node.dtype)
        return node

    def __contains__(self, name: str) -> bool:
        return bool(self.place(name)) or self._link_type(name) is not None

    def place(self, name: str) -> tuple[Stack, int] | None:
        stack, index = stack_and_index(name)
        node = self._stack(stack) if stack else None
        length = 0 if node is None else len(node)
        return (Stack(self.path, stack, length), index) if 0 <= index < length else None

    def columns_beside(self, stack: Stack) -> dict[str, list[str]]:
        group, slash, _ = stack.name.rpartition("/")
        with _faults():
            names = (f"{group}{slash}{name}" for name in self.file[group or "/"])
            nodes = {name: self._node(name) for name in names if self._stack(name) is None}
            return {
                name: as_cells(node[...])
                for name, node in nodes.items()
                if is_column_of(stack, name, getattr(node, "shape", ()))
            }

    def read(self, name: str) -> bytes:
        with _faults():
            if place := self.place(name):
                return _as_file(self._stack(place[0].name)[place[1]])
            if (content := self._one_string(name)) is not None:
                return content
            node = self.file[_raw(name)]
            if _holds_several(node):
                raise fault("it holds several pictures; name one of them")
            check_picture(node.shape, node.dtype)
            return _as_file(node[...])

    def _one_string(self, name: str) -> bytes | None:
        """Read ISIC's kind of data set in a third of the time that h5py's objects take."""
        from h5py import h5d, h5o, h5s

        node = h5o.open(self.file.id, _raw(name))
        if not isinstance(node, h5d.DatasetID):
            return None
        _check_storage(name, node)  # The listing has seen only a sample.
        if node.shape != () or node.dtype.kind != "S":
            return None
        check_size(node.dtype.itemsize, "it")
        value = np.empty((), node.dtype)
        node.read(h5s.ALL, h5s.ALL, value)
        return value.tobytes()


def _check_storage(name: str, dataset: Any) -> None:
    """Refuse a data set whose values lie in other files, which have no stamp, or need a plug-in."""
    from h5py import h5d, h5z

    storage = dataset.get_create_plist()
    if storage.get_layout() == h5d.VIRTUAL:  # Through a file object it would read as its fill.
        raise fault(f"{name} is a virtual data set; {_GIVE_SOURCES}")
    if storage.get_external_count():
        raise fault(f"{name} has external raw data; copy its values into an HDF5 file")
    for code, *_ in map(storage.get_filter, range(storage.get_nfilters())):
        # A plug-in that this process has loaded may be lacking on the workers.
        if code >= h5z.FILTER_RESERVED and code != h5z.FILTER_LZF:
            plugin = _PLUGINS.get(code, f"the filter {code}")
            raise fault(f"{name} is compressed with {plugin}; save it with gzip or lzf")


def _is_group(node: Any) -> bool:
    return hasattr(node, "keys")


def _is_stack(node: Any) -> bool:
    """Tell whether a data set is a series of pixel arrays, or of files."""
    shape: tuple[int, ...] = node.shape or ()
    if len(shape) == 1 and shape[0] > 1 and node.dtype.kind in "OSV":
        return any(_is_file(node, index) for index in sample_evenly(range(shape[0]), SAMPLED))
    return is_stack(shape, node.dtype)


def _holds_several(node: Any) -> bool:
    """Three planes are taken for one picture's colours here, and not for a stack."""
    if node is None or _is_group(node):
        return node is not None
    return _is_stack(node) and not is_picture(node.shape, node.dtype)


def _holds_picture(node: Any) -> bool:
    if node is None or _is_group(node) or node.shape is None:
        return False
    if node.ndim > 1:
        return is_picture(node.shape, node.dtype)
    is_bytes = node.dtype == np.uint8 and node.ndim == 1
    return _is_file(node, slice(256)) if is_bytes else node.size == 1 and _is_file(node, ...)


def _is_file(node: Any, part: Any) -> bool:
    with suppress(OSError), _faults():
        return is_picture_file(_as_file(node[part]))
    return False


def _as_file(value: Any) -> bytes:
    """Take a file's bytes from a string, opaque bytes or an array; or else encode pixels."""
    if isinstance(value, np.ndarray) and value.dtype.hasobject:
        value = value.item()
    if isinstance(value, bytes):
        return value
    return picture_file(value) if value.ndim > 1 else value.tobytes()


def _text(name: bytes) -> str:
    return name.decode("utf-8", "surrogateescape")


def _raw(name: str) -> bytes:
    return name.encode("utf-8", "surrogateescape")


@contextmanager
def _faults() -> Iterator[None]:
    """Raise all of h5py's errors, which are of many kinds, in one form."""
    try:
        yield
    except Exception as error:
        raise fault(getattr(error, "strerror", None) or error) from error
