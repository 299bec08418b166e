"""List the pictures in files, folders and containers."""

import itertools
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from zipfile import BadZipFile

from sled_dask._util.choosing import sample_evenly
from sled_dask._util.errors import ImageError, UsageError
from sled_dask._util.messages import some
from sled_dask._util.replacing import EXPORT_MARK
from sled_dask.dataset.by_place import ids_beside
from sled_dask.io import containers, storage
from sled_dask.io.containers.arrays import NormalisedError, stack_and_index
from sled_dask.io.containers.base import Container
from sled_dask.io.formats import foreign_name, is_dicom, refusal
from sled_dask.io.layout import CROP_ENDING, MASK_ENDING, RUN_RECORD, STATE, own_names
from sled_dask.io.location import Location
from sled_dask.io.names import (
    IMAGE_SUFFIXES,
    LABEL_SUFFIXES,
    WORKBOOK_SUFFIXES,
    fold,
    is_system_file,
    is_table_name,
)
from sled_dask.io.remote import RemoteError
from sled_dask.io.sheets import JSON_LINES
from sled_dask.io.words import PHOTO
from sled_dask.labels import yolo
from sled_dask.labels.reading import is_our_file

_TEXT = (*LABEL_SUFFIXES, *WORKBOOK_SUFFIXES, ".md", ".toml", ".yaml", ".pdf", ".html")
_NO_IMAGES = "files that are not images"


#: So many files of a kind are looked at.
SAMPLED = 5
_PH2_REGIONS = re.compile(r"/imd\d+_roi$", re.IGNORECASE)
_OURS = "outputs of sled-dask"
_MARKS = (STATE, RUN_RECORD, EXPORT_MARK, yolo.PROVENANCE)
_OUR_ENDINGS = (MASK_ENDING, CROP_ENDING, ".json")


