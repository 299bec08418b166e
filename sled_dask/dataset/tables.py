"""Read the user's tables about the images, such as diagnoses, as columns of text."""

import functools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq

from sled_dask._util.errors import ImageError, UsageError
from sled_dask.dataset.columns import BATCH, Columns
from sled_dask.io.location import Location
from sled_dask.io.names import fold, is_picture_name
from sled_dask.io.sheets import Page, Sheet, heading_key, pages_of, read_sheet
from sled_dask.io.words import PUBLIC_ID
from sled_dask.labels.reading import is_our_file

#: The file names of the tables of ISIC, HAM10000 and MILK10k.
_OFFICIAL = re.compile(
    r"(ham10000_|train-|test-)?metadata(\.csv|\.tab)?"
    r"|(isic|isbi|milk10k).*(groundtruth|metadata|supplement|lesiongroupings).*\.csv"
)
_IMAGE_HEADING = re.compile(
    r"isic_?id|(.*_)?((image|img|photo|picture|file)s?_?\d*_?(id|name|path|file|no|number)?|path)"
)
_ID_HEADING = re.compile(r"(.*_)?(id|name|case|lesion|patient|subject)s?")


@dataclass
class Table:
    name: str  #: for messages
    columns: Columns
    notes: Sequence[str] = ()

    @functools.cached_property
    def unpacked(self) -> list[pa.ChunkedArray]:
        """All its columns at once, for comparing rows."""
        return list(self.columns.values())


def is_official(table: Location) -> bool:
    return bool(_OFFICIAL.fullmatch(fold(table.name))) and not is_our_file(table)


def is_image_heading(heading: str) -> bool:
    return bool(_IMAGE_HEADING.fullmatch(heading_key(heading)))


def is_id_heading(heading: str) -> bool:
    """Tell whether a heading is of a column that names something, not only the image."""
    return bool(_ID_HEADING.fullmatch(heading_key(heading))) or is_image_heading(heading)


def read_table(file: Location, names_image: Callable[[str], bool]) -> Table:
    """Read a table. Of a workbook, take the first sheet that `names_image` in a cell."""
    if fold(file.name).endswith(".parquet"):
        return _read_parquet(file)
    sheets = [sheet for page in pages_of(file) if (sheet := _sheet_on(page, names_image))]
    if not sheets:
        raise UsageError(f"{file}: has no row of headings")
    ours = sheets[1:] and [
        sheet for sheet in sheets if any(any(map(names_image, row)) for _, row in sheet.rows())
    ]
    sheet = (ours or sheets)[0]
    notes = [f"Only one sheet is joined, though {one.name} names images too." for one in ours[1:2]]
    places = sheet.columns()
    rows: Iterable[list[str]] = (cells for _, cells in sheet.rows())
    if len(places) < len(sheet.header):
        rows = ([cells[at] for at in places.values()] for cells in rows)
    return Table(sheet.name, Columns.of(list(places), rows), [*sheet.page.notes, *notes])


def _sheet_on(page: Page, names_image: Callable[[str], bool]) -> Sheet | None:
    def marks_row(cell: str) -> bool:
        return is_picture_name(cell) or names_image(cell)

    widest = read_sheet(page, bool, marks_row)
    if widest is None:
        return None
    # A title may be as wide as the header. A row's value may be a heading's word, such as "case".
    headed = read_sheet(page, lambda cell: is_image_heading(cell) or fold(cell) == "id", marks_row)
    is_title = headed and sum(map(bool, headed.header)) == 1 < sum(map(bool, widest.header))
    if headed and not is_title:
        return headed
    names = (cell for cell in widest.header if cell and not cell.isdigit())
    if any(marks_row(cell) or PUBLIC_ID.fullmatch(cell) for cell in names):  # It has no headings.
        neutral = [f"column_{number + 1}" for number in range(len(widest.header))]
        return Sheet(page, neutral, widest.header_line - 1)
    return widest


def _read_parquet(table: Location) -> Table:
    try:
        with table.open() as file:
            content = pq.ParquetFile(file, buffer_size=1 << 16)
            rows = (
                [None if cell is None else str(cell) for cell in row]
                for batch in content.iter_batches(BATCH, use_threads=False)
                for row in zip(*(column.to_pylist() for column in batch.columns), strict=True)
            )
            return Table(str(table), Columns.of(content.schema_arrow.names, rows))
    except (OSError, ImageError, pa.ArrowException) as error:
        raise UsageError(f"{table}: cannot be read as Parquet: {error}") from error
