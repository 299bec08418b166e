"""Find each image's row in a table, and the column by which to find it."""

import functools
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

from sled_dask._util.choosing import best
from sled_dask._util.errors import UsageError
from sled_dask._util.spool import Spool
from sled_dask.dataset.by_name import CandidatePair, Matcher
from sled_dask.io.location import Location
from sled_dask.io.names import (
    differ_by_opposites,
    fold,
    is_globally_unique_id,
    is_picture_name,
    meaning_in,
)
from sled_dask.io.sheets import heading_key

_IMAGE_HEADING = re.compile(
    r"isic_?id|(.*_)?((image|img|photo|picture|file)s?_?(id|name|path|file|no|number)?|path)"
)
_ID_HEADING = re.compile(r"(.*_)?(id|name|case|lesion|patient|subject)s?")
_NUMBER = re.compile(r"0*(\d+)(\.0)?")
_MEASURE = re.compile(r"(?<![a-z])(age|count|size|diameter|year)", re.IGNORECASE)
#: The evidence for a column, from its cells alone up to file names under an image's heading.
CELLS, ID_HEADING, NUMBERED_IMAGES, IMAGES, HEADED_FILES = range(5)
#: Each image's name, and how to find such a name in a cell.
Naming = tuple[Sequence[str | None], Callable[[str], str]]


class MetadataTable(NamedTuple):
    name: str  #: for messages
    headings: list[str]
    rows: Spool  #: of lists of cells
    names: dict[int, list[str]]  #: the cells of the columns that may name something
    notes: list[str]

    def are_alike(self, rows: Sequence[int]) -> bool:
        return all(row == rows[0] or self.rows[row] == self.rows[rows[0]] for row in rows)


def is_image_heading(heading: str) -> bool:
    return bool(_IMAGE_HEADING.fullmatch(heading_key(heading)))


def is_id_heading(heading: str) -> bool:
    """Tell whether a heading is of a column that names something, not only the image."""
    return bool(_ID_HEADING.fullmatch(heading_key(heading))) or is_image_heading(heading)


class Join(NamedTuple):
    column: int
    rows: dict[int, int]  #: by the image's index
    doubles: Sequence[str] = ()  #: the names that have rows that differ


