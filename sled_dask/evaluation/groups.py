"""A run's figures for each value of a column, such as the diagnosis."""

from collections import defaultdict
from collections.abc import Collection, Iterable

from sled_dask.errors import UsageError
from sled_dask.evaluation.metrics import ABBREVIATIONS
from sled_dask.evaluation.summary import Tally
from sled_dask.evaluation.tables import Table
from sled_dask.method.settings import suggestion
from sled_dask.outputs.table import COLUMNS, Row

#: A column with more values is a measurement or an id, not a grouping.
MOST_SHOWN = 60


def check_column(by: str, columns: Collection[str]) -> None:
    if by not in columns:
        own = [name for name in columns if name not in COLUMNS]
        hint = f"; the metadata has {', '.join(own)}" if own else "; --metadata joins a table"
        raise UsageError(f"--by {by}: there is no such column{suggestion(by, columns) or hint}")


def group_of(row: Row, by: str) -> str:
    return "(none)" if row.get(by) is None else str(row[by])


def group_table(rows: Iterable[Row], by: str) -> Table:
    groups: dict[str, Tally] = defaultdict(Tally)
    for row in rows:
        groups[group_of(row, by)].count(row, 1)
    largest = sorted(groups, key=lambda name: -groups[name].ok)[:MOST_SHOWN]
    scored = any(tally.with_truth for tally in groups.values())
    lines = []
    for name in sorted(largest):
        each = groups[name].summary()
        counts = (each.images, each.failed, each.needs_review, *[each.with_truth] * scored)
        means = [f"{100 * mean:.1f}" for mean in each.metrics.values()] or [""] * len(ABBREVIATIONS)
        lines.append([name, *(f"{count:,}" for count in counts), *means * scored])
    headings = [by, "Images", "Failed", "Flagged", *("With truth", *ABBREVIATIONS) * scored]
    cut = len(groups) > MOST_SHOWN
    return Table(headings, lines, f"The largest {MOST_SHOWN} of {len(groups):,} groups." * cut)
