"""Drafts: marked images and edited outlines that are not decided yet.

Like a decision, a draft is tied to its photograph's content, and is kept if that is absent. It is
drawn on a canvas of a fixed size, as rings through the border pixels, which hold its mask exactly.
"""

import functools
from collections import defaultdict
from pathlib import Path
from typing import Annotated

import cv2
import msgspec
import numpy as np

from sled_dask._util.files import write_atomically, writing_to
from sled_dask.io.layout import REVIEW
from sled_dask.io.location import Digests
from sled_dask.io.orientation import as_displayed, as_stored, swaps_sides, turns
from sled_dask.review.status import Review
from sled_dask.store import migrate
from sled_dask.store.images import RunImage

#: The canvas's longer side.
CANVAS_SIDE = 2000
#: x, y, x, y, ... A ring within another is a hole.
Ring = list[Annotated[int, msgspec.Meta(ge=0, le=CANVAS_SIDE)]]
Coordinate = Annotated[float, msgspec.Meta(ge=-1e5, le=1e5)]
CanvasPoint = tuple[Coordinate, Coordinate]


def canvas_shape(shape: tuple[int, ...], side: int = CANVAS_SIDE) -> tuple[int, int]:
    scale = side / max(shape)
    return max(round(shape[0] * scale), 1), max(round(shape[1] * scale), 1)


def rings_of(mask: np.ndarray) -> list[Ring]:
    contours, _ = cv2.findContours(mask.view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
    return [contour.astype(int).ravel().tolist() for contour in contours]


def mask_of(rings: list[Ring], shape: tuple[int, int]) -> np.ndarray:
    mask = np.zeros(shape, np.uint8)
    contours = [np.array(ring, np.int32).reshape(-1, 2) for ring in rings]
    if contours:
        cv2.fillPoly(mask, contours, 1)
    return mask.view(bool)


class Draft(msgspec.Struct, frozen=True):
    """Undecided work on one image. An empty draft only marks the image."""

    rings: list[Ring] | None = None  #: None if the outline is unchanged
    tools: tuple[str, ...] = ()  #: the tools that changed it
    pen: tuple[CanvasPoint, ...] = ()  #: the corners of a shape that is not closed yet
    cuts: bool = False  #: whether that shape is to be cut out


class _StoredDraft(msgspec.Struct):
    draft: Draft
    photo_crc: str
    upright: bool
    photo_digest: str = ""

    @property
    def digests(self) -> Digests:
        return Digests(self.photo_digest, self.photo_crc)


class Drafts:
    """The drafts of a run's images. Other tabs and servers may change them at any time."""

    def __init__(self, review: Review) -> None:
        self.review = review
        self.upright = review.run.upright
        self.folder = review.run.out / REVIEW / "drafts"
        self._files: dict[str, Path] = {}  #: by the id of the image that has the draft now
        self._drawn_on: dict[Path, tuple[str, Digests]] = {}  #: what each was drawn on
        self.refresh()

    def refresh(self) -> None:
        """Assign each draft file to the image it was made on, or else to one with that content."""
        ids = dict(migrate.drafts(self.review.run.out))
        ids |= {path: path.stem.rpartition("_")[0] for path in sorted(self.folder.glob("*.json"))}
        drawn_on = {path: self._drawn_on.get(path) or (ids[path], _photo_of(path)) for path in ids}
        if drawn_on == self._drawn_on:
            return
        self._drawn_on = drawn_on
        self._files = {}
        strays = {}
        for path, (name, digests) in drawn_on.items():
            image = self.review.images.get(name)
            if image and digests.same_as(image.complete_digests()) is not False:
                self._files[name] = path
            else:
                strays[path] = digests
        for path, digests in strays.items():
            alike = self._by_crc.get(digests.crc, [])
            copies = (image.image_id for image in alike if digests.same_as(image.digests))
            if free := next((name for name in copies if name not in self._files), None):
                self._files[free] = path

    @functools.cached_property
    def _by_crc(self) -> dict[str, list[RunImage]]:
        images = defaultdict(list)
        for image in self.review.images.values():
            images[image.complete_digests().crc].append(image)
        return images

    def ids(self) -> list[str]:
        self.refresh()
        return list(self._files)

    def get(self, image: RunImage) -> Draft | None:
        """Read an image's draft, as of the last `refresh`. A damaged file gives only a mark."""
        path = self._files.get(image.image_id) or self._path(image)
        try:
            stored = msgspec.json.decode(path.read_bytes(), type=_StoredDraft)
        except FileNotFoundError:
            return None
        except msgspec.DecodeError:
            return Draft()
        if stored.upright != self.upright and turns(image.orientation):
            return self._turned(stored.draft, image)
        return stored.draft

    def put(self, image: RunImage, draft: Draft | None) -> None:
        """Save an image's draft, or delete it if `draft` is None."""
        path = self._path(image)
        outdated = {path, self._files.pop(image.image_id, path)}
        if draft is not None:
            sha, crc = image.digests
            stored = _StoredDraft(draft, crc, self.upright, sha)
            write_atomically(path, msgspec.json.encode(stored), durable=True)
            self._files[image.image_id] = path
            outdated.remove(path)
        for old in outdated:
            with writing_to(old):
                old.unlink(missing_ok=True)
            self._drawn_on.pop(old, None)

    def _turned(self, draft: Draft, image: RunImage) -> Draft:
        """Turn a draft's outline with its photograph. A shape that was not closed is dropped."""
        if draft.rings is None or image.shape is None:
            return Draft()
        before = image.shape[::-1] if swaps_sides(image.orientation) else image.shape
        mask = mask_of(draft.rings, canvas_shape(before))
        turn = as_displayed if self.upright else as_stored
        return Draft(rings_of(turn(mask, image.orientation)), draft.tools)

    def _path(self, image: RunImage) -> Path:
        return self.folder / _name(image.image_id, image.complete_digests())


def _name(image_id: str, digests: Digests) -> str:
    """Name a draft's file by id and CRC, so that photographs which had one id in turn differ."""
    return f"{image_id}_{digests.crc.replace(':', '-')}.json"


def _photo_of(path: Path) -> Digests:
    """Read the digests of the photograph that a draft was made on."""
    try:
        return msgspec.json.decode(path.read_bytes(), type=_StoredDraft).digests
    except (OSError, msgspec.DecodeError):
        return Digests()
