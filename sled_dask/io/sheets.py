"""Read tables as spreadsheets save them, finding separator, header and rows; and write CSV."""

import csv
import functools
import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sled_dask._util.errors import ImageError, UsageError
from sled_dask._util.messages import as_text, printable
from sled_dask.io.containers.base import MOST_BYTES
from sled_dask.io.location import Location
from sled_dask.io.names import fold, is_picture_name, is_workbook_name
from sled_dask.io.text import TextFile

#: How far down the header may be.
HEAD = 50
JSON_LINES = (".jsonl", ".ndjson")
_END = "\0"
#: A comment, or Markdown's fence or rule. Excel's `#N/A` is a value.
_REMARK = re.compile(r"#(\s|#|$)|```|~~~")
_RULE = re.compile(r"(:?-{3,}:?)?")
#: What spreadsheets, R, pandas and people put in a cell that has no value.
_NO_VALUE = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?", "unknown")
NumberedLine = tuple[int, list[str]]
SEPARATORS = list(",;\t|")
#: The separator is told from so many characters.
SAMPLE = 20_000


class Page(NamedTuple):
    """A text file or a workbook's sheet, cut into cells."""

    name: str  #: for messages
    lines: Callable[[], Iterator[NumberedLine]]  #: those that are not blank, read anew each time
    separator: str = ""
    notes: Sequence[str] = ()


class Sheet(NamedTuple):
    page: Page
    header: list[str]
    header_line: int

    @property
    def name(self) -> str:
        return self.page.name

    def rows(self) -> Iterator[NumberedLine]:
        """Yield the lines under the header, with a cell for each heading."""
        width = len(self.header)
        for line, cells in self.page.lines():
            if line <= self.header_line or cells == self.header or _is_remark(cells):
                continue
            if _has_open_quote(cells, self.page.separator):
                raise UsageError(f"{self.name}, line {line}: a quote is never closed")
            if any(cells[width:]):
                raise UsageError(
                    f"{self.name}, line {line}: more cells than headings; put quotes around a "
                    "value with a separator in it"
                )
            yield line, cells if len(cells) == width else (cells + [""] * width)[:width]

    def columns(self) -> dict[str, int]:
        """Map each heading to its column. A repeated one gets its column's number appended."""
        columns: dict[str, int] = {}
        for column, heading in enumerate(self.header):
            if heading:
                columns[f"{heading}_{column + 1}" if heading in columns else heading] = column
        return columns


def pages_of(table: Location) -> list[Page]:
    """List a workbook's visible sheets, or the one page of a text file."""
    if is_workbook_name(table.name):
        return _workbook_pages(table)
    if fold(table.name).endswith(JSON_LINES):
        return [Page(str(table), functools.partial(_filled, _json_rows(table)))]
    import clevercsv

    csv.field_size_limit(MOST_BYTES)
    text = TextFile.at(table)
    head = "".join(itertools.islice(text.lines(), 2 * HEAD))[:SAMPLE]
    dialect = clevercsv.Detector().detect(head, SEPARATORS, method="consistency")
    separator = (dialect and dialect.delimiter) or ","
    return [Page(str(table), functools.partial(_lines, text, separator), separator, text.notes())]


def read_sheet(
    page: Page, marks_header: Callable[[str], bool], marks_row: Callable[[str], bool]
) -> Sheet | None:
    """Find the header: the widest line with a `marks_header` cell, above any `marks_row`."""
    sheets = []
    # Excel's "sep=;" line, titles and comments all lie above the header.
    for order, (line, cells) in enumerate(itertools.islice(page.lines(), HEAD)):
        if order and len(cells) > 1 and any(map(marks_row, cells)):
            break
        if any(map(marks_header, cells)):
            sheets.append(Sheet(page, cells, line))
    # pandas leaves its index column without a heading.
    return max(sheets, key=lambda sheet: sum(map(bool, sheet.header[1:])), default=None)


def has_value(cell: str) -> bool:
    return fold(cell) not in _NO_VALUE


def heading_key(heading: str) -> str:
    return re.sub(r"[\s_-]+", "_", fold(heading).lstrip("# "))


