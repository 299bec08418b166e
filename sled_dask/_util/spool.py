"""A list in a temporary file, since an archive's rows would fill a login node's memory."""

import array
import errno
import os
import pickle
import tempfile
import weakref
from pathlib import Path
from typing import IO, Any

from sled_dask._util.files import writing_to

IN_MEMORY_BYTES = 8 << 20


class Spool:
    """Values by their number. Without a `folder`, a few stay in memory."""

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
        return pickle.loads(self.file.read(stop - start))

    def append(self, value: Any) -> None:
        content = pickle.dumps(value)
        try:
            self.file.seek(self.offsets[-1])
            if self.file.write(content) < len(content):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        except OSError:
            with writing_to(self.folder):  # Entering this for each row would double the time.
                raise
        self.offsets.append(self.offsets[-1] + len(content))


def _temporary_file(folder: Path | None) -> IO[bytes]:
    """Open a file without a buffer, so that what it has taken can be read from a full disk."""
    if folder:
        return tempfile.TemporaryFile(dir=folder, buffering=0)
    return tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES, buffering=0)
