"""Comparing runs on the images that they have in common."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from pathlib import Path

import numpy as np

from sled_dask._util.errors import UsageError
from sled_dask._util.messages import counted, some
from sled_dask.io.location import Location
from sled_dask.io.names import fold, without_mask_ending, without_repeat_number
from sled_dask.results.record import read_evaluation, read_record
from sled_dask.results.table import METADATA, METRICS, Row, table_rows
from sled_dask.scoring.metrics import ABBREVIATIONS, scores_of
from sled_dask.scoring.summary import Tally
from sled_dask.scoring.tables import MOST_SHOWN, TextTable, column_named, cut_note, groups_of

RESAMPLES = 2000
JACCARD = METRICS.index("jaccard")
_INTERVALS = ("JA interval", "JA difference", "Difference interval")
_LEGEND = (
    "Intervals are 95 % bootstrap; those of the difference are paired, against the first row. "
    "Pooled figures are of all pixels together, and the others are means over the images."
)
#: How far a truth's share of the picture may move when it is resized.
RESIZING = 0.05
#: The keys by which two runs' rows are matched, from the surest to the weakest.
_KEYS: tuple[Callable[[Row], Hashable], ...] = (
    lambda row: (row["truth_source"], row["image_id"]),
    lambda row: row["truth_source"],
    lambda row: fold(without_repeat_number(row["image_id"])),
    lambda row: fold(without_mask_ending(Location.parse(row["truth_source"]).stem)),
)


@dataclass(frozen=True)
class Comparison:
    rows: dict[str, list[Row]]  #: by run: those of the images in common, in the same order
    left_out: int  #: scored images that some run lacks, or scored against another truth
    groups: list[str]  #: each image's, if the figures are wanted by group
    learned: set[str]  #: the runs that a learned model had a part in
    examples: int  #: the images that are left out, since such a model has seen their outlines

    @cached_property
    def scores(self) -> dict[str, np.ndarray]:
        """Each run's scores in percent, as an array of shape (images, `METRICS`)."""
        return {name: 100 * scores_of(rows) for name, rows in self.rows.items()}

    @cached_property
    def with_distances(self) -> np.ndarray:
        """A boolean for each image: whether it has border distances in every run."""
        runs = self.rows.values()
        return np.all([[row["hd95"] is not None for row in rows] for rows in runs], axis=0)

    def table(self) -> TextTable:
        """Build the paper's table, with each run's Jaccard set against the first run's."""
        lines = self._lines(np.ones(len(self.with_distances), bool), "")
        for group, size in sorted(Counter(self.groups).most_common(MOST_SHOWN)):
            lines += self._lines(np.array(self.groups) == group, f", {group} ({size:,})")
        headings = ["Run", *ABBREVIATIONS, *_INTERVALS, "Pooled DI", "Pooled JA"]
        headings += ["HD95", "ASSD"] if self.with_distances.any() else []
        return TextTable(headings, lines, " ".join(self._notes()))

    def _notes(self) -> Iterator[str]:
        why = "not in every run with the same truth"
        left_out = f" ({self.left_out:,} left out: {why})" if self.left_out else ""
        images = counted(len(self.with_distances), "image")
        yield f"Percent, on {images} in common{left_out}. {_LEGEND}"
        if self.examples:
            yield f"Left out of every run: {self.examples:,} that were a learned model's examples."
        for name, rows in self.rows.items():
            if failed := sum(row["status"] != "ok" for row in rows):
                yield f"Of {name}, {failed:,} failed and count as 0."
        if measured := int(self.with_distances.sum()):
            yield f"Distances are in pixels, on the {measured:,} that have them in every run."
        if lacking := [name for name, rows in self.rows.items() if not _pooled(rows)]:
            yield f"Not all pixels of {some(lacking)} were counted; score again for pooled figures."
        if cut := cut_note(len(set(self.groups))):
            yield cut

    def _lines(self, chosen: np.ndarray, suffix: str) -> list[list[str]]:
        first = next(iter(self.scores.values()))
        lines = []
        for name, scores in self.scores.items():
            gain = (scores - first)[chosen, JACCARD]
            against = ["", ""] if scores is first else [f"{gain.mean():+.2f}", interval_text(gain)]
            means = (f"{mean:.2f}" for mean in scores[chosen].mean(axis=0))
            own = interval_text(scores[chosen, JACCARD])
            title = f"{name} (learned)" if name in self.learned else name
            lines.append(
                [title + suffix, *means, own, *against, *self._pooled_and_distances(name, chosen)]
            )
        return lines

    def _pooled_and_distances(self, name: str, chosen: np.ndarray) -> list[str]:
        cells = _pooled(list(compress(self.rows[name], chosen))) or ["", ""]
        if self.with_distances.any():
            means = Tally(compress(self.rows[name], chosen & self.with_distances)).summary()
            cells += [f"{mean:.2f}" for mean in means.distances.values()] or ["", ""]
        return cells


