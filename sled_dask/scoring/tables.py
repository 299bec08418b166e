"""Tables of figures, such as a run's by diagnosis, as plain text, Markdown, CSV or LaTeX."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, NamedTuple

from sled_dask._util.errors import UsageError
from sled_dask._util.messages import as_text, suggestion
from sled_dask.io.names import fold
from sled_dask.results.table import COLUMNS, METADATA, Row, our_names
from sled_dask.scoring.metrics import ABBREVIATIONS
from sled_dask.scoring.summary import Tally

_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {
        "[": "{[}",
        "]": "{]}",
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
    }
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)
#: A column with more values is a measurement or an id, not a grouping.
MOST_SHOWN = 60
NO_GROUP = "(none)"


class TextTable(NamedTuple):
    headings: list[str]
    rows: list[list[str]]  #: the first cell is a name; the others are figures
    note: str = ""

    def text(self) -> str:
        lines = [self.headings, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        padded = (
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
            for name, *cells in lines
        )
        return self._with_note(padded, "")

    def markdown(self) -> str:
        rule = ["---"] + ["---:"] * (len(self.headings) - 1)
        rows = [[re.sub(r"([\\`*_\[\]<>|&])", r"\\\1", name), *cells] for name, *cells in self.rows]
        return self._with_note(
            (f"| {' | '.join(cells)} |" for cells in (self.headings, rule, *rows)), ""
        )

    def csv(self) -> str:
        text = io.StringIO()
        rows = [[as_text(name), *cells] for name, *cells in self.rows]
        csv.writer(text, lineterminator="\n").writerows([self.headings, *rows])
        return text.getvalue()

    def latex(self) -> str:
        """Format the table as LaTeX, which needs the booktabs package."""
        head, *body = (
            " & ".join(cell.translate(_LATEX) for cell in cells) + r" \\"
            for cells in (self.headings, *self.rows)
        )
        begin = rf"\begin{{tabular}}{{l{'r' * (len(self.headings) - 1)}}}"
        return self._with_note(
            [begin, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"], "% "
        )

    def _with_note(self, lines: Iterable[str], mark: str) -> str:
        return "\n".join(lines) + (f"\n\n{mark}{self.note}\n" if self.note else "\n")


def column_named(by: str, theirs: Collection[str]) -> Callable[[Row], Any]:
    """Return a getter for a row's cell in the column `by`: ours, or one of the user's, `theirs`.

    Letter case counts only where it tells two columns apart.
    """
    keys = {name: key for key, name in our_names(COLUMNS, theirs).items()}
    names = [*keys, *theirs]
    alike = [by] if by in names else [name for name in names if fold(name) == fold(by)]
    if len(alike) != 1:
        hint = (
            f"the metadata has {', '.join(theirs)}" if theirs else "sled run --metadata adds some"
        )
        raise UsageError(
            f"--by {by}: there is no such column{suggestion(by, names) or '; ' + hint}"
        )
    (name,) = alike
    return lambda row: row[keys[name]] if name in keys else row[METADATA][name]


def groups_of(rows: Iterable[Row], by: str) -> Iterator[tuple[Row, str]]:
    """Yield each row with its group's name, which is on one line, as a table needs it."""
    cell_in = None
    for row in rows:
        cell_in = cell_in or column_named(by, row[METADATA])
        cell = cell_in(row)
        yield row, NO_GROUP if cell is None else " ".join(str(cell).split())


def group_table(rows: Iterable[Row], by: str) -> TextTable:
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
    return TextTable(headings, lines, cut_note(len(groups)))


def cut_note(groups: int) -> str:
    return f"The largest {MOST_SHOWN} of {groups:,} groups." if groups > MOST_SHOWN else ""
