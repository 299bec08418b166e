"""An image's shapes, as every format gives them, and their drawing as one label."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import cv2
import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask._util.messages import some
from sled_dask.labels.classes import LabelClass, is_chosen, lesion_classes
from sled_dask.labels.label import Box, Label, UnlabelledError
from sled_dask.labels.options import MEANS_NO_LESION, UNLABELLED, LabelOptions
from sled_dask.masks.png import MOST_PIXELS
from sled_dask.masks.polygons import corners_of, fill_polygon, lesions_in

#: Height and width.
Size = tuple[int, ...]
#: A polygon's x, y, x, y, ...; a box; or a function that sets pixels in a mask.
Part = np.ndarray | Box | Callable[[np.ndarray], None]
#: A polygon that fills this share of the box around it is that box.
RECTANGLE = 0.999
IS_EMPTY = "it is empty"


class Shape(NamedTuple):
    place: str  #: in its file, such as "line 3"
    parts: Callable[[], Sequence[Part]]  #: reads them; only the chosen shapes are ever read
    of: LabelClass | None = None  #: None if it cannot be read
    confidence: float | None = None
    erases: bool = False  #: then it is cut out of the shapes before it

    @classmethod
    def broken(cls, place: str, error: ImageError) -> "Shape":
        def fail() -> Sequence[Part]:
            raise error

        return cls(place, fail)


class Drawing(NamedTuple):
    """One image's shapes of all classes."""

    shapes: list[Shape]
    size: Size | None  #: None if neither the file nor the caller knows it
    declared: Collection[LabelClass] = ()  #: the set's classes, used or not
    min_confidence: float = 0  #: unless the user gives one
    doubt: str = ""  #: why having no shapes may not mean that it has no lesion

    @property
    def classes(self) -> set[LabelClass]:
        return {shape.of for shape in self.shapes if shape.of and not shape.erases}

    def sure(self, least: float) -> "Drawing":
        """Drop the shapes whose confidence is too low."""
        kept = [one for one in self.shapes if one.confidence is None or one.confidence >= least]
        return self._replace(shapes=kept)

    def of_lesions(self, options: LabelOptions) -> "Drawing":
        """Drop the shapes of the classes that are no lesion."""
        others = self.classes - lesion_classes({*self.declared, *self.classes}, options)
        return self._replace(shapes=[shape for shape in self.shapes if shape.of not in others])


def label_of(drawing: Drawing, options: LabelOptions, holds_boxes: bool) -> Label:
    """Draw the lesions' shapes. If the set `holds_boxes`, its rectangles are no outlines."""
    if drawing.doubt and not drawing.shapes and options.empty != MEANS_NO_LESION:
        raise UnlabelledError(drawing.doubt)
    least = drawing.min_confidence if options.min_confidence is None else options.min_confidence
    sure = drawing.sure(least)
    lesions = sure.of_lesions(options)
    left_out = "" if is_chosen(options) else some(sorted(sure.classes - lesions.classes))
    if left_out and all(shape.erases for shape in lesions.shapes):
        raise UnlabelledError(
            f"it has only the class {left_out}, which --lesion-class would settle"
        )
    if options.empty == UNLABELLED and not lesions.shapes:
        raise UnlabelledError(IS_EMPTY)
    has_confidences = any(shape.confidence is not None for shape in drawing.shapes)
    label = _drawn(lesions, holds_boxes)._replace(has_confidences=has_confidences)
    if len(sure.shapes) < len(drawing.shapes):
        how = "left empty by" if label.is_empty else "read without its shapes below"
        label = label.noting(f"{how} --min-confidence {least:g}")
    return label.noting(left_out and f"read without the class {left_out}")


def _drawn(drawing: Drawing, holds_boxes: bool) -> Label:
    """Draw what can be read, and name the rest. Raises `ImageError` if that leaves nothing."""
    mask = _blank(drawing.size)
    boxes = []
    faults: list[str] = []
    for shape in drawing.shapes:
        parts: Sequence[Part] = ()
        with _collecting(faults, shape):
            parts = shape.parts()
        for part in parts:
            with _collecting(faults, shape):
                if shape.erases:
                    mask &= ~_painted(np.zeros_like(mask), part)
                elif box := as_box(part, holds_boxes):
                    boxes.append(_checked(box, mask.shape))
                else:
                    _painted(mask, part)
    label = Label(mask, boxes=_without_outline(boxes, mask), is_exact=False)
    if faults and label.is_empty:
        raise ImageError(some(faults))
    return label.noting(f"read without {some(faults)}".replace("; ", ", ") if faults else "")


@contextmanager
def _collecting(faults: list[str], shape: Shape) -> Iterator[None]:
    try:
        yield
    except ImageError as error:
        faults.append(f"{shape.place}: {error}")


def _blank(size: Size | None) -> np.ndarray:
    if size is None:
        raise ImageError("it does not state its image's size")
    height, width = size
    if min(height, width) < 1 or height * width > MOST_PIXELS:
        raise ImageError(
            f"it gives a size of {width}x{height}; the limit is {MOST_PIXELS // 10**6} megapixels"
        )
    return np.zeros(size, bool)


def _painted(mask: np.ndarray, part: Part) -> np.ndarray:
    if isinstance(part, Box):
        mask |= _checked(part, mask.shape).mask(mask.shape)
    elif isinstance(part, np.ndarray):
        fill_polygon(mask, part)
    else:
        part(mask)
    return mask


def as_box(part: Part, with_rectangles: bool) -> Box | None:
    """Return a part if it is a box, or perhaps a polygon that is an upright rectangle."""
    if not (with_rectangles and isinstance(part, np.ndarray)):
        return part if isinstance(part, Box) else None
    corners = corners_of(part)
    box = Box.around(corners)
    return box if cv2.contourArea(corners.astype(np.float32)) >= RECTANGLE * box.area else None


def _checked(box: Box, size: Size) -> Box:
    if not Box(*np.rint(box)).within(Box(0, 0, size[1], size[0])).area > 0:  # NaN fails too.
        raise ImageError("a box is empty, or lies outside the picture")
    return box


def _without_outline(boxes: list[Box], mask: np.ndarray) -> list[Box]:
    """Drop the boxes of outlined lesions. A box stays as it was when its outline is mended."""
    outlined = [Box.sized(*lesion.box) for lesion in lesions_in(mask)] if boxes else []
    return [box for box in boxes if not any(_are_of_one_lesion(box, other) for other in outlined)]


def _are_of_one_lesion(one: Box, other: Box) -> bool:
    return 2 * one.within(other).area >= min(one.area, other.area)
