"""`report.html`: one offline page, made from the table, the run record and a few photographs."""

import base64
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np

from sled_dask.atomic import write_atomically
from sled_dask.errors import ImageError, UsageError
from sled_dask.evaluation.metrics import HEADINGS, JACCARD_THRESHOLD
from sled_dask.evaluation.summary import summarise
from sled_dask.inputs.location import Location, printable
from sled_dask.method.outline.confidence import REVIEW_BELOW
from sled_dask.outputs.layout import REPORT
from sled_dask.outputs.masks import mask_location
from sled_dask.outputs.run_record import read_run_record
from sled_dask.outputs.table import Row, read_table
from sled_dask.report.overlay import PREDICTION, TRUTH, overlay_jpeg

#: The gallery's cap: the worst images, and a spread over the rest for a fair impression.
WORST, SPREAD = 24, 12
MOST_FAILURES = 200
TILE_SIDE = 360
BINS = 20


class Tile(NamedTuple):
    row: Row
    jpeg: str | None  #: base64; None if the photograph can no longer be read


class Histogram(NamedTuple):
    title: str
    counts: list[int]
    limit: float  #: bars below this are marked
    meaning: str


def tile_side_for(images: int) -> int | None:
    """The size of tile that workers should draw: only if the gallery will show every image."""
    return TILE_SIDE if images <= WORST + SPREAD else None


def write_report(out: Path, drawn: Mapping[str, bytes] | None = None) -> Path:
    """`drawn` holds the workers' tiles by image id. Any others are drawn from the files."""
    run, rows = read_run_record(out), read_table(out)
    if "predictions" in run:
        raise UsageError(
            f"{out} holds the scores of another tool's masks; `sled compare` shows those"
        )
    done = [row for row in rows if row["status"] == "ok"]
    by_jaccard = bool(done) and all(row["jaccard"] is not None for row in done)
    ranked = sorted(done, key=lambda row: row["jaccard" if by_jaccard else "confidence"] or 0)
    tiles = _tiles(out, [*ranked[:WORST], *_spread(ranked[WORST:])], drawn or {})
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template("page.html.j2").render(
        name=out.absolute().name,
        run=run,
        summary=summarise(rows, run.get("summary", {}).get("images", len(rows))),
        headings=HEADINGS,
        histograms=_histograms(done),
        failures=[row for row in rows if row["status"] != "ok"][:MOST_FAILURES],
        by_jaccard=by_jaccard,
        worst=tiles[:WORST],
        spread=tiles[WORST:],
        colours={"prediction": PREDICTION, "truth": TRUTH},
    )
    write_atomically(out / REPORT, printable(page).encode())
    return out / REPORT


def _spread(rows: Sequence[Row]) -> list[Row]:
    places = np.linspace(0, len(rows), min(SPREAD, len(rows)), endpoint=False)
    return [rows[int(place + len(rows) / len(places) / 2)] for place in places]


def _tiles(out: Path, rows: Sequence[Row], drawn: Mapping[str, bytes]) -> list[Tile]:
    def tile(row: Row) -> Tile:
        try:
            jpeg = drawn.get(row["image_id"]) or _draw_tile(out, row)
        except ImageError:
            return Tile(row, None)
        return Tile(row, base64.b64encode(jpeg).decode())

    # Decoding releases the GIL. Two threads bound the memory that large photographs take.
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(tile, rows))


def _draw_tile(out: Path, row: Row) -> bytes:
    mask = mask_location(out, row["image_id"])
    truth = Location.parse(row["truth_source"]) if row["truth_source"] else None
    return overlay_jpeg(Location.parse(row["source"]), mask, truth, TILE_SIDE)


def _histograms(rows: Sequence[Row]) -> list[Histogram]:
    charts = []
    for column, limit, meaning in (
        ("jaccard", JACCARD_THRESHOLD, "counted as failures by the ISIC challenge"),
        ("confidence", REVIEW_BELOW, "flagged for review"),
    ):
        if values := [row[column] for row in rows if row[column] is not None]:
            counts = np.histogram(values, np.arange(BINS + 1) / BINS)[0].tolist()
            charts.append(Histogram(column.capitalize(), counts, limit, meaning))
    return charts