def write_csv(path: Path, rows: Iterable[Iterable[object]], for_excel: bool = True) -> None:
    """Write a header and its rows, in which no text is a formula."""
    with path.open("w", encoding="utf-8-sig" if for_excel else "utf-8", newline="") as text:
        writer = csv.writer(text)
        for cells in rows:
            writer.writerow(as_text(cell) if isinstance(cell, str) else cell for cell in cells)


def _json_rows(table: Location) -> list[list[str]]:
    """Read JSON Lines, as Hugging Face's image folders have them: the keys, and then the rows."""
    records = []
    for number, line in enumerate(TextFile.at(table).lines(), 1):
        try:
            records += [dict(json.loads(line).items())] if line.strip() else []
        except (ValueError, AttributeError, RecursionError) as error:
            raise UsageError(f"{table}, line {number}: it is no JSON object") from error
    keys = list({key: None for record in records for key in record})
    return [keys, *([_json_text(record.get(key)) for key in keys] for record in records)]


def _json_text(value: object) -> str:
    if value is None or isinstance(value, str):
        return printable(value or "").strip()
    return json.dumps(value, ensure_ascii=False)


def _filled(rows: list[list[str]]) -> Iterator[NumberedLine]:
    return ((line, cells) for line, cells in enumerate(rows, 1) if any(cells))


def _lines(text: TextFile, separator: str) -> Iterator[NumberedLine]:
    """Yield numbered rows of cells. One whose quote is never closed holds `_END`."""
    lines = itertools.chain(text.lines(), [_END])
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    for raw in reader:
        cells = list(map(str.strip, raw))
        if raw != [_END] and any(cells):
            yield line, cells
        line = reader.line_num + 1


def _has_open_quote(cells: list[str], separator: str) -> bool:
    """Tell whether a quote was left open."""
    # If a later stray quote closes it, the rows in between show by their file names.
    if _END in cells[-1]:
        return True
    if not separator or "\n" not in "".join(cells):
        return False
    for column, cell in enumerate(cells):
        for swallowed in cell.split("\n")[1:]:
            others = swallowed.split(separator)
            has_file = (
                all(map(is_picture_name, pair)) for pair in zip(cells, others, strict=False)
            )
            if len(others) > column and any(has_file):
                return True
    return False


def _is_remark(cells: list[str]) -> bool:
    is_comment = _REMARK.match(cells[0]) or (cells[0].startswith("#") and len(cells) == 1)
    if is_comment:
        return not any(map(is_picture_name, cells))
    return all(map(_RULE.fullmatch, cells))


def _workbook_pages(table: Location) -> list[Page]:
    from python_calamine import CalamineError, SheetVisibleEnum, load_workbook

    try:
        with table.open() as file:
            book = load_workbook(file)
        shown = (
            one.name for one in book.sheets_metadata if one.visible == SheetVisibleEnum.Visible
        )
        merged = not fold(table.name).endswith(".ods")  # Calamine reads none there.
        sheets = {title: _sheet_rows(book, title, merged) for title in shown}
    except (CalamineError, OSError, ImageError) as error:
        raise UsageError(
            f"{table}: the workbook is damaged, locked or too large ({error}); "
            "save its sheet as CSV"
        ) from error
    return [
        Page(f"{table}, sheet {title!r}", functools.partial(_filled, rows))
        for title, rows in sheets.items()
    ]


def _sheet_rows(book: Any, title: str, with_merged: bool) -> list[list[str]]:
    """Read a sheet as text. A cell that is merged downwards counts for all its rows."""
    sheet = book.get_sheet_by_name(title, load_merged_cells=with_merged)
    rows = [list(map(_cell_text, row)) for row in sheet.to_python(skip_empty_area=False)]
    for (top, left), (bottom, _) in sheet.merged_cell_ranges if with_merged else ():
        for row in rows[top + 1 : bottom + 1]:
            if any(row) and left < len(row):
                row[left] = rows[top][left]
    return rows


def _cell_text(cell: object) -> str:
    """Format a cell as the spreadsheet shows it: 7, not 7.0."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()
