"""Arrays of pixels as members, and NumPy's files of them. Nothing is unpickled."""

import errno
import functools
import math
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from sled_dask.io.containers.base import Container, Stack, check_size, fault
from sled_dask.io.containers.zips import at_data
from sled_dask.io.storage import open_file, remote_path, size_of
from sled_dask.io.words import are_of_other_splits, folder_words, trimmed
from sled_dask.masks.png import MOST_PIXELS
from sled_dask.method.prepare.pixels import SMALLEST_SIDE, as_rgb

CHANNELS = (1, 3, 4)
#: A compressed array is unpacked in pieces of this size. Reading one picture may have to unpack
#: all before it, hence the limit.
PIECE = 8 << 20
MOST_PACKED_BYTES = 4 * 10**9
#: Resizing leaves shares of 0 to 1 below 0 by at most this.
OVERSHOOT = 0.1
Shape = tuple[int, ...]


class NormalisedError(OSError):
    """The fault of negative values. It is the whole stack's, even where a picture has none."""


def check_picture(shape: Shape, dtype: np.dtype) -> None:
    """Refuse a picture that is too large, before it is read."""
    check_size(math.prod(shape) * dtype.itemsize, "each picture")
    if math.prod(sorted(shape)[-2:]) > MOST_PIXELS:
        raise fault(f"each picture is over the limit of {MOST_PIXELS // 10**6} megapixels")


def is_picture(shape: Shape, dtype: np.dtype) -> bool:
    """Tell whether an array is one picture: grey, or with its channels last or first."""
    if len(shape) == 3 and (shape[2] in CHANNELS or shape[0] in CHANNELS):
        shape = shape[:2] if shape[2] in CHANNELS else shape[1:]
    return dtype.kind in "buif" and len(shape) == 2 and min(shape) >= SMALLEST_SIDE


def is_stack(shape: Shape, dtype: np.dtype) -> bool:
    return is_picture(shape[1:], dtype)


def picture_file(pixels: np.ndarray) -> bytes:
    """Encode pixels as an 8-bit PPM, which has one form, so equal pixels have one digest."""
    if pixels.ndim == 3 and pixels.shape[2] not in CHANNELS:
        pixels = np.moveaxis(pixels, 0, -1)
    levels = _in_8_bits(np.atleast_3d(pixels)[..., :3])
    height, width, channels = levels.shape
    return f"P{6 if channels == 3 else 5} {width} {height} 255\n".encode() + levels.tobytes()


def _in_8_bits(pixels: np.ndarray) -> np.ndarray:
    low, high = float(pixels.min()), float(pixels.max())
    if pixels.dtype.kind in "ui" and low >= 0 and 255 < high < 2**16:
        return as_rgb(pixels.astype(np.uint16))
    cause = f"its values run from {low:g} to {high:g}; save them as 0 to 255, or 0 to 1"
    if low < (-OVERSHOOT if high < 1.5 else -0.5):
        raise NormalisedError(errno.EIO, cause)
    if not high < 255.5:
        raise fault(cause)
    if pixels.dtype.kind == "f":
        # Whole numbers are a mask's classes. Resizing leaves shares a little over 1.
        are_shares = high < 1.5 and (pixels % 1).any()
        pixels = np.rint(pixels.clip(0, 1) * np.float32(255) if are_shares else pixels)
    return pixels.astype(np.uint8)


def title_of(stack: Stack) -> str:
    """Name a stack without its role: `data_test.npy` and `mask_test.npy` both give `test`."""
    parts = [Path(stack.path).stem, *re.sub(r"^arr_\d+$", "", stack.name).split("/")]
    return "_".join(filter(None, (trimmed(f"{part}_").strip("_") for part in parts)))


def members_of(stack: Stack) -> Iterator[str]:
    """Name a stack's pictures, as `train_images/derma_train_000007`. The last part is the id."""
    start = f"{stack.name}/{title_of(stack)}_".removeprefix("/").replace("/_", "/").lstrip("_")
    return (f"{start}{index:06}" for index in range(stack.length))


def stack_and_index(member: str) -> tuple[str, int]:
    """Split a member's name, in which only the last number counts. Without one, the index is -1."""
    stack, _, name = member.rpartition("/")
    number = name.rpartition("_")[2]
    return stack, int(number) if number.isdecimal() else -1


def is_column_of(stack: Stack, name: str, shape: Shape) -> bool:
    """Tell whether an array has a value for each picture of a stack, and is not another split's."""
    is_anothers = are_of_other_splits(folder_words(stack.name), folder_words(name))
    return shape in ((stack.length,), (stack.length, 1)) and not is_anothers


def as_cells(values: np.ndarray) -> list[str]:
    cells = values.ravel().tolist()
    return [one.decode(errors="replace") if isinstance(one, bytes) else str(one) for one in cells]


class _Array(NamedTuple):
    """Where an array's values lie, and how."""

    shape: Shape
    is_fortran: bool
    dtype: np.dtype
    offset: int  #: in the file, or in the unpacked stream
    packed: "_Deflated | None" = None

    @classmethod
    def read(cls, file: IO[bytes]) -> "_Array":
        formats: Any = np.lib.format
        try:
            is_first = formats.read_magic(file) == (1, 0)
            reader = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
            return cls(*reader(file), file.tell())  # type: ignore[call-arg]
        except Exception as error:  # Its parser raises many kinds.
            raise fault(f"an array's header is damaged: {error}") from error

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


