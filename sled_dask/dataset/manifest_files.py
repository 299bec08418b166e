"""Manifests as users edit them: tables of images, with any truths, ids and metadata."""

import csv
import io
import itertools
import os
import re
import sys
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from sled_dask._util.errors import UsageError
from sled_dask._util.files import write_atomically
from sled_dask._util.messages import as_text, as_url, from_text, some
from sled_dask.dataset.manifest import Manifest
from sled_dask.io import storage
from sled_dask.io.image_kind import ImageKind, kind_of_file
from sled_dask.io.location import SEPARATOR, Location
from sled_dask.io.names import (
    fold,
    is_picture_name,
    is_table_name,
    safe_id,
    written_path,
)
from sled_dask.io.sheets import Page, Sheet, has_value, heading_key, pages_of, read_sheet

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
_SUM = re.compile(r"(grand |sub)?totals?\b|(sum|mean|average|count)\W*$", re.IGNORECASE)
#: How many filled cells tell what a column holds.
SAMPLE = 20
#: What a table's cell would lose or trip over, as line ends and stray bytes; and its escape.
_UNFIT = re.compile(r"[\x00-\x1f\ufeff\udc80-\udcff]|\s\Z")
_ESCAPED = re.compile(r"\\u([0-9a-f]{4})")


class NoManifestError(UsageError):
    """The error for a file that lists no pictures, and so may be a table of something else."""


class Listed(NamedTuple):
    """What a manifest lists, with an entry for each image."""

    photos: list[Location]
    truths: list[Location | None]
    names: list[str]  #: the ids that it wishes for
    headings: list[str]  #: of its other columns
    cells: list[list[str]]
    notes: list[str]


def read_manifest(path: Path) -> Listed:
    """Read the sheet that lists most files."""
    sheets = [(page, sheet) for page in _pages(path) if (sheet := _sheet_on(page))]
    if not sheets:
        raise NoManifestError(f"{path}: no column is headed 'image'; a manifest needs one")
    found = [(page, _Manifest(sheet, CellPaths(path.parent))) for page, sheet in sheets]
    page, manifest = found[0]
    if len(found) > 1:
        page, manifest = max(found, key=lambda option: option[1].count_existing())
    try:
        _check_images(manifest.listed.photos, page.name)
    except UsageError as error:
        raise type(error)(". ".join([str(error), *page.notes])) from None
    notes = [*manifest.notes, *page.notes]
    if len(found) > 1:
        notes.append(f"Read {page.name} alone, though other sheets list images too.")
    return manifest.listed._replace(notes=notes)


def _pages(path: Path) -> list[Page]:
    try:
        return pages_of(Location(str(path)))
    except UsageError as error:
        if is_table_name(path.name):
            raise
        raise NoManifestError(str(error)) from error  # Text files and workbooks have other uses.


def _sheet_on(page: Page) -> Sheet | None:
    return read_sheet(page, lambda cell: heading_key(cell) in IMAGE, is_picture_name)


def _check_images(photos: list[Location], name: str) -> None:
    if not photos:
        raise UsageError(f"{name}: the manifest lists no images")
    if any(storage.exists(photo.path) and photo.stamp() for photo in photos):
        return
    if is_picture_name(photos[0].name):
        raise UsageError(
            f"{name}: none of its images exist, such as {photos[0]}; paths are relative to "
            "the manifest"
        )
    raise NoManifestError(
        f"{name}: its images, such as {photos[0].name!r}, have no extension, and no such "
        "files lie beside it. If these are ids, name the images' folder too"
    )


