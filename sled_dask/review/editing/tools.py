"""The page's tools. Each takes the outline that is shown, and gives the next.

Places are in the canvas's pixels.
"""

from typing import Annotated

import msgspec
import numpy as np

from sled_dask._util.errors import UsageError
from sled_dask.masks.morphology import components, radius_of, signed_distance
from sled_dask.method.hints.given import Box as Sides
from sled_dask.review.editing import shapes
from sled_dask.review.editing.editor import Editor

MOST_STEPS = 30
#: A click this many radii outside every lesion is on another one.
FAR = 1.0
#: One at this share of a lesion's greatest depth is in its middle.
MIDDLE = 0.7

Coordinate = Annotated[float, msgspec.Meta(ge=-1e5, le=1e5)]
Place = tuple[Coordinate, Coordinate]


class Offset(msgspec.Struct, tag="offset"):
    steps: Annotated[int, msgspec.Meta(ge=-MOST_STEPS, le=MOST_STEPS)]

    def apply(self, mask: np.ndarray, _editor: Editor) -> np.ndarray:
        if not mask.any():
            raise UsageError("there is no outline yet; draw a box around the lesion")
        moved = shapes.offset(mask, self.steps)
        if not moved.any():
            raise UsageError("it cannot be any tighter")
        return moved


class Box(msgspec.Struct, tag="box"):
    """The lesion in the box takes the place of those that the box touches."""

    corners: tuple[Place, Place]

    def apply(self, mask: np.ndarray, editor: Editor) -> np.ndarray:
        size = np.array(mask.shape[::-1])
        left, top = np.min(self.corners, axis=0).clip(0, size - 1).astype(int).tolist()
        right, bottom = (np.max(self.corners, axis=0).clip(0, size - 1).astype(int) + 1).tolist()
        parts = components(mask)
        others = mask & ~np.isin(parts, np.unique(parts[top:bottom, left:right]))
        return others | editor.in_box(Sides(left, top, right, bottom))


class Click(msgspec.Struct, tag="click"):
    """It pulls the border to itself. Far outside it adds a lesion; in one's middle, removes it."""

    place: Place

    def apply(self, mask: np.ndarray, editor: Editor) -> np.ndarray:
        x, y = np.clip(self.place, 0, np.subtract(mask.shape[::-1], 1)).astype(int).tolist()
        distance = signed_distance(mask)
        if not mask.any() or distance[y, x] > FAR * radius_of(mask):
            return mask | editor.lesion_at(x, y)
        if mask[y, x]:
            parts = components(mask)
            part = parts == parts[y, x]
            if distance[y, x] < MIDDLE * distance[part].min():
                return _without(mask, part)
        return shapes.pulled(mask, x, y)


def _without(mask: np.ndarray, part: np.ndarray) -> np.ndarray:
    rest = mask & ~part
    if not rest.any():
        raise UsageError("click where the border should be; Delete clears the whole outline")
    return rest


class Brush(msgspec.Struct, tag="brush"):
    points: Annotated[list[Place], msgspec.Meta(min_length=1)]
    radius: Annotated[float, msgspec.Meta(gt=0, le=2000)]
    erases: bool = False

    def apply(self, mask: np.ndarray, _editor: Editor) -> np.ndarray:
        covered = shapes.stroke(mask.shape, np.array(self.points) - 0.5, self.radius)
        return mask & ~covered if self.erases else mask | covered


class Pen(msgspec.Struct, tag="pen"):
    points: Annotated[list[Place], msgspec.Meta(min_length=3)]
    erases: bool = False

    def apply(self, mask: np.ndarray, _editor: Editor) -> np.ndarray:
        enclosed = shapes.filled(mask.shape, np.array(self.points) - 0.5)
        return mask & ~enclosed if self.erases else mask | enclosed


Tool = Offset | Box | Click | Brush | Pen
