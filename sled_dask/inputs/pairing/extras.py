"""The columns that manifests and metadata add to a job's rows."""

import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress

from sled_dask._util.errors import UsageError
from sled_dask._util.messages import counted, some
from sled_dask.inputs.pairing.rows import CELLS, IMAGES, Images, Join, key_of
from sled_dask.inputs.tables.metadata import Table, is_id_heading, is_image_heading, read_table
from sled_dask.io.location import Location
from sled_dask.io.names import without_repeat_number
from sled_dask.io.sheets import heading_key


class Extras:
    """Columns of text, with a cell for each of a job's images."""

    def __init__(self, ids: Sequence[str], photos: Sequence[Location]) -> None:
        self.ids = ids
        self.photos = photos
        self.columns: dict[str, list[str | None]] = defaultdict(lambda: [None] * len(ids))
        self.joins: dict[str, str] = {}  #: the heading that each table was joined by
        self.notes: list[str] = []

    def put(self, index: int, headings: Iterable[str], cells: Iterable[str]) -> None:
        """What a cell holds first, it keeps."""
        for heading, cell in zip(headings, cells, strict=True):
            column = self.columns[heading]
            column[index] = column[index] or (sys.intern(cell) if cell else None)

    def join(self, asked: list[Location], nearby: list[Location], known: dict[str, str]) -> None:
        """A table that just lies `nearby` may be about other images, and is then left out."""
        waiting = list(dict.fromkeys([*asked, *nearby]))
        images = Images(self.ids, self.photos) if waiting else None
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

    def _join(self, location: Location, images: Images, known: dict[str, str], least: int) -> bool:
        links = {heading_key(name): cells for name, cells in self.columns.items()}
        links = {heading: cells for heading, cells in links.items() if is_id_heading(heading)}
        keys = images.keys | {key_of(cell) for cells in links.values() for cell in cells if cell}
        table = read_table(location, lambda cell: key_of(cell) in keys)
        heading = known.get(str(location))
        join = (
            images.join(table, heading, IMAGES)
            or _through(table, links)
            or images.join(table, heading, least)
        )
        if not join:
            return False
        if join.doubles:
            raise UsageError(
                f"{table.name}: {join.doubles[0]!r} has two rows that differ; keep one"
            )
        self._add(table, join)
        self.joins[str(location)] = table.headings[join.column]
        return True

    def _add(self, table: Table, join: Join) -> None:
        at = join.column
        headings = table.headings[:at] + table.headings[at + 1 :]
        for heading in headings:
            self.columns.setdefault(heading, [None] * len(self.ids))
        for index, row in join.rows.items():
            self.put(index, headings, row[:at] + row[at + 1 :])
        images = counted(len(join.rows), "image")
        note = f"Joined {table.name} by {table.headings[at]!r}, for {images}."
        if lacking := [name for index, name in enumerate(self.ids) if index not in join.rows]:
            note += f" Without a row that is theirs alone ({len(lacking):,}): {some(lacking)}."
        if any(without_repeat_number(name) != name for name in lacking):
            note += " Where images share a name, that column needs their folders too."
        self.notes += [*table.notes, note]


def _through(table: Table, links: dict[str, list[str | None]]) -> Join | None:
    """By a column that another table has given, such as the lesion's id."""
    if any(map(is_image_heading, table.headings)):
        return None  # It is about images, and not about ours.
    joins = (
        _by_cells(table, column, links[heading_key(heading)])
        for column, heading in enumerate(table.headings)
        if heading_key(heading) in links
    )
    return min((join for join in joins if join.rows), key=lambda j: len(j.doubles), default=None)


def _by_cells(table: Table, column: int, cells: list[str | None]) -> Join:
    rows: dict[str, list[str]] = {}
    doubles = set()
    for row in table.rows:
        if rows.setdefault(row[column], row) != row:
            doubles.add(row[column])
    found = {index: rows[cell] for index, cell in enumerate(cells) if cell and cell in rows}
    return Join(column, found, sorted(doubles.intersection(cells)))
