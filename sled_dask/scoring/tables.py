"""Tables of figures as plain text, Markdown, CSV or LaTeX."""

import csv
import io
import re
from collections.abc import Iterable
from typing import NamedTuple

from sled_dask._util.messages import as_text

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
        head, *rows = (
            [re.sub(r"([\\`*_\[\]<>|&])", r"\\\1", name), *cells]
            for name, *cells in (self.headings, *self.rows)
        )
        return self._with_note((f"| {' | '.join(cells)} |" for cells in (head, rule, *rows)), "")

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
        notes = [f"{mark}{line}" for line in self.note.splitlines()]
        return "\n".join([*lines, *([""] if notes else []), *notes]) + "\n"


def formatted(tables: Iterable[TextTable], form: str = "text") -> str:
    return "\n".join(getattr(table, form)() for table in tables)
