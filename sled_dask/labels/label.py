"""The one type for what a label says, and the reading of labels' text files."""

import re
import zipfile
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import msgspec
import numpy as np

from sled_dask._util.errors import ImageError, UsageError
from sled_dask.io.location import Location
from sled_dask.io.text import TextFile

MOST_BYTES = 200_000_000
#: Python writes these numbers, which JSON does not have.
_NOT_FINITE = re.compile(rb"(?<=[\[,:\s])-?(NaN|Infinity)(?=\s*[,\]}])")
T = TypeVar("T")


class Box(NamedTuple):
    """An upright rectangle, in pixels."""

    left: float
    top: float
    right: float
    bottom: float

    @classmethod
    def around(cls, corners: np.ndarray) -> "Box":
        return cls(*corners.min(axis=0), *corners.max(axis=0))

    @classmethod
    def sized(cls, left: float, top: float, width: float, height: float) -> "Box":
        return cls(left, top, left + width, top + height)

    @property
    def area(self) -> float:
        return max(self.right - self.left, 0) * max(self.bottom - self.top, 0)

    def within(self, other: "Box") -> "Box":
        return Box(*np.maximum(self[:2], other[:2]), *np.minimum(self[2:], other[2:]))

    def mask(self, shape: tuple[int, ...]) -> np.ndarray:
        mask = np.zeros(shape, bool)
        left, top, right, bottom = np.rint(self).clip(0, max(shape)).astype(int)
        mask[top:bottom, left:right] = True
        return mask


class UnlabelledError(ImageError):
    """The error for a label that says nothing about its image. Its text is only the reason."""


class Label(NamedTuple):
    """What was read from a label of any format."""

    mask: np.ndarray  #: of its outlines
    note: str = ""  #: what was assumed, if the file is not a plain mask
    boxes: Sequence[Box] = ()  #: of the lesions that have no outline
    is_exact: bool = True  #: whether it is a plain mask, which no tool has converted
    has_confidences: bool = False
    orientation: int | None = None  #: the EXIF tag of a mask's own file

    @property
    def is_empty(self) -> bool:
        return not (self.boxes or self.mask.any())

    def noting(self, note: str) -> "Label":
        return self._replace(note="; ".join(filter(None, (self.note, note))))


def read_text(location: Location, most_bytes: int = MOST_BYTES) -> str:
    try:
        if location.size() > most_bytes:
            raise ImageError(f"it is over the limit of {most_bytes // 10**6} MB; split it")
        return TextFile.at(location).read()
    except (OSError, zipfile.BadZipFile, UsageError) as error:
        raise ImageError(str(error).removeprefix(f"{location}: ")) from error


def read_json(location: Location, kind: type[T]) -> T:
    content = read_text(location).encode()
    if b"NaN" in content or b"Infinity" in content:
        content = _NOT_FINITE.sub(b"null", content)
    return decoded(content, kind)


def decoded(content: bytes | msgspec.Raw, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(content, type=kind, strict=False)
    except (msgspec.DecodeError, RecursionError) as error:
        raise ImageError(f"it cannot be read: {error}") from error


class Unread(NamedTuple):
    """Files that hold labels, but that are not taken."""

    reason: str  #: follows "Not read, "
    files: list[Location]
    advice: str = ""


#: A location for each image's label, and what was not taken.
Listed = tuple[list[Location], list[Unread]]
BOXES_ARE_NO_OUTLINES = "Boxes alone cannot be scored or learnt from; sled import outlines them."
