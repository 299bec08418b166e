"""One run as its server holds it, kept level with what other tabs, servers and runs do."""

import functools
import gc
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from sled_dask._util.errors import UsageError
from sled_dask._util.messages import printable
from sled_dask.io.layout import RUN_RECORD, TABLE
from sled_dask.io.location import Location
from sled_dask.outputs.masks import mask_location
from sled_dask.review.drafts import Drafts, move_old_drafts
from sled_dask.review.editing.canvas import canvas_shape
from sled_dask.review.editing.editor import Editor
from sled_dask.review.images import RunImage
from sled_dask.review.server.photos import Photos
from sled_dask.review.server.worklist import Worklist
from sled_dask.review.state import Review, Status, dispute_notes

#: Listing a large review takes a while, so moving on does not repeat what deciding has just done.
FRESH_SECONDS = 0.5


class Session:
    """Hold `lock` to read or change any decision."""

    def __init__(self, out: Path, reviewer: str) -> None:
        self.out = out
        self.reviewer = printable(reviewer)
        self.lock = threading.RLock()
        self._editors = functools.lru_cache(4)(lambda _stamp, *arguments: Editor(*arguments))
        move_old_drafts(out)
        self._open()

    def refresh(self) -> None:
        if self._run_stamp() != self.run_stamp:
            self._open()
        self.review.log.refresh()
        self.drafts.refresh()
        self.take_in()
        self.refreshed = time.monotonic()

    def refresh_if_due(self) -> None:
        if time.monotonic() - self.refreshed > FRESH_SECONDS:
            self.refresh()
        self.worklist.mark(self.drafts.ids())

    def take_in(self) -> None:
        self.worklist.update(self.review.take_in())

    def warnings(self) -> list[str]:
        """Of unreadable and disputed decisions, and of images that are yet to come."""
        with self.lock:
            disputes = dispute_notes(self.worklist.disputed_ids())
            unfinished = filter(None, [self.review.unfinished()])
            return [*self.review.unreadable({}), *disputes, *unfinished]

    def image(self, image_id: str) -> RunImage:
        if image_id not in self.review.images:
            raise UsageError(f"this run has no image {image_id!r}")
        return self.review.images[image_id]

    def status(self, image: RunImage) -> Status:
        """With any edit that has just been made in `masks/`."""
        self.review.check_mask(image)
        self.take_in()
        self.worklist.update([image.image_id])
        return self.review.checked_status(image)

    def version(self, image: RunImage, status: Status) -> str:
        """It changes with anything that a decision rests on."""
        mask = mask_location(self.out, image.image_id).stamp()
        return f"{status.decision and status.decision.name} {mask} {image.photo.stamp()}"

    def mask(self, image: RunImage, status: Status) -> np.ndarray:
        """The one that the page starts from."""
        if status.is_decided and status.decision and status.decision.mask:
            return self.review.outlines.decided(image, status.decision)
        return self.review.outlines.automatic(image)

    def editor(self, image: RunImage) -> Editor:
        canvas = canvas_shape(self.photos.frame(image).shape)
        return self._editors(image.photo_stamp, image.photo, self.photos.upright, canvas)

    def _open(self) -> None:
        self.run_stamp = self._run_stamp()
        with _collector_paused():
            self.review = Review(self.out)
            self.worklist = Worklist(self.review)
        self.photos = Photos(self.review.reading.upright)
        self.drafts = Drafts(self.review)
        self.refreshed = time.monotonic()

    def _run_stamp(self) -> list[str]:
        return [Location(str(self.out / name)).stamp() for name in (TABLE, RUN_RECORD)]


@contextmanager
def _collector_paused() -> Iterator[None]:
    """It would visit a large archive's objects again and again, while they are made and after."""
    gc.unfreeze()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