@dataclass
class Listing:
    """The files under some paths."""

    of_labels: bool = False  #: whether the user gave the paths as labels
    skips_kinds: bool = True  #: whether pictures such as superpixel maps are passed over
    #: Each with the number of its folders, from the path that the user gave downwards.
    pictures: dict[Location, int] = field(default_factory=dict)
    passed_over: Counter[str] = field(default_factory=Counter)
    tables: list[Location] = field(default_factory=list)
    labels: list[Location] = field(default_factory=list)  #: the files that may hold shapes
    foreign: dict[str, list[Location]] = field(default_factory=dict)  #: by their unread formats
    refusal: str = ""  #: why a file that the user named is not read
    stacks: set[str] = field(default_factory=set)  #: the folders that are stacks of pictures
    ids: dict[Location, str] = field(default_factory=dict)  #: where containers have better ones

    def add(self, path: Path) -> None:
        """Add a file, folder or container that the user named, or a part of a container."""
        path = Path(os.path.abspath(path))  # noqa: PTH100 (resolving links would change the ids)
        if os.path.isdir(path) and not os.access(path, os.R_OK | os.X_OK):  # noqa: PTH112
            raise UsageError(f"{path}: permission denied")
        if storage.is_dir(path):
            self._add_tree(path)
        elif (place := Location.parse(str(path))).member and _is_container(place.path):
            self._add_container(place.path, 1, place.member)
        elif not storage.exists(path):
            raise UsageError(f"{path}: no such file or folder")
        elif fold(path.name).endswith(containers.UNREADABLE_SUFFIXES):
            raise UsageError(f"{path}: it cannot be read in place; unpack it and give the folder")
        elif kind := foreign_name(path.name):
            self.refusal = f"{path}: {refusal(kind)}"
            self._add_file(Location(str(path)), 1)
        elif _is_container(path.name):
            self._add_container(str(path), 1)
        else:
            # A file named on its own is a picture whatever its extension, unless it is text.
            self._add_file(Location(str(path)), 1, fold(path.suffix) not in _TEXT)

    def count_unread_labels(self, shapes: Iterable[Location]) -> None:
        """Count the possible label files that gave no `shapes` as passed over."""
        read = {shape._replace(entry="") for shape in shapes}
        self.passed_over[_NO_IMAGES] += sum(label not in read for label in self.labels)

    def count_as_read(self, tables: Collection[Location]) -> None:
        """Take out of that count the tables that were joined as metadata afterwards."""
        self.passed_over[_NO_IMAGES] -= sum(label in tables for label in self.labels)

    def _add_tree(self, folder: Path) -> None:
        """Add a folder. Containers beside its pictures are mostly copies, features or weights."""
        before = len(self.pictures), len(self.labels)
        found = dict(self._walk(str(folder), 1, {os.path.realpath(folder)}))
        exports = [path for path in found if storage.is_dir(path)]
        packed = [path for path in found if path not in exports]
        if len(self.pictures) == before[0]:
            for path in packed:
                self._add_container(path, found[path])
            self.passed_over += _missing_shards(packed)
        elif packed:
            reason = (
                f"containers beside other pictures, such as {packed[0]}; name them to read them"
            )
            self.passed_over[reason] += len(packed)
        if self.of_labels and before == (len(self.pictures), len(self.labels)):
            for path in exports:
                self._add_tree(Path(path))
        else:
            self.passed_over[_OURS] += len(exports)
        if not (self.of_labels or is_export(folder)):
            self._drop_our_files(*before)

    def _drop_our_files(self, first_picture: int, first_label: int) -> None:
        """Pass over the exported files among those just added, unless there are no others."""
        pictures = list(itertools.islice(self.pictures, first_picture, None))
        files = [*pictures, *self.labels[first_label:]]
        ours = picked([file for file in files if file.name.endswith(_OUR_ENDINGS)], is_our_file)
        if ours and not ours.issuperset(pictures):
            self.passed_over[_OURS] += len(ours)
            self.labels = [label for label in self.labels if label not in ours]
            for file in ours:
                self.pictures.pop(file, None)

    def _walk(self, folder: str, depth: int, ancestors: set[str]) -> Iterator[tuple[str, int]]:
        """Add the files and zips under a folder, and yield the other containers and our exports."""
        try:
            entries = {entry.name: entry for entry in storage.entries(folder, deep=True)}
        except RemoteError:
            raise  # It may pass, and the job would then lack images.
        except OSError as error:
            self.passed_over[f"unreadable folder {folder} ({error.strerror})"] += 1
            return
        has_marks = not entries.keys().isdisjoint(_MARKS)
        if has_marks and depth > 1 and is_export(Path(folder)):
            yield folder, depth
            return
        own = own_names(Path(folder)) if has_marks else ()
        for name, entry in sorted(entries.items()):
            if name in own:
                self.passed_over[_OURS] += 1
            elif is_system_file(name):
                self.passed_over["hidden and system files"] += 1
            elif storage.is_dir(entry.path) if entry.is_symlink() else entry.is_dir():
                real = os.path.realpath(entry.path) if entry.is_symlink() else ""
                # A link may lead back to a folder that we are in.
                if not (
                    real in ancestors or (real and Path(folder).resolve().is_relative_to(real))
                ):
                    yield from self._walk(entry.path, depth + 1, ancestors | {real} - {""})
            elif fold(name).endswith(".zip"):
                self._add_zip_found(Path(entry.path), depth + 1)
            elif _is_container(name):
                yield entry.path, depth + 1
            else:
                self._add_file(Location(entry.path), depth)

    def _add_zip_found(self, path: Path, depth: int) -> None:
        if storage.is_dir(path.with_suffix("")):
            self.passed_over["zips that are also unpacked"] += 1
            return
        try:
            self._add_container(str(path), depth)
        except RemoteError:
            raise
        except UsageError:
            self.passed_over[f"unreadable zip {path}"] += 1

    def _add_container(self, path: str, depth: int, part: str = "") -> None:
        container, names = _members(path, part)
        left_out = container.left_out
        if container.holds_pictures:
            used = self._add_pictures(container, names, depth)
            left_out = [name for name in left_out if name not in used]
        else:
            for name in names:
                self._add_file(Location(path, name), depth + name.count("/"))
        if not (part or names) and container.holds_pictures:
            self.refusal = f"{path}: it holds no pictures, but {some(left_out) or 'nothing'}"
            self.tables += [Location(path)] if path.lower().endswith(".parquet") else []
        if left_out and not part:
            reason = f"parts of {path} that are no pictures, as {some(dict.fromkeys(left_out))}"
            self.passed_over[reason] += len(left_out)

    def _add_pictures(self, container: Container, names: list[str], depth: int) -> set[str]:
        """Add members that are all pictures. Return the names of the arrays that describe them."""
        columns: set[str] = set()
        for folder, group in itertools.groupby(names, lambda name: name.rpartition("/")[0]):
            pictures = [Location(container.path, name) for name in group]
            if place := container.place(pictures[-1].member):
                stack = place[0]
                self.stacks.add(pictures[0].folder)
                _check_values(container, pictures)
                columns.update(container.columns_beside(stack))
                if len(orders := set(map(tuple, ids_beside(stack)))) == 1:
                    (ids,) = orders
                    self.ids |= {one: ids[stack_and_index(one.member)[1]] for one in pictures}
            elif folder:  # as in `ISIC_0000001/image`
                self.ids |= {one: one.folders[-1] for one in pictures if PHOTO.fullmatch(one.name)}
            self.pictures |= dict.fromkeys(pictures, depth + pictures[0].member.count("/"))
        return columns

    def _add_file(self, location: Location, depth: int, picture: bool = False) -> None:
        reason = _reason_to_skip(location, picture)
        reason = reason or (_other_kind(location) if self.skips_kinds else None)
        if reason == _NO_IMAGES and _is_bare_dicom(location):
            reason = None
        is_other_table = fold(location.name).endswith((*JSON_LINES, *WORKBOOK_SUFFIXES))
        if reason == _NO_IMAGES and (is_table_name(location.name) or is_other_table):
            self.tables.append(location)
        if reason and (kind := foreign_name(location.name)):
            self.foreign.setdefault(kind, []).append(location)
        if reason == _NO_IMAGES and fold(location.name).endswith(LABEL_SUFFIXES):
            self.labels.append(location)
        elif reason:
            self.passed_over[reason] += 1
        else:
            self.pictures[location] = depth


