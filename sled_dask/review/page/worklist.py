"""The order in which the page offers images, and the lists that it offers them in."""

import functools
import sys
from collections.abc import Iterable

import msgspec
import numpy as np

from sled_dask._util.errors import UsageError
from sled_dask.review.final import STALE, UNDECIDED, UNREADABLE
from sled_dask.review.log import PROPOSED, VERDICTS
from sled_dask.review.status import Review

STATES = (*VERDICTS, PROPOSED, STALE, UNREADABLE, UNDECIDED)
#: In these lists, moving on skips the images that are decided.
TO_DECIDE = ("flagged", "undecided", "sample", "not flagged")
#: These are no work: deciding leaves them as long as they were.
TO_BROWSE = ("all", *VERDICTS)
MOST_SHOWN = 8


class Filter(msgspec.Struct, frozen=True):
    """The name of a list of images, and optionally a value that a metadata column must have."""

    name: str = "all"
    column: str | None = None
    value: str = ""


class Worklist:
    """The images in review order: least confident first, failed last.

    Their states are kept in arrays, so that a key press need not visit every image.
    """

    def __init__(self, review: Review) -> None:
        self.review = review
        # A run's confidence and flag say nothing of a proposal, which stands in for its outline.
        statuses = ((name, review.status(review.images[name])) for name in review.concerned)
        proposed = {name for name, status in statuses if status.proposal}
        images = sorted(
            review.images.values(),
            key=lambda one: (
                (0, 1) if one.image_id in proposed else (not one.shape, one.confidence or 0)
            ),
        )
        self.ids = [image.image_id for image in images]
        self.places = {image_id: place for place, image_id in enumerate(self.ids)}
        self.flagged = np.array([image.flagged for image in images], bool)
        self.sampled = self._among(review.sample)
        self.marked = self._among(())
        self.disputed = self._among(())
        self.states = np.full(len(images), STATES.index(UNDECIDED), np.uint8)
        self.cells = functools.lru_cache(2)(self._cells)
        self.update(review.concerned)

    def update(self, ids: Iterable[str]) -> None:
        for image_id in ids:
            image = self.review.images[image_id]
            place = self.places[image_id]
            status = self.review.status(image)
            self.states[place] = STATES.index(status.state)
            self.flagged[place] = image.flagged and not status.proposal
            self.disputed[place] = bool(self.review.history.overruled(image))

    def disputed_ids(self) -> list[str]:
        return sorted(self._ids(np.flatnonzero(self.disputed)))

    def mark(self, ids: Iterable[str]) -> None:
        self.marked = self._among(ids)

    @functools.cached_property
    def columns(self) -> list[str]:
        """The names of the run's metadata columns."""
        return self.review.run.table.headings()

    def values(self, column: str) -> list[str]:
        return sorted(set(self.cells(column)))

    def metadata(self, image_id: str) -> dict[str, str]:
        """Read an image's cells in the first columns. An archive's others would fill the memory."""
        cells = ((column, cells[self.places[image_id]]) for column, cells in self._shown.items())
        return {column: cell for column, cell in cells if cell}

    @functools.cached_property
    def _shown(self) -> dict[str, np.ndarray]:
        return {column: self._cells(column) for column in self.columns[:MOST_SHOWN]}

    def lists(self, chosen: Filter) -> dict[str, np.ndarray]:
        """Return each list's members as a boolean array, among images with the chosen metadata."""
        lists = {
            "flagged": self.flagged,
            "undecided": self._undecided(),
            "all": np.ones(len(self.ids), bool),
            "marked": self.marked,
            "sample": self.sampled,
            "not flagged": ~self.flagged,
            "disputed": self.disputed,
            **{state: self.states == STATES.index(state) for state in STATES[:-1]},
        }
        if chosen.name not in lists:
            raise UsageError(f"there is no list {chosen.name!r}")
        if chosen.column is None:
            return lists
        matching = self.cells(chosen.column) == chosen.value
        return {name: within & matching for name, within in lists.items()}

    def counts(self, chosen: Filter) -> dict[str, int]:
        """Count what each list has left to do, or else holds."""
        lists = self.lists(chosen).items()
        return {name: int(np.count_nonzero(self._left(name, within))) for name, within in lists}

    def to_do(self, chosen: Filter) -> np.ndarray:
        """List the positions of the images that moving on stops at, in the chosen list."""
        return np.flatnonzero(self._left(chosen.name, self.lists(chosen)[chosen.name]))

    def next_to_do(self, chosen: Filter, start: str | None) -> list[str]:
        """List the next two ids to do after `start`. Work that was skipped comes round again."""
        places = self.to_do(chosen)
        passed = np.searchsorted(places, self._place(start), side="right")
        following = places[passed:] if chosen.name in TO_BROWSE else np.roll(places, -passed)
        return self._ids(following[:2])

    def beside(self, chosen: Filter, start: str | None, step: int) -> list[str]:
        """List the id `step` places from `start`, which need not be in the list, and the next."""
        within = self.lists(chosen)[chosen.name].copy()
        at = self._place(start)
        if at >= 0:
            within[at] = True
        places = np.flatnonzero(within)
        index = np.clip(np.searchsorted(places, at) + step, 0, max(len(places) - 1, 0))
        return self._ids(places[index : index + 2])

    def screenfuls(self, chosen: Filter, start: str | None, step: int, size: int) -> list[str]:
        """List two screenfuls: from `start`, after it (step 1), or a screenful before it (-1)."""
        places = self.to_do(chosen)
        first = int(np.searchsorted(places, self._place(start), "right" if step > 0 else "left"))
        first = max(first - size, 0) if step < 0 else first
        return self._ids(places[first : first + 2 * size])

    def number(self, chosen: Filter, image_id: str) -> int | None:
        """Return an image's position in the chosen list, from 1, or None if it is not in it."""
        within = self.lists(chosen)[chosen.name]
        at = self.places[image_id]
        return int(within[: at + 1].sum()) if within[at] else None

    def _left(self, name: str, within: np.ndarray) -> np.ndarray:
        return within & self._undecided() if name in TO_DECIDE else within

    def _undecided(self) -> np.ndarray:
        return self.states >= len(VERDICTS)

    def _place(self, image_id: str | None) -> int:
        return self.places.get(image_id or "", -1)

    def _ids(self, places: np.ndarray) -> list[str]:
        return [self.ids[place] for place in places]

    def _among(self, ids: Iterable[str]) -> np.ndarray:
        among = np.zeros(len(self.ids), bool)
        among[[self.places[image_id] for image_id in ids if image_id in self.places]] = True
        return among

    def _cells(self, column: str) -> np.ndarray:
        if column not in self.columns:
            raise UsageError(f"this run's metadata has no column {column!r}")
        table = self.review.run.table
        cells = dict(zip(table.cells("image_id"), table.cells(column), strict=True))
        return np.array([sys.intern(cells.get(image_id) or "") for image_id in self.ids], object)
