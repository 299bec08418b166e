"""Truth as shapes: COCO, labelme and YOLO."""

from collections.abc import Sequence
from contextlib import suppress

from sled_dask._util.errors import ImageError
from sled_dask.inputs.truth.levels import Truth
from sled_dask.inputs.truth.shapes import coco, labelme, yolo
from sled_dask.inputs.truth.shapes.documents import Drawn
from sled_dask.io.location import Location


def is_shapes(location: Location) -> bool:
    return bool(location.entry) or location.name.lower().endswith((".json", ".txt"))


def file_named_by(label: Location) -> str:
    """The name of the file that a label says it is of, or else its own."""
    if not label.entry and label.name.lower().endswith(".json"):
        with suppress(ImageError):  # Its row will name the cause.
            return labelme.photograph_of(label)
    return label.name


def read_shapes(location: Location, shape: tuple[int, ...], classes: Sequence[int]) -> Truth:
    drawn = draw_shapes(location, shape, classes)
    if drawn.boxes:
        raise ImageError(f"{location}: it holds a box, which is no truth for a segmentation")
    return drawn.truth


def draw_shapes(location: Location, shape: tuple[int, ...], classes: Sequence[int]) -> Drawn:
    """`shape` is for a file that does not say its photograph's. No `classes` means all."""
    try:
        if location.entry:
            return coco.draw(location, classes)
        if location.name.lower().endswith(".txt"):
            return yolo.draw(location, shape, classes)
        return labelme.draw(location, shape, classes)
    except ImageError as error:
        raise ImageError(f"{location}: {error}") from error
