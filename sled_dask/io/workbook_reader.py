"""A program that turns the workbook on its standard input into JSON.

One stray cell far down a sheet makes the library ask for all the memory there is, and abort. So
it gets a process of its own, with a limit.
"""

import io
import json
import resource
import sys
from contextlib import suppress
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

MOST_BYTES = 2 * 10**9


def _text(cell: object) -> str:
    """Format a cell as the spreadsheet shows it: 7, not 7.0."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def _sheets(content: bytes) -> dict[str, list[list[str]]]:
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = {}
    for about in book.sheets_metadata:
        if about.visible == SheetVisibleEnum.Visible:
            sheet = book.get_sheet_by_name(about.name)
            rows = [list(map(_text, row)) for row in sheet.to_python(skip_empty_area=False)]
            _fill_merged(rows, sheet.merged_cell_ranges or [])
            sheets[about.name] = rows
    return sheets


def _fill_merged(rows: list[list[str]], ranges: list[Any]) -> None:
    """Give a cell that is merged downwards to all its rows. One merged across is a title."""
    for (top, left), (bottom, _) in ranges:
        for row in rows[top + 1 : bottom + 1]:
            if any(row) and left < len(row):
                row[left] = rows[top][left]


if __name__ == "__main__":
    with suppress(ValueError, OSError):  # macOS has no such limit.
        resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    try:
        json.dump(_sheets(sys.stdin.buffer.read()), sys.stdout)
    except CalamineError as error:
        json.dump(str(error), sys.stdout)
