"""A run's rows, kept on disk as they come: an archive's would fill a login node's memory."""

import errno
import os
import pickle
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sled_dask._util.files import writing_to
from sled_dask.discover.discovery import Discovery
from sled_dask.pipeline.stages import naming_columns
from sled_dask.results.table import METADATA, Row, user_names
from sled_dask.scoring.summary import Tally


class RowSpool:
    """Keeps a job's rows on disk as they come: an archive's would fill a login node's memory."""

    def __init__(self, found: Discovery, folder: Path) -> None:
        self.found = found
        self.folder = folder
        self.columns = user_names(found.metadata)
        self.tally = Tally()  #: of the rows so far
        self.index = {case.image_id: index for index, case in enumerate(found.cases)}
        self.extents = np.zeros((len(found.cases), 2), np.int64)  #: each row's offset and length
        self.end = 0
        with writing_to(folder):
            self.file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115

    def put(self, row: Row) -> None:
        """Add an image's row, or replace it."""
        index = self.index[row["image_id"]]
        content = pickle.dumps(row)
        with writing_to(self.folder):
            self.file.seek(self.end)
            if self.file.write(content) < len(content):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        if self.extents[index, 1]:
            self.tally.count(self._row(index), -1)
        self.extents[index] = (self.end, len(content))
        self.end = self.end + len(content)
        self.tally.count(row, 1)

    def rows(self) -> Iterator[Row]:
        """Those there are, in the input's order and with their metadata."""
        for index in np.flatnonzero(self.extents[:, 1]).tolist():
            cells = {name: self.found.metadata[key][index] for key, name in self.columns.items()}
            yield self._row(index) | {METADATA: cells}

    def close(self) -> None:
        self.file.close()

    def _row(self, index: int) -> Row:
        offset, length = self.extents[index]
        self.file.seek(offset)
        return pickle.loads(self.file.read(length)) | naming_columns(self.found.cases[index])
