"""`report.html`: one offline page, made from the table, the run record and a few photographs."""

from collections.abc import Container, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import jinja2
import msgspec
import numpy as np

from sled_dask._util.errors import UsageError
from sled_dask._util.files import write_atomically
from sled_dask._util.messages import printable
from sled_dask.io.layout import REPORT, REPORT_STATE
from sled_dask.method.outline.confidence import REVIEW_BELOW
from sled_dask.report.gallery import galleries
from sled_dask.report.methods import methods_paragraph
from sled_dask.report.overlay import PREDICTION, TRUTH
from sled_dask.review.status import ReviewProgress
from sled_dask.scoring.groups import WITH_INTERVALS, Scores, column_named, group_tables
from sled_dask.scoring.metrics import HEADINGS, JACCARD_THRESHOLD
from sled_dask.scoring.summary import States, Tally, pooled_and_distance_lines, reading_notes
from sled_dask.scoring.tables import formatted
from sled_dask.store import migrate
from sled_dask.store.description import Description, public_settings
from sled_dask.store.public_names import PublicNames
from sled_dask.store.run import StoredRun
from sled_dask.store.table import StoredTable, is_filled

BINS = 20


class Histogram(NamedTuple):
    title: str
    counts: list[int]
    limit: float  #: bars below this are marked
    meaning: str
    unit: int  #: what 1 is shown as

    @staticmethod
    def label(images: int) -> str:
        """Write a count in few enough characters to stand over its bar."""
        if images < 1000:
            return str(images)
        decimals = 1 if images < 10_000 else 0
        return f"{round(images / 1000, decimals):g}k"


class Kept(msgspec.Struct):
    """What a rebuilt report keeps."""

    pictures: dict[str, bytes] = {}  #: by id; their photographs may be out of reach by now
    by: str | None = None
    group: str | None = None

    @classmethod
    def read(cls, out: Path) -> "Kept":
        with suppress(OSError, ValueError, msgspec.DecodeError):
            if (out / REPORT_STATE).exists():
                return msgspec.json.decode((out / REPORT_STATE).read_bytes(), type=cls)
            return msgspec.convert(migrate.report_state((out / REPORT).read_text("utf-8")), cls)
        return cls()


def _if_there(column: str | None, run: StoredRun) -> str | None:
    with suppress(UsageError):
        column_named(column or "", StoredTable(run.out).headings())
        return column
    return None


def write_report(
    run: StoredRun,
    review: ReviewProgress | None,
    drawn: Mapping[str, bytes] | None = None,
    by: str | None = None,
    group: str | None = None,
    unchanged: Container[str] = (),
) -> str:
    """Write the report, and return its figures with intervals as text.

    A job gives the tiles that its workers have `drawn`, by id. Of the earlier report's, it
    keeps only those of `unchanged` images.
    """
    earlier = Kept.read(run.out)
    by = by or _if_there(earlier.by, run) or run.record.by
    group = group or _if_there(earlier.group, run)
    pictures = {
        name: jpeg for name, jpeg in earlier.pictures.items() if drawn is None or name in unchanged
    } | dict(drawn or {})
    table = StoredTable(run.out)
    tally = Tally(table)
    scores = Scores.of(table, by, group)
    estimates = {name: scores.estimate(name) for name in WITH_INTERVALS if scores.is_scored.any()}
    tables = group_tables(scores, by) if by else []
    jaccards, confidences = _ranks(table)
    record = run.record
    about = Description.of(run)
    shown = galleries(run, jaccards, confidences, pictures)
    page = _template().render(
        name=run.out.absolute().name,
        run=record,
        about=about,
        settings=public_settings(record),
        # The page may be passed on, so it names no folder above the user's own paths.
        public=run.public_names(with_truth=True).in_text,
        in_folder=PublicNames([str(run.out.absolute())]).in_text,
        columns=table.headings(),
        summary=tally.summary(run.record.summary.get("images")),
        headings=HEADINGS,
        estimates=estimates,
        interval_method=scores.method,
        pooled_and_distance_lines=pooled_and_distance_lines(tally),
        tables=tables,
        histograms=_histograms(jaccards, confidences),
        failures=tally.failures,
        review=review,
        readings=reading_notes(tally),
        galleries=shown,
        colours={"prediction": PREDICTION, "truth": TRUTH},
        methods=methods_paragraph(about, review, estimates, scores.method),
    )
    write_atomically(run.out / REPORT, printable(page).encode())
    tiles = (tile for gallery in shown for tile in gallery.tiles)
    kept = {"pictures": {row["image_id"]: jpeg for row, jpeg in tiles if jpeg}}
    write_atomically(run.out / REPORT_STATE, msgspec.json.encode(kept | {"by": by, "group": group}))
    figures = ", ".join(f"{HEADINGS[name]} {estimate}" for name, estimate in estimates.items())
    return (f"{figures}. {about.of_means()} {scores.method}\n" if figures else "") + formatted(
        tables
    )


def _template() -> jinja2.Template:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("page.html.j2")


def _ranks(table: StoredTable) -> np.ndarray:
    """Take each row's Jaccard and confidence. Failures have none, nor do a model's examples."""
    examples, *figures = table.columns("was_example", "jaccard", "confidence").columns
    is_hidden = States.of(table).failed | is_filled(examples)
    return np.where(is_hidden, np.nan, [one.to_numpy() for one in figures])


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
