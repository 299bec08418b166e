"""Tables of figures as plain text, Markdown, CSV or LaTeX."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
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
    sets: Sequence[str] = ()  #: the headings that each span an equal share of the figures
    best: frozenset[tuple[int, int]] = frozenset()  #: the rows and columns of the cells to mark

    @property
    def _span(self) -> int:
        return (len(self.headings) - 1) // len(self.sets)

    def _marked(self, form: str, escaped: Callable[[str], str] = str) -> list[list[str]]:
        return [
            [
                form.format(cell) if (row, at) in self.best else escaped(cell)
                for at, cell in enumerate(cells)
            ]
            for row, cells in enumerate(self.rows)
        ]

    def text(self) -> str:
        lines = [self.headings, *self._marked("*{}")]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        above = " " * widths[0]
        for number, name in enumerate(self.sets):
            part = slice(1 + number * self._span, 1 + (number + 1) * self._span)
            widths[part.start] += max(len(name) - sum(widths[part]) - 2 * (self._span - 1), 0)
            above += "  " + name.rjust(sum(widths[part]) + 2 * (self._span - 1))
        padded = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
            for name, *cells in lines
        ]
        return self._with_note([above] * bool(self.sets) + padded, "")

    def markdown(self) -> str:
        def escaped(text: str) -> str:
            return re.sub(r"([\\`*_\[\]<>|&])", r"\\\1", text)

        head = list(self.headings)
        for number, name in enumerate(self.sets):
            head[1 + number * self._span] = f"{name}: {head[1 + number * self._span]}"
        rule = ["---"] + ["---:"] * (len(head) - 1)
        lines = list(map(escaped, head)), rule, *self._marked("**{}**", escaped)
        return self._with_note((f"| {' | '.join(cells)} |" for cells in lines), "")

    def csv(self) -> str:
        text = io.StringIO()
        rows = [[as_text(name), *cells] for name, *cells in self.rows]
        csv.writer(text, lineterminator="\n").writerows([map(as_text, self.headings), *rows])
        return text.getvalue()

    def latex(self) -> str:
        """Format the table as LaTeX, which needs the booktabs package."""

        def escaped(text: str) -> str:
            return text.translate(_LATEX)

        head, *body = (
            " & ".join(cells) + r" \\"
            for cells in (
                list(map(escaped, self.headings)),
                *self._marked(r"\textbf{{{}}}", escaped),
            )
        )
        lines = [rf"\begin{{tabular}}{{l{'r' * (len(self.headings) - 1)}}}", r"\toprule"]
        if self.sets:
            spans = (
                rf" & \multicolumn{{{self._span}}}{{c}}{{{escaped(name)}}}" for name in self.sets
            )
            starts = range(2, len(self.headings), self._span)
            lines.append("".join(spans) + r" \\")
            lines.append(" ".join(rf"\cmidrule(lr){{{at}-{at + self._span - 1}}}" for at in starts))
        return self._with_note(
            [*lines, head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"], "% "
        )

    def _with_note(self, lines: Iterable[str], mark: str) -> str:
        notes = [f"{mark}{line}" for line in self.note.splitlines()]
        return "\n".join([*lines, *([""] if notes else []), *notes]) + "\n"


def formatted(tables: Iterable[TextTable], form: str = "text") -> str:
    return "\n".join(getattr(table, form)() for table in tables)
