"""Reading tables about the images, such as diagnoses. Only the rows about ours are kept."""

import itertools
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from sled_dask._util.errors import ImageError, UsageError
from sled_dask.io.location import Location
from sled_dask.io.names import IMAGE_SUFFIXES, fold, is_picture_name, is_workbook_name
from sled_dask.io.sheets import Page, heading_key, pages_of, read_sheet
from sled_dask.io.text import code_page_note

#: The headings of the id column in the tables of ISIC, HAM10000 and MILK10k.
OFFICIAL_IDS = ("isic_id", "image_id", "image_name", "image", "lesion_id")
_IMAGE_HEADING = re.compile(
    r"isic_?id|(.*_)?((image|img|photo|picture|file)s?_?(id|name|path|file|no|number)?|path)"
)
_ID_HEADING = re.compile(r"(.*_)?(id|name|case|lesion|patient|subject)s?")
_FILE_IN_TEXT = re.compile(
    rf"({'|'.join(map(re.escape, IMAGE_SUFFIXES))})\s*($|[,;\t|\"])", re.IGNORECASE | re.MULTILINE
)
#: So many rows about other images are kept too: they show how the table names things.
MOST_OTHERS = 200
BATCH = 2000


class Table(NamedTuple):
    name: str  #: for messages
    headings: list[str]
    rows: list[list[str]]
    notes: list[str]


def read_table(table: Location, is_ours: Callable[[str], bool]) -> Table:
    """Of a workbook, the first sheet with a cell that `is_ours`."""
    if fold(table.name).endswith(".parquet"):
        return _read_parquet(table, is_ours)
    pages = pages_of(table)
    tables = filter(None, (_read_page(page, is_ours) for page in pages))
    first = next(tables, None)
    if first is None:
        raise UsageError(f"{table}: has no row of headings")
    ours = (one for one in itertools.chain([first], tables) if _is_about_ours(one, is_ours))
    chosen = next(ours, first)
    if is_workbook_name(table.name) and (other := next(ours, None)):
        chosen.notes.append(f"Only one sheet is joined, though {other.name} names images too.")
    return chosen


def is_official(table: Location) -> bool:
    """Whether its first lines are those of a public set's table: ids, and no files."""
    try:
        with table.open() as file:
            head = file.read(8192).decode("latin-1").replace("\0", "").lower()
    except (OSError, ImageError):
        return False
    header, _, rest = head.partition("\n")
    return (
        bool(set(re.findall(r"[a-z_]+", header)) & set(OFFICIAL_IDS))
        and bool(re.search(r"isic_|\bil_\d{7}", rest))
        and not _FILE_IN_TEXT.search(rest)
    )


def is_image_heading(heading: str) -> bool:
    return bool(_IMAGE_HEADING.fullmatch(heading_key(heading)))


def is_id_heading(heading: str) -> bool:
    """Of a column that names something, which need not be the image."""
    return bool(_ID_HEADING.fullmatch(heading_key(heading))) or is_image_heading(heading)


def _is_about_ours(table: Table, is_ours: Callable[[str], bool]) -> bool:
    return any(is_ours(cell) for row in table.rows for cell in row)


def _read_page(page: Page, is_ours: Callable[[str], bool]) -> Table | None:
    def marks_row(cell: str) -> bool:
        return is_picture_name(cell) or is_ours(cell)

    widest = read_sheet(page, bool, marks_row)
    if widest is None:
        return None
    # A title may be as wide as the header. A row's value may be a heading's word, such as "case".
    headed = read_sheet(page, lambda cell: is_image_heading(cell) or fold(cell) == "id", marks_row)
    is_title = headed and sum(map(bool, headed.header)) == 1 < sum(map(bool, widest.header))
    sheet = headed if headed and not is_title else widest
    columns = sheet.columns()
    rows = ([cells[at] for at in columns.values()] for _, cells in sheet.rows())
    notes = code_page_note(page.name, page.encoding)
    return Table(page.name, list(columns), list(_kept(rows, is_ours)), notes)


def _kept(rows: Iterable[list[str]], is_ours: Callable[[str], bool]) -> Iterator[list[str]]:
    """The table may be of a whole archive."""
    for number, row in enumerate(rows):
        if number < MOST_OTHERS or any(map(is_ours, row)):
            yield list(map(sys.intern, row))


def _read_parquet(table: Location, is_ours: Callable[[str], bool]) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with table.open() as file:
            content = pq.ParquetFile(file, buffer_size=1 << 16)
            batches = content.iter_batches(BATCH, use_threads=False)
            rows = (
                ["" if cell is None else str(cell) for cell in row]
                for batch in batches
                for row in zip(*(column.to_pylist() for column in batch.columns), strict=True)
            )
            return Table(str(table), content.schema_arrow.names, list(_kept(rows, is_ours)), [])
    except (OSError, ImageError, pa.ArrowException) as error:
        raise UsageError(f"{table}: cannot be read as Parquet: {error}") from error