class ImageNames:
    """A job's images, under the names that a table may have for them."""

    def __init__(self, ids: Sequence[str], photos: Sequence[Location]) -> None:
        self.ids = ids
        self.photos = photos
        self.stems = [photo.stem for photo in photos]
        self.keys = {*ids, *self.stems}
        self.keys |= set(map(key_of, self.keys))

    def has(self, cell: str) -> bool:
        return cell in self.keys or key_of(cell) in self.keys

    def join(self, table: MetadataTable, known: str | None, least: int = CELLS) -> Join | None:
        """Join by the `known` heading, or else the best column with at least `least` evidence."""
        evidence = {at: self._evidence(table, at) for at in table.names}
        fitting = {at: rank for at, rank in evidence.items() if rank is not None and rank >= least}
        ranked = best(list(fitting), lambda at: _rank(table.headings[at], fitting[at], known))
        joins = sorted((self._by(table, at) for at in ranked), key=lambda join: -len(join.rows))
        if joins and fitting[joins[0].column] <= ID_HEADING and known not in table.headings:
            joins += self._numberings(table, joins[0])
        for second in joins[1:]:
            if 2 * len(second.rows) > len(joins[0].rows) and _disagree(table, joins[0], second):
                one, other = (table.headings[join.column] for join in (joins[0], second))
                raise UsageError(
                    f"{table.name}: both {one!r} and {other!r} hold the images' names, and they "
                    "disagree; head the right one 'image'"
                )
        return self._with_siblings(table, joins[0]) if joins else None

    def _with_siblings(self, table: MetadataTable, join: Join) -> Join:
        """Join by `image_2` and `image_3` too, if this join is by `image_1`."""
        heading = table.headings[join.column]
        if not is_image_heading(_without_digits(heading)):
            return join
        rows = dict(join.rows)
        for at in table.names:
            other = table.headings[at]
            if other != heading and _without_digits(other) == _without_digits(heading):
                rows = self._by(table, at).rows | rows
        return join._replace(rows=rows)

    def _numberings(self, table: MetadataTable, join: Join) -> list[Join]:
        """Join by other columns that fit as many images: a numeric one may just count rows."""
        if not all(_NUMBER.fullmatch(table.names[join.column][row]) for row in join.rows.values()):
            return []
        others = (self._by(table, at) for at in table.names if at != join.column)
        return [other for other in others if len(other.rows) >= len(join.rows) > 1]

    def _evidence(self, table: MetadataTable, column: int) -> int | None:
        cells = list(filter(self.has, set(table.names[column])))
        if not cells:
            return None
        heading = table.headings[column]
        are_files = all(map(is_picture_name, cells))
        are_numbers = all(map(_NUMBER.fullmatch, cells))
        if is_image_heading(heading):
            return HEADED_FILES if are_files else NUMBERED_IMAGES if are_numbers else IMAGES
        if are_files:
            return IMAGES
        if are_numbers and not self._may_number_images(table, column, len(cells)):
            return None
        return ID_HEADING if is_id_heading(heading) else CELLS

    def _may_number_images(self, table: MetadataTable, column: int, matches: int) -> bool:
        """Tell whether a numeric column may name images. Ages and counts match by chance."""
        if any(map(is_image_heading, table.headings)) or _MEASURE.search(table.headings[column]):
            return False
        if is_id_heading(table.headings[column]):
            return True
        is_first = column == 0 and not any(map(is_id_heading, table.headings))
        return is_first and 2 * matches > min(len(self.photos), len(table.rows))

    def _by(self, table: MetadataTable, column: int) -> Join:
        """Join by one column, pairing each cell as a mask's path would be."""
        if (exact := self._by_exact_ids(table.names[column])) is not None:
            return Join(column, exact)
        rows = defaultdict(list)
        for row, text in enumerate(table.names[column]):
            if text:
                rows[Location("/table", text.replace("\\", "/"))].append(row)
        matcher = Matcher(self.photos, list(rows))
        pairs = defaultdict(list)
        for pair in self._pairs(matcher, list(rows)):
            if not _is_path_of_another(pair.mask, self.photos[pair.photo]):
                pairs[pair.photo].append(pair.mask)
        joined = {}
        doubles = []
        for index, cells in pairs.items():
            closest = _closest_cells(cells, self.photos[index], matcher)
            its_rows = [row for cell in closest for row in rows[cell]]
            if table.are_alike(its_rows):
                joined[index] = its_rows[0]
            elif len({matcher.folders.mask_tokens(cell) for cell in closest}) == 1:
                doubles.append(table.names[column][its_rows[0]])
        return Join(column, joined, doubles)

    def _by_exact_ids(self, cells: list[str]) -> dict[int, int] | None:
        """Join the usual table in a tenth of the time: one with our very ids, and each once."""
        rows = {cell: row for row, cell in enumerate(cells)}
        are_plain = self.stems == list(self.ids) or set(self.stems).isdisjoint(self.ids)
        if len(rows) < len(cells) or not are_plain:
            return None
        joined = {index: rows.pop(name) for index, name in enumerate(self.ids) if name in rows}
        return None if any(map(self.has, rows)) else joined

    def _pairs(self, matcher: Matcher, cells: list[Location]) -> list[CandidatePair]:
        """Pair by id if the cells hold ids; then by file name; then as Excel's short numbers."""
        stems = set(map(fold, self.stems))
        only_ids = set(map(fold, self.ids)) - stems
        has_ids = any(fold(_name_in(cell.name)) in only_ids for cell in cells)
        uses = Counter(map(key_of, stems))
        numbers = [key if uses[key := key_of(stem)] == 1 else None for stem in self.stems]
        pairs: list[CandidatePair] = []
        namings: list[Naming] = [(self.ids, _name_in)] if has_ids else []
        namings += [(self.stems, _name_in), (numbers, key_of)]
        for names, spelt in namings:
            served = {pair.photo for pair in pairs}
            used = {pair.mask for pair in pairs}
            waiting = (None if index in served else name for index, name in enumerate(names))
            spare = [cell for cell in cells if cell not in used]
            pairs += matcher.pairs(waiting, ((cell, [spelt(cell.name)]) for cell in spare))
        return pairs


@functools.lru_cache(maxsize=1 << 14)  # Most of a large table's cells repeat.
def key_of(cell: str) -> str:
    """Reduce an image's name, path or number to one key, however it is written."""
    name = fold(_name_in(cell.replace("\\", "/").rpartition("/")[2]))
    return number[1] if (number := _NUMBER.fullmatch(name)) else name


def _without_digits(heading: str) -> str:
    return re.sub(r"[\s_-]*\d+", "", heading)


def _name_in(cell: str) -> str:
    return cell.rpartition(".")[0] if is_picture_name(cell) else cell


def _rank(heading: str, evidence: int, known: str | None) -> tuple[int, ...]:
    """Rank a column for joining. The heading that our messages advise settles a tie."""
    return heading == known, evidence, fold(heading) == "image"


def _is_path_of_another(cell: Location, photo: Location) -> bool:
    """Tell whether a cell's folders contradict the photograph's, as `val` does `train`."""
    # A table's path may begin anywhere, so only as many folders as it has are compared.
    folders = cell.member.split("/")[:-1]
    if not folders or is_globally_unique_id(cell.stem):
        return False
    ours = meaning_in("/".join(photo.folders[-len(folders) :]))
    return differ_by_opposites(ours, meaning_in("/".join(folders)))


def _closest_cells(cells: list[Location], photo: Location, matcher: Matcher) -> list[Location]:
    def closeness(cell: Location) -> tuple[int, ...]:
        fit = matcher.closeness(photo, cell)
        return fit.shared_tokens, fit.folder_words, cell.name == photo.name

    return best(cells, closeness)


def _disagree(table: MetadataTable, one: Join, other: Join) -> bool:
    pairs = ((one.rows.get(index, row), row) for index, row in other.rows.items())
    return not all(map(table.are_alike, pairs))
