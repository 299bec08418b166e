"""Sum up a run's rows, in figures and in words."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from sled_dask._util.messages import counted, listed
from sled_dask.scoring.metrics import HEADINGS, pooled
from sled_dask.store.description import Description
from sled_dask.store.table import COUNTS, DISTANCES, METRICS, Row, is_scored, needs_review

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


class Tally:
    """Running sums over table rows, so that the rows need not be kept."""

    def __init__(self, rows: Iterable[Row] = ()) -> None:
        self.ok = self.failed = self.needs_review = self.with_truth = 0
        self.with_counts = self.with_distances = 0
        self.left_out = 0  #: the rows with truth that were a learned model's examples
        self.sums: dict[str, Any] = dict.fromkeys((*METRICS, *COUNTS, *DISTANCES), 0)
        self.failures: list[Row] = []  #: the first failed rows
        self.readings: Counter[str] = Counter()  #: how many truths each assumption was made of
        self.examples: dict[str, list[str]] = defaultdict(list)  #: the first ids for each of those
        self.with_frames: list[str] = []  #: the ids of the files that hold further pictures
        self.copies: dict[str, list[str]] = defaultdict(list)  #: the ids in each group of copies
        self.releases: Counter[str] = Counter()  #: how many masks each made
        self.confident = self.confident_and_bad = 0  #: of the scored rows that are not flagged
        for row in rows:
            self.add(row)

    @property
    def rows(self) -> int:
        return self.ok + self.failed

    def add(self, row: Row) -> None:
        self.count(row, 1)
        if row.get("status") != "ok" and len(self.failures) < MOST_FAILURES:
            self.failures.append(row)
        if row.get("version"):
            self.releases[row["version"]] += 1
        if row.get("copy_group"):
            self.copies[row["copy_group"]].append(row["image_id"])
        if row.get("frames_left_out"):
            self.with_frames.append(row["image_id"])
        if row.get("confidence") and row.get("jaccard") is not None and not needs_review(row):
            self.confident += 1
            self.confident_and_bad += row["jaccard"] < VERY_BAD
        for reading in filter(None, (row.get("truth_reading") or "").split("; ")):
            self.readings[reading] += 1
            if self.readings[reading] <= EXAMPLES:
                self.examples[reading].append(row["image_id"])

    def counting(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Yield each row after adding it."""
        for row in rows:
            self.add(row)
            yield row

    def count(self, row: Row, times: int) -> None:
        """Add a row to the counts and sums only. `times=-1` takes it back."""
        self.ok += times * (row.get("status") == "ok")
        self.failed += times * (row.get("status") != "ok")
        self.needs_review += times * needs_review(row)
        self.left_out += times * bool(row["truth_source"] and not is_scored(row))
        if is_scored(row):
            self.with_truth += times
            self.with_counts += times * (row.get(COUNTS[0]) is not None)
            self.with_distances += times * (row.get(DISTANCES[0]) is not None)
            for name in self.sums:
                self.sums[name] += times * (row.get(name) or 0)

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
    assumed = listed({"Of several frames or pages, only one is outlined": tally.with_frames})
    if copies := list(tally.copies.values()):
        assumed.append(
            f"{sum(map(len, copies)):,} images are copies of {counted(len(copies), 'picture')}, "
            f"such as {' and '.join(copies[0][:2])}. The table's copy_group column has them all."
        )
    if len(tally.releases) > 1:
        counts = ", ".join(f"{n:,} by {name}" for name, n in sorted(tally.releases.items()))
        assumed.append(
            f"The masks are of mixed releases, whose methods differ: {counts}. The table's version "
            "column tells them apart, and --overwrite makes them all anew."
        )
    assumed += [
        f"Truth {reading} ({count:,}): {', '.join(tally.examples[reading])}"
        + (", and more in the table's truth_reading column." if count > EXAMPLES else ".")
        for reading, count in tally.readings.most_common(MOST_READINGS)
    ]
    if (more := len(tally.readings) - MOST_READINGS) > 0:
        assumed.append(f"The table's truth_reading column has {more:,} more such remarks.")
    if tally.confident_and_bad < 2 or 2 * tally.confident_and_bad <= tally.confident:
        return assumed
    warning = (
        f"Warning: {tally.confident_and_bad:,} of the {tally.confident:,} confident outlines have "
        f"a Jaccard below {100 * VERY_BAD:.0f}, so the truth is probably paired or read wrongly. "
        "Look at the report's pictures; --write-manifest shows the pairs, and --truth-values "
        "names the lesion's values. With a network of your own, check also how it is fed."
    )
    return [*assumed, warning]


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