def picked(files: Iterable[Location], test: Callable[[Location], bool]) -> set[Location]:
    """Pick the files that pass a costly test. A sample of like files may speak for all."""
    kinds = defaultdict(list)
    for file in files:
        folder = re.sub(r"\d+", "", file.folder) if not file.member else file.folder
        kinds[folder, file.name.rpartition(".")[2] * ("." in file.name)].append(file)
    chosen: set[Location] = set()
    for alike in kinds.values():
        verdicts = set(map(test, sample_evenly(alike, SAMPLED)))
        chosen.update(filter(test, alike) if len(verdicts) > 1 else alike * verdicts.pop())
    return chosen


def is_export(folder: Path) -> bool:
    """Tell whether we exported a folder with photographs, which have no mark of their own."""
    provenance = folder / yolo.PROVENANCE
    return storage.exists(folder / EXPORT_MARK) or is_our_file(Location(str(provenance)))


def _check_values(container: Container, stack: list[Location]) -> None:
    for picture in sample_evenly(stack, 2 * SAMPLED):
        try:
            container.read(picture.member)
        except NormalisedError as error:
            raise UsageError(f"{picture}: {error.strerror}") from error
        except OSError:
            continue  # Its row will name the cause.


def _is_container(name: str) -> bool:
    return name.lower().endswith(containers.SUFFIXES)


def _members(path: str, part: str) -> tuple[Container, list[str]]:
    """Open a container, and list its members: all, or those in `part`."""
    try:
        container = containers.container(path)
        names = list(container.names())
    except RemoteError:
        raise
    except OSError as error:
        kind = Path(path).suffix.lower().lstrip(".")
        raise UsageError(f"{path}: cannot be read as a {kind} file: {error.strerror}") from error
    if not part:
        return container, names
    if chosen := [name for name in names if name == part or name.startswith(f"{part}/")]:
        return container, chosen
    parts = dict.fromkeys(name.partition("/")[0] for name in names)
    raise UsageError(f"{path}: it has no {part!r}, but {some(parts, 6) or 'no pictures'}")


def _missing_shards(paths: list[str]) -> Counter[str]:
    """Count the files that names such as `train-00002-of-00005` show to be missing."""
    shards = filter(None, (re.fullmatch(r"(.*)-\d+-of-(\d+)\b.*", path) for path in paths))
    counts = Counter((shard[1], int(shard[2])) for shard in shards)
    return Counter({f"missing shards of {name}": total - n for (name, total), n in counts.items()})


def _is_bare_dicom(file: Location) -> bool:
    """Tell whether a file without an extension is DICOM, and not the index of a disc."""
    if file.stem == file.name and fold(file.name) != "dicomdir":
        with suppress(OSError, ImageError, BadZipFile), file.open() as opened:
            return is_dicom(opened.read(132))
    return False


def _reason_to_skip(file: Location, picture: bool) -> str | None:
    name = fold(file.name)
    if any(is_system_file(part) for part in (name, *file.member.split("/")) if part != ".."):
        return "hidden and system files"
    if name.endswith((*containers.SUFFIXES, *containers.UNREADABLE_SUFFIXES)):
        return "archives that must be unpacked first"
    if re.fullmatch(r"(licen[cs]e|attribution|readme)(\.\w+)?", name):
        return "licence and readme files"
    if kind := foreign_name(name):
        return f"{kind} files, which must be converted first"
    return None if picture or name.endswith(IMAGE_SUFFIXES) else _NO_IMAGES


def _other_kind(picture: Location) -> str | None:
    """Name the kind of a picture that is neither a photograph nor a lesion's mask."""
    stem = fold(picture.stem)
    if stem.endswith(("_overlay", "_viz", "_visualization", "_visualisation")):
        return "drawings of masks"
    if stem.endswith("_explained"):
        return _OURS
    if stem.endswith("_superpixels"):
        return "superpixel maps"
    # PH2's regions of one colour, and the attributes of ISIC 2018's second task.
    if re.search(r"_r\d+_label\d+$|_attribute_", stem) or _PH2_REGIONS.search(picture.folder):
        return "region and attribute masks"
    return None
