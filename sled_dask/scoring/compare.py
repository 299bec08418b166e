"""Comparing runs on the images that they have in common."""

import math
from collections import ChainMap, Counter, defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sled_dask._util.errors import UsageError
from sled_dask._util.messages import counted, listed, some
from sled_dask.io.location import Location
from sled_dask.io.names import fold, without_mask_ending, without_repeat_number
from sled_dask.scoring.groups import OTHER_METRICS, WITH_INTERVALS, Scores, grouped, largest
from sled_dask.scoring.intervals import Estimate
from sled_dask.scoring.metrics import ABBREVIATIONS, HEADINGS
from sled_dask.scoring.summary import Tally
from sled_dask.scoring.tables import TextTable
from sled_dask.store.made_by import public_settings
from sled_dask.store.record import read_evaluation, read_record
from sled_dask.store.table import COUNTS, METADATA, METRICS, Row, table_rows

#: The short headings of the CSV file, which programs read, and those for people.
_CSV_HEADINGS = (
    *ABBREVIATIONS,
    "DI interval",
    "JA interval",
    "JA difference",
    "Difference interval",
)
_POOLED = {"Pooled DI": "Pooled Dice", "Pooled JA": "Pooled Jaccard"}
_DISTANCES = {"HD95": "95th percentile distance", "ASSD": "Mean distance"}
#: How far a truth's share of the picture may move when it is resized.
RESIZING = 0.05
#: The keys by which two runs' rows are matched, from the surest to the weakest.
_KEYS: tuple[Callable[[Row], Hashable], ...] = (
    lambda row: (row["truth_source"], row["image_id"]),
    lambda row: row["truth_source"],
    lambda row: fold(without_repeat_number(row["image_id"])),
    lambda row: fold(without_mask_ending(Location.parse(row["truth_source"]).stem)),
)


class _Line(NamedTuple):
    """One run on some of the images."""

    title: str
    run: str
    places: np.ndarray


@dataclass(frozen=True)
class Comparison:
    rows: dict[str, list[Row]]  #: by run: those of the images in common, in the same order
    scores: dict[str, Scores]
    learned: set[str]  #: the runs that a learned model had a part in
    remarks: list[str]  #: on how the runs differ

    def for_reading(self) -> list[TextTable]:
        """Lay the figures out in tables that each fit a paper's page."""
        lines, cut = self._lines(may_bin=True)
        main = TextTable(["Run", "Dice", "Jaccard", "Jaccard difference"], [])
        others = TextTable(["Run", *map(HEADINGS.__getitem__, OTHER_METRICS)], [])
        pooled = TextTable(
            ["Run", *self._further_headings().values()], [], "\n".join(self.notes() + cut)
        )
        for line in lines:
            scores = self.scores[line.run]
            figures = (f"{scores.estimate(name, line.places):.2f}" for name in WITH_INTERVALS)
            gain = self._gain(line)
            main.rows.append([line.title, *figures, f"{gain:+.2f}" if gain else ""])
            others.rows.append([line.title, *scores.means(OTHER_METRICS, line.places, digits=2)])
            pooled.rows.append([line.title, *self._pooled_and_distances(line)])
        if len(self.scores) == 1:
            main = TextTable(main.headings[:-1], [row[:-1] for row in main.rows])
        return [main, others, pooled]

    def for_programs(self) -> TextTable:
        """Lay the figures out in one table."""
        table = TextTable(["Run", *_CSV_HEADINGS, *self._further_headings(), "Notes"], [])
        lines, cut = self._lines(may_bin=False)
        for line in lines:
            scores = self.scores[line.run]
            dice, jaccard = (
                scores.estimate(name, line.places).bracketed() for name in WITH_INTERVALS
            )
            gain = self._gain(line)
            against = [f"{100 * gain.mean:+.2f}", gain.bracketed()] if gain else ["", ""]
            means = scores.means(METRICS, line.places, digits=2)
            further = self._pooled_and_distances(line)
            table.rows.append([line.title, *means, dice, jaccard, *against, *further, ""])
        table.rows[0][-1] = " ".join(self.notes() + cut)
        return table

    def notes(self) -> list[str]:
        images = len(self._first.values)
        notes = [
            f"Means in percent, on {counted(images, 'image')} in common. {self._first.method}",
            "Differences are paired, against the first run. Pooled figures are of all pixels.",
            *self.remarks,
        ]
        for name, scores in self.scores.items():
            if failed := int(scores.failed.sum()):
                notes.append(f"Of {name}, {failed:,} failed and count as 0.")
        if measured := int(self._known["hd95"].sum()):
            notes.append(
                f"Distances are in pixels, on the {measured:,} that have them in every run."
            )
        pooled = int(self._known[COUNTS[0]].sum())
        if not pooled:
            notes.append("Not every run has counted its pixels; score again for pooled figures.")
        elif pooled < images:
            notes.append(f"Pooled figures are of the {pooled:,} whose pixels every run counted.")
        return notes

    @property
    def _first(self) -> Scores:
        return next(iter(self.scores.values()))

    def _lines(self, may_bin: bool) -> tuple[list[_Line], list[str]]:
        """List each run on all images, and then on each group. Also return a note of any cut."""
        groups, cut = largest(grouped(self._first.by, may_bin))
        parts = {"": np.arange(len(self._first.values))}
        parts |= {f", {name} ({len(at):,})": at for name, at in groups.items()}
        titles = {run: f"{run} (learned)" if run in self.learned else run for run in self.rows}
        return [
            _Line(titles[run] + end, run, at) for end, at in parts.items() for run in titles
        ], cut

    def _gain(self, line: _Line) -> Estimate | None:
        scores = self.scores[line.run]
        return (
            None if scores is self._first else scores.estimate("jaccard", line.places, self._first)
        )

    @cached_property
    def _known(self) -> dict[str, np.ndarray]:
        """Which images have counts of pixels, and distances, in every run."""
        runs = self.rows.values()
        return {
            key: np.all([[row[key] is not None for row in rows] for rows in runs], axis=0)
            for key in (COUNTS[0], "hd95")
        }

    def _further_headings(self) -> dict[str, str]:
        return _POOLED | (_DISTANCES if self._known["hd95"].any() else {})

    def _pooled_and_distances(self, line: _Line) -> list[str]:
        """Sum up only the images that have such figures in every run."""
        pooled, measured = (
            Tally(self.rows[line.run][at] for at in line.places[known[line.places]]).summary()
            for known in self._known.values()
        )
        cells = [f"{100 * figure:.2f}" for figure in pooled.pooled.values()] or ["", ""]
        cells += [f"{mean:.2f}" for mean in measured.distances.values()] or ["", ""]
        return cells[: len(self._further_headings())]


