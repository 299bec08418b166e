"""The formats: what a worker makes of each image, and how it is written and known again."""

from collections.abc import Callable, Container, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from sled_dask.commands.export import pictures, shapes, tables
from sled_dask.commands.export.final_set import FinalSet
from sled_dask.decisions.final import FinalImage
from sled_dask.labels import coco, yolo

#: Takes a path and the run's ids. Names what there is not of such an export; None if all is.
FindStranger = Callable[[Path, Container[str]], str | None]


class Format(NamedTuple):
    """One value of `--format`."""

    make: Callable[[FinalImage], Any]  #: an image's piece, on a worker
    write: Callable[[Iterable[tuple[FinalImage, Any]], Path, FinalSet], None]
    find_stranger: FindStranger
    suffixes: tuple[str, ...]  #: that its file may have
    may_be_folder: bool = False
    lists_all: bool = False  #: even the images without a final mask
    takes_by: bool = False
    on_turned: str = ""  #: what the user is told if an EXIF tag turns photographs


def _as_a_whole(looks_like_ours: Callable[[Path], bool]) -> FindStranger:
    return lambda path, _ids: None if looks_like_ours(path) else path.name


_AS_STORED = (
    "Their masks keep the stored order of pixels, but OpenCV and CVAT turn the photographs. For "
    "masks that fit those, run the job again with --exif apply --overwrite."
)
_AS_SHOWN = "Their outlines are turned too, as OpenCV and CVAT see the photographs."

FORMATS = {
    "masks": Format(
        pictures.mask_file,
        pictures.write_pictures,
        pictures.stranger_among_masks,
        (".zip",),
        may_be_folder=True,
        takes_by=True,
        on_turned=_AS_STORED,
    ),
    "crops": Format(
        pictures.crop_file,
        pictures.write_pictures,
        pictures.stranger_among_crops,
        (".zip",),
        may_be_folder=True,
        takes_by=True,
    ),
    "coco": Format(
        shapes.coco_runs,
        shapes.write_coco,
        _as_a_whole(coco.looks_like_ours),
        (".json",),
        on_turned=_AS_SHOWN,
    ),
    "coco-polygons": Format(
        shapes.coco_polygons,
        shapes.write_coco,
        _as_a_whole(coco.looks_like_ours),
        (".json",),
        on_turned=_AS_SHOWN,
    ),
    "yolo": Format(
        shapes.yolo_example,
        shapes.write_yolo,
        _as_a_whole(yolo.looks_like_ours),
        (),
        may_be_folder=True,
        takes_by=True,
        on_turned=_AS_SHOWN,
    ),
    "measurements": Format(
        tables.measurements,
        tables.write_measurements,
        _as_a_whole(tables.are_measurements),
        tables.SUFFIXES,
    ),
    "decisions": Format(
        tables.decision_row,
        tables.write_decisions,
        _as_a_whole(tables.are_decisions),
        tables.SUFFIXES,
        lists_all=True,
    ),
}
