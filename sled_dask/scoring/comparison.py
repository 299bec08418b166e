"""The table of `sled compare`: a row for each method, and the data sets side by side."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from sled_dask._util.errors import UsageError
from sled_dask._util.messages import counted, some
from sled_dask.scoring.compare import Compared, DataSet
from sled_dask.scoring.groups import WITH_INTERVALS, grouped, largest
from sled_dask.scoring.intervals import Estimate
from sled_dask.scoring.metrics import ABBREVIATIONS, HEADINGS
from sled_dask.scoring.summary import Tally, Totals
from sled_dask.scoring.tables import TextTable
from sled_dask.store.description import AGREEMENT
from sled_dask.store.rows import COUNTS, METRICS
from sled_dask.store.table import StoredTable

#: The paper's table has the first five metrics.
IN_PAPER = 5
#: So many of the images on which the methods differ most are listed and drawn.
MOST_DIFFERENT = 6
_SHORT = dict(zip(METRICS, ABBREVIATIONS, strict=True))
Figures = dict[str, float | None]


class Comparison:
    def __init__(self, sets: list[DataSet], names: dict[Path, str]) -> None:
        self.sets = sets
        self.names = names  #: of each run's row

    def for_reading(self) -> TextTable:
        """Lay the means out as the paper does. In each group of images, the best are marked."""
        cells, notes = self._cells(may_bin=True)
        columns = [(one.name, short) for one in self.sets for short in ABBREVIATIONS[:IN_PAPER]]
        rows = [
            [title, *(_shown(row.get(column)) for column in columns)]
            for (title, _), row in cells.items()
        ]
        best = set()
        for at, column in enumerate(columns, 1):
            for group in {group for _, group in cells}:
                rivals = {
                    number: float(rows[number][at])
                    for number, ((_, own), row) in enumerate(cells.items())
                    if own == group and row.get(column) is not None
                }
                best |= {
                    (n, at)
                    for n, mean in rivals.items()
                    if len(rivals) > 1 and mean == max(rivals.values())
                }
        sets = [one.name + " (agreement)" * _is_agreement(one) for one in self.sets]
        headings = ["Method", *(short for _, short in columns)]
        return TextTable(headings, rows, "\n".join(self.notes() + notes), sets, frozenset(best))

    def for_programs(self) -> TextTable:
        """Lay all the figures out as numbers. With several sets, a heading begins with its set."""
        cells, _ = self._cells(may_bin=False)
        columns = list(dict.fromkeys(column for row in cells.values() for column in row))
        starts = {
            one.name: f"{one.name} " * (len(self.sets) > 1) + "agreement " * _is_agreement(one)
            for one in self.sets
        }
        rows = [
            [title, *(_shown(row.get(column)) for column in columns)]
            for (title, _), row in cells.items()
        ]
        return TextTable(["Run", *(starts[name] + figure for name, figure in columns)], rows)

    def _cells(
        self, may_bin: bool
    ) -> tuple[dict[tuple[str, str], dict[tuple[str, str], float | None]], list[str]]:
        """Compute each figure, by its row's title and group, and by its set and heading."""
        cells: dict[tuple[str, str], dict[tuple[str, str], float | None]] = {}
        notes = []
        for one in self.sets:
            first = one.runs[0]
            groups, cut = largest(grouped(first.scores.by, may_bin))
            notes += cut
            for group, places in {"": np.arange(len(first.rows)), **groups}.items():
                size = f" ({len(places):,})" * (len(self.sets) == 1)
                for run in one.runs:
                    title = self.names[run.out] + f", {group}{size}" * bool(group)
                    figures = _figures(one, run, places).items()
                    cells.setdefault((title, group), {}).update(
                        ((one.name, key), value) for key, value in figures
                    )
        return cells, notes

    def notes(self) -> list[str]:
        legend = ", ".join(
            f"{_SHORT[name]} {HEADINGS[name].lower()}" for name in METRICS[:IN_PAPER]
        )
        notes = [f"Means in percent: {legend}. {self.sets[0].runs[0].scores.method}"]
        methods = {self.names[run.out]: run.about.method for one in self.sets for run in one.runs}
        notes += [f"{name} is {method}." for name, method in methods.items()]
        for one in self.sets:
            images = counted(len(one.runs[0].rows), "image")
            notes.append(
                f"{one.name}: on {images} in common. {AGREEMENT * _is_agreement(one)}".strip()
            )
            notes += [f"  {self.names[run.out]}: {self._details(one, run)}" for run in one.runs]
            notes += one.remarks + _partial_figures(one)
        if differing := [one.runs[0].rows[at]["image_id"] for one, at in self.most_different()]:
            notes.append(f"The methods differ most on {some(differing, MOST_DIFFERENT)}.")
        return notes

    def _details(self, one: DataSet, run: Compared) -> str:
        first, scores = one.runs[0], run.scores
        parts = [f"{HEADINGS[name]} {scores.estimate(name):.2f}" for name in WITH_INTERVALS]
        if run is not first:
            gain = scores.estimate("jaccard", None, first.scores)
            parts.append(f"Jaccard {gain:+.2f} against {self.names[first.out]}, paired")
        further = _further(one, run, np.arange(len(run.rows)))
        parts += [
            f"{heading} {value:.2f}" for heading, value in further.items() if value is not None
        ]
        parts += [f"{failed:,} failed and count as 0" for failed in [scores.failed.sum()] if failed]
        return " ".join([f"{'; '.join(parts)}.", *run.about.caveats])

    def most_different(self) -> list[tuple[DataSet, int]]:
        """Find the images with the widest range of Jaccards, each with its set."""
        ranges = []
        for number, one in enumerate(self.sets):
            jaccards = [run.scores.values[:, METRICS.index("jaccard")] for run in one.runs]
            ranges += [
                (-width, number, at) for at, width in enumerate(np.ptp(jaccards, axis=0)) if width
            ]
        return [(self.sets[number], at) for _, number, at in sorted(ranges)[:MOST_DIFFERENT]]


