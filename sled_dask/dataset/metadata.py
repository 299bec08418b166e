"""Join tables to a set's images, each by the one column that names the images."""

import functools
import itertools
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from sled_dask._util.choosing import best
from sled_dask._util.errors import UsageError
from sled_dask._util.messages import counted, listed
from sled_dask.dataset.columns import BATCH, Columns
from sled_dask.dataset.folders import Folders
from sled_dask.dataset.manifest import Cells
from sled_dask.dataset.pairing import are_one_photograph
from sled_dask.dataset.tables import Table, is_id_heading, is_image_heading, read_table
from sled_dask.io.containers import container
from sled_dask.io.containers.base import Stack
from sled_dask.io.location import Location
from sled_dask.io.names import fold, has_repeat_number, is_picture_name, safe_id
from sled_dask.io.sheets import heading_key
from sled_dask.io.words import PUBLIC_ID

_NUMBER = re.compile(r"0*(\d+)(\.0)?")
#: Each image's row in a table, by the image's index.
Rows = dict[int, int]


class Join(NamedTuple):
    heading: str
    rows: Rows


class Metadata:
    """Columns of text, with a cell for each image. Of several sources, the first one's holds."""

    def __init__(self, photos: Sequence[Location], ids: Sequence[str]) -> None:
        self.photos = photos
        self.ids = ids
        self.columns = Columns()
        self.joined: dict[Location, tuple[str, set[int]]] = {}  #: each table's note, and its gaps

    def add(self, columns: Columns, rows: Rows) -> None:
        """Add a table's columns, and let go of each: an archive's table is large."""
        places = pa.array(map(rows.get, range(len(self.ids))), pa.int64())

        def ordered(heading: str) -> pa.ChunkedArray:
            cells, earlier = columns.pop(heading).take(places), self.columns.get(heading)
            return cells if earlier is None else pc.coalesce(earlier, cells)

        self.columns.fill(list(columns), ordered)

    def add_by_id(self, earlier: dict[str, Cells]) -> None:
        """Add a run's cells."""
        ours = (at for at, name in enumerate(self.ids) if name in earlier)
        if places := {at: row for row, at in enumerate(ours)}:
            cells = (list(earlier[self.ids[at]].values()) for at in places)
            self.add(Columns.of(list(next(iter(earlier.values()))), cells), places)

    def add_stacks(self) -> None:
        """Add the columns that containers have beside their stacks of pictures."""
        stacks: dict[Stack, Rows] = defaultdict(dict)
        for index, photo in enumerate(self.photos):
            if "/" in photo.member and (place := photo.place()):
                stacks[place[0]][index] = place[1]
        for stack, places in stacks.items():
            rows = itertools.chain.from_iterable(container(stack.path).rows_beside(stack))
            if first := next(rows, None):
                cells = (list(row.values()) for row in itertools.chain([first], rows))
                self.add(Columns.of(list(first), cells), places)

    def join(self, asked: Sequence[Location], official: Sequence[Location] = ()) -> None:
        """Join tables. An `official` one is left out if it is about other images."""
        waiting = {}
        for file in dict.fromkeys([*asked, *official]):
            with suppress(*[UsageError] * (file not in asked)):
                waiting[file] = read_table(file, self._names_image)
        for file in [*waiting, *waiting]:  # A later table's column may let an earlier one join.
            with suppress(*[UsageError] * (file not in asked)):
                if file not in self.joined and (join := self._join_of(waiting[file])):
                    self._add_table(file, waiting[file], join)
        if unjoined := [file for file in asked if file not in self.joined]:
            raise UsageError(
                f"{unjoined[0]}: no column holds the images' ids or file names, such as "
                f"{self.ids[0]!r}; if one does, head it 'image'"
            )

    def _add_table(self, file: Location, table: Table, join: Join) -> None:
        del table.columns[join.heading]
        self.add(table.columns, join.rows)
        images = counted(len({self.ids[index] for index in join.rows}), "image")
        note = " ".join([*table.notes, f"Joined {table.name} by {join.heading!r}, for {images}."])
        self.joined[file] = note, {at for at in range(len(self.ids)) if at not in join.rows}

    def notes(self) -> list[str]:
        """Say what was joined. Tables without an image in common fill each other's gaps."""
        notes = []
        for note, gaps in self.joined.values():
            others = (other for _, other in self.joined.values() if other is not gaps)
            apart = [other for other in others if len(gaps | other) == len(self.ids)]
            lacking = [self.ids[index] for index in sorted(gaps.intersection(*apart))]
            parts = [note, *listed({"Without a row that is theirs alone": lacking})]
            if any(map(has_repeat_number, lacking)):
                parts.append("Where images share a name, that column needs their folders too.")
            notes.append(" ".join(parts))
        return notes

    # The column that names the images.

    @functools.cached_property
    def _names(self) -> set[str]:
        """The keys of `_by_name`, which an archive's table seldom needs whole."""
        return {_key_of(photo.stem) for photo in self.photos}

    @functools.cached_property
    def _by_name(self) -> dict[str, list[int]]:
        by_name = defaultdict(list)
        for index, photo in enumerate(self.photos):
            by_name[_key_of(photo.stem)].append(index)
        return by_name

    @functools.cached_property
    def _by_id(self) -> dict[str, int]:
        """Index the ids that are not their files' names."""
        pairs = enumerate(zip(self.ids, self.photos, strict=True))
        return {_key_of(name): at for at, (name, photo) in pairs if name != safe_id(photo.stem)}

    def _names_image(self, cell: str) -> bool:
        key = _key_of(_file_in(cell))
        return key in self._names or key in self._by_id

    def _join_of(self, table: Table) -> Join | None:
        """Join by the columns headed as images, or through ids, or by any that names images."""
        headed = list(filter(is_image_heading, table.columns))
        ranks = {name: rank for name in headed if (rank := self._rank(table, name))}
        if not ranks and not headed and (join := self._through_ids(table)):
            return join
        if not ranks or not max(ranks.values()).holds_files:
            others = (name for name in table.columns if name not in headed)
            found = {name: rank for name in others if (rank := self._rank(table, name))}
            ranks |= {name: one for name, one in found.items() if one.holds_files or not headed}
        joins = [
            Join(name, self._rows(table, name)) for name in best(list(ranks), ranks.__getitem__)
        ]
        joins.sort(key=lambda join: -len(join.rows))
        if joins and not any(ranks[joins[0].heading]):  # Ages and counts are names by chance.
            joins = [
                one
                for one in joins
                if self._may_number(table, one) or len(one.rows) == len(joins[0].rows)
            ]
            joins *= any(self._may_number(table, one) for one in joins)
        return _united(table, joins) if joins else None

    def _rank(self, table: Table, heading: str) -> "_Rank | None":
        cells = table.columns.part(heading, 0, BATCH)
        if not pc.any(pc.match_substring_regex(cells, r"^-?\d*\.\d*[1-9]\d*$")).as_py():
            cells = table.columns[heading]  # Measurements would be slow to go through.
        ours = (cell for one in cells.chunks for cell in one.unique().drop_null().to_pylist())
        sample = list(itertools.islice(filter(self._names_image, ours), BATCH))
        if not sample:
            return None
        holds_files = all(map(is_picture_name, sample))
        holds_words = not all(map(_NUMBER.fullmatch, sample))
        return _Rank(fold(heading) == "image", holds_files, is_image_heading(heading), holds_words)

    def _may_number(self, table: Table, join: Join) -> bool:
        """Tell whether numbers may be names: under a heading of ids, or first and for most."""
        is_first = join.heading == next(iter(table.columns)) and not _MEASURE.search(join.heading)
        most = min(len(self.ids), len(table.columns[join.heading])) / 2
        return is_id_heading(join.heading) or (is_first and len(join.rows) > most)

    def _through_ids(self, table: Table) -> Join | None:
        """Join by a column that another table has given, such as the lesion's id."""
        ours = {heading_key(name): name for name in self.columns if is_id_heading(name)}
        shared = (name for name in table.columns if heading_key(name) in ours)
        for heading in sorted(shared, key=lambda name: -len(table.columns[name].unique())):
            rows = _rows_by_cell(table, heading)
            cells = enumerate(self.columns[ours[heading_key(heading)]].to_pylist())
            if found := {
                at: _one_row(table, cell, rows[cell]) for at, cell in cells if cell in rows
            }:
                return Join(heading, found)
        return None

    def _rows(self, table: Table, heading: str) -> Rows:
        """Find each image's row. Among namesakes the folders decide, as they do for labels."""
        if plain := self._by_plain_names(table.columns[heading]):
            return plain
        rows = _rows_by_cell(table, heading)
        cells = {Location("/table", cell.replace("\\", "/")): cell for cell in rows}
        folders = Folders(self.photos, list(cells))
        keys = (_key_of(_file_in(cell)) for cell in rows)
        goes_by_id = any(key in self._by_id and key not in self._names for key in keys)
        by_id = {_key_of(name): at for at, name in enumerate(self.ids)} if goes_by_id else {}
        offers = defaultdict(list)
        for place, cell in cells.items():
            key = _key_of(_file_in(cell))
            for index in [by_id[key]] if key in by_id else self._images_of(place, key, folders):
                offers[index].append(place)
        found = {}
        for index, places in offers.items():
            closest = best(places, functools.partial(_closeness, folders, self.photos[index]))
            if len({folders.of_labels[place.folder] for place in closest}) == 1:
                theirs = [row for place in closest for row in rows[cells[place]]]
                found[index] = _one_row(table, cells[closest[0]], theirs)
        return found

    def _by_plain_names(self, cells: pa.ChunkedArray) -> Rows:
        """Join quickly where each cell is just the id of an image without a namesake; else {}."""
        if self._by_id or len(self._names) < len(self.ids):
            return {}
        places = pc.index_in(cells, pa.array(self.ids, pa.string()))
        is_plain = pc.count_distinct(places).as_py() == len(cells)
        return dict(zip(places.to_pylist(), itertools.count())) if is_plain else {}

    def _images_of(self, cell: Location, key: str, folders: Folders) -> list[int]:
        near = folders.nearby(self._by_name.get(key, []), cell)
        if "/" in cell.member and not PUBLIC_ID.search(key):
            near = [at for at in near if folders.agree(self.photos[at].folder, cell.folder)]
        if len(near) < 2 or (
            are_one_photograph([self.photos[at] for at in near]) and "/" not in cell.member
        ):
            return near
        closest = best(near, lambda at: _closeness(folders, self.photos[at], cell))
        photos = [self.photos[at] for at in closest]
        return closest if len(closest) < 2 or are_one_photograph(photos) else []


