"""Read Parquet files whose cells of `{bytes, path}` hold pictures, as Hugging Face writes them."""

import bisect
import functools
import itertools
import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sled_dask.io.containers.base import Container, Stack, check_size, fault
from sled_dask.io.storage import open_file

#: The columns that name a row whose pictures have no path.
ID_COLUMNS = ("image_id", "isic_id", "id")
BATCH = 2000


class Parquet(Container):
    """Its members are `column/name`."""

    def __init__(self, path: str, version: str) -> None:
        super().__init__(path, version)
        with _opened(path) as file:
            self.layout = file.metadata
            self.schema = file.schema_arrow
            self.columns = [field.name for field in self.schema if _holds_pictures(field.type)]
            self.cells = self._named_cells(file)  #: each member's column and row
        sizes = (self.layout.row_group(at).num_rows for at in range(self.layout.num_row_groups))
        self.starts = [0, *itertools.accumulate(sizes)]

    def _named_cells(self, file: Any) -> dict[str, tuple[str, int]]:
        """Name each picture by its own path, or else its row's, its row's id or its number."""
        if not self.columns:
            return {}
        cells = file.read([f"{name}.path" for name in self.columns], use_threads=False).to_pydict()
        paths = {name: [cell and cell["path"] for cell in cells[name]] for name in self.columns}
        headings = [name for name in ID_COLUMNS if name in self.schema.names][:1]
        ids = file.read(headings, use_threads=False).to_pydict().values()
        stem = Path(self.path).stem
        named = {}
        for column in self.columns:
            sources = [paths[column], *paths.values(), *ids]
            sources.sort(key=_is_one_name)  # Some tools call every picture `image.jpg`.
            offers = zip(*sources, strict=True)
            wishes = list(map(_first_name, offers))
            uses = Counter(wishes)
            for row, wish in enumerate(wishes):
                name = f"{stem}_{row:06}"
                if wish:
                    name = wish if uses[wish] == 1 else f"{row}/{wish}"
                if cells[column][row] is not None:
                    named[f"{column}/{name}"] = column, row
        return named

    def names(self) -> list[str]:
        cure = "; write it with a smaller row_group_size"
        for group in map(self.layout.row_group, range(self.layout.num_row_groups)):
            for chunk in map(group.column, range(group.num_columns)):
                check_size(chunk.total_uncompressed_size, "a row group's column", cure)
        empty = self.starts[-1] * len(self.columns) - len(self.cells)
        self.left_out = ["an empty cell"] * empty if self.columns else ["a table"]
        return list(self.cells)

    def __contains__(self, name: str) -> bool:
        return name in self.cells

    def place(self, name: str) -> tuple[Stack, int] | None:
        if name not in self.cells:
            return None
        column, row = self.cells[name]
        return Stack(self.path, column, self.starts[-1], has_names=True), row

    def read(self, name: str) -> bytes:
        column, row = self.cells[name]
        group = bisect.bisect(self.starts, row) - 1
        content = _row_group(self, column, group)[row - self.starts[group]]["bytes"].as_py()
        if content is None:
            raise fault("the cell has only a path and no bytes; list such files in a manifest")
        return bytes(content)

    def rows_beside(self, stack: Stack) -> Iterator[list[dict[str, str]]]:
        """Yield batches of rows without pictures or bytes, as text. Classes get their names."""
        names = [field.name for field in self.schema if "binary" not in str(field.type)]
        classes = self._classes()
        with _opened(self.path, self.layout) as file:
            for batch in (
                file.iter_batches(BATCH, columns=names, use_threads=False) if names else ()
            ):
                rows = batch.to_pylist()
                yield [{key: _text(row[key], classes.get(key)) for key in names} for row in rows]

    def _classes(self) -> dict[str, dict[int, str]]:
        """Find the columns of classes in the schema's notes, if there are any."""
        with suppress(LookupError, TypeError, ValueError, AttributeError):
            features = json.loads(self.schema.metadata[b"huggingface"])["info"]["features"]
            return {
                name: dict(enumerate(map(str, feature["names"])))
                for name, feature in features.items()
                if "names" in feature and name in self.schema.names
            }
        return {}


@functools.lru_cache(maxsize=2)  # one of photographs, and one of masks
def _row_group(shard: Parquet, column: str, group: int) -> Any:
    with _opened(shard.path, shard.layout) as file:
        return file.read_row_group(group, [f"{column}.bytes"], use_threads=False)[column]


def _holds_pictures(kind: Any) -> bool:
    import pyarrow as pa

    return pa.types.is_struct(kind) and {"bytes", "path"} <= {field.name for field in kind}


def _text(cell: Any, classes: dict[int, str] | None) -> str:
    if classes:
        return classes.get(cell, "")  # Hugging Face gives the unlabelled -1.
    return "" if cell is None else str(cell)


def _is_one_name(names: list[object]) -> bool:
    return len(names) > 1 and len(set(names)) == 1


def _first_name(offers: tuple[object, ...]) -> str:
    """Take the last part of the first path or id that is given."""
    given = next((str(offer) for offer in offers if offer not in (None, "")), "")
    return re.split(r"[/\\]", given.partition("::")[0])[-1]


@contextmanager
def _opened(path: str, layout: Any = None) -> Iterator[Any]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with open_file(path) as file:
            yield pq.ParquetFile(
                file, metadata=layout, pre_buffer=False, page_checksum_verification=True
            )
    except (OSError, pa.ArrowException) as error:
        raise fault(getattr(error, "strerror", None) or error) from error