def _pooled(rows: list[Row]) -> list[str]:
    """Format pooled Dice and Jaccard, if every row has counts: runs must pool the same images."""
    tally = Tally(rows)
    figures = tally.summary().pooled.values() if tally.with_counts == len(rows) else ()
    return [f"{100 * figure:.2f}" for figure in figures]


def compare(runs: Mapping[str, Path], by: str | None = None) -> Comparison:
    """Compare the named output folders on their common images. A failed image counts as 0."""
    scored = {name: _scored_rows(out) for name, out in runs.items()}
    first = next(iter(scored.values()))
    places = {name: same_images(first, rows) for name, rows in scored.items()}
    common = sorted(set.intersection(*map(set, places.values())))
    if not common:
        raise UsageError(f"{', '.join(runs)} have no image in common that has the same truth")
    examples = {i for i in common if any(scored[n][places[n][i]]["was_example"] for n in runs)}
    if len(examples) == len(common):
        raise UsageError("all the images in common were examples of a learned model")
    paired = {
        name: [rows[places[name][i]] for i in common if i not in examples]
        for name, rows in scored.items()
    }
    left_out = (
        len(first) - len(common) + sum(len(scored[n]) - len(places[n]) for n in list(runs)[1:])
    )
    groups = _groups(list(paired.values()), by) if by else []
    learned = {name for name, out in runs.items() if _is_learned(out)}
    return Comparison(paired, left_out, groups, learned, len(examples))


def _is_learned(out: Path) -> bool:
    evaluation = read_evaluation(out)
    return evaluation.learned if evaluation else read_record(out).is_learned


def _groups(runs: list[list[Row]], by: str) -> list[str]:
    """Take each image's group from the first run that has the column."""
    column_named(by, {name: None for rows in runs for name in rows[0][METADATA]})
    having = (rows for rows in runs if fold(by) in map(fold, rows[0][METADATA]))
    return [group for _, group in groups_of(next(having, runs[0]), by)]


def _scored_rows(out: Path) -> list[Row]:
    read_record(out)  # refuses a newer format
    if rows := [row for row in table_rows(out) if row["truth_source"]]:
        return sorted(rows, key=lambda row: fold(row["image_id"]))
    raise UsageError(f"{out} has no scores; run it again with --truth, which only scores")


def interval(values: np.ndarray) -> tuple[float, float]:
    """Compute the 95 % percentile bootstrap interval of the mean, seeded so that tables repeat."""
    rng = np.random.default_rng(0)
    means = [values[rng.integers(len(values), size=len(values))].mean() for _ in range(RESAMPLES)]
    low, high = np.percentile(means, (2.5, 97.5))
    return float(low), float(high)


def interval_text(values: np.ndarray) -> str:
    return "[{:.2f}, {:.2f}]".format(*interval(values))


def same_images(ours: Sequence[Row], theirs: Sequence[Row]) -> dict[int, int]:
    """Match two runs' rows by name and truth. Return a map from our indices to theirs."""
    found: dict[int, int] = {}
    for key in _KEYS:
        groups: dict[Hashable, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for side, rows, taken in ((0, ours, found), (1, theirs, set(found.values()))):
            for index, row in enumerate(rows):
                if index not in taken:
                    groups[key(row)][side].append(index)
        for left, right in groups.values():
            fits = [(a, b) for a in left for b in right if _may_share_truth(ours[a], theirs[b])]
            counts = Counter(a for a, _ in fits), Counter(b for _, b in fits)
            found |= {a: b for a, b in fits if counts[0][a] == counts[1][b] == 1}
    return found


def _may_share_truth(a: Row, b: Row) -> bool:
    first = _truth_share(a)
    second = _truth_share(b)
    if first is None or second is None:
        return True
    resized = (a["width"], a["height"]) not in (
        (b["width"], b["height"]),
        (b["height"], b["width"]),
    )
    return math.isclose(first, second, rel_tol=RESIZING if resized else 1e-6, abs_tol=1e-9)


def _truth_share(row: Row) -> float | None:
    """Derive the truth's share of the picture from the scores, so its file need not be there."""
    jaccard = row["jaccard"]
    predicted = row["lesion_fraction"]
    if jaccard is None or predicted is None:
        return None
    wrong = 1 - row["accuracy"]
    return predicted if jaccard == 1 else wrong * (1 + jaccard) / (1 - jaccard) - predicted