class _Rank(NamedTuple):
    """The evidence that a column names the images. The first field that differs decides."""

    is_headed_image: bool
    holds_files: bool
    has_image_heading: bool
    holds_words: bool


_MEASURE = re.compile(r"(?<![a-z])(age|count|size|diameter|year)", re.IGNORECASE)


def _file_in(cell: str) -> str:
    name = cell.replace("\\", "/").rpartition("/")[2]
    return name.rpartition(".")[0] if is_picture_name(name) else name


def _key_of(name: str) -> str:
    """Reduce a name to what is left however it is written. Spreadsheets drop leading zeros."""
    number = _NUMBER.fullmatch(name)
    return number[1] if number else fold(safe_id(name))


def _closeness(folders: Folders, photo: Location, cell: Location) -> tuple[object, ...]:
    by_folder = folders.closeness(photo, cell) if "/" in cell.member else ()
    return by_folder, photo.stem == _file_in(cell.name), photo.name == cell.name


def _rows_by_cell(table: Table, heading: str) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for row, cell in enumerate(table.columns[heading].to_pylist()):
        if cell:
            rows[cell].append(row)
    return rows


def _are_alike(table: Table, one: int, other: int) -> bool:
    return one == other or all(cells[one] == cells[other] for cells in table.unpacked)


def _one_row(table: Table, cell: str, rows: list[int]) -> int:
    if not all(_are_alike(table, rows[0], row) for row in rows[1:]):
        raise UsageError(f"{table.name}: {cell!r} has two rows that differ; keep one")
    return rows[0]


def _united(table: Table, joins: list[Join]) -> Join:
    """Unite the joins of columns that fit alike, as `image_1` and `image_2` do."""
    first, *others = joins
    for other in others:
        if not all(
            _are_alike(table, first.rows.setdefault(at, row), row) for at, row in other.rows.items()
        ):
            one, two = (name for name in table.columns if name in (first.heading, other.heading))
            raise UsageError(
                f"{table.name}: both {one!r} and {two!r} hold the images' names, and they "
                "disagree; head the right one 'image'"
            )
    return first
