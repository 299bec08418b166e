"""Sum up a run's rows, in figures and in words."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import pyarrow.compute as pc

from sled_dask._util.messages import counted, listed
from sled_dask.scoring.metrics import HEADINGS, pooled
from sled_dask.store.description import Description
from sled_dask.store.rows import COUNTS, DISTANCES, METRICS
from sled_dask.store.table import StoredTable, is_filled

MOST_FAILURES = 200
EXAMPLES = 5
MOST_READINGS = 12
#: Few confident outlines score below this Jaccard against their own truth, and most against others.
VERY_BAD = 0.5
FAILURES_SHOWN = 5


@dataclass(frozen=True, kw_only=True)
class Totals:
    """A job's final counts and scores, as in `run.json`. The public `Summary` explains them."""

    images: int
    ok: int
    failed: int
    reused: int
    needs_review: int
    with_truth: int
    metrics: dict[str, float]
    pooled: dict[str, float] = field(default_factory=dict)
    distances: dict[str, float] = field(default_factory=dict)
    is_agreement: bool = False
    absent: int = 0


class States(NamedTuple):
    """What holds for each of a table's rows."""

    failed: np.ndarray
    flagged: np.ndarray
    scored: np.ndarray

    @classmethod
    def of(cls, stored: StoredTable) -> Self:
        table = stored.columns("status", "truth_source", "was_example", "needs_review")
        failed = ~is_filled(pc.equal(table["status"], "ok"))
        scored = is_filled(table["truth_source"]) & ~is_filled(table["was_example"])
        return cls(failed, is_filled(table["needs_review"]) | failed, scored)


class Tally:
    """The counts and sums of a table."""

    def __init__(self, stored: StoredTable) -> None:
        failed, flagged, scored = states = States.of(stored)
        table = stored.columns(*METRICS, *COUNTS, *DISTANCES, "truth_source", "confidence")
        self.rows = len(table)
        self.failed, self.needs_review, self.with_truth = (int(one.sum()) for one in states)
        self.ok = self.rows - self.failed
        #: The rows with truth that were a learned model's examples.
        self.left_out = int(is_filled(table["truth_source"]).sum()) - self.with_truth
        scores = {name: table[name].filter(scored) for name in (*METRICS, *COUNTS, *DISTANCES)}
        self.sums = {name: pc.sum(cells, min_count=0).as_py() for name, cells in scores.items()}
        self.with_counts = pc.count(scores[COUNTS[0]]).as_py()
        self.with_distances = pc.count(scores[DISTANCES[0]]).as_py()
        first = failed & (np.cumsum(failed) <= MOST_FAILURES)
        self.failures = list(stored.rows(("image_id", "error", "source", "truth_source"), first))
        jaccards = table["jaccard"].filter(is_filled(table["confidence"]) & ~flagged).drop_null()
        self.confident = len(jaccards)
        self.confident_and_bad = int(np.sum(np.asarray(jaccards) < VERY_BAD))
        self.table = stored

    def ids_with(self, column: str, value: str | None = None) -> list[str]:
        """List the images that have a value in a column, or any value."""
        ids, cells = self.table.columns("image_id", column).columns
        return list(ids.filter(is_filled(pc.equal(cells, value) if value else cells)).to_pylist())

    def uses(self, column: str) -> Counter[str]:
        counts = self.table.columns(column)[0].drop_null().value_counts().flatten()
        return Counter(dict(zip(*(one.to_pylist() for one in counts), strict=True)))

    def summary(
        self, images: int | None = None, reused: int = 0, is_agreement: bool = False
    ) -> Totals:
        """Summarise the rows. `images` is the number asked for, if not all have a row."""
        return Totals(
            images=self.rows if images is None else images,
            ok=self.ok,
            failed=self.failed,
            reused=reused,
            is_agreement=is_agreement,
            needs_review=self.needs_review,
            with_truth=self.with_truth,
            metrics=self._means(METRICS, self.with_truth),
            pooled=pooled(*(self.sums[name] for name in COUNTS)) if self.with_counts else {},
            distances=self._means(DISTANCES, self.with_distances),
        )

    def _means(self, names: Iterable[str], images: int) -> dict[str, float]:
        return {name: self.sums[name] / images for name in names if images}


