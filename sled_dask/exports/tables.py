"""Measurements and decisions: a row for each image, as Parquet or CSV."""

import csv
from collections.abc import Container, Iterable, Iterator
from pathlib import Path

from sled_dask._util.errors import ImageError
from sled_dask._util.messages import as_text, printable, some
from sled_dask.evaluation.measurements import MEASUREMENTS, SIDE, measure
from sled_dask.exports.final import FinalSet, Item
from sled_dask.exports.pixels import final_mask, photograph
from sled_dask.io.colours import in_8_bits, in_srgb
from sled_dask.method.prepare.pixels import shrunk
from sled_dask.outputs.columns import names_of
from sled_dask.outputs.table import Row, write_parquet
from sled_dask.review.decisions import UNUSABLE

SUFFIXES = (".parquet", ".csv")
MEASUREMENT_COLUMNS = {
    "image_id": "string",
    "review": "string",
    **dict.fromkeys(MEASUREMENTS, "float64"),
    "area": "int64",
}
DECISION_COLUMNS = {
    **dict.fromkeys(("image_id", "verdict", "tool", "reviewer", "time"), "string"),
    "overlap": "float64",
    "source": "string",
}
#: A picture of 14 bits or fewer that declares 16 gets no brighter than this.
DIM = 64
_IS_DIM = "\0is dim"
Made = Iterable[tuple[Item, Row]]


def measurements(item: Item) -> Row:
    mask = final_mask(item)
    pixels, colours = photograph(item, mask, (SIDE // 2, SIDE // 4))
    try:
        rgb = in_srgb(shrunk(in_8_bits(pixels, colours), SIDE), colours)
    except ImageError as error:
        raise ImageError(f"{item.image.source}: {error}") from error
    return measure(mask, rgb) | {
        "image_id": item.image.image_id,
        "review": item.status.state,
        "source_folder": printable(item.image.photo.folders[-1]),
        _IS_DIM: pixels.itemsize == 2 and rgb.max() <= DIM,
    }


def decision(item: Item) -> Row:
    image, status, _ = item
    row: Row = {"image_id": image.image_id, "verdict": status.state, "source": image.source}
    if status.decision:
        row["tool"] = status.decision.how or None
        row["reviewer"] = status.decision.reviewer
        row["time"] = status.decision.when
    return row | {"overlap": _overlap(item)}


def _overlap(item: Item) -> float | None:
    """The Jaccard of the final and the automatic mask; None if either is lacking."""
    if item.status.state == UNUSABLE:
        return None
    if item.status.is_decided and item.status.decision:
        return item.outlines.overlap(item.image, item.status.decision)
    return 1.0 if item.image.shape else None


def write_measurements(made: Made, path: Path, final: FinalSet) -> None:
    extras = {
        f"manifest_{name}" if name in MEASUREMENT_COLUMNS else name: cells
        for name, cells in final.metadata.items()
    }
    dim = []

    def rows() -> Iterator[Row]:
        for _, row in made:
            if row.pop(_IS_DIM):
                dim.append(row["image_id"])
            yield row | {name: cells.get(row["image_id"]) for name, cells in extras.items()}

    _write(rows(), path, MEASUREMENT_COLUMNS | dict.fromkeys(("source_folder", *extras), "string"))
    if dim:
        final.notes.append(
            f"Measured as very dark ({len(dim):,}): {some(dim)}. If these 16-bit files hold fewer "
            "bits than they declare, their colours are wrong; save them at their full range."
        )


def write_decisions(made: Made, path: Path, _final: FinalSet) -> None:
    _write((row for _, row in made), path, DECISION_COLUMNS)


def are_measurements(path: Path, _ids: Container[str]) -> bool:
    """The folder and the metadata follow these columns."""
    return _headings(path)[: len(MEASUREMENT_COLUMNS)] == list(MEASUREMENT_COLUMNS)


def are_decisions(path: Path, _ids: Container[str]) -> bool:
    return _headings(path) == list(DECISION_COLUMNS)


def _write(rows: Iterator[Row], path: Path, kinds: dict[str, str]) -> None:
    if path.suffix.lower() == ".parquet":
        with path.open("wb") as file:
            write_parquet(file, rows, kinds)
        return
    with path.open("w", encoding="utf-8-sig", newline="") as text:  # The mark is for Excel.
        writer = csv.writer(text)
        writer.writerow(map(as_text, names_of(kinds).values()))
        for row in rows:
            cells = map(row.get, kinds)
            writer.writerow(as_text(cell) if isinstance(cell, str) else cell for cell in cells)


def _headings(path: Path) -> list[str]:
    if path.suffix.lower() == ".parquet":
        import pyarrow.parquet as pq

        with path.open("rb") as file:
            return list(pq.read_schema(file).names)
    with path.open(encoding="utf-8-sig", newline="") as text:
        return next(csv.reader(text))
