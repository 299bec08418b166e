"""Read masks whose colours a `labelmap.txt` names, as CVAT and Datumaro export them."""

import functools
import re
from collections.abc import Collection

import numpy as np

from sled_dask._util.errors import ImageError
from sled_dask.io.location import Location
from sled_dask.labels.classes import LabelClass
from sled_dask.labels.encoding import mask_raster, without_alpha
from sled_dask.labels.label import read_text
from sled_dask.labels.shapes import Drawing, Part, Shape

CLASS_FILES = ("labelmap.txt",)
#: In this folder, colours stand for objects and not for classes.
OBJECTS = "SegmentationObject"
CLASSES = "SegmentationClass"
VOID = 255


def superfluous(pictures: Collection[Location]) -> list[Location]:
    """List the masks of objects that have one of classes too."""
    objects = (picture for picture in pictures if picture.folder.endswith(f"/{OBJECTS}"))
    return [mask for mask in objects if mask.above(1, f"{CLASSES}/{mask.name}") in pictures]


def read_classes(file: Location) -> dict[str, LabelClass]:
    """Read the classes by their colours. A line is `name:red,green,blue:parts:actions`."""
    lines = (line.strip() for line in read_text(file).split("\n"))
    rows = [line.split(":") for line in lines if line and not line.startswith("#")]
    # Among lines with colours, one without is a title, and would shift the numbers.
    rows = [row for row in rows if len(row) > 1] or rows
    if "background" not in (row[0].strip() for row in rows):
        rows.insert(0, ["background", "0,0,0"])
    classes: dict[str, LabelClass] = {}
    for number, (name, *rest) in enumerate(rows):
        levels = [int(level) for level in re.findall(r"\d+", "".join(rest[:1]))]
        if len(levels) not in (0, 3) or max(levels, default=0) > 255:
            raise ImageError(f"the colour of {name!r} must be three numbers up to 255")
        colour = bytes(levels).hex() or _default_colour(number)
        classes.setdefault(colour, LabelClass(str(number), name.strip()))
    return classes


def _default_colour(number: int) -> str:
    """Compute Pascal VOC's colour: the number's bits are dealt to the channels, highest first."""
    levels = [0, 0, 0]
    for bit in range(number.bit_length()):
        levels[bit % 3] |= (number >> bit & 1) << (7 - bit // 3)
    return bytes(levels).hex()


def parse(location: Location, classes: dict[str, LabelClass]) -> Drawing | None:
    """Make a shape of each class in a mask. None if its values are not those classes'."""
    pixels = np.atleast_3d(mask_raster(location).pixels)
    if pixels.dtype != np.uint8 or location.folders[-1] == OBJECTS:
        return None
    levels = np.broadcast_to(without_alpha(pixels), (*pixels.shape[:2], 3))
    codes = levels @ np.array([1 << 16, 1 << 8, 1], np.int32)
    known: dict[str, LabelClass | None] = {_grey(int(one.number)): one for one in classes.values()}
    known |= {_grey(VOID): None, _default_colour(VOID): None} | classes
    found = {f"{code:06x}": code for code in np.unique(codes)}
    if not found.keys() <= known.keys():
        return None
    shapes = [
        Shape(str(of), functools.partial(_parts, codes, code), of)
        for colour, code in found.items()
        if (of := known[colour]) and of.name != "background"
    ]
    return Drawing(shapes, codes.shape, classes.values())


def _grey(level: int) -> str:
    return f"{level:02x}" * 3


def _parts(codes: np.ndarray, code: int) -> list[Part]:
    def paint(mask: np.ndarray) -> None:
        mask |= codes == code

    return [paint]
