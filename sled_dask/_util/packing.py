"""Keep Arrow's batches compressed in memory, which is a third of their size."""

from typing import Any, NamedTuple, Self


class Packed(NamedTuple):
    """A compressed record batch. Workers import this module, and do not need pyarrow."""

    content: bytes
    size: int  #: when unpacked
    schema: Any

    @classmethod
    def of(cls, columns: list[Any], schema: Any) -> Self:
        import pyarrow as pa

        content = pa.record_batch(columns, schema).serialize()
        return cls(pa.compress(content, "zstd", asbytes=True), len(content), schema)

    def unpacked(self) -> Any:
        import pyarrow as pa

        return pa.ipc.read_record_batch(pa.decompress(self.content, self.size, "zstd"), self.schema)
