"""`report.html`: one offline page, made from the table, the run record and a few photographs."""

import base64
import math
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import jinja2
import msgspec
import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask._util.files import write_atomically
from sled_dask._util.messages import printable
from sled_dask.decisions.review import ReviewProgress
from sled_dask.io.layout import REPORT, REPORT_CHOICES, STATE
from sled_dask.io.location import Location
from sled_dask.labels.reading import LabelReader
from sled_dask.method.outline.confidence import REVIEW_BELOW
from sled_dask.report.methods import methods_paragraph
from sled_dask.report.overlay import PREDICTION, TILE_SIDE, TRUTH, overlay_jpeg
from sled_dask.results.folder import mask_location
from sled_dask.results.run import StoredRun
from sled_dask.results.table import Row, table_rows
from sled_dask.scoring.groups import WITH_INTERVALS, Scores, group_tables
from sled_dask.scoring.metrics import HEADINGS, JACCARD_THRESHOLD
from sled_dask.scoring.summary import Tally, pooled_and_distance_lines, reading_notes
from sled_dask.scoring.tables import formatted

#: The gallery's cap: the worst images, and an even sample of the rest for a fair impression.
WORST = 24
TYPICAL = 12
BINS = 20


class Tile(NamedTuple):
    row: Row
    jpeg: str | None  #: base64; None if the photograph can no longer be read


class Histogram(NamedTuple):
    title: str
    counts: list[int]
    limit: float  #: bars below this are marked
    meaning: str
    unit: int  #: what 1 is shown as


def tile_min_pixels(images: int) -> float:
    """Choose the pixel count from which workers draw a photograph's gallery tile as they go.

    That pays where the gallery will show it, or might and would have a large file to decode.
    """
    return 0 if images <= WORST + TYPICAL else 2e6 if images <= 6 * (WORST + TYPICAL) else math.inf


def write_report(
    run: StoredRun,
    review: ReviewProgress | None,
    drawn: Mapping[str, bytes] | None = None,
    by: str | None = None,
    group: str | None = None,
) -> str:
    """Write the report, and return its figures with intervals as text.

    `drawn` has the workers' tiles by id; others are drawn from the files.
    """
    out = run.out
    by, group = _remembered(run, by, group)
    scores = Scores.of(table_rows(out), by, group)
    estimates = {name: scores.estimate(name) for name in WITH_INTERVALS if scores.is_scored.any()}
    tables = group_tables(scores, by) if by else []
    tally = Tally()
    # Only these numbers are kept of each row, and then the gallery's rows are read again.
    rows = tally.counting(table_rows(out))
    ranks = np.fromiter(
        ((_is_shown(row), row["jaccard"], row["confidence"]) for row in rows), (float, 3)
    )
    done = np.flatnonzero(ranks[:, 0])
    jaccards, confidences = ranks[done, 1:].T
    by_jaccard = bool(len(done)) and not np.isnan(jaccards).any()
    ranked = done[np.argsort(jaccards if by_jaccard else confidences, kind="stable")]
    shown = dict.fromkeys([*ranked[:WORST].tolist(), *_even_sample(ranked[WORST:])], Row())
    shown |= {index: row for index, row in enumerate(table_rows(out)) if index in shown}
    tiles = _tiles(out, list(shown.values()), drawn or {}, run.truth_reader)
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template("page.html.j2").render(
        name=out.absolute().name,
        run=run.record,
        summary=tally.summary(run.record.summary.get("images")),
        headings=HEADINGS,
        pooled_and_distance_lines=pooled_and_distance_lines(tally),
        histograms=_histograms(jaccards, confidences),
        failures=tally.failures,
        review=review,
        readings=reading_notes(tally),
        tables=tables,
        estimates=estimates,
        interval_method=scores.method,
        methods=methods_paragraph(run, tally, review, estimates, scores.method),
        by_jaccard=by_jaccard,
        worst=tiles[:WORST],
        spread=tiles[WORST:],
        colours={"prediction": PREDICTION, "truth": TRUTH},
    )
    write_atomically(out / REPORT, printable(page).encode())
    _remember(out, by, group)
    lines = [f"{HEADINGS[name]} {estimate}" for name, estimate in estimates.items()]
    overall = f"{', '.join(lines)}. {scores.method}\n" if lines else ""
    return overall + formatted(tables)


def _remembered(run: StoredRun, by: str | None, group: str | None) -> tuple[str | None, str | None]:
    """Complete the columns with the last report's, so that rebuilding it changes no figure."""
    last = dict.fromkeys(("by", "group"))
    with suppress(OSError, msgspec.DecodeError):
        last |= msgspec.json.decode(_choices_path(run.out).read_bytes(), type=dict[str, str | None])
    return by or last["by"] or run.record.by, group or last["group"]


def _remember(out: Path, by: str | None, group: str | None) -> None:
    if by or group:
        write_atomically(_choices_path(out), msgspec.json.encode({"by": by, "group": group}))


def _choices_path(out: Path) -> Path:
    return out / STATE / REPORT_CHOICES


def _is_shown(row: Row) -> bool:
    """Tell whether a row is ranked and charted. A learned model's examples would be unfair."""
    return row["status"] == "ok" and not row["was_example"]


def _even_sample(rows: np.ndarray) -> list[int]:
    places = np.linspace(0, len(rows), min(TYPICAL, len(rows)), endpoint=False)
    return [int(rows[int(place + len(rows) / len(places) / 2)]) for place in places]


def _tiles(
    out: Path, rows: Sequence[Row], drawn: Mapping[str, bytes], reader: LabelReader
) -> list[Tile]:
    def tile(row: Row) -> Tile:
        try:
            jpeg = drawn.get(row["image_id"]) or _draw_tile(out, row, reader)
        except ImageError:
            return Tile(row, None)
        return Tile(row, base64.b64encode(jpeg).decode())

    # Decoding releases the GIL. Two threads bound the memory that large photographs take.
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(tile, rows))


def _draw_tile(out: Path, row: Row, reader: LabelReader) -> bytes:
    mask = mask_location(out, row["image_id"])
    truth = Location.parse(row["truth_source"]) if row["truth_source"] else None
    return overlay_jpeg(Location.parse(row["source"]), mask, truth, reader, TILE_SIDE)


def _histograms(jaccards: np.ndarray, confidences: np.ndarray) -> list[Histogram]:
    charts = []
    for title, values, limit, meaning, unit in (
        ("Jaccard", jaccards, JACCARD_THRESHOLD, "counted as failures by the ISIC challenge", 100),
        ("Confidence", confidences, REVIEW_BELOW, "flagged for review", 1),
    ):
        if len(known := values[~np.isnan(values)]):
            counts = np.histogram(known, np.arange(BINS + 1) / BINS)[0].tolist()
            charts.append(Histogram(title, counts, limit, meaning, unit))
    return charts
