"""Manifests: a column of images, and optionally of truth masks, ids and anything else."""

import itertools
import re
import sys
from pathlib import Path
from typing import NamedTuple

from sled_dask._util.errors import UsageError
from sled_dask._util.messages import some
from sled_dask.inputs.tables.paths import Paths
from sled_dask.io.image_kind import ImageKind, kind_of_file
from sled_dask.io.location import Location
from sled_dask.io.names import DOWNLOAD_FIRST, fold, is_picture_name, is_table_name, is_web_address
from sled_dask.io.sheets import Page, Sheet, heading_key, pages_of, read_sheet
from sled_dask.io.text import code_page_note

#: The headings that each column may have, best first.
IMAGE = (
    "image",
    "image_path",
    "image_file",
    "path",
    "file",
    "filename",
    "file_name",
    "img",
    "img_path",
    "images",
    "image_name",
    "filepath",
    "file_path",
    "photo",
    "url",
    "image_url",
)
TRUTH = ("truth", "truth_path", "mask", "mask_path", "ground_truth")
ID = ("id", "image_id")
#: What spreadsheets, R and pandas put in a cell that has no value.
_NO_VALUE = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")
_SUM = re.compile(r"(grand |sub)?totals?\b|(sum|mean|average|count)\W*$", re.IGNORECASE)
#: How many filled cells tell what a column holds.
SAMPLE = 20


class NoManifestError(UsageError):
    """The file lists no pictures, so it may be a table of something else."""


class Entry(NamedTuple):
    """An image that the user asked for."""

    image: Location
    truth: Location | None = None
    name: str = ""
    headings: tuple[str, ...] = ()  #: of a manifest's other columns
    cells: tuple[str, ...] = ()

    @property
    def wished_id(self) -> str:
        return self.name or self.image.stem


def read_manifest(path: Path) -> tuple[list[Entry], list[str]]:
    """The entries, and notes for the user. Of sheets or encodings, the one with most files."""
    sheets = [(page, sheet) for page in _pages(path) if (sheet := _sheet_on(page))]
    if not sheets:
        raise NoManifestError(f"{path}: no column is headed 'image'; a manifest needs one")
    found = [(page, _Manifest(sheet, Paths(path.parent))) for page, sheet in sheets]
    page, manifest = found[0]
    if len(found) > 1:
        page, manifest = max(found, key=lambda option: option[1].count_existing())
    _check_images(manifest.entries, page.name)
    notes = [*manifest.notes, *code_page_note(path, page.encoding)]
    if len(found) > 1 and not page.encoding:
        notes.append(f"Read {page.name} alone, though other sheets list images too.")
    return manifest.entries, notes


def _pages(path: Path) -> list[Page]:
    try:
        return pages_of(Location(str(path)))
    except UsageError as error:
        if is_table_name(path.name):
            raise
        raise NoManifestError(str(error)) from error  # Text files and workbooks have other uses.


def _sheet_on(page: Page) -> Sheet | None:
    return read_sheet(page, lambda cell: heading_key(cell) in IMAGE, is_picture_name)


def _check_images(entries: list[Entry], name: str) -> None:
    if not entries:
        raise UsageError(f"{name}: the manifest lists no images")
    if any(entry.image.stamp() for entry in entries):
        return
    if is_picture_name(entries[0].image.name):
        raise UsageError(
            f"{name}: none of its images exist, such as {entries[0].image}; paths are relative to "
            "the manifest"
        )
    raise NoManifestError(
        f"{name}: its images, such as {entries[0].image.name!r}, have no extension, and no such "
        "files lie beside it. If these are ids, name the images' folder too"
    )


class _Manifest:
    def __init__(self, sheet: Sheet, paths: Paths) -> None:
        self.sheet = sheet
        self.paths = paths
        self.notes: list[str] = []
        images = self._headed(IMAGE)
        self.image = next(filter(self._holds_files, images), images[0]) if images[1:] else images[0]
        self.name = next(iter(self._headed(ID)), None)
        self.entries = self._read(self._truth_column())

    def count_existing(self) -> int:
        return sum(bool(entry.image.stamp()) for entry in self.entries)

    def _headed(self, allowed: tuple[str, ...]) -> list[int]:
        keys = [heading_key(heading) for heading in self.sheet.header]
        return [keys.index(key) for key in allowed if key in keys]

    def _sample(self, column: int) -> list[str]:
        cells = (cells[column] for _, cells in self.sheet.rows())
        return list(itertools.islice((c for c in cells if fold(c) not in _NO_VALUE), SAMPLE))

    def _holds_files(self, column: int) -> bool:
        return any(self.paths.locate(cell).stamp() for cell in self._sample(column))

    def _truth_column(self) -> int | None:
        """The one with the usual heading if it names files; else the only one that holds masks."""
        header = self.sheet.header
        for column in self._headed(TRUTH)[:1]:
            cells = self._sample(column)
            if not cells or any(map(is_picture_name, cells)) or self._holds_files(column):
                return column
            self.notes.append(
                f"{self.sheet.name}: {header[column]!r} holds no files but values such as "
                f"{cells[0]!r}, so it is kept as text and is not the truth."
            )
        others = [column for column in range(len(header)) if column not in (self.image, self.name)]
        masks = [column for column in others if self._holds_masks(column)]
        names = " and ".join(repr(header[column]) for column in masks)
        if len(masks) == 1:
            self.notes.append(f"{self.sheet.name}: {names} holds masks, so it is the truth.")
            return masks[0]
        if masks:
            self.notes.append(
                f"{self.sheet.name}: {names} hold masks. Head one 'truth' to score by it."
            )
        return None

    def _holds_masks(self, column: int) -> bool:
        names = filter(is_picture_name, self._sample(column)[:3])
        return any(kind_of_file(self.paths.locate(name)) is ImageKind.MASK for name in names)

    def _read(self, truth: int | None) -> list[Entry]:
        taken = (self.image, self.name, truth)
        others = {name: at for name, at in self.sheet.columns().items() if at not in taken}
        headings = tuple(others)
        entries = []
        spare = []
        for line, cells in self.sheet.rows():
            image = self._locate(cells[self.image], line)
            has_mask = truth is not None and fold(cells[truth]) not in _NO_VALUE
            mask = self._locate(cells[truth or 0], line) if has_mask else None
            if image is None and mask and mask.stamp():
                spare.append(mask)
            elif self._is_image(image, cells, line) and image:
                name = "" if self.name is None else cells[self.name]
                own = tuple(sys.intern(cells[column]) for column in others.values())
                entries.append(Entry(image, mask, name, headings, own))
        if spare:
            self.notes.append(
                f"{self.sheet.name}: passed over the rows with a truth and no image "
                f"({len(spare):,}): {some(spare)}."
            )
        return entries

    def _is_image(self, image: Location | None, cells: list[str], line: int) -> bool:
        is_file = image and (is_picture_name(image.name) or image.stamp())
        if not is_file and any(map(_SUM.match, cells)):
            self.notes.append(f"{self.sheet.name}, line {line}: passed over as a row of totals.")
            return False
        if image is None:
            raise UsageError(f"{self.sheet.name}, line {line}: the image cell is empty")
        return True

    def _locate(self, cell: str, line: int) -> Location | None:
        if is_web_address(cell):
            raise UsageError(f"{self.sheet.name}, line {line}: {cell} {DOWNLOAD_FIRST}")
        return self.paths.locate(cell) if cell else None