class Npy(Container):
    """One array: a stack, or a single picture."""

    def __init__(self, path: str, version: str) -> None:
        super().__init__(path, version)
        self.arrays: dict[str, _Array] = {}  #: the stacks
        self.pictures: dict[str, _Array] = {}
        self.others: dict[str, _Array] = {}
        for name, array in self._arrays():
            if is_stack(array.shape, array.dtype):
                check_picture(array.shape[1:], array.dtype)
                self.arrays[name] = array
            elif is_picture(array.shape, array.dtype):
                check_picture(array.shape, array.dtype)
                self.pictures[name or Path(path).stem] = array._replace(shape=(1, *array.shape))
            elif array.dtype.hasobject:
                self.left_out.append(f"{name} (pickled objects)".strip())
            else:
                self.others[name] = array
                self.left_out.append(name or f"an array of shape {array.shape}")

    def _arrays(self) -> Iterator[tuple[str, _Array]]:
        with open_file(self.path) as file:
            array = _Array.read(file)
        if not array.dtype.hasobject and array.offset + array.size > size_of(self.path):
            raise fault("it is cut short")
        yield "", array

    def names(self) -> Iterator[str]:
        yield from self.pictures
        for name, array in self.arrays.items():
            yield from members_of(Stack(self.path, name, array.shape[0]))

    def __contains__(self, name: str) -> bool:
        return name in self.pictures or bool(self.place(name))

    def place(self, name: str) -> tuple[Stack, int] | None:
        stack, index = stack_and_index(name)
        length = self.arrays[stack].shape[0] if stack in self.arrays else 0
        return (Stack(self.path, stack, length), index) if 0 <= index < length else None

    def columns_beside(self, stack: Stack) -> dict[str, list[str]]:
        return {
            name: as_cells(self._picture(array._replace(shape=(1, *array.shape)), 0))
            for name, array in self.others.items()
            if is_column_of(stack, name, array.shape)
        }

    def read(self, name: str) -> bytes:
        if name in self.pictures:
            return picture_file(self._picture(self.pictures[name], 0))
        stack, index = stack_and_index(name)
        return picture_file(self._picture(self.arrays[stack], index))

    def _picture(self, array: _Array, index: int) -> np.ndarray:
        if array.is_fortran:  # Then a picture's values lie all over the file.
            if remote_path(self.path):
                raise fault("it is in Fortran order, which cannot be read by ranges; download it")
            return np.memmap(self.path, array.dtype, "r", array.offset, array.shape, "F")[index]
        size = array.size // array.shape[0]
        if array.packed:
            content = array.packed.read(array.offset + index * size, size)
        else:
            with open_file(self.path) as file:
                file.seek(array.offset + index * size)
                content = file.read(size)
        return np.frombuffer(content, array.dtype).reshape(array.shape[1:])


class Npz(Npy):
    """A zip of arrays."""

    def _arrays(self) -> Iterator[tuple[str, _Array]]:
        try:
            with open_file(self.path) as file, zipfile.ZipFile(file) as archive:
                for info in archive.infolist():
                    yield info.filename.removesuffix(".npy"), self._array(archive, info)
        except (zipfile.BadZipFile, zlib.error, RuntimeError) as error:
            raise fault(f"{error}; is it complete?") from error

    def _array(self, archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> _Array:
        with archive.open(info) as file:
            array = _Array.read(file)
        with at_data(self.path, info) as file:
            start = file.tell()
        if info.compress_type == zipfile.ZIP_STORED:
            return array._replace(offset=start + array.offset)
        has_pictures = is_stack(array.shape, array.dtype) or is_picture(array.shape, array.dtype)
        if has_pictures and (array.is_fortran or array.size > MOST_PACKED_BYTES):
            raise fault(
                f"{info.filename} is compressed, and over the limit of 4 GB or in Fortran order; "
                "save it with numpy.savez"
            )
        return array._replace(packed=_Deflated(self.path, start, info.CRC))

    def names(self) -> Iterator[str]:
        # In a compressed array, one wrong bit spoils every picture after it.
        for name, array in (self.arrays | self.pictures).items():
            if array.packed and not array.packed.is_sound(array.offset + array.size):
                raise fault(f"{name} does not match its checksum")
        return super().names()


class _Deflated:
    """A deflated stream that is read at any offset, from the inflater's state at each piece."""

    def __init__(self, path: str, start: int, crc: int) -> None:
        self.path = path
        self.crc = crc
        self.states = {0: (zlib.decompressobj(-zlib.MAX_WBITS), start)}
        self.piece = functools.lru_cache(maxsize=1)(self._inflate)

    def read(self, offset: int, size: int) -> bytes:
        first, skipped = divmod(offset, PIECE)
        for number in range(max(self.states), first):
            self.piece(number)
        content = self.piece(first)[skipped : skipped + size]
        for number in range(first + 1, math.ceil((offset + size) / PIECE)):
            content += self.piece(number)[: size - len(content)]
        return content

    def is_sound(self, size: int) -> bool:
        crc = 0
        for number in range(math.ceil(size / PIECE)):
            crc = zlib.crc32(self.piece(number), crc)
        return crc == self.crc

    def _inflate(self, number: int) -> bytes:
        inflater, position = self.states[number]
        inflater = inflater.copy()
        piece = bytearray()
        with open_file(self.path) as file:
            while len(piece) < PIECE and not inflater.eof:
                file.seek(position)
                if not (packed := file.read(1 << 16)):
                    break
                try:
                    piece += inflater.decompress(packed, PIECE - len(piece))
                except zlib.error as error:
                    raise fault(f"its compressed data is damaged ({error})") from error
                position += len(packed) - len(inflater.unconsumed_tail)
        self.states[number + 1] = inflater, position
        return bytes(piece)
