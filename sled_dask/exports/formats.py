"""The formats: what a worker makes of each image, and how it is written and known again."""

from collections.abc import Callable, Container, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from sled_dask.exports import coco, pictures, tables, yolo
from sled_dask.exports.final import FinalSet, Item


class Format(NamedTuple):
    make: Callable[[Item], Any]
    write: Callable[[Iterable[tuple[Item, Any]], Path, FinalSet], None]
    #: Whether a path looks like such an export. It is also given the ids of the run's images.
    recognises: Callable[[Path, Container[str]], bool]
    suffixes: tuple[str, ...]  #: that its file may have
    may_be_folder: bool = False
    lists_all: bool = False  #: even the images without a final mask
    takes_by: bool = False
    on_turned: str = ""  #: what the user is told if an EXIF tag turns photographs


_AS_STORED = (
    "Their masks keep the stored order of pixels, but OpenCV and CVAT turn the photographs. For "
    "masks that fit those, run the job again with --exif apply --overwrite."
)
_AS_SHOWN = "Their outlines are turned too, as OpenCV and CVAT see the photographs."

FORMATS = {
    "masks": Format(
        pictures.mask_file,
        pictures.write,
        pictures.are_masks,
        (".zip",),
        may_be_folder=True,
        takes_by=True,
        on_turned=_AS_STORED,
    ),
    "crops": Format(
        pictures.crop_file,
        pictures.write,
        pictures.are_crops,
        (".zip",),
        may_be_folder=True,
        takes_by=True,
    ),
    "coco": Format(coco.as_run_lengths, coco.write, coco.is_ours, (".json",), on_turned=_AS_SHOWN),
    "coco-polygons": Format(
        coco.as_polygons, coco.write, coco.is_ours, (".json",), on_turned=_AS_SHOWN
    ),
    "yolo": Format(
        yolo.example,
        yolo.write,
        yolo.is_ours,
        (),
        may_be_folder=True,
        takes_by=True,
        on_turned=_AS_SHOWN,
    ),
    "measurements": Format(
        tables.measurements, tables.write_measurements, tables.are_measurements, tables.SUFFIXES
    ),
    "decisions": Format(
        tables.decision,
        tables.write_decisions,
        tables.are_decisions,
        tables.SUFFIXES,
        lists_all=True,
    ),
}
