"""Read and write `metrics.parquet`, which has a row for each image. docs/outputs.md explains it.

In memory a row is a dict of our columns. The user's own are a dict in it, under `METADATA`.
"""

import itertools
import re
from collections.abc import Collection, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from sled_dask._util.errors import UsageError
from sled_dask._util.files import atomic_file
from sled_dask._util.messages import some
from sled_dask._util.packing import Packed
from sled_dask.dataset.case import Case
from sled_dask.dataset.copies import copy_groups
from sled_dask.io.layout import TABLE
from sled_dask.io.names import fold
from sled_dask.store import migrate

if TYPE_CHECKING:
    from sled_dask.dataset.manifest import Manifest

METRICS = ("accuracy", "sensitivity", "specificity", "dice", "jaccard", "thresholded_jaccard")
COUNTS = ("true_positives", "false_positives", "false_negatives")
DISTANCES = ("hd95", "assd")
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
    "truth_reading": "string",
    **dict.fromkeys(COUNTS, "int64"),
    **dict.fromkeys(DISTANCES, "float64"),
    "source_folder": "string",
    "was_example": "bool",
    "mask_checksum": "int64",
    "photo_digest": "string",
    "review_reason": "string",
    "frames_left_out": "int32",
    **dict.fromkeys(("copy_group", "fingerprint", "patient_digest"), "string"),
}
METADATA = "metadata"
#: In memory, a row has this key if its label turned out to say nothing.
IS_UNLABELLED = "is_unlabelled"
BATCH = 2000
#: Rows are converted while they are in the processor's cache, and written in larger groups.
IN_CACHE = 400
ROW_GROUP = 20_000
#: A leading zero or plus marks an id, and so do more digits than a float holds. So does "12E3".
_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,14}|(?=\.[0-9]))(?:\.[0-9]*)?(?:[eE][-+][0-9]{1,2})?")
Row = dict[str, Any]
Columns = dict[str, list[Any]]
#: One of our columns, with the values whose rows are not read.
Skipped = tuple[str, Container[str]]


def needs_review(row: Row) -> bool:
    """Tell whether an image is flagged. A failed one needs a look too."""
    return bool(row.get("needs_review")) or row.get("status") == "failed"


def review_reason(row: Row) -> str | None:
    """Say why an image is flagged."""
    if row.get("status") == "failed":
        return "the truth could not be used" if row.get("width") else "no outline could be made"
    return row.get("review_reason") if row.get("needs_review") else None


def is_scored(row: Row) -> bool:
    """Tell whether a row has truth and was not trained on, which would flatter the figures."""
    return bool(row["truth_source"]) and not row.get("was_example")


def user_names(headings: Iterable[str], ours: Collection[str] = COLUMNS) -> dict[str, str]:
    """Map a user's headings to column names. One that is also ours gets a prefix."""
    names: dict[str, str] = {}
    for heading in headings:
        name = heading
        while name in ours or name in names.values():
            name = f"manifest_{name}"
        names[heading] = name
    return names


def cells_of(row: Row, keys: Iterable[str], theirs: Iterable[str]) -> list[Any]:
    """List a row's cells in our columns `keys`, and then in the user's."""
    return [*map(row.get, keys), *map(row.get(METADATA, {}).get, theirs)]


def named(row: Row, case: Case) -> Row:
    """Set the columns that name a row's image and files. An unlabelled image has no truth."""
    return row | {
        "image_id": case.image_id,
        "source": case.source,
        "source_folder": case.source_folder,
        "truth_source": None if row.get(IS_UNLABELLED) else case.truth_source,
    }


