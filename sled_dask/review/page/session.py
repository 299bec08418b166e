"""The server's state of one run, kept up to date with other tabs, servers and runs."""

import functools
import gc
import hashlib
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from sled_dask._util.errors import OutputError, UsageError
from sled_dask._util.files import write_atomically
from sled_dask._util.messages import printable
from sled_dask._util.processes import gc_paused
from sled_dask.io import remote
from sled_dask.io.decoding import encode_jpeg
from sled_dask.io.layout import STATE
from sled_dask.method.prepare.pixels import shrunk
from sled_dask.review.drafts import Drafts, canvas_shape
from sled_dask.review.final import Status
from sled_dask.review.page.tools import Editor
from sled_dask.review.page.worklist import Worklist
from sled_dask.review.status import Review, dispute_notes
from sled_dask.store.folder import mask_location
from sled_dask.store.images import RunImage
from sled_dask.store.run import StoredRun

#: Longest sides: in the grid, alone, and zoomed in, which is as much as browsers decode.
GRID_SIDE = 600
USUAL_SIDE = 2400
FULL_SIDE = 16_000
#: Listing a large review takes a while, so moving on does not repeat what deciding has just done.
FRESH_SECONDS = 0.5
#: In the folder of state: each tab's last reply, for so many seconds.
REPLIES = "replies"
REPLY_SECONDS = 24 * 3600


class Frame(NamedTuple):
    shape: tuple[int, int]
    orientation: int | None  #: the EXIF tag


class Photos:
    """The run's photographs. Methods raise `ImageError` if the one the run saw cannot be shown."""

    def __init__(self, run: StoredRun) -> None:
        self.run = run
        self._frames: dict[tuple[str, str], Frame] = {}

    def jpeg(self, image: RunImage, side: int) -> bytes:
        image.require_photo()
        at_least = (side * 2 // 3, side // 3)
        pixels, shape, tag, _ = self.run.photo(image, at_least)
        self._frames[image.source, image.photo_stamp] = Frame(shape, tag)
        return encode_jpeg(shrunk(pixels, side), quality=92)

    def frame(self, image: RunImage) -> Frame:
        image.require_photo()
        if (image.source, image.photo_stamp) not in self._frames:
            self.jpeg(image, GRID_SIDE)
        return self._frames[image.source, image.photo_stamp]


class Session:
    """A run that is open for review. Hold `lock` to read or change any decision."""

    def __init__(self, out: Path, reviewer: str) -> None:
        self.out = out
        self.reviewer = printable(reviewer)
        self.lock = threading.RLock()
        self._editors = functools.lru_cache(4)(self._new_editor)
        self._open()
        for path in (out / STATE / REPLIES).glob("*"):
            with suppress(OSError):
                if path.stat().st_mtime < time.time() - REPLY_SECONDS:
                    path.unlink()

    def refresh(self) -> None:
        remote.forget()
        if self.run.is_outdated():
            self._open()
        self.review.log.refresh()
        self.drafts.refresh()
        self.apply_new_decisions()
        self.refreshed = time.monotonic()

    def refresh_if_due(self) -> None:
        if time.monotonic() - self.refreshed > FRESH_SECONDS:
            self.refresh()
        self.worklist.mark(self.drafts.ids())

    def once(self, tab: str, number: str, step: Callable[[], object]) -> object:
        """Take a tab's step, unless its reply was only lost. That is kept over a restart too."""
        path = self.out / STATE / REPLIES / f"{tab}.json"
        with self.lock:
            with suppress(OSError, msgspec.DecodeError, KeyError):
                return msgspec.json.decode(path.read_bytes())[number]
            reply = step()
            with suppress(OutputError):  # The step is saved, which is what counts.
                write_atomically(path, msgspec.json.encode({number: reply}))
            return reply

    def apply_new_decisions(self) -> None:
        self.worklist.update(self.review.apply_new_decisions())

    def warnings(self) -> list[str]:
        """List warnings of unreadable and disputed decisions, and of an unfinished run."""
        with self.lock:
            disputes = dispute_notes(self.worklist.disputed_ids())
            unfinished = filter(None, [self.run.why_unfinished()])
            return [*self.review.unreadable({}), *disputes, *unfinished]

    def image(self, image_id: str) -> RunImage:
        if image_id not in self.review.images:
            raise UsageError(f"this run has no image {image_id!r}")
        return self.review.images[image_id]

    def status(self, image: RunImage) -> Status:
        """Return an image's status, after recording any new edit of its file in `masks/`."""
        self.review.check_mask(image)
        self.apply_new_decisions()
        self.worklist.update([image.image_id])
        return self.review.checked_status(image)

    def version(self, image: RunImage, status: Status) -> str:
        """Return a string that changes with the image's verdict, outline, draft or photograph.

        It names no decision, so that undoing a step brings the earlier version back.
        """
        decided = status.decision and status.decision.mask
        files = mask_location(self.out, image.image_id).stamp(), image.photo.stamp()
        content = msgspec.json.encode([status.state, decided, files, self.drafts.get(image)])
        return hashlib.sha256(content).hexdigest()[:16]

    def mask(self, image: RunImage, status: Status) -> np.ndarray:
        """Read the image's final mask, which the page starts from."""
        return self.review.final(image, status).mask()

    def editor(self, image: RunImage) -> Editor:
        canvas = canvas_shape(self.photos.frame(image).shape)
        return self._editors(image.image_id, image.photo_stamp, canvas)

    def _new_editor(self, image_id: str, _stamp: str, canvas: tuple[int, int]) -> Editor:
        return Editor(canvas, functools.partial(self.run.analysis, self.image(image_id), canvas))

    def _open(self) -> None:
        self.run = StoredRun.open(self.out)
        gc.unfreeze()  # The review that this one replaces may go.
        with gc_paused():
            self.review = Review(self.run)
            self.worklist = Worklist(self.review)
        self.photos = Photos(self.run)
        self.drafts = Drafts(self.review)
        self._editors.cache_clear()
        self.refreshed = time.monotonic()
