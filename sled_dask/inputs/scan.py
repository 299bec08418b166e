"""Listing the pictures in files, folders and zips, and sorting photographs from masks."""

import os
import re
import zipfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from sled_dask.errors import UsageError
from sled_dask.inputs import archives
from sled_dask.inputs.flatness import masks_among
from sled_dask.inputs.formats import foreign_name, refusal
from sled_dask.inputs.location import Location
from sled_dask.inputs.naming import (
    IMAGE_SUFFIXES,
    fold,
    is_mask_folder,
    is_system_file,
    without_mask_ending,
)
from sled_dask.inputs.sheet import is_table_name
from sled_dask.outputs.layout import own_names


@dataclass
class Listing:
    """The pictures under some paths, each with whether a folder marks it as a mask."""

    pictures: dict[Location, bool] = field(default_factory=dict)
    passed_over: Counter[str] = field(default_factory=Counter)
    tables: list[Location] = field(default_factory=list)
    refusal: str = ""  #: why a file that the user named is not read

    def add(self, path: Path) -> None:
        """Add a file, folder or zip that the user named."""
        path = Path(os.path.abspath(path))  # noqa: PTH100 (resolving links would change the ids)
        if path.is_dir() and os.access(path, os.R_OK | os.X_OK):
            self._add_folder(path, _if_masks(path.name), set())
        elif path.is_dir():
            raise UsageError(f"{path}: permission denied")
        elif not path.exists():
            raise UsageError(f"{path}: no such file or folder")
        elif fold(path.name).endswith(archives.UNREADABLE_SUFFIXES):
            raise UsageError(f"{path}: only zips are read in place; unpack it and give the folder")
        elif kind := foreign_name(path.name):
            self.refusal = f"{path}: {refusal(kind)}"
            self._add_file(Location(str(path)), (path.name,))
        elif fold(path.suffix) == ".zip":
            self._add_zip(path, _if_masks(path.stem))
        else:
            # A file named on its own is a picture whatever its extension, unless it is text.
            parts = (*_if_masks(path.parent.name), path.name)
            self._add_file(Location(str(path)), parts, fold(path.suffix) not in _TEXT)

    def split(self) -> tuple[list[Location], list[Location], list[Location]]:
        """The photographs, the masks that a name marks, and the masks known by content alone."""
        stems = {fold(location.stem) for location in self.pictures}
        photos: list[Location] = []
        marked: list[Location] = []
        for location, in_mask_folder in self.pictures.items():
            (marked if in_mask_folder or _named_as_mask(location, stems) else photos).append(
                location
            )
        photos = self._without_editions(photos, stems)
        flat = masks_among(photos)
        return [p for p in photos if p not in flat], marked, [p for p in photos if p in flat]

    def _without_editions(self, photos: list[Location], stems: set[str]) -> list[Location]:
        """Leave out what is plainly another picture over again."""
        dicom = {photo for photo in photos if fold(photo.name).endswith((".dcm", ".dicom"))}
        plain = {photo.stem for photo in photos if photo not in dicom} if dicom else set()
        kept = []
        for photo in photos:
            drawing = re.fullmatch(r"(.+)[_-](viz|vis|visuali[sz]ation|overlay)", fold(photo.stem))
            if drawing and drawing[1] in stems:
                self.passed_over["drawings of masks"] += 1
            elif photo in dicom and photo.stem in plain:
                self.passed_over["DICOM files that are there in another format too"] += 1
            else:
                kept.append(photo)
        return kept

    def _add_folder(self, folder: Path, within: tuple[str, ...], above: set[Path]) -> None:
        if folder.resolve() in above:
            return  # a link back to a folder that we are in
        try:
            names, own = sorted(os.listdir(folder)), own_names(folder)  # noqa: PTH208 (leaner)
        except OSError as error:
            self.passed_over[f"unreadable folder {folder} ({error.strerror})"] += 1
            return
        for name in names:
            parts, entry = (*within, name), os.path.join(folder, name)  # noqa: PTH118
            if name in own:
                self.passed_over["outputs of sled-dask"] += 1
            elif is_system_file(name):
                self.passed_over["hidden and system files"] += 1
            elif os.path.isdir(entry):  # noqa: PTH112 (unlike pathlib's, it never raises)
                self._add_folder(Path(entry), parts, above | {folder.resolve()})
            elif fold(name).endswith(".zip"):
                self._add_zip_found(Path(entry), within)
            else:
                self._add_file(Location(entry), parts)

    def _add_zip_found(self, path: Path, within: tuple[str, ...]) -> None:
        if path.with_suffix("").is_dir():
            self.passed_over["zips that are also unpacked"] += 1
            return
        try:
            self._add_zip(path, (*within, path.stem))
        except UsageError:
            self.passed_over[f"unreadable zip {path}"] += 1

    def _add_zip(self, path: Path, within: tuple[str, ...]) -> None:
        try:
            names = sorted(archives.members(str(path)))
        except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile) as error:
            raise UsageError(
                f"{path}: cannot be read as a zip ({error}); is it complete?"
            ) from error
        for name in names:
            parts = (part for part in PurePosixPath(name).parts if part not in ("..", "/"))
            self._add_file(Location(str(path), name), (*within, *parts))

    def _add_file(self, location: Location, parts: tuple[str, ...], picture: bool = False) -> None:
        if reason := _reason_to_pass(parts or ("",), picture):
            self.passed_over[reason] += 1
            if is_table_name(location.name):
                self.tables.append(location)
        else:
            # Only the nearest folders count: "lesions_masks/images/a.jpg" is a photograph.
            folders = parts[:-1]
            last = max(
                (i for i, name in enumerate(folders) if fold(name) in _PHOTO_FOLDERS), default=-1
            )
            self.pictures[location] = any(map(is_mask_folder, folders[last + 1 :]))


_TEXT = (".txt", ".md", ".json", ".csv", ".toml", ".pdf", ".xlsx", ".html")
_PHOTO_FOLDERS = ("images", "image", "imgs", "img", "photos")


def _if_masks(name: str) -> tuple[str, ...]:
    """The name, if it marks masks: `images/ masks/` are not two sets of photographs."""
    return (name,) if is_mask_folder(name) else ()


def _reason_to_pass(parts: tuple[str, ...], picture: bool) -> str | None:
    name = fold(parts[-1])
    stem = name.rpartition(".")[0]
    if any(map(is_system_file, parts)):
        return "hidden and system files"
    if name.endswith((".zip", *archives.UNREADABLE_SUFFIXES)):
        return "archives that must be unpacked first"
    if re.fullmatch(r"(licen[cs]e|attribution|readme)(\.\w+)?", name):
        return "licence and readme files"
    if kind := foreign_name(name):
        return f"{kind} files, which must be converted first"
    if not (picture or name.endswith(IMAGE_SUFFIXES)):
        return "files that are not images"
    if stem.endswith("_explained"):
        return "outputs of sled-dask"
    if stem.endswith("_superpixels"):
        return "superpixel maps"
    if re.search(r"_r\d+_label\d+$|_attribute_", stem) or re.fullmatch(
        r"imd\d+_roi", fold("".join(parts[-2:-1]))
    ):
        return "region and attribute masks"
    return None


def _named_as_mask(location: Location, stems: set[str]) -> bool:
    stem = fold(location.stem)
    base = without_mask_ending(stem)
    if base == stem:
        return False
    # "arm_lesion.jpg" may well be a photograph, unless "arm" is there too or it lies as in PH2.
    return (
        stem.endswith(("segmentation", "mask"))
        or base in stems
        or fold(location.folders[-1]) == stem
    )
