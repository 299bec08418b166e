"""List the pictures in files, folders and containers."""

import itertools
import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from zipfile import BadZipFile

from sled_dask._util.errors import ImageError, UsageError
from sled_dask._util.messages import some
from sled_dask.dataset.by_place import ids_beside
from sled_dask.io import containers
from sled_dask.io.containers.arrays import stack_and_index
from sled_dask.io.containers.base import Container
from sled_dask.io.formats import foreign_name, is_dicom, refusal
from sled_dask.io.layout import own_names
from sled_dask.io.location import Location
from sled_dask.io.names import (
    IMAGE_SUFFIXES,
    LABEL_SUFFIXES,
    WORKBOOK_SUFFIXES,
    fold,
    is_mask_folder,
    is_mask_stack,
    is_photo_word,
    is_system_file,
    is_table_name,
)
from sled_dask.io.sheets import JSON_LINES

_TEXT = (*LABEL_SUFFIXES, *WORKBOOK_SUFFIXES, ".md", ".toml", ".yaml", ".pdf", ".html")
_NO_IMAGES = "files that are not images"
_PHOTO_FOLDERS = ("images", "image", "imgs", "img", "photos")


@dataclass
class Listing:
    """The pictures under some paths, each with whether a folder marks it as a mask."""

    pictures: dict[Location, bool] = field(default_factory=dict)
    passed_over: Counter[str] = field(default_factory=Counter)
    tables: list[Location] = field(default_factory=list)
    labels: list[Location] = field(default_factory=list)  #: the files that may hold shapes
    foreign: dict[str, list[Location]] = field(default_factory=dict)  #: by their unread formats
    named: set[str] = field(default_factory=set)  #: the paths that the user gave
    refusal: str = ""  #: why a file that the user named is not read
    #: By their folder, a name for each stack's pictures that only pictures of their kind share.
    stacks: dict[str, str] = field(default_factory=dict)
    ids: dict[Location, str] = field(default_factory=dict)  #: where containers have better ones

    def add(self, path: Path) -> None:
        """Add a file, folder or container that the user named, or a part of a container."""
        path = Path(os.path.abspath(path))  # noqa: PTH100 (resolving links would change the ids)
        self.named.add(path.as_posix())
        if path.is_dir() and os.access(path, os.R_OK | os.X_OK):
            self._add_tree(path)
        elif path.is_dir():
            raise UsageError(f"{path}: permission denied")
        elif (place := Location.parse(str(path))).member and _is_container(place.path):
            self._add_container(place.path, (), place.member)
        elif not path.exists():
            raise UsageError(f"{path}: no such file or folder")
        elif fold(path.name).endswith(containers.UNREADABLE_SUFFIXES):
            raise UsageError(f"{path}: it cannot be read in place; unpack it and give the folder")
        elif kind := foreign_name(path.name):
            self.refusal = f"{path}: {refusal(kind)}"
            self._add_file(Location(str(path)), (path.name,))
        elif _is_container(path.name):
            self._add_container(str(path), _if_masks(path.stem))
        else:
            # A file named on its own is a picture whatever its extension, unless it is text.
            parts = (*_if_masks(path.parent.name), path.name)
            self._add_file(Location(str(path)), parts, fold(path.suffix) not in _TEXT)

    def is_named(self, file: Location) -> bool:
        """Tell whether the user gave the file, or the folder or container that holds it."""
        names = (str(file), file.folder, file.path if file.folder in self.stacks else "")
        return not self.named.isdisjoint(name.replace(os.sep, "/") for name in names)

    def count_unread_labels(self, shapes: Iterable[Location]) -> None:
        """Count the possible label files that gave no `shapes` as passed over."""
        read = {shape._replace(entry="") for shape in shapes}
        self.passed_over[_NO_IMAGES] += sum(label not in read for label in self.labels)

    def count_as_read(self, tables: Collection[str]) -> None:
        """Take out of that count the tables that were joined as metadata afterwards."""
        self.passed_over[_NO_IMAGES] -= sum(str(label) in tables for label in self.labels)

    def _add_tree(self, folder: Path) -> None:
        """Add a folder. Containers beside its pictures are mostly copies, features or weights."""
        before = len(self.pictures)
        found = list(self._walk(folder, _if_masks(folder.name), set()))
        if len(self.pictures) == before:
            for path, within in found:
                self._add_container(path, within)
            self.passed_over += _missing_shards([path for path, _ in found])
        elif paths := [path for path, _ in found]:
            reason = f"containers beside other pictures, such as {paths[0]}; name them to read them"
            self.passed_over[reason] += len(paths)

    def _walk(
        self, folder: Path, within: tuple[str, ...], ancestors: set[Path]
    ) -> Iterator[tuple[str, tuple[str, ...]]]:
        """Add the files and zips under a folder, and yield the other containers."""
        real = folder.resolve()
        if real in ancestors:
            return  # a link back to a folder that we are in
        try:
            names = sorted(os.listdir(folder))  # noqa: PTH208 (leaner)
            own = own_names(folder)
        except OSError as error:
            self.passed_over[f"unreadable folder {folder} ({error.strerror})"] += 1
            return
        for name in names:
            parts = (*within, name)
            entry = os.path.join(folder, name)  # noqa: PTH118
            if name in own:
                self.passed_over["outputs of sled-dask"] += 1
            elif is_system_file(name):
                self.passed_over["hidden and system files"] += 1
            elif os.path.isdir(entry):  # noqa: PTH112 (unlike pathlib's, it never raises)
                yield from self._walk(Path(entry), parts, ancestors | {real})
            elif fold(name).endswith(".zip"):
                self._add_zip_found(Path(entry), within)
            elif _is_container(name):
                yield entry, (*within, Path(name).stem)
            else:
                self._add_file(Location(entry), parts)

    def _add_zip_found(self, path: Path, within: tuple[str, ...]) -> None:
        if path.with_suffix("").is_dir():
            self.passed_over["zips that are also unpacked"] += 1
            return
        try:
            self._add_container(str(path), (*within, path.stem))
        except UsageError:
            self.passed_over[f"unreadable zip {path}"] += 1

    def _add_container(self, path: str, within: tuple[str, ...], part: str = "") -> None:
        container, names = _members(path, part)
        left_out = container.left_out
        if container.holds_pictures:
            used = self._add_pictures(container, names, within)
            left_out = [name for name in left_out if name not in used]
        else:
            for name in names:
                steps = (step for step in PurePosixPath(name).parts if step not in ("..", "/"))
                self._add_file(Location(path, name), (*within, *steps))
        if part:
            self.named.add(f"{path}/{part}".replace(os.sep, "/"))
        elif not names and container.holds_pictures:
            self.refusal = f"{path}: it holds no pictures, but {some(left_out) or 'nothing'}"
            self.tables += [Location(path)] if path.lower().endswith(".parquet") else []
        if left_out and not part:
            reason = f"parts of {path} that are no pictures, as {some(dict.fromkeys(left_out))}"
            self.passed_over[reason] += len(left_out)

    def _add_pictures(
        self, container: Container, names: list[str], within: tuple[str, ...]
    ) -> set[str]:
        """Add members that are all pictures. Return the names of the arrays that describe them."""
        columns: set[str] = set()
        for folder, group in itertools.groupby(names, lambda name: name.rpartition("/")[0]):
            pictures = [Location(container.path, name) for name in group]
            is_marked = _in_mask_folder((*within, *folder.split("/")))
            if place := container.place(pictures[-1].member):
                stack = place[0]
                is_marked = is_mask_stack(stack.name or Path(stack.path).stem)
                self.stacks[pictures[0].folder] = stack.name if stack.has_names else str(stack)
                columns.update(container.columns_beside(stack))
                if len(orders := set(map(tuple, ids_beside(stack)))) == 1:
                    (ids,) = orders
                    self.ids |= {one: ids[stack_and_index(one.member)[1]] for one in pictures}
            elif folder:  # as in `ISIC_0000001/image`
                self.ids |= {one: one.folders[-1] for one in pictures if is_photo_word(one.name)}
            self.pictures |= dict.fromkeys(pictures, is_marked)
        return columns

    def _add_file(self, location: Location, parts: tuple[str, ...], picture: bool = False) -> None:
        reason = _reason_to_skip(parts or ("",), picture)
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
            self.pictures[location] = _in_mask_folder(parts[:-1])


