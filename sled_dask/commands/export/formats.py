"""The export formats: what a worker makes of each image, and how that is written and recognised."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sled_dask.commands.export import pictures, tables
from sled_dask.commands.export.plan import Plan
from sled_dask.decisions.final import FinalImage
from sled_dask.io.containers import holds_pictures
from sled_dask.io.decoding import read_photo
from sled_dask.io.layout import MASK_ENDING
from sled_dask.io.orientation import turns
from sled_dask.labels import coco, labelme, yolo
from sled_dask.labels.provenance import Exported, SetDescription
from sled_dask.masks import png
from sled_dask.method.prepare.pixels import as_rgb

#: Names a file at a path that is not of such an export, or gives None.
FindForeignFile = Callable[[Path], str | None]
Outliner = Callable[[np.ndarray], Any]
_AS_STORED = (
    "Their masks keep the stored order of pixels, but OpenCV and CVAT turn the photographs. For "
    "masks that fit those, run the job again with --exif apply --overwrite."
)
_AS_SHOWN = "Their outlines are turned too, as OpenCV and CVAT see the photographs."
_NOT_FOR_ALL = f"{_AS_SHOWN} torchvision does not turn them; for that, export to a folder."


class Outlined(NamedTuple):
    """What a worker makes of an image for a format of shapes."""

    outline: Any
    suffix: str = ""
    photo: bytes = b""


def outlined(outliner: Outliner, item: FinalImage) -> Outlined:
    return Outlined(outliner(item.displayed_mask()))


def with_photograph(outliner: Outliner, item: FinalImage, applies_tag: bool = False) -> Outlined:
    """Keep a JPEG, if it needs no turn or its reader `applies_tag`.

    Others become upright 8-bit PNGs, which all loaders read alike.
    """
    outline = outliner(item.displayed_mask())
    content = item.image.photo.read()
    is_read_right = applies_tag or not turns(item.orientation)
    if content and content.getvalue().startswith(b"\xff\xd8") and is_read_right:
        return Outlined(outline, ".jpg", content.getvalue())
    pixels = read_photo(item.image.photo, None, True, content).pixels
    return Outlined(outline, ".png", png.encode_rgb(as_rgb(pixels)))


def write_set(
    write: Callable[[Path, Iterable[Exported], SetDescription], None],
    made: Iterable[tuple[FinalImage, Outlined]],
    path: Path,
    plan: Plan,
) -> None:
    write(path, _examples(made, plan), _described(plan))


def write_coco_file(made: Iterable[tuple[FinalImage, Outlined]], path: Path, plan: Plan) -> None:
    """Write COCO without the photographs. It goes by their names, so that it fits copies too."""
    final = plan.final
    photos = {item.image_id: item.image.photo for item in final.items}
    root = coco.root_of(list(photos.values()), final.run.record.inputs)
    examples = (
        one._replace(file_name=coco.name_under(root, photos[one.name]), photo_digest="")
        for one in _examples(made, plan)
    )
    coco.write_file(path, examples, _described(plan))
    final.notes.append(f"Its file names are relative to {root}.")
    paths = {photo.path for photo in photos.values() if photo.member}
    if any(map(holds_pictures, paths)):
        final.notes.append("Other tools will not find those files. For them, export to a folder.")
    elif paths:
        final.notes.append(
            "Unpack each zip or tar into a folder of its name, for tools to find them."
        )


def _examples(made: Iterable[tuple[FinalImage, Outlined]], plan: Plan) -> Iterator[Exported]:
    for item, (outline, suffix, photo) in made:
        yield Exported(
            name=item.image_id,
            part=plan.parts.get(item.image_id, ""),
            class_name=plan.classes.get(item.image_id, plan.class_names[0]),
            origin=item.origin,
            photo_digest=item.image.photo_digest(),
            outline=outline,
            file_name=item.image_id + suffix,
            photo=photo,
        )


def _described(plan: Plan) -> SetDescription:
    return SetDescription(plan.class_names, plan.part_names, plan.made_by)


class Format(NamedTuple):
    """One way to write a value of `--format`."""

    make: Callable[[FinalImage], Any]  #: an image's piece, on a worker
    write: Callable[[Iterable[tuple[FinalImage, Any]], Path, Plan], None]
    find_foreign_file: FindForeignFile
    suffixes: tuple[str, ...]  #: that its file may have; "" for a folder
    flags: tuple[str, ...] = ()  #: those of `ARRANGING` that it takes
    lists_all: bool = False  #: even the images without a final mask
    on_turned: str = ""  #: what the user is told if an EXIF tag turns photographs


ARRANGING = ("split", "group", "class_from", "by")
_OF_SETS = ARRANGING[:3]


def _whole_path_check(looks_like_ours: Callable[[Path], bool]) -> FindForeignFile:
    return lambda path: None if looks_like_ours(path) else path.name


def _coco(as_polygons: bool) -> list[Format]:
    outliner = partial(coco.annotate, as_polygons=as_polygons)
    folder = Format(
        partial(with_photograph, outliner),
        partial(write_set, coco.write),
        coco.foreign_file_in,
        ("",),
        _OF_SETS,
    )
    file = folder._replace(
        make=partial(outlined, outliner),
        write=write_coco_file,
        suffixes=(".json",),
        flags=("class_from",),
        on_turned=_NOT_FOR_ALL,
    )
    return [file, folder]


FORMATS = {
    "masks": [
        Format(
            pictures.mask_file,
            pictures.write_pictures,
            partial(pictures.foreign_file_in, MASK_ENDING),
            (".zip", ""),
            ARRANGING,
            on_turned=_AS_STORED,
        )
    ],
    "crops": [
        Format(
            pictures.crop_file,
            pictures.write_pictures,
            partial(pictures.foreign_file_in, pictures.CROP_ENDING),
            (".zip", ""),
            ARRANGING,
        )
    ],
    "coco": _coco(as_polygons=False),
    "coco-polygons": _coco(as_polygons=True),
    "yolo": [
        Format(
            partial(with_photograph, yolo.polygon_lines, applies_tag=True),
            partial(write_set, yolo.write),
            _whole_path_check(yolo.looks_like_ours),
            ("",),
            _OF_SETS,
            on_turned=_AS_SHOWN,
        )
    ],
    "labelme": [
        Format(
            partial(with_photograph, labelme.polygons_of, applies_tag=True),
            partial(write_set, labelme.write),
            labelme.foreign_file_in,
            ("",),
            _OF_SETS,
            on_turned=_AS_SHOWN,
        )
    ],
    "measurements": [
        Format(
            tables.measurements,
            tables.write_measurements,
            _whole_path_check(tables.are_measurements),
            tables.SUFFIXES,
        )
    ],
    "decisions": [
        Format(
            tables.decision_row,
            tables.write_decisions,
            _whole_path_check(tables.are_decisions),
            tables.SUFFIXES,
            lists_all=True,
        )
    ],
}