def pooled_and_distance_lines(tally: Tally) -> list[str]:
    """Describe the pooled figures and the distances, and which images they leave out."""
    summary = tally.summary()
    lines = []
    if tally.left_out:
        lines.append(
            f"Left out of every figure: {tally.left_out:,} with truth, whose outline the learned "
            "model has seen."
        )
    if summary.pooled:
        figures = (f"{HEADINGS[name]} {100 * value:.1f}" for name, value in summary.pooled.items())
        lacking = tally.with_truth - tally.with_counts
        but = f" but for {lacking:,} whose truth was not read" if lacking else ""
        lines.append(f"Pooled over all their pixels{but}: {', '.join(figures)}.")
    elif tally.with_truth and tally.ok:
        lines.append("For pooled figures, give the same command again. It only scores.")
    if summary.distances:
        figures = (f"{name.upper()} {value:.1f}" for name, value in summary.distances.items())
        lacking = tally.with_truth - tally.with_distances
        but = f", without {lacking:,} that failed or have an empty mask" if lacking else ""
        lines.append(f"Mean distances in pixels{but}: {', '.join(figures)}.")
    return lines


def reading_notes(tally: Tally) -> list[str]:
    """List what was assumed in reading, and warn if the truths seem paired or read wrongly."""
    with_frames = tally.ids_with("frames_left_out")
    assumed = listed({"Of several frames or pages, only one is outlined": with_frames})
    if copies := tally.uses("copy_group"):
        first = tally.ids_with("copy_group", next(iter(copies)))
        assumed.append(
            f"{copies.total():,} images are copies of {counted(len(copies), 'picture')}, "
            f"such as {' and '.join(first[:2])}. The table's copy_group column has them all."
        )
    if len(releases := tally.uses("version")) > 1:
        counts = ", ".join(f"{n:,} by {name}" for name, n in sorted(releases.items()))
        assumed.append(
            f"The masks are of mixed releases, whose methods differ: {counts}. The table's version "
            "column tells them apart, and --overwrite makes them all anew."
        )
    assumed += _truth_readings(tally)
    if tally.confident_and_bad < 2 or 2 * tally.confident_and_bad <= tally.confident:
        return assumed
    warning = (
        f"Warning: {tally.confident_and_bad:,} of the {tally.confident:,} confident outlines have "
        f"a Jaccard below {100 * VERY_BAD:.0f}, so the truth is probably paired or read wrongly. "
        "Look at the report's pictures; --write-manifest shows the pairs, and --truth-values "
        "names the lesion's values. With a network of your own, check also how it is fed."
    )
    return [*assumed, warning]


def _truth_readings(tally: Tally) -> list[str]:
    readings = defaultdict(list)
    cells = filter(None, tally.table.cells("truth_reading"))
    for image_id, cell in zip(tally.ids_with("truth_reading"), cells, strict=True):
        for reading in filter(None, cell.split("; ")):
            readings[reading].append(image_id)
    commonest = sorted(readings.items(), key=lambda item: -len(item[1]))
    notes = [
        f"Truth {reading} ({len(ids):,}): {', '.join(ids[:EXAMPLES])}"
        + (", and more in the table's truth_reading column." if ids[EXAMPLES:] else ".")
        for reading, ids in commonest[:MOST_READINGS]
    ]
    if more := len(commonest[MOST_READINGS:]):
        notes.append(f"The table's truth_reading column has {more:,} more such remarks.")
    return notes


def summary_lines(summary: Totals, tally: Tally, about: Description, with_flags: bool) -> list[str]:
    """Describe a job's end, and count the flagged images if that is asked."""
    flagged = summary.needs_review if with_flags else 0
    counts = f"{summary.ok:,} of {summary.images:,} done"
    counts += (
        f" ({counted(summary.reused, 'mask')} kept from an earlier run)" if summary.reused else ""
    )
    counts += f", {summary.failed:,} failed"
    counts += f", {flagged:,} flagged for review." if flagged else "."
    lines = [counts, *(f"  failed: {row['error']}" for row in tally.failures[:FAILURES_SHOWN])]
    if summary.failed > FAILURES_SHOWN:
        lines.append(f"  and {summary.failed - FAILURES_SHOWN:,} more, in the table's error column")
    lines += [str(about), *reading_notes(tally)]
    if summary.metrics:
        lines.append(f"{about.of_means()} In percent:")
        lines.append(
            "  "
            + "  ".join(
                f"{HEADINGS[name]} {100 * value:.1f}" for name, value in summary.metrics.items()
            )
        )
    return lines + pooled_and_distance_lines(tally)
