"""`metrics.parquet`: a row an image. The columns are explained in docs/outputs.md."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sled_dask.atomic import write_atomically
from sled_dask.errors import UsageError
from sled_dask.outputs.layout import TABLE
from sled_dask.outputs.migrations import upgraded_row

Row = dict[str, Any]
METRICS = ("accuracy", "sensitivity", "specificity", "dice", "jaccard", "thresholded_jaccard")
COLUMNS = {
    "image_id": "string",
    "source": "string",
    "truth_source": "string",
    "status": "string",
    "error": "string",
    "width": "int32",
    "height": "int32",
    "exif_orientation": "int8",
    "lesion_area": "int64",
    "lesion_fraction": "float64",
    "confidence": "float64",
    "needs_review": "bool",
    **dict.fromkeys(METRICS, "float64"),
    **dict.fromkeys(("prepare_seconds", "scales_seconds", "fuse_seconds"), "float64"),
    "version": "string",
}


def needs_review(row: Row) -> bool:
    """A failed image needs a look too. Never null, so that the column can filter a data frame."""
    return bool(row.get("needs_review")) or row.get("status") == "failed"


def write_table(out: Path, rows: Sequence[Row], extras: Mapping[str, Mapping[str, str]]) -> None:
    """Write the rows, with a manifest's other cells (by image id) as further text columns."""
    # Workers import this module for its names, and do not need pyarrow.
    import pyarrow as pa
    import pyarrow.parquet as pq

    rows = [row | {"needs_review": needs_review(row)} for row in rows]
    columns = {
        name: pa.array([row.get(name) for row in rows], kind) for name, kind in COLUMNS.items()
    }
    for heading in dict.fromkeys(heading for cells in extras.values() for heading in cells):
        name = heading
        while name in columns:
            name = f"manifest_{name}"
        cells = [extras.get(row["image_id"], {}).get(heading) or None for row in rows]
        columns[name] = pa.array(cells, "string")
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table(columns), sink)
    write_atomically(out / TABLE, sink.getvalue().to_pybytes(), durable=True)


def read_table(out: Path) -> list[Row]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with (out / TABLE).open("rb") as file:
            table = pq.ParquetFile(file).read()
    except (OSError, pa.ArrowException) as error:
        cause = getattr(error, "strerror", None) or error
        raise UsageError(f"{out / TABLE}: {cause}; give the output folder of a run") from error
    if missing := COLUMNS.keys() - {"version", *table.column_names}:
        raise UsageError(
            f"{out / TABLE}: is not a table of sled-dask; it has no column {min(missing)!r}"
        )
    return [upgraded_row(row) for row in table.to_pylist()]
