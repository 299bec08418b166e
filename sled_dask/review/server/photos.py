"""Photographs for the page. Nothing is decided on one that has not been decoded here."""

from typing import NamedTuple

from sled_dask.io.decoding import encode_jpeg, read_photo
from sled_dask.method.prepare.pixels import shrunk
from sled_dask.review.images import RunImage, check_photo

#: Longest sides: in the grid, alone, and zoomed in, which is as much as browsers decode.
TILE_SIDE = 600
USUAL_SIDE = 2400
FULL_SIDE = 16_000


class Frame(NamedTuple):
    shape: tuple[int, int]
    orientation: int | None  #: the EXIF tag


class Photos:
    """Each method raises `ImageError` if the photograph that the run saw cannot be shown."""

    def __init__(self, upright: bool) -> None:
        self.upright = upright
        self._frames: dict[tuple[str, str], Frame] = {}

    def jpeg(self, image: RunImage, side: int) -> bytes:
        check_photo(image)
        at_least = (side * 2 // 3, side // 3)
        pixels, shape, tag = read_photo(image.photo, at_least, self.upright)
        self._frames[image.source, image.photo_stamp] = Frame(shape, tag)
        return encode_jpeg(shrunk(pixels, side), quality=92)

    def frame(self, image: RunImage) -> Frame:
        check_photo(image)
        if (image.source, image.photo_stamp) not in self._frames:
            self.jpeg(image, TILE_SIDE)
        return self._frames[image.source, image.photo_stamp]