def _is_container(name: str) -> bool:
    return name.lower().endswith(containers.SUFFIXES)


def _members(path: str, part: str) -> tuple[Container, list[str]]:
    """Open a container, and list its members: all, or those in `part`."""
    try:
        container = containers.container(path)
        names = list(container.names())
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


def _in_mask_folder(folders: tuple[str, ...]) -> bool:
    """Tell whether the nearest telling folder is of masks: "x_masks/images/" is not."""
    for name in reversed(folders):
        if fold(name) in _PHOTO_FOLDERS:
            return False
        if is_mask_folder(name):
            return True
    return False


def _if_masks(name: str) -> tuple[str, ...]:
    """Keep the name only if it marks masks: `images/ masks/` are not two sets of photographs."""
    return (name,) if is_mask_folder(name) else ()


def _reason_to_skip(parts: tuple[str, ...], picture: bool) -> str | None:
    name = fold(parts[-1])
    stem = name.rpartition(".")[0]
    if any(map(is_system_file, parts)):
        return "hidden and system files"
    if name.endswith((*containers.SUFFIXES, *containers.UNREADABLE_SUFFIXES)):
        return "archives that must be unpacked first"
    if re.fullmatch(r"(licen[cs]e|attribution|readme)(\.\w+)?", name):
        return "licence and readme files"
    if kind := foreign_name(name):
        return f"{kind} files, which must be converted first"
    if not (picture or name.endswith(IMAGE_SUFFIXES)):
        return _NO_IMAGES
    if stem.endswith("_explained"):
        return "outputs of sled-dask"
    if stem.endswith("_superpixels"):
        return "superpixel maps"
    folder = fold("".join(parts[-2:-1]))
    # PH2's regions of one colour, and the attributes of ISIC 2018's second task.
    if re.search(r"_r\d+_label\d+$|_attribute_", stem) or re.fullmatch(r"imd\d+_roi", folder):
        return "region and attribute masks"
    return None
