"""How a run reads its truths, and fits them to photographs that have an EXIF tag."""

from typing import Any, NamedTuple, Self

from sled_dask.inputs.truth.convention import Convention
from sled_dask.inputs.truth.guesses import Guesses
from sled_dask.inputs.truth.levels import Truth
from sled_dask.inputs.truth.masks import read_truth
from sled_dask.inputs.truth.shapes import is_shapes, read_shapes
from sled_dask.io.location import Location
from sled_dask.io.orientation import as_displayed, as_stored, swaps_sides, turns

#: Raised whenever a truth may be read differently, so that resumed runs score again.
RULES = 3


class Reading(NamedTuple):
    """How a run reads its truths."""

    values: tuple[int, ...] = ()
    upright: bool = False
    convention: Convention | None = None  #: Earlier releases stored none, and judged each file.
    distances: bool = False  #: whether the scores include those of the borders

    @classmethod
    def of(cls, run: dict[str, Any]) -> Self:
        """From `run.json`."""
        upright = run.get("settings", {}).get("exif") == "apply"
        return cls(tuple(run.get("truth_values", ())), upright, Guesses.of(run).convention)

    def truth(self, location: Location, shape: tuple[int, ...], tag: int | None) -> Truth:
        """For a mask of `shape`, whose photograph has the EXIF `tag`."""
        if not is_shapes(location):
            truth = read_truth(location, self.values, self.convention)
            return _fitted(truth, shape, tag, self.upright)
        shown = self.shown(shape, tag)
        return self.of_shapes(read_shapes(location, shown, self.values), shown, tag)

    def shown(self, shape: tuple[int, ...], tag: int | None) -> tuple[int, ...]:
        """A mask's shape as viewers show its photograph."""
        return shape[::-1] if swaps_sides(tag) and not self.upright else shape

    def of_shapes(self, truth: Truth, shown: tuple[int, ...], tag: int | None) -> Truth:
        """The tools that draw shapes apply the tag."""
        truth = _fitted(truth, shown, tag, upright=True)
        return truth if self.upright else truth._replace(mask=as_stored(truth.mask, tag))

    def stamp(self, location: Location | None) -> str | None:
        """It changes with the file or the way of reading it, and then the image is scored again."""
        how = self.values or self.convention
        return location and f"{location.stamp()} by rules {RULES} as {how}, {self.distances}"


def _fitted(truth: Truth, shape: tuple[int, ...], tag: int | None, upright: bool) -> Truth:
    if not turns(tag):
        return truth
    if swaps_sides(tag) and shape[0] != shape[1]:
        if truth.mask.shape != shape[::-1]:
            return truth
        truth = truth._replace(mask=(as_displayed if upright else as_stored)(truth.mask, tag))
        note = "turned, since it fits its photograph only the other way that EXIF allows"
    elif upright:
        note = "taken to be as viewers show its photograph, which has an EXIF tag"
    else:
        note = (
            "taken to ignore its photograph's EXIF tag (if it was drawn upright, use --exif apply)"
        )
    return truth.noting(note)
