"""A mask that somebody has edited in `masks/` is a correction, whichever command finds it first.

A decision on the page first keeps any edit of its image. So an edit that is not yet kept is the
person's latest word, whatever the clocks say.
"""

import hashlib
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sled_dask.atomic import write_atomically
from sled_dask.errors import ImageError
from sled_dask.inputs.pictures.photo import read_photo
from sled_dask.inputs.pictures.png import encode_mask
from sled_dask.inputs.truth.masks import read_mask
from sled_dask.messages import printable
from sled_dask.method.support.spans import Spans
from sled_dask.outputs.folder import stored_run
from sled_dask.outputs.layout import REVIEW, mask_path
from sled_dask.outputs.masks import mask_checksum, mask_location
from sled_dask.outputs.records import read_block_records
from sled_dask.review.decisions import (
    CORRECTED,
    Decision,
    DecisionLog,
    decision_mask,
    iso_time,
    login_name,
    mask_ending,
    name_for,
)
from sled_dask.review.images import CHANGED, RunImage

EDIT = "an edit in masks/"
KEPT = "The mask of {} was edited. The edit is kept in review/, and masks/ gets the run's own."
SET_ASIDE = "The mask of {} {}, so it is no correction. It is kept as {}."


class Change(NamedTuple):
    """What is in `masks/` in place of the run's own mask."""

    what: str  #: to follow "its file in masks/"
    edit: np.ndarray | None = None  #: if it is sound, and somebody's own
    is_foreign: bool = False  #: a picture that somebody has put there, but no correction


def changed_mask(out: Path, image: RunImage) -> Change | None:
    """None if the file is as the run left it."""
    place = mask_location(out, image.image_id)
    stamp = place.stamp()
    if not stamp:
        return Change("is missing") if image.shape else None
    if stamp == image.mask_stamp:
        return None
    checksum = mask_checksum(out, image.image_id)
    if checksum is not None and checksum == image.mask_checksum:
        return None
    try:
        mask = read_mask(place)
    except ImageError:
        return Change("cannot be read as a mask")
    return _size_fault(image, mask) or _edit(out, image, mask, checksum)


def _size_fault(image: RunImage, mask: np.ndarray) -> Change | None:
    try:
        shape = image.shape or read_photo(image.photo, (8, 8)).shape
    except ImageError:
        return Change("is for a photograph that cannot be read")
    if mask.shape != shape:
        sizes = f"is {_size(mask.shape)}, but the photograph is {_size(shape)}"
        return Change(sizes, is_foreign=True)
    return None


def _edit(out: Path, image: RunImage, mask: np.ndarray, checksum: int | None) -> Change | None:
    as_ours = zlib.crc32(encode_mask(mask))
    has_record = image.mask_checksum is not None
    if as_ours == image.mask_checksum or (not has_record and mask.sum() == image.area):
        return None  # It was only saved again.
    if as_ours != checksum:
        return Change("was edited", mask)
    if not has_record or _run_has_moved_on(out, image):
        return Change("is of a later run than the table")
    # A restored backup must not overrule every decision.
    return Change("was written by another run or an export", is_foreign=True)


def _run_has_moved_on(out: Path, image: RunImage) -> bool:
    """Whether a run, killed or still going, may have written a mask that `image` knows not of."""
    if image.check_photo() == CHANGED:
        return True
    size = stored_run(out).get("block_size", 1)
    record = read_block_records(out, size, (image.store_row or 0) // size).get(image.image_id)
    return record is None or record.mask_checksum != image.mask_checksum


def unrecorded_edit(out: Path, image_id: str, ours: Spans) -> np.ndarray | None:
    """The mask that is there without a record, if it is not `ours` and no run wrote it."""
    checksum = mask_checksum(out, image_id)
    if checksum is None:
        return None
    try:
        mask = read_mask(mask_location(out, image_id))
    except ImageError:
        return None
    if mask.shape != ours.shape or np.array_equal(mask, ours.mask()):
        return None
    return None if zlib.crc32(encode_mask(mask)) == checksum else mask


def keep_edits(out: Path, images: Iterable[RunImage], upright: bool) -> list[str]:
    """Before a run replaces these images' masks, keep what people put there. Says what it kept."""
    log = None
    lines = []
    for image in images:
        change = changed_mask(out, image)
        if change and change.edit is not None:
            log = log or DecisionLog(out)
            keep_edit(log, image, change.edit, upright)
            lines.append(KEPT.format(image.image_id))
        elif change and change.is_foreign:
            lines.append(SET_ASIDE.format(image.image_id, change.what, _set_aside(out, image)))
    return lines


def _set_aside(out: Path, image: RunImage) -> Path:
    content = mask_path(out, image.image_id).read_bytes()
    path = out / REVIEW / "set-aside" / (image.image_id + mask_ending(content))
    write_atomically(path, content, durable=True)
    return path


def keep_edit(log: DecisionLog, image: RunImage, edit: np.ndarray, upright: bool) -> None:
    """Record it, unless that has been done. Two processes that both do so write the same file."""
    if not any(image.digests):
        image.read_digests()
    log.refresh()
    earlier = log.about(image.image_id, image.digests)
    if _is_kept(log, earlier, image, edit):
        return
    path = mask_path(log.out, image.image_id)
    saved = path.stat().st_mtime_ns
    # Release 0.2.0 named no reviewer and looked for no edit, so there only the time can tell.
    order = max([saved, *(old.order + 1 for old in earlier if old.reviewer is not None)])
    digits = hashlib.sha256(image.image_id.encode() + edit.tobytes()).hexdigest()
    decision = image.decision(
        CORRECTED,
        image.orientation,
        upright,
        how=EDIT,
        replaces=image.mask_stamp,
        reviewer=printable(_owner(path)),
        time=iso_time(saved),
        name=name_for(order, digits),
    )
    log.record(decision, edit)


def _is_kept(log: DecisionLog, earlier: list[Decision], image: RunImage, edit: np.ndarray) -> bool:
    """Once a run has restored its own mask, the same drawing is a new word."""
    edits = [old for old in earlier if old.how == EDIT and old.image_id == image.image_id]
    if not edits or (image.mask_stamp and edits[-1].replaces != image.mask_stamp):
        return False
    if any(image.digests) and not any(edits[-1].digests):
        return False  # It was kept while its photograph was out of reach.
    try:
        return np.array_equal(read_mask(decision_mask(log.out, edits[-1])), edit)
    except ImageError:
        return False


def _owner(path: Path) -> str:
    try:
        return path.owner()
    except (KeyError, NotImplementedError):
        return login_name()


def _size(shape: tuple[int, ...]) -> str:
    return f"{shape[1]}x{shape[0]}"
