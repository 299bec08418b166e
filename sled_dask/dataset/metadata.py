"""Read the user's tables about the images, such as diagnoses, and join them to a job."""

import array
import itertools
import operator
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from sled_dask._util.errors import ImageError, UsageError
from sled_dask._util.spool import Spool
from sled_dask.dataset.manifest import ListedImage
from sled_dask.dataset.rows import (
    CELLS,
    IMAGES,
    ImageNames,
    Join,
    MetadataTable,
    is_id_heading,
    is_image_heading,
    key_of,
)
from sled_dask.io.containers import container
from sled_dask.io.location import SEPARATOR, Location
from sled_dask.io.names import IMAGE_SUFFIXES, fold, is_picture_name, is_workbook_name
from sled_dask.io.sheets import Page, heading_key, pages_of, read_sheet

#: The headings of the id column in the tables of ISIC, HAM10000 and MILK10k.
OFFICIAL_IDS = ("isic_id", "image_id", "image_name", "image", "lesion_id")
_FILE_IN_TEXT = re.compile(
    rf"({'|'.join(map(re.escape, IMAGE_SUFFIXES))})\s*($|[,;\t|\"])", re.IGNORECASE | re.MULTILINE
)
#: So many rows about other images are kept too: they show how the table names things.
MOST_OTHERS = 200
#: In a column of names, a value recurs no more often than this.
MOST_REPEATS = 10
#: So many wide rows stay in the processor's cache.
BATCH = 200
_FRACTION = re.compile(r"-?\d*\.\d*[1-9]\d*([eE][-+]?\d+)?")
#: Gives an image's cells, with their headings, by its index.
Source = Callable[[int], Iterable[tuple[str, str | None]]]


class JoinedTable(NamedTuple):
    name: str
    notes: list[str]
    heading: str  #: of the column that it was joined by
    images: int
    lacking: list[str]  #: the ids of the images without a row


class Metadata(Mapping[str, list[str | None]]):
    """Columns of text, with a cell for each of a job's images. A table's rows stay on the disk."""

    def __init__(self, ids: Sequence[str], photos: Sequence[Location]) -> None:
        self.ids = ids
        self.photos = photos
        self.headings: dict[str, None] = {}
        self.sources: list[Source] = []
        self.at_hand: dict[str, list[str | None]] = {}  #: columns of ids, to join further tables by
        self.joins: dict[str, JoinedTable] = {}  #: by the table's location

    def __iter__(self) -> Iterator[str]:
        return iter(self.headings)

    def __len__(self) -> int:
        return len(self.headings)

    def __getitem__(self, heading: str) -> list[str | None]:
        if heading in self.at_hand:
            return self.at_hand[heading][: len(self.ids)]
        return [self.row(index)[heading] for index in range(len(self.ids))]

    def row(self, index: int) -> dict[str, str | None]:
        """Collect an image's cells. Where several sources have a value, the first one's holds."""
        row: dict[str, Any] = self.headings.copy()
        for source in reversed(self.sources):
            row.update(filter(operator.itemgetter(1), source(index)))
        return row

    def add(self, headings: Iterable[str], source: Source) -> None:
        if added := dict.fromkeys(headings):
            self.at_hand = {key: cells for key, cells in self.at_hand.items() if key not in added}
            self.headings |= added
            self.sources.append(source)

    def join(self, asked: list[Location], nearby: list[Location], known: dict[str, str]) -> None:
        """Join the tables. One that just lies `nearby` is left out if it is about other images."""
        waiting = list(dict.fromkeys([*asked, *nearby]))
        images = ImageNames(self.ids, self.photos) if waiting else None
        while images and waiting:
            before = len(self)
            for table in list(waiting):
                with suppress(*(() if table in asked else (UsageError,))):
                    if self._join(table, images, known, CELLS if table in asked else IMAGES):
                        waiting.remove(table)
            if len(self) == before:  # Otherwise a new column may let another table join.
                break
        self._share_images()
        if unjoined := [table for table in waiting if table in asked]:
            raise UsageError(
                f"{unjoined[0]}: no column holds the images' ids or file names, such as "
                f"{self.ids[0]!r}; if one does, head it 'image'"
            )

    def _join(
        self, location: Location, images: ImageNames, known: dict[str, str], least: int
    ) -> bool:
        links = {heading_key(name): self[name] for name in self if is_id_heading(name)}
        keys = {key_of(cell) for cells in links.values() for cell in set(cells) if cell}
        table = read_metadata(location, lambda cell: images.has(cell) or key_of(cell) in keys)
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
        self._add_table(table, join)
        lacking = [name for index, name in enumerate(self.ids) if index not in join.rows]
        by = table.headings[join.column]
        self.joins[str(location)] = JoinedTable(
            table.name, table.notes, by, len(join.rows), lacking
        )
        return True

    def _add_table(self, table: MetadataTable, join: Join) -> None:
        at = join.column
        headings = table.headings[:at] + table.headings[at + 1 :]
        rows = table.rows
        places = array.array("q", (join.rows.get(index, -1) for index in range(len(self.ids))))

        def cells_of(index: int) -> Iterable[tuple[str, str]]:
            if places[index] < 0:
                return ()
            cells = rows[places[index]]
            del cells[at]
            return zip(headings, cells, strict=True)

        new = [
            heading
            for heading in headings
            if is_id_heading(heading) and heading not in self.headings
        ]
        self.add(headings, cells_of)
        for heading in new:
            names = [*table.names[table.headings.index(heading)], ""]  # The last is for -1.
            self.at_hand[heading] = [names[place] or None for place in places]

    def add_stacks(self) -> None:
        """Add the columns that containers have beside their stacks of pictures."""
        places = [photo.place() if "/" in photo.member else None for photo in self.photos]
        rows = Spool()
        starts = {}
        headings: dict[str, None] = {}
        for stack in dict.fromkeys(place[0] for place in places if place):
            start = len(rows)
            for batch in container(stack.path).rows_beside(stack):
                starts[stack] = start
                headings |= dict.fromkeys(batch[0])
                rows.extend(batch)
        numbers = [starts[at[0]] + at[1] if at and at[0] in starts else -1 for at in places]
        self.add(headings, lambda at: rows[numbers[at]].items() if numbers[at] >= 0 else ())

    def _share_images(self) -> None:
        """Let tables that have no image in common, as of two splits, fill each other's gaps."""
        gaps = [set(join.lacking) for join in self.joins.values()]
        for join, own in zip(self.joins.values(), gaps, strict=True):
            for other in gaps:
                if other is not own and len(own | other) == len(self.ids):
                    join.lacking[:] = filter(other.__contains__, join.lacking)