class _Manifest:
    def __init__(self, sheet: Sheet, paths: "CellPaths") -> None:
        self.sheet = sheet
        self.paths = paths
        self.notes: list[str] = []
        images = self._headed(IMAGE)
        self.image = next(filter(self._holds_files, images), images[0]) if images[1:] else images[0]
        self.name = next(iter(self._headed(ID)), None)
        self.listed = self._read(self._truth_column())

    def count_existing(self) -> int:
        return sum(bool(photo.stamp()) for photo in self.listed.photos)

    def _headed(self, allowed: tuple[str, ...]) -> list[int]:
        keys = [heading_key(heading) for heading in self.sheet.header]
        return [keys.index(key) for key in allowed if key in keys]

    def _sample(self, column: int) -> list[str]:
        cells = (cells[column] for _, cells in self.sheet.rows())
        return list(itertools.islice(filter(has_value, cells), SAMPLE))

    def _holds_files(self, column: int) -> bool:
        return any(self.paths.locate(cell).stamp() for cell in self._sample(column))

    def _truth_column(self) -> int | None:
        """Find the column headed as truth if it names files; else the only one with masks."""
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

    def _read(self, truth: int | None) -> Listed:
        taken = (self.image, self.name, truth)
        others = {name: at for name, at in self.sheet.columns().items() if at not in taken}
        listed = Listed([], [], [], list(map(from_text, others)), [], [])
        spare = []
        for line, cells in self.sheet.rows():
            image = self._locate(cells[self.image])
            has_mask = truth is not None and has_value(cells[truth])
            mask = self._locate(cells[truth or 0]) if has_mask else None
            if image is None and mask and mask.stamp():
                spare.append(mask)
            elif self._is_image(image, cells, line) and image:
                name = "" if self.name is None else cells[self.name]
                listed.photos.append(image)
                listed.truths.append(mask)
                listed.names.append(from_text(name) or image.stem)
                listed.cells.append([sys.intern(from_text(cells[at])) for at in others.values()])
        if spare:
            self.notes.append(
                f"{self.sheet.name}: passed over the rows with a truth and no image "
                f"({len(spare):,}): {some(spare)}."
            )
        return listed

    def _is_image(self, image: Location | None, cells: list[str], line: int) -> bool:
        is_file = image and (is_picture_name(image.name) or image.stamp())
        if not is_file and any(map(_SUM.match, cells)):
            self.notes.append(f"{self.sheet.name}, line {line}: passed over as a row of totals.")
            return False
        if image is None:
            raise UsageError(f"{self.sheet.name}, line {line}: the image cell is empty")
        return True

    def _locate(self, cell: str) -> Location | None:
        """Locate an image or a truth. In other columns a URL is only text, and is never asked."""
        if url := storage.URL.match(cell):
            cell = storage.checked_url(url[1], url[2])
        return self.paths.locate(cell) if cell else None


class CellPaths:
    """A resolver of a manifest's paths, which may differ in case or accents or lack extensions."""

    def __init__(self, base: Path) -> None:
        self.base = base
        self.listings: dict[str, dict[str, list[str]]] = {}

    def locate(self, cell: str) -> Location:
        if ("\\" in cell or SEPARATOR in cell) and (exact := self._exactly(cell)):
            return exact
        name, _, inner = cell.partition(SEPARATOR)
        path = self._spelling(os.path.abspath(written_path(name, self.base)))  # noqa: PTH100
        return (
            Location.within(sys.intern(path), inner.replace("\\", "/")) if inner else Location(path)
        )

    def _exactly(self, cell: str) -> Location | None:
        """Find the file that `cell_for` would write as `cell`. Its name may hold anything."""
        text = _ESCAPED.sub(lambda match: chr(int(match[1], 16)), cell)
        place = Location.parse(os.path.join(self.base.absolute(), text))  # noqa: PTH118
        if not place.stamp():
            return None
        return place._replace(path=sys.intern(os.path.normpath(place.path)))

    def _spelling(self, path: str) -> str:
        folder, name = os.path.split(path)
        if not name or storage.remote_path(path) or os.path.lexists(path):
            return path
        if folder not in self.listings:
            self.listings[folder] = _by_folded_name(self._spelling(folder))
        alike = self.listings[folder].get(fold(name), [])
        return alike[0] if len(alike) == 1 else path


def cell_for(location: Location, base: Path) -> str:
    """Format a location as a cell: relative if under `base`, and never like a formula."""
    text = as_url(SEPARATOR.join(filter(None, location))).removeprefix(f"{base}{os.sep}")
    text = _UNFIT.sub(lambda match: f"\\u{ord(match[0]):04x}", text)
    return text if re.match(r"[\w/]", text) else f"./{text}"


def _by_folded_name(folder: str) -> dict[str, list[str]]:
    listing = defaultdict(list)
    try:
        for entry in os.scandir(folder):
            listing[fold(entry.name)].append(entry.path)
            if is_picture_name(entry.name):
                listing[fold(entry.name.rpartition(".")[0])].append(entry.path)
    except (OSError, ValueError):
        return {}
    return listing


def check_destination(path: Path) -> None:
    if path.suffix.lower() != ".csv":
        raise UsageError(f"{path}: a manifest's name must end in .csv")
    if os.path.lexists(path):
        raise UsageError(f"{path} exists, and may hold your edits; choose another name")


def write_manifest(path: Path, manifest: Manifest, spare: Sequence[Location]) -> None:
    """Write a set's rows as CSV. Each of the `spare` masks gets a row without an image."""
    base = Path(os.path.abspath(path)).parent  # noqa: PTH100 (as inputs are, with their links)
    has_ids = any(case.image_id != safe_id(case.photo.stem) for case in manifest.cases)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["image", "truth", *["id"] * has_ids, *map(as_text, manifest.metadata)])
    for case, *cells in manifest.rows():
        is_usual = case.image_id == safe_id(case.photo.stem)
        own = [*["" if is_usual else case.image_id] * has_ids, *cells]
        truth = cell_for(case.truth, base) if case.truth else ""
        writer.writerow([cell_for(case.photo, base), truth, *(as_text(cell or "") for cell in own)])
    writer.writerows(["", cell_for(mask, base)] for mask in spare)
    write_atomically(path, text.getvalue().encode("utf-8-sig"))  # Excel needs the mark.
