"""One photograph as the tools see it: SLED's evidence, with outlines at the canvas's size."""

from functools import cached_property

import numpy as np

from sled_dask._util.errors import UsageError
from sled_dask.io.decoding import photo_for
from sled_dask.io.location import Location
from sled_dask.method.hints import alternatives, guided_mask, lesion_at
from sled_dask.method.hints.given import Box, Hints
from sled_dask.method.outline import Analysis
from sled_dask.method.segment import analyse
from sled_dask.method.settings import Settings


class Editor:
    def __init__(self, photo: Location, upright: bool, canvas: tuple[int, int]) -> None:
        self.photo = photo
        self.canvas = canvas
        # The tools always use the defaults: they were tuned for those, and a baseline takes none.
        self.settings = Settings(exif="apply" if upright else "stored")

    @cached_property
    def analysis(self) -> Analysis:
        return analyse(photo_for(self.photo, self.settings).pixels, self.settings, self.canvas)

    def in_box(self, box: Box) -> np.ndarray:
        return guided_mask(self.analysis, Hints(box, ()))

    def alternatives(self, automatic: np.ndarray) -> list[np.ndarray]:
        return alternatives(self.analysis, automatic)

    def lesion_at(self, x: int, y: int) -> np.ndarray:
        mask = lesion_at(self.analysis, x, y)
        if mask is None or mask.mean() > 0.5:
            raise UsageError("no lesion stands out there; draw a box around it, or use the pen")
        return mask
