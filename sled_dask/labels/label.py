"""The one type for what a label says, and what the formats of shapes share."""

import re
import zipfile
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

import msgspec
import numpy as np

from sled_dask._util.errors import ImageError, UsageError
from sled_dask.io.location import Location
from sled_dask.io.names import denote_another_mask, words_of
from sled_dask.io.text import readings
from sled_dask.masks.png import MOST_PIXELS

#: Left, top, right and bottom, in pixels.
Sides = Sequence[float]
JOINED = "read with its classes joined"
MOST_BYTES = 200_000_000
MOST_NESTING = 32
_STRUCTURE = b'[]{}"'
#: JSON's escapes. Python writes a file name's stray byte as half a surrogate pair: the group.
_ESCAPE = re.compile(rb"\\ud[89ab]..\\u....|(\\udc[89a-f].)|\\.")
_PIECE = 1 << 20
T = TypeVar("T")


class Label(NamedTuple):
    """What was read from a label of any format."""

    mask: np.ndarray  #: of its outlines
    note: str = ""  #: what was assumed, if the file is not a plain mask
    boxes: Sequence[Sides] = ()  #: of the lesions that have no outline
    is_exact: bool = True  #: whether it holds pixels, and no polygons

    def noting(self, note: str) -> "Label":
        return self._replace(note="; ".join(filter(None, (self.note, note))))


def read_text(location: Location, most_bytes: int = MOST_BYTES) -> str:
    try:
        if location.size() > most_bytes:
            raise ImageError(f"it is over the limit of {most_bytes // 10**6} MB; split it")
        return next(iter(readings(location).values()))
    except (OSError, KeyError, zipfile.BadZipFile, UsageError) as error:
        raise ImageError(str(error).removeprefix(f"{location}: ")) from error


def read_json(location: Location, kind: type[T]) -> T:
    """Read a JSON file as `kind`. A name that is not UTF-8 comes out in `printable` form."""
    content = read_text(location).encode()
    _check_nesting(content)
    if b"\\udc" in content:
        content = _ESCAPE.sub(lambda match: b"\\" + match[0] if match[1] else match[0], content)
    return decoded(content, kind)


def decoded(content: bytes | msgspec.Raw, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(content, type=kind, strict=False)
    except msgspec.DecodeError as error:
        raise ImageError(f"it cannot be read: {error}") from error


def _check_nesting(content: bytes) -> None:
    others = bytes(set(range(256)) - set(_STRUCTURE))
    marks = re.sub(rb"\\.", b"", content).translate(None, others)
    quotes = depth = 0
    for start in range(0, len(marks), _PIECE):
        piece = np.frombuffer(marks[start : start + _PIECE], np.uint8)
        quoted = quotes + np.cumsum(piece == ord('"'))
        steps = np.isin(piece, list(b"[{")).astype(int) - np.isin(piece, list(b"]}"))
        depths = depth + np.cumsum(steps * (quoted % 2 == 0))
        if depths.max() > MOST_NESTING:
            raise ImageError(f"it is nested deeper than the limit of {MOST_NESTING}")
        quotes = quoted[-1]
        depth = depths[-1]


def chosen_classes(names: Mapping[str, str], wanted: Sequence[int]) -> tuple[set[str], str]:
    """Choose the classes that are lesion, with a note. `names` maps class numbers to names."""
    if wanted:
        return set(map(str, wanted)), ""
    others = {key for key, name in names.items() if denote_another_mask(words_of(name)[-1:])}
    chosen = names.keys() - others
    notes = [f"read without the class {names[key]}" for key in sorted(others)]
    if len(chosen) > 1:
        notes.append(f"{JOINED}: {', '.join(sorted(names[key] for key in chosen))}")
    return chosen, "; ".join(notes)


def blank(height: int, width: int) -> np.ndarray:
    if min(height, width) < 1 or height * width > MOST_PIXELS:
        raise ImageError(
            f"it gives a size of {width}x{height}; the limit is {MOST_PIXELS // 10**6} megapixels"
        )
    return np.zeros((height, width), bool)


class Unread(NamedTuple):
    """Files that hold labels, but that are not taken."""

    form: str
    files: list[Location]
    error: str = ""  #: if the form is one that we read


#: A location for each image's label, and what was not taken.
Listed = tuple[list[Location], list[Unread]]