def row_names(
    outs: Sequence[Path], sets: list[DataSet], given: Sequence[str] = ()
) -> dict[Path, str]:
    """Name each run's row by its method; or as `given`, for each run or for each row."""
    names = {out: name for one in sets for out, name in _distinct_names(one.runs)}
    rows = list(dict.fromkeys(names[out] for out in outs))
    if given and len(given) not in (len(outs), len(rows)):
        raise UsageError(
            f"--names has {len(given)} names, for the {len(rows)} rows {some(rows, 20)}"
        )
    if given:
        names = (
            dict(zip(outs, given, strict=True))
            if len(given) == len(outs)
            else {out: given[rows.index(names[out])] for out in outs}
        )
    if any(len({names[run.out] for run in one.runs}) < len(one.runs) for one in sets):
        raise UsageError("--names gives two runs of one data set the same name")
    return names


def _distinct_names(runs: list[Compared]) -> Iterator[tuple[Path, str]]:
    """Tell runs of one method apart by the settings in which they differ, or else by folder."""
    names = {}
    for run in runs:
        name, _, changes = run.about.method
        alike = [other.about.method.changes for other in runs if other.about.method.name == name]
        own = (
            key for key, value in changes.items() if any(other.get(key) != value for other in alike)
        )
        names[run.out] = ", ".join([name, *(_in_words(key, changes[key]) for key in own)])
    uses, folders = Counter(names.values()), Counter(out.name for out in names)
    for out, name in names.items():
        yield (
            out,
            name if uses[name] == 1 else f"{name}, {out.name if folders[out.name] == 1 else out}",
        )


def _in_words(setting: str, value: object) -> str:
    name = setting.replace("_", " ")
    if isinstance(value, bool):
        return f"{'with' if value else 'without'} {name}"
    return f"{name} {' '.join(map(str, value)) if isinstance(value, list) else value}"


def _figures(one: DataSet, run: Compared, places: np.ndarray) -> Figures:
    scores, first = run.scores, one.runs[0].scores
    means = scores.values[scores.scored(places)].mean(axis=0)
    figures: Figures = dict(zip(ABBREVIATIONS, 100 * means, strict=True))
    estimates: dict[str, Estimate | None] = {
        _SHORT[name]: scores.estimate(name, places) for name in WITH_INTERVALS
    }
    estimates["JA difference"] = (
        scores.estimate("jaccard", places, first) if scores is not first else None
    )
    for heading, estimate in estimates.items():
        for ending, value in zip(("", " low", " high"), estimate or (None,) * 3, strict=True):
            figures.setdefault(heading + ending, None if value is None else 100 * value)
    return figures | _further(one, run, places)


def _further(one: DataSet, run: Compared, places: np.ndarray) -> Figures:
    """Compute the pooled figures and the distances, on the images that have them in every run."""

    def totals(key: str) -> Totals:
        known = (at for at in places if all(other.rows[at][key] is not None for other in one.runs))
        return Tally(StoredTable.of([run.rows[at] for at in known])).summary()

    pooled, measured = totals(COUNTS[0]), totals("hd95")
    figures: Figures = {
        f"Pooled {_SHORT[name]}": 100 * value for name, value in pooled.pooled.items()
    }
    return figures | {name.upper(): mean for name, mean in measured.distances.items()}


def _partial_figures(one: DataSet) -> list[str]:
    """Say which figures are not of all the images."""
    images = list(zip(*(run.rows for run in one.runs), strict=True))
    kinds = {COUNTS[0]: "Pooled figures are of the {:,} whose pixels every run counted."}
    kinds["hd95"] = "Distances are of the {:,} that have them in every run."
    known = {
        key: sum(all(row[key] is not None for row in rows) for rows in images) for key in kinds
    }
    return [note.format(known[key]) for key, note in kinds.items() if 0 < known[key] < len(images)]


def _is_agreement(one: DataSet) -> bool:
    return any(run.about.is_agreement for run in one.runs)


def _shown(value: float | None) -> str:
    return "" if value is None else f"{value:.2f}"
