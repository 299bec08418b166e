"""A run's figures for each value of a column, such as the diagnosis."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

from sled_dask._util.errors import UsageError
from sled_dask._util.messages import suggestion
from sled_dask.evaluation.metrics import ABBREVIATIONS
from sled_dask.evaluation.summary import Tally
from sled_dask.evaluation.tables import Table
from sled_dask.io.names import fold
from sled_dask.outputs.columns import COLUMNS, names_of
from sled_dask.outputs.table import Row

#: A column with more values is a measurement or an id, not a grouping.
MOST_SHOWN = 60
NO_GROUP = "(none)"


def column_named(by: str, columns: Collection[str]) -> str:
    """Its key among a row's `columns`. Letter case counts only where it tells two apart."""
    keys = {name: key for key, name in names_of(columns).items()}
    alike = [by] if by in keys else [name for name in keys if fold(name) == fold(by)]
    if len(alike) != 1:
        own = [name for name, key in keys.items() if key not in COLUMNS]
        hint = f"; the metadata has {', '.join(own)}" if own else "; sled run --metadata adds some"
        raise UsageError(f"--by {by}: there is no such column{suggestion(by, keys) or hint}")
    return keys[alike[0]]


def groups_of(rows: Iterable[Row], by: str) -> Iterator[tuple[Row, str]]:
    """Each row with its group's name, which is on one line, as a table needs it."""
    key = None
    for row in rows:
        key = key or column_named(by, row)
        yield row, NO_GROUP if row[key] is None else " ".join(str(row[key]).split())


def group_table(rows: Iterable[Row], by: str) -> Table:
    groups: dict[str, Tally] = defaultdict(Tally)
    for row, group in groups_of(rows, by):
        groups[group].count(row, 1)
    largest = sorted(groups, key=lambda name: -groups[name].ok)[:MOST_SHOWN]
    scored = any(tally.with_truth for tally in groups.values())
    lines = []
    for name in sorted(largest):
        each = groups[name].summary()
        counts = (each.images, each.failed, each.needs_review, *[each.with_truth] * scored)
        means = [f"{100 * mean:.1f}" for mean in each.metrics.values()] or [""] * len(ABBREVIATIONS)
        lines.append([name, *(f"{count:,}" for count in counts), *means * scored])
    headings = [by, "Images", "Failed", "Flagged", *("With truth", *ABBREVIATIONS) * scored]
    return Table(headings, lines, cut_note(len(groups)))


def cut_note(groups: int) -> str:
    return f"The largest {MOST_SHOWN} of {groups:,} groups." if groups > MOST_SHOWN else ""