def joined_metadata(
    ids: list[str],
    entries: list[ListedImage],
    asked: Sequence[Path],
    nearby: list[Location],
    known: dict[str, str],
) -> Metadata:
    """Collect the entries' own cells, the `asked` tables, and the official ones `nearby`."""
    metadata = Metadata(ids, [entry.image for entry in entries])
    own = {index: entry for index, entry in enumerate(entries) if entry.headings}
    metadata.add(
        itertools.chain(*dict.fromkeys(entry.headings for entry in own.values())),
        lambda at: zip(own[at].headings, own[at].cells, strict=True) if at in own else (),
    )
    metadata.add_stacks()
    official = list(filter(is_official, nearby))
    metadata.join([Location(str(path.absolute())) for path in asked], official, known)
    return metadata


def _join_through(table: MetadataTable, links: dict[str, list[str | None]]) -> Join | None:
    """Join by a column that another table has given, such as the lesion's id."""
    if any(map(is_image_heading, table.headings)):
        return None  # It is about images, and not about ours.
    joins = (
        _by_cells(table, column, links[key])
        for column in table.names
        if (key := heading_key(table.headings[column])) in links
    )
    return min((join for join in joins if join.rows), key=lambda j: len(j.doubles), default=None)


def _by_cells(table: MetadataTable, column: int, cells: list[str | None]) -> Join:
    rows: dict[str, int] = {}
    doubles = set()
    for row, name in enumerate(table.names[column]):
        if not table.are_alike([rows.setdefault(name, row), row]):
            doubles.add(name)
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
    if "submission" in fold(table.name):
        return False  # Kaggle's example has made-up labels.
    try:
        with table.open() as file:
            head = file.read(8192).decode("latin-1").replace("\0", "").lower()
    except (OSError, ImageError):
        return False
    header, _, rest = head.partition("\n")
    return (
        bool(set(re.findall(r"[a-z_]+", header)) & set(OFFICIAL_IDS))
        and bool(re.search(r"isic_|\bil_\d{7}", rest))
        and not (_FILE_IN_TEXT.search(rest) or SEPARATOR in rest)
    )


def _is_about_ours(table: MetadataTable, is_ours: Callable[[str], bool]) -> bool:
    return any(is_ours(cell) for cells in table.names.values() for cell in cells)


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
    rows = (cells for _, cells in sheet.rows())
    if len(columns) < len(sheet.header):
        rows = ([cells[at] for at in columns.values()] for cells in rows)
    table = _table_of(page.name, list(columns), rows, is_ours)
    return table._replace(notes=list(page.notes))


def _table_of(
    name: str, headings: list[str], rows: Iterator[list[str]], is_ours: Callable[[str], bool]
) -> MetadataTable:
    """Keep the first rows and those about our images. The table may be of a whole archive."""
    first = list(itertools.islice(rows, MOST_OTHERS))
    columns = [
        at
        for at, heading in enumerate(headings)
        if is_id_heading(heading) or _may_be_names([row[at] for row in first], is_ours)
    ]
    kept = Spool()
    names: dict[int, list[str]] = {at: [] for at in columns}
    later = (row for row in rows if any(map(is_ours, map(row.__getitem__, columns))))
    ours = itertools.chain(first, later)
    while batch := list(itertools.islice(ours, BATCH)):
        kept.extend(batch)
        for at, cells in names.items():
            cells += map(sys.intern, map(operator.itemgetter(at), batch))
    return MetadataTable(name, headings, kept, names, [])


def _may_be_names(cells: list[str], is_ours: Callable[[str], bool]) -> bool:
    """Rule out columns of measurements and of categories, unless a cell names an image."""
    filled = list(filter(None, cells))
    fractions = list(filter(_FRACTION.fullmatch, filled))
    are_names = 2 * len(fractions) <= len(filled) <= MOST_REPEATS * len(set(filled))
    return are_names or any(map(is_ours, filled))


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
            return _table_of(str(table), content.schema_arrow.names, rows, is_ours)
    except (OSError, ImageError, pa.ArrowException) as error:
        raise UsageError(f"{table}: cannot be read as Parquet: {error}") from error
