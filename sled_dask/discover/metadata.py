"""Read the user's tables about the images, such as diagnoses, and join them to a job."""

import itertools
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from sled_dask._util.errors import ImageError, UsageError
from sled_dask.discover.manifest import ListedImage
from sled_dask.discover.rows import (
    CELLS,
    IMAGES,
    ImageNames,
    Join,
    MetadataTable,
    is_id_heading,
    is_image_heading,
    key_of,
)
from sled_dask.io.location import Location
from sled_dask.io.names import IMAGE_SUFFIXES, fold, is_picture_name, is_workbook_name
from sled_dask.io.sheets import Page, heading_key, pages_of, read_sheet
from sled_dask.io.text import code_page_note

#: The headings of the id column in the tables of ISIC, HAM10000 and MILK10k.
OFFICIAL_IDS = ("isic_id", "image_id", "image_name", "image", "lesion_id")
_FILE_IN_TEXT = re.compile(
    rf"({'|'.join(map(re.escape, IMAGE_SUFFIXES))})\s*($|[,;\t|\"])", re.IGNORECASE | re.MULTILINE
)
#: So many rows about other images are kept too: they show how the table names things.
MOST_OTHERS = 200
BATCH = 2000


class JoinedTable(NamedTuple):
    table: MetadataTable  #: without its rows
    heading: str  #: of the column that it was joined by
    images: int
    lacking: list[str]  #: the ids of the images without a row


class Metadata:
    """Columns of text, with a cell for each of a job's images."""

    def __init__(self, ids: Sequence[str], photos: Sequence[Location]) -> None:
        self.ids = ids
        self.photos = photos
        self.columns: dict[str, list[str | None]] = defaultdict(lambda: [None] * len(ids))
        self.joins: dict[str, JoinedTable] = {}  #: by the table's location

    def put(self, index: int, headings: Iterable[str], cells: Iterable[str]) -> None:
        """Fill an image's empty cells. A cell that has a value keeps it."""
        for heading, cell in zip(headings, cells, strict=True):
            column = self.columns[heading]
            column[index] = column[index] or (sys.intern(cell) if cell else None)

    def join(self, asked: list[Location], nearby: list[Location], known: dict[str, str]) -> None:
        """Join the tables. One that just lies `nearby` is left out if it is about other images."""
        waiting = list(dict.fromkeys([*asked, *nearby]))
        images = ImageNames(self.ids, self.photos) if waiting else None
        while images and waiting:
            before = len(self.columns)
            for table in list(waiting):
                with suppress(*(() if table in asked else (UsageError,))):
                    if self._join(table, images, known, CELLS if table in asked else IMAGES):
                        waiting.remove(table)
            if len(self.columns) == before:  # Otherwise a new column may let another table join.
                break
        if unjoined := [table for table in waiting if table in asked]:
            raise UsageError(
                f"{unjoined[0]}: no column holds the images' ids or file names, such as "
                f"{self.ids[0]!r}; if one does, head it 'image'"
            )

    def _join(
        self, location: Location, images: ImageNames, known: dict[str, str], least: int
    ) -> bool:
        links = {heading_key(name): cells for name, cells in self.columns.items()}
        links = {heading: cells for heading, cells in links.items() if is_id_heading(heading)}
        keys = images.keys | {key_of(cell) for cells in links.values() for cell in cells if cell}
        table = read_metadata(location, lambda cell: key_of(cell) in keys)
        heading = known.get(str(location))
        join = (
            images.join(table, heading, IMAGES)
            or _join_through(table, links)
            or images.join(table, heading, least)
        )
        if not join:
            return False
        if join.doubles:
            raise UsageError(
                f"{table.name}: {join.doubles[0]!r} has two rows that differ; keep one"
            )
        self._add(table, join)
        lacking = [name for index, name in enumerate(self.ids) if index not in join.rows]
        by = table.headings[join.column]
        self.joins[str(location)] = JoinedTable(
            table._replace(rows=[]), by, len(join.rows), lacking
        )
        return True

    def _add(self, table: MetadataTable, join: Join) -> None:
        at = join.column
        headings = table.headings[:at] + table.headings[at + 1 :]
        for heading in headings:
            self.columns.setdefault(heading, [None] * len(self.ids))
        for index, row in join.rows.items():
            self.put(index, headings, row[:at] + row[at + 1 :])


def joined_metadata(
    ids: list[str],
    entries: list[ListedImage],
    asked: Sequence[Path],
    nearby: list[Location],
    known: dict[str, str],
) -> Metadata:
    """Collect the entries' own cells, the `asked` tables, and the official ones `nearby`."""
    metadata = Metadata(ids, [entry.image for entry in entries])
    for index, entry in enumerate(entries):
        metadata.put(index, entry.headings, entry.cells)
    official = list(filter(is_official, nearby))
    metadata.join([Location(str(path.absolute())) for path in asked], official, known)
    return metadata


def _join_through(table: MetadataTable, links: dict[str, list[str | None]]) -> Join | None:
    """Join by a column that another table has given, such as the lesion's id."""
    if any(map(is_image_heading, table.headings)):
        return None  # It is about images, and not about ours.
    joins = (
        _by_cells(table, column, links[heading_key(heading)])
        for column, heading in enumerate(table.headings)
        if heading_key(heading) in links
    )
    return min((join for join in joins if join.rows), key=lambda j: len(j.doubles), default=None)


def _by_cells(table: MetadataTable, column: int, cells: list[str | None]) -> Join:
    rows: dict[str, list[str]] = {}
    doubles = set()
    for row in table.rows:
        if rows.setdefault(row[column], row) != row:
            doubles.add(row[column])
    found = {index: rows[cell] for index, cell in enumerate(cells) if cell and cell in rows}
    return Join(column, found, sorted(doubles.intersection(cells)))


def read_metadata(table: Location, is_ours: Callable[[str], bool]) -> MetadataTable:
    """Read a table. Of a workbook, take the first sheet with a cell that `is_ours`."""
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
    """Tell whether a table begins as a public set's does: with ids, and no file names."""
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


def _is_about_ours(table: MetadataTable, is_ours: Callable[[str], bool]) -> bool:
    return any(is_ours(cell) for row in table.rows for cell in row)


def _read_page(page: Page, is_ours: Callable[[str], bool]) -> MetadataTable | None:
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
    return MetadataTable(page.name, list(columns), list(_kept(rows, is_ours)), notes)


def _kept(rows: Iterable[list[str]], is_ours: Callable[[str], bool]) -> Iterator[list[str]]:
    """Yield the first rows and those about our images. The table may be of a whole archive."""
    for number, row in enumerate(rows):
        if number < MOST_OTHERS or any(map(is_ours, row)):
            yield list(map(sys.intern, row))


def _read_parquet(table: Location, is_ours: Callable[[str], bool]) -> MetadataTable:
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
            return MetadataTable(
                str(table), content.schema_arrow.names, list(_kept(rows, is_ours)), []
            )
    except (OSError, ImageError, pa.ArrowException) as error:
        raise UsageError(f"{table}: cannot be read as Parquet: {error}") from error
