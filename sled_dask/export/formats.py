"""The export formats: what a worker makes of each image, and how that is written and recognised."""

import io
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sled_dask._util.messages import printable
from sled_dask.export import pictures, tables, trainers
from sled_dask.export.plan import Arrangement, Plan
from sled_dask.io import jpeg
from sled_dask.io.colours import rgb_profile
from sled_dask.io.containers import holds_pictures
from sled_dask.io.decoding import photo_in, read_raster
from sled_dask.io.layout import CROP_ENDING, MASK_ENDING
from sled_dask.io.location import digests_of
from sled_dask.io.orientation import turns
from sled_dask.labels import coco, labelme, yolo
from sled_dask.labels.provenance import Exported, SetDescription
from sled_dask.masks import png
from sled_dask.method.prepare.pixels import as_rgb
from sled_dask.review.final import FinalImage

#: Names a file at a path that is not of such an export, or gives None.
FindForeignFile = Callable[[Path], str | None]
Outliner = Callable[[np.ndarray], Any]
_WITH_TAG = "Their masks have the same tag, so a loader turns both or neither."
_AS_SHOWN = "Their outlines are turned too, as OpenCV and CVAT see the photographs."
_NOT_FOR_ALL = f"{_AS_SHOWN} torchvision does not turn them; for that, export to a folder."


class Outlined(NamedTuple):
    """What a worker makes of an image for a format of shapes."""

    outline: Any
    suffix: str = ""
    photo: bytes = b""
    digest: str = ""  #: of `photo`


def outlined(outliner: Outliner, item: FinalImage) -> Outlined:
    return Outlined(outliner(item.displayed_mask()))


def with_photograph(outliner: Outliner, item: FinalImage, applies_tag: bool = False) -> Outlined:
    """Add the photograph, with its colour profile and no other metadata.

    A JPEG stays one if it needs no turn, or its reader `applies_tag`. Others become upright 8-bit
    PNGs, which all loaders read alike.
    """
    outline = outliner(item.displayed_mask())
    place = item.image.photo
    item.image.require_photo()
    with place.open() as file:
        content = file.read()
    if content.startswith(jpeg.SIGNATURE) and (applies_tag or not turns(item.orientation)):
        suffix, content = ".jpg", jpeg.stripped(content, item.orientation)
    else:
        raster = read_raster(place, file=io.BytesIO(content))
        pixels = as_rgb(photo_in(raster, upright=True).pixels)
        suffix, content = ".png", png.encode_rgb(pixels, rgb_profile(raster.colours))
    return Outlined(outline, suffix, content, digests_of(place, content).sha)


def write_set(
    write: Callable[[Path, Iterable[Exported], SetDescription], None],
    made: Iterable[tuple[FinalImage, Outlined]],
    path: Path,
    plan: Plan,
) -> None:
    write(path, _examples(made, plan), _described(plan))


def write_coco_file(made: Iterable[tuple[FinalImage, Outlined]], path: Path, plan: Plan) -> None:
    """Write COCO without the photographs, which it names by their paths under the inputs."""
    final = plan.final
    names = plan.photo_names()
    examples = (one._replace(file_name=printable(names[one.name])) for one in _examples(made, plan))
    coco.write_file(path, examples, _described(plan))
    final.notes.append("Its file names are the photographs' paths under the run's inputs.")
    paths = {item.image.photo.path for item in final.items if item.image.photo.member}
    if any(map(holds_pictures, paths)):
        final.notes.append("Other tools will not find those files. For them, export to a folder.")
    elif paths:
        final.notes.append(
            "Unpack each zip or tar into a folder of its name, for tools to find them."
        )


def _examples(made: Iterable[tuple[FinalImage, Outlined]], plan: Plan) -> Iterator[Exported]:
    for item, (outline, suffix, photo, digest) in made:
        yield Exported(
            name=item.image_id,
            part=plan.parts.get(item.image_id, ""),
            class_name=plan.classes.get(item.image_id, plan.class_names[0]),
            origin=item.origin,
            photo_digest=item.image.photo_digest(),
            copy_digest=digest,
            outline=outline,
            file_name=item.image_id + suffix,
            photo=photo,
            maker=item.maker,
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
    trains: bool = False  #: then it is always split
    on_turned: str = ""  #: what the user is told if an EXIF tag turns photographs


ARRANGING = Arrangement._fields
_OF_SETS = ARRANGING[:4]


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


def _for_trainers(write: Callable[..., None], keeps_jpeg: bool) -> list[Format]:
    make = partial(trainers.pair_of, keeps_jpeg=keeps_jpeg)
    kind = Format(make, write, trainers.foreign_file_in, ("",), _OF_SETS)
    return [kind._replace(trains=True, on_turned=_WITH_TAG)]


FORMATS = {
    "masks": [
        Format(
            pictures.mask_file,
            pictures.write_pictures,
            partial(pictures.foreign_file_in, MASK_ENDING),
            (".zip", ""),
            ARRANGING,
            on_turned=_WITH_TAG,
        )
    ],
    "crops": [
        Format(
            pictures.crop_file,
            pictures.write_pictures,
            partial(pictures.foreign_file_in, CROP_ENDING),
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
            trains=True,
            on_turned=_AS_SHOWN,
        )
    ],
    "pairs": _for_trainers(trainers.write_pairs, keeps_jpeg=True),
    "nnunet": _for_trainers(trainers.write_nnunet, keeps_jpeg=False),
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
