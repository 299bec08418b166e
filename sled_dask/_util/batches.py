"""Hold and write an archive's tables in little memory: a batch at a time."""

import io
import itertools
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import IO, Any, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from sled_dask._util.files import writing_to

T = TypeVar("T")
#: A spool moves from memory to a temporary file at this size.
IN_MEMORY_BYTES = 16 << 20


class Spool:
    """Small tables of one schema, which wait compressed and are read again by their numbers."""

    def __init__(self, schema: pa.Schema) -> None:
        self.schema = schema
        self.file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        self.lock = threading.Lock()  #: on the file; threads compress side by side
        self.extents: list[tuple[int, int, int]] = []  #: start, and packed and unpacked size

    def add(self, columns: list[pa.Array]) -> int:
        content = pa.record_batch(columns, self.schema).serialize()
        packed = pa.compress(content, "lz4")
        with self.lock, writing_to(Path(tempfile.gettempdir())):
            start = self.file.seek(0, io.SEEK_END)
            self.extents.append((start, self.file.write(packed), len(content)))
            return len(self.extents) - 1

    def read(self, numbers: Iterable[int]) -> pa.Table:
        batches = []
        for start, length, size in map(self.extents.__getitem__, numbers):
            with self.lock:
                self.file.seek(start)
                packed = self.file.read(length)
            content = pa.decompress(packed, size, "lz4")
            batches.append(pa.ipc.read_record_batch(content, self.schema))
        return pa.Table.from_batches(batches, self.schema)


def batched(things: Iterable[T], size: int) -> Iterator[list[T]]:
    rest = iter(things)
    return iter(lambda: list(itertools.islice(rest, size)), [])


def write_parquet(
    file: IO[bytes], schema: pa.Schema, row_groups: Iterable[pa.Table], **options: Any
) -> None:
    """Write a Parquet file. Each row group is encoded while the next is made."""
    # An archive's cells mostly differ, so a dictionary of them would cost time and save little.
    options |= {"use_dictionary": False, "write_statistics": False, "write_page_checksum": True}
    with pq.ParquetWriter(file, schema, **options) as writer, ThreadPoolExecutor(1) as pool:
        writing = pool.submit(bool)
        for group in row_groups:
            writing.result()
            writing = pool.submit(writer.write_table, group)
        writing.result()
    pa.default_memory_pool().release_unused()
