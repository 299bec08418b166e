"""Read text files and paths as people, Windows and spreadsheets save them."""

import codecs
import functools
import io
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from sled_dask._util.errors import ImageError, UsageError
from sled_dask.io.containers import container
from sled_dask.io.location import Location

#: Tried where a file is not Unicode: Western, Central European, Cyrillic, Greek, Turkish,
#: Japanese and Chinese Windows, then classic Mac and DOS.
CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp932",
    "gbk",
    "mac_roman",
    "cp850",
)
MOST_TEXT_BYTES = 200_000_000
#: A larger file is read from the disk line by line, if it is UTF-8.
WHOLE_BYTES = 20_000_000
#: Yields a file's lines, anew each time.
Lines = Callable[[], Iterator[str]]


def readings(path: Path | Location) -> dict[str, str]:
    """Decode a file in each encoding that fits, likeliest first. Only code pages give several."""
    data = read_bytes(path)
    texts = _decoded(data, [_unicode_encoding(data)], path) or _decoded(data, CODE_PAGES, path)
    if not texts:
        raise UsageError(f"{path}: is not a text file; save it as UTF-8 text")
    return texts


def line_readings(file: Location) -> dict[str, Lines]:
    """Offer a file's lines in each encoding that fits, as `readings` does its text."""
    if _is_large_utf8(file):
        return {"utf-8": functools.partial(_lines_on_disk, file)}
    return {name: functools.partial(_lines_in, text) for name, text in readings(file).items()}


def _is_large_utf8(file: Location) -> bool:
    with suppress(OSError, ImageError, zipfile.BadZipFile, UnicodeError):
        if file.size() > WHOLE_BYTES:
            return not any("\0" in line for line in _lines_on_disk(file))
    return False


def _lines_on_disk(file: Location) -> Iterator[str]:
    with io.TextIOWrapper(file.open(), "utf-8-sig") as text:
        yield from text


def _lines_in(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r".*\n?", text))


def read_bytes(path: Path | Location) -> bytes:
    place = path if isinstance(path, Location) else Location(str(path))
    try:
        if place.size() > MOST_TEXT_BYTES:
            raise UsageError(
                f"{path}: is over the limit of {MOST_TEXT_BYTES // 10**6} MB for a table or job "
                "file; save it as CSV in UTF-8, or split it"
            )
        if place.member:
            return container(place.path).read(place.member)
        return Path(place.path).read_bytes()
    except (OSError, zipfile.BadZipFile) as error:
        raise UsageError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from error


def _decoded(data: bytes, encodings: Sequence[str], path: Path | Location) -> dict[str, str]:
    """Decode `data` in each of the encodings that make text of it."""
    texts = {}
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            if encoding == "utf-8" and _is_mostly_utf8(data):
                line = data.count(b"\n", 0, error.start) + 1
                raise UsageError(
                    f"{path}, line {line}: a byte is not UTF-8, though the rest is; retype "
                    "that line"
                ) from error
            continue
        if "\0" not in text:
            texts[encoding] = re.sub("\r+\n?", "\n", text).replace("\ufeff", "").rstrip("\x1a")
    return texts


def code_page_note(path: Path | str, encoding: str) -> list[str]:
    """Return a note for the user if the encoding was a guess."""
    note = f"{path} is not Unicode and was read as {encoding}. Save it as UTF-8 if that is wrong."
    return [note] if encoding in CODE_PAGES else []


def _is_mostly_utf8(data: bytes) -> bool:
    """Tell whether most non-ASCII text is valid UTF-8, which a code page would garble."""
    # A code page's own bytes seldom happen to be valid UTF-8.
    text = data.decode("utf-8", "replace")
    return len(re.findall("[\x80-\ufffc]", text)) > text.count("\ufffd")


def _unicode_encoding(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in data:  # UTF-16 without its mark: the zeros are the high bytes of ASCII.
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    return "utf-8"


def written_path(text: str, base: Path) -> Path:
    """Resolve a path written in a file in the folder `base`, with either kind of slash."""
    text = text.strip().replace("\\", "/")
    return base / (Path(text).expanduser() if text.startswith("~/") else text)
