"""A list in a temporary file, since an archive's rows would fill a login node's memory."""

import array
import errno
import itertools
import os
import tempfile
import weakref
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import msgspec

from sled_dask._util.files import writing_to

IN_MEMORY_BYTES = 8 << 20
_ENCODER = msgspec.msgpack.Encoder(enc_hook=lambda scalar: scalar.item())  # numpy's


class Spool:
    """Rows by their number. Without a `folder`, a few stay in memory."""

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder or Path(tempfile.gettempdir())
        self.offsets = array.array("q", [0])
        with writing_to(self.folder):
            self.file = _temporary_file(folder)
        self.close = weakref.finalize(self, self.file.close)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, number: int) -> Any:
        start, stop = self.offsets[number], self.offsets[number + 1]
        self.file.seek(start)
        return msgspec.msgpack.decode(self.file.read(stop - start))

    def extend(self, rows: Iterable[Any]) -> None:
        encoded = list(map(_ENCODER.encode, rows))
        content = b"".join(encoded)
        with writing_to(self.folder):
            self.file.seek(self.offsets[-1])
            if self.file.write(content) < len(content):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        self.offsets.extend(itertools.accumulate(map(len, encoded), initial=self.offsets.pop()))


def _temporary_file(folder: Path | None) -> IO[bytes]:
    """Open a file without a buffer, so that what it has taken can be read from a full disk."""
    if folder:
        return tempfile.TemporaryFile(dir=folder, buffering=0)
    return tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES, buffering=0)
