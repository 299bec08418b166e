"""Group a table's rows by a column, such as the diagnosis, and give each group's figures."""

import math
import sys
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sled_dask._util.errors import UsageError
from sled_dask._util.messages import counted, some, suggestion
from sled_dask.io.names import fold
from sled_dask.io.sheets import has_value
from sled_dask.scoring.intervals import METHOD, WIDENED, Estimate, estimate_of
from sled_dask.scoring.metrics import HEADINGS
from sled_dask.scoring.summary import States
from sled_dask.scoring.tables import TextTable, formatted
from sled_dask.store.rows import COLUMNS, METRICS, as_numbers
from sled_dask.store.table import StoredTable

#: A column with more values is a measurement or an id, not a grouping.
MOST_SHOWN = 60
#: A numeric column with more values is binned, into at most so many bins.
MOST_NUMBERS = 20
MOST_BINS = 10
#: Resampling fewer patients gives intervals that are far too narrow.
LEAST_UNITS = 10
NO_GROUP = "(none)"
WITH_INTERVALS = ("dice", "jaccard")
OTHER_METRICS = tuple(name for name in METRICS if name not in WITH_INTERVALS)


def column_named(name: str, theirs: Collection[str], flag: str = "--by") -> str:
    """Find the column that the user means: ours, or one of `theirs`.

    Letter case counts only where it tells two columns apart.
    """
    names = [*COLUMNS, *theirs]
    alike = [name] if name in names else [one for one in names if fold(one) == fold(name)]
    if len(alike) != 1:
        known = f"; the metadata has {some(theirs, 30)}" if theirs else "; --metadata adds some"
        raise UsageError(
            f"{flag} {name}: there is no such column{suggestion(name, theirs) or known}"
        )
    return alike[0]


def group_name(cell: Any) -> str:
    """Put a cell on one line, as a table needs it."""
    return NO_GROUP if cell is None else " ".join(str(cell).split())


def units_of(cells: Iterable[str]) -> list[str]:
    """Name what is resampled whole. An image without a patient is a unit by itself."""
    return [
        f"={fold(cell)}" if cell != NO_GROUP and has_value(cell) else str(place)
        for place, cell in enumerate(cells)
    ]


def _in_words(units: set[str], group: str) -> str:
    named = sum(unit.startswith("=") for unit in units)
    words = f"{counted(named, 'value')} of {group}"
    if lacking := len(units) - named:
        words += f" and {counted(lacking, 'image')} without one"
    return words + ", which is too few to trust them" * (len(units) < LEAST_UNITS)


def grouped(cells: Sequence[str], may_bin: bool = True) -> dict[str, np.ndarray]:
    """Find each group's places among `cells`, in the order to show. Many numbers are binned."""
    values = [cell if cell != NO_GROUP and has_value(cell) else None for cell in cells]
    numbers = as_numbers(values) or [None] * len(cells)
    known = sorted({number for number in numbers if number is not None})
    step = _bin_width(known[0], known[-1]) if may_bin and len(known) > MOST_NUMBERS else 0
    places = defaultdict(list)
    for place, (cell, number) in enumerate(zip(cells, numbers, strict=True)):
        if step and number is not None:
            number = math.floor(round(number / step, 9)) * step
            cell = f"{number:.10g} to <{number + step:.10g}"
        places[math.inf if number is None else number, cell].append(place)
    return {name: np.array(places[number, name]) for number, name in sorted(places)}


def _bin_width(low: float, high: float) -> float:
    power = 10.0 ** math.floor(math.log10((high - low) / MOST_BINS))
    return next(n * power for n in (1, 2, 5, 10, 20) if (high - low) / (n * power) <= MOST_BINS)


def largest(groups: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[str]]:
    """Keep the groups that a table has room for. Also return a note if any are cut."""
    shown = dict(Counter({name: len(at) for name, at in groups.items()}).most_common(MOST_SHOWN))
    note = f"The largest {MOST_SHOWN} of {len(groups):,} groups."
    kept = {name: at for name, at in groups.items() if name in shown}
    return kept, [note] if len(kept) < len(groups) else []


class Scores(NamedTuple):
    """What the figures need of each of a table's rows, which are too many to keep."""

    values: np.ndarray  #: of shape (images, `METRICS`); a failure counts as 0
    is_scored: np.ndarray
    failed: np.ndarray
    flagged: np.ndarray
    by: list[str]  #: each image's cell in that column, if one is given
    units: np.ndarray  #: what is resampled; empty for the images themselves
    resampled: str  #: that, in words

    @classmethod
    def of(cls, table: StoredTable, by: str | None = None, group: str | None = None) -> "Scores":
        def names_in(column: str | None, flag: str) -> list[str]:
            cells = table.cells(column_named(column, table.headings(), flag)) if column else ()
            return [sys.intern(group_name(cell)) for cell in cells]

        values = np.column_stack([one.fill_null(0) for one in table.columns(*METRICS).columns])
        failed, flagged, scored = States.of(table)
        groups = names_in(by, "--by")
        units = np.array(units_of(names_in(group, "--group")))
        resampled = _in_words(set(units[scored]), group) if group else "images"
        return cls(values, scored, failed, flagged, groups, units, resampled)

    def scored(self, places: np.ndarray | None = None) -> np.ndarray:
        return np.flatnonzero(self.is_scored) if places is None else places[self.is_scored[places]]

    def estimate(
        self, metric: str, places: np.ndarray | None = None, less: "Scores | None" = None
    ) -> Estimate:
        """Estimate a metric's mean over some images, or its difference from another run's."""
        at = self.scored(places)
        values = (self.values[at] - (less.values[at] if less else 0))[:, METRICS.index(metric)]
        return estimate_of(values, self.units[at] if len(self.units) else (), bool(less))

    def means(self, metrics: Sequence[str], places: np.ndarray, digits: int = 1) -> list[str]:
        means = self.values[self.scored(places)].mean(axis=0)
        return [f"{100 * means[METRICS.index(name)]:.{digits}f}" for name in metrics]

    @property
    def method(self) -> str:
        has_perfect = (self.values[:, METRICS.index("jaccard")] == 1).any()
        return METHOD.format(self.resampled) + WIDENED * bool(has_perfect)


def group_tables(scores: Scores, by: str) -> list[TextTable]:
    """Lay out each group's counts with Dice and Jaccard, and then its other means."""
    groups, notes = largest(grouped(scores.by))
    has_truth = bool(scores.is_scored.any())
    main = TextTable([by, "Images", "Failed", "Flagged"], [], "\n".join(notes))
    others = TextTable([by, *map(HEADINGS.__getitem__, OTHER_METRICS)], [])
    for name, at in groups.items():
        counts = (len(at), scores.failed[at].sum(), scores.flagged[at].sum())
        cells = [name, *(f"{count:,}" for count in counts)]
        if scored := len(scores.scored(at)):
            cells += [f"{scored:,}", *(f"{scores.estimate(one, at)}" for one in WITH_INTERVALS)]
            others.rows.append([name, *scores.means(OTHER_METRICS, at)])
        main.rows.append(cells if scored or not has_truth else [*cells, "0", "", ""])
    if not has_truth:
        return [main]
    main.headings.extend(["With truth", *map(HEADINGS.__getitem__, WITH_INTERVALS)])
    note = "\n".join([f"Means in percent. {scores.method}", *notes])
    return [main._replace(note=""), others._replace(note=note)]


def figures_by(out: Path, by: str) -> str:
    return formatted(group_tables(Scores.of(StoredTable(out), by), by))