def compared(
    runs: Mapping[str, Path], by: str | None = None, group: str | None = None
) -> Comparison:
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
    remarks = []
    for name, rows in scored.items():
        shared = {places[name][i] for i in common}
        others = [row["image_id"] for at, row in enumerate(rows) if at not in shared]
        remarks += listed({f"Left out of {name}, as not in every run with the same truth": others})
    if by:
        remarks.append(f"After a run's name come a value of {by} and its number of images.")
    if examples:
        remarks.append(
            f"Left out of every run: {len(examples):,} that were a learned model's examples."
        )
    # The runs have the same images, so any run's metadata serves all.
    metadata = [
        dict(ChainMap(*(row[METADATA] for row in rows)))
        for rows in zip(*paired.values(), strict=True)
    ]
    scores = {
        name: Scores.of(
            (row | {METADATA: cells} for row, cells in zip(rows, metadata, strict=True)), by, group
        )
        for name, rows in paired.items()
    }
    learned = {name for name, out in runs.items() if _is_learned(out)}
    return Comparison(paired, scores, learned, remarks + _differences(runs))


def _is_learned(out: Path) -> bool:
    evaluation = read_evaluation(out)
    return evaluation.learned if evaluation else read_record(out).is_learned


def _differences(runs: Mapping[str, Path]) -> list[str]:
    """Name the settings in which jobs differ from the first, and any outlines that are people's."""
    notes = []
    first: tuple[str, dict[str, Any]] | None = None
    for name, out in runs.items():
        if (evaluation := read_evaluation(out)) and evaluation.by_people:
            notes.append(f"Warning: {evaluation.by_people:,} outlines of {name} are a person's.")
        if not (settings := public_settings(read_record(out))):
            continue
        first = first or (name, settings)
        changed = [
            f"{key} {value}" for key, value in settings.items() if value != first[1].get(key)
        ]
        if changed:
            notes.append(f"Unlike {first[0]}, {name} has {some(changed, 8)}.")
    return notes


def _scored_rows(out: Path) -> list[Row]:
    read_record(out)  # refuses a newer format
    if rows := [row for row in table_rows(out) if row["truth_source"]]:
        return sorted(rows, key=lambda row: fold(row["image_id"]))
    raise UsageError(f"{out} has no scores; run it again with --truth, which only scores")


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
