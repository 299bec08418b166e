"""The export formats: what a worker makes of each image, and how that is written and recognised."""

import hashlib
from collections import Counter
from collections.abc import Callable, Container, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from sled_dask._util.errors import UsageError
from sled_dask.commands.export import pictures, tables
from sled_dask.decisions.final import FinalImage
from sled_dask.decisions.final_set import FinalSet
from sled_dask.labels import coco, yolo

#: The share of the images that YOLO validates on.
VALIDATION = 0.2
#: Takes a path and the run's ids. Names a file there that is not of such an export, or gives None.
FindForeignFile = Callable[[Path, Container[str]], str | None]
_AS_STORED = (
    "Their masks keep the stored order of pixels, but OpenCV and CVAT turn the photographs. For "
    "masks that fit those, run the job again with --exif apply --overwrite."
)
_AS_SHOWN = "Their outlines are turned too, as OpenCV and CVAT see the photographs."


def coco_runs(item: FinalImage) -> coco.Annotated:
    return coco.annotate(item.displayed_mask(), as_polygons=False)


def coco_polygons(item: FinalImage) -> coco.Annotated:
    return coco.annotate(item.displayed_mask(), as_polygons=True)


def write_coco(
    made: Iterable[tuple[FinalImage, coco.Annotated]], path: Path, final: FinalSet
) -> None:
    photos = [item.image.photo for item in final.items]
    root = coco.root_of(photos, final.run.record.inputs)
    coco.write(path, ((item.image.photo, annotated) for item, annotated in made), root)
    final.notes.append(f"Its file names are relative to {root}.")
    if any(photo.member for photo in photos):
        final.notes.append("Unpack each zip into a folder of its name, for tools to find them.")


def yolo_example(item: FinalImage) -> yolo.TrainingFiles:
    return yolo.example(item.image.photo, item.image.photo_digest(), item.displayed_mask())


def write_yolo(
    made: Iterable[tuple[FinalImage, yolo.TrainingFiles]], path: Path, final: FinalSet
) -> None:
    """Write the folder. A group, or else a set of identical copies, stays in one part."""
    groups = {
        item.image_id: final.groups.get(item.image_id) or item.image.digests.crc or item.image_id
        for item in final.items
    }
    validation = _validation_groups(Counter(groups.values()))
    parts = {name: "val" if group in validation else "train" for name, group in groups.items()}
    counts = yolo.write(
        path, ((parts[item.image_id], item.image_id, files) for item, files in made)
    )
    whole = f"each value of {final.by}" if final.by else "identical copies"
    final.notes.append(
        f"For training {counts['train']:,}, and for validation {counts['val']:,}: about a fifth, "
        f"in the order of a hash, with {whole} kept together."
    )


def _validation_groups(sizes: Counter[str]) -> set[str]:
    """Choose each group that brings validation nearer to its share. Neither part is empty."""
    if len(sizes) == 1:
        raise UsageError("training and validation need two images or groups, and there is one")
    wanted = VALIDATION * sizes.total()
    chosen = set()
    for group in sorted(sizes, key=lambda group: hashlib.sha256(group.encode()).digest()):
        if sizes[group] < 2 * wanted:
            chosen.add(group)
            wanted -= sizes[group]
    return chosen or {group for group, _ in sizes.most_common()[-1:]}


class Format(NamedTuple):
    """One value of `--format`."""

    make: Callable[[FinalImage], Any]  #: makes an image's part of the export, on a worker
    write: Callable[[Iterable[tuple[FinalImage, Any]], Path, FinalSet], None]
    find_foreign_file: FindForeignFile
    suffixes: tuple[str, ...]  #: that its file may have
    may_be_folder: bool = False
    lists_all: bool = False  #: even the images without a final mask
    takes_by: bool = False
    on_turned: str = ""  #: what the user is told if an EXIF tag turns photographs


def _whole_path_check(looks_like_ours: Callable[[Path], bool]) -> FindForeignFile:
    return lambda path, _ids: None if looks_like_ours(path) else path.name


FORMATS = {
    "masks": Format(
        pictures.mask_file,
        pictures.write_pictures,
        pictures.foreign_among_masks,
        (".zip",),
        may_be_folder=True,
        takes_by=True,
        on_turned=_AS_STORED,
    ),
    "crops": Format(
        pictures.crop_file,
        pictures.write_pictures,
        pictures.foreign_among_crops,
        (".zip",),
        may_be_folder=True,
        takes_by=True,
    ),
    "coco": Format(
        coco_runs,
        write_coco,
        _whole_path_check(coco.looks_like_ours),
        (".json",),
        on_turned=_AS_SHOWN,
    ),
    "coco-polygons": Format(
        coco_polygons,
        write_coco,
        _whole_path_check(coco.looks_like_ours),
        (".json",),
        on_turned=_AS_SHOWN,
    ),
    "yolo": Format(
        yolo_example,
        write_yolo,
        _whole_path_check(yolo.looks_like_ours),
        (),
        may_be_folder=True,
        takes_by=True,
        on_turned=_AS_SHOWN,
    ),
    "measurements": Format(
        tables.measurements,
        tables.write_measurements,
        _whole_path_check(tables.are_measurements),
        tables.SUFFIXES,
    ),
    "decisions": Format(
        tables.decision_row,
        tables.write_decisions,
        _whole_path_check(tables.are_decisions),
        tables.SUFFIXES,
        lists_all=True,
    ),
}