class Results:
    """The rows of a manifest's images, which come in any order, until they are its table."""

    def __init__(self, manifest: "Manifest") -> None:
        self.manifest = manifest
        self.index = {case.image_id: index for index, case in enumerate(manifest.cases)}
        self.numbers = np.full(len(self.index), -1)  #: of each image's latest row
        self.count = 0
        self.batches: list[Packed] = []  #: of `IN_CACHE` rows each
        self.waiting: list[Row] = []

    def __contains__(self, image_id: str) -> bool:
        return bool(self.numbers[self.index[image_id]] >= 0)

    def put(self, row: Row) -> None:
        """Add an image's row, or replace it."""
        self.waiting.append(_with_flags(row))
        self.numbers[self.index[row["image_id"]]] = self.count
        self.count += 1
        if len(self.waiting) == IN_CACHE:
            self.batches.append(_packed(self.waiting))
            self.waiting = []

    def write(self, out: Path) -> None:
        """Write the table: the rows so far, in the manifest's order and with its metadata."""
        import pyarrow as pa
        import pyarrow.parquet as pq

        batches = [*self.batches, _packed(self.waiting)]
        copies = self._copies(batches)
        schema = arrow_table([], COLUMNS, user_names(self.manifest.headings)).schema
        start = 0
        with (
            atomic_file(out / TABLE, durable=True) as file,
            pq.ParquetWriter(file, schema) as writer,
        ):
            for metadata in self.manifest.metadata():
                numbers = self.numbers[start : start + len(metadata)]
                start += len(metadata)
                taken = numbers[numbers >= 0]
                if not len(taken):
                    continue
                ours = _rows_of(batches, taken)
                columns = [copies[key][taken] if key in copies else ours[key] for key in COLUMNS]
                columns += [cells.filter(numbers >= 0) for cells in metadata.columns]
                writer.write_table(pa.table(columns, schema=schema))
        pa.default_memory_pool().release_unused()

    def _copies(self, batches: list[Packed]) -> dict[str, np.ndarray]:
        """Make the columns that copies decide. Those of a model's example count as examples."""
        fingerprints, examples = np.full(self.count, None), np.zeros(self.count, bool)
        for number, batch in enumerate(map(Packed.unpacked, batches)):
            rows = slice(number * IN_CACHE, (number + 1) * IN_CACHE)
            fingerprints[rows] = batch["fingerprint"].to_numpy(zero_copy_only=False)
            examples[rows] = batch["was_example"].to_numpy(zero_copy_only=False)
        order = self.numbers[self.numbers >= 0]
        cases = list(itertools.compress(self.manifest.cases, self.numbers >= 0))
        ids, sources = [one.image_id for one in cases], (one.source for one in cases)
        groups = np.full(self.count, None)
        groups[order] = copy_groups(ids, sources, list(fingerprints[order])) if cases else []
        of_examples = set(groups[examples]) - {None}
        examples |= np.array([group in of_examples for group in groups], bool)
        return {"copy_group": groups, "was_example": examples}


def _packed(rows: list[Row]) -> Packed:
    table = arrow_table(rows, COLUMNS, {})
    return Packed.of([column.combine_chunks() for column in table.columns], table.schema)


