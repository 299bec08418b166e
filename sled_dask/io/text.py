"""Read text files and paths as people, Windows and spreadsheets save them."""

import codecs
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, NamedTuple, Self

import chardet

from sled_dask._util.errors import ImageError, UsageError
from sled_dask.io.location import Location

#: Western, Central European, Cyrillic, Greek, Turkish, Japanese and Chinese Windows, then classic
#: Mac and DOS. Among all the code pages that there are, a short table is often misread.
CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp932",
    "gb18030",
    "mac-roman",
    "cp850",
)
UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
#: A few Western names fit the Central European code page about as well, and that is rarer.
PRIORS: dict[str | None, float] = {"Windows-1250": 0.5}
#: The encoding is told from so many bytes.
EXAMINED = 20_000_000


class TextFile(NamedTuple):
    """A file and its encoding. It is read anew each time, since a table may not fit in memory."""

    place: Location
    encoding: str

    @classmethod
    def at(cls, place: Location) -> Self:
        with _opened(place) as file:
            head = file.read(EXAMINED)
        found = chardet.detect_all(head, max_bytes=EXAMINED, include_encodings=UNICODE + CODE_PAGES)
        best = max(found, key=lambda one: one["confidence"] * PRIORS.get(one["encoding"], 1))
        if not best["encoding"]:
            raise UsageError(f"{place}: is not a text file; save it as UTF-8 text")
        return cls(place, codecs.lookup(best["encoding"].replace("ascii", "utf-8")).name)

    def lines(self) -> Iterator[str]:
        with _opened(self.place) as file:
            for number, line in enumerate(io.TextIOWrapper(file, self.encoding), 1):
                if "\0" in line:
                    raise UsageError(f"{self.place}, line {number}: it holds a NUL byte; retype it")
                yield line.lstrip("\ufeff").rstrip("\x1a")  # The marks of joined and of DOS files.

    def read(self) -> str:
        with _opened(self.place) as file:
            text = file.read().decode(self.encoding)
        return re.sub("\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")

    def notes(self) -> list[str]:
        """Tell the user if the encoding was a guess."""
        note = f"is not Unicode and was read as {self.encoding}. Save it as UTF-8 if that is wrong."
        return [f"{self.place} {note}"] if self.encoding in CODE_PAGES else []


@contextmanager
def _opened(place: Location) -> Iterator[IO[bytes]]:
    try:
        with place.open() if place.size() else io.BytesIO() as file:
            yield file
    except UnicodeError as error:
        raise UsageError(f"{place}: its encoding is mixed; save it as UTF-8 text") from error
    except ImageError as error:
        raise UsageError(str(error)) from error
    except (OSError, zipfile.BadZipFile) as error:
        raise UsageError(f"{place}: cannot be read: {getattr(error, 'strerror', error)}") from error
