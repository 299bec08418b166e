"""YOLO: a text file for each photograph, with a class and a polygon on each line."""

from collections.abc import Sequence

import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask.inputs.truth.levels import Truth
from sled_dask.inputs.truth.shapes.documents import Drawn, Sides, blank, chosen_classes, read_text
from sled_dask.io.location import Location
from sled_dask.masks.polygons import fill_polygon

MOST_BYTES = 10_000_000
#: A box has a middle and a size.
BOX_NUMBERS = 4
#: Corners are shares of the sides, and tools let them stray this far outside.
STRAY = 0.5


def draw(location: Location, shape: tuple[int, ...], classes: Sequence[int]) -> Drawn:
    mask = blank(*shape)
    boxes: list[Sides] = []
    found = set()
    for number, line in enumerate(read_text(location, MOST_BYTES).split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        try:
            kind, shares = _parsed(line)
            if not classes or kind in classes:
                _add(shares * shape[::-1], mask, boxes)
                found.add(f"{kind:g}")
        except ImageError as error:
            raise ImageError(f"line {number}: {error}") from error
    _, note = chosen_classes({number: number for number in found}, classes)
    return Drawn(Truth(mask, note), boxes, is_exact=False)


def _parsed(line: str) -> tuple[float, np.ndarray]:
    """The class, and pairs of shares. An odd number after them is a detector's confidence."""
    try:
        kind, *numbers = map(float, line.split())
    except ValueError as error:
        raise ImageError("it must be a class and corners, as numbers between spaces") from error
    if not all(-STRAY <= share <= 1 + STRAY for share in numbers):
        raise ImageError("its corners must be shares of the sides, from 0 to 1")
    return kind, np.reshape(numbers[: len(numbers) // 2 * 2], (-1, 2))


def _add(pairs: np.ndarray, mask: np.ndarray, boxes: list[Sides]) -> None:
    if pairs.size == BOX_NUMBERS:
        middle, size = pairs
        boxes.append((*(middle - size / 2), *(middle + size / 2)))
    else:
        fill_polygon(mask, pairs)