def _rows_of(batches: list[Packed], numbers: np.ndarray) -> Any:
    """Take rows by their numbers, unpacking only the batches that hold them."""
    import pyarrow as pa

    needed, places = np.unique(numbers // IN_CACHE, return_inverse=True)
    rows = pa.Table.from_batches([batches[number].unpacked() for number in needed])
    return rows.take(places * IN_CACHE + numbers % IN_CACHE)


def cells_in(path: Path, column: str = "image_id") -> Iterator[str]:
    """Read a column of a table or a manifest. One that is missing or damaged has none."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with suppress(OSError, LookupError, pa.ArrowException), pq.ParquetFile(path) as table:
        for batch in table.iter_batches(columns=[column], use_threads=False):
            yield from batch[0].to_pylist()


def _with_flags(row: Row) -> Row:
    return row | {
        "needs_review": needs_review(row),
        "review_reason": review_reason(row),
        "was_example": bool(row.get("was_example")),
    }


def write_parquet(
    file: IO[bytes], rows: Iterator[Row], kinds: Mapping[str, str], theirs: Mapping[str, str]
) -> None:
    """Write rows in batches. `kinds` are our columns' types, and `theirs` is of `user_names`."""
    # Workers import this module for its names, and do not need pyarrow.
    import pyarrow as pa
    import pyarrow.parquet as pq

    batches = iter(lambda: list(itertools.islice(rows, IN_CACHE)), [])
    tables = (arrow_table(batch, kinds, theirs) for batch in batches)
    with pq.ParquetWriter(file, arrow_table([], kinds, theirs).schema) as writer:
        while group := list(itertools.islice(tables, ROW_GROUP // IN_CACHE)):
            writer.write_table(pa.concat_tables(group))


def arrow_table(rows: list[Row], kinds: Mapping[str, str], theirs: Mapping[str, str]) -> Any:
    """Convert rows to a pyarrow table, in which the user's columns are text."""
    import pyarrow as pa

    ours = pa.array(rows, pa.struct(kinds)).flatten()
    cells = [row.get(METADATA) for row in rows]
    users = pa.array(cells, pa.struct(dict.fromkeys(theirs, "string"))).flatten()
    return pa.table([*ours, *users], names=[*kinds, *theirs.values()])


def as_numbers(cells: Sequence[str | None]) -> list[float | None] | None:
    """Convert a user's column to numbers; None unless all its values are that, and no ids."""
    values = {cell for cell in cells if cell}
    if not (values and all(map(_NUMBER.fullmatch, values))):
        return None
    numbers = {cell: int(cell) if cell.lstrip("-").isdigit() else float(cell) for cell in values}
    return [numbers.get(cell) if cell else None for cell in cells]


def read_columns(out: Path, keys: Sequence[str]) -> Any:
    """Read some of our columns whole, as a pyarrow table."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with (
        suppress(OSError, pa.ArrowException),
        pq.ParquetFile(out / TABLE, pre_buffer=False) as table,
    ):
        if _is_todays(table.schema_arrow):
            return table.read(keys, use_threads=False)
    schema = pa.schema({key: COLUMNS[key] for key in keys})
    batches = (pa.record_batch(ours, schema) for ours, _ in table_batches(out, keys))
    return pa.Table.from_batches(batches, schema)


def headings_in(out: Path) -> list[str] | None:
    """List the user's columns without reading any; None if the table cannot be read."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with suppress(OSError, pa.ArrowException):
        return list(_stored_names(pq.read_schema(out / TABLE), out / TABLE)[1])
    return None


def is_filled(column: Any) -> np.ndarray:
    """Tell for each of a column's cells whether it is neither null, false, 0 nor empty."""
    import pyarrow.compute as pc

    values = pc.binary_length(column) if column.type == "string" else column
    return np.asarray(values.cast("bool").fill_null(False))


def table_rows(
    out: Path, keys: Collection[str] | None = None, wanted: Collection[str] | None = None
) -> Iterator[Row]:
    """Read any release's table a batch at a time, as if this one had written it.

    `keys` picks some of our columns, and perhaps `METADATA`, which is quicker than reading all.
    Of the user's columns only the `wanted` are read, in any letter case, if those all exist.
    """
    for ours, theirs in table_batches(out, keys or [*COLUMNS, METADATA], wanted):
        for cells in zip(*ours.values(), *theirs.values(), strict=True):
            row = dict(zip(ours, cells, strict=False))
            row[METADATA] = dict(zip(theirs, cells[len(ours) :], strict=True)) if theirs else {}
            yield row


def table_batches(
    out: Path,
    keys: Collection[str],
    wanted: Collection[str] | None = None,
    but: Skipped | None = None,
) -> Iterator[tuple[Columns, Columns]]:
    """Read batches of our columns `keys`, with nulls for any that are lacking, and the user's."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with (out / TABLE).open("rb") as file:
            table = pq.ParquetFile(file, pre_buffer=False)
            ours, theirs = _stored_names(table.schema_arrow, out / TABLE)
            theirs = _narrowed(theirs, wanted) if METADATA in keys else {}
            is_short = not ours.keys() >= set(migrate.DERIVED)
            stored = {key: name for key, name in ours.items() if is_short or key in keys}
            names = [*stored.values(), *theirs.values()]
            for whole in table.iter_batches(BATCH, columns=names, use_threads=False):
                batch = _without(whole, *but) if but else whole
                read = batch.to_pydict()
                columns = {key: read[name] for key, name in stored.items()}
                columns |= _derived(columns) if is_short else {}
                nulls = [None] * len(batch)
                yield (
                    {key: columns.get(key, nulls) for key in keys if key != METADATA},
                    {key: read[name] for key, name in theirs.items()},
                )
    except (OSError, pa.ArrowException) as error:
        cause = getattr(error, "strerror", None) or error
        inner = [path.parent for path in sorted(out.glob(f"*/{TABLE}"))]
        such = f", such as {some(inner)}" if inner else ""
        raise UsageError(
            f"{out / TABLE}: {cause}; give the output folder of a run{such}"
        ) from error


def _without(batch: Any, name: str, values: Container[str]) -> Any:
    return batch.filter(np.array([cell not in values for cell in batch[name].to_pylist()], bool))


def _is_todays(schema: Any) -> bool:
    return bool(schema.names[: len(COLUMNS)] == list(COLUMNS))


def _narrowed(theirs: dict[str, str], wanted: Collection[str] | None) -> dict[str, str]:
    folded = set(map(fold, wanted or ()))
    if wanted is None or not folded <= set(map(fold, theirs)):
        return theirs
    return {name: stored for name, stored in theirs.items() if fold(name) in folded}


def _stored_names(schema: Any, path: Path) -> tuple[dict[str, str], dict[str, str]]:
    """Find the stored name of each of our columns that the table has, and of each of the user's."""
    ours = {name: name for name in COLUMNS} if _is_todays(schema) else migrate.column_names(schema)
    if missing := {"image_id", "source", "status", *METRICS} - ours.keys():
        raise UsageError(f"{path}: is not a table of sled-dask; it has no column {min(missing)!r}")
    theirs = user_names(name for name in schema.names if name not in ours.values())
    return ours, {name: stored for stored, name in theirs.items()}


def _derived(columns: Columns) -> Columns:
    cells = zip(*columns.values(), strict=True)
    rows = [_with_flags(migrate.row(dict(zip(columns, row, strict=True)))) for row in cells]
    return {key: [row.get(key) for row in rows] for key in migrate.DERIVED}
