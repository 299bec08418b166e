"""Hold and write an archive's tables in little memory: compressed, and a batch at a time."""

import itertools
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import IO, Any, NamedTuple, Self, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

T = TypeVar("T")


class Packed(NamedTuple):
    """A compressed record batch, which has a third of its size."""

    content: bytes
    size: int  #: when unpacked
    schema: pa.Schema

    @classmethod
    def of(cls, columns: list[pa.Array], schema: pa.Schema) -> Self:
        content = pa.record_batch(columns, schema).serialize()
        return cls(pa.compress(content, "zstd", asbytes=True), len(content), schema)

    def unpacked(self) -> pa.RecordBatch:
        return pa.ipc.read_record_batch(pa.decompress(self.content, self.size, "zstd"), self.schema)


def batched(things: Iterable[T], size: int) -> Iterator[list[T]]:
    rest = iter(things)
    return iter(lambda: list(itertools.islice(rest, size)), [])


def write_parquet(
    file: IO[bytes], schema: pa.Schema, row_groups: Iterable[pa.Table], **options: Any
) -> None:
    """Write a Parquet file. Each row group is encoded while the next is made."""
    with pq.ParquetWriter(file, schema, **options) as writer, ThreadPoolExecutor(1) as pool:
        writing = pool.submit(bool)
        for group in row_groups:
            writing.result()
            writing = pool.submit(writer.write_table, group)
        writing.result()
    pa.default_memory_pool().release_unused()
