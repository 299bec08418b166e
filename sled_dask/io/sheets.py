"""Read tables as spreadsheets save them, finding the separator, the header and the rows."""

import csv
import functools
import itertools
import json
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from sled_dask._util.errors import UsageError
from sled_dask._util.messages import printable
from sled_dask.io.location import Location
from sled_dask.io.names import fold, is_picture_name, is_workbook_name
from sled_dask.io.text import MOST_TEXT_BYTES, Lines, line_readings, read_bytes, readings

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
_READER = Path(__file__).with_name("workbook_reader.py")
MOST_SECONDS = 60


class Grid(NamedTuple):
    """One way to cut a file into cells."""

    lines: Callable[[], Iterator[NumberedLine]]  #: those that are not blank, read anew each time
    separator: str = ""


class Page(NamedTuple):
    """A workbook's sheet, or a text file in one encoding."""

    name: str  #: for messages
    grids: list[Grid]
    encoding: str = ""


class Sheet(NamedTuple):
    name: str
    grid: Grid
    header: list[str]
    header_line: int

    def rows(self) -> Iterator[NumberedLine]:
        """Yield the lines under the header, with a cell for each heading."""
        for line, cells in self.grid.lines():
            if line <= self.header_line or cells == self.header or _is_remark(cells):
                continue
            if _has_open_quote(cells, self.grid.separator):
                raise UsageError(f"{self.name}, line {line}: a quote is never closed")
            if any(cells[len(self.header) :]):
                raise UsageError(
                    f"{self.name}, line {line}: more cells than headings; put quotes around a "
                    "value with a separator in it"
                )
            yield line, (cells + [""] * len(self.header))[: len(self.header)]

    def columns(self) -> dict[str, int]:
        """Map each heading to its column. A repeated one gets its column's number appended."""
        columns: dict[str, int] = {}
        for column, heading in enumerate(self.header):
            if heading:
                columns[f"{heading}_{column + 1}" if heading in columns else heading] = column
        return columns


def pages_of(table: Location) -> list[Page]:
    """List a workbook's sheets, or a text file in each possible encoding, likeliest first."""
    if is_workbook_name(table.name):
        return [
            Page(f"{table}, sheet {title!r}", [Grid(functools.partial(_filled, rows))])
            for title, rows in read_workbook(table).items()
        ]
    if fold(table.name).endswith(JSON_LINES):
        return [Page(str(table), [Grid(functools.partial(_filled, _json_rows(table)))])]
    csv.field_size_limit(max(csv.field_size_limit(), MOST_TEXT_BYTES))
    return [
        Page(str(table), [Grid(functools.partial(_lines, text, s), s) for s in ",;\t|"], encoding)
        for encoding, text in line_readings(table).items()
    ]


def read_sheet(
    page: Page, marks_header: Callable[[str], bool], marks_row: Callable[[str], bool]
) -> Sheet | None:
    """Find the header: the widest line with a `marks_header` cell, above any `marks_row`."""
    sheets = []
    for grid in page.grids:
        # Excel's "sep=;" line, titles and comments all lie above the header.
        for order, (line, cells) in enumerate(itertools.islice(grid.lines(), HEAD)):
            if order and len(cells) > 1 and any(map(marks_row, cells)):
                break
            if any(map(marks_header, cells)):
                sheets.append(Sheet(page.name, grid, cells, line))
    # pandas leaves its index column without a heading.
    return max(sheets, key=lambda sheet: sum(map(bool, sheet.header[1:])), default=None)


def has_value(cell: str) -> bool:
    return fold(cell) not in _NO_VALUE


def heading_key(heading: str) -> str:
    return re.sub(r"[\s_-]+", "_", fold(heading).lstrip("# "))


def _json_rows(table: Location) -> list[list[str]]:
    """Read JSON Lines, as Hugging Face's image folders have them: the keys, and then the rows."""
    records = []
    for number, line in enumerate(next(iter(readings(table).values())).split("\n"), 1):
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


def _lines(text: Lines, separator: str) -> Iterator[NumberedLine]:
    """Yield numbered rows of cells. One whose quote is never closed holds `_END`."""
    lines = itertools.chain(text(), [_END])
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


def read_workbook(table: Location) -> dict[str, list[list[str]]]:
    """Read the rows of each visible sheet as text, in a separate process."""
    command = [sys.executable, "-P", str(_READER)]
    try:
        done = subprocess.run(
            command, input=read_bytes(table), capture_output=True, check=True, timeout=MOST_SECONDS
        )
    except subprocess.SubprocessError as error:
        raise UsageError(
            f"{table}: the workbook is damaged, or takes over 2 GB or {MOST_SECONDS} s to read; "
            "save its sheet as CSV"
        ) from error
    sheets: dict[str, list[list[str]]] | str = json.loads(done.stdout)
    if isinstance(sheets, str):
        raise UsageError(
            f"{table}: the workbook is damaged, locked or too large ({sheets}); "
            "save its sheet as CSV"
        )
    return sheets
