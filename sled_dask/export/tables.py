"""Measurements and decisions: a row for each image, as Parquet or CSV."""

import csv
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from sled_dask._util.errors import ImageError
from sled_dask._util.messages import listed, printable, some
from sled_dask.export.pictures import photograph
from sled_dask.export.plan import Plan
from sled_dask.export.split import parts_of
from sled_dask.io.colours import in_8_bits, in_srgb
from sled_dask.io.sheets import write_csv
from sled_dask.labels.provenance import SOFTWARE
from sled_dask.method.prepare.pixels import shrunk
from sled_dask.review.final import FinalImage
from sled_dask.scoring.measurements import MEASUREMENTS, SIDE, measure
from sled_dask.store.rows import METADATA, Row, user_names
from sled_dask.store.table import write_rows

SUFFIXES = (".parquet", ".csv")
MEASUREMENT_COLUMNS = {
    "image_id": "string",
    "review": "string",
    **dict.fromkeys(MEASUREMENTS, "float64"),
    "area": "int64",
}
#: Each with the measurement in pixels, and the power of the scale.
IN_MILLIMETRES = {
    "area_mm2": ("area", 2),
    "perimeter_mm": ("perimeter", 1),
    "longest_diameter_mm": ("longest_diameter", 1),
}
DECISION_COLUMNS = {
    **dict.fromkeys(("image_id", "verdict", "tool", "reviewer", "time"), "string"),
    "overlap": "float64",
    "source": "string",
    "origin": "string",
    "in_sample": "bool",
    "made_by": "string",
}
_LATER = {"needs_review": "bool", "part": "string", "maker": "string"}
#: A picture of 14 bits or fewer that declares 16 gets no brighter than this.
DIM = 64


class Measured(NamedTuple):
    row: Row
    is_dim: bool  #: so dark that its 16-bit file may hold fewer bits


def measurements(item: FinalImage) -> Measured:
    mask = item.mask()
    photo = photograph(item, mask, (SIDE // 2, SIDE // 4))
    pixels, colours = photo.pixels, photo.colours
    try:
        rgb = in_srgb(shrunk(in_8_bits(pixels, colours), SIDE), colours)
    except ImageError as error:
        raise ImageError(f"{item.image.source}: {error}") from error
    row = measure(mask, rgb) | {
        "image_id": item.image_id,
        "review": item.status.state,
        "mm_per_pixel": photo.mm_per_pixel,
    }
    return Measured(row, pixels.itemsize == 2 and rgb.max() <= DIM)


def decision_row(item: FinalImage) -> Row:
    image, status = item.image, item.status
    row: Row = {"image_id": image.image_id, "verdict": status.state}
    if status.decision:
        row["tool"] = status.decision.how or None
        row["reviewer"] = status.decision.reviewer
        row["time"] = status.decision.when
    return row | {"overlap": item.overlap(), "origin": item.origin}


def write_measurements(made: Iterable[tuple[FinalImage, Measured]], path: Path, plan: Plan) -> None:
    """Write the measurements, with each image's folder and metadata."""
    final = plan.final
    about = _made_by(plan)
    stored = final.run.table.rows(("image_id", METADATA))  # in the order of the export's images
    names = final.run.public_names()
    parts = parts_of(final.run) or {}
    dim = []
    unscaled = []

    def rows() -> Iterator[Row]:
        for item, (row, is_dim) in made:
            theirs = next(one[METADATA] for one in stored if one["image_id"] == item.image_id)
            if is_dim:
                dim.append(item.image_id)
            scale = plan.scales.get(item.image_id) or row["mm_per_pixel"]
            if not scale:
                unscaled.append(item.image_id)
            folder = item.image.source_folder and names.folder_of(item.image.photo)
            yield (
                row
                | _in_millimetres(row, scale)
                | about
                | _later(item, parts)
                | {"origin": item.origin, METADATA: theirs}
                | {"source_folder": folder and printable(folder)}
            )

    later = dict.fromkeys(("source_folder", "origin", "made_by"), "string")
    later |= dict.fromkeys(("mm_per_pixel", *IN_MILLIMETRES), "float64")
    _write(rows(), path, MEASUREMENT_COLUMNS | later | _LATER, final.run.table.headings())
    if len(unscaled) < len(final.items):
        final.notes += listed({"Without a scale, and so in pixels only": unscaled})
    if dim:
        final.notes.append(
            f"Measured as very dark ({len(dim):,}): {some(dim)}. If these 16-bit files hold fewer "
            "bits than they declare, their colours are wrong; save them at their full range."
        )


def _in_millimetres(row: Row, scale: float | None) -> Row:
    if not scale:
        return {}
    sizes = {
        name: row[of] * scale**power for name, (of, power) in IN_MILLIMETRES.items() if of in row
    }
    return sizes | {"mm_per_pixel": scale}


def write_decisions(made: Iterable[tuple[FinalImage, Row]], path: Path, plan: Plan) -> None:
    about = _made_by(plan)
    names, sample = plan.photo_names(), plan.final.sample
    parts = parts_of(plan.final.run) or {}
    rows = (
        row
        | about
        | {"source": printable(names[item.image_id]), "in_sample": item.image_id in sample}
        | _later(item, parts)
        for item, row in made
    )
    _write(rows, path, DECISION_COLUMNS | _LATER)


def _later(item: FinalImage, parts: dict[str, str]) -> Row:
    cells = item.needs_review, parts.get(item.image_id), item.maker or None
    return dict(zip(_LATER, cells, strict=True))


def _made_by(plan: Plan) -> Row:
    """Put the provenance in a column, since CSV has no other place for it."""
    releases = " and ".join(plan.made_by["masks_made_by"]) or plan.made_by["version"]
    return {"made_by": f"{SOFTWARE} {releases} by {plan.made_by['method']}"}


def are_measurements(path: Path) -> bool:
    """Tell whether a table begins with the measurements' columns. Folder and metadata follow."""
    return _headings(path)[: len(MEASUREMENT_COLUMNS)] == list(MEASUREMENT_COLUMNS)


def are_decisions(path: Path) -> bool:
    return _headings(path) in (list(DECISION_COLUMNS), list(DECISION_COLUMNS | _LATER))


def _write(
    rows: Iterator[Row], path: Path, kinds: dict[str, str], headings: Iterable[str] = ()
) -> None:
    theirs = user_names(headings, kinds)
    if path.suffix.lower() == ".parquet":
        with path.open("wb") as file:
            write_rows(file, rows, kinds, theirs)
    else:
        cells = ([*map(row.get, kinds), *row.get(METADATA, {}).values()] for row in rows)
        write_csv(path, itertools.chain([[*kinds, *theirs.values()]], cells))


def _headings(path: Path) -> list[str]:
    if path.suffix.lower() == ".parquet":
        import pyarrow.parquet as pq

        with path.open("rb") as file:
            return list(pq.read_schema(file).names)
    with path.open(encoding="utf-8-sig", newline="") as text:
        return next(csv.reader(text))
